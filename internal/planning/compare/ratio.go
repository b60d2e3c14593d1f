package compare

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// Change is a relative change with its 90% interval: 0.2 is 20% more.
type Change struct {
	Mean float64 `json:"mean"`
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

// logVariance is the variance of a logarithm, as a sum of independent parts that are
// themselves estimated. Its degrees of freedom are Welch and Satterthwaite's:
//
//	ν = (Σ vᵢ)² / Σ (vᵢ² / νᵢ)
type logVariance struct {
	variance float64
	// squares is the denominator above.
	squares float64
}

// knownVariance is a variance that need not be estimated.
func knownVariance(variance float64) logVariance { return logVariance{variance: variance} }

// estimatedVariance is a variance that was estimated from n values.
func estimatedVariance(variance, n float64) logVariance {
	return logVariance{variance, variance * variance / max(n-1, 1)}
}

func (d logVariance) plus(others ...logVariance) logVariance {
	for _, other := range others {
		d.variance += other.variance
		d.squares += other.squares
	}
	return d
}

// weighted is the variance of a term that has this weight in a sum.
func (d logVariance) weighted(weight float64) logVariance {
	return logVariance{d.variance * square(weight), d.squares * square(square(weight))}
}

// margin is how far the logarithm errs upwards with probability alpha.
func (d logVariance) margin(alpha float64) float64 {
	// Student's law is the normal law by then, and its quantile grows slow to compute.
	const manyDegrees = 1000
	if d.variance == 0 {
		return 0
	}
	degrees := min(max(square(d.variance)/d.squares, 1), manyDegrees)
	return math.Sqrt(d.variance) * distuv.StudentsT{Sigma: 1, Nu: degrees}.Quantile(1-alpha)
}

// ratio is the logarithm of a later figure over an earlier one.
type ratio struct {
	log float64
	logVariance
}

// oneSided is the probability on each side of a 90% interval.
const oneSided = 0.05

// strictAlpha is the significance level of the tests that switch to another way of judging. It
// is low, so that chance seldom does that in a system of many tiers.
const strictAlpha = 0.001

// maxLog keeps the bounds of a change finite. It is a factor of a million.
const maxLog = 13.8

// change returns the ratio with an interval that leaves out alpha on each side.
func (r ratio) change(alpha float64) Change {
	margin := r.margin(alpha)
	relative := func(log float64) float64 { return math.Expm1(min(log, maxLog)) }
	return Change{Mean: relative(r.log), Low: relative(r.log - margin), High: relative(r.log + margin)}
}

func square(x float64) float64 { return x * x }
