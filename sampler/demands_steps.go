package sampler

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// demandStep returns how far to move along a line. The log density on the line
// is 0 at 0 and concave, and its standard deviation is usually near 1.
type demandStep func(logDensity func(float64) float64, rng *rand.Rand) float64

var demandSteps = map[DemandSampler]demandStep{
	DemandGibbs:      gibbsDemandStep,
	DemandMetropolis: metropolisDemandStep,
	DemandSlice:      sliceDemandStep,
}

// demandReach bounds how many widths a step looks to each side.
const demandReach = 50

// gibbsDemandStep tabulates the density outwards until it is negligible, joins
// the points by exponential pieces, and inverts the distribution function. A
// Metropolis test then removes the error of the joining, which is several
// percent where the density is skewed. It passes nearly every draw.
func gibbsDemandStep(logDensity func(float64) float64, rng *rand.Rand) float64 {
	const negligible, least = 6, -1e9
	// At a random offset the grid says nothing of where the chain is, as the test needs.
	first, highest := rng.Float64(), math.Inf(-1)
	outwards := func(from, step float64) (logs []float64) {
		for n := range demandReach {
			value := logDensity(from + step*float64(n))
			if !(value > least) {
				value = least
			}
			logs, highest = append(logs, value), max(highest, value)
			if value < highest-negligible {
				break
			}
		}
		return logs
	}
	logs := outwards(first-1, -1)
	left := first - float64(len(logs))
	slices.Reverse(logs)
	logs = append(logs, outwards(first, +1)...)

	fall := func(n int) float64 { return max(math.Abs(logs[n+1]-logs[n]), 1e-12) }
	masses := make([]float64, len(logs)-1)
	for n := range masses {
		masses[n] = math.Exp(max(logs[n], logs[n+1])-highest) * -math.Expm1(-fall(n)) / fall(n)
	}
	floats.CumSum(masses, masses)
	n, _ := slices.BinarySearch(masses, rng.Float64()*masses[len(masses)-1])
	within := -math.Log1p(rng.Float64()*math.Expm1(-fall(n))) / fall(n)
	if logs[n+1] > logs[n] {
		within = 1 - within
	}
	joined := func(x float64) float64 {
		n := min(int(x-left), len(logs)-2)
		return logs[n] + (x-left-float64(n))*(logs[n+1]-logs[n])
	}
	if x := left + float64(n) + within; logDensity(x)-joined(x)+joined(0) > -rng.ExpFloat64() {
		return x
	}
	return 0
}

func metropolisDemandStep(logDensity func(float64) float64, rng *rand.Rand) float64 {
	const bestScale = 2.4 // for a normal density
	if x := bestScale * rng.NormFloat64(); logDensity(x) > -rng.ExpFloat64() {
		return x
	}
	return 0
}

// sliceDemandStep is Neal's (2003) stepping out and shrinking.
func sliceDemandStep(logDensity func(float64) float64, rng *rand.Rand) float64 {
	const width = 3
	level := -rng.ExpFloat64()
	low := -width * rng.Float64()
	high := low + width
	leftward := rng.IntN(demandReach)
	for n := leftward; n > 0 && logDensity(low) > level; n-- {
		low -= width
	}
	for n := demandReach - 1 - leftward; n > 0 && logDensity(high) > level; n-- {
		high += width
	}
	for high-low > 1e-9 {
		switch x := low + rng.Float64()*(high-low); {
		case logDensity(x) > level:
			return x
		case x < 0:
			low = x
		default:
			high = x
		}
	}
	return 0
}
