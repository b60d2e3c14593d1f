package backlog

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// filter holds the posterior over the line after each of some starts.
type filter struct {
	starts []Start
	rate   float64
	law    law
	// lines holds the posteriors end to end, and offsets where each begins.
	lines   []float64
	offsets []int
	poisson []float64
}

// after returns the posterior after the first n starts.
func (f *filter) after(n int) []float64 { return f.lines[f.offsets[n]:f.offsets[n+1]] }

// likelihoods sets poisson to the probabilities of each number of arrivals before a start.
// It returns the density of the start by a handover, and that by a lone arrival at a ready
// worker.
func (f *filter) likelihoods(s Start) (handover, fresh float64) {
	// Beyond this many expected arrivals the line was surely empty, and all terms would underflow.
	mean := min(f.rate*s.Gap, 50)
	f.poisson = append(f.poisson[:0], math.Exp(-mean))
	for a := 1; a == 1 || float64(a) < mean || f.poisson[a-1] > negligible; a++ {
		f.poisson = append(f.poisson, f.poisson[a-1]*(mean+negligible)/float64(a))
	}
	handover, ready := f.law.at(s.Delay)
	return handover, f.rate * f.poisson[0] * ready
}

// forward computes the posterior over the line's length after each start. With n waiting,
// a handover after a arrivals leaves n + a − 1. An empty line may also stay empty, if a
// request arrives at a worker that is ready. With λ the arrival rate, and h and H the
// handover's density and distribution function,
//
//	P'(m) ∝ h(delay) · Σ P(n)·Poisson(m − n + 1; λ·gap)
//	        + [m = 0] · P(0)·H(delay)·λ·exp(−λ·gap)
func (f *filter) forward(line []float64) {
	f.lines = append(f.lines[:0], line...)
	f.offsets = append(f.offsets[:0], 0, len(line))
	for i, s := range f.starts {
		handover, fresh := f.likelihoods(s)
		size := min(maxLine, len(f.after(i))+len(f.poisson)-2)
		at := len(f.lines)
		f.lines = slices.Grow(f.lines, size)[:at+size]
		before := f.after(i)
		next := f.lines[at:]
		clear(next)
		next[0] = before[0] * fresh
		for n, p := range before {
			for a := max(0, 1-n); a < len(f.poisson) && n+a <= size; a++ {
				next[n+a-1] += p * handover * f.poisson[a]
			}
		}
		floats.Scale(1/floats.Sum(next), next)
		for len(next) > 1 && next[len(next)-1] < negligible {
			next = next[:len(next)-1]
		}
		f.lines = f.lines[:at+len(next)]
		f.offsets = append(f.offsets, at+len(next))
	}
}

// backward draws paths of the line from the last start to the first, and adds their
// handovers to h. A gap that begins with n waiting and has a arrivals adds (n + a/2)·gap
// to the area.
func (f *filter) backward(h *Handover, random *rand.Rand) (result Result) {
	var lines [draws]int
	var areas [draws]float64
	for d := range lines {
		lines[d] = drawIndex(f.after(len(f.starts)), random)
	}
	var weights []float64
	for i, s := range slices.Backward(f.starts) {
		handover, fresh := f.likelihoods(s)
		before := f.after(i)
		for d, left := range lines {
			// The last weight is that of a fresh start, and the others of each number of arrivals.
			weights = weights[:0]
			for a := 0; a < len(f.poisson) && a <= left+1; a++ {
				weights = append(weights, 0)
				if n := left + 1 - a; n < len(before) {
					weights[a] = before[n] * handover * f.poisson[a]
				}
			}
			arrivals := len(weights)
			if left == 0 {
				weights = append(weights, before[0]*fresh)
			}
			a := drawIndex(weights, random)
			if a == arrivals {
				result.Fresh += 1.0 / draws
				h.Counts[f.law.drawBelow(s.Delay, random)] += 1.0 / draws
				continue
			}
			// Given their number, the arrivals are uniform over the gap.
			lines[d] = left + 1 - a
			areas[d] += (float64(lines[d]) + float64(a)/2) * s.Gap
			h.Counts[min(binOf(s.Delay), bins-1)] += 1.0 / draws
		}
	}
	result.Waited = floats.Sum(areas[:]) / draws
	for _, area := range areas {
		result.Variance += (area - result.Waited) * (area - result.Waited) / (draws - 1)
	}
	return result
}

// drawIndex draws an index with a probability in proportion to its weight.
func drawIndex(weights []float64, random *rand.Rand) int {
	u := random.Float64() * floats.Sum(weights)
	last := 0
	for i, w := range weights {
		if w > 0 {
			u -= w
			last = i
			if u < 0 {
				break
			}
		}
	}
	return last
}
