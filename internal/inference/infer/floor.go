package infer

import (
	"math"
	"slices"
)

const (
	// A network's jitter is taken to be no larger than its delay, within these bounds in seconds.
	// They are a judgement: a data centre's is far below the first, and a long path's below
	// the second. Higher ones would take more pauses for network.
	minJitter = 0.010
	maxJitter = 0.100
	// minGroup is the fewest calls that are judged together, so that two delays can each show.
	minGroup = 2 * minGaps
)

// floorOf is the gap of a quick call, among sorted gaps. It is the lowest decile and not the
// least, so that a few odd calls do not set it.
func floorOf(gaps []float64) float64 { return quantile(gaps, 0.1) }

// floors gives the network time of calls whose callee pauses, as a busy event loop or a
// throttled process does. Its spans then open late with no sign of being full, so the rank
// test finds nothing. Where a caller's gaps are [uneven], their floor is taken as the network time.
//
// It assumes that a network is steady. One with tens of milliseconds of jitter reads as
// waiting, and so do pauses in the caller. It goes a step at a time, so that a change of
// delay does not make the gaps look uneven.
type floors map[edge]*edgeFloor

type edgeFloor struct {
	// latest are the last gaps, which fill up a quiet step's group.
	latest []float64
	// network is the gap of a call that meets no pause.
	network float64
	// uneven is true where the last group was.
	uneven bool
}

// learn sets the network time of each of a step's new calls.
func (f floors) learn(calls []*call) {
	if len(f) > maxCallers {
		clear(f)
	}
	for from, calls := range byEdge(calls) {
		if f[from] == nil {
			f[from] = &edgeFloor{network: maxJitter}
		}
		e := f[from]
		e.update(calls)
		for _, c := range calls {
			c.network = e.networkOf(c)
		}
	}
}

func (e *edgeFloor) update(calls []*call) {
	earlier := min(len(e.latest), max(0, minGroup-len(calls)))
	gaps := make([]float64, 0, earlier+len(calls))
	gaps = append(gaps, e.latest[len(e.latest)-earlier:]...)
	for _, c := range calls {
		gaps = append(gaps, c.gap())
	}
	e.latest = append(e.latest[:0], gaps[max(0, len(gaps)-minGroup):]...)
	if len(gaps) < minGaps {
		return
	}
	slices.Sort(gaps)
	floor := floorOf(gaps)
	e.uneven = uneven(gaps)
	// Many calls meet a network's delay exactly. Where few are near the floor, even the
	// quickest may have waited, so the floor may not rise.
	if e.uneven && !sameDelay(quantile(gaps, quartile), floor) {
		floor = min(floor, e.network, maxJitter)
	}
	e.network = floor
}

// networkOf is a call's network time, as of the last group. e may be nil.
func (e *edgeFloor) networkOf(c *call) float64 {
	if e == nil || !e.uneven {
		return c.gap()
	}
	return e.network
}

// uneven reports whether sorted gaps vary more than a network would make them. Their mean
// excess over the floor must be more than jitter, and must not come from one longer delay.
func uneven(gaps []float64) bool {
	floor := floorOf(gaps)
	var excess float64
	for _, gap := range gaps {
		excess += max(0, gap-floor)
	}
	jitter := min(max(floor, minJitter), maxJitter)
	return excess > jitter*float64(len(gaps)) && !isSecondDelay(gaps, floor, excess)
}

// isSecondDelay reports whether most of the excess over the floor comes from gaps of one
// length. Those are a delay that came or went, or a retransmission.
func isSecondDelay(gaps []float64, floor, excess float64) bool {
	// This is a convention. At a half, the pauses of a starved host begin to pass for a delay.
	const minShare = 0.7
	// typical is the median gap, weighted by excess.
	typical := floor
	var below float64
	for _, gap := range gaps {
		if below < excess/2 {
			typical = gap
			below += max(0, gap-floor)
		}
	}
	var count, alike float64
	for _, gap := range gaps {
		if sameDelay(gap, typical) {
			count++
			alike += gap - floor
		}
	}
	return count >= minGaps && alike >= minShare*excess
}

// sameDelay reports whether two gaps are close enough to be one network delay.
func sameDelay(a, b float64) bool {
	// This is a convention. A wider one would take a standing queue's waits for a delay.
	const tolerance = 0.05
	return math.Abs(a-b) <= min(tolerance*b, 3*minJitter)
}
