package engine

import (
	"fmt"
	"time"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/inference/window"
	"github.com/queuescope/queuescope/internal/output/report"
)

// Report returns the findings from one time to another. A zero time is no bound.
// The top level is the whole period or, for a live engine, its last window.
func (e *Engine) Report(from, to time.Time) report.Report {
	r := e.verdicts.Report(from, to, e.Dropped())
	if e.config.History == 0 {
		r.Window = e.slider.Period(from, to).Clone()
		e.verdicts.names.name(&r.Window)
		e.verdicts.judge.Review(&r.Window)
	}
	e.collectFailures()
	for _, f := range e.warned {
		r.Warnings = append(r.Warnings, f.String())
	}
	return r
}

// warnings explains the drops that may have changed a finding. A repeated span changes none.
func warnings(dropped map[string]uint64) []string {
	var warnings []string
	for _, w := range [...]struct{ reason, text string }{
		{assemble.BufferFull, "found the engine's buffer full. Sample a smaller share"},
		{assemble.TraceTooLong, fmt.Sprintf("were past the first %d of their trace", assemble.MaxSpansPerTrace)},
		{window.TooLate, "came after their window had closed"},
		{window.TooManyQueues, "were at queues past the limit on their number"},
	} {
		if n := dropped[w.reason]; n > 0 {
			warnings = append(warnings, fmt.Sprintf("%d kept spans were left out: they %s.", n, w.text))
		}
	}
	return warnings
}
