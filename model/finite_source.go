package model

import "math"

// FiniteSourceWait is the mean wait at an exponential queue that is fed by only
// so many sources, each with one request out at a time, and that between them
// send the given rate. It tends to the wait of M/M/K as the sources grow, and is
// +Inf where they cannot reach the rate.
func FiniteSourceWait(workers, sources int, rate, service float64) float64 {
	load := rate * service
	switch {
	case load >= float64(min(workers, sources)):
		return math.Inf(1)
	case sources <= workers || load <= 0:
		return 0
	}
	// The busy workers rise with the sources' eagerness; bisect on its logarithm.
	low := math.Log(load / float64(sources))
	high := low + 40
	var waiting float64
	for range 45 {
		middle := (low + high) / 2
		state := finiteSource(workers, sources, math.Exp(middle))
		if state.busy < load {
			low = middle
		} else {
			high = middle
		}
		waiting = state.waiting
	}
	return waiting / rate
}

// FiniteSourceCycle is the mean time from one of a source's requests to its next,
// where each of so many sources stays away for a positive mean time, and then waits
// for an exponential queue to serve it.
func FiniteSourceCycle(workers, sources int, service, away float64) float64 {
	return float64(sources) * service / finiteSource(workers, sources, service/away).busy
}

// sourceState holds the steady-state means of a finite-source queue.
type sourceState struct {
	busy, waiting float64
	// full is the probability that no worker is free.
	full float64
}

// finiteSource solves the birth-death chain in which each idle source sends
// intensity requests per service time.
func finiteSource(workers, sources int, intensity float64) sourceState {
	var s sourceState
	weight, total := 1.0, 1.0
	for n := 1; n <= sources; n++ {
		serving := min(n, workers)
		weight *= float64(sources-n+1) * intensity / float64(serving)
		total += weight
		s.busy += weight * float64(serving)
		s.waiting += weight * float64(n-serving)
		if n >= workers {
			s.full += weight
		}
		if total > 1e100 {
			s, weight, total = s.over(total), weight/total, 1
		}
		if n >= workers && weight < 1e-18*total {
			break
		}
	}
	return s.over(total)
}

func (s sourceState) over(total float64) sourceState {
	return sourceState{s.busy / total, s.waiting / total, s.full / total}
}
