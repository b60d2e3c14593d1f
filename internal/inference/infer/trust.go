package infer

import (
	"slices"

	"github.com/queuescope/queuescope/internal/inference/backlog"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/sampler/online"
)

const (
	maxRHat = 1.2
	minFit  = 0.001
	// alwaysFull is the share of an inferred wait, from times when the line never emptied,
	// above which a load test with so many connections would look the same.
	alwaysFull = 0.9
	// mostMissed is the share of the time in spans that may be absent from the levels.
	mostMissed = 0.1
	// mostAbandoned is the share of the calls to a callee without spans that may fail. Those that
	// time out are the slowest, and with exponential times they leave out as large a share of it.
	mostAbandoned = 0.05
)

// check tests the model of a tier with full counters, and withdraws a split that fails.
func (t *Tier) check(tier *report.Tier, post *posterior, out *outside) {
	post.fit, tier.Inference.RisesWithLoad = t.checks.fit(tier.Own.Mean)
	tier.Inference.Fit = post.fit
	switch {
	case t.config.Workers != 0 && out.inferred == 0:
		// The user's word stands, and judge says what speaks against it.
	case tier.Inference.RisesWithLoad:
		*post = posterior{unknown: noteRisesWithLoad}
	case post.fit < minFit:
		*post = posterior{unknown: noteNoModel}
	case out.lines.unbounded > alwaysFull && out.inferred > tier.Own.Mean/10:
		tier.Own = scaled(tier.Own, 1-out.inferred/tier.Own.Mean)
		*post = posterior{unknown: noteAlwaysFull}
	}
}

// judge says how far the split can be trusted.
func (t *Tier) judge(tier *report.Tier, p *period, post *posterior, out *outside) {
	health := &tier.Inference
	health.Sweeps, health.Fit = len(post.wait), post.fit
	health.RHat = post.wait.rHat(0.01 * tier.Own.Mean)
	health.Trusted = health.RHat <= maxRHat && health.Fit >= minFit
	switch {
	case post.steady:
		addNote(tier, noteSteady)
	case leastSeen*p.samplers > 1:
		addNote(tier, noteShared)
	case t.config.Workers == 0 || p.evidence != report.FullCounters:
	case t.learner.opinion.RulesOut(max(0, t.config.Workers)):
		addNote(tier, noteContradicted(t.config.Workers, t.learner.opinion.Chances[0].Workers))
		health.Trusted = false
	case tier.Model.WaitsOutside && t.front.ceiling() > 0 && t.front.ceiling() != t.config.Workers:
		addNote(tier, noteContradicted(t.config.Workers, t.front.ceiling()))
	}
	doubt := func(n note) {
		addNote(tier, n)
		health.Trusted = false
	}
	switch {
	case out.inferred > tier.Own.Mean/10 && out.lines.unbounded > unsureShare:
		doubt(noteLowerBound)
	case out.inferred > tier.Own.Mean/10:
		addNote(tier, noteInferred)
	case p.atPeer && p.traffic.own.failed > mostAbandoned*p.traffic.own.count:
		doubt(noteAbandoned)
	case out.untimed <= 0.5 || p.atPeer:
	case p.pauseWait()-out.inferred > tier.Own.Mean/10:
		doubt(notePauses)
	case t.config.Workers == Unlimited:
	case p.evidence == report.FullCounters && p.hidesLine(t, out):
		doubt(noteHiddenQueue)
	case p.evidence != report.FullCounters && tier.Workers == nil && p.couldQueue(tier):
		doubt(noteUnseenLine)
	case post.assumed && p.couldQueue(tier):
		addNote(tier, noteAssumedInside)
	}
	if post.clumped && p.couldQueue(tier) {
		doubt(noteClumps)
	}
	if p.total.missed > mostMissed*p.total.inFlightTime && p.evidence == report.FullCounters {
		doubt(noteLate)
	}
	if low, high := workersRange(post.structures); tier.Workers != nil && post.scope == tierScope && low > 0 && float64(high) > 1.1*float64(low) {
		addNote(tier, noteWorkers(low, high))
	}
	if health.Fit < minFit {
		addNote(tier, noteMisfit)
	}
	if health.RHat > maxRHat {
		addNote(tier, noteUnconverged)
	}
}

// hidesLine reports whether requests may wait in front of a ceiling, where the starts
// cannot show it or there are no excerpts to read them from.
func (p *period) hidesLine(t *Tier, out *outside) bool {
	if out.lines.verdict == backlog.Unclear {
		return true
	}
	workers := t.front.ceiling()
	if p.excerpts > 0 || workers == 0 {
		return false
	}
	// A pool that is full for less of the time has a wait of a few percent of its work.
	const often = 0.15
	var full float64
	for _, s := range p.steps {
		for _, tally := range s.tallies {
			full += tally.inFlight.queued(workers-1) - tally.inFlight.queued(workers)
		}
	}
	return full > often*p.total.covered
}

// couldQueue reports whether instances are so busy that, with one worker each, a line in front
// of their spans would take much of the time. Its share is the utilization, as in M/M/1.
func (p *period) couldQueue(tier *report.Tier) bool {
	return p.total.rate/p.meanInstances()*(tier.Own.Mean+tier.Downstream.Mean) > unsureShare
}

// workersRange is a 90% interval for the size of a pool, given that there is a limit.
func workersRange(structures []online.Structure) (low, high int) {
	var sizes []float64
	for _, s := range structures {
		if s.Workers > 0 {
			sizes = append(sizes, float64(s.Workers))
		}
	}
	if slices.Sort(sizes); len(sizes) < len(structures)/2 {
		return 0, 0
	}
	return int(quantile(sizes, 0.05)), int(quantile(sizes, 0.95))
}
