package blame

import (
	"fmt"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/output/report"
)

// describe says in one sentence why a tier is the bottleneck of calm traffic.
func (n *node) describe(b *report.Bottleneck) string {
	return fmt.Sprintf("%s is the bottleneck, with %s of the time: %s%s%s.",
		n.name, render.Percent(b.Share), n.describeTime(b), n.failures(), n.caveat())
}

// describeTime says where the tier's time goes, and what to do about it.
func (n *node) describeTime(b *report.Bottleneck) string {
	t := n.tier
	switch {
	case n.charge.outbound > n.charge.total/2:
		return "its calls to all other tiers lose " + render.Duration(n.charge.outbound) + " a request outside their spans, so check its CPU and its network"
	case t.Inference.RisesWithLoad && !n.queued():
		return "a visit takes " + render.Duration(n.visitTime()) + ", and longer when more are in flight, so " + lockAdvice
	case t.Wait == nil:
		return "a visit takes " + render.Duration(n.visitTime()) + ", and the data cannot tell waiting from service (see the tier's note)"
	}
	wait, service := render.Duration(t.Wait.Mean), render.Duration(t.Service.Mean)
	switch {
	case *b.Mostly == report.Network && t.Inference.Trusted:
		return fmt.Sprintf("calls spend %s on the network for %s of service, so shorten the path or make fewer calls", render.Duration(n.network()), service)
	case *b.Mostly == report.Network:
		return fmt.Sprintf("calls spend %s outside its spans for %s of service, so check the network, and any pool or proxy on the way",
			render.Duration(n.network()), service)
	case n.charge.blocked > n.charge.total/2:
		return fmt.Sprintf("its %s a visit holds up the workers of %s, so make it faster or give %[2]s more workers", render.Duration(n.visitTime()), n.charge.holdsUp.name)
	case n.queued():
		return fmt.Sprintf("%s, against %s of service%s; %s", n.waiting(), service, n.slowInstance(), n.remedy(b.Advice))
	case t.Wait.High < t.Service.Mean/100 && t.Inference.Trusted:
		return fmt.Sprintf("service takes %s%s and requests hardly wait, so make the work faster", service, n.slowInstance())
	}
	return fmt.Sprintf("service takes %s%s and requests wait %s, so make the work faster; more workers would save little", service, n.slowInstance(), wait)
}

const lockAdvice = "look for a lock, batching or a lack of CPU; more workers will not help"

// waiting says who waits for how long, and for what.
func (n *node) waiting() string {
	q := mainQueue(n.tier)
	if q == nil || q.Wait == nil {
		return "requests wait " + render.Duration(n.tier.Wait.Mean) + n.crowdedInstance()
	}
	wait := render.Duration(q.Wait.Mean)
	switch {
	case q.Kind == report.ConnectionsQueue && q.Caller != nil:
		return fmt.Sprintf("%s waits %s for %s to %s", *q.Caller, wait, oneOf(q, "connection"), n.name)
	case q.Kind == report.MessagesQueue:
		return fmt.Sprintf("messages wait %s for %s", wait, oneOf(q, "consumer"))
	case q.Operation != nil:
		return fmt.Sprintf("%s waits %s for %s", *q.Operation, wait, oneOf(q, "worker"))
	case q.Instance != nil && (len(n.tier.Queues) > 1 || n.tier.InstanceCount() > 1):
		return fmt.Sprintf("requests at %s wait %s for %s", *q.Instance, wait, oneOf(q, "worker"))
	}
	return fmt.Sprintf("requests wait %s for %s%s", wait, oneOf(q, "worker"), n.crowdedInstance())
}

func oneOf(q *report.Queue, worker string) string {
	whose := "its"
	if q.Pools > 1 {
		whose = "an instance's"
	}
	switch {
	case q.Workers == nil:
		return "a " + worker
	case *q.Workers == 1:
		return whose + " only " + worker
	}
	return fmt.Sprintf("one of %s %d %ss", whose, *q.Workers, worker)
}

// remedy says what more capacity would do.
func (n *node) remedy(a *report.Advice) string {
	switch {
	case n.tier.Inference.RisesWithLoad:
		return lockAdvice
	case a == nil:
		return "add capacity"
	case a.MovesTo == n.name:
		return "more connections would only move the queue to its workers, so add capacity there first"
	case a.MovesTo != "":
		return "more workers would only move the queue to " + a.MovesTo + ", so add capacity there first"
	}
	return fmt.Sprintf("%s would cut that to about %s", render.Resized(a), render.Duration(a.Wait.Mean))
}

// failures is a clause on the requests that fail, or empty.
func (n *node) failures() string {
	share := 0.0
	if n.now != nil {
		share = n.now.Errors.Value
	} else if n.tier.ErrorRatio != nil {
		share = *n.tier.ErrorRatio
	}
	if share < minErrorRise {
		return ""
	}
	return "; " + render.Percent(share) + " of its requests fail or are refused"
}

// caveat keeps the sentence from claiming more than the tier's note allows.
func (n *node) caveat() string {
	if n.tier.Wait == nil || n.tier.Inference.Trusted {
		return ""
	}
	return " (the split is in doubt: see the tier's note)"
}

// describeChange says in one sentence what changed at a tier.
func (n *node) describeChange(b *report.Bottleneck, explained bool) string {
	now, before := n.now, n.before
	switch *b.Cause {
	case report.CauseStall:
		if a := n.alarm(); n.mostFail() {
			// Its callers' timeouts have ended the silence, but not the stall.
			return describeStall(n.name, max(a.Stall, a.Last.Sub(a.Onset).Seconds()), true)
		}
		return describeStall(n.name, n.alarm().Stall, false)
	case report.CauseErrors:
		return fmt.Sprintf("Calls to %s%s fail: the share that fail, time out or are refused went from %s to %s, so check that it is up and reachable, and read its errors.",
			n.name, n.failingCaller(), render.Percent(before.Errors.Value), render.Percent(now.Errors.Value))
	case report.CauseNetwork:
		return n.describeNetwork() + n.failures() + "."
	case report.CauseWork:
		return n.describeWork(explained) + n.failures() + "."
	}
	if !explained {
		remedy := ""
		if b.Advice != nil {
			remedy = "; " + n.loadRemedy(b)
		}
		return fmt.Sprintf("%s is short of capacity: %s with no more traffic or work, so look for lost workers or instances, or a lack of CPU%s%s.",
			n.name, n.effect(), n.failures(), remedy)
	}
	return fmt.Sprintf("%s, and %s%s; %s.", n.describeLoad(*b.Cause), n.effect(), n.failures(), n.loadRemedy(b))
}

func (n *node) describeLoad(cause report.Cause) string {
	now, before := n.now, n.before
	switch {
	case cause == report.CauseMix:
		return fmt.Sprintf("%s has a costlier mix of requests, none of which got slower%s", n.name, n.grownOperation())
	case cause == report.CauseCapacity && n.lostInstances() >= n.lostWorkers():
		return fmt.Sprintf("%s lost capacity: its instances went from %d to %d", n.name, before.Size.Instances, now.Size.Instances)
	case cause == report.CauseCapacity:
		return fmt.Sprintf("%s lost capacity: its pool went from %d to %d", n.name, before.Size.Workers, now.Size.Workers)
	case extraVisits(now, before)*before.visitTime() > n.change.total()/2:
		return fmt.Sprintf("%s is called more often by each request: traffic went from %s to %s a second",
			n.name, render.Number(before.Rate.Value), render.Number(now.Rate.Value))
	}
	return fmt.Sprintf("%s has more load: traffic went from %s to %s a second", n.name, render.Number(before.Rate.Value), render.Number(now.Rate.Value))
}

func (n *node) loadRemedy(b *report.Bottleneck) string {
	a := b.Advice
	switch {
	case n.tier.Inference.RisesWithLoad:
		return "shed load, or " + lockAdvice
	case n.hardlyWaitsMore():
		return "find who sends these requests, since more workers would save little"
	case a == nil:
		return "add capacity or shed load"
	case a.MovesTo != "":
		return n.remedy(a)
	default:
		return fmt.Sprintf("%s %s would cut the wait to about %s", render.Resized(a), render.Replacing(&a.Queue), render.Duration(a.Wait.Mean))
	}
}

func (n *node) describeNetwork() string {
	if c := &n.change; c.outbound > c.total()/2 {
		return fmt.Sprintf("Calls from %s are delayed: they lose %s more a visit outside their spans, so check its network; more workers will not help",
			n.name, render.Duration(ratio(c.outbound, n.visits)))
	}
	caller, before, now := n.slowestPath()
	if caller != "" {
		caller = " from " + caller
	}
	return fmt.Sprintf("The network to %s%s slowed down: a call's time there went %s, so check the path; more workers will not help",
		n.name, caller, fromTo(before, now))
}

func (n *node) describeWork(explained bool) string {
	now, before, c := n.now, n.before, &n.change
	switch {
	case c.outbound > c.total()/2:
		return fmt.Sprintf("%s slowed down: its calls to other tiers lose %s more a visit outside their spans, and unevenly, so check its CPU",
			n.name, render.Duration(ratio(c.outbound, n.visits)))
	case !explained:
		return fmt.Sprintf("%s slowed down: %s with no more traffic, so look for a lack of CPU, pauses or a limit on the way in", n.name, n.effect())
	case !n.hasSplit():
		return fmt.Sprintf("%s slowed down: a visit went %s%s, so find what changed there", n.name, fromTo(before.visitTime(), now.visitTime()), n.slowerPart())
	}
	consequence := ""
	if c.blocked > c.total()/4 || c.wait > c.total()/4 {
		consequence = ", and " + n.effect()
	}
	return fmt.Sprintf("%s slowed down: service went %s%s%s, so find what made its work slower",
		n.name, fromTo(before.Service.Value, now.Service.Value), n.slowerPart(), consequence)
}

// effect is a clause on what the change led to.
func (n *node) effect() string {
	c := &n.change
	switch {
	case c.blocked > max(c.wait, c.total()/4):
		return "requests wait at " + c.holdsUp.name + " for the workers that it holds up"
	case n.hasSplit() && c.wait > c.total()/4:
		// The gaps' waits are known only for the whole window, which may begin before the change.
		return "its wait went " + fromTo(n.before.wait(), n.before.wait()+ratio(c.wait, n.visits))
	}
	return "a visit went " + fromTo(n.before.visitTime(), n.now.visitTime())
}

func describeStall(tier string, seconds float64, ongoing bool) string {
	const advice = "so look for a lock, a pause or a stuck dependency; more workers will not help."
	if ongoing {
		return fmt.Sprintf("%s is stalled: it has finished no request for %s, %s", tier, render.Duration(seconds), advice)
	}
	return fmt.Sprintf("%s stalled: it finished no request for about %s and then a heap of them, %s", tier, render.Duration(seconds), advice)
}

// describeBacklog is for waiting at a tier that has outlasted the incident's cause.
func describeBacklog(at string, was *report.Bottleneck) string {
	return fmt.Sprintf("Requests still wait at %s, though the change at %s (%s) no longer shows, so give the backlog time to drain, or add capacity.",
		at, was.Tier, *was.Cause)
}

func fromTo(before, now float64) string {
	return "from " + render.Duration(before) + " to " + render.Duration(now)
}
