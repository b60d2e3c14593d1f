package page

import (
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/output/report"
)

// These keep the document to a few megabytes however long the report is.
const (
	// Between minWindows and maxWindows are drawn: as many as hold maxTierRows tiers in all.
	minWindows  = 30
	maxWindows  = 720
	maxTierRows = 3000
	// Where minWindows would hold more than mostTierRows, as few as fewestWindows are drawn.
	mostTierRows  = 9000
	fewestWindows = 6
	// Past this many instances and operations, only the windows that matter most list them.
	maxDetailRows = 8000
)

// view is what the script draws.
type view struct {
	Live bool `json:"live"`
	// Now is the server's clock, by which the script tells stale findings.
	Now     time.Time `json:"now,omitzero"`
	Whole   period    `json:"whole"`
	Windows []period  `json:"windows"`
	// WindowCount is the number of windows before they were downsampled.
	WindowCount int        `json:"window_count"`
	Incidents   []incident `json:"incidents"`
	Warnings    []string   `json:"warnings"`
	// TraceURL is empty unless it is safe to link to.
	TraceURL report.TraceURL `json:"trace_url,omitempty"`
	// WhatIfs is nil on the live page, which asks for each as it needs it.
	WhatIfs []whatIfTable `json:"outlooks"`
}

type period struct {
	report.Window
	Tiers []tier        `json:"tiers"`
	Facts []render.Fact `json:"facts"`
}

type tier struct {
	report.Tier
	// InstanceCount stands even where the instances are left out.
	InstanceCount int `json:"instance_count"`
}

type incident struct {
	report.Incident
	// WorstWindow is an index into the view's windows, or -1.
	WorstWindow int `json:"worst_window"`
}

func newView(r report.Report) view {
	tiers := max(len(r.Tiers), 1)
	limit := min(max(maxTierRows/tiers, min(minWindows, mostTierRows/tiers), fewestWindows), maxWindows)

	// The latest window and the worst of each recent incident are always shown in full.
	key := map[int]bool{len(r.Windows) - 1: true}
	worst := make([]int, len(r.Incidents))
	for i, in := range slices.Backward(r.Incidents) {
		worst[i] = worstWindow(r.Windows, in)
		if len(key) < limit/2 {
			key[worst[i]] = true
		}
	}
	shown := downsample(r.Windows, limit, key)

	detailRows := 0
	for _, i := range shown {
		for _, t := range r.Windows[i].Tiers {
			detailRows += len(t.Instances) + len(t.Operations)
		}
	}

	v := view{
		Whole:       newPeriod(r.Window, true),
		Windows:     make([]period, len(shown)),
		WindowCount: len(r.Windows),
		Incidents:   make([]incident, len(r.Incidents)),
		Warnings:    orEmpty(r.Warnings),
	}
	if r.TraceURL.Check() == nil {
		v.TraceURL = r.TraceURL
	}
	for at, i := range shown {
		v.Windows[at] = newPeriod(r.Windows[i], detailRows <= maxDetailRows || key[i])
	}
	for i, in := range r.Incidents {
		v.Incidents[i] = incident{in, slices.Index(shown, worst[i])}
	}
	return v
}

func newPeriod(w report.Window, detailed bool) period {
	p := period{Window: w, Tiers: make([]tier, len(w.Tiers)), Facts: orEmpty(render.Facts(&w))}
	for i, t := range w.Tiers {
		p.Tiers[i] = tier{t, t.InstanceCount()}
		if !detailed {
			p.Tiers[i].Instances = nil
			p.Tiers[i].Operations = nil
		}
	}
	return p
}

// downsample returns the indexes of the key windows and of about limit others. It keeps
// the worst of each bucket of time, so that no spike is averaged away. Buckets
// are aligned to the clock, so that a live chart holds still as it grows.
func downsample(windows []report.Window, limit int, key map[int]bool) []int {
	var bucket time.Duration
	if len(windows) > limit {
		bucket = time.Second
		for countBuckets(windows, bucket) > limit && bucket < 1<<62 {
			bucket *= 2
		}
	}
	var shown []int
	var to int
	for from := 0; from < len(windows); from = to {
		worst := from
		start := windows[from].End.Truncate(bucket)
		for to = from + 1; to < len(windows) && windows[to].End.Truncate(bucket).Equal(start); to++ {
			if addedTime(windows[to]) > addedTime(windows[worst]) {
				worst = to
			}
		}
		for i := from; i < to; i++ {
			if i == worst || key[i] {
				shown = append(shown, i)
			}
		}
	}
	return shown
}

// countBuckets counts the buckets of the given length in which a window ends.
func countBuckets(windows []report.Window, length time.Duration) int {
	n := 1
	for i := 1; i < len(windows); i++ {
		if !windows[i].End.Truncate(length).Equal(windows[i-1].End.Truncate(length)) {
			n++
		}
	}
	return n
}

// worstWindow returns the index of the slowest window that shows the incident, or -1.
func worstWindow(windows []report.Window, in report.Incident) int {
	worst := -1
	for i, w := range windows {
		overlaps := w.End.After(in.Start) && w.Start.Before(in.End)
		blames := w.Bottleneck != nil && w.Bottleneck.Trigger != nil && w.Bottleneck.Tier == in.Tier
		if overlaps && blames && (worst < 0 || addedTime(w) > addedTime(windows[worst])) {
			worst = i
		}
	}
	return worst
}

// addedTime is the seconds that all tiers add, per second: by Little's law, the
// mean number of requests in the system.
func addedTime(w report.Window) float64 {
	sum := 0.0
	for _, t := range w.Tiers {
		sum += t.Rate * t.Own.Mean
		if t.Network != nil {
			sum += t.Rate * t.Network.Mean
		}
	}
	return sum
}
