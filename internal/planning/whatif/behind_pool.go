package whatif

import (
	"math"

	"github.com/queuescope/queuescope/model"
)

// pooledQueue is a queue that requests reach only while they hold one of a pool's
// workers. The pool shortens the queue, but requests keep coming, so the wait that
// is taken off it is spent in front of the pool.
type pooledQueue struct {
	workers, callers int
	rate, service    float64
	// away is the time for which a caller is busy elsewhere, for each visit here.
	away float64
	// randomness is 1 for exponential work, and 0 where all work is constant.
	randomness float64
}

// split takes the wait that the queue would have without the pool, and the factor
// by which that differs from M/M/K's. It returns the wait at the queue, and the
// wait that the queue adds in front of the pool.
func (q pooledQueue) split(open, variability float64) (here, displaced float64) {
	if q.callers <= q.workers {
		return 0, 0
	}
	c := q.birthDeath()
	total, here := c.waits(q.rate, q.callers)
	if math.IsInf(total, 1) {
		return here, total
	}
	// Requests wait at least as long as for the queue alone, or for the pool alone.
	// The chain tells how much longer the two together make it.
	queueAlone, _ := c.waits(q.rate, math.MaxInt)
	poolAlone := model.MeanWait(q.callers, q.rate, q.away+q.service, 1)
	together := max(total-max(queueAlone, poolAlone), 0)
	total = max(open, variability*poolAlone) + variability*together

	// The total is divided as the chain divides its own, at the rate at which the two totals are equal.
	_, here = c.waits(bisect(c.capacity(q.callers), func(rate float64) bool {
		wait, _ := c.waits(rate, q.callers)
		return wait > total
	}), q.callers)
	here = min(here, total)
	return here, max(total-here-variability*poolAlone, 0)
}

// birthDeath is a birth-death chain in the number of requests at a pool. With n present, they
// leave at the throughput of a closed network of n requests. That makes the pool and the queue
// one flow-equivalent server, which is exact for exponential work.
type birthDeath struct {
	// cycles[n-1] is the time for which each holds its worker when n are busy. Past
	// the last, the queue's workers never idle, or so many are never present.
	cycles []float64
	// cycleWithoutWait is that time without any wait.
	cycleWithoutWait float64
}

func (q pooledQueue) birthDeath() birthDeath {
	c := birthDeath{cycleWithoutWait: q.away + q.service}
	// logRarity is the logarithm of how much less likely n requests are than the likeliest
	// number. The chain ends where that is negligible, at a factor of e²⁰ or 5·10⁸.
	const negligible = 20
	logRarity := 0.0
	for n := 1; n <= q.callers || logRarity < negligible && n <= 2*manyCallers; n++ {
		saturatedCycle := float64(n) * q.service / float64(q.workers)
		constant := max(c.cycleWithoutWait, saturatedCycle)
		cycle := constant + q.randomness*(model.FiniteSourceCycle(q.workers, n, q.service, q.away)-constant)
		c.cycles = append(c.cycles, cycle)
		if cycle < saturatedCycle*(1+1e-9) {
			break
		}
		logRarity = max(logRarity+math.Log(c.capacity(n)/q.rate), 0)
	}
	return c
}

// capacity is the rate at which requests leave when so many workers are busy.
func (c birthDeath) capacity(busy int) float64 {
	busy = min(busy, len(c.cycles))
	return float64(busy) / c.cycles[busy-1]
}

// waits returns the mean of all waiting with a pool of that size, and the part of
// it that is at the queue. The first is +Inf where the pool cannot keep up.
func (c birthDeath) waits(rate float64, pool int) (total, atQueue float64) {
	load := rate / c.capacity(pool)
	if load >= 1 {
		return math.Inf(1), float64(pool)/c.capacity(pool) - c.cycleWithoutWait
	}
	last := min(pool, len(c.cycles))
	weight := 1.0
	sum := 1.0
	present := 0.0
	for n := 1; n <= last; n++ {
		weight *= rate / c.capacity(n)
		sum += weight
		present += weight * float64(n)
		if sum > 1e100 {
			weight /= sum
			present /= sum
			sum = 1
		}
	}
	// From there on the weights are geometric.
	tail := weight * load / (1 - load)
	sum += tail
	present += tail * (float64(last) + 1/(1-load))
	outside := tail * math.Pow(load, float64(pool-last)) / (1 - load)
	total = max(present/sum/rate-c.cycleWithoutWait, 0)
	return total, max(total-outside/sum/rate, 0)
}
