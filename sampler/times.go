package sampler

import (
	"math"
	"math/rand/v2"
)

// SweepTimes redraws each unobserved time once, given all the others. Between two
// first-come-first-served queues with one worker and exponential work, it draws
// from the exact conditional, which has three exponential pieces. Elsewhere it
// takes a step of the slice sampler.
func (c *Chain) SweepTimes() {
	for _, t := range c.latent {
		c.moveTimes(t)
	}
}

func (c *Chain) moveTimes(t *task) {
	for i, v := range t.visits {
		var next *visit
		if i+1 < len(t.visits) {
			next = t.visits[i+1]
		}
		if v.queue.markovian() && (next == nil || next.queue.markovian() && next.queue != v.queue) {
			c.gibbs(v, next)
		} else {
			c.slice(v, next)
		}
	}
}

func (q *queue) markovian() bool { return q.single && q.exponential }

func (c *Chain) gibbs(v, next *visit) {
	p := conditional(v, next)
	// Rounding can put a draw on a bound, where a service time would be zero.
	if t := p.rand(c.rng); p.low < t && t < p.high {
		moveTime(v, next, t)
	}
}

func (c *Chain) slice(v, next *visit) {
	low, high := bounds(v, next)
	width := 2 / v.queue.rate
	if next != nil {
		width = max(width, 2/next.queue.rate)
	}
	sliceStep(v.departure, c.logTarget(), width, low, high, c.rng, func(t float64) float64 {
		moveTime(v, next, t)
		return c.logTarget()
	})
}

// moveTime moves a departure, and with it the arrival at the next visit, if any.
func moveTime(v, next *visit, t float64) {
	v.moveDeparture(t)
	if next != nil {
		next.moveArrival(t)
	}
}

// bounds returns times that v's departure cannot reach while all others stay.
func bounds(v, next *visit) (low, high float64) {
	low, high = v.arrival, math.Inf(1)
	if q := v.queue; q.single {
		rank := v.departureRank()
		low, high = max(low, q.departures.at(rank-1)), q.departures.at(rank+1)
	}
	if next == nil {
		return low, high
	}
	if q := next.queue; q.single {
		rank := next.arrivalRank()
		low, high = max(low, q.arrivals.at(rank-1)), min(high, q.arrivals.at(rank+1))
	}
	return low, min(high, next.departure)
}

// sliceStep is Neal's slice sampler from x, whose log density is given. It lays a
// window of a fixed width around x, and shrinks it toward x until a draw is in the
// slice. Its last call of moveTo is with the point that it settles on.
func sliceStep(x, logDensity, width, low, high float64, rng *rand.Rand, moveTo func(float64) (logDensity float64)) {
	level := logDensity - rng.ExpFloat64()
	left := x - width*rng.Float64()
	left, right := max(left, low), min(left+width, high)
	// Only rounding keeps a draw this close to x out of the slice.
	const maxShrinks = 100
	for range maxShrinks {
		y := left + (right-left)*rng.Float64()
		switch {
		case low < y && y < high && moveTo(y) > level:
			return
		case y < x:
			left = y
		default:
			right = y
		}
	}
	moveTo(x)
}
