package infer

import (
	"cmp"
	"slices"

	"github.com/queuescope/queuescope/internal/output/report"
)

func (p *period) describeInstances(tier *report.Tier, post *posterior, out *outside) []report.Instance {
	waitBefore := p.waitsBefore(out)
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
		split.wait = sum(split.wait, waitBefore(in.name))
		instances[i].Wait = &split.wait
		instances[i].Service = &split.service
		instances[i].QueueLength = new(in.rate * split.wait.Mean)
		if pool := post.pools[in.name]; pool.Workers > 0 {
			instances[i].Utilization = new(utilization(pool, in.rate, split.service.Mean, downstream.Mean))
		}
	}
	return instances
}

// waitsBefore returns a function that gives an instance's wait before its spans. The
// sampled calls and the lines say how the tier's is shared out.
func (p *period) waitsBefore(out *outside) func(instance string) report.Estimate {
	waits := map[string]*moments{}
	var all moments
	if out.wait.Mean > 0 && len(p.instances) > 1 {
		for c := range p.calls {
			wait := out.waitOf(c)
			entry(waits, c.instance).add(wait, c.weight)
			all.add(wait, c.weight)
		}
	}
	return func(instance string) report.Estimate {
		line := out.line.byID[lineID{name: instance}]
		switch {
		case len(p.instances) == 1:
		case out.inferred > out.wait.Mean/2 && line != nil:
			return scaled(out.wait, ratio(ratio(line.Waited, line.starts), out.line.wait.Mean))
		case waits[instance] != nil && all.sum > 0:
			return scaled(waits[instance].estimate(), out.wait.Mean/all.mean())
		}
		return out.wait
	}
}

// slowInstance names an instance whose service is clearly slower than the median instance's, or none.
func slowInstance(instances []report.Instance) (name string, factor float64) {
	// This is a convention. Replicas on unlike hardware often differ by less.
	const minFactor = 1.5
	split := slices.DeleteFunc(slices.Clone(instances), func(in report.Instance) bool { return in.Service == nil })
	if len(split) < 2 {
		return "", 0
	}
	slices.SortFunc(split, func(a, b report.Instance) int { return cmp.Compare(a.Service.Low, b.Service.Low) })
	usual := split[(len(split)-1)/2].Service
	slowest := split[len(split)-1]
	if usual.Mean == 0 || slowest.Service.Low < minFactor*usual.High {
		return "", 0
	}
	return slowest.Name, slowest.Service.Mean / usual.Mean
}
