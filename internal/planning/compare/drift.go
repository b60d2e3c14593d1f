package compare

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// maxBatches is how many batches a run is cut into to see its drift. Fewer and
// longer ones are closer to independent (Schmeiser, 1982).
const maxBatches = 10

// drift is how a tier's mean varies within a run, as on a shared host or while it warms up.
type drift struct {
	// variance is that of the logarithm of a batch's mean, beyond what sampling explains.
	variance float64
	batches  float64
	// clear is true where chance is ruled out at strictAlpha.
	clear bool
}

// ofMean is the variance that the drift adds to the whole run's mean.
func (d drift) ofMean() logVariance {
	if d.variance == 0 {
		return logVariance{}
	}
	return estimatedVariance(d.variance/d.batches, d.batches)
}

// clearVariance is the variance, or 0 where it may be chance.
func (d drift) clearVariance() float64 {
	if !d.clear {
		return 0
	}
	return d.variance
}

// drift weighs each batch by its precision w, so that one with few sampled visits hides
// nothing (DerSimonian and Laird, 1986). With Q the weighted sum of squares of k batches,
//
//	variance = max(0, Q − (k − 1)) / (Σw − Σw²/Σw)
func (o *observed) drift(basis Basis) drift {
	logs, weights := o.batchMeans(basis)
	k := float64(len(logs))
	if k < 2 {
		return drift{}
	}
	var all, squares, mean, q float64
	for i, w := range weights {
		all += w
		squares += w * w
		mean += w * logs[i]
	}
	for i, w := range weights {
		q += w * square(logs[i]-mean/all)
	}
	scale := all - squares/all
	if !(scale > 0 && q > k-1) {
		return drift{}
	}
	return drift{variance: (q - (k - 1)) / scale, batches: k, clear: distuv.ChiSquared{K: k - 1}.Survival(q) < strictAlpha}
}

// batchMeans returns the logarithm of each batch's mean, and the inverse of its variance from sampling.
func (o *observed) batchMeans(basis Basis) (logs, weights []float64) {
	// The first windows have no split yet, so own time stands in where the wait is too small to matter.
	const negligible = 0.02
	figure := basis
	if o.Wait != nil && o.Wait.Mean < negligible*o.Own.Mean {
		figure = Own
	}
	var usable []observed
	for _, s := range o.windows {
		if s.figure(figure) != nil {
			usable = append(usable, s)
		}
	}
	k := min(len(usable), maxBatches)
	for j := range k {
		var requests, total, variance float64
		for _, s := range usable[j*len(usable)/k : (j+1)*len(usable)/k] {
			seconds := s.requests() * max(s.figure(figure).Mean, resolution)
			requests += s.requests()
			total += seconds
			variance += square(seconds) * (intervalVariance(s.figure(figure)) + square(o.cv(basis))/s.requests())
		}
		// Constant work has no chance in it, but its times are still rounded.
		const leastVariance = 1e-8
		logs = append(logs, math.Log(total/requests))
		weights = append(weights, 1/max(variance/square(total), leastVariance))
	}
	return logs, weights
}
