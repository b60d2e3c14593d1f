package blame

import (
	"slices"

	"github.com/queuescope/queuescope/internal/output/report"
)

// minTraces is how many kept traces it takes to name a tier that has no split. The mean of that
// many exponential times has a standard error of a quarter. A convention.
const minTraces = 16

// charge is a tier's part of the mean request's time, in seconds a request.
type charge struct {
	total float64
	// blocked is the part that others wait for workers that are in calls to the tier. Most of it
	// is at holdsUp, which has mostBlocked.
	blocked, mostBlocked float64
	holdsUp              *node
	// outbound is the part that is a gap common to all of the tier's own calls.
	outbound float64
}

// chargeTiers divides the mean request's time among the tiers, and returns it. A tier is charged
//
//	visits · (wait + service + network)
//
// Where workers are held during calls, the share downstream/(service + downstream) of the wait
// passes to the callees, since that is the share of the time for which calls occupy the workers.
// The sum counts calls in parallel in full, so it can exceed the time that a user waits.
func (g *graph) chargeTiers() (total float64) {
	timeSpent := func(n *node) (own, downstream float64) { return n.visitTime(), n.tier.Downstream.Mean }
	for _, n := range g.nodes {
		t := n.tier
		own := n.visits * n.visitTime()
		n.charge.total += own
		total += own
		if t.Wait == nil || !n.holdsWorkers() || t.Downstream.Mean <= 0 {
			continue
		}
		blocked := n.visits * t.Wait.Mean * t.Downstream.Mean / (t.Service.Mean + t.Downstream.Mean)
		n.charge.total -= blocked
		passDown(n, blocked, timeSpent, func(to *node, seconds float64) {
			to.charge.total += seconds
			if to != n {
				to.charge.addBlocked(n, seconds)
			}
		})
	}
	g.chargeCommonGaps()
	return total
}

func (c *charge) addBlocked(at *node, seconds float64) {
	c.blocked += seconds
	if seconds > c.mostBlocked {
		c.mostBlocked = seconds
		c.holdsUp = at
	}
}

// chargeCommonGaps moves to a caller the gap that its calls have in common, where the rest of the
// system has nothing like it. It compares the lower quartile of the caller's gaps with the median
// of the others, so it needs no baseline. It cannot tell a slow caller from one whose callees
// are all far away.
func (g *graph) chargeCommonGaps() {
	var all []float64
	for _, n := range g.nodes {
		all = appendGaps(all, n.out)
	}
	slices.Sort(all)
	for _, n := range g.nodes {
		own := appendGaps(nil, n.out)
		others := len(all) - len(own)
		if len(own) < 2 || others < 2 {
			continue
		}
		slices.Sort(own)
		// This is the others' median if the caller's gaps are the longest.
		usual := all[others/2]
		common := own[(len(own)-1)/4]
		if usual > similarShare*common || common < usual+minDelay {
			continue
		}
		median := own[len(own)/2]
		for _, e := range n.out {
			if e.gap == nil || e.async || e.callee.tier.Model.WaitsOutside {
				continue
			}
			moved := e.share * e.callee.visits * max(0, min(e.gap.Mean, median)-usual)
			e.callee.charge.total -= moved
			n.charge.total += moved
			n.charge.outbound += moved
		}
	}
}

func appendGaps(gaps []float64, edges []*edge) []float64 {
	for _, e := range edges {
		if e.gap != nil && !e.async {
			gaps = append(gaps, e.gap.Mean)
		}
	}
	return gaps
}

// calmBottleneck names the tier that is charged most, or returns nil.
func (g *graph) calmBottleneck(total float64) *report.Bottleneck {
	var top *node
	for _, n := range g.nodes {
		if top == nil || n.charge.total > top.charge.total {
			top = n
		}
	}
	if top == nil || top.charge.total <= 0 || top.tier.Wait == nil && top.tier.Inference.Traces < minTraces {
		return nil
	}
	b := &report.Bottleneck{Tier: top.name, Mostly: top.mostly(), Share: ratio(top.charge.total, total)}
	if top.lacksWorkers() {
		b.Advice = top.advise(top.tier.Rate)
	}
	b.Diagnosis = top.describe(b)
	return b
}

// mostly is the largest part of the tier's time, or nil where that is not known.
func (n *node) mostly() *report.Part {
	if n.tier.Wait == nil || n.charge.outbound > n.charge.total/2 {
		return nil
	}
	return largestPart(n.tier.Wait.Mean, n.tier.Service.Mean, n.network())
}

func largestPart(wait, service, network float64) *report.Part {
	switch {
	case wait > service && wait > network:
		return new(report.Wait)
	case network > service:
		return new(report.Network)
	}
	return new(report.Service)
}
