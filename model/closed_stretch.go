package model

import (
	"math"
	"slices"
)

// stretch is a job's time at a station over its demand, as a function of the mean
// number of jobs that it finds there. With one worker it is 1 + found.
//
// With more it depends on the whole distribution of what is found, which is taken
// to be that of a finite-source queue with the other users as its sources.
type stretch struct {
	// slope is one over the station's workers, or 0 where nobody waits.
	slope float64
	// found and value tabulate it, for more than one worker an instance.
	found, value []float64
	// last is the entry that was used last, and most likely will be next.
	last int
}

func newStretch(s Station, users int) stretch {
	if !s.queues(users) {
		return stretch{}
	}
	workers, copies := float64(s.Workers), float64(s.copies())
	t := stretch{slope: 1 / (workers * copies)}
	if s.Workers == 1 {
		return t
	}
	others := users - 1
	t.found, t.value = []float64{0}, []float64{1}
	// Steps are a small part of the spread of the queue, over which the curve bends.
	for logIntensity := math.Log(0.01 / float64(others)); ; {
		state := finiteSource(s.Workers, others, math.Exp(logIntensity))
		present := state.busy + state.waiting
		t.found = append(t.found, present*copies)
		t.value = append(t.value, 1+(state.waiting+state.full)/workers)
		if state.full > 1-1e-6 {
			return t
		}
		logIntensity += 0.05 / (1 + math.Sqrt(state.busy) + min(state.waiting, math.Sqrt(float64(others))))
	}
}

func (t *stretch) at(found float64) float64 {
	if t.found == nil {
		return 1 + found*t.slope
	}
	return t.interpolate(found)
}

func (t *stretch) interpolate(found float64) float64 {
	if end := len(t.found) - 1; !(found < t.found[end]) {
		return t.value[end] + (found-t.found[end])*t.slope
	}
	if found < t.found[t.last] || found > t.found[t.last+1] {
		above, _ := slices.BinarySearch(t.found, found)
		t.last = max(above-1, 0)
	}
	k := t.last
	return t.value[k] + (t.value[k+1]-t.value[k])*(found-t.found[k])/(t.found[k+1]-t.found[k])
}
