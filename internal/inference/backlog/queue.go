package backlog

import (
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
)

const (
	// draws is how many paths of the line are drawn. They are independent, and their
	// mean adds a quarter to the posterior's variance.
	draws = 4
	// maxLine bounds the number waiting. A line that long is reported as a lower bound anyway.
	maxLine = 256
	// negligible is the probability below which a length of the line is dropped. The work
	// for each start grows with the lengths that are kept.
	negligible = 1e-7
	// rateMemory is about how many starts the local rate rests on, at the least. It gives a
	// standard error of about 7%. More would follow a change in traffic later.
	rateMemory = 200
)

// Start is one span's start. Times are seconds.
type Start struct {
	// Gap is the time since the start before, and Delay since its worker came free.
	Gap, Delay float64
}

// AppendStarts pairs each of some starts with the end that freed its worker. starts and
// ends are sorted, and ends includes those of the residents, which were there at time
// zero. previous is the start before. tick is the clock's resolution, by which a
// start may have been rounded down.
func AppendStarts(out []Start, starts, ends []float64, residents, workers int, previous, tick float64) []Start {
	for i, at := range starts {
		// A worker that was free at time zero may have been so for long, or be in a handover.
		free := previous
		if j := residents + i - workers; j >= 0 {
			free = ends[j]
		}
		out = append(out, Start{Gap: at - previous, Delay: max(0, at+tick-free)})
		previous = at
	}
	return out
}

// Queue is the posterior over the length of one line, after the latest start. The zero
// value is an empty line.
type Queue struct {
	line []float64
	// starts and seconds are fading sums, which give the local rate.
	starts, seconds float64
}

// Result sums up the line over some starts.
type Result struct {
	// Waited is the area under the line's length, and Variance its posterior variance.
	Waited, Variance float64
	// Fresh is how many of the starts found a worker ready.
	Fresh float64
}

// Add adds the result of other starts.
func (r *Result) Add(other Result) {
	r.Waited += other.Waited
	r.Variance += other.Variance
	r.Fresh += other.Fresh
}

// Resume follows a stretch that was not seen. Where the workers are all busy, the line is
// taken to be geometric, as in M/M/K: P(n) ∝ ρⁿ, at the recent utilization ρ.
func (q *Queue) Resume(full bool, workers int, hold float64) {
	q.line = append(q.line[:0], 1)
	if full && q.seconds > 0 {
		// A utilization of 1 would give no law at all. At this bound, the mean length is 19.
		const maxLoad = 0.95
		load := min(maxLoad, q.starts/q.seconds*hold/float64(workers))
		for p := load; p > negligible && len(q.line) < maxLine; p *= load {
			q.line = append(q.line, p)
		}
	}
}

// Observe takes the next starts, of requests that hold a worker for some seconds on
// average. It filters forward and samples backward, and refits h to the drawn handovers
// as stochastic EM does.
func (q *Queue) Observe(starts []Start, hold float64, h *Handover, random *rand.Rand) Result {
	var seconds float64
	for _, s := range starts {
		seconds += s.Gap
	}
	decay := max(0, 1-float64(len(starts))/rateMemory)
	q.starts = decay*q.starts + float64(len(starts))
	q.seconds = decay*q.seconds + seconds
	if q.seconds == 0 {
		return Result{Fresh: float64(len(starts))}
	}
	if len(q.line) == 0 {
		q.line = append(q.line, 1)
	}
	f := filter{starts: starts, rate: q.starts / q.seconds}
	h.observe(starts, f.rate, hold)
	// A law that rests mostly on these starts needs a few rounds to settle.
	rounds := 1
	if floats.Sum(h.Counts[:]) < 2*float64(len(starts)) {
		rounds = 4
	}
	var result Result
	before := h.Counts
	for range rounds {
		// Each round uses the law that the last one drew, and replaces those draws.
		f.law = h.law(hold)
		h.Counts = before
		f.forward(q.line)
		result = f.backward(h, random)
	}
	h.Handed += float64(len(starts)) - result.Fresh
	q.line = append(q.line[:0], f.after(len(starts))...)
	return result
}
