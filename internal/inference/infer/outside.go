package infer

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/queuescope/queuescope/internal/output/report"
)

// outside is the split of a period's time between callers and the tier's spans.
// Its means are over all visits.
type outside struct {
	// queues is true where the gaps show that requests wait for a worker.
	queues        bool
	wait, network report.Estimate
	// acquired is the part of wait that is for a connection.
	acquired report.Estimate
	// inferred is the part of wait that no span or header shows. It comes from line.
	inferred float64
	line     lineEstimate
	// untimed is the share of the visits that have no caller's span or header.
	untimed float64
	// ambiguous is true where much of the gaps might be either wait or network.
	ambiguous bool
	edges     map[edge]*edgeCalls
	// callers and entryRate share out the tier's rate.
	callers   []report.Caller
	entryRate float64
}

// edgeCalls are one caller's calls in a period.
type edgeCalls struct {
	calls []*call
	// all is over their gaps, free over the gaps of those that found a worker free, and wait over their waits.
	all        sample
	free, wait moments
	// queued is true where the calls pass through a queue. They then share one network
	// time, which for a message includes clock skew.
	queued  bool
	network float64
}

// networkOf is the network time in a call's gap. e may be nil.
func (e *edgeCalls) networkOf(c *call) float64 {
	if e != nil && e.queued {
		return e.network
	}
	return c.network
}

// splitOutside finds the wait before the tier's spans, given the own time inside them. It
// has three parts: in the gaps of timed calls, in the line for the other visits, and for a connection.
func (t *Tier) splitOutside(p *period, own float64) outside {
	out := outside{queues: t.gaps.queues, edges: map[edge]*edgeCalls{}, line: t.lines.estimate(p)}
	gaps := t.splitGaps(p, out.edges)
	var timed float64
	out.callers, out.entryRate, timed = p.callers(out.edges)

	wait, waitError := gaps.wait.mean(), gaps.wait.standardError()
	if out.queues {
		if exact, exactError, ok := p.exactGap(out.edges, &gaps.all, timed); ok {
			wait += exact - gaps.all.mean()
			waitError = exactError
		} else if out.line.wait.Mean > 0 && out.line.neverEmpty < ambiguousShare {
			wait, waitError = combine(wait, waitError, out.line.wait)
		}
	}
	out.wait = scaled(around(wait, math.Hypot(waitError, gaps.networkError)), timed)
	out.network = scaled(around(gaps.network.mean(), max(gaps.network.standardError(), gaps.networkError)), timed)

	doubt := timed * gaps.doubt
	out.wait.High += doubt
	out.network.Low = max(0, out.network.Low-doubt)
	out.ambiguous = doubt > ambiguousShare*(own+out.wait.Mean+doubt)

	out.untimed = min(1-timed, ratio(out.entryRate, p.rate))
	inferred := scaled(out.line.wait, out.untimed)
	out.inferred = inferred.Mean
	out.acquired = p.acquired()
	out.wait = sum(sum(out.wait, inferred), out.acquired)
	return out
}

// gapSplit is the sampled calls' gaps, and their two parts.
type gapSplit struct {
	all, wait, network moments
	// networkError is the standard error that the callers' network times add to both parts.
	networkError float64
	// doubt is the mean time that was counted as network, and may be waiting.
	doubt float64
}

// splitGaps is the one estimator of a wait that a caller's span, a producer's span or a
// proxy's header encloses. It fills in edges. For each sampled call,
//
//	wait = gap − network time
//
// A gap is the difference of two durations, so no clock offset changes it. That of a message
// or a header does compare two clocks, and the offset then cancels in the subtraction.
//
// The network time comes from the calls that did not wait: see [Tier.findNetwork] where there
// is a queue, and [floors] where there are pauses. Otherwise it is the whole gap. It is
// assumed to be the same for the calls that did wait, so a network that slows under load reads as waiting.
func (t *Tier) splitGaps(p *period, edges map[edge]*edgeCalls) (gaps gapSplit) {
	for from, calls := range byEdge(slices.AppendSeq(make([]*call, 0, p.timed), p.calls)) {
		edges[from] = &edgeCalls{calls: calls, queued: t.gaps.queues || from.async}
	}
	for _, from := range sortedEdges(edges) {
		e := edges[from]
		for _, c := range e.calls {
			e.all.add(c.gap(), c.logGap, c.weight)
		}
		if e.queued {
			gaps.doubt += e.all.weight * t.findNetwork(from, e)
		} else if !p.countsWholeQueue() {
			gaps.doubt += e.all.weight * e.unexplained()
		}
		gaps.networkError = math.Hypot(gaps.networkError, e.all.weight*e.free.standardError())
		for _, c := range e.calls {
			network := e.networkOf(c)
			// It may be negative, so that the network's jitter cancels in the mean.
			wait := c.gap() - network
			e.wait.add(wait, c.weight)
			gaps.all.add(c.gap(), c.weight)
			gaps.wait.add(wait, c.weight)
			gaps.network.add(network, c.weight)
		}
	}
	gaps.networkError = ratio(gaps.networkError, gaps.all.weight)
	gaps.doubt = ratio(gaps.doubt, gaps.all.weight)
	return gaps
}

// findNetwork sets the network time of calls that pass through a queue, and returns how
// much of it may be waiting after all.
func (t *Tier) findNetwork(from edge, e *edgeCalls) (doubt float64) {
	var freeGaps []float64
	var back moments
	shortest := math.Inf(1)
	for _, c := range e.calls {
		shortest = min(shortest, c.gap())
		back.add(c.after, c.weight)
		if c.occupancy == foundFree {
			freeGaps = append(freeGaps, c.gap())
		}
	}
	slices.Sort(freeGaps)
	remembered, known := t.gaps.network[from]
	switch {
	case len(freeGaps) >= minGaps && t.gaps.queues:
		for _, gap := range withoutOutliers(freeGaps) {
			e.free.add(gap, e.all.weight/float64(e.all.n))
		}
		e.network = e.free.mean()
	case len(freeGaps) >= minGaps:
		// A consumer that polls lets messages wait while it is idle, so only the quickest did not wait.
		// A producer's span can end after its message was taken. That is skew only if it is usual.
		e.network = max(shortest, min(0, quantile(freeGaps, quartile)))
	case known && t.gaps.queues:
		e.network = min(remembered, shortest)
	default:
		// No call has ever found a worker free. The way back has no queue, so
		// it stands in for both ways, though clock skew then counts.
		e.network = min(shortest, max(0, 2*back.mean()))
		return max(0, e.network)
	}
	return 0
}

// unexplained is the mean part of the gaps that may be waiting, where the counters cannot
// show a queue. Only up to twice their floor is surely network, unless pauses explain the rest.
func (e *edgeCalls) unexplained() float64 {
	gaps := make([]float64, len(e.calls))
	for i, c := range e.calls {
		if c.gap() > c.network {
			return 0
		}
		gaps[i] = c.gap()
	}
	slices.Sort(gaps)
	floor := floorOf(gaps)
	return max(0, e.all.mean()-floor-math.Abs(floor))
}

// exactGap returns the mean gap over all calls, sampled or not, from the totals:
//
//	mean of the callers' spans − mean of the tier's spans
//
// or the mean time since a proxy's header. It is false unless the two sides count the same
// requests, and agree with the sampled gaps.
func (p *period) exactGap(edges map[edge]*edgeCalls, sampled *moments, timed float64) (mean, standardError float64, ok bool) {
	if timed < 1 || sampled.isCensus() || !p.countsOwnTime() {
		return 0, 0, false
	}
	own, callers := &p.traffic.own, &p.traffic.callers
	_, header := edges[edge{async: true}]
	var rate, reported float64
	switch {
	case header && len(edges) == 1:
		mean = ratio(own.waited, own.waits)
		rate = own.waits
		reported = own.reported
	case callers.errors()-own.errors() > callers.count/1000:
		// The span of a call that timed out ends before its callee's.
	case !slices.ContainsFunc(sortedEdges(edges), func(from edge) bool { return from.async }):
		mean = ratio(callers.time, callers.served()) - ratio(own.time, own.served())
		rate = callers.served()
		reported = callers.reported
	}
	if !sameRate(rate, own.served()) || math.Abs(mean-sampled.mean()) > minScore*sampled.standardError() {
		return 0, 0, false
	}
	// Requests that only one side has reported leave their whole duration in the difference.
	durationStdDev := math.Hypot(p.total.own.stdDev(), p.total.downstream.stdDev())
	unmatched := math.Sqrt(math.Abs(reported-own.reported)) * durationStdDev / reported
	// Those that neither has reported come together, so they count as about one kept span's worth each.
	unreported := max(0, 1-reported/(own.count*p.seconds)) / float64(sampled.n)
	return mean, math.Sqrt(unmatched*unmatched + unreported*sampled.variance()), true
}

// combine weighs a sampled mean and an independent estimate by the inverses of their
// variances. Where they are more than three standard errors apart, the sampled mean stands.
// It matters for messages, whose gaps the totals do not sum.
func combine(mean, standardError float64, other report.Estimate) (float64, float64) {
	otherError := standardErrorOf(other)
	joint := math.Hypot(standardError, otherError)
	if standardError == 0 || math.Abs(mean-other.Mean) > 3*joint {
		return mean, standardError
	}
	weight := standardError * standardError / (joint * joint)
	return mean + weight*(other.Mean-mean), standardError * otherError / joint
}

// acquired is the mean wait for a connection, where that wait has a span of its own. The
// totals give it exactly, and the sample stands in where they have none. A pool whose wait
// has no span reads as a queue at the callee.
func (p *period) acquired() report.Estimate {
	var sampled moments
	for v, label := range p.visits {
		sampled.add(label.acquired, v.Weight)
	}
	callers := &p.traffic.callers
	if callers.waits == 0 {
		return sampled.estimate()
	}
	unreported := max(0, 1-callers.reported/(callers.count*p.seconds)) / float64(max(1, sampled.n))
	dropped := max(0, 1-ratio(callers.seen, callers.count)) / max(1, callers.seen*p.seconds)
	return around(p.traffic.acquired(), sampled.stdDev()*math.Sqrt(unreported+dropped))
}

// waitOf is one call's wait before its span.
func (o *outside) waitOf(c *call) float64 {
	e := o.edges[c.edge]
	wait := c.gap() - e.networkOf(c)
	if e != nil && o.queues && c.occupancy == foundFree && wait <= minScore*e.free.stdDev() {
		// That much is the network's jitter.
		return 0
	}
	return max(0, wait)
}

// hasPauses reports whether the waits in pauses are a material share of some own time.
func (o *outside) hasPauses(own float64) bool {
	var paused, calls float64
	for _, from := range sortedEdges(o.edges) {
		e := o.edges[from]
		calls += e.all.weight
		if !e.queued {
			paused += e.wait.sum
		}
	}
	return paused > materialShare*own*calls
}

func sortedEdges[V any](edges map[edge]V) []edge {
	return slices.SortedFunc(maps.Keys(edges), func(a, b edge) int {
		return cmp.Or(cmp.Compare(a.caller, b.caller), compareBools(a.async, b.async))
	})
}

// compareBools puts false first.
func compareBools(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}
