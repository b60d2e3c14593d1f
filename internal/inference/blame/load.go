package blame

import (
	"math"

	"github.com/queuescope/queuescope/internal/output/report"
)

// loadFactors divide the rise in the log of a queue's utilization. Since
//
//	utilization = rate · (service + downstream) / workers
//
// where downstream counts only if workers are held, the factors' logs add up. A factor that fell,
// or that chance explains, is zero.
type loadFactors struct{ traffic, service, downstream, capacity float64 }

func (n *node) loadFactors() (f loadFactors) {
	now, before := n.now, n.before
	if n.scores[trafficSignal] > minScore {
		f.traffic = max(0, math.Log(ratio(now.Rate.Value, before.Rate.Value)))
	}
	f.capacity = math.Log(n.lostInstances() * n.lostWorkers())
	if !n.hasSplit() {
		return f
	}
	held := before.Service.Value
	serviceRise := max(0, now.Service.Value-before.Service.Value)
	downstreamRise := 0.0
	if n.holdsWorkers() {
		held += before.Downstream.Value
		downstreamRise = max(0, now.Downstream.Value-before.Downstream.Value)
	}
	rise := serviceRise + downstreamRise
	// A rise too small to keep an alarm going is no cause either.
	if logFactor := math.Log1p(ratio(rise, held)); logFactor > hysteresis*minTierRise {
		f.service = logFactor * serviceRise / rise
		f.downstream = logFactor * downstreamRise / rise
	}
	return f
}

// lostInstances is the factor by which there were more before, or 1.
func (n *node) lostInstances() float64 {
	// The number of quiet instances is an estimate, with the same relative error as their rate.
	byChance := 1 + clipScore*ratio(n.tier.RateError, n.tier.Rate)
	if factor := ratio(float64(n.before.Size.Instances), float64(n.now.Size.Instances)); factor > byChance {
		return factor
	}
	return 1
}

// lostWorkers is the same for the main queue's pool.
func (n *node) lostWorkers() float64 {
	now, before := n.now.Size, n.before.Size
	if now.Queue != before.Queue {
		return 1
	}
	return max(1, ratio(float64(before.Workers), float64(now.Workers)))
}

// attributeWait divides a rise in wait in proportion to the [loadFactors]. The part from longer
// calls passes to the callees whose time rose. It assumes that the wait depends on those factors
// through utilization alone. Burstier arrivals or more variable work leave it unexplained.
func (n *node) attributeWait(seconds float64) {
	f, c := n.loadFactors(), &n.change
	all := f.traffic + f.service + f.downstream + f.capacity
	if all == 0 {
		c.addUnexplainedWait(seconds)
		return
	}
	c.add(report.CauseTraffic, seconds*f.traffic/all)
	c.add(report.CauseCapacity, seconds*f.capacity/all)
	n.attributeService(seconds * f.service / all)
	blocked := max(0, seconds*f.downstream/all)
	c.wait += seconds - blocked
	passDown(n, blocked, timeRise, func(to *node, seconds float64) {
		if to == n {
			c.addUnexplainedWait(seconds)
		} else if seconds > 0 {
			to.change.blocked += seconds
			to.change.holdsUp = n
		}
	})
}

// timeRise weighs tiers by the rise in their time.
func timeRise(n *node) (own, downstream float64) {
	if n.now == nil || !n.now.Own.known() {
		return 0, 0
	}
	return max(0, visitTimeRise(n.now, n.before)), max(0, n.now.Downstream.Value-n.before.Downstream.Value)
}

// attributeUnsplit is for a tier whose wait and service are not known apart. It puts a rise down to
// load if the load rose and requests overlap enough to delay each other, and otherwise to service.
func (n *node) attributeUnsplit(seconds float64) {
	// A convention: one worker that is half busy makes requests wait as long as they work (M/M/1).
	const minInFlight = 0.5
	// By Little's law, this many would be at an instance had they stayed as fast as before.
	inFlight := n.now.Rate.Value * n.before.Own.Value / float64(n.now.Size.Instances)
	tooFewToQueue := inFlight < minInFlight && !n.tier.Inference.RisesWithLoad
	switch load := n.loadFactors(); {
	case tooFewToQueue, load.traffic+load.capacity == 0:
		n.attributeService(seconds)
	case load.traffic > load.capacity:
		n.change.add(report.CauseTraffic, seconds)
	default:
		n.change.add(report.CauseCapacity, seconds)
	}
}
