package infer

import (
	"math"

	"github.com/queuescope/queuescope/internal/output/report"
)

// callers shares the tier's rate out among its callers and the outside world. timed is
// the share of its visits that have a gap.
func (p *period) callers(gaps map[edge]*edgeCalls) (callers []report.Caller, entryRate, timed float64) {
	weights := map[edge]float64{}
	var squares float64
	for _, s := range p.steps {
		squares += s.callSquares
		for from, weight := range s.callers {
			weights[from] += weight
		}
	}
	edges := sortedEdges(weights)
	var called float64
	for _, from := range edges {
		called += weights[from]
	}
	// A few visits always lack their caller's span, which was lost or is still to come. And a
	// quiet tier keeps more traces than its callers do, so their fewer calls vary by chance.
	all := p.weight + p.unserved.weight
	standardError := math.Sqrt(max(0, squares-called*p.meanWeight()))
	if called+3*standardError > nearlyAll*all {
		all = called
	}
	entered := all - called
	totals := &p.traffic.callers
	for _, from := range edges {
		caller := report.Caller{Tier: from.caller, Async: from.async, Rate: p.rate * weights[from] / all}
		if gap := gaps[from]; gap != nil {
			caller.Gap = new(gap.all.estimate())
			caller.GapWait = max(0, gap.wait.mean())
			caller.GapSample = gap.all.describe()
			timed += weights[from]
		}
		if counted := totals.classes[from.caller]; counted != nil && !from.async {
			caller.ErrorRatio = ratio(counted.errors(), counted.count)
			// The totals are exact, where they are of all the tier's requests.
			if sameRate(totals.count, p.rate) {
				caller.Rate = p.rate * counted.count / totals.count
			}
		}
		if from.caller == "" {
			entered += weights[from]
		} else {
			callers = append(callers, caller)
		}
	}
	return callers, p.rate * ratio(entered, all), ratio(timed, all)
}
