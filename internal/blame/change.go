package blame

import (
	"math"

	"github.com/queuescope/queuescope/internal/report"
)

// A trigger needs a cause and an effect. The cause is a rise in the rate, the
// service time or the network's, which vary little by chance. The effect is a
// rise in the time that the tier adds, which matters but may vary a great deal.
const (
	// causeScore is in standard errors. It leaves room for thousands of tests an hour.
	causeScore = 4.5
	causeRise  = 0.1

	effectScore = 2
	effectRise  = 0.3
	// effectShare is the least rise as a share of the mean request's time, for a
	// tier that has not grown smallTierRise times over.
	effectShare   = 0.05
	smallTierRise = 1
	// leastRise is the time per visit, in seconds, that is never worth a trigger.
	leastRise = 200e-6
	// A rise of unexplainedRise times the baseline needs no cause.
	unexplainedRise = 3
	// An incident lasts while its tier keeps this much of the effect that it takes to start one.
	lingering = 0.5
)

// change is how a tier differs from its baseline. Times are seconds a request.
type change struct {
	// wait, service and network add up to own where there is a split.
	own, wait, service, network float64
	// starved is the rise in the gaps of its calls that is put down to the tier,
	// and blocked that in the wait for workers that it holds up.
	starved, blocked float64
	// variance is that of the total.
	variance float64
	// gapsRose is true where network or starved is beyond chance.
	gapsRose bool
	// repeated is the rise from being visited more often by each request.
	repeated float64
}

func (c *change) total() float64 { return c.own + c.network + c.starved + c.blocked + c.repeated }

// verdict is an incident as one window shows it.
type verdict struct {
	tier    string
	trigger report.Trigger
	// rise is the time that the tier's change adds to a request.
	rise float64
}

// compare works out every tier's change.
func (s *system) compare() {
	for _, n := range s.nodes {
		if n.before == nil {
			continue
		}
		c, visits := &n.change, n.now.Visits
		c.own += visits * (n.now.Own.Mean - n.before.Own.Mean)
		c.variance += square(visits) * (square(n.now.Own.Error) + square(n.before.Own.Error))
		if n.loadRose() {
			c.repeated = max(0, visits-n.before.Visits) * (n.before.Own.Mean + n.before.Network)
		}
		if n.now.Split && n.before.Split {
			c.service = visits * (n.now.Service.Mean - n.before.Service.Mean)
			c.wait = c.own - c.service
			n.passBlockedWait()
		}
		for _, e := range n.in {
			e.chargeGap()
		}
	}
}

// passBlockedWait moves the part of a rise in wait that comes from workers being
// held up downstream. The pool's load rose through more requests, longer work,
// longer calls or fewer workers, and each is to blame in proportion.
func (n *node) passBlockedWait() {
	if !n.holdsWorkers() || n.change.wait <= 0 {
		return
	}
	hold := n.before.Service.Mean + n.before.Downstream
	busier := max(0, ratio(n.now.Rate.Mean, n.before.Rate.Mean)-1)
	calls := busier*n.before.Downstream + max(0, n.now.Downstream-n.before.Downstream)
	// Without the last term, noise would decide where nothing much has changed.
	own := busier*n.before.Service.Mean + max(0, n.now.Service.Mean-n.before.Service.Mean) + (n.shrinkage()+0.02)*hold
	blocked := n.change.wait * ratio(calls, calls+own)
	variance := n.change.variance * square(ratio(blocked, n.change.wait))
	n.change.own, n.change.wait = n.change.own-blocked, n.change.wait-blocked
	passDown(n, blocked, timeAdded, func(to *node, seconds float64) {
		to.change.blocked += seconds
		to.change.variance += variance * square(ratio(seconds, blocked))
	})
}

// timeAdded weighs by the rise in time, and by the time itself where none rose.
func timeAdded(n *node) (own, downstream float64) {
	const level = 0.05
	own, downstream = timeSpent(n)
	if n.before == nil {
		return own, downstream
	}
	return level*own + max(0, own-n.before.Own.Mean-n.before.Network), level*downstream + max(0, downstream-n.before.Downstream)
}

// shrinkage is how much more load each worker has for there being fewer.
func (n *node) shrinkage() float64 {
	if n.now.Workers == 0 {
		return 0
	}
	return max(0, n.before.Workers/n.now.Workers-1)
}

func rose(now, before figure) bool {
	return now.Mean > (1+causeRise)*before.Mean && now.score(before) > causeScore
}

func (n *node) loadRose() bool { return rose(n.now.Rate, n.before.Rate) }

// cause returns what changed at the tier, or nothing. Where both did, it is the
// one that adds more to the tier's load.
func (n *node) cause() report.Trigger {
	var load, slowdown float64
	if n.loadRose() {
		load = ratio(n.now.Rate.Mean, n.before.Rate.Mean)
	}
	// Fewer workers for the same requests is more load on each.
	if n.shrinkage() > 2*causeRise && n.change.wait > n.change.service {
		load = max(1, load) * (1 + n.shrinkage())
	}
	if n.now.Split && n.before.Split && rose(n.now.Service, n.before.Service) {
		slowdown = n.now.Service.Mean / max(n.before.Service.Mean, leastRise/10)
	}
	switch c := &n.change; {
	case c.gapsRose && c.network+c.starved > c.total()/2:
		return report.Slowdown
	case load > slowdown:
		return report.Load
	case slowdown > 0:
		return report.Slowdown
	}
	return ""
}

// trigger returns the tier's trigger, or nothing. previous is its trigger in the
// window before, and latency the mean request's time when calm.
func (n *node) trigger(previous report.Trigger, latency float64) report.Trigger {
	if n.before == nil {
		return ""
	}
	rise, before := n.change.total(), n.now.Visits*(n.before.Own.Mean+n.before.Network)
	score := rise / math.Sqrt(n.change.variance)
	needed := max(effectRise*before, min(effectShare*latency, smallTierRise*before), leastRise*n.now.Visits)
	if previous != "" {
		needed *= lingering
	}
	if !(rise > needed && score > effectScore) {
		return ""
	}
	switch cause := n.cause(); {
	case cause != "":
		return cause
	case previous != "":
		// A backlog outlasts its cause.
		return previous
	case rise < unexplainedRise*before || score < causeScore:
		return ""
	case n.now.Rate.score(n.before.Rate) > effectScore:
		return report.Load
	}
	return report.Slowdown
}

// findChange returns the triggered tier whose change adds most, or nil.
func (s *system) findChange(previous *verdict) *verdict {
	s.compare()
	var latency float64
	for _, n := range s.nodes {
		if n.before != nil {
			latency += n.now.Visits * (n.before.Own.Mean + n.before.Network)
		}
	}
	var found *verdict
	for _, n := range s.nodes {
		var before report.Trigger
		if previous != nil && previous.tier == n.name {
			before = previous.trigger
		}
		if trigger := n.trigger(before, latency); trigger != "" && (found == nil || n.change.total() > found.rise) {
			found = &verdict{n.name, trigger, n.change.total()}
		}
	}
	return found
}

func square(x float64) float64 { return x * x }
