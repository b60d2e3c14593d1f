package model

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat"
)

// maxShape stands for constant work, which has no density. It is a coefficient
// of variation of 0.1%.
const maxShape = 1e6

// FitLaw fits exponential, gamma and log-normal laws and mixtures of two or three
// exponentials by maximum likelihood. It returns the one with the lowest Bayesian
// information criterion,
//
//	parameters · log n − 2 · log likelihood
//
// A zero is taken for a time too short for the clock, and counts as half the
// smallest other sample. Fewer than five samples give an exponential law.
func FitLaw(samples []float64) (Law, error) {
	samples, err := positive(samples)
	if err != nil {
		return nil, err
	}
	best := Exponential{}.Refit(samples)
	if len(samples) < 5 {
		return best, nil
	}
	lowest := math.Inf(1)
	consider := func(law Law, parameters int) bool {
		criterion := float64(parameters) * math.Log(float64(len(samples)))
		for _, x := range samples {
			criterion -= 2 * law.LogProb(x)
		}
		better := criterion < lowest
		if better {
			best, lowest = law, criterion
		}
		return better
	}
	consider(best, 1)
	consider(Gamma{}.Refit(samples), 2)
	consider(LogNormal{}.Refit(samples), 2)
	// Mixtures cost the most to fit, and cannot help below the exponential's variation.
	if mean, deviation := stat.PopMeanStdDev(samples, nil); deviation > 1.05*mean {
		two := NewMixture(mean, deviation/mean).Refit(samples)
		if consider(two, 3) || deviation > 2*mean {
			spread := Mixture{{0.45, 10 / mean}, {0.45, 1 / mean}, {0.1, 0.2 / mean}}
			consider(spread.Refit(samples), 5)
		}
	}
	return best, nil
}

// positive checks service times and replaces zeros, in a copy.
func positive(samples []float64) ([]float64, error) {
	smallest := math.Inf(1)
	for i, x := range samples {
		if x < 0 || math.IsNaN(x) || math.IsInf(x, 0) {
			return nil, fmt.Errorf("sample %d is %v: service times must be finite and not negative", i, x)
		}
		if x > 0 {
			smallest = min(smallest, x)
		}
	}
	if math.IsInf(smallest, 1) {
		return nil, errors.New("no positive service time to fit a law to")
	}
	if slices.Contains(samples, 0) {
		samples = slices.Clone(samples)
		for i, x := range samples {
			samples[i] = max(x, smallest/2)
		}
	}
	return samples, nil
}

// Refit implements [Law].
func (Exponential) Refit(samples []float64) Law { return Exponential{1 / stat.Mean(samples, nil)} }

// Refit implements [Law], by Newton's method on log Shape − ψ(Shape) = log mean − mean log.
func (Gamma) Refit(samples []float64) Law {
	mean := stat.Mean(samples, nil)
	meanLog, _ := logMoments(samples)
	gap := max(math.Log(mean)-meanLog, 1/(2*maxShape))
	// This start is within 1.5%, and all but exact for large shapes.
	shape := (3 - gap + math.Sqrt((gap-3)*(gap-3)+24*gap)) / (12 * gap)
	for step := 0; step < 3 && shape < 1000; step++ {
		shape -= (math.Log(shape) - mathext.Digamma(shape) - gap) / (1/shape - mathext.Zeta(2, shape))
	}
	return Gamma{Shape: shape, Rate: shape / mean}
}

// Refit implements [Law]. Unlike the other families', its mean need not be the samples' mean.
func (LogNormal) Refit(samples []float64) Law {
	mean, variance := logMoments(samples)
	return LogNormal{Mu: mean, Sigma: math.Sqrt(max(variance, 1/maxShape))}
}

// logMoments returns the mean and variance of the samples' logs.
func logMoments(samples []float64) (mean, variance float64) {
	for i, x := range samples {
		logX := math.Log(x)
		step := logX - mean
		mean += step / float64(i+1)
		variance += step * (logX - mean)
	}
	return mean, variance / float64(len(samples))
}
