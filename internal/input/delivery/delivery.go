// Package delivery has what the live sampler and the live engine both need to know about
// when spans come: how often to look for them, how late a source usually is, and how far
// ahead of the wall clock a span may be dated.
package delivery

import "time"

// One span dated in the future would move a watermark past all the spans that follow it.
// So a span is set aside if it ends more than MaxAhead after the wall clock, or more than
// MaxJump after both the wall clock and the spans before it. Larger limits admit hosts with
// worse clocks, and let such a host close windows earlier.
const (
	// MaxAhead leaves room for a simulation, whose span time runs faster than the wall clock.
	MaxAhead = time.Hour
	// MaxJump is far more than the skew between hosts whose clocks are synchronized.
	MaxJump = time.Minute
)
