package count

import (
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/stamp"
)

// queue follows the requests at one instance or peer through time.
type queue struct {
	*shared
	role stamp.Role
	// now is the time of the latest event, and zero before the first.
	now    int64
	visits slab[visit]
	agenda agenda

	// A peer makes no calls that we see, so its active level is not kept.
	inFlight, active level
	// reading holds the counts since the last kept span.
	reading stamp.Reading
	// called says that a call has been outstanding since then.
	called bool
	budget budget
}

// ticket refers to a visit, and is void once the visit has left.
type ticket struct {
	slot int32
	turn uint32
}

// earlier compares turns, which wrap around.
func earlier(a, b uint32) bool { return int32(a-b) < 0 }

type visit struct {
	start, end int64
	// firstCall and callsEnd bound the calls so far, clipped to the visit.
	firstCall, callsEnd int64
	downstream          int64
	// turn and activeTurn are its places in the order of arrival at each level.
	turn, activeTurn uint32
	slot             int32 // in shared.kept
	// past marks a visit that was over before it came. It is in no level.
	past                  bool
	late, inCall, watched bool
}

func newQueue(sh *shared, role stamp.Role) queue {
	return queue{shared: sh, role: role, inFlight: newLevel(), active: newLevel()}
}

// arrive opens a visit. Visits come in start order, unless they are late.
func (q *queue) arrive(r *record, late bool) ticket {
	if q.now == 0 {
		q.reading.From, q.inFlight.since, q.active.since = r.start, r.start, r.start
	}
	if q.now-r.end > int64(StaleAfter) {
		q.setAside(r)
		return ticket{}
	}
	if r.start >= q.now {
		q.drain(r.start)
	}
	slot, v := q.visits.alloc()
	v.start, v.end, v.firstCall, v.slot = r.start, r.end, r.end, r.slot
	if r.start < q.now {
		late, v.past = true, r.end <= q.now
		q.reading.Missed += time.Duration(min(r.end, q.now) - r.start)
	} else {
		q.now = r.start
	}
	if v.late = late; late {
		q.stats.Late++
	}
	q.reading.Arrivals++
	q.reading.Adjusted += float64(r.weight)
	q.buffered++

	if v.past {
		v.turn = q.inFlight.nextTurn()
	} else if v.turn = q.inFlight.enter(q.now); q.role == stamp.Visit {
		v.activeTurn = q.active.enter(q.now)
	}
	if r.slot != notKept && !late && q.cfg.Counters == stamp.Full &&
		q.budget.allows(q.now, q.kept.at(r.slot).lot) && len(q.inFlight.watchers) < maxWatchers {
		k := q.kept.at(r.slot)
		v.watched, k.whole, k.lead = true, q.inFlight.watch(q.newWatcher(), v.turn), q.newWatcher()
		if k.lead.differs = false; q.role == stamp.Visit {
			q.active.watch(k.lead, v.activeTurn).differs = q.active.n != q.inFlight.n
		}
	}
	t := ticket{slot, v.turn}
	q.agenda.push(event{max(r.end, q.now), t})
	return t
}

// pass is a shortcut for arrive at a peer, where an unkept visit that is on time
// needs no record but its departure. It reports whether r was such a visit.
func (q *queue) pass(r *record) bool {
	if r.slot != notKept || r.start < q.now || q.now == 0 {
		return false
	}
	q.drain(r.start)
	q.now = r.start
	q.reading.Arrivals++
	q.reading.Adjusted += float64(r.weight)
	q.buffered++
	q.agenda.push(event{r.end, ticket{turn: q.inFlight.enter(q.now)}})
	return true
}

// setAside leaves out a request from long ago, which would swell the present rate.
func (q *queue) setAside(r *record) {
	q.stats.Stale++
	st := stamp.Stamp{Role: q.role, Counters: stamp.None, Late: true}
	if q.role == stamp.Visit {
		st.Lead = time.Duration(r.end - r.start)
	}
	q.give(r.slot, st)
}

// call notes a call by the visit with ticket t. Calls come in start order.
func (q *queue) call(t ticket, r *record) {
	if t.slot == 0 {
		return
	}
	if r.start >= q.now {
		q.drain(r.start)
	}
	v := q.visits.at(t.slot)
	if v.turn != t.turn || r.start >= v.end || r.end < v.start {
		return
	}
	start, end := max(r.start, v.start), min(r.end, v.end)
	v.firstCall = min(v.firstCall, start)
	v.downstream += max(0, end-max(start, v.callsEnd))
	v.callsEnd = max(v.callsEnd, end)
	if v.inCall || v.past || start < q.now && end <= q.now {
		return
	}
	q.now = max(q.now, start)
	v.inCall, q.called = true, true
	q.leaveActive(v)
	for _, w := range q.active.watchers {
		w.differs = true
	}
	if end < v.end {
		q.agenda.push(event{end, t})
	}
}

func (q *queue) leaveActive(v *visit) {
	if v.watched {
		q.active.unwatch(q.kept.at(v.slot).lead)
	}
	q.active.leave(q.now, v.activeTurn)
}

// drain plays the departures and returns up to and including time until.
func (q *queue) drain(until int64) {
	for q.agenda.due(until) {
		if e := q.agenda.pop(); e.slot != 0 {
			q.play(e)
		} else {
			q.now = e.at
			q.inFlight.leave(e.at, e.turn)
			q.reading.Departures++
			q.buffered--
		}
	}
}

func (q *queue) play(e event) {
	switch v := q.visits.at(e.slot); {
	case e.at >= v.end:
		q.now = e.at
		q.depart(v)
		q.visits.free(e.slot)
	case e.at >= v.callsEnd:
		q.now = e.at
		v.inCall, v.activeTurn = false, q.active.enter(q.now)
	case v.callsEnd < v.end: // a call that overlapped this one is still out
		q.agenda.push(event{v.callsEnd, e.ticket})
	}
}

func (q *queue) depart(v *visit) {
	if !v.past {
		if !v.inCall && q.role == stamp.Visit {
			q.leaveActive(v)
		}
		if v.watched {
			q.inFlight.unwatch(q.kept.at(v.slot).whole)
		}
		q.inFlight.leave(q.now, v.turn)
	}
	q.reading.Departures++
	q.buffered--
	if v.slot != notKept {
		q.give(v.slot, q.stamp(v))
	}
}

func (q *queue) stamp(v *visit) stamp.Stamp {
	st := stamp.Stamp{Role: q.role, Counters: q.cfg.Counters, Late: v.late, Reading: q.read()}
	if q.role == stamp.Visit {
		st.Downstream, st.Lead = time.Duration(v.downstream), time.Duration(v.firstCall-v.start)
	}
	if k := q.kept.at(v.slot); v.watched {
		st.InFlight = k.whole.path()
		if k.lead.differs {
			st.Active = k.lead.path()
			// A call that came late has cut the lead short of what was watched.
			switch cut := slices.IndexFunc(st.Active.Points, func(p stamp.Point) bool { return p.At > st.Lead }); {
			case cut == 0:
				st.Active.Points = nil
			case cut > 0:
				st.Active.Points = st.Active.Points[:cut]
			}
		}
		q.watchers = append(q.watchers, k.whole, k.lead)
	}
	return st
}

// read returns the counts since the last reading and starts the next.
func (q *queue) read() *stamp.Reading {
	r := q.reading
	r.To = q.now
	q.reading = stamp.Reading{From: q.now}
	switch q.cfg.Counters {
	case stamp.None:
		return nil
	case stamp.Arrivals:
		return &stamp.Reading{From: r.From, To: r.To, Arrivals: r.Arrivals, Adjusted: r.Adjusted}
	default:
		r.InFlight = q.inFlight.histogram(q.now)
		if q.called {
			r.Active = q.active.histogram(q.now)
		}
		q.inFlight.restart(q.now)
		q.active.restart(q.now)
		q.called = q.role == stamp.Visit && q.active.n != q.inFlight.n
		if max(len(r.InFlight.Time), len(r.Active.Time)) > stamp.MaxLevels {
			return nil // a hole between readings, as if this one had been lost
		}
		return &r
	}
}
