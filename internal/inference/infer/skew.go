package infer

import (
	"math"
	"slices"
)

// minSkew is the least skew that is reported, in seconds. It is a convention, and about what
// NTP achieves on a local network.
const minSkew = 100e-6

// skew returns how far the tier's clocks are ahead of its callers', or nil if they may agree.
// No span can start before its call or end after it, which bounds the skew on both sides:
//
//	−(time after the span) ≤ skew ≤ time before the span
//
// The estimate is the middle of those bounds, as in NTP. It assumes that both ways take
// equally long. A skew that is less than the network time does not show.
func (p *period) skew(tick float64) *float64 {
	slack := max(minSkew, tick)
	if !p.hasCallOutOfOrder(slack) {
		return nil
	}
	var before, after []float64
	for c := range p.calls {
		before = append(before, c.before)
		if !c.async {
			after = append(after, c.after)
		}
	}
	slices.Sort(before)
	slices.Sort(after)
	// The bounds leave out a tail, so that a few odd calls do not count.
	high := quantile(before, tail)
	low := math.Inf(-1)
	if len(after) > 0 {
		low = -quantile(after, tail)
	}
	switch {
	case high >= -slack && low <= slack:
		return nil
	case len(after) == 0:
		return &high
	case high < -slack && low > slack:
		// Instances are off in both directions.
		return new(max(-high, low))
	}
	return new((low + high) / 2)
}

// hasCallOutOfOrder spares most tiers the sorting of their calls.
func (p *period) hasCallOutOfOrder(slack float64) bool {
	for c := range p.calls {
		if min(c.before, c.after) < -slack {
			return true
		}
	}
	return false
}
