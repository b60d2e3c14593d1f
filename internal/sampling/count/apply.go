package count

import "github.com/queuescope/queuescope/internal/sampling/stamp"

// applyRun ends a run. It sorts the events, applies them to the levels, and stamps the
// kept visits that depart.
//
// While no path is being recorded, events take the fast path up to the next one that
// concerns a kept visit. The others go through applyEvent one at a time.
func (q *queue) applyRun() {
	q.sumCalls()
	q.sortEvents()
	events := q.run.events
	if q.now == 0 && len(events) > 0 {
		q.now = events[0].at
		q.reading.From = events[0].at
	}
	q.recordExcerpts(events)
	for len(events) > 0 && q.role != stamp.Inner {
		if len(q.inFlight.paths) == 0 {
			events = events[q.applyFast(events):]
			if len(events) == 0 {
				break
			}
		}
		q.applyEvent(&events[0])
		events = events[1:]
	}
	// A host has excerpts and no histograms.
	if len(events) > 0 {
		q.inFlight.n += netArrivals(events)
		q.now = events[len(events)-1].at
	}
	q.visits.spare = append(q.visits.spare, q.run.departing...)
	q.stampUnserved()
}

// applyFast is the fast path of applyEvent. It applies events until one concerns a kept
// visit or needs a new cell, and returns their number. Nearly all events pass here. Their
// order cannot be predicted, so the loops look each change up in a table and take no
// branch that depends on it.
func (q *queue) applyFast(events []event) int {
	if q.role == stamp.Visit {
		events = events[:q.applyFastBoth(events)]
	} else {
		events = events[:q.inFlight.applyFastInFlight(events, q.now)]
	}
	if len(events) == 0 {
		return 0
	}
	for i := 0; q.run.weighted && i < len(events); i++ {
		if c := events[i].code; c.change() == arrives {
			q.extraWeight += float64(q.visits.at(c.visit()).weight) - 1
		}
	}
	q.now = events[len(events)-1].at
	return len(events)
}

// applyFastInFlight is the fast path at a peer, which has no active level.
func (l *level) applyFastInFlight(events []event, now int64) (applied int) {
	applied, n := countInFlight(events, l.cells, l.n, now)
	l.endFastPath(n, events[:applied], isDeparture)
	return applied
}

// applyFastBoth is the fast path at an instance, which has both levels.
func (q *queue) applyFastBoth(events []event) (applied int) {
	// No more are ever active than in flight.
	q.active.growTo(len(q.inFlight.cells) - 1)
	applied, n, active := countBoth(events, q.visits.items, q.inFlight.cells, q.active.cells, q.inFlight.n, q.active.n, q.now)
	q.inFlight.endFastPath(n, events[:applied], isDeparture)
	q.active.endFastPath(active, events[:applied], func(e *event) bool { return e.scratch[0] != 0 })
	return applied
}

// countInFlight adds events to the histogram of the number in flight, which is n at now.
// It and countBoth are not inlined, so that their state stays in registers.
//
//go:noinline
func countInFlight(events []event, cells []cell, n int, now int64) (applied, after int) {
	for i := range events {
		at, c := events[i].at, events[i].code
		if c&ofKept != 0 || uint(n) >= uint(len(cells)) {
			return i, n
		}
		step := &steps[c.change()]
		cell := &cells[n]
		cell.exits += uint64(step.departures)
		cell.time += at - now
		n += int(step.inFlight)
		now = at
	}
	return len(events), n
}

// countBoth is countInFlight for the number that are active as well. It marks the events that lower that.
//
//go:noinline
func countBoth(events []event, visits []visit, cells, activeCells []cell, n, active int, now int64) (applied, after, activeAfter int) {
	activeCells = activeCells[:len(cells)]
	for i := range events {
		e := &events[i]
		c := e.code
		if c&ofKept != 0 || uint(n) >= uint(len(cells)) {
			return i, n, active
		}
		elapsed := e.at - now
		now += elapsed
		step := &steps[c.change()]
		cell := &cells[n]
		cell.time += elapsed
		cell.exits += uint64(step.departures)
		n += int(step.inFlight)

		cell = &activeCells[active]
		cell.time += elapsed
		inactive := &visits[c>>visitShift].inactive
		exit := isZero(*inactive)
		cell.exits += uint64(exit)
		e.scratch[0] = uint8(exit)
		*inactive += int32(step.inactive)
		active += isZero(*inactive) - exit
	}
	return len(events), n, active
}

// steps has what each change adds to the number in flight, to the departures, and to visit.inactive.
var steps = [4]struct {
	inFlight, inactive int8
	departures         uint16
}{arrives: {1, -1, 0}, calls: {0, 1, 0}, returns: {0, -1, 0}, departs: {-1, 1, 1}}

func isDeparture(e *event) bool { return e.code.change() == departs }

// endFastPath brings a level up to date after events that have left it at n.
func (l *level) endFastPath(n int, events []event, isExit func(*event) bool) {
	l.n = n
	l.growTo(n)
	for i := len(events) - 1; i >= 0; i-- {
		if isExit(&events[i]) {
			l.lastExit = events[i].at
			return
		}
	}
}

// isZero is 1 for zero, and 0 for a positive number.
func isZero(n int32) int { return int(uint32(n-1) >> 31) }

// applyEvent applies one event to the levels and to the paths that are being recorded.
func (q *queue) applyEvent(e *event) {
	q.inFlight.addTime(e.at - q.now)
	q.active.addTime(e.at - q.now)
	q.now = e.at
	v := q.visits.at(e.code.visit())
	if e.code.change() == arrives {
		q.extraWeight += float64(v.weight) - 1
	}
	var k *keptSpan
	if v.slot != notKept {
		k = q.kept.at(v.slot)
	}
	switch change := e.code.change(); {
	case k != nil && k.past && change == arrives:
		q.reading.Arrivals++
	case k != nil && k.past:
		q.reading.Departures++
		q.stampVisit(v, k)
	case change == arrives:
		// A peer makes no calls that we see, so its visits never count as active.
		v.sequence = q.inFlight.enter(q.now)
		if q.role == stamp.Visit {
			v.inactive = 0
			v.activeSequence = q.active.enter(q.now)
		}
		if k != nil {
			q.startPath(v, k)
		}
	case change == calls:
		q.leaveActive(v, k)
		for _, w := range q.active.paths {
			w.differs = true
		}
	case change == returns:
		v.inactive--
		if v.inactive == 0 {
			v.activeSequence = q.active.enter(q.now)
		}
	default:
		q.leaveActive(v, k)
		if k != nil {
			q.inFlight.stopPath(k.inFlightPath)
		}
		q.inFlight.leave(q.now, v.sequence)
		if k != nil {
			q.stampVisit(v, k)
		}
	}
}

func (q *queue) leaveActive(v *visit, k *keptSpan) {
	v.inactive++
	if v.inactive > 1 {
		return
	}
	if k != nil {
		q.active.stopPath(k.activePath)
	}
	q.active.leave(q.now, v.activeSequence)
}

// startPath starts the paths of a kept visit that has just arrived, if it is to have any.
func (q *queue) startPath(v *visit, k *keptSpan) {
	if k.late || q.cfg.Counters != stamp.Full {
		return
	}
	if !q.budget.allows(q.now, k.randomness) || len(q.inFlight.paths) >= maxOpenPaths {
		return
	}
	k.inFlightPath = q.inFlight.startPath(q.newPathRecorder(), q.now, v.sequence)
	if q.role == stamp.Visit {
		k.activePath = q.active.startPath(q.newPathRecorder(), q.now, v.activeSequence)
		k.activePath.differs = q.active.n != q.inFlight.n
	}
}
