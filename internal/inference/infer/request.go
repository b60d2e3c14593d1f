package infer

import (
	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/sampler/online"
)

// lastEstimate is what an estimate leaves behind for splitting single requests.
type lastEstimate struct {
	// split is true where it had one, and exact where the counters gave its means.
	split, exact bool
	// byPath is true where a visit's path gives its wait under structure.
	// Otherwise every visit waits for the same share of its own time.
	byPath    bool
	structure online.Structure
	share     float64
	outside   outside
}

func (e *lastEstimate) remember(post *posterior, structure online.Structure) {
	e.split = true
	e.byPath = post.perVisit && post.scope == tierScope
	e.structure = structure
	e.share = post.shares.median()
}

// SplitVisit returns the wait inside one visit's span, as of the latest
// estimate. It is false where that had no split.
func (t *Tier) SplitVisit(v *assemble.Visit) (wait float64, ok bool) {
	if !t.latest.byPath || v.Stamp.InFlight == nil {
		return t.latest.share * v.Own().Seconds(), t.latest.split
	}
	if t.latest.structure.Workers == 0 {
		return 0, true
	}
	visit := toOnline(v)
	return t.chain.Wait(&visit, t.latest.structure, t.random(v.End)), true
}

// SplitCall returns the wait and the network time in one call's gap.
func (t *Tier) SplitCall(c *assemble.Call) (wait, network float64) {
	timed := toCall(c)
	timed.occupancy = t.lines.classify(&timed, t.lines.longestHandover(t.clock.tick()))
	timed.network = t.gaps.floors[timed.edge].networkOf(&timed)
	wait = t.latest.outside.waitOf(&timed)
	return wait, max(0, timed.gap()-wait)
}
