package blame

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"
)

// shifts are the sizes of change that are tested for, on the signals' scale: factors of
// about 1.3, 2, 10 and 150. The first is near the least rise that matters. Each has a standard
// deviation of half its size, so that it reaches its neighbours.
var shifts = [...]float64{0.25, 0.75, 2.25, 5}

const (
	// maxSlotEvidence is the most evidence that one slow slot can give. It is log(1/ε), where
	// ε = 3% is the assumed chance that a slot is slow for a passing reason, such as a pause or
	// a rare path. It trades delay against false alarms. Half as much lost 23 windows in the
	// incident trial. Twice as much gained 17, but opened 4 false incidents in 21 hours of the
	// systems of trial.Calm, which have none at this value.
	maxSlotEvidence = 3.5

	// freedomPerSlot is the degrees of freedom of one slot's Student's t. Four is the usual choice
	// in robust models (Lange, Little and Taylor, "Robust statistical modeling using the t
	// distribution", 1989).
	freedomPerSlot = 4
	// maxFreedom keeps the tails heavier than normal however many slots there are. A convention:
	// a larger one detects a change sooner, and relies more on the model of the noise.
	maxFreedom = 20
)

// evidence is the log likelihood ratio that a signal rose at the first of some steps and
// stayed up, against its having stayed at its level:
//
//	log mean over δ of exp Σ w(t)·min(cap(t), log f(r(t) − δ)/f(r(t)))
//
// Here r is the residual, f is Student's t, δ is one of the shifts, w allows for
// autocorrelation, and the cap limits what outliers can show. The maximum of this over the
// first step is the CUSUM statistic (Page, "Continuous inspection schemes", 1954), with a
// mixture in place of a known shift.
//
// It assumes a sudden, lasting rise. It misses one so gradual that the baseline follows it.
func (b *baseline) evidence(key string, steps []step, length time.Duration) float64 {
	if !b.canBeOnset(key, steps, length) {
		return math.Inf(-1)
	}
	sum := newCUSUM(b.Signals[key])
	for i := range steps {
		if inc, ok := b.increment(key, &steps[i], length, len(steps)); ok {
			sum.add(&inc)
		}
	}
	return sum.evidence()
}

// canBeOnset reports whether the first of some steps lies a standard deviation above the
// signal's level. Requiring that keeps an onset from being dated early, and saves most of the work.
func (b *baseline) canBeOnset(key string, steps []step, length time.Duration) bool {
	o := steps[0].observation(key)
	if o == nil {
		return false
	}
	rise, scale, ok := b.residual(o, &steps[0], length, len(steps))
	return ok && rise >= scale
}

// logRatios are log likelihood ratios, one for each of the shifts.
type logRatios [len(shifts)]float64

// increment is what one step adds to a signal's CUSUM.
type increment struct {
	ratios logRatios
	// support is the number of slots that show the rise. It is zero in a step that is exempt.
	support float64
	// outlier is the chance that one slow request is all there is to the rise. It is zero where
	// most slots show it.
	outlier float64
}

// increment is for one of so many steps that are tested together. ok is false where the step
// or the baseline lacks the signal.
func (b *baseline) increment(key string, s *step, length time.Duration, steps int) (inc increment, ok bool) {
	o := s.observation(key)
	if o == nil {
		return inc, false
	}
	rise, scale, ok := b.residual(o, s, length, steps)
	if !ok {
		return inc, false
	}
	switch support := b.support(o, s, rise); {
	case o.signal != errorSignal && b.warmingUp(s):
		// With no support, the step can only count against a change.
	case support >= 1:
		inc.support = support
	default:
		inc.support = 1
		// One extreme request doubles the mean of extremeFactor requests, and moves a larger one less.
		inc.outlier = min(1, extremeFactor/s.Count)
	}
	// The tails are heavy where the step has few slots, or the baseline has few steps.
	baselineSteps := 2 + b.Signals[key].Dispersion.Weight
	freedom := min(maxFreedom, freedomPerSlot*min(b.effectiveSlots(o, s, length), baselineSteps))
	unchanged := distuv.StudentsT{Sigma: scale, Nu: freedom}.LogProb(rise)
	for i, shift := range shifts {
		changed := distuv.StudentsT{Mu: shift, Sigma: math.Hypot(scale, shift/2), Nu: freedom}.LogProb(rise)
		inc.ratios[i] = changed - unchanged
	}
	return inc, true
}

// effectiveSlots is the number of independent slots behind an observation: 1 + (m−1)(1−q) for m
// slots, where q is the queue's share of the variance. A queue's noise is common to the whole step.
func (b *baseline) effectiveSlots(o *observation, s *step, length time.Duration) float64 {
	slots := max(1, len(s.Logs))
	if o.slots != nil {
		slots = len(o.slots)
	}
	queueShare := b.queueVariance(o, s, length.Seconds()) / b.variance(o, s, length.Seconds())
	return 1 + float64(slots-1)*(1-queueShare)
}

// support is the number of slots that show an observation's rise. One request or one pause can
// move a mean by any amount, but it fills few slots.
func (b *baseline) support(o *observation, s *step, rise float64) float64 {
	if o.signal == errorSignal {
		// The slots of the failures are not known, so they are taken to be as few as could hold them.
		return max(1, *s.ErrorRatio*min(s.Count, slotsPerStep))
	}
	if o.slots != nil {
		return b.netSlowSlots(o, rise)
	}
	// A signal without slots uses those of the times that it would lengthen. Slow work shows
	// inside the spans, and more traffic may also queue before them.
	most := 0.0
	for i := range s.observations {
		other := &s.observations[i]
		if other.signal == typicalSignal || other.signal == gapSignal && o.signal == trafficSignal {
			most = max(most, b.netSlowSlots(other, rise))
		}
	}
	return most
}

// netSlowSlots is a sign statistic: the slots that are slower than usual by half of a rise,
// less those that are not.
func (b *baseline) netSlowSlots(o *observation, rise float64) (net float64) {
	usual := b.Signals[o.key].Level
	if !usual.known() {
		return 0
	}
	halfway := usual.Value + max(shifts[0], rise)/2
	for _, x := range o.slots {
		if float64(x) > halfway {
			net++
		} else {
			net--
		}
	}
	return net
}

// cusum adds up the increments of the steps since a possible onset.
type cusum struct {
	sums logRatios
	// weight is what the next step counts for: 1 for the first, and then laterWeight.
	weight, laterWeight float64
	// steps counts the baseline's steps and those added. outliers counts those of the added ones
	// that rose by a single request.
	steps, outliers float64
}

func newCUSUM(stats signalStats) cusum {
	return cusum{weight: 1, laterWeight: stats.stepWeight(), steps: 1 + stats.Dispersion.Weight}
}

func (c *cusum) add(inc *increment) {
	limit := maxSlotEvidence * inc.support
	if inc.outlier > 0 {
		// A short baseline may have missed the slow requests that are usual. If nothing has
		// changed, the chance of one more is their frequency in all steps so far.
		limit = min(limit, math.Log(c.steps/c.outliers))
	}
	for i, r := range inc.ratios {
		c.sums[i] += c.weight * min(r, limit)
	}
	if slices.Max(inc.ratios[:]) > 0 {
		c.outliers += inc.outlier
	}
	c.weight = c.laterWeight
	c.steps++
}

// evidence is the log of the likelihood ratios' mean over the shifts.
func (c *cusum) evidence() float64 {
	return floats.LogSumExp(c.sums[:]) - math.Log(float64(len(shifts)))
}

// threshold is the evidence at which a test raises its share of the allowed false alarms:
//
//	h = log(interval / (step · overshoot · share))
//
// While nothing changes, a CUSUM of log likelihood ratios takes at least exp(h) steps on average
// to reach h (Lorden, "Procedures for reacting to a change in distribution", 1971). The bound
// holds only as far as the noise is modelled well.
func (j *Judge) threshold(share float64) float64 {
	// The sum overshoots h, so for normal observations it takes at least 5 times as long as that
	// bound (Siegmund, "Sequential Analysis", 1985). Real ones are not normal, and by convention
	// only a part of that factor is used. Using none of it changed nothing in the incident trial.
	const overshoot = 2
	steps := j.config.FalseAlarmInterval.Seconds() / j.config.Step.Seconds()
	return math.Log(max(1, steps/overshoot) / share)
}

// shareFalseAlarms divides the system's allowed false alarms among its tests, as a weighted
// Bonferroni correction. Half go to the tiers evenly and half by their visits, so a tier that
// most requests depend on needs less evidence than one that is seldom called.
func (g *graph) shareFalseAlarms() {
	var visits float64
	for _, n := range g.nodes {
		visits += n.visits
	}
	for _, n := range g.nodes {
		tests := 1
		if recent := n.history.Recent; len(recent) > 0 {
			last := &recent[len(recent)-1]
			// Each caller's gap is tested alone, and again with that caller's others.
			tests = max(1, len(last.observations)+len(last.Calls))
		}
		tierShare := (1/float64(len(g.nodes)) + ratio(n.visits, visits)) / 2
		n.falseAlarmShare = tierShare / float64(tests)
	}
}
