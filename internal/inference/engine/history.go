package engine

import (
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// maxHistoryTiers bounds a live history, over all of its windows. The default history of
// 180 windows fits up to 83 tiers, and a larger system gets a shorter one.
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
		h.tiers -= len(h.windows[last].Tiers)
		h.windows = h.windows[:last]
	}
	if last := len(h.windows) - 1; last >= 0 && h.length > 0 {
		h.windows[last] = withoutDetail(h.windows[last])
	}
	h.tiers += len(w.Tiers)
	h.windows = append(h.windows, w)
	for h.length > 0 && len(h.windows) > 1 && (h.tiers > maxHistoryTiers || w.End.Sub(h.windows[0].End) > h.length) {
		h.tiers -= len(h.windows[0].Tiers)
		h.windows[0] = report.Window{}
		h.windows = h.windows[1:]
	}
}

// revise updates the windows in which a tier was silent, once its stuck requests have ended and shown why.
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
				past.Tiers[j].Silence = t.Silence
				past.Tiers[j].Note = "No request ended here, as requests were stuck. The times shown are from before."
			}
		}
	}
}

// withoutDetail copies a window but for the lists that grow with a deployment.
func withoutDetail(w report.Window) report.Window {
	w.Tiers = slices.Clone(w.Tiers)
	for i := range w.Tiers {
		w.Tiers[i].Instances = nil
		w.Tiers[i].Operations = nil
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
			r.Window = w
			r.Windows = append(r.Windows, w)
		}
	}
	for _, incident := range incidents {
		if !outside(incident.Start, incident.End) {
			r.Incidents = append(r.Incidents, incident)
		}
	}
	return r
}
