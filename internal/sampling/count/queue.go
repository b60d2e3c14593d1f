package count

import (
	"cmp"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// queue follows the requests at one instance or peer through time. A run of them is given
// to it by begin and reserve, then arrive and call in any order, and then applyRun.
//
// Each visit becomes events, which move two levels:
//
//	event       arrives     calls     returns     departs
//	in flight      |---------------------------------|
//	active         |----------|          |-----------|
//
// An event that lies after the run's last start waits in future, because a later run may
// have events before it.
type queue struct {
	*shared
	role stamp.Role
	// now is the time of the latest event, and zero before the first.
	now int64
	// future holds the events that lay beyond the runs so far.
	future eventHeap

	inFlight, active level
	// reading holds the counts since the last kept span that the levels do not.
	reading stamp.Reading
	// extraWeight is the sum of weight − 1 over the arrivals since then.
	extraWeight float64
	budget      pathBudget

	// totals is shared with the tier's other instances, and nil at a host.
	totals   *totals
	excerpts excerptRecorder
	// instance is nil at a peer or a host.
	instance *Instance
	// othersWatermark is the least output watermark of the tier's other instances, or zero
	// if that has not been looked up in this sweep.
	othersWatermark int64
}

// visit is one request's stay at a queue.
type visit struct {
	record
	slot int32 // in shared.kept
	// inactive is the number of its calls that are out, plus one before it arrives and after
	// it departs. The visit is active while this is zero.
	inactive int32
	// entry is its place in the open excerpt.
	entry int32
	// sequence and activeSequence are its places in the order of arrival at each level. They
	// are set only while a path is recorded, and otherwise lie before every later path.
	sequence, activeSequence uint64
}

// runState is what a queue gathers between begin and applyRun. One queue is swept at a
// time, so all share one.
type runState struct {
	// from and until are the times of the first and the last event that it may hold.
	from, until   int64
	events, spare []event
	// weighted says that some arrival has a weight other than 1.
	weighted bool
	// shortSlots are slots in shared.visits that every run reuses, for visits that begin and
	// end within it. shortUsed is the number that this run has taken.
	shortSlots []int32
	shortUsed  int
	// departing are the other visits that depart in it.
	departing []int32
	keptCalls []keptCall
	// unserved are the kept spans that count in the totals alone.
	unserved []record
}

// keptCall is a call by a kept visit, clipped to it.
type keptCall struct {
	start, end int64
	slot       int32 // in shared.kept
}

func newQueue(sh *shared, role stamp.Role) queue {
	return queue{shared: sh, role: role, inFlight: newLevel(), active: newLevel()}
}

// begin prepares the totals for a run whose first span starts at first.
func (q *queue) begin(first int64) {
	// Leaving out a lull before the run makes its events easier to sort.
	q.drain(first)
	if q.totals != nil {
		q.totals.begin(first)
	}
}

// reserve opens the run, for n spans that start from first to last.
func (q *queue) reserve(first, last int64, n int) {
	q.open(first, last)
	q.run.events = slices.Grow(q.run.events, 2*n)
	q.run.shortUsed = 0
	for len(q.run.shortSlots) < n {
		slot, _ := q.visits.alloc()
		q.run.shortSlots = append(q.run.shortSlots, slot)
	}
}

// drain applies the departures and returns up to and including time until.
func (q *queue) drain(until int64) {
	if q.future.due(until) {
		q.open(q.now, until)
		q.run.until = q.run.events[len(q.run.events)-1].at
		q.applyRun()
	}
}

// open starts a run with the future events that are due.
func (q *queue) open(from, until int64) {
	s := &q.run
	s.from, s.until = max(from, q.now), max(until, q.now)
	s.weighted = false
	s.events = s.events[:0]
	s.departing = s.departing[:0]
	s.keptCalls = s.keptCalls[:0]
	for q.future.due(s.until) {
		e := q.future.pop()
		q.buffered--
		s.events = append(s.events, e)
		if e.code.change() == departs {
			s.departing = append(s.departing, e.code.visit())
		}
	}
}

// emit adds an event, for which reserve has made room.
func (s *runState) emit(at int64, c code) {
	n := len(s.events)
	s.events = s.events[:n+1]
	e := &s.events[n]
	e.at, e.code = at, c
}

// postpone adds an event that lies beyond the run.
func (q *queue) postpone(at int64, c code) {
	q.future.push(event{at: at, code: c})
	q.buffered++
}

// stale reports whether r is from so long ago that it would swell the present rate.
func (q *queue) stale(r *record) bool { return q.now-r.end > int64(StaleAfter) }

// arrive opens a visit and returns its slot, or zero if its calls need not be counted.
func (q *queue) arrive(r *record, late bool) int32 {
	s := &q.run
	n := len(q.run.events)
	if late || !r.fitsRun(q.now, s.until) {
		return q.arriveSlow(r, late)
	}
	slot := s.shortSlots[s.shortUsed]
	s.shortUsed++
	s.events = s.events[:n+2]
	s.fill(q.visits.at(slot), r)
	setPair(s.events[n:], slot, r)
	return slot
}

// arriveAll is arrive for a whole run, in a loop that keeps its state in registers.
func (q *queue) arriveAll(records []record) {
	for s := &q.run; ; records = records[1:] {
		now := q.now
		until := s.until
		visits := q.visits.items
		shortSlots := s.shortSlots[s.shortUsed:]
		events := s.events[len(s.events):cap(s.events)]
		i := 0
		for ; i < len(records) && records[i].fitsRun(now, until); i++ {
			s.fill(&visits[shortSlots[i]], &records[i])
			setPair(events[2*i:], shortSlots[i], &records[i])
		}
		s.shortUsed += i
		s.events = s.events[:len(s.events)+2*i]
		records = records[i:]
		if len(records) == 0 {
			return
		}
		q.arriveSlow(&records[0], false)
	}
}

// fitsRun reports whether r can take the fast path: it is not kept, is on time, and ends
// within the run.
func (r *record) fitsRun(now, until int64) bool {
	return !r.tag.has(isKept) && r.start >= now && r.end <= until && r.end != r.start
}

// setPair makes the first two events the arrival and departure of r.
func setPair(events []event, slot int32, r *record) {
	pair := (*[2]event)(events)
	c := code(slot) << visitShift
	pair[0].at, pair[0].code = r.start, c+arrives
	pair[1].at, pair[1].code = r.end, c+departs
}

func (s *runState) fill(v *visit, r *record) {
	v.record = *r
	v.slot = notKept
	v.inactive = 1
	v.sequence = 0
	v.activeSequence = 0
	if r.weight != 1 {
		s.weighted = true
	}
}

// arriveSlow is arrive for a visit that is kept, is late, takes no time or outlasts the
// run.
func (q *queue) arriveSlow(r *record, late bool) int32 {
	at := r.start
	if late || at < q.now {
		if !q.admitLate(r) {
			return 0
		}
		at = max(at, q.now)
		late = true
	}
	slot, v := q.visits.alloc()
	q.run.fill(v, r)
	c := code(slot) << visitShift
	if r.tag.has(isKept) {
		c |= ofKept
		v.slot = r.tag.reference()
		k := q.kept.at(v.slot)
		k.firstCall = r.end
		k.late = late
		k.past = q.over(r)
	}
	q.run.emit(at, c+arrives)
	switch {
	case r.end > q.run.until:
		q.postpone(r.end, c+departs)
		return slot
	case r.end > at:
		q.run.emit(r.end, c+departs)
	default:
		q.run.emit(at, c+departs+instant)
	}
	q.run.departing = append(q.run.departing, slot)
	return slot
}

// over reports whether the queue has been swept past all of r.
func (q *queue) over(r *record) bool { return r.start < q.now && r.end <= q.now }

// admitLate accounts for a request that came late, and reports whether it needs events.
func (q *queue) admitLate(r *record) bool {
	if q.stale(r) {
		q.stats.Stale++
		st := stamp.Stamp{Role: q.role, Counters: stamp.None, Late: true}
		if q.role == stamp.Visit {
			st.Lead = time.Duration(r.end - r.start)
		}
		q.emitStamp(r.tag.slot(), st)
		return false
	}
	q.stats.Late++
	q.reading.Missed += time.Duration(max(min(r.end, q.now)-r.start, 0))
	if q.over(r) && !r.tag.has(isKept) {
		q.reading.Arrivals++
		q.reading.Departures++
		q.extraWeight += float64(r.weight) - 1
		return false
	}
	return true
}

// call notes a call by the visit that arrive put in slot, which ends at visitEnd.
func (q *queue) call(slot int32, visitEnd int64, r *record) {
	if slot == 0 || r.start >= visitEnd {
		return
	}
	v := q.visits.at(slot)
	// The slot of a visit that has departed may be another's by now.
	if visitEnd <= q.now && (v.end != visitEnd || v.slot == notKept || !q.kept.at(v.slot).past) || r.end < v.start {
		return
	}
	start, end := max(r.start, v.start), min(r.end, visitEnd)
	if v.slot != notKept {
		q.run.keptCalls = append(q.run.keptCalls, keptCall{start, end, v.slot})
	}
	if start < q.now {
		start = q.now
		if end <= start {
			return
		}
	}
	c := code(slot) << visitShift
	q.run.emit(start, c+calls)
	switch {
	case end == visitEnd:
	case end > q.run.until:
		q.postpone(end, c+returns)
	case end > start:
		q.run.emit(end, c+returns)
	default:
		q.run.emit(end, c+returns+instant)
	}
}

// sumCalls adds the run's calls to the downstream time of the kept visits.
func (q *queue) sumCalls() {
	slices.SortFunc(q.run.keptCalls, func(a, b keptCall) int { return cmp.Compare(a.start, b.start) })
	for _, c := range q.run.keptCalls {
		k := q.kept.at(c.slot)
		k.firstCall = min(k.firstCall, c.start)
		k.downstream += max(0, c.end-max(c.start, k.callsEnd))
		k.callsEnd = max(k.callsEnd, c.end)
	}
}
