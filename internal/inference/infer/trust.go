package infer

import (
	"slices"

	"github.com/queuescope/queuescope/internal/inference/backlog"
	"github.com/queuescope/queuescope/internal/output/report"
)

// maxRHat is the conventional bound for a chain that has converged (Brooks and Gelman, 1998).
const maxRHat = 1.2

// rejectMisfit tests the model of a tier with full counters, and withdraws a split that fails.
func (t *Tier) rejectMisfit(tier *report.Tier, post *posterior, out *outside) {
	post.fit, tier.Inference.RisesWithLoad = t.fit.test(tier.Own.Mean)
	tier.Inference.Fit = post.fit
	switch {
	case t.config.Workers != 0 && out.inferred == 0:
		// What the user declared stands, and the checks say what speaks against it.
	case tier.Inference.RisesWithLoad:
		*post = posterior{unknown: noteRisesWithLoad}
	case post.fit < minFit:
		*post = posterior{unknown: noteNoModel}
	case out.line.neverEmpty > nearlyAll && out.inferred > materialShare*tier.Own.Mean:
		// A load test with a fixed number of connections looks the same, and has no line.
		tier.Own = scaled(tier.Own, 1-out.inferred/tier.Own.Mean)
		*post = posterior{unknown: noteAlwaysFull}
	}
}

// checks are run on every split, and their notes appear in this order. Each returns a note
// or none, and whether the split can still be trusted.
var checks = []func(*assessment) (n note, trusted bool){
	(*assessment).checkEvidence,
	(*assessment).checkDeclaredWorkers,
	(*assessment).checkInferredLine,
	(*assessment).checkAbandonedCalls,
	(*assessment).checkPauses,
	(*assessment).checkHiddenLine,
	(*assessment).checkUnseenLine,
	(*assessment).checkClumps,
	(*assessment).checkLateSpans,
	(*assessment).checkWorkersRange,
	(*assessment).checkFit,
	(*assessment).checkConvergence,
}

// assessment is what the checks look at.
type assessment struct {
	*Tier
	found *report.Tier
	p     *period
	post  *posterior
	out   *outside
}

// assessTrust runs the checks on a split.
func (t *Tier) assessTrust(tier *report.Tier, p *period, post *posterior, out *outside) {
	tier.Inference.Sweeps = len(post.wait)
	tier.Inference.Fit = post.fit
	tier.Inference.RHat = post.wait.rHat(negligibleShare * tier.Own.Mean)
	tier.Inference.Trusted = true
	a := &assessment{t, tier, p, post, out}
	for _, check := range checks {
		n, trusted := check(a)
		if n != "" {
			addNote(tier, n)
		}
		if !trusted {
			tier.Inference.Trusted = false
		}
	}
}

// distrustIf is the result of a check that fails on one condition.
func distrustIf(failed bool, n note) (note, bool) {
	if failed {
		return n, false
	}
	return "", true
}

func (a *assessment) checkEvidence() (note, bool) {
	switch {
	case a.post.steady:
		return noteSteady, true
	case a.p.shared():
		return noteShared, true
	}
	return "", true
}

func (a *assessment) checkDeclaredWorkers() (note, bool) {
	declared := a.config.Workers
	if declared == 0 || !a.p.countsWholeQueue() {
		return "", true
	}
	if belief := &a.learner.undeclaredBelief; belief.RulesOut(max(0, declared)) {
		return noteContradicted(declared, belief.Chances[0].Workers), false
	}
	if ceiling := a.lines.lowestCeiling(); a.found.Model.WaitsOutside && ceiling > 0 && ceiling != declared {
		return noteContradicted(declared, ceiling), true
	}
	return "", true
}

func (a *assessment) checkInferredLine() (note, bool) {
	switch {
	case !a.isMaterial(a.out.inferred):
		return "", true
	case a.out.line.neverEmpty > ambiguousShare:
		return noteLowerBound, false
	}
	return noteInferred, true
}

func (a *assessment) checkAbandonedCalls() (note, bool) {
	// Calls that time out are the slowest. With exponential times, cutting off this share of
	// them leaves out as large a share of the time, and more with a longer tail.
	const maxFailed = 0.05
	own := &a.p.traffic.own
	return distrustIf(a.p.atPeer && own.failed > maxFailed*own.count, noteAbandoned)
}

func (a *assessment) checkPauses() (note, bool) {
	return distrustIf(a.arrivalsUnknown() && a.missesPauses(), notePauses)
}

// checkHiddenLine fails where requests may wait before a ceiling, and the starts cannot show it.
func (a *assessment) checkHiddenLine() (note, bool) {
	if !a.p.countsWholeQueue() || !a.mayHaveLine() {
		return "", true
	}
	unclear := a.out.line.verdict == backlog.Unclear
	return distrustIf(unclear || a.p.excerpts == 0 && a.p.oftenAt(a.lines.lowestCeiling()), noteHiddenQueue)
}

// checkUnseenLine is the same for sampled input, which cannot show a line at all.
func (a *assessment) checkUnseenLine() (note, bool) {
	switch {
	case a.p.countsWholeQueue() || !a.mayHaveLine() || !a.isBusy():
		return "", true
	case a.found.Workers == nil:
		return noteUnseenLine, false
	case a.post.assumed:
		return noteAssumedInside, true
	}
	return "", true
}

func (a *assessment) checkClumps() (note, bool) {
	return distrustIf(a.post.clumped && a.isBusy(), noteClumps)
}

func (a *assessment) checkLateSpans() (note, bool) {
	return distrustIf(a.p.countsWholeQueue() && a.p.total.missed > materialShare*a.p.total.inFlightTime, noteLate)
}

// checkWorkersRange gives the interval for the size of the pool, where it is wide.
func (a *assessment) checkWorkersRange() (note, bool) {
	if a.found.Workers == nil || a.post.scope != tierScope {
		return "", true
	}
	var sizes []float64
	for _, s := range a.post.structures {
		if s.Workers > 0 {
			sizes = append(sizes, float64(s.Workers))
		}
	}
	if len(sizes) < len(a.post.structures)/2 {
		return "", true
	}
	slices.Sort(sizes)
	if low, high := quantile(sizes, tail), quantile(sizes, 1-tail); high > (1+materialShare)*low {
		return noteWorkers(int(low), int(high)), true
	}
	return "", true
}

func (a *assessment) checkFit() (note, bool) {
	return distrustIf(a.post.fit < minFit, noteMisfit)
}

func (a *assessment) checkConvergence() (note, bool) {
	return distrustIf(a.found.Inference.RHat > maxRHat, noteUnconverged)
}

func (a *assessment) isMaterial(seconds float64) bool {
	return seconds > materialShare*a.found.Own.Mean
}

// arrivalsUnknown reports whether most requests may have arrived before their spans opened,
// with nothing to measure or infer how long before.
func (a *assessment) arrivalsUnknown() bool {
	return a.out.untimed > 0.5 && !a.p.atPeer && !a.isMaterial(a.out.inferred)
}

func (a *assessment) missesPauses() bool { return a.isMaterial(a.p.pauseWait() - a.out.inferred) }

// mayHaveLine reports whether a line could have gone unnoticed. Pauses have a note of their
// own, with the same remedy.
func (a *assessment) mayHaveLine() bool {
	return a.arrivalsUnknown() && a.config.Workers != Unlimited && !a.missesPauses()
}

// isBusy reports whether a line would take much of the time, if instances had one worker
// each. In M/M/1, the share of the time that is waiting equals the utilization.
func (a *assessment) isBusy() bool {
	return a.p.total.rate/a.p.meanInstances()*(a.found.Own.Mean+a.found.Downstream.Mean) > ambiguousShare
}

// oftenAt reports whether instances spend much of their time at a ceiling, which may be zero for none.
func (p *period) oftenAt(ceiling int) bool {
	// In M/M/K, a pool that is full for a share C of the time has a wait of C/(K·(1 − ρ))
	// service times. Below this share, that is less than a tenth for a pool of four or more.
	const often = 0.15
	if ceiling == 0 {
		return false
	}
	var full float64
	for _, s := range p.steps {
		for _, tally := range s.tallies {
			full += tally.inFlight.above(ceiling-1) - tally.inFlight.above(ceiling)
		}
	}
	return full > often*p.total.covered
}
