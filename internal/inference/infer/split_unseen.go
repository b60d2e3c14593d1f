package infer

import (
	"math/rand/v2"
	"slices"

	"github.com/queuescope/queuescope/internal/inference/latent"
	"github.com/queuescope/queuescope/model"
	"github.com/queuescope/queuescope/sampler/online"
)

// splitUnseen splits own time where the counters do not show the whole queue. Each draw
// takes a mean own time from its sampling error, and a pool and service law from the
// latent sampler (Sutton and Jordan, 2008). Then
//
//	wait = (1 − w) · w · duration + w · (duration − mean time for which a worker is held)
//
// where w is the share of their time that the sampled visits waited. See [latent.Split.Wait].
// It assumes one pool for each instance, which serves in order of arrival and holds its
// workers during calls. Bursts that the sample misses make service look longer.
func (t *Tier) splitUnseen(p *period, out *outside, random *rand.Rand) posterior {
	own, downstream := p.ownAndDownstream(&p.total)
	if t.config.Workers == Unlimited || out.hasPauses(own.Mean+out.wait.Mean) {
		// Any queue is before the spans, so those hold only service.
		return posterior{
			total:      parts{service: own},
			wait:       make(draws, minSweeps),
			shares:     make(draws, minSweeps),
			structures: make([]online.Structure, minSweeps),
			fit:        1,
			law:        "gamma",
			cv:         ratio(p.total.own.stdDev(), own.Mean),
		}
	}
	steps, requests := p.latentSteps()
	if len(steps) == 0 {
		return posterior{unknown: noteTooLittle}
	}
	last := steps[len(steps)-1]
	result := posterior{
		fit:     latent.Fit(steps),
		steady:  t.assumesSteadyState(),
		assumed: t.config.Workers > 0 && !last.ShowsWaiting(),
		clumped: last.Clumped(),
		law:     "gamma",
	}
	// Waiting comes before the first call.
	maxShare := ratio(p.total.lead.mean(), p.total.own.mean())
	var service, cvs draws
	var logNormal int
	for sweep := range maxSweeps {
		split := latent.Draw(steps, requests, random)
		drawn := perturb(own.Mean, standardErrorOf(own)*normalScores[sweep])
		wait := min(split.Wait(drawn+downstream.Mean), maxShare*drawn)
		result.wait = append(result.wait, wait)
		result.shares = append(result.shares, ratio(wait, drawn))
		result.structures = append(result.structures, t.structureOf(split))
		service = append(service, drawn-wait)
		cvs = append(cvs, split.CV)
		if split.LogNormal {
			logNormal++
		}
	}
	// The range is wider than an interval's. So little evidence leaves unlikely pools in
	// play, and one of those is often the truth. With 128 draws it leaves out two on each side.
	const rare = 0.02
	shares := slices.Sorted(slices.Values(result.shares))
	if t.config.Workers == 0 && quantile(shares, 1-rare)-quantile(shares, rare) > ambiguousShare {
		return posterior{unknown: p.noteAmbiguous()}
	}
	result.total = parts{result.wait.estimate(0), service.estimate(0)}
	result.cv = cvs.median()
	if 2*logNormal > maxSweeps {
		result.law = "lognormal"
	}
	return result
}

func (t *Tier) structureOf(split latent.Split) online.Structure {
	// A pool in which hardly anyone waits shows nothing of its size.
	if t.config.Workers == 0 && split.WaitShare < negligibleShare {
		return online.Structure{}
	}
	pool := online.Structure{Workers: split.Workers, Discipline: model.FCFS}
	if t.config.Discipline != nil {
		pool.Discipline = *t.config.Discipline
	}
	return pool
}

// latentSteps returns the period's fits by its last sampler, with their numbers of requests.
func (p *period) latentSteps() (steps []*latent.Step, requests []float64) {
	var sampler *latent.Sampler
	for _, s := range p.steps {
		for _, fit := range s.fits {
			if fit.sampler != sampler {
				sampler = fit.sampler
				steps, requests = nil, nil
			}
			steps = append(steps, fit.Step)
			requests = append(requests, fit.requests)
		}
	}
	return steps, requests
}
