package blame

import (
	"math"
	"strings"
)

const (
	// loadDrift is the relative standard deviation by which a rate or a mean service time
	// varies from one period to the next, however many requests there are. Without such a
	// floor, any ripple at a busy tier would be significant. A convention: twice as much lost
	// 1 window in the incident trial, and half as much gained 1.
	loadDrift = 0.03
	// timeDrift is the same for a time that includes waiting, which magnifies changes in load.
	// A convention: twice as much lost 5 windows in the incident trial, and half as much gained none.
	timeDrift = 0.08

	// priorLogVariance is the variance of the log of a time until some have been seen. It gives
	// a CV of 0.8, near that of exponential work. A convention: half or twice as much lost no
	// window in the incident trial.
	priorLogVariance = 0.5
	// priorWeight is the number of observations that this prior, and that of no autocorrelation,
	// count for. A larger one steadies a short baseline, and is slower to learn that a tier is
	// unusual. A convention: half or twice as much lost no window in the incident trial.
	priorWeight = 6
)

// variance is what chance would give an observation, in a step of so many seconds, at a tier
// with these figures. For n requests in m slots, the delta method gives
//
//	log rate            burstiness/n
//	log mean time       cv²/n
//	mean of log times   σ²/m, where σ² is the variance of one log time
//	2·asin(√errors)     1/n
//
// To that it adds the drift and, for times with waiting, [figures.queueVariance]. It assumes
// that requests are otherwise independent. Where they are not, as with pauses or shared
// caches, [signalStats] learns by how much the variance is too small.
func (f *figures) variance(o *observation, s *step, seconds float64) float64 {
	const loadFloor, timeFloor = loadDrift * loadDrift, timeDrift * timeDrift
	switch o.signal {
	case trafficSignal:
		// The rate before upstream sampling can be far above what was counted.
		counted := max(1, min(s.Count, f.Rate.Value*seconds))
		return loadFloor + s.Window.Burstiness/counted
	case serviceSignal:
		return loadFloor + f.squaredCV()/s.Count + o.estimateVariance
	case errorSignal:
		return loadFloor + 1/s.Count
	case ownSignal:
		return timeFloor + f.squaredCV()/s.Count + f.queueVariance(o, s, seconds)
	}
	logVariance := f.LogVariance
	if o.signal == gapSignal {
		logVariance = f.gapOf(o).LogVariance
	}
	return timeFloor + logVariance.withPrior(priorLogVariance, priorWeight)/float64(len(o.slots)) + f.queueVariance(o, s, seconds)
}

func (f *figures) gapOf(o *observation) gap { return f.Gaps[strings.TrimPrefix(o.key, gapKey)] }

// squaredCV is the squared coefficient of variation of a visit's own time. It assumes a
// log-normal law, for which that is exp(σ²) − 1, where σ² is the variance of the log.
func (f *figures) squaredCV() float64 {
	// The formula fails for a time with two distant modes, such as a cache's hits and misses,
	// whose σ² is large and whose CV is not. This cap is a convention, and allows a CV of 3.3.
	const maxLogVariance = 2.5
	return math.Expm1(min(f.LogVariance.withPrior(priorLogVariance, priorWeight), maxLogVariance))
}

// queueVariance is what waiting adds to the variance of a step's log mean time: the relative
// variance of the mean wait, times the square of the share of the time that is waiting.
func (f *figures) queueVariance(o *observation, s *step, seconds float64) float64 {
	if !o.signal.includesWait() {
		return 0
	}
	if o.signal == gapSignal && (f.gapOf(o).Wait.Value == 0 || !f.Utilization.known()) {
		return 0
	}
	// The formula diverges at saturation, though a queue with a fixed number of clients is
	// steady there. This cap is a convention. Without it such a tier would need a far larger change.
	const maxUtilization = 0.95
	utilization, waitShare := f.congestion(maxUtilization)
	variability := 2 * (s.Window.Burstiness + max(1, f.squaredCV()))
	requests := max(1, f.Rate.Value*seconds)
	return waitShare * waitShare * meanWaitVariance(variability, utilization, requests)
}

// meanWaitVariance is the relative variance of the mean of n successive waits at utilization ρ:
//
//	variability / ((1−ρ)² n)
//
// For one worker in heavy traffic the variability is 2(ca² + cs²), from the squared CVs of
// arrivals and of service (Whitt, "Planning queueing simulations", 1989). The formula fails where
// the n requests span less than a busy period. The result is then that of a single wait, which
// is exponential in heavy traffic and so has a relative variance of 1.
func meanWaitVariance(variability, utilization, n float64) float64 {
	idle := 1 - utilization
	return min(1, variability/(idle*idle*n))
}

// congestion returns the utilization, up to a limit, and the share of a visit's time that is
// waiting. Where the pool is unknown it assumes M/M/1, in which the two are equal, and are
// L/(1+L) for L requests in flight.
func (f *figures) congestion(limit float64) (utilization, waitShare float64) {
	switch {
	case f.Utilization.known():
		utilization = min(f.Utilization.Value, limit)
		// A short baseline may have met no long busy period yet, so the share has a floor. In heavy
		// traffic M/M/K waits about ρ/(K(1−ρ)) service times. The floor is that share, times ρ.
		wait := utilization / (1 - utilization) / float64(max(1, f.Size.Workers))
		return utilization, max(ratio(f.wait(), f.visitTime()), utilization*wait/(1+wait))
	case f.Service.known():
		waitShare = ratio(max(0, f.Own.Value-f.Service.Value), f.Own.Value)
	default:
		inFlight := f.Rate.Value * f.Own.Value / float64(max(1, f.Size.Instances))
		waitShare = inFlight / (1 + inFlight)
	}
	return min(waitShare, limit), waitShare
}
