package blame

import (
	"math"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/model"
)

// pool is one of a queue's pools, as a G/G/K queue in steady state.
type pool struct {
	workers int
	rate    float64
	// held is the mean time for which a request holds a worker, and cv its coefficient of variation.
	held, cv   float64
	burstiness float64
}

// load is the mean number of busy workers.
func (p *pool) load() float64 { return p.rate * p.held }

// wait is the mean wait with so many workers, and with the time held multiplied by scale:
//
//	W(G/G/K) ≈ W(M/G/K) · (ca² + cs²)/(1 + cs²)
//
// as in the Allen–Cunneen approximation, where ca² is the burstiness. It assumes that arrivals do
// not depend on the wait, so it overstates the wait of a fixed number of clients.
func (p *pool) wait(workers int, scale float64) float64 {
	cs2 := p.cv * p.cv
	return model.MeanWait(workers, p.rate, scale*p.held, p.cv) * (p.burstiness + cs2) / (1 + cs2)
}

// calibrate moves the time held halfway, on the log scale, to the one that would give the wait
// that was seen. Workers are often busy for longer than spans show, but the wait seen is noisy
// too. It returns the size of the move, as a standard error. A saturated pool is left as it is.
func (p *pool) calibrate(seenWait float64) (standardError float64) {
	low, high := 0.0, float64(p.workers)/p.load()
	if high <= 1 {
		return 0
	}
	for range 30 {
		middle := (low + high) / 2
		if p.wait(p.workers, middle) < seenWait {
			low = middle
		} else {
			high = middle
		}
	}
	p.held *= math.Sqrt(high)
	return math.Abs(math.Log(high)) / 2
}

// size is the least number of workers, above the present one, that brings the wait to a target.
// It is found to within 1%.
func (p *pool) size(target float64) int {
	// maxWorkers bounds the search where the figures are absurd.
	const maxWorkers = 1 << 20
	workers := max(p.workers, int(min(p.load(), maxWorkers))) + 1
	for workers < maxWorkers && p.wait(workers, 1) > target {
		workers += 1 + workers/100
	}
	return workers
}

// predict gives the mean wait with so many workers, over a period with so many requests. Its 90%
// interval combines three errors on the log scale, as if they were independent and normal:
//
//   - The load's, passed through [pool.wait]. Its variance is
//     2(ca² + cs²)/requests + loadDrift² + calibrationError², since chance acts in the period that was measured
//     and again in the one predicted.
//   - The [meanWaitVariance] of those requests that wait.
//   - The formula's.
//
// TestFollowingTheAdviceGivesThePredictedWait measures its coverage on simulated pools.
func (p *pool) predict(workers int, calibrationError, requests float64) report.Estimate {
	const (
		// formulaError is the standard error of the log of [pool.wait]. A convention.
		formulaError = 0.15
		// wakeUp is the time that a free worker may need to start, in seconds. A convention, which
		// keeps the interval of a tiny wait from excluding what real servers show.
		wakeUp = 300e-6
		// maxUtilization keeps the upper end finite.
		maxUtilization = 0.99
	)
	wait := p.wait(workers, 1)
	if wait <= 0 {
		return report.Estimate{High: wakeUp}
	}
	requests = max(1, requests)
	variability := p.burstiness + p.cv*p.cv
	utilization := p.load() / float64(workers)

	loadMargin := report.Z90 * math.Sqrt(2*variability/requests+loadDrift*loadDrift+calibrationError*calibrationError)
	highScale := min(math.Exp(loadMargin), max(1, maxUtilization/utilization))
	up := math.Log(p.wait(workers, highScale) / wait)
	down := math.Log(wait / p.wait(workers, math.Exp(-loadMargin)))

	waitVariance := meanWaitVariance(variability, utilization, requests*model.ErlangC(workers, p.load()))
	otherMargin := report.Z90 * math.Sqrt(waitVariance+formulaError*formulaError)

	return report.Estimate{
		Mean: wait,
		Low:  wait * math.Exp(-math.Hypot(down, otherMargin)),
		High: wait*math.Exp(math.Hypot(up, otherMargin)) + wakeUp,
	}
}
