package blame

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

const (
	// baselineAge is the mean age of the steps in a busy tier's baseline. A tier that is
	// called in only some steps remembers as many of them, and so for longer. A convention:
	// a shorter one follows the day's swing more closely, and absorbs more slow faults.
	baselineAge = 30 * time.Minute
	// clipScore is the number of standard deviations at which a residual is clipped, as in
	// Huber's estimator. It is the usual three-sigma rule. At 2 the incident trial lost 10
	// windows, and at 6 it gained none.
	clipScore = 3
	// extremeFactor is the multiple of its usual value from which a time, or the number of
	// requests present, is not ordinary variation. An exponential variable exceeds ten times
	// its mean once in 22,000 draws.
	extremeFactor = 10
)

// baseline is what a tier has been like outside incidents.
type baseline struct {
	figures
	Signals map[string]signalStats `json:"norms,omitempty"`
}

func (b *baseline) clone() baseline { return baseline{b.figures.clone(), maps.Clone(b.Signals)} }

// learn takes in a calm step of some length.
func (b *baseline) learn(s *step, length time.Duration) {
	decay := max(0, 1-length.Seconds()/baselineAge.Seconds())
	b.add(b.clipTimes(s), decay)
	for i := range s.observations {
		o := &s.observations[i]
		stats := b.Signals[o.key]
		stats.learn(o.value, b.variance(o, s, length.Seconds()), decay)
		put(&b.Signals, o.key, stats)
	}
}

// clipTimes returns a copy of a step whose mean times are at most extremeFactor times the
// baseline's. Otherwise one request of ten minutes would set the usual time for half an hour.
func (b *baseline) clipTimes(s *step) *step {
	clip := func(seconds float64, usual mean) float64 {
		if !usual.known() {
			return seconds
		}
		return min(seconds, extremeFactor*(max(0, usual.Value)+report.LogOffset))
	}
	clipped := *s
	clipped.Own = clip(s.Own, b.Own)
	clipped.Downstream = clip(s.Downstream, b.Downstream)
	if s.Service != nil {
		clipped.Service = new(clip(*s.Service, b.Own))
	}
	clipped.Calls = slices.Clone(s.Calls)
	for i := range clipped.Calls {
		calls := &clipped.Calls[i]
		usual := b.Gaps[calls.Caller]
		// Clock skew adds to one way what it takes from the other, so only their sum is clipped.
		total := calls.Before + calls.After
		calls.Before -= total - clip(total, mean{usual.total(), usual.Before.Weight})
	}
	return &clipped
}

// signalStats is a signal's usual level and noise. The model of the value in step t is
//
//	x(t) = level + √(φ·v(t))·ε(t)
//
// where v is [figures.variance], φ is the dispersion, and ε is an AR(1) series of unit variance.
// It assumes a level that changes slowly against baselineAge. A trend or a cycle shows
// as dispersion and autocorrelation, which make the test less sensitive.
type signalStats struct {
	// Level is weighted by 1/v, so 1/Level.Weight is its variance.
	Level mean `json:"level"`
	// Dispersion is the mean square of the standardized residuals, and Autocovariance the mean
	// product of successive ones. They are 1 and 0 where v is right and steps are independent.
	Dispersion     mean `json:"dispersion"`
	Autocovariance mean `json:"lag"`
	lastResidual   float64
}

func (st *signalStats) learn(value, variance, decay float64) {
	if st.Level.known() {
		scale := math.Sqrt(variance + 1/st.Level.Weight)
		limit := clipScore * math.Sqrt(st.dispersion())
		z := clamp((value-st.Level.Value)/scale, -limit, limit)
		st.Dispersion.add(z*z, 1, decay)
		st.Autocovariance.add(z*st.lastResidual, 1, decay)
		st.lastResidual = z
		value = st.Level.Value + z*scale
	}
	st.Level.add(value, 1/variance, decay)
}

// dispersion estimates φ, the factor by which the signal's variance exceeds what chance
// explains, as in a quasi-likelihood model. It is never taken to be below 1.
func (st *signalStats) dispersion() float64 {
	// Real signals are overdispersed, so the first steps of a baseline are assumed to be. These are
	// conventions: a higher or longer-lasting prior hides small changes soon after a start.
	const prior, priorSteps = 2, 2
	return max(1, st.Dispersion.withPrior(prior, priorSteps))
}

// stepWeight is what a step counts for after the one before it. The mean of n terms of an
// AR(1) series with autocorrelation r is as precise as that of n(1−r)/(1+r) independent
// ones, for large n. The prior is r = 0.
func (st *signalStats) stepWeight() float64 {
	r := clamp(st.Autocovariance.withPrior(0, priorWeight)/st.dispersion(), 0, 1)
	return (1 - r) / (1 + r)
}

// residual returns how far an observation lies above its signal's level, and the standard
// deviation of that. ok is false where the baseline lacks the signal.
//
// The level's own error is the same in all of the steps that are tested together. Multiplying
// its variance by their number gives their sum the right variance, as if they were independent.
func (b *baseline) residual(o *observation, s *step, length time.Duration, steps int) (rise, scale float64, ok bool) {
	stats := b.Signals[o.key]
	if !stats.Level.known() {
		return 0, 0, false
	}
	variance := b.variance(o, s, length.Seconds()) + float64(steps)/stats.Level.Weight
	return o.value - stats.Level.Value, math.Sqrt(stats.dispersion() * variance), true
}

// scores has a z-score for each kind of signal.
type scores [errorSignal + 1]float64

func (z *scores) time() float64 { return max(z[ownSignal], z[typicalSignal], z[gapSignal]) }

// scores says which signals are up over some steps. It combines the n steps' clipped
// standardized residuals as Σz/√n (Stouffer's method), and takes the highest of each kind, or
// zero. That ignores autocorrelation and the number of signals, so it cannot detect a
// change. It only describes one that the CUSUM has detected.
func (b *baseline) scores(steps []step, length time.Duration) (z scores) {
	type pooled struct {
		signal     signal
		sum, count float64
	}
	byKey := map[string]pooled{}
	for i := range steps {
		s := &steps[i]
		for j := range s.observations {
			o := &s.observations[j]
			if rise, scale, ok := b.residual(o, s, length, len(steps)); ok {
				p := byKey[o.key]
				byKey[o.key] = pooled{o.signal, p.sum + clamp(rise/scale, -clipScore, clipScore), p.count + 1}
			}
		}
	}
	for _, p := range byKey {
		z[p.signal] = max(z[p.signal], p.sum/math.Sqrt(p.count))
	}
	return z
}
