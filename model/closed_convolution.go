package model

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// maxLattice bounds a convolution's memory, at 24 bytes a population.
const maxLattice = 1 << 24

// Convolution computes the normalizing constant exactly, as Buzen did: it folds
// one station at a time into a table of G for every smaller population.
//
// With x = Σⱼ θⱼ zⱼ, a station with K workers has the generating function
//
//	Σₙ xⁿ/β(n) = Σₙ₌₀ᴷ⁻¹ (1 − n/K) xⁿ/n! / (1 − x/K)
//
// so it costs K passes over the table, and no term is negative.
type Convolution struct {
	network Closed
	// strides are the table's steps for one more user of each class.
	strides           []int
	table, term, next []float64
	// scales multiply each class's times, and are near its throughput. That makes
	// the table a probability distribution with the full population near its mode,
	// so only entries that do not matter can underflow.
	scales        []float64
	rough         *MVA
	delays, loads []float64
}

// ConvolutionCost is about the number of multiplications in one exact constant.
func (c Closed) ConvolutionCost() float64 {
	passes := 1.0
	for _, s := range c.Stations {
		if s.queues(c.Users()) {
			passes += float64(s.Workers) * float64(s.copies())
		}
	}
	return c.lattice() * passes * float64(len(c.Classes)+1)
}

func (c Closed) lattice() float64 {
	size := 1.0
	for _, class := range c.Classes {
		size *= float64(class.Users + 1)
	}
	return size
}

// NewConvolution fails where the table would not fit in memory.
func NewConvolution(c Closed) (*Convolution, error) {
	if c.lattice() > maxLattice {
		return nil, fmt.Errorf("convolution needs a table of %.3g populations, and the limit is %d", c.lattice(), maxLattice)
	}
	v := &Convolution{network: c, rough: NewMVA(c, BardSchweitzer)}
	v.rough.tolerance = 1e-3
	size := 1
	for _, class := range c.Classes {
		v.strides = append(v.strides, size)
		size *= class.Users + 1
	}
	v.table, v.term, v.next = make([]float64, size), make([]float64, size), make([]float64, size)
	v.delays, v.loads = make([]float64, len(c.Classes)), make([]float64, len(c.Classes))
	return v, nil
}

// Log implements Constant.
func (v *Convolution) Log(demands []float64) float64 {
	c := v.network
	v.rough.settle(demands)
	v.scales = v.rough.throughputs
	logScale := v.fillDelays(demands)
	for i, s := range c.Stations {
		if !s.queues(c.Users()) {
			continue
		}
		for j := range c.Classes {
			v.loads[j] = demands[c.Index(i, j)] * v.scales[j] / float64(s.copies())
		}
		for range s.copies() {
			logScale += v.foldWorkers(s.Workers)
			v.foldQueue(len(c.Classes)-1, v.table, 1/float64(s.Workers))
			logScale += normalize(v.table)
		}
	}
	return logScale + math.Log(v.table[len(v.table)-1])
}

// Near implements Constant.
func (v *Convolution) Near(demands []float64) func([]float64) float64 { return difference(v, demands) }

// fillDelays starts the table as a product of Poisson laws, and returns the
// logarithm of the factor that undoes its scaling.
func (v *Convolution) fillDelays(demands []float64) (logScale float64) {
	v.network.delays(v.delays, demands)
	v.table[0] = 1
	for j, class := range v.network.Classes {
		mean, stride := v.delays[j]*v.scales[j], v.strides[j]
		for n := class.Users; n >= 0; n-- {
			floats.ScaleTo(v.table[n*stride:(n+1)*stride], poisson(n, mean), v.table[:stride])
		}
		logScale += mean - float64(class.Users)*math.Log(v.scales[j])
	}
	return logScale
}

// foldWorkers multiplies the table by the numerator of the generating function.
func (v *Convolution) foldWorkers(workers int) (logScale float64) {
	if workers > 1 {
		copy(v.term, v.table)
	}
	for n := 1; n < workers; n++ {
		clear(v.next)
		for j, class := range v.network.Classes {
			stride := v.strides[j]
			for block := stride * (class.Users + 1); block <= len(v.term); block += stride * (class.Users + 1) {
				start := block - stride*(class.Users+1)
				floats.AddScaled(v.next[start+stride:block], v.loads[j]/float64(n), v.term[start:block-stride])
			}
		}
		v.term, v.next = v.next, v.term
		floats.AddScaled(v.table, 1-float64(n)/float64(workers), v.term)
		if n%32 == 0 { // Hundreds of workers would overflow.
			shrunk := normalize(v.table)
			floats.Scale(math.Exp(-shrunk), v.term)
			logScale += shrunk
		}
	}
	return logScale
}

// foldQueue divides a block of the table, which spans the classes up to j, by
// 1 − speed·x.
func (v *Convolution) foldQueue(j int, block []float64, speed float64) {
	stride, load := v.strides[j], v.loads[j]*speed
	if j == 0 {
		for n := 1; n < len(block); n++ {
			block[n] += load * block[n-1]
		}
		return
	}
	for start := 0; start < len(block); start += stride {
		if start > 0 {
			floats.AddScaled(block[start:start+stride], load, block[start-stride:start])
		}
		v.foldQueue(j-1, block[start:start+stride], speed)
	}
}

// normalize scales a table to sum to 1, and returns the logarithm of its old sum.
func normalize(table []float64) float64 {
	sum := floats.Sum(table)
	floats.Scale(1/sum, table)
	return math.Log(sum)
}

// Throughputs returns each class's requests a second, G(K − 1ⱼ)/G(K).
func (v *Convolution) Throughputs(demands []float64) []float64 {
	v.Log(demands)
	full := len(v.table) - 1
	throughputs := make([]float64, len(v.strides))
	for j, stride := range v.strides {
		throughputs[j] = v.scales[j] * v.table[full-stride] / v.table[full]
	}
	return throughputs
}

// Solve returns what exact mean value analysis would, without the cancellation
// that ruins it at stations with many workers. A queue length is d log G/d log θ.
func (v *Convolution) Solve(demands []float64) Means {
	const step = 1e-5
	means := Means{Throughputs: v.Throughputs(demands), Lengths: make([]float64, len(demands))}
	moved := slices.Clone(demands)
	for k, demand := range demands {
		if demand > 0 {
			moved[k] = demand * math.Exp(step)
			above := v.Log(moved)
			moved[k] = demand * math.Exp(-step)
			means.Lengths[k] = max(above-v.Log(moved), 0) / (2 * step)
			moved[k] = demand
		}
	}
	return means
}
