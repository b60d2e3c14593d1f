package blame

import (
	"maps"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// maxEntries bounds memory. It limits the callers, operations, instances and signals that
// are remembered for one tier.
const maxEntries = 300

// mean is an exponentially weighted mean.
type mean struct {
	Value  float64 `json:"m"`
	Weight float64 `json:"w"`
}

// add takes in a value, after multiplying the weight of the earlier ones by decay.
func (m *mean) add(value, weight, decay float64) {
	m.Weight = decay*m.Weight + weight
	m.Value += (value - m.Value) * ratio(weight, m.Weight)
}

func (m mean) known() bool { return m.Weight > 0 }

// withPrior shrinks the mean towards a prior value that counts as so many observations:
//
//	(Weight·Value + weight·prior) / (Weight + weight)
func (m mean) withPrior(prior, weight float64) float64 {
	m.add(prior, weight, 1)
	return m.Value
}

// figures are a tier's means over some steps. Times are seconds per visit.
type figures struct {
	Rate mean `json:"rate"`
	// Visits is the tier's rate over that of all requests.
	Visits mean `json:"visits"`
	Errors mean `json:"errors,omitzero"`
	// Own is wait plus service, without the wait that lies in gaps.
	Own        mean `json:"own"`
	Downstream mean `json:"downstream,omitzero"`
	Service    mean `json:"service,omitzero"`
	// LogVariance is the variance of the log of one visit's own time.
	LogVariance mean `json:"spread,omitzero"`
	// Utilization is that of the main queue.
	Utilization mean `json:"busy,omitzero"`
	// Cold is the share of visits that were among an instance's first.
	Cold mean `json:"cold,omitzero"`
	// Size is as it was in the last of the steps.
	Size       size                 `json:"size"`
	Gaps       map[string]gap       `json:"gaps,omitempty"`
	Operations map[string]operation `json:"operations,omitempty"`
}

// size is how much a tier can do at a time.
type size struct {
	Instances int `json:"instances"`
	// Workers is the size of each pool of the main queue, and zero where no limit shows.
	Workers int `json:"workers,omitempty"`
	// Queue tells that queue from the tier's others.
	Queue string `json:"queue,omitempty"`
}

// gap is the time of one caller's calls outside the tier's spans.
type gap struct {
	// Share is the caller's part of the tier's visits.
	Share mean `json:"share"`
	// Before is on the way there, and After on the way back.
	Before mean `json:"before"`
	After  mean `json:"after"`
	// Wait is the part that counts as the tier's wait.
	Wait mean `json:"wait,omitzero"`
	// Log and LogVariance are the mean and the variance of the log of one gap.
	Log         mean `json:"log"`
	LogVariance mean `json:"spread,omitzero"`
}

func (g *gap) total() float64 { return g.Before.Value + g.After.Value }

type operation struct {
	Share   mean `json:"share"`
	Service mean `json:"service"`
}

// average weighs steps alike, whatever their age.
func average(steps []step) (f figures) {
	for i := range steps {
		f.add(&steps[i], 1)
	}
	return f
}

// add takes in a step, after multiplying the weight of the earlier ones by decay.
func (f *figures) add(s *step, decay float64) {
	f.Rate.add(s.Rate, 1, decay)
	f.Visits.add(s.Window.Visits, 1, decay)
	f.Cold.add(s.coldShare(), 1, decay)
	f.Size = s.Window.Size
	if s.ErrorRatio != nil {
		f.Errors.add(*s.ErrorRatio, s.Count, decay)
	}
	if !s.served() {
		return
	}
	f.Own.add(s.Own, s.Count, decay)
	f.Downstream.add(s.Downstream, s.Count, decay)
	f.LogVariance.add(s.Window.LogVariance.Value, s.Window.LogVariance.Weight, decay)
	switch {
	case s.Service != nil:
		f.Service.add(*s.Service, s.Count, decay)
	case s.Window.Service != nil:
		f.Service.add(s.Window.Service.Mean, s.Count, decay)
	}
	if s.Window.Utilization != nil {
		f.Utilization.add(*s.Window.Utilization, 1, decay)
	}
	f.addGaps(s, decay)
	f.addOperations(s, decay)
}

func (f *figures) addGaps(s *step, decay float64) {
	for _, calls := range s.Calls {
		at := slices.IndexFunc(s.Window.Callers, func(c callerFigures) bool { return c.Name == calls.Caller })
		if at < 0 || len(calls.Logs) == 0 {
			continue
		}
		caller := &s.Window.Callers[at]
		weight := float64(len(calls.Logs))
		g := f.Gaps[calls.Caller]
		g.Share.add(caller.Share, 1, decay)
		g.Before.add(calls.Before, weight, decay)
		g.After.add(calls.After, weight, decay)
		g.Wait.add(caller.Wait, weight, decay)
		g.Log.add(meanOf(calls.Logs), weight, decay)
		g.LogVariance.add(caller.LogVariance.Value, caller.LogVariance.Weight, decay)
		put(&f.Gaps, calls.Caller, g)
	}
}

func (f *figures) addOperations(s *step, decay float64) {
	if len(s.Window.Operations) == 0 {
		return
	}
	// An operation that a window lacks had no share of it. So each first gets a share of
	// zero, and those that were seen then have theirs added.
	windows := 1.0
	for name, op := range f.Operations {
		op.Share.add(0, 1, decay)
		f.Operations[name] = op
		windows = op.Share.Weight
	}
	for _, seen := range s.Window.Operations {
		op := f.Operations[seen.Name]
		op.Share = mean{op.Share.Value + ratio(seen.Rate, s.Window.Rate)/windows, windows}
		op.Service.add(seen.Service.Mean, seen.Rate, decay)
		put(&f.Operations, seen.Name, op)
	}
}

func (f *figures) clone() figures {
	c := *f
	c.Gaps = maps.Clone(f.Gaps)
	c.Operations = maps.Clone(f.Operations)
	return c
}

// meanGap returns the mean gap of a visit, and the part of it that is waiting.
func (f *figures) meanGap() (all, wait float64) {
	var shares float64
	for _, caller := range sortedKeys(f.Gaps) {
		g := f.Gaps[caller]
		shares += g.Share.Value
		all += g.Share.Value * g.total()
		wait += g.Share.Value * g.Wait.Value
	}
	// Where callers have replaced each other, their shares add up to more than 1.
	shares = max(1, shares)
	return max(0, all/shares), max(0, min(all, wait)/shares)
}

// visitTime is the time that a visit adds to a request: own time and gap.
func (f *figures) visitTime() float64 {
	gaps, _ := f.meanGap()
	return f.Own.Value + gaps
}

// wait is the wait inside the spans and in the gaps. It needs a known service time.
func (f *figures) wait() float64 {
	_, inGaps := f.meanGap()
	return max(0, f.Own.Value-f.Service.Value) + inGaps
}

func (f *figures) report() *report.Baseline {
	gaps, wait := f.meanGap()
	b := &report.Baseline{Rate: f.Rate.Value, Own: f.Own.Value + wait, Network: gaps - wait}
	if f.Service.known() {
		b.Wait = new(f.wait())
		b.Service = new(f.Service.Value)
	}
	return b
}

// put sets an entry. A map that is full starts again, so that names which have
// gone do not keep out those that replace them.
func put[V any](m *map[string]V, key string, value V) {
	if _, known := (*m)[key]; *m == nil || !known && len(*m) >= maxEntries {
		*m = map[string]V{}
	}
	(*m)[key] = value
}

// sortedKeys makes sums over a map come out the same each time.
func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func clamp(x, low, high float64) float64 { return max(low, min(x, high)) }

// ratio is a/b, or zero where b is zero.
func ratio(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}
