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
// order cannot be predicted, so the loops take no branch that depends on it.
func (q *queue) applyFast(events []event) int {
	applied, n := countInFlight(events, q.inFlight.cells, q.inFlight.n, q.now)
	if applied == 0 {
		return 0
	}
	events = events[:applied]
	q.inFlight.n = n
	q.inFlight.growTo(n)
	for i := len(events) - 1; i >= 0; i-- {
		if events[i].code.change() == departs {
			q.inFlight.lastExit = events[i].at
			break
		}
	}
	// A peer has no active level.
	if q.role == stamp.Visit {
		// No more are ever active than in flight.
		q.active.growTo(len(q.inFlight.cells) - 1)
		q.active.n, q.active.lastExit = countActive(events, q.visits.items, q.active.cells, q.active.n, q.now, q.active.lastExit)
	}
	for i := 0; q.run.weighted && i < len(events); i++ {
		if c := events[i].code; c.change() == arrives {
			q.extraWeight += float64(q.visits.at(c.visit()).weight) - 1
		}
	}
	q.now = events[len(events)-1].at
	return len(events)
}

// countInFlight adds events to the histogram of the number in flight, which is n at now.
// It and countActive are not inlined, so that their state stays in registers.
//
//go:noinline
func countInFlight(events []event, cells []cell, n int, now int64) (applied, after int) {
	for i, e := range events {
		if e.code&ofKept != 0 || uint(n) >= uint(len(cells)) {
			return i, n
		}
		step := e.code.inFlightStep()
		cell := &cells[n]
		cell.time += e.at - now
		cell.exits += uint64(step) >> 63
		n += step
		now = e.at
	}
	return len(events), n
}

// countActive is countInFlight for the number that are active. It also finds when that last fell.
//
//go:noinline
func countActive(events []event, visits []visit, cells []cell, n int, now, lastExit int64) (after int, lastExitAfter int64) {
	latest := [2]int64{1: lastExit}
	for _, e := range events {
		inactive := &visits[e.code>>visitShift].inactive
		exit := isZero(*inactive)
		*inactive += e.code.inactiveStep()
		entry := isZero(*inactive)
		cell := &cells[n]
		cell.time += e.at - now
		cell.exits += uint64(exit)
		latest[exit] = e.at
		n += entry - exit
		now = e.at
	}
	return n, latest[1]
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
