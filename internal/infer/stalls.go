package infer

import "math"

// A network's delay is steady: its jitter is no larger than the delay itself,
// within these bounds in seconds.
const (
	leastJitter = 0.010
	mostJitter  = 0.100
	// minGroup is the fewest calls whose shortest gap stands for their floor.
	minGroup = 6
)

// findStalls looks for waits that the callee's spans give no sign of, as where
// an event loop or a throttled process is late to open them. It goes a step or a
// few at a time, so that a change of delay is not taken for unevenness.
func (e *edgeCalls) findStalls() {
	e.network = math.Inf(1)
	for calls := e.calls; len(calls) > 0; {
		n := min(minGroup, len(calls))
		for n < len(calls) && (calls[n].step == calls[n-1].step || len(calls)-n < minGroup) {
			n++
		}
		gaps := sortedGaps(calls[:n])
		if e.network = min(e.network, quantile(gaps, 0.1)); n >= minGroup/2 && uneven(gaps) {
			if e.stalled == nil {
				e.stalled = map[int64]bool{}
			}
			for _, c := range calls[:n] {
				e.stalled[c.step] = true
			}
		}
		calls = calls[n:]
	}
}

// uneven reports whether sorted gaps lie further above their floor than a
// network's would.
func uneven(gaps []float64) bool {
	floor := quantile(gaps, 0.1)
	jitter := min(max(floor, leastJitter), mostJitter)
	var excess float64
	long := gaps[len(gaps):]
	for i, gap := range gaps {
		if excess += gap - floor; gap > floor+jitter && len(long) == 0 {
			long = gaps[i:]
		}
	}
	// Long gaps that agree are a delay that came or went, or a retransmission.
	const agreement = 0.1
	fixed := len(long) >= 3 && quantile(long, 0.75)-quantile(long, 0.25) < agreement*quantile(long, 0.5)
	return excess > jitter*float64(len(gaps)) && !fixed
}
