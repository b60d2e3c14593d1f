package model

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate/quad"
)

// Taylor approximates the normalizing constant by adding up its first-order
// changes, d log G = Σ Q d log θ, with the queue lengths Q from approximate mean
// value analysis. Its cost does not grow with the population.
type Taylor struct {
	network Closed
	method  Approximation
	mva     *MVA
}

// NewTaylor returns the Taylor expansion over the given analysis.
func NewTaylor(c Closed, method Approximation) *Taylor {
	t := &Taylor{c, method, NewMVA(c, method)}
	t.mva.tolerance = 1e-5
	return t
}

// Log implements Constant. It starts with all demand counted as think time, where
// G = Πⱼ Zⱼ^Kⱼ / Kⱼ!, and moves it to the stations. Unlike a start at no demand,
// that also works without think time.
func (t *Taylor) Log(demands []float64) float64 {
	c := t.network
	var start float64
	for j, class := range c.Classes {
		start += logPower(class.Think+c.Total(demands, j), float64(class.Users)) - logFactorialOf(class.Users)
	}
	partial := Closed{slices.Clone(c.Classes), c.Stations}
	mva, moved := NewMVA(partial, t.method), make([]float64, len(demands))
	slope := func(share float64) float64 {
		for j, class := range c.Classes {
			partial.Classes[j].Think = class.Think + (1-share)*c.Total(demands, j)
		}
		mva.settle(floats.ScaleTo(moved, share, demands))
		sum := floats.Sum(mva.lengths) / share
		for j, throughput := range mva.throughputs {
			sum -= throughput * c.Total(demands, j)
		}
		return sum
	}
	return start + quad.Fixed(slope, 0, 1, 48, quad.Legendre{}, 0)
}

// Near implements Constant, by the trapezoid rule along the line in log θ.
func (t *Taylor) Near(demands []float64) func([]float64) float64 {
	const longestStep, mostSteps = 0.25, 16
	from, lengths := slices.Clone(demands), t.mva.Solve(demands).Lengths
	way, point := make([]float64, len(from)), make([]float64, len(from))
	return func(other []float64) float64 {
		for k := range way {
			way[k] = 0
			if other[k] != from[k] {
				way[k] = math.Log(other[k] / from[k])
			}
		}
		steps := min(math.Floor(floats.Norm(way, math.Inf(1))/longestStep)+1, mostSteps)
		sum := floats.Dot(way, lengths) / 2
		for step := 1.0; step < steps; step++ {
			for k := range point {
				point[k] = from[k] * math.Exp(way[k]*step/steps)
			}
			t.mva.settle(point)
			sum += floats.Dot(way, t.mva.lengths)
		}
		t.mva.settle(other)
		return (sum + floats.Dot(way, t.mva.lengths)/2) / steps
	}
}

// MonteCarlo approximates the normalizing constant by improved Monte Carlo
// integration (IMCI) of
//
//	G = ∫ exp(−Σu) Πⱼ (Zⱼ + θⱼ·u)^Kⱼ du / Πⱼ Kⱼ!
//
// Each uᵢ is drawn exponentially at the rate 1/(1 + Qᵢ) from mean value analysis.
// That is 1 − Uᵢ at an open queue, and unlike it stays usable at saturation. The
// points are drawn once, so that the estimate is smooth in the demands.
type MonteCarlo struct {
	network Closed
	// points has a row of u for each sample, averaged over a station's instances.
	points             [][]float64
	logWeights, values []float64
	delays             []float64
}

// NewMonteCarlo draws the given number of points, fit for demands near these. It
// fails for a station with several workers, for which no such integral exists.
func NewMonteCarlo(c Closed, near []float64, samples int, rng *rand.Rand) (*MonteCarlo, error) {
	m := &MonteCarlo{
		network: c, points: make([][]float64, samples), delays: make([]float64, len(c.Classes)),
		logWeights: make([]float64, samples), values: make([]float64, samples),
	}
	for n := range m.points {
		m.points[n] = make([]float64, len(c.Stations))
	}
	lengths := NewMVA(c, AQL).Solve(near).Lengths
	for i, s := range c.Stations {
		if !s.queues(c.Users()) {
			continue
		}
		if s.Workers > 1 {
			return nil, fmt.Errorf("integration by Monte Carlo needs one worker at each station, and %q has %d", s.Name, s.Workers)
		}
		copies := float64(s.copies())
		mean := 1 + floats.Sum(lengths[c.Index(i, 0):c.Index(i+1, 0)])/copies
		for range s.copies() {
			for n, stratum := range rng.Perm(samples) { // a Latin hypercube
				e := -math.Log1p(-(float64(stratum) + rng.Float64()) / float64(samples))
				m.points[n][i] += e * mean / copies
				m.logWeights[n] += math.Log(mean) + e - e*mean
			}
		}
	}
	return m, nil
}

// Log implements Constant.
func (m *MonteCarlo) Log(demands []float64) float64 {
	c := m.network
	c.delays(m.delays, demands)
	copy(m.values, m.logWeights)
	offset := -math.Log(float64(len(m.points)))
	for j, class := range c.Classes {
		offset -= logFactorialOf(class.Users)
		for n, point := range m.points {
			cycle := m.delays[j]
			for i, u := range point {
				cycle += demands[i*len(c.Classes)+j] * u
			}
			m.values[n] += float64(class.Users) * math.Log(cycle)
		}
	}
	return offset + floats.LogSumExp(m.values)
}

// Near implements Constant.
func (m *MonteCarlo) Near(demands []float64) func([]float64) float64 { return difference(m, demands) }
