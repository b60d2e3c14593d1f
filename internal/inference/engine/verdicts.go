package engine

import (
	"maps"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/inference/blame"
	"github.com/queuescope/queuescope/internal/inference/silence"
	"github.com/queuescope/queuescope/internal/output/report"
)

// Verdicts is the third stage. It adds silent tiers to each window, names its tiers,
// judges it and keeps it. Its methods take the wall clock's time, or zero where there is none.
type Verdicts struct {
	step     time.Duration
	watch    *silence.Watch
	names    *namer
	judge    *blame.Judge
	history  *history
	traceURL report.TraceURL

	// last is the latest window as it came. It was last judged at judged, with found in it.
	last   report.Window
	judged time.Time
	found  map[string]silence.Finding
}

// NewVerdicts returns the third stage alone.
func (c Config) NewVerdicts() *Verdicts {
	return &Verdicts{
		step: c.Step, names: newNamer(), judge: c.NewJudge(), history: &history{length: c.History, step: c.Step}, traceURL: c.TraceURL,
		// Each tier may be known by a peer's name as well.
		watch: silence.New(silence.Config{Window: c.Window, Keep: c.KeepSilent, MaxTiers: 2 * c.MaxQueues}),
	}
}

// Conclude takes the next window, which it does not change, and returns it judged.
func (v *Verdicts) Conclude(w report.Window, now time.Time) report.Window {
	w = v.withoutCallerViews(w)
	v.last = w
	v.found = nil
	if !now.IsZero() {
		v.watch.Learn(&w, now.UnixNano())
		v.found = v.watch.Findings(&w, now.UnixNano())
	}
	return v.judgeLast(now)
}

// withoutCallerViews leaves out the callers' view of a tier whose exporter is broken. The
// assembler falls back on that view after a restart or some minutes, and it would end the silence.
func (v *Verdicts) withoutCallerViews(w report.Window) report.Window {
	if len(v.found) > 0 {
		w.Tiers = slices.DeleteFunc(slices.Clone(w.Tiers), func(t report.Tier) bool {
			return v.found[t.Name].Kind == report.SilenceExporter && t.Spanless()
		})
	}
	return w
}

// Revise returns the latest window anew if a tier's silence has begun, ended or been
// explained since. That does not wait for a window, as none may close without spans.
func (v *Verdicts) Revise(now time.Time) (w report.Window, revised bool) {
	found := v.watch.Findings(&v.last, now.UnixNano())
	if maps.Equal(found, v.found) && (len(found) == 0 || now.Sub(v.judged) < 2*v.step) {
		return w, false
	}
	v.found = found
	return v.judgeLast(now), true
}

func (v *Verdicts) judgeLast(now time.Time) report.Window {
	w := v.watch.Mark(v.last, v.found, now.UnixNano()).Clone()
	v.names.name(&w)
	v.judge.Judge(&w)
	v.history.add(w)
	v.judged = now
	return w
}

// Incidents returns the incidents so far, oldest first.
func (v *Verdicts) Incidents() []report.Incident { return v.judge.Incidents() }

// Report returns the windows whose last step overlaps a time, and the incidents
// that do, with the last of those windows on top. A zero time is no bound.
func (v *Verdicts) Report(from, to time.Time, dropped map[string]uint64) report.Report {
	r := v.history.report(from, to, v.judge.Incidents(), dropped)
	r.TraceURL = v.traceURL
	return r
}
