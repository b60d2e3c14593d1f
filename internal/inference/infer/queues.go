package infer

import (
	"cmp"
	"maps"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/queuescope/queuescope/internal/inference/backlog"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/sampler/online"
)

// maxListed is the most instances that each get an entry among a tier's queues. More are
// grouped by their size, to keep a report short.
const maxListed = 8

// utilization is that of one pool: rate · time for which a worker is held / workers.
func utilization(pool online.Structure, rate, service, downstream float64) float64 {
	if !pool.Released {
		service += downstream
	}
	return min(1, rate*service/float64(pool.Workers))
}

// queues lists the places where a tier's requests wait, those that add most first.
func (t *Tier) queues(tier *report.Tier, p *period, post *posterior, out *outside) []report.Queue {
	queues := slices.Concat(p.connectionQueues(out), p.classQueues(post), t.workerQueues(tier, p, post, out))
	slices.SortStableFunc(queues, func(a, b report.Queue) int { return cmp.Compare(b.Rate*b.Wait.Mean, a.Rate*a.Wait.Mean) })
	if queues == nil {
		// The report has an empty list, and not null.
		return []report.Queue{}
	}
	return queues
}

// connectionQueues are the callers' pools whose waits have spans.
func (p *period) connectionQueues(out *outside) (queues []report.Queue) {
	for _, caller := range slices.Sorted(maps.Keys(p.traffic.callers.classes)) {
		counted := p.traffic.callers.classes[caller]
		if counted.waits == 0 || counted.served() == 0 {
			continue
		}
		q := report.Queue{Kind: report.ConnectionsQueue, Caller: &caller, Pools: 1, Rate: counted.served()}
		q.Wait = new(scaled(out.acquired, ratio(counted.waited/counted.served(), out.acquired.Mean)))
		if c := p.classes[caller]; c != nil {
			ceiling := backlog.Ceiling{}
			ceiling.Levels.Add(&c.inFlight.Levels)
			// Only a pool that is often full makes requests wait for more than the time to hand out a connection.
			ceiling.Update()
			if ceiling.Workers > 0 {
				q.Workers = &ceiling.Workers
				q.Utilization = new(min(1, counted.time/float64(ceiling.Workers*len(c.instances))))
			}
			q.Pools = len(c.instances)
			q.Instance = sole(c.instances)
		}
		queues = append(queues, q)
	}
	return queues
}

// sole returns the only name, if there is one and it is not empty.
func sole(names []string) *string {
	if len(names) != 1 || names[0] == "" {
		return nil
	}
	return new(names[0])
}

// classQueues are the limits on an operation, or on a caller, that requests wait for inside their spans.
func (p *period) classQueues(post *posterior) (queues []report.Queue) {
	for _, name := range slices.Sorted(maps.Keys(post.classes)) {
		found, c := post.classes[name], p.classes[name]
		if found.pool.Workers == 0 {
			continue
		}
		q := report.Queue{
			Kind: report.OperationQueue, Operation: &name, Workers: &found.pool.Workers, Wait: &found.wait,
			Pools: len(c.instances), Instance: sole(c.instances),
		}
		if p.atPeer {
			q.Kind = report.ConnectionsQueue
			q.Operation = nil
			q.Caller = &name
		}
		if counted := p.traffic.own.classes[name]; counted != nil {
			q.Rate = counted.served()
		}
		level := c.contending(found.pool)
		held := ratio(level.above(0)-level.above(found.pool.Workers), floats.Sum(c.inFlight.Exits))
		q.Utilization = new(min(1, q.Rate*held/float64(found.pool.Workers*q.Pools)))
		queues = append(queues, q)
	}
	return queues
}

// workerQueues are those for an instance's workers, or for a host's where its processes share a socket.
func (t *Tier) workerQueues(tier *report.Tier, p *period, post *posterior, out *outside) []report.Queue {
	kind := report.WorkersQueue
	if p.consumers > p.kept/2 && out.wait.Mean >= post.total.wait.Mean {
		kind = report.MessagesQueue
	}
	// The wait that the other kinds of queue leave.
	wait := out.wait.Mean - out.acquired.Mean
	if post.scope != classScope {
		wait += post.total.wait.Mean
	}
	share := ratio(max(0, wait), tier.Wait.Mean)
	whole := report.Queue{Kind: kind, Pools: tier.InstanceCount(), Rate: p.total.rate, Wait: new(scaled(*tier.Wait, share))}

	if tier.Model.WaitsOutside && t.lines.sharesSocket() && len(out.line.byID) > 0 {
		var hosts []string
		var workers int
		for id, line := range out.line.byID {
			hosts = append(hosts, id.name)
			workers = max(workers, line.workers)
		}
		whole.Pools = len(hosts)
		whole.Instance = sole(hosts)
		if workers > 0 {
			whole.Workers = &workers
			whole.Utilization = new(utilization(online.Structure{Workers: workers}, whole.Rate/float64(len(hosts)), tier.Service.Mean, tier.Downstream.Mean))
		}
		return []report.Queue{whole}
	}
	if len(post.sizes()) > 1 {
		return unequalQueues(tier, post, kind, share)
	}
	if sizes := post.sizes(); len(sizes) == 1 && sizes[0] > 0 {
		whole.Workers = &sizes[0]
		whole.Utilization = tier.Utilization
	} else if !tier.Model.WaitsOutside && whole.Wait.Mean < negligibleShare*tier.Own.Mean {
		return nil
	}
	if len(tier.Instances) == 1 {
		whole.Instance = sole([]string{tier.Instances[0].Name})
	}
	return []report.Queue{whole}
}

// unequalQueues lists replicas of different sizes. share is the part of their wait that is for workers.
func unequalQueues(tier *report.Tier, post *posterior, kind report.QueueKind, share float64) (queues []report.Queue) {
	for _, in := range tier.Instances {
		workers := post.pools[in.Name].Workers
		if in.Wait == nil || workers == 0 {
			continue
		}
		at := slices.IndexFunc(queues, func(q report.Queue) bool { return *q.Workers == workers })
		if at < 0 || len(tier.Instances) <= maxListed {
			queues = append(queues, report.Queue{
				Kind: kind, Instance: sole([]string{in.Name}), Workers: &workers, Pools: 1,
				Rate: in.Rate, Utilization: new(*in.Utilization), Wait: new(scaled(*in.Wait, share)),
			})
			continue
		}
		q := &queues[at]
		q.Instance = nil
		q.Pools++
		q.Rate += in.Rate
		*q.Utilization += (*in.Utilization - *q.Utilization) / float64(q.Pools)
		part := ratio(in.Rate, q.Rate)
		*q.Wait = sum(scaled(*q.Wait, 1-part), scaled(*in.Wait, share*part))
	}
	return queues
}
