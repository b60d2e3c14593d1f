package infer

import (
	"math"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/model"
	"github.com/queuescope/queuescope/sampler/online"
)

const (
	// minVisits is how many a tier must ever have had for a split. The first block only
	// shapes the service law.
	minVisits = 2 * online.BlockSize
	// minTraces is how many they must have come from, since one trace's visits are alike.
	minTraces = minVisits / 2
)

// Estimate returns the findings from one time to another, in Unix nanoseconds.
// It takes whole steps, so the two should be ends of steps or of the data.
// Rates are over the covered part of that time. It is the zero value if no visit was kept then.
func (t *Tier) Estimate(from, to int64, covered time.Duration) report.Tier {
	p := t.period(from, to, covered)
	if p.kept+p.unserved.n == 0 || p.seconds <= 0 {
		return report.Tier{}
	}
	own, downstream := p.ownAndDownstream(&p.total)
	if p.kept == 0 {
		own = p.unserved.estimate()
	}
	out := t.splitOutside(p, own.Mean)
	tier := t.describeTraffic(p, &out)
	tier.Own = sum(own, out.wait)
	tier.Downstream = downstream

	post := t.splitInside(p, &out)
	t.latest = lastEstimate{exact: p.countsOwnTime() && p.countsWholeQueue(), outside: out}
	if post.unknown == "" && p.countsWholeQueue() {
		t.rejectMisfit(&tier, &post, &out)
	}
	if post.unknown == "" {
		t.describeSplit(&tier, p, &post, &out)
		t.assessTrust(&tier, p, &post, &out)
	} else {
		addNote(&tier, post.unknown)
		if t.config.Workers > 0 {
			tier.Workers = new(t.config.Workers)
		}
		tier.Instances = p.describeInstances(&tier, &post, &out)
	}
	tier.Operations = t.operations(p, &post)
	tier.Steps = t.describeSteps(p, &tier, &post, &out)
	addRemarks(&tier, p, &out)
	// The last estimate must not keep the window's calls in memory.
	for _, e := range out.edges {
		e.calls = nil
	}
	return tier
}

// describeTraffic returns the findings that need no model of the queue.
func (t *Tier) describeTraffic(p *period, out *outside) report.Tier {
	tier := report.Tier{
		Name:       t.name,
		Rate:       p.rate,
		RateError:  math.Sqrt(p.rateVariance),
		EntryRate:  out.entryRate,
		ErrorRatio: p.traffic.errorRatio(),
		Burstiness: ratio(p.scatter, p.total.arrivals),
		Replicas:   int(math.Round(p.meanInstances())),
		OwnSample:  p.own.describe(),
		ClockSkew:  p.skew(t.clock.tick()),
		Callers:    out.callers,
		Queues:     []report.Queue{},
		Model:      report.Model{Discipline: "unknown", Declared: t.config.Workers != 0},
		Inference:  report.Inference{Evidence: p.evidence, Samples: p.kept + p.unserved.n, Traces: p.traces, RHat: 1, Fit: 1},
	}
	if len(out.edges) > 0 {
		tier.Network = new(out.network)
	}
	return tier
}

// splitInside runs the sampler that the evidence allows, or says why none can be run.
func (t *Tier) splitInside(p *period, out *outside) posterior {
	switch {
	case p.kept == 0:
		return posterior{unknown: noteNoneServed}
	case t.visits < minVisits || t.traces < minTraces || p.sampled == 0:
		return posterior{unknown: noteTooLittle}
	case out.ambiguous:
		return posterior{unknown: noteGaps}
	case p.countsWholeQueue():
		return t.splitCounted(p, t.random(-p.to))
	default:
		return t.splitUnseen(p, out, t.random(-p.to))
	}
}

// describeSplit fills in the split and the model behind it.
func (t *Tier) describeSplit(tier *report.Tier, p *period, post *posterior, out *outside) {
	wait := sum(post.total.wait, out.wait)
	tier.Wait = &wait
	tier.Service = new(post.total.service)
	tier.QueueLength = new(p.total.rate * wait.Mean)
	tier.Model.Law = post.law
	tier.Model.CV = post.cv
	tier.Model.WaitsOutside = (out.queues || out.inferred > 0) && out.wait.Low > out.acquired.Mean

	structure := t.choosePools(tier, p, post, out)
	if structure.Workers > 0 {
		tier.Workers = new(structure.Workers)
		tier.Model.Discipline = structure.Discipline.String()
		tier.Model.Held = !structure.Released
		tier.Utilization = new(utilization(structure, p.total.rate/p.meanInstances(), tier.Service.Mean, tier.Downstream.Mean))
	}
	tier.Instances = p.describeInstances(tier, post, out)
	tier.Queues = t.queues(tier, p, post, out)
	if structure.Workers == 0 {
		t.describeWithoutPool(tier, post, out)
	}
	if post.perVisit {
		tier.WaitPercentiles = p.percentiles(post, out)
	}
}

// choosePools gives each instance a pool in post, and sets the model's confidence. It returns
// the pool that all instances have, or the zero value if they differ or have no limit.
func (t *Tier) choosePools(tier *report.Tier, p *period, post *posterior, out *outside) online.Structure {
	structure, probability := summarize(post.structures)
	t.latest.remember(post, structure)
	if structure.Workers == 0 && t.config.Workers > 0 {
		structure = online.Structure{Workers: t.config.Workers}
		probability = 1
	}
	if post.pools == nil {
		post.pools = map[string]online.Structure{}
	}
	if post.scope == tierScope {
		for _, in := range p.instances {
			post.pools[in.name] = structure
		}
	}
	if tier.Model.WaitsOutside && t.config.Workers == 0 {
		t.useCeilings(p, post, out)
	}
	switch sizes := post.sizes(); {
	case len(sizes) != 1:
		return online.Structure{}
	case sizes[0] != structure.Workers:
		tier.Model.Confidence = 1
		return post.pools[p.instances[0].name]
	default:
		tier.Model.Confidence = probability
		return structure
	}
}

// describeWithoutPool completes the model of a tier whose instances share no limit.
func (t *Tier) describeWithoutPool(tier *report.Tier, post *posterior, out *outside) {
	if len(tier.Queues) == 1 {
		// One caller's one pool is all the limit that its callee has.
		if q := tier.Queues[0]; q.Kind == report.ConnectionsQueue && q.Pools == 1 && q.Workers != nil {
			tier.Workers = q.Workers
			tier.Utilization = q.Utilization
			tier.Model.Discipline = model.FCFS.String()
			tier.Model.Held = true
			tier.Model.WaitsOutside = true
			tier.Model.Confidence = 1
			return
		}
	}
	nobodyWaits := post.perVisit && tier.Model.Confidence > 0.5 && len(tier.Queues) == 0 && !out.hasPauses(tier.Own.Mean)
	if nobodyWaits || t.config.Workers == Unlimited {
		tier.Model.Discipline = "unlimited"
	}
}

// summarize returns the draws' median pool in its commonest form, and the share
// of the draws with that many workers. No limit wins unless a limit is clear.
func summarize(structures []online.Structure) (online.Structure, float64) {
	all := float64(len(structures))
	limited := slices.DeleteFunc(slices.Clone(structures), func(s online.Structure) bool { return s.Workers == 0 })
	if float64(len(limited)) < confidence*all {
		return online.Structure{}, 1 - float64(len(limited))/all
	}
	slices.SortFunc(limited, func(a, b online.Structure) int { return a.Workers - b.Workers })
	workers := limited[len(limited)/2].Workers
	limited = slices.DeleteFunc(limited, func(s online.Structure) bool { return s.Workers != workers })
	best := limited[0]
	counts := map[online.Structure]int{}
	for _, s := range limited {
		counts[s]++
		if counts[s] > counts[best] {
			best = s
		}
	}
	return best, float64(len(limited)) / all
}

// addRemarks adds the notes that have no bearing on trust.
func addRemarks(tier *report.Tier, p *period, out *outside) {
	if tier.Wait != nil && out.hasPauses(tier.Own.Mean) {
		addNote(tier, noteUnevenGaps)
	}
	if p.consumers > p.kept/2 && p.timed == 0 || p.unlinked > p.kept/2 {
		addNote(tier, noteUnlinked)
	}
	if name, factor := slowInstance(tier.Instances); name != "" {
		addNote(tier, noteSlowInstance(name, factor))
	}
}
