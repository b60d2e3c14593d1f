package infer

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/queuescope/queuescope/internal/report"
)

// outside is the split of a period's time between callers and the tier's spans.
type outside struct {
	// timed is false where no call has a span on both sides.
	timed bool
	// queues is true where requests are known to wait before their spans open.
	queues        bool
	wait, network report.Estimate
	// doubtful is true where much of the gaps might be either.
	doubtful bool
	// gaps and networks are by caller. A network here includes a message's skew.
	gaps     map[edge]*moments
	networks map[edge]float64
	skew     *float64
}

// edgeCalls are one caller's calls in a period.
type edgeCalls struct {
	all, free moments
	gaps      []float64
}

func (t *Tier) splitGaps(p *period, own float64) outside {
	byEdge := map[edge]*edgeCalls{}
	for c := range p.calls {
		e := byEdge[c.edge]
		if e == nil {
			e = new(edgeCalls)
			byEdge[c.edge] = e
		}
		e.all.add(c.gap(), c.weight)
		if e.gaps = append(e.gaps, c.gap()); c.class == free {
			e.free.add(c.gap(), c.weight)
		}
	}
	result := outside{timed: len(byEdge) > 0, queues: t.gaps.queues, gaps: map[edge]*moments{}, networks: map[edge]float64{}}
	var weight, doubt, networkVariance float64
	for _, from := range sortedEdges(byEdge) {
		e := byEdge[from]
		network, unsure := t.network(from, e, p.evidence == report.FullCounters)
		result.gaps[from], result.networks[from] = &e.all, network
		weight, doubt = weight+e.all.weight, doubt+unsure*e.all.weight
		networkVariance += square(e.all.weight * e.free.error())
	}

	var wait, network moments
	for c := range p.calls {
		waited := result.waitOf(c)
		wait.add(waited, c.weight)
		network.add(c.gap()-waited, c.weight)
	}
	networkError := ratio(math.Sqrt(networkVariance), weight)
	if t.gaps.queues {
		result.wait = around(wait.mean(), math.Hypot(wait.error(), networkError))
	}
	result.network = around(network.mean(), max(network.error(), networkError))
	// What is in doubt was counted as network.
	doubt = ratio(doubt, weight)
	result.wait.High += doubt
	result.network.Low = max(0, result.network.Low-doubt)
	result.doubtful = doubt > (own+result.wait.Mean+doubt)*unsureShare
	result.skew = p.skew(t.clock.tick())
	return result
}

// network returns the mean gap of an edge's calls had they not waited, and how
// much of that may be waiting after all.
func (t *Tier) network(from edge, e *edgeCalls, complete bool) (mean, doubt float64) {
	slices.Sort(e.gaps)
	remembered, known := t.gaps.network[from]
	switch {
	case !t.gaps.queues && complete:
		return e.all.mean(), 0
	case !t.gaps.queues:
		// Without the queue's paths, only a flat gap is surely network.
		floor := quantile(e.gaps, 0.1)
		return e.all.mean(), max(0, e.all.mean()-floor-math.Abs(floor))
	case e.free.n >= minFree:
		return e.free.mean(), 0
	case known:
		return min(remembered, e.gaps[0]), 0
	}
	// No call has ever found a worker free. The shortest gap is all there is to go by.
	return e.gaps[0], max(0, e.gaps[0])
}

// waitOf is a call's wait before its span. It may be negative, so that the
// network's jitter cancels in a mean.
func (o *outside) waitOf(c *call) float64 {
	if !o.queues || c.class == free {
		return 0
	}
	return c.gap() - o.networks[c.edge]
}

// calls yields the sampled timed calls.
func (p *period) calls(yield func(*call) bool) {
	for _, s := range p.steps {
		for i := range s.calls {
			if !yield(&s.calls[i]) {
				return
			}
		}
	}
}

// skew returns how far the tier's clocks are ahead of its callers', if some spans
// start before their call or end after it. No call can do either, which bounds
// the skew from both sides.
func (p *period) skew(tick float64) *float64 {
	var before, after []float64
	for c := range p.calls {
		if before = append(before, c.before); !c.async {
			after = append(after, c.after)
		}
	}
	if len(before) == 0 {
		return nil
	}
	// A low quantile, not the least, so that one odd call does not count.
	const odd, least = 0.05, 100e-6
	slices.Sort(before)
	slices.Sort(after)
	high, low := quantile(before, odd), math.Inf(-1)
	if len(after) > 0 {
		low = -quantile(after, odd)
	}
	slack := max(least, tick)
	switch {
	case high >= -slack && low <= slack:
		return nil
	case len(after) == 0:
		return &high
	case high < -slack && low > slack:
		// Instances are off in both directions.
		return new(max(-high, low))
	}
	return new((low + high) / 2)
}

func sortedEdges[V any](edges map[edge]V) []edge {
	return slices.SortedFunc(maps.Keys(edges), func(a, b edge) int {
		if a.caller == b.caller && a.async != b.async {
			if a.async {
				return 1
			}
			return -1
		}
		return cmp.Compare(a.caller, b.caller)
	})
}
