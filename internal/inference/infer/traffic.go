package infer

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"
)

// rates are totals for each second of a period.
type rates struct {
	total
	classes map[string]*total
	// reported is the number of requests that they rest on.
	reported float64
	// variance is that of count, from the requests that are not reported yet.
	variance float64
	sources  map[uint64]bool
}

// maxSilence is how many times the usual time between kept spans a queue may be silent
// before it is taken to have gone. A live one is silent for longer with a probability of
// e⁻⁴, or about one in fifty.
const maxSilence = 4

// sameRate reports whether two rates may be of the same requests. Two sides' totals end at
// slightly different times, which moves a rate by a percent or two.
func sameRate(a, b float64) bool { return math.Abs(a-b) < materialShare/2*b }

// ratesOf sums up the streams of some views over steps that last some seconds, until end.
// weight is the number of requests that a kept span stands for.
//
// What came after a stream's last totals is not reported yet, and is taken to be like the
// rest. So each stream adds
//
//	totals · (time present / time covered) / seconds
//
// A change in traffic within that last stretch shows only in the next window.
func ratesOf(steps []*step, seconds float64, end int64, weight float64, views ...view) rates {
	byStream := sumStreams(steps, views)
	r := rates{classes: map[string]*total{}, sources: map[uint64]bool{}}
	// Sums of floats are the same only in the same order.
	streams := slices.SortedFunc(maps.Keys(byStream), func(a, b stream) int {
		return cmp.Or(cmp.Compare(a.source, b.source), cmp.Compare(a.view, b.view))
	})
	for _, of := range streams {
		sums := byStream[of]
		names := slices.Sorted(maps.Keys(sums.classes))
		var count float64
		for _, name := range names {
			count += sums.classes[name].count
		}
		silence := min(seconds, maxSilence*(weight-1)*ratio(sums.covered, count))
		until := min(end, sums.presentUntil(silence, byStream))
		present := min(seconds, max(sums.covered, time.Duration(until-sums.first).Seconds()))
		// Totals that lag far behind, after a slow instance, say less than the readings do.
		if sums.classes == nil || sums.covered < present/4 {
			continue
		}
		scale := max(1, ratio(present, sums.covered))
		for _, name := range names {
			classIn(r.classes, name).add(sums.classes[name], scale/seconds)
			r.add(sums.classes[name], scale/seconds)
		}
		// A Poisson count over u times as long as was covered has variance count·u, and
		// the rate that predicts it adds count·u².
		unreported := scale - 1
		r.variance += count * unreported * (1 + unreported) / (seconds * seconds)
		r.reported += count
		r.sources[of.source] = true
	}
	return r
}

func sumStreams(steps []*step, views []view) map[stream]*streamTotals {
	byStream := map[stream]*streamTotals{}
	for _, s := range steps {
		for of, part := range s.totals {
			if !slices.Contains(views, of.view) {
				continue
			}
			sums := entry(byStream, of)
			sums.alive = max(sums.alive, part.alive)
			if part.classes != nil {
				sums.cover(part.first, part.last, part.covered)
			}
			for _, name := range slices.Sorted(maps.Keys(part.classes)) {
				classIn(sums.classes, name).add(part.classes[name], 1)
			}
		}
	}
	return byStream
}

// presentUntil is when a stream is taken to have ended: after some seconds of silence, or when
// a restarted sampler took over from it.
func (sums *streamTotals) presentUntil(silence float64, all map[stream]*streamTotals) int64 {
	heard := max(sums.alive, sums.last)
	until := heard + int64(silence*1e9)
	for _, next := range all {
		if next != sums && next.first >= heard {
			until = min(until, next.first)
		}
	}
	return until
}

// traffic is what the totals say of a tier over some time.
type traffic struct {
	// own is the tier's own spans, or for a callee without any the calls to it.
	own, callers rates
	// lost is the rate of the calls that failed without reaching it.
	lost float64
}

// trafficOf reconciles a tier's totals with its callers'. A call that times out is an
// error to its caller alone, whether or not it arrived.
func trafficOf(steps []*step, seconds float64, end int64, weight float64) (t traffic) {
	var spans bool
	var lost float64
	for _, s := range steps {
		spans = spans || s.hasSpans
		lost += s.lost / seconds
	}
	t.callers = ratesOf(steps, seconds, end, weight, callersView)
	if !spans {
		t.own = t.callers
		return t
	}
	t.own = ratesOf(steps, seconds, end, weight, namedView, unnamedView)
	t.lost = lost
	if t.callers.count > 0 {
		t.lost = max(0, min(t.callers.errors()-t.own.errors(), t.callers.count-t.own.count))
	}
	return t
}

// errorRatio is nil where no totals count errors.
func (t *traffic) errorRatio() *float64 {
	if t.own.count == 0 && t.callers.count > 0 {
		// The tier's own totals have not come, and the calls that were lost are not all of its calls.
		return new(t.callers.errors() / t.callers.count)
	}
	if t.own.count+t.lost == 0 {
		return nil
	}
	return new(min(1, max(t.own.errors()+t.lost, t.callers.errors())/(t.own.count+t.lost)))
}

// acquired is the mean wait for a connection, for each request that was served.
func (t *traffic) acquired() float64 { return max(0, ratio(t.callers.waited, t.own.served())) }
