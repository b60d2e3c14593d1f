package compare

import (
	"cmp"
	"math"
	"slices"

	"github.com/queuescope/queuescope/internal/output/report"
)

const (
	// resolution replaces a time of zero, which has no logarithm.
	resolution = 1e-6
	// fewSamples is the number of sampled visits below which their own spread is too uncertain to use.
	fewSamples = 10
)

// observed is a tier in one run.
type observed struct {
	*report.Tier
	seconds float64
	// windows is the tier in windows that do not overlap, in order.
	windows []observed
}

func observe(r Run, name string) *observed {
	whole := find(r.Report.Window, name)
	if whole == nil {
		return nil
	}
	covered := r.Report.Start
	for _, w := range r.Report.Windows {
		if w.Start.Before(covered) || w.End.After(r.Report.End) {
			continue
		}
		if slice := find(w, name); slice != nil {
			whole.windows = append(whole.windows, *slice)
			covered = w.End
		}
	}
	return whole
}

func find(w report.Window, name string) *observed {
	i := slices.IndexFunc(w.Tiers, func(t report.Tier) bool { return t.Name == name && t.Rate > 0 })
	if i < 0 {
		return nil
	}
	return &observed{Tier: &w.Tiers[i], seconds: w.End.Sub(w.Start).Seconds()}
}

func (o *observed) reliable() bool { return o.Inference.Trusted && !o.Inference.RisesWithLoad }

func (o *observed) requests() float64 { return max(o.Rate*o.seconds, 1) }

// samples is the number of visits whose single times the engine saw.
func (o *observed) samples() float64 {
	return float64(cmp.Or(o.OwnSample.Count, o.Inference.Samples, 1))
}

func (o *observed) figure(basis Basis) *report.Estimate {
	if basis == Own {
		return &o.Own
	}
	return o.Service
}

// cv is the standard deviation of single visits' times over their mean.
func (o *observed) cv(basis Basis) float64 {
	cv := o.OwnSample.StdDev / max(o.Own.Mean, resolution)
	if basis != Own && (o.Model.Law != "" || o.Model.CV > 0) {
		cv = o.Model.CV
	}
	if o.samples() < fewSamples {
		return max(cv, 1)
	}
	return cv
}

// intervalVariance is the variance of an estimate's logarithm, by its own interval.
func intervalVariance(e *report.Estimate) float64 {
	return square((e.High - e.Low) / (2 * report.Z90) / max(e.Mean, resolution))
}

// sampling is the variance of the underlying mean, if it does not drift. The engine's
// interval is for the period's own N requests, whose mean is off by cv/√N more.
func (o *observed) sampling(basis Basis) logVariance {
	return estimatedVariance(intervalVariance(o.figure(basis))+square(o.cv(basis))/o.requests(), o.samples())
}

// perInstance is the logarithm of the requests a second at one instance.
func (o *observed) perInstance() ratio {
	counting := max(o.Burstiness, 1)/o.requests() + square(o.RateError/o.Rate)
	return ratio{math.Log(o.Rate / float64(o.InstanceCount())), knownVariance(counting)}
}

func logRatio(before, after float64) float64 {
	return math.Log(max(after, resolution) / max(before, resolution))
}

// compareWork sets the change of the tier and of its operations.
func (t *Tier) compareWork(before, after *observed, noise float64) {
	earlier := before.perInstance()
	later := after.perInstance()
	t.load = ratio{later.log - earlier.log, later.plus(earlier.logVariance)}
	t.samples = min(before.samples(), after.samples())
	t.timeBefore = before.figure(t.Basis).Mean
	t.busy = after.Rate * after.figure(t.Basis).Mean

	overall := ratio{logRatio(t.timeBefore, after.figure(t.Basis).Mean), before.sampling(t.Basis).plus(after.sampling(t.Basis))}
	driftBefore := before.drift(t.Basis)
	driftAfter := after.drift(t.Basis)
	t.driftStdDev = math.Sqrt(driftBefore.clearVariance() + driftAfter.clearVariance())
	betweenRuns := knownVariance(2*square(noise)).plus(driftBefore.ofMean(), driftAfter.ofMean())
	t.work = overall
	if t.Basis != Own {
		operations := pairOperations(before, after)
		t.Operations = describeOperations(operations, betweenRuns)
		if atEqualMix, ok := equalMix(operations, overall, before.samples(), after.samples()); ok {
			t.work = atEqualMix
		} else if len(before.Operations) > 0 && len(after.Operations) > 0 && len(operations) > 2 {
			t.addNote("Most of its work is in operations that only one run has, so a change of mix counts as a change of work.")
		}
	}
	t.mix = math.Exp(overall.log - t.work.log)
	t.work.logVariance = t.work.plus(betweenRuns)
	t.Change = new(t.work.change(oneSided))
}
