package assemble

import (
	"container/heap"
	"math"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
)

// Reasons for which an [Assembler] drops a span.
const (
	Repeated     = "repeated"
	TraceTooLong = "trace_too_long"
	BufferFull   = "buffer_full"
)

// MaxSpansPerTrace bounds the work and memory that one trace can take.
const MaxSpansPerTrace = 100_000

// Assembler holds spans until a watermark passes them, and for a while longer so
// that late spans of their trace find them and repeats are noticed.
type Assembler struct {
	maxSpans  int
	retention int64

	traces map[span.TraceID]*trace
	// due orders the traces by when they next have a span to release, or are to be forgotten.
	due   traceHeap
	spans int
	// evictionTried is true once evictReleased has run. It can free no more until the next release.
	evictionTried bool
	callees       callees
	producers     producers
	dropped       map[string]uint64
}

// New returns an assembler that holds at most maxSpans, and forgets a trace when
// the watermark is retention past its last span.
func New(maxSpans int, retention time.Duration) *Assembler {
	return &Assembler{
		maxSpans: maxSpans, retention: int64(retention),
		traces: map[span.TraceID]*trace{}, callees: newCallees(), dropped: map[string]uint64{},
	}
}

// Add takes a kept span.
func (a *Assembler) Add(s span.Span) {
	t := a.traces[s.Trace]
	if t != nil {
		t.expand()
	}
	switch {
	case t != nil && t.holds(&s):
		a.dropped[Repeated]++
		return
	case t != nil && len(t.nodes) >= MaxSpansPerTrace:
		a.dropped[TraceTooLong]++
		return
	case a.spans >= a.maxSpans && !a.evictReleased(t):
		a.dropped[BufferFull]++
		return
	case t == nil:
		t = &trace{id: s.Trace, due: math.MaxInt64}
		a.traces[s.Trace] = t
		heap.Push(&a.due, t)
	}
	t.add(s)
	if s.Kind == span.Producer {
		a.producers.add(&s)
	}
	a.spans++
	if s.End < t.due {
		t.due = s.End
		heap.Fix(&a.due, t.position)
	}
}

// evictReleased makes room by forgetting traces that have nothing left to release.
func (a *Assembler) evictReleased(except *trace) bool {
	if a.evictionTried {
		return false
	}
	a.evictionTried = true
	for _, t := range a.traces {
		if t.pending == 0 && t != except {
			a.forget(t)
		}
	}
	return a.spans < a.maxSpans
}

func (a *Assembler) forget(t *trace) {
	heap.Remove(&a.due, t.position)
	delete(a.traces, t.id)
	a.spans -= t.size()
}

// Release returns the records whose spans all ended before the watermark, in
// Unix nanoseconds. It returns each record once.
func (a *Assembler) Release(watermark int64) Batch {
	a.evictionTried = false
	var ready []*trace
	for len(a.due) > 0 && a.due[0].due < watermark {
		t := a.due[0]
		if t.pending == 0 {
			a.forget(t)
			continue
		}
		ready = append(ready, t)
		t.due = math.MaxInt64
		heap.Fix(&a.due, 0)
	}
	// Whether a callee emits spans is judged from all traces before any is read.
	a.callees.decay(watermark)
	visits := 0
	for _, t := range ready {
		t.link()
		a.callees.learn(t, watermark)
		visits += t.visitsDue(watermark)
	}
	// Records are large, and growing their lists would copy each several times.
	batch := Batch{Visits: make([]Visit, 0, visits), Calls: make([]Call, 0, max(0, visits-len(ready))), Requests: make([]Request, 0, len(ready))}
	for _, t := range ready {
		t.release(watermark, &a.callees, &a.producers, &batch)
		t.due = t.nextDue(a.retention)
		t.compact()
		heap.Fix(&a.due, t.position)
	}
	return batch
}

// Pending returns the earliest and the latest end among the spans not yet released.
func (a *Assembler) Pending() (first, last int64, ok bool) {
	first = math.MaxInt64
	last = math.MinInt64
	for _, t := range a.due {
		if t.pending > 0 {
			first = min(first, t.due)
			last = max(last, t.last)
			ok = true
		}
	}
	return first, last, ok
}

// Dropped returns the number of spans dropped so far, by reason.
func (a *Assembler) Dropped() map[string]uint64 { return a.dropped }
