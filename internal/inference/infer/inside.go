package infer

import (
	"math"
	"math/rand/v2"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/sampler/online"
)

const (
	minSweeps = 32
	// sweepBudget bounds a period's sweeps times what each one visits.
	sweepBudget = 64_000
	// burnIn is enough because the chains start warm and the structures are drawn exactly.
	burnIn = 4
)

// posterior is the split of a period's own time inside its spans.
type posterior struct {
	total     parts
	instances map[string]parts
	// scope says whose structures the split rests on. pools are each instance's, and
	// classes those of the operations or callers.
	scope   scope
	pools   map[string]online.Structure
	classes map[string]classPool
	// structures are the draws at the period's end.
	structures []online.Structure
	// wait is the draws of the mean wait, and shares the same over the mean own time.
	wait, shares draws
	// waits is true where the steps hold a wait for each visit.
	waits bool
	// steady is true where the split assumes a steady state.
	steady bool
	// assumed is true where only the declared workers say that the spans hold waits.
	assumed bool
	// clumped is true where unseen requests arrive several at a time.
	clumped bool
	fit     float64
	law     string
	cv      float64
	// unknown says why there is no split.
	unknown note
}

// parts is a mean wait and service time.
type parts struct{ wait, service report.Estimate }

// sweepsFor returns a power of two, as the normal scores need.
func sweepsFor(work int) int {
	sweeps := maxSweeps
	for sweeps > minSweeps && sweeps*work > sweepBudget {
		sweeps /= 2
	}
	return sweeps
}

// sampleQueue runs the Gibbs sampler on a period whose counters saw everything.
//
// Each sweep draws the structure at every step and the waits of the sampled
// visits. Given the structures, the counters fix the mean wait of all requests,
// sampled or not. Where calls are hidden from the counters, the sample stands in.
func (t *Tier) sampleQueue(p *period, random *rand.Rand) posterior {
	steps := make([]*online.Step, len(p.steps))
	for i, s := range p.steps {
		steps[i] = &s.Step
	}
	sweeps := sweepsFor(min(p.sampled, sweepBudget/minSweeps) + len(p.instances))
	result := posterior{waits: true, instances: map[string]parts{}, wait: make(draws, 0, sweeps), structures: make([]online.Structure, 0, sweeps)}
	means := newMeanWaits(p)
	// A lone instance's figures are the tier's.
	var byInstance []draws
	if len(p.instances) > 1 {
		for range p.instances {
			byInstance = append(byInstance, make(draws, 0, sweeps))
		}
	}
	for sweep := range burnIn + sweeps {
		t.chain.Sweep(steps, random)
		if sweep < burnIn {
			continue
		}
		means.update()
		result.wait = append(result.wait, means.total)
		for i := range byInstance {
			byInstance[i] = append(byInstance[i], means.byInstance[i])
		}
		result.structures = append(result.structures, steps[len(steps)-1].Structure)
	}

	if p.exact() {
		result.scope, result.pools = t.learner.scope(), map[string]online.Structure{}
	}
	switch {
	case result.scope == instanceScope:
		t.drawInstancePools(p, &result, byInstance, random)
	case result.scope == classScope && p.excerpts > 0:
		t.drawClassPools(p, &result, byInstance, random)
	case result.scope == classScope:
		return posterior{unknown: noteTooLittle}
	}

	var all sampledParts
	sampled := make([]sampledParts, len(p.instances))
	for _, s := range p.steps {
		for i := range s.Visits {
			all.add(&s.Visits[i], s.Waits[i])
			sampled[means.position[s.labels[i].instance]].add(&s.Visits[i], s.Waits[i])
		}
	}
	result.total = p.parts(&p.total, result.wait, &all, &all)
	for i := range byInstance {
		result.instances[p.instances[i].name] = p.parts(p.instances[i], byInstance[i], &sampled[i], &all)
	}
	own := result.total.wait.Mean + result.total.service.Mean
	for _, wait := range result.wait {
		result.shares = append(result.shares, ratio(wait, own))
	}
	if shares := result.shares.estimate(0); shares.High-shares.Low > unsureShare {
		return posterior{unknown: p.noteAmbiguous()}
	}
	result.law, result.cv = p.serviceLaw(result.scope)
	return result
}

// sampledParts are the moments of the sampled visits' current split.
type sampledParts struct{ wait, service moments }

func (s *sampledParts) add(v *online.Visit, wait float64) {
	s.wait.add(wait, v.Weight)
	s.service.add(v.Own-wait, v.Weight)
}

// parts sums up an instance's draws of its mean wait.
func (p *period) parts(in *instance, wait draws, sampled, tier *sampledParts) parts {
	own, waitError, serviceError := in.own.mean(), sampled.wait.error(), sampled.service.error()
	if p.exact() && in.departures > 0 {
		own = in.perRequest(in.activeTime)
		median := wait.median()
		serviceError = p.counterError(in, own-median, tier.service.spread())
		if waitError = 0; median > 0 {
			waitError = p.counterError(in, median, math.Max(median, tier.wait.spread()))
		}
	}
	service := make(draws, len(wait))
	for i, w := range wait {
		service[i] = own - w
	}
	return parts{scaled(wait.estimate(waitError), in.correction()), scaled(service.estimate(serviceError), in.correction())}
}

// meanWaits is the mean wait under the chain's current draws.
type meanWaits struct {
	period     *period
	position   map[string]int
	total      float64
	byInstance []float64
	// structures are those that the means were worked out for.
	structures []online.Structure
}

func newMeanWaits(p *period) *meanWaits {
	m := &meanWaits{period: p, position: make(map[string]int, len(p.instances)), byInstance: make([]float64, len(p.instances))}
	for i, in := range p.instances {
		m.position[in.name] = i
	}
	return m
}

func (m *meanWaits) update() {
	if m.period.exact() {
		m.fromCounters()
	} else {
		m.fromSample()
	}
}

func (m *meanWaits) fromCounters() {
	p := m.period
	changed := len(m.structures) == 0
	for i := 0; i < len(m.structures) && !changed; i++ {
		changed = p.steps[i].Structure != m.structures[i]
	}
	if !changed {
		return
	}
	m.structures, m.total = m.structures[:0], 0
	clear(m.byInstance)
	for _, s := range p.steps {
		if m.structures = append(m.structures, s.Structure); s.Structure.Workers == 0 {
			continue
		}
		for _, t := range s.tallies {
			level := &t.inFlight
			if s.Structure.Released {
				level = &t.active
			}
			// A request that waits is not in a call.
			queued := min(level.queued(s.Structure.Workers), t.activeTime)
			m.byInstance[m.position[t.instance]] += queued
			m.total += queued
		}
	}
	m.total = p.total.perRequest(m.total)
	for i, in := range p.instances {
		m.byInstance[i] = in.perRequest(m.byInstance[i])
	}
}

func (m *meanWaits) fromSample() {
	p := m.period
	m.total = 0
	clear(m.byInstance)
	for _, s := range p.steps {
		for i, wait := range s.Waits {
			if wait > 0 {
				m.byInstance[m.position[s.labels[i].instance]] += wait * s.Visits[i].Weight
				m.total += wait * s.Visits[i].Weight
			}
		}
	}
	m.total = ratio(m.total, p.total.own.weight)
	for i, in := range p.instances {
		m.byInstance[i] = ratio(m.byInstance[i], in.own.weight)
	}
}
