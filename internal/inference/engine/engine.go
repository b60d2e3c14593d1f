// Package engine turns stamped spans into findings. It joins three stages, which
// can also run apart: assembly by trace, estimation by tier, and blame across
// tiers. The live connector and `analyze` both drive it.
package engine

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/inference/window"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
)

// Engine is deterministic, and not safe for concurrent use.
type Engine struct {
	config    Config
	assembler *assemble.Assembler
	slider    *window.Slider
	verdicts  *Verdicts
	// now is the time on the wall clock, or zero for an engine that is not live.
	now time.Time
	// closed is the end of the last step that has been closed.
	closed int64
	// failures are those not yet returned, and warned those that reports warn of.
	failures, warned []window.Failure
}

// New returns an engine that has seen nothing.
func New(config Config) *Engine {
	return &Engine{
		config: config, assembler: config.NewAssembler(), slider: config.NewSlider(), verdicts: config.NewVerdicts(),
	}
}

// Add takes a stamped span. Spans may come in any order, and more than once.
func (e *Engine) Add(s span.Span) {
	if !e.now.IsZero() {
		e.verdicts.watch.Observe(&s, e.now.UnixNano())
	}
	e.assembler.Add(s)
}

// SetTime gives a live engine the time on the wall clock, by which it notices silence.
func (e *Engine) SetTime(now time.Time) { e.now = now }

// Revise is [Verdicts.Revise] at the time that was last set.
func (e *Engine) Revise() (w report.Window, revised bool) { return e.verdicts.Revise(e.now) }

// Advance closes the steps that end by the watermark, in Unix nanoseconds, and
// returns their windows.
func (e *Engine) Advance(watermark int64) []report.Window {
	var windows []report.Window
	step := int64(e.config.Step)
	// Going a step at a time gives a backlog the findings that it would have had on time.
	for last := watermark / step * step; e.closed < last; {
		next := last
		if first, _, ok := e.assembler.Pending(); ok && first < last {
			next = max(e.closed, first/step*step) + step
		}
		windows = append(windows, e.slider.Advance(next-step)...)
		e.slider.Add(e.assembler.Release(next))
		windows = append(windows, e.slider.Advance(next)...)
		e.closed = next
	}
	return e.conclude(windows)
}

// Flush closes every step that has spans. More may be added afterwards.
func (e *Engine) Flush() []report.Window {
	var windows []report.Window
	if _, last, ok := e.assembler.Pending(); ok {
		windows = e.Advance(last)
		e.slider.Add(e.assembler.Release(min(last, math.MaxInt64-1) + 1))
	}
	return append(windows, e.conclude(e.slider.Flush())...)
}

func (e *Engine) conclude(windows []report.Window) []report.Window {
	for i := range windows {
		windows[i] = e.verdicts.Conclude(windows[i], e.now)
	}
	return windows
}

// Failures returns the tiers whose inference has failed since the last call.
func (e *Engine) Failures() []window.Failure {
	e.collectFailures()
	failures := e.failures
	e.failures = nil
	return failures
}

func (e *Engine) collectFailures() {
	// A report names the first few tiers that have failed. The log has all of them.
	const maxWarned = 10
	for _, f := range e.slider.Failures() {
		sameTier := func(other window.Failure) bool { return other.Tier == f.Tier }
		if !slices.ContainsFunc(e.failures, sameTier) {
			e.failures = append(e.failures, f)
		}
		if len(e.warned) < maxWarned && !slices.ContainsFunc(e.warned, sameTier) {
			e.warned = append(e.warned, f)
		}
	}
}

// Dropped returns the number of spans dropped so far, by reason.
func (e *Engine) Dropped() map[string]uint64 {
	dropped := maps.Clone(e.assembler.Dropped())
	for reason, n := range e.slider.Dropped() {
		dropped[reason] += n
	}
	return dropped
}
