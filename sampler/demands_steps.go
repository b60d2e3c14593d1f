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
// the points by exponential pieces, and inverts the distribution function.
func gibbsDemandStep(logDensity func(float64) float64, rng *rand.Rand) float64 {
	const negligible = 6
	// A grid at a random offset has no preferred points, so its error averages out.
	first, highest := rng.Float64(), 0.0
	outwards := func(from, step float64) (logs []float64) {
		for n := range demandReach {
			value := logDensity(from + step*float64(n))
			if math.IsNaN(value) {
				value = math.Inf(-1)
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

	// The conditional can be far narrower than the grid, away from the mode.
	const fewestPoints = 5
	if len(logs) < fewestPoints {
		return sliceDemandStep(logDensity, rng)
	}
	masses := make([]float64, len(logs)-1)
	for n := range masses {
		top, fall := max(logs[n], logs[n+1]), max(math.Abs(logs[n+1]-logs[n]), 1e-12)
		masses[n] = math.Exp(top-highest) * -math.Expm1(-fall) / fall
	}
	floats.CumSum(masses, masses)
	n, _ := slices.BinarySearch(masses, rng.Float64()*masses[len(masses)-1])
	fall := max(math.Abs(logs[n+1]-logs[n]), 1e-12)
	fromTop := -math.Log1p(rng.Float64()*math.Expm1(-fall)) / fall
	if logs[n+1] > logs[n] {
		return left + float64(n+1) - fromTop
	}
	return left + float64(n) + fromTop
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
