package infer

import (
	"math/rand/v2"
	"slices"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/sampler/online"
)

const (
	// minSweeps leaves one draw outside each end of an interval.
	minSweeps = 32
	// sweepBudget bounds a period's sweeps times the visits in each. It trades CPU time
	// against Monte Carlo error, and gives all 128 sweeps to a period of up to 500 visits.
	sweepBudget = 64_000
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
	// perVisit is true where the steps hold a wait for each visit.
	perVisit bool
	// steady is true where the split assumes a steady state.
	steady bool
	// assumed is true where only the declared workers say that the spans hold waits.
	assumed bool
	// clumped is true where unseen requests arrive several at a time.
	clumped bool
	// fit is the model's p-value.
	fit float64
	// law and cv describe the service times.
	law string
	cv  float64
	// unknown says why there is no split.
	unknown note
}

// parts is a mean wait and service time.
type parts struct{ wait, service report.Estimate }

// splitCounted splits own time where the counters show the whole queue.
//
// Each sweep of the Gibbs sampler draws the structure at every step, and the waits of the
// sampled visits. Given the structures, [queueLevels.waited] is the wait of all requests,
// sampled or not. The estimate is the median over the sweeps, so the doubt about the
// workers becomes the width of its interval.
func (t *Tier) splitCounted(p *period, random *rand.Rand) posterior {
	post := posterior{perVisit: true, instances: map[string]parts{}}
	means := newMeanWaits(p)
	byInstance := t.runChain(p, &post, means, random)
	if p.countsOwnTime() {
		post.scope = t.learner.scope()
		post.pools = map[string]online.Structure{}
	}
	switch {
	case post.scope == instanceScope:
		t.drawInstancePools(p, &post, byInstance, random)
	case post.scope == classScope && p.excerpts > 0:
		t.drawClassPools(p, &post, byInstance, random)
	case post.scope == classScope:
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
	post.total = p.parts(&p.total, post.wait, &all, &all)
	for i := range byInstance {
		post.instances[p.instances[i].name] = p.parts(p.instances[i], byInstance[i], &sampled[i], &all)
	}
	own := post.total.wait.Mean + post.total.service.Mean
	for _, wait := range post.wait {
		post.shares = append(post.shares, ratio(wait, own))
	}
	if shares := post.shares.estimate(0); shares.High-shares.Low > ambiguousShare {
		return posterior{unknown: p.noteAmbiguous()}
	}
	post.law, post.cv = p.serviceLaw(post.scope)
	return post
}

// runChain records each sweep's mean wait and last structure in post. It returns each
// instance's draws, or nil for a lone instance, whose figures are the tier's.
//
// It needs no burn-in. The structures are exact draws, and the service law starts from
// the last window's.
func (t *Tier) runChain(p *period, post *posterior, means *meanWaits, random *rand.Rand) (byInstance []draws) {
	steps := make([]*online.Step, len(p.steps))
	for i, s := range p.steps {
		steps[i] = &s.Step
	}
	sweeps := sweepsFor(p.sampled + len(p.instances))
	post.wait = make(draws, sweeps)
	post.structures = make([]online.Structure, sweeps)
	if len(p.instances) > 1 {
		for range p.instances {
			byInstance = append(byInstance, make(draws, sweeps))
		}
	}
	for sweep := range sweeps {
		t.chain.Sweep(steps, random)
		if p.countsOwnTime() {
			means.fromCounters()
		} else {
			means.fromSample()
		}
		post.wait[sweep] = means.total
		post.structures[sweep] = steps[len(steps)-1].Structure
		for i := range byInstance {
			byInstance[i][sweep] = means.byInstance[i]
		}
	}
	return byInstance
}

// sweepsFor returns a power of two, as the normal scores need.
func sweepsFor(work int) int {
	sweeps := maxSweeps
	for sweeps > minSweeps && sweeps*work > sweepBudget {
		sweeps /= 2
	}
	return sweeps
}

// sampledParts are the moments of the sampled visits' current split.
type sampledParts struct{ wait, service moments }

func (s *sampledParts) add(v *online.Visit, wait float64) {
	s.wait.add(wait, v.Weight)
	s.service.add(v.Own-wait, v.Weight)
}

// parts sums up an instance's draws of its mean wait. Service is the rest of its own time.
func (p *period) parts(in *instance, wait draws, sampled, tier *sampledParts) parts {
	own := in.own.mean()
	waitError := sampled.wait.standardError()
	serviceError := sampled.service.standardError()
	if p.countsOwnTime() && in.departures > 0 {
		own = in.perRequest(in.activeTime)
		median := wait.median()
		serviceError = p.counterError(in, own-median, tier.service.stdDev())
		waitError = 0
		if median > 0 {
			waitError = p.counterError(in, median, max(median, tier.wait.stdDev()))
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
	period *period
	// position is each instance's index in byInstance.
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

// fromCounters takes the level integral of each step, under that step's structure.
func (m *meanWaits) fromCounters() {
	p := m.period
	if slices.EqualFunc(p.steps, m.structures, func(s *step, last online.Structure) bool { return s.Structure == last }) {
		return
	}
	m.structures = m.structures[:0]
	m.total = 0
	clear(m.byInstance)
	for _, s := range p.steps {
		m.structures = append(m.structures, s.Structure)
		if s.Structure.Workers == 0 {
			continue
		}
		for _, t := range s.tallies {
			waited := t.waited(s.Structure)
			m.byInstance[m.position[t.instance]] += waited
			m.total += waited
		}
	}
	m.total = p.total.perRequest(m.total)
	for i, in := range p.instances {
		m.byInstance[i] = in.perRequest(m.byInstance[i])
	}
}

// fromSample takes the weighted mean of the sampled visits' waits: Σ w·wait / Σ w. It stands
// in where the counters cannot see calls, as with spans that have no kinds. It assumes that
// a visit's chance of being kept is known, and is noisy where few were kept.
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
