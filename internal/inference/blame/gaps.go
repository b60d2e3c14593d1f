package blame

import (
	"math"

	"github.com/queuescope/queuescope/internal/output/report"
)

const (
	// maxNetworkUnevenness is the [unevenness] up to which a delay can be the network's. A
	// convention between that of ordinary jitter and that of waiting. It allows a CV of about 0.5.
	maxNetworkUnevenness = 0.1
	// similarShare is the share of one delay from which another is taken to have the same cause.
	// Calls differ in their round trips, so one fault delays some several times as much as others.
	// A convention: half or twice as much changed nothing in the incident trial.
	similarShare = 0.25
)

// unevenness is 1 − (geometric mean)/(mean) of the gaps, which is Atkinson's index of inequality.
// It is 0 for a constant delay, 0.02 with a jitter of a fifth, and 0.44 for exponential waits.
// Gaps under [report.LogOffset] always look even.
func unevenness(g *gap) float64 { return 1 - math.Exp(g.Log.Value-logOf(g.total())) }

// attributeGaps gives each rise in the gaps of calls to a tier to one end of the call.
// It returns the part that is waiting at the tier, in seconds a request.
func (n *node) attributeGaps() (wait float64) {
	for _, caller := range sortedKeys(n.now.Gaps) {
		now := n.now.Gaps[caller]
		before, known := n.before.Gaps[caller]
		if !known {
			continue
		}
		seconds := n.visits * now.Share.Value * (now.total() - before.total())
		waiting := seconds * n.waitShare(caller, &now, &before)
		if e := n.edgeFrom(caller); seconds > 0 && e != nil && e.callerAtFault(&now, &before) {
			e.caller.change.outbound += seconds
			e.caller.change.uneven += seconds * max(ratio(waiting, seconds), unevenness(&now))
			continue
		}
		n.change.network += seconds - waiting
		n.change.add(report.CauseNetwork, seconds-waiting)
		wait += waiting
	}
	return wait
}

// attributeOutbound gives a cause to the delay of a tier's own calls. A slow path delays
// every call alike, and a lack of CPU delays them unevenly.
func (n *node) attributeOutbound() {
	c := &n.change
	if c.uneven > maxNetworkUnevenness*(c.outbound-c.untimed) {
		c.wait += c.outbound
		c.add(report.CauseWork, c.outbound)
	} else {
		c.network += c.outbound
		c.add(report.CauseNetwork, c.outbound)
	}
}

// waitShare is the part of a gap's rise that the tier's estimates count as waiting.
func (n *node) waitShare(caller string, now, before *gap) float64 {
	for _, c := range n.tier.Callers {
		if c.Tier != caller || c.Gap == nil {
			continue
		}
		switch {
		case c.Async:
			return 1
		case !n.tier.Model.WaitsOutside && n.onsetInWindow && unevenness(now) < maxNetworkUnevenness:
			// The estimates are for the window, in which the start of an even delay looks uneven.
			return 0
		}
		return clamp(ratio(c.GapWait-before.Wait.Value, c.Gap.Mean-before.total()), 0, 1)
	}
	return 0
}

// callerAtFault decides between the ends of an edge whose gap rose. A fault at the caller would
// delay all of its calls, and one at the callee the calls of all its callers. So each end gets a
// vote for each of its other edges that rose similarly, and loses one for each that did not.
//
// This is a heuristic, and assumes a single fault. Faults at two callees of one caller look like
// one at the caller.
func (e *edge) callerAtFault(now, before *gap) bool {
	if e.async || e.caller.now == nil {
		return false
	}
	rise := now.total() - before.total()
	caller := netSimilar(e.caller.out, e, rise)
	callee := netSimilar(e.callee.in, e, rise)
	if caller < 0 {
		return false
	}
	caller += e.caller.indirectVotes(e.caller.in, e, rise)
	callee += e.callee.indirectVotes(e.callee.out, e, rise)
	if e.callee.tier.Model.WaitsOutside {
		callee++
	}
	if caller != callee {
		return caller > callee
	}
	// In a tie, an even delay on the way there alone is the caller's. A callee's delay would
	// be a queue, which is uneven or has a cause, or would also be on the way back.
	oneWay := now.After.Value-before.After.Value < similarShare*rise
	return oneWay && unevenness(now) < maxNetworkUnevenness && e.callee.loadFactors() == loadFactors{}
}

// indirectVotes counts the signs of a fault at a tier in its own time, and in the edges on its far
// side. A fault need not touch those, so they never count against it.
func (n *node) indirectVotes(farSide []*edge, except *edge, rise float64) int {
	votes := max(0, netSimilar(farSide, except, rise))
	if n.now.Own.Value-n.before.Own.Value > similarShare*rise {
		votes++
	}
	return votes
}

// netSimilar counts the edges whose gaps had a similar rise, less those whose gaps did not.
func netSimilar(edges []*edge, except *edge, rise float64) (net int) {
	for _, e := range edges {
		if e == except || e.async || e.callee.now == nil {
			continue
		}
		now, timed := e.callee.now.Gaps[e.caller.name]
		before, known := e.callee.before.Gaps[e.caller.name]
		if !timed || !known {
			continue
		}
		if now.total()-before.total() > similarShare*rise {
			net++
		} else {
			net--
		}
	}
	return net
}

// delayingCaller returns the caller whose own delay explains the rise at a tier without spans, or
// nil. Such a tier's time includes the way there. The caller's other calls must have had a
// similar delay or, if those do not decide, its answers on their way back.
func (n *node) delayingCaller() *node {
	rise := n.now.Own.Value - n.before.Own.Value
	if !n.tier.Spanless() || len(n.out) > 0 || rise <= 0 {
		return nil
	}
	for _, e := range n.in {
		if e.async || e.share <= 0 || e.caller.now == nil {
			continue
		}
		// Only this caller's share of the visits would have been delayed.
		delay := rise / e.share
		others := netSimilar(e.caller.out, e, delay)
		if others > 0 || others == 0 && e.caller.answersLate(delay) {
			return e.caller
		}
	}
	return nil
}

// answersLate reports whether the way back from the tier had a similar delay for most of its
// visits. Waiting for its workers would show on the way there.
func (n *node) answersLate(delay float64) bool {
	var share float64
	for _, caller := range sortedKeys(n.now.Gaps) {
		now := n.now.Gaps[caller]
		if before, known := n.before.Gaps[caller]; known && now.After.Value-before.After.Value > similarShare*delay {
			share += now.Share.Value
		}
	}
	return share > 0.5
}
