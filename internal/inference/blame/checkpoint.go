package blame

import (
	"math"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// Memory is a judge's state, in the form that a checkpoint stores.
type Memory struct {
	Tiers map[string]history `json:"tiers,omitempty"`
	// Version1 is what version 1 stored in place of Tiers.
	Version1  map[string][]storedWindow `json:"calm,omitempty"`
	Incidents []incident                `json:"incidents"`
}

// Memory returns the baselines, alarms and incidents. It is valid until the next window.
func (j *Judge) Memory() Memory {
	m := Memory{Tiers: make(map[string]history, len(j.tiers)), Incidents: j.incidents}
	for name, h := range j.tiers {
		m.Tiers[name] = *h
	}
	return m
}

// Restore gives a new judge the memory of an earlier one. It leaves out what cannot be right.
func (j *Judge) Restore(m Memory) {
	for name, windows := range m.Version1 {
		j.restore(name, j.fromWindows(windows))
	}
	for name, h := range m.Tiers {
		j.restore(name, h)
	}
	j.incidents = slices.Clone(m.Incidents[max(0, len(m.Incidents)-maxIncidents):])
	for i := range j.incidents {
		in := &j.incidents[i]
		in.Summaries = slices.DeleteFunc(slices.Clone(in.Summaries), func(a causeSummary) bool {
			return a.Bottleneck.Cause == nil || a.Bottleneck.Trigger == nil
		})
		// Version 1 had no alarms, and its baselines were frozen during an incident.
		if h := j.tiers[in.Tier]; in.Ongoing && h != nil && m.Tiers == nil {
			h.Alarm = &alarm{Onset: in.Start, Last: in.End}
		}
	}
}

func (j *Judge) restore(name string, stored history) {
	h := &history{Baseline: stored.Baseline.clone(), Through: stored.Through}
	if stored.Alarm != nil {
		h.Alarm = new(*stored.Alarm)
	}
	for _, s := range stored.Recent[max(0, len(stored.Recent)-lookBack):] {
		s = newStep(&s.Step, s.Window, j.config.stepsPerWindow())
		alone := baseline{figures: average([]step{s})}
		if alone.plausible() {
			h.Recent = append(h.Recent, s)
		}
	}
	if h.Baseline.plausible() {
		j.tiers[name] = h
	}
}

// plausible keeps a damaged checkpoint from putting infinities into a report.
func (b *baseline) plausible() bool {
	// No real figure is this large, and the product of several such is still finite.
	const huge = 1e15
	means := []mean{b.Rate, b.Visits, b.Errors, b.Own, b.Downstream, b.Service, b.LogVariance, b.Utilization, b.Cold}
	for _, g := range b.Gaps {
		means = append(means, g.Share, g.Before, g.After, g.Wait, g.Log, g.LogVariance)
	}
	for _, op := range b.Operations {
		means = append(means, op.Share, op.Service)
	}
	for _, stats := range b.Signals {
		means = append(means, stats.Level, stats.Dispersion, stats.Autocovariance)
	}
	return !slices.ContainsFunc(means, func(m mean) bool {
		return !(math.Abs(m.Value) < huge && m.Weight >= 0 && m.Weight < huge)
	})
}

// storedWindow is a tier's figures in one calm window, as version 1 stored them.
type storedWindow struct {
	Start      time.Time            `json:"start"`
	End        time.Time            `json:"end"`
	Rate       storedFigure         `json:"rate"`
	Visits     float64              `json:"visits"`
	Workers    float64              `json:"workers,omitempty"`
	Instances  float64              `json:"instances"`
	Own        float64              `json:"own"`
	Inside     storedTiming         `json:"inside"`
	Downstream float64              `json:"downstream,omitempty"`
	Network    float64              `json:"network,omitempty"`
	Split      bool                 `json:"split,omitempty"`
	Wait       float64              `json:"wait,omitempty"`
	Service    storedFigure         `json:"service,omitzero"`
	Gaps       map[string]storedGap `json:"gaps,omitempty"`
}

type storedFigure struct {
	Mean  float64 `json:"m"`
	Error float64 `json:"e"`
}

type storedTiming struct {
	storedFigure
	Log       storedFigure `json:"log"`
	LogSpread float64      `json:"log_spread"`
}

func (t storedTiming) slots() report.Logs {
	return slices.Repeat(report.Logs{float32(t.Log.Mean)}, slotsPerStep)
}

func (t storedTiming) logVariance() mean { return mean{t.LogSpread * t.LogSpread, slotsPerStep} }

type storedGap struct {
	storedTiming
	Wait float64 `json:"wait,omitempty"`
}

// fromWindows learns a baseline from version 1's windows, taking each as one step. That
// understates their precision, since they were longer.
func (j *Judge) fromWindows(windows []storedWindow) (h history) {
	for i := range windows {
		s := windows[i].step(&j.config)
		h.Baseline.learn(&s, j.config.Step)
		h.Through = latest(h.Through, s.End)
	}
	return h
}

func (w *storedWindow) step(config *Config) step {
	from := report.Step{
		End: w.End, Rate: w.Rate.Mean, Count: w.Rate.Mean * config.Step.Seconds(),
		Own: w.Inside.Mean, Downstream: w.Downstream, Logs: w.Inside.slots(),
	}
	c := windowFigures{
		Rate: w.Rate.Mean, Visits: w.Visits, LogVariance: w.Inside.logVariance(),
		Size: size{Instances: int(w.Instances), Workers: int(w.Workers)},
	}
	if w.Split {
		from.Service = &w.Service.Mean
	}
	if w.Workers > 0 {
		c.Size.Queue = queueName(&report.Queue{Kind: report.WorkersQueue})
		c.Utilization = new(min(1, ratio(w.Rate.Mean*w.Service.Mean, w.Workers*w.Instances)))
	}
	for _, caller := range sortedKeys(w.Gaps) {
		// Neither the callers' shares nor the two ways were stored.
		g := w.Gaps[caller]
		from.Calls = append(from.Calls, report.StepCalls{Caller: caller, Before: g.Mean / 2, After: g.Mean / 2, Logs: g.slots()})
		c.Callers = append(c.Callers, callerFigures{caller, 1 / float64(len(w.Gaps)), g.Wait, g.logVariance()})
	}
	return newStep(&from, c, config.stepsPerWindow())
}
