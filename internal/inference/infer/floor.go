package infer

import (
	"math"
	"slices"
)

// A network's delay is steady: its jitter is no larger than the delay itself,
// within these bounds in seconds.
const (
	leastJitter = 0.010
	mostJitter  = 0.100
	// minGroup is the fewest calls that are judged together.
	minGroup = 6
)

// stallMemory finds waits that the callee's spans give no sign of, as where an
// event loop or a throttled process is late to open them. It goes a step at a
// time, so that a change of delay is not taken for unevenness.
type stallMemory map[edge]*edgeStalls

type edgeStalls struct {
	// latest are the last gaps, which make up a quiet step's group.
	latest []float64
	// network is the gap of a call that does not stall.
	network float64
	// stalled is true where the last group was uneven.
	stalled bool
}

// learn sets the stall of each of a step's new calls.
func (m stallMemory) learn(calls []*call) {
	if len(m) > maxCallers {
		clear(m)
	}
	for from, calls := range byEdge(calls) {
		e := m[from]
		if e == nil {
			e = &edgeStalls{network: mostJitter}
			m[from] = e
		}
		e.judge(calls)
		for _, c := range calls {
			c.stall = e.stall(c)
		}
	}
}

func (e *edgeStalls) judge(calls []*call) {
	gaps := append(make([]float64, 0, max(len(calls), minGroup)), e.latest[max(0, len(e.latest)+min(len(calls), minGroup)-minGroup):]...)
	for _, c := range calls {
		gaps = append(gaps, c.gap())
	}
	e.latest = append(e.latest[:0], gaps[max(0, len(gaps)-minGroup):]...)
	if len(gaps) < minGroup/2 {
		return
	}
	slices.Sort(gaps)
	floor := quantile(gaps, 0.1)
	e.stalled = uneven(gaps, floor)
	// Many calls meet a delay exactly, and few meet the shortest of a standing queue's waits.
	if sharp := agree(quantile(gaps, 0.3), floor); sharp || !e.stalled {
		e.network = floor
	} else {
		e.network = min(e.network, floor, mostJitter)
	}
}

// stall is a call's wait, as of the last group.
func (e *edgeStalls) stall(c *call) float64 {
	if e == nil || !e.stalled {
		return 0
	}
	return c.gap() - e.network
}

// uneven reports whether sorted gaps lie further above their floor than a
// network's would.
func uneven(gaps []float64, floor float64) bool {
	var excess float64
	for _, gap := range gaps {
		excess += max(0, gap-floor)
	}
	if excess <= min(max(floor, leastJitter), mostJitter)*float64(len(gaps)) {
		return false
	}
	// Long gaps that agree are a delay that came or went, or a retransmission.
	const most = 0.7
	typical, below := floor, 0.0
	for _, gap := range gaps {
		if below < excess/2 {
			typical, below = gap, below+max(0, gap-floor)
		}
	}
	var count, alike float64
	for _, gap := range gaps {
		if agree(gap, typical) {
			count, alike = count+1, alike+gap-floor
		}
	}
	return count < minGroup/2 || alike < most*excess
}

// agree reports whether two gaps are close enough to be the same delay.
func agree(a, b float64) bool { return math.Abs(a-b) <= min(0.05*b, 3*leastJitter) }
