package model

import "math"

// ErlangC is the probability that an arrival at an M/M/K queue has to wait.
// The load is the arrival rate times the mean service time. At or past
// saturation, where load ≥ workers, it is 1.
func ErlangC(workers int, load float64) float64 {
	k := float64(workers)
	if load >= k {
		return 1
	}
	// Erlang's loss formula, by a recurrence that stays within [0, 1].
	lost := 1.0
	for n := 1; n <= workers && lost > 0; n++ {
		lost = load * lost / (float64(n) + load*lost)
	}
	return k * lost / (k - load*(1-lost))
}

// MeanWait is the mean wait at a queue with Poisson arrivals at the given rate,
// whose service times have the given mean and coefficient of variation. It is
// +Inf at or past saturation.
//
// It is exact for one worker (Pollaczek-Khinchine) and for cv 1 (Erlang).
// Elsewhere it is Kimura's interpolation between the waits under exponential
// work, M, and under constant work, D:
//
//	W = (1 + cv²) / (2 cv²/M + (1 − cv²)/D)
func MeanWait(workers int, rate, service, cv float64) float64 {
	k, load := float64(workers), rate*service
	if load <= 0 {
		return 0
	}
	if load >= k {
		return math.Inf(1)
	}
	exponential := ErlangC(workers, load) * service / (k - load)
	c2 := cv * cv
	return exponential * (1 + c2) / (2*c2 + (1-c2)/constantWorkRatio(k, load/k))
}

// constantWorkRatio is the wait in M/D/K over the wait in M/M/K, by Cosmetatos's
// formula. That diverges in light traffic, where the exact limit is K/(K+1).
func constantWorkRatio(k, utilization float64) float64 {
	excess := (1 - utilization) * (k - 1) * (math.Sqrt(4+5*k) - 2) / (16 * utilization * k)
	return min((1+excess)/2, k/(k+1))
}
