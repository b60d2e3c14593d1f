package sampler

import (
	"math"
	"math/rand/v2"
)

// threePiece is the conditional law of the time at which a job leaves one queue
// for another, where both have one worker, exponential work and keep their order.
// That time t ends the job's service, may start that of the job behind it, and
// may start its own next service. So on (low, high) its log density is
//
//	−leaving · min(t, behind) + joining · max(t, ahead) + constant
type threePiece struct {
	low, high float64
	// leaving and joining are the queues' service rates. joining is 0 after the last visit.
	leaving, joining float64
	// behind is when the next job arrives at the first queue, and ahead is when
	// the previous job departs from the second.
	behind, ahead float64
}

func conditional(v, next *visit) threePiece {
	q := v.queue
	p := threePiece{leaving: q.rate, behind: math.Inf(1), ahead: math.Inf(1)}
	p.low, p.high = bounds(v, next)
	if rank := v.departureRank() + 1; rank < q.departures.len() {
		p.behind = q.departures.visit(rank).arrival
	}
	if next != nil {
		p.joining, p.ahead = next.queue.rate, next.queue.departures.at(next.departureRank()-1)
	}
	return p
}

// rand weighs the pieces, picks one, and inverts its distribution function.
func (p threePiece) rand(rng *rand.Rand) float64 {
	behind, ahead := min(max(p.behind, p.low), p.high), min(max(p.ahead, p.low), p.high)
	edges := [4]float64{p.low, min(behind, ahead), max(behind, ahead), p.high}
	slopes := [3]float64{-p.leaving, 0, p.joining}
	if ahead < behind {
		slopes[1] = p.joining - p.leaving
	}
	// Each piece is weighed from its higher end, so that nothing overflows.
	var peaks, weights [3]float64
	var height, highest, sum float64
	for i, slope := range slopes {
		if edges[i+1] > edges[i] {
			rise := slope * (edges[i+1] - edges[i])
			peaks[i], height = height+max(rise, 0), height+rise
			highest = max(highest, peaks[i])
		}
	}
	for i, slope := range slopes {
		if edges[i+1] > edges[i] {
			weights[i] = math.Exp(peaks[i]-highest) * decayArea(math.Abs(slope), edges[i+1]-edges[i])
			sum += weights[i]
		}
	}
	i, u := 0, rng.Float64()*sum
	for ; i < 2 && u >= weights[i]; i++ {
		u -= weights[i]
	}
	offset := decayRand(math.Abs(slopes[i]), edges[i+1]-edges[i], rng)
	if slopes[i] > 0 {
		return edges[i+1] - offset
	}
	return edges[i] + offset
}

// decayArea is the integral of exp(−rate · x) from 0 to width.
func decayArea(rate, width float64) float64 {
	if rate == 0 {
		return width
	}
	return -math.Expm1(-rate*width) / rate
}

// decayRand draws from the density proportional to exp(−rate · x) on (0, width).
func decayRand(rate, width float64, rng *rand.Rand) float64 {
	if rate == 0 {
		return rng.Float64() * width
	}
	return -math.Log1p(rng.Float64()*math.Expm1(-rate*width)) / rate
}
