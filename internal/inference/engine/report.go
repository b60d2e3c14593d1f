package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/inference/window"
	"github.com/queuescope/queuescope/internal/output/report"
)

// maxHistoryTiers bounds a live history, over all of its windows. A large system
// gets a shorter one.
const maxHistoryTiers = 15_000

// history is the windows that have been closed, in order.
type history struct {
	length, step time.Duration
	windows      []report.Window
	tiers        int
}

// add appends a window, in place of an earlier one of the same step.
func (h *history) add(w report.Window) {
	h.revise(&w)
	stepOf := func(w *report.Window) int64 { return (w.End.UnixNano() - 1) / int64(h.step) }
	if last := len(h.windows) - 1; last >= 0 && stepOf(&h.windows[last]) >= stepOf(&w) {
		h.tiers, h.windows = h.tiers-len(h.windows[last].Tiers), h.windows[:last]
	}
	if last := len(h.windows) - 1; last >= 0 && h.length > 0 {
		h.windows[last] = withoutDetail(h.windows[last])
	}
	h.tiers, h.windows = h.tiers+len(w.Tiers), append(h.windows, w)
	for h.length > 0 && len(h.windows) > 1 && (h.tiers > maxHistoryTiers || w.End.Sub(h.windows[0].End) > h.length) {
		h.tiers -= len(h.windows[0].Tiers)
		h.windows[0], h.windows = report.Window{}, h.windows[1:]
	}
}

// revise tells the windows in which a tier was silent what its stuck requests have shown since.
func (h *history) revise(w *report.Window) {
	for _, t := range w.Tiers {
		if t.Silence == nil || t.Silent {
			continue
		}
		for i := len(h.windows) - 1; i >= 0 && h.windows[i].End.Add(h.step).After(t.Silence.Since); i-- {
			past := &h.windows[i]
			j := slices.IndexFunc(past.Tiers, func(p report.Tier) bool { return p.Name == t.Name })
			if j >= 0 && past.Tiers[j].Silent && past.Tiers[j].Silence.Until == nil {
				// Readers may hold the old list.
				past.Tiers = slices.Clone(past.Tiers)
				past.Tiers[j].Silence, past.Tiers[j].Note = t.Silence, "No request ended here, as requests were stuck. The times shown are from before."
			}
		}
	}
}

// withoutDetail copies a window but for the lists that grow with a deployment.
func withoutDetail(w report.Window) report.Window {
	w.Tiers = slices.Clone(w.Tiers)
	for i := range w.Tiers {
		w.Tiers[i].Instances, w.Tiers[i].Operations = nil, nil
	}
	return w
}

func (h *history) report(from, to time.Time, incidents []report.Incident, dropped map[string]uint64) report.Report {
	outside := func(start, end time.Time) bool { return !end.After(from) || !to.IsZero() && !start.Before(to) }
	r := report.Report{
		Window: report.Window{Tiers: []report.Tier{}}, Windows: []report.Window{}, Incidents: []report.Incident{},
		Warnings: warnings(dropped),
	}
	for _, w := range h.windows {
		if !outside(w.End.Add(-h.step), w.End) {
			r.Window, r.Windows = w, append(r.Windows, w)
		}
	}
	for _, incident := range incidents {
		if !outside(incident.Start, incident.End) {
			r.Incidents = append(r.Incidents, incident)
		}
	}
	return r
}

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

// warnings explains the drops that may have changed a finding. A repeat has not.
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
