package model

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Mixture is a mixture of exponential laws, such as cache hits and misses. Its
// coefficient of variation is at least 1.
type Mixture []Phase

// Phase is one exponential law in a [Mixture]. The weights sum to 1.
type Phase struct{ Weight, Rate float64 }

// NewMixture returns two phases that bring equal shares of the work, with a
// given mean and a coefficient of variation of at least 1.
func NewMixture(mean, cv float64) Mixture {
	p := (1 + math.Sqrt((cv*cv-1)/(cv*cv+1))) / 2
	return Mixture{{p, 2 * p / mean}, {1 - p, 2 * (1 - p) / mean}}
}

// Name returns "mixture".
func (Mixture) Name() string { return "mixture" }

// Mean returns Σ Weight/Rate.
func (m Mixture) Mean() float64 {
	var mean float64
	for _, p := range m {
		mean += p.Weight / p.Rate
	}
	return mean
}

// StdDev implements [Law].
func (m Mixture) StdDev() float64 {
	var square float64
	for _, p := range m {
		square += 2 * p.Weight / (p.Rate * p.Rate)
	}
	mean := m.Mean()
	return math.Sqrt(square - mean*mean)
}

// LogProb implements [Law].
func (m Mixture) LogProb(x float64) float64 {
	if x < 0 {
		return math.Inf(-1)
	}
	slowest := m.slowestRate()
	var sum float64
	for _, p := range m {
		sum += p.density(x, slowest)
	}
	return math.Log(sum) - slowest*x
}

// density is the phase's part of the density over exp(−slowest · x), which keeps
// the sum over phases from vanishing far out in the tail.
func (p Phase) density(x, slowest float64) float64 {
	if p.Rate == slowest {
		return p.Weight * p.Rate
	}
	return p.Weight * p.Rate * math.Exp((slowest-p.Rate)*x)
}

func (m Mixture) slowestRate() float64 {
	slowest := math.Inf(1)
	for _, p := range m {
		slowest = min(slowest, p.Rate)
	}
	return slowest
}

// Survival implements [Law].
func (m Mixture) Survival(x float64) float64 {
	var sum float64
	for _, p := range m {
		sum += p.Weight * Exponential{p.Rate}.Survival(x)
	}
	return sum
}

// Rand implements [Law].
func (m Mixture) Rand(rng *rand.Rand) float64 {
	u, i := rng.Float64(), 0
	for ; i < len(m)-1 && u >= m[i].Weight; i++ {
		u -= m[i].Weight
	}
	return rng.ExpFloat64() / m[i].Rate
}

// Scale implements [Law].
func (m Mixture) Scale(factor float64) Law {
	scaled := slices.Clone(m)
	for i := range scaled {
		scaled[i].Rate /= factor
	}
	return scaled
}

// Refit implements [Law] by expectation-maximization. It starts from m, and keeps
// the number of phases.
func (m Mixture) Refit(samples []float64) Law {
	const maxSteps, settled = 60, 1e-3
	fit := slices.Clone(m)
	sums := make([]struct{ density, count, work float64 }, len(m))
	for range maxSteps {
		clear(sums)
		slowest := fit.slowestRate()
		for _, x := range samples {
			var total float64
			for i, p := range fit {
				sums[i].density = p.density(x, slowest)
				total += sums[i].density
			}
			for i := range sums {
				share := sums[i].density / total
				sums[i].count += share
				sums[i].work += share * x
			}
		}
		var moved float64
		for i, s := range sums {
			// A phase that explains nothing keeps its rate and a trace of weight.
			next := Phase{Weight: 1e-12, Rate: fit[i].Rate}
			if s.count > 1e-9 {
				next = Phase{Weight: s.count / float64(len(samples)), Rate: s.count / s.work}
			}
			moved = max(moved, math.Abs(next.Rate/fit[i].Rate-1), math.Abs(next.Weight-fit[i].Weight))
			fit[i] = next
		}
		if moved < settled {
			break
		}
	}
	return fit
}
