package infer

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/sampler/online"
)

// classPool is the pool of an operation or a caller, and the mean wait of its requests.
type classPool struct {
	pool online.Structure
	wait report.Estimate
}

// drawInstancePools takes the level integral where each instance has a size of its own.
// It assumes that the size stayed the same throughout the period.
func (t *Tier) drawInstancePools(p *period, post *posterior, byInstance []draws, random *rand.Rand) {
	sums := map[string]*queueLevels{}
	for _, s := range p.steps {
		for _, tally := range s.tallies {
			entry(sums, tally.instance).merge(&tally.queueLevels)
		}
	}
	clear(post.wait)
	for i, in := range p.instances {
		belief := t.learner.beliefOf(instanceScope, in.name, "")
		post.pools[in.name] = likeliest(belief)
		levels := entry(sums, in.name)
		for sweep := range post.wait {
			waited := levels.waited(belief.Draw(random))
			post.wait[sweep] += p.total.perRequest(waited)
			if byInstance != nil {
				byInstance[i][sweep] = in.perRequest(waited)
			}
		}
	}
}

// drawClassPools takes the level integral where each operation or caller has a pool.
// Only excerpts show a class's level, so they give a share, and the counters the own time:
//
//	wait = own · Σ waited in each class / Σ ∫ active dt in each class
//
// It assumes that the excerpts are typical of the period. A short overload between them is missed.
func (t *Tier) drawClassPools(p *period, post *posterior, byInstance []draws, random *rand.Rand) {
	var active, visits float64
	names := slices.Sorted(maps.Keys(p.classes))
	for _, name := range names {
		active += p.classes[name].active.above(0)
		visits += p.classes[name].visits
	}
	// Each excerpt is about one independent look at the queue, whose waits vary by about their mean.
	relativeError := math.Sqrt(max(0, 1-ratio(visits, p.total.arrivals)) / float64(p.excerpts))
	own := p.total.perRequest(p.total.activeTime)
	clear(post.wait)
	post.classes = map[string]classPool{}
	for _, name := range names {
		c := p.classes[name]
		belief := t.learner.beliefOf(classScope, "", name)
		waits := make(draws, len(post.wait))
		for sweep := range waits {
			waited := c.waited(belief.Draw(random))
			waited = perturb(waited, waited*relativeError*normalScores[sweep])
			waits[sweep] = ratio(waited, floats.Sum(c.inFlight.Exits))
			post.wait[sweep] += own * ratio(waited, active)
		}
		post.classes[name] = classPool{likeliest(belief), waits.estimate(0)}
	}
	for i := range byInstance {
		for sweep, wait := range post.wait {
			byInstance[i][sweep] = ratio(wait, own) * p.instances[i].perRequest(p.instances[i].activeTime)
		}
	}
}

// sizes returns the distinct sizes of the instances' pools, with zero for no limit.
func (post *posterior) sizes() []int {
	var sizes []int
	for _, pool := range post.pools {
		sizes = append(sizes, pool.Workers)
	}
	slices.Sort(sizes)
	return slices.Compact(sizes)
}

// useCeilings sizes the pools of a tier whose requests wait before their spans. Its workers
// show only as a ceiling on each instance's level. An instance that has not been full is
// taken to be like the others, if they agree and it has stayed within their ceiling.
func (t *Tier) useCeilings(p *period, post *posterior, out *outside) {
	ceilings := map[string]int{}
	peaks := map[string]int{}
	for _, s := range p.steps {
		for _, tally := range s.tallies {
			peaks[tally.instance] = max(peaks[tally.instance], tally.inFlight.First+len(tally.inFlight.Seconds)-1)
		}
		for id, line := range s.lines {
			if !id.isHost && line.workers > 0 {
				ceilings[id.name] = line.workers
			}
		}
	}
	for id, line := range t.lines.byID {
		if !id.isHost && line.ceiling.Workers > 0 && ceilings[id.name] == 0 && p.byName[id.name] != nil {
			ceilings[id.name] = line.ceiling.Workers
		}
	}
	sizes := slices.Compact(slices.Sorted(maps.Values(ceilings)))
	for _, in := range p.instances {
		workers := ceilings[in.name]
		// A span may open just before the last one closes.
		if workers == 0 && len(sizes) == 1 && peaks[in.name] <= sizes[0]+1 {
			workers = sizes[0]
		}
		if post.pools[in.name].Workers == 0 || workers > 0 && out.wait.Mean > post.total.wait.Mean {
			post.pools[in.name] = online.Structure{Workers: workers}
		}
	}
}
