package infer

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/queuescope/queuescope/internal/output/report"
)

// callers shares the tier's rate out among its callers and the outside world. timed is
// the share of its visits whose way in is timed.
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
	// A few visits always lack their caller's span, which was lost or is still to come.
	const lost = 0.1
	all := p.weight + p.unserved
	// A quiet tier keeps more traces than its callers do, and their fewer calls then vary by chance.
	chance := math.Sqrt(max(0, squares-called*p.meanWeight()))
	if called+3*chance > (1-lost)*all {
		all = called
	}
	entry := all - called
	for _, from := range edges {
		caller := report.Caller{Tier: from.caller, Async: from.async, Rate: p.rate * weights[from] / all}
		if gap := gaps[from]; gap != nil {
			caller.Gap, caller.GapWait, caller.GapSample = new(gap.all.estimate()), max(0, gap.wait.mean()), gap.all.describe()
			timed += weights[from]
		}
		if counted := p.traffic.callers.classes[from.caller]; counted != nil && !from.async {
			caller.ErrorRatio = ratio(counted.errors(), counted.count)
			// The totals are exact, where they are of all the tier's requests.
			if math.Abs(p.traffic.callers.count/p.rate-1) < lost/2 {
				caller.Rate = p.rate * counted.count / p.traffic.callers.count
			}
		}
		if from.caller == "" {
			entry += weights[from]
		} else {
			callers = append(callers, caller)
		}
	}
	return callers, p.rate * ratio(entry, all), ratio(timed, all)
}

func (p *period) describeInstances(tier *report.Tier, post *posterior, out *outside) []report.Instance {
	outsideWaits := p.outsideWaits(out)
	instances := make([]report.Instance, len(p.instances))
	for i, in := range p.instances {
		_, downstream := p.ownAndDownstream(in)
		instances[i] = report.Instance{Name: in.name, Rate: in.rate, Downstream: downstream}
		split, ok := post.instances[in.name]
		if len(p.instances) == 1 && tier.Wait != nil {
			split, ok = post.total, true
		}
		if !ok || in.departures == 0 && in.own.n == 0 {
			continue
		}
		split.wait = sum(split.wait, outsideWaits(in.name))
		instances[i].Wait, instances[i].Service = &split.wait, &split.service
		instances[i].QueueLength = new(in.rate * split.wait.Mean)
		if pool := post.pools[in.name]; pool.Workers > 0 {
			instances[i].Utilization = new(busyShare(pool, in.rate, split.service.Mean, downstream.Mean))
		}
	}
	return instances
}

// slowInstance names an instance whose service is clearly slower than is usual
// for the tier, or none.
func slowInstance(instances []report.Instance) (name string, factor float64) {
	const clearly = 1.5
	split := slices.DeleteFunc(slices.Clone(instances), func(in report.Instance) bool { return in.Service == nil })
	if len(split) < 2 {
		return "", 0
	}
	slices.SortFunc(split, func(a, b report.Instance) int { return cmp.Compare(a.Service.Low, b.Service.Low) })
	usual, slowest := split[(len(split)-1)/2].Service, split[len(split)-1]
	if usual.Mean == 0 || slowest.Service.Low < clearly*usual.High {
		return "", 0
	}
	return slowest.Name, slowest.Service.Mean / usual.Mean
}

// outsideWaits returns a function that gives an instance's wait before its spans. The
// sampled calls and the lines say how the tier's is shared out.
func (p *period) outsideWaits(out *outside) func(instance string) report.Estimate {
	waits := map[string]*moments{}
	var all moments
	if out.wait.Mean > 0 && len(p.instances) > 1 {
		for c := range p.calls {
			entry(waits, c.instance).add(out.waitOf(c), c.weight)
			all.add(out.waitOf(c), c.weight)
		}
	}
	return func(instance string) report.Estimate {
		line := out.lines.byName[poolName{name: instance}]
		switch {
		case len(p.instances) == 1:
		case out.inferred > out.wait.Mean/2 && line != nil:
			return scaled(out.wait, ratio(ratio(line.Waited, line.starts), out.lines.wait.Mean))
		case waits[instance] != nil && all.sum > 0:
			return scaled(waits[instance].estimate(), out.wait.Mean/all.mean())
		}
		return out.wait
	}
}

// operations returns the service time of the commonest span names, and of the rest
// together. Without a split it is their own time.
func (t *Tier) operations(p *period, post *posterior) []report.Operation {
	services := p.operationServices(post)
	var sampled float64
	for _, name := range slices.Sorted(maps.Keys(services)) {
		sampled += services[name].weight
	}
	rateOf := func(name string) float64 {
		if counted := p.traffic.own.classes[name]; counted != nil && !p.atPeer {
			return counted.count
		}
		return p.rate * services[name].weight / sampled
	}
	names := slices.SortedFunc(maps.Keys(services), func(a, b string) int {
		return cmp.Or(cmp.Compare(rateOf(b), rateOf(a)), cmp.Compare(a, b))
	})
	switch {
	case t.config.MaxOperations == 0:
		return nil
	case len(names) == 1 && post.unknown == "":
		return []report.Operation{{Name: names[0], Rate: p.rate, Service: post.total.service}}
	case post.unknown == "" && !post.waits:
		// Without a wait for each visit, one operation's cannot be told from another's.
		return nil
	}
	var operations []report.Operation
	rest := report.Operation{Name: report.OtherOperations}
	var restService moments
	for _, name := range names {
		if len(operations) < t.config.MaxOperations && name != report.OtherOperations {
			operations = append(operations, report.Operation{Name: name, Rate: rateOf(name), Service: services[name].estimate()})
		} else {
			rest.Rate += rateOf(name)
			restService.merge(services[name])
		}
	}
	if rest.Service = restService.estimate(); restService.n > 0 {
		operations = append(operations, rest)
	}
	return operations
}

func (p *period) operationServices(post *posterior) map[string]*moments {
	services := map[string]*moments{}
	splits, _ := p.splits(post.scope)
	switch {
	case !post.waits && (p.atPeer || p.excerpts == 0):
		for v, label := range p.visits {
			entry(services, label.operation).add(v.Own, v.Weight)
		}
		return services
	case !post.waits:
		splits = p.excerptSplits
	case p.atPeer:
		// A peer's excerpts name callers, and only its kept visits name operations.
		splits = p.keptSplits
	}
	for one, weight := range splits {
		service := float64(one.service)
		if !post.waits {
			service += float64(one.wait)
		} else if p.atPeer && post.scope == classScope {
			service = float64(one.service+one.wait) * (1 - post.shares.median())
		}
		entry(services, one.class).add(service, weight)
	}
	return services
}
