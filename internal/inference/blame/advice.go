package blame

import (
	"cmp"
	"math"

	"github.com/queuescope/queuescope/internal/output/report"
)

const (
	// minWaitShare is the share of a tier's own time from which its wait is worth advice. A
	// convention, which docs/on-call.md promises.
	minWaitShare = 0.15
	// The advised size is the least that cuts the wait to targetShare of what it is, and to that
	// share of the time for which a request holds a worker. A convention: less takes more workers.
	targetShare = 0.2
	// nearlySaturated is the utilization from which a queue has no room for more. A convention:
	// at 0.9, one worker's requests wait nine times as long as they work (M/M/1).
	nearlySaturated = 0.9
)

// mainQueue is the queue that adds most to a tier's wait, or nil where none shows.
func mainQueue(t *report.Tier) *report.Queue {
	if len(t.Queues) > 0 {
		return &t.Queues[0]
	}
	if t.Workers == nil {
		return nil
	}
	return &report.Queue{
		Kind: report.WorkersQueue, Workers: t.Workers, Pools: t.InstanceCount(), Rate: t.Rate, Utilization: t.Utilization, Wait: t.Wait,
	}
}

// queueName tells a queue from the others of its tier. Instances come and go, so they are left out.
func queueName(q *report.Queue) string {
	name := string(q.Kind)
	if part := cmp.Or(q.Operation, q.Caller); part != nil {
		name += "/" + *part
	}
	return name
}

// queued reports whether the tier's wait is worth advice.
func (n *node) queued() bool {
	return n.tier.Wait != nil && n.tier.Wait.Mean > minWaitShare*n.tier.Own.Mean
}

// lacksWorkers reports whether a queue of the tier's own is what makes it the bottleneck.
func (n *node) lacksWorkers() bool {
	mostly := n.mostly()
	return n.queued() && mostly != nil && *mostly != report.Network && n.charge.blocked <= n.charge.total/2
}

// hardlyWaitsMore reports whether under a quarter of the tier's own change is waiting.
func (n *node) hardlyWaitsMore() bool {
	return n.hasSplit() && n.change.wait < (n.change.total()-n.change.blocked)/4
}

// advise sizes the tier's main queue for a rate of requests, or returns nil.
func (n *node) advise(rate float64) *report.Advice {
	t, q := n.tier, mainQueue(n.tier)
	if !n.queued() || t.Inference.RisesWithLoad || q == nil || q.Workers == nil || q.Utilization == nil || q.Wait == nil || q.Rate <= 0 {
		return nil
	}
	p := poolOf(t, q)
	if p.workers <= 0 || p.held <= 0 {
		return nil
	}
	calibrationError := p.calibrate(q.Wait.Mean)
	p.rate *= max(1, ratio(rate, t.Rate))
	advice := &report.Advice{Queue: *q, Workers: p.size(targetShare * min(q.Wait.Mean, p.held))}
	advice.Wait = p.predict(advice.Workers, calibrationError, q.Rate*n.windowSeconds)
	if !(advice.Wait.Low >= 0 && advice.Wait.High < math.Inf(1)) {
		return nil
	}
	if next := n.nextQueue(q, p.load()/float64(p.workers)); next != nil {
		advice.MovesTo = next.name
	}
	return advice
}

// poolOf takes the time held from the utilization law: utilization = rate · held / workers.
func poolOf(t *report.Tier, q *report.Queue) pool {
	p := pool{
		workers:    *q.Workers,
		rate:       q.Rate / float64(max(1, q.Pools)),
		cv:         cmp.Or(t.Model.CV, 1),
		burstiness: max(1, t.Burstiness),
	}
	p.held = *q.Utilization * float64(p.workers) / p.rate
	if *q.Utilization >= 1 && q.Kind != report.OperationQueue {
		// Utilization stops at 1, and the load does not.
		held := t.Service.Mean
		if t.Model.Held {
			held += t.Downstream.Mean
		}
		p.held = max(p.held, held)
	}
	return p
}

// nextQueue returns the tier behind a queue that would be nearly saturated once the queue lets all
// of its load through, or nil. load is the queue's load for each of its present workers.
func (n *node) nextQueue(q *report.Queue, load float64) *node {
	fills := func(other *report.Queue) bool {
		return other != nil && other.Utilization != nil && *other.Utilization*max(1, load) >= nearlySaturated
	}
	if q.Kind == report.ConnectionsQueue {
		for i := range n.tier.Queues {
			if other := &n.tier.Queues[i]; other.Kind == report.WorkersQueue && fills(other) {
				return n
			}
		}
	}
	for _, e := range n.out {
		if !e.async && fills(mainQueue(e.callee.tier)) {
			return e.callee
		}
	}
	return nil
}

// headroom is 1/utilization − 1 at the busiest queue. It assumes that utilization is proportional
// to traffic. That rises faster where workers are held during calls that wait, so it is an upper bound.
func (g *graph) headroom() *report.Headroom {
	// A queue that would saturate only at a thousand times the traffic is not reported. A convention.
	const minUtilization = 1e-3
	var h *report.Headroom
	consider := func(n *node, utilization *float64) {
		if utilization == nil || *utilization <= minUtilization || n.tier.Silent {
			return
		}
		if room := max(0, 1 / *utilization - 1); h == nil || room < h.Ratio {
			h = &report.Headroom{Tier: n.name, Ratio: room}
		}
	}
	for _, n := range g.nodes {
		consider(n, n.tier.Utilization)
		for i := range n.tier.Queues {
			consider(n, n.tier.Queues[i].Utilization)
		}
	}
	return h
}
