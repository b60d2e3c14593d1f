package infer

import (
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/queuescope/queuescope/internal/output/report"
)

const (
	// With 128 independent draws, the median's Monte Carlo error is a ninth of the posterior's
	// standard deviation.
	sweepBits = 7
	maxSweeps = 1 << sweepBits
)

// normalScores are evenly spaced normal quantiles, in an order where every
// prefix of a power-of-two length is evenly spaced too.
var normalScores = func() (scores [maxSweeps]float64) {
	for i := range scores {
		rank := bits.Reverse8(uint8(i)) >> (8 - sweepBits)
		scores[i] = distuv.UnitNormal.Quantile((float64(rank) + 0.5) / maxSweeps)
	}
	return scores
}()

// draws are a mean's value at each sweep.
type draws []float64

func (d draws) median() float64 {
	sorted := slices.Clone(d)
	slices.Sort(sorted)
	return quantile(sorted, 0.5)
}

// estimate adds a further error, independent of the draws, to their interval.
func (d draws) estimate(standardError float64) report.Estimate {
	median := max(0, d.median())
	if slices.Min(d) == slices.Max(d) {
		return around(median, standardError)
	}
	noisy := make([]float64, len(d))
	for i, x := range d {
		noisy[i] = perturb(max(0, x), normalScores[i]*standardError)
	}
	slices.Sort(noisy)
	return report.Estimate{Mean: median, Low: min(median, quantile(noisy, tail)), High: max(median, quantile(noisy, 1-tail))}
}

// rHat is the potential scale reduction of the chain's two halves (Gelman and Rubin, 1992):
//
//	√(1 + variance between their means / variance within each)
//
// A standard deviation below floor does not count.
func (d draws) rHat(floor float64) float64 {
	var halves [2]moments
	for i, x := range d {
		halves[2*i/len(d)].add(x, 1)
	}
	within := (halves[0].variance()+halves[1].variance())/2 + floor*floor
	difference := halves[0].mean() - halves[1].mean()
	between := difference * difference / 2
	return math.Sqrt(1 + ratio(between, within))
}
