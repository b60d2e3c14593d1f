package infer

import (
	"time"

	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// view is whose spans some totals count.
type view uint8

const (
	// namedView and unnamedView are the tier's own spans, with and without an instance.
	namedView view = iota
	unnamedView
	// callersView is the calls to it, which are all that a callee without spans has.
	callersView
)

// stream is one sampler's totals, which abut.
type stream struct {
	source uint64
	view   view
}

// streamTotals are a stream's totals over a step or a period.
type streamTotals struct {
	// covered is the seconds that the totals cover, between first and last. alive is
	// the end of the latest span that the sampler kept there.
	covered            float64
	first, last, alive int64
	// classes are by operation, or in the callers' view by calling tier.
	classes map[string]*total
}

// total is a [stamp.Total] in seconds, with every figure adjusted for upstream sampling.
type total struct {
	// seen is count without that adjustment.
	seen, count, failed, refused float64
	time, waits, waited          float64
}

func (t *total) add(other *total, share float64) {
	t.seen += share * other.seen
	t.count += share * other.count
	t.failed += share * other.failed
	t.refused += share * other.refused
	t.time += share * other.time
	t.waits += share * other.waits
	t.waited += share * other.waited
}

func (t *total) served() float64 { return t.count - t.refused }
func (t *total) errors() float64 { return t.failed + t.refused }

func toTotal(c *stamp.Total) total {
	weight := max(1, ratio(c.Adjusted, float64(c.Count)))
	return total{
		seen: float64(c.Count), count: weight * float64(c.Count), failed: weight * float64(c.Failed), refused: weight * float64(c.Refused),
		time: weight * c.Time.Seconds(), waits: weight * float64(c.Waits), waited: weight * c.Waited.Seconds(),
	}
}

// maxClasses bounds the operations or callers that a step or a period tells apart.
const maxClasses = 4 * stamp.MaxClasses

// classIn returns a name's entry, or that of [stamp.Other] once there are too many.
func classIn[T any](classes map[string]*T, name string) *T {
	if classes[name] == nil && len(classes) >= maxClasses {
		name = stamp.Other
	}
	return entry(classes, name)
}

func entry[K comparable, T any](m map[K]*T, key K) *T {
	e := m[key]
	if e == nil {
		e = new(T)
		m[key] = e
	}
	return e
}

func (sums *streamTotals) cover(from, to int64, seconds float64) {
	if sums.classes == nil {
		sums.classes = map[string]*total{}
		sums.first = from
	}
	sums.first = min(sums.first, from)
	sums.last = max(sums.last, to)
	sums.covered += seconds
}

func (s *step) totalsOf(of stream) *streamTotals {
	if s.totals == nil {
		s.totals = map[stream]*streamTotals{}
	}
	return entry(s.totals, of)
}

// addTotals takes the totals, which may be nil, on a span that ended in step last.
func (t *Tier) addTotals(of stream, totals *stamp.Totals, end int64, last *step) {
	sums := last.totalsOf(of)
	sums.alive = max(sums.alive, end)
	if totals == nil {
		return
	}
	t.divideAmongSteps(totals.From, totals.To, func(s *step, from, to int64, share float64) {
		sums := s.totalsOf(of)
		sums.cover(from, to, time.Duration(to-from).Seconds())
		for i := range totals.Classes {
			class := toTotal(&totals.Classes[i])
			classIn(sums.classes, totals.Classes[i].Name).add(&class, share)
		}
	})
}
