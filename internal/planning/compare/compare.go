// Package compare tells whether a system's work got slower between two runs, or
// whether it was only busier. Latency cannot tell, because wait moves with load.
// Service time does not.
package compare

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/output/report"
)

// Run is one side of a comparison.
type Run struct {
	// Label names it for the reader.
	Label string
	// Report's top level is the period compared. Its windows show how service drifts.
	Report report.Report
}

// Options are the settings of a comparison. Shares are fractions: 0.1 is 10%.
type Options struct {
	// Budget is the rise in service time that is allowed. With 0 there is no gate.
	Budget float64
	// Floor is the rise, in seconds a visit, below which nothing is a regression.
	Floor float64
	// Noise is the standard deviation of service time between runs of the same code,
	// beyond what shows within a run.
	Noise float64
}

// Comparison is the public format of `compare --format json`. Times are seconds,
// and changes are fractions: 0.2 is 20% more.
type Comparison struct {
	// Summary says it in a few sentences. It contains tiers' names.
	Summary string `json:"summary"`
	// Verdict and Budget are nil where no budget was given.
	Verdict *Verdict `json:"verdict"`
	Budget  *float64 `json:"budget"`
	Before  Side     `json:"before"`
	After   Side     `json:"after"`
	// Latency is a request's mean time, end to end. It is nil for a split by an attribute.
	Latency *Latency `json:"latency"`
	// Tiers are sorted by name.
	Tiers []Tier `json:"tiers"`
	// Notes are about the inputs and the comparison as a whole.
	Notes []string `json:"notes,omitempty"`
}

// Side describes one of the two runs.
type Side struct {
	Label string    `json:"label"`
	Start time.Time `json:"start"`
	End   time.Time `json:"end"`
	// Rate is the requests a second that enter.
	Rate float64 `json:"rate"`
	// Headroom is nil where no tier has a known limit.
	Headroom *Headroom `json:"headroom"`
}

// Headroom is how far a run's traffic could grow before a tier saturates.
type Headroom struct {
	Factor float64 `json:"factor"`
	Rate   float64 `json:"rate"`
	Tier   string  `json:"tier"`
	// Pool is the one of Tier's queues that saturates, where its requests divide among several.
	Pool string `json:"pool,omitempty"`
}

// Pair is a figure in both runs. It is nil where a run does not show it.
type Pair struct {
	Before *float64 `json:"before"`
	After  *float64 `json:"after"`
}

// Tier compares one tier.
type Tier struct {
	Name string `json:"name"`
	Rate Pair   `json:"rate"`
	// Workers is over all instances.
	Workers     Pair `json:"workers"`
	Utilization Pair `json:"utilization"`
	ErrorRatio  Pair `json:"error_ratio"`
	Wait        Pair `json:"wait"`
	Service     Pair `json:"service"`
	// Change is that of service time at an equal mix of operations. It is nil for
	// a tier that only one run has.
	Change *Change `json:"change"`
	// Basis says what Change rests on.
	Basis Basis `json:"basis,omitempty"`
	// Latency is the time that a visit spends on the way, waiting and being served.
	Latency    *Latency    `json:"latency"`
	Operations []Operation `json:"operations,omitempty"`
	// Verdict is nil where no budget was given, and for a tier that only one run has.
	Verdict *Verdict `json:"verdict"`
	Note    string   `json:"note,omitempty"`

	// work is the change in service time at an equal mix.
	work ratio
	// mix is the factor on the mean service time that the mix of operations explains.
	mix float64
	// timeBefore is the figure that Change is a share of.
	timeBefore float64
	// load compares the requests that each instance gets.
	load ratio
	// samples is the number of sampled visits in the run that has fewer.
	samples float64
	// busy is the seconds of that figure that the tier spends each second, in the later run.
	busy float64
	// driftStdDev is the standard deviation of the logarithm of that figure's ratio between a batch
	// of one run and a batch of the other. It is 0 where neither clearly drifts.
	driftStdDev float64
	// networkChange is the seconds that a visit spends in transit, after less before.
	networkChange float64
	// limitsOperations is true where some operation has a queue of its own.
	limitsOperations bool
}

// Basis is the figure whose change was measured.
type Basis string

// The bases. All but the first may include wait, which moves with load.
const (
	// Service is a split that both runs trust.
	Service Basis = "service"
	// UntrustedService is a split that a run does not trust.
	UntrustedService Basis = "untrusted_service"
	// Own is wait and service together, where a run has no split.
	Own Basis = "own"
)

// Operation compares one operation of a tier.
type Operation struct {
	Name string `json:"name"`
	// Share is its part of the tier's requests.
	Share   Pair    `json:"share"`
	Service Pair    `json:"service"`
	Change  *Change `json:"change"`
	// Latency is like its tier's. It is nil where the operation's wait is not known.
	Latency *Latency `json:"latency"`
	// Verdict is set only for a regression.
	Verdict *Verdict `json:"verdict"`

	work ratio
}

// Latency is a mean time in both runs, and what its change is due to.
type Latency struct {
	Before float64 `json:"before"`
	After  float64 `json:"after"`
	// Causes is nil where no model of the two runs could be solved.
	Causes *Causes `json:"causes"`
}

// Runs compares two runs of a whole system.
func Runs(before, after Run, o Options) (Comparison, error) {
	c := Comparison{Before: before.side(), After: after.side(), Tiers: compareTiers(before, after, o.Noise)}
	if len(c.Tiers) > 0 && len(before.Report.Tiers) > 0 && len(after.Report.Tiers) > 0 && len(c.common()) == 0 {
		return Comparison{}, errors.New("the two runs have no tier in common; name tiers in the same way in both, with --tier-attribute")
	}
	if c.Before.Rate > 0 && c.After.Rate > 0 {
		c.Latency = &Latency{Before: meanLatency(before.Report.Tiers), After: meanLatency(after.Report.Tiers)}
		c.explain(before.Report.Window, after.Report.Window)
	}
	c.conclude(o, before, after)
	return c, nil
}

// Variants compares versions of tiers that ran side by side, or one after the other.
// Each pair of runs holds one tier. A canary has fewer instances and less traffic,
// so latency is explained for one instance of each version.
func Variants(pairs [][2]Run, o Options) Comparison {
	var c Comparison
	for _, pair := range pairs {
		one := Comparison{Tiers: compareTiers(pair[0], pair[1], o.Noise)}
		one.explain(oneInstance(pair[0].Report.Window), oneInstance(pair[1].Report.Window))
		c.Before.join(pair[0], one.Before.Headroom)
		c.After.join(pair[1], one.After.Headroom)
		c.Tiers = append(c.Tiers, one.Tiers...)
		c.Notes = append(c.Notes, one.Notes...)
	}
	c.conclude(o, pairs[0][0], pairs[0][1])
	return c
}

// join adds one tier's run to a side, whose headroom is the least of its tiers'.
func (s *Side) join(r Run, perInstance *Headroom) {
	tier := &r.Report.Tiers[0]
	if s.Label == "" {
		s.Label = r.Label
		s.Start = r.Report.Start
		s.End = r.Report.End
	} else if r.Label != s.Label {
		s.Label += ", " + r.Label
	}
	s.Rate = max(s.Rate, tier.Rate)
	if perInstance != nil && (s.Headroom == nil || perInstance.Factor < s.Headroom.Factor) {
		s.Headroom = &Headroom{Factor: perInstance.Factor, Rate: perInstance.Factor * tier.Rate, Tier: tier.Name, Pool: perInstance.Pool}
	}
}

// oneInstance returns a period of one tier as if the tier had one instance and no callers.
func oneInstance(w report.Window) report.Window {
	t := w.Tiers[0]
	instances := t.InstanceCount()
	t.Rate /= float64(instances)
	t.EntryRate = t.Rate
	t.Replicas = 1
	t.Callers = nil
	t.Instances = nil
	// Only a queue that every instance has can be divided among them.
	t.Queues = slices.DeleteFunc(slices.Clone(t.Queues), func(q report.Queue) bool { return q.Pools != instances })
	for i := range t.Queues {
		t.Queues[i].Rate /= float64(instances)
		t.Queues[i].Pools = 1
	}
	w.Tiers = []report.Tier{t}
	return w
}

func (r Run) side() Side {
	s := Side{Label: r.Label, Start: r.Report.Start, End: r.Report.End}
	for _, t := range r.Report.Tiers {
		s.Rate += t.EntryRate
	}
	return s
}

// meanLatency is the mean time of the requests that enter at any tier.
func meanLatency(tiers []report.Tier) float64 {
	var rate, seconds float64
	for i := range tiers {
		t := &tiers[i]
		rate += t.EntryRate
		seconds += t.EntryRate * (timeWithoutCalls(t) + t.Downstream.Mean)
	}
	return seconds / rate
}

// timeWithoutCalls is the time that a visit adds, without its calls.
func timeWithoutCalls(t *report.Tier) float64 {
	if t.Network == nil {
		return t.Own.Mean
	}
	return t.Own.Mean + t.Network.Mean
}

// common returns the tiers that both runs have.
func (c *Comparison) common() []*Tier {
	var tiers []*Tier
	for i := range c.Tiers {
		if c.Tiers[i].Change != nil {
			tiers = append(tiers, &c.Tiers[i])
		}
	}
	return tiers
}

func (c *Comparison) conclude(o Options, before, after Run) {
	for _, warning := range before.Report.Warnings {
		if !slices.Contains(after.Report.Warnings, warning) {
			warning = "Before: " + warning
		}
		c.Notes = append(c.Notes, warning)
	}
	for _, warning := range after.Report.Warnings {
		if !slices.Contains(before.Report.Warnings, warning) {
			c.Notes = append(c.Notes, "After: "+warning)
		}
	}
	if o.Budget > 0 {
		c.judge(o)
	}
	c.Summary = c.summarize()
}

func compareTiers(before, after Run, noise float64) []Tier {
	var names []string
	for _, t := range slices.Concat(before.Report.Tiers, after.Report.Tiers) {
		names = append(names, t.Name)
	}
	slices.Sort(names)
	tiers := []Tier{}
	for _, name := range slices.Compact(names) {
		tiers = append(tiers, compareTier(name, observe(before, name), observe(after, name), noise))
	}
	return tiers
}

func compareTier(name string, before, after *observed, noise float64) Tier {
	pair := func(figure func(*report.Tier) *float64) (p Pair) {
		if before != nil {
			p.Before = figure(before.Tier)
		}
		if after != nil {
			p.After = figure(after.Tier)
		}
		return p
	}
	t := Tier{
		Name: name, mix: 1,
		Rate:        pair(func(t *report.Tier) *float64 { return &t.Rate }),
		Workers:     pair(allWorkers),
		Utilization: pair(utilization),
		ErrorRatio:  pair(func(t *report.Tier) *float64 { return t.ErrorRatio }),
		Wait:        pair(func(t *report.Tier) *float64 { return meanOf(t.Wait) }),
		Service:     pair(func(t *report.Tier) *float64 { return meanOf(t.Service) }),
	}
	switch {
	case before == nil:
		t.Note = "Only the later run has requests at this tier."
		return t
	case after == nil:
		t.Note = "Only the earlier run has requests at this tier."
		return t
	case before.Service == nil || after.Service == nil || before.Wait == nil || after.Wait == nil:
		t.Basis = Own
		t.Note = "Wait could not be told from work, so the change is that of both together. " + cmp.Or(after.Note, before.Note)
	case !before.reliable() || !after.reliable():
		t.Basis = UntrustedService
		t.Note = "The split into wait and work is not trusted, so the change may include wait. " + cmp.Or(after.Note, before.Note)
	default:
		t.Basis = Service
	}
	t.Latency = &Latency{Before: timeWithoutCalls(before.Tier), After: timeWithoutCalls(after.Tier)}
	t.networkChange = value(meanOf(after.Network)) - value(meanOf(before.Network))
	t.compareWork(before, after, noise)
	if t.Basis == Service {
		t.timeOperations(before, after)
	}
	t.noteErrors(before, after)
	return t
}

// noteErrors warns of a rise in errors, because requests that fail early make work look faster.
func (t *Tier) noteErrors(before, after *observed) {
	// Fewer extra errors than this move a mean by less than any useful budget.
	const notable = 0.02
	if before.ErrorRatio != nil && after.ErrorRatio != nil && *after.ErrorRatio > *before.ErrorRatio+notable {
		t.addNote(fmt.Sprintf("Errors rose from %s to %s of requests, and a request that fails may do less work.",
			render.Percent(*before.ErrorRatio), render.Percent(*after.ErrorRatio)))
	}
}

func (t *Tier) addNote(note string) {
	if t.Note != "" {
		t.Note += " "
	}
	t.Note += note
}

func allWorkers(t *report.Tier) *float64 {
	if t.Workers == nil {
		return nil
	}
	return new(float64(*t.Workers * t.InstanceCount()))
}

// utilization is the tier's, or that of its busiest queue where its workers are not one pool.
func utilization(t *report.Tier) *float64 {
	if t.Utilization != nil {
		return t.Utilization
	}
	var busiest *float64
	for _, q := range t.Queues {
		if value(q.Utilization) > value(busiest) {
			busiest = q.Utilization
		}
	}
	return busiest
}

func meanOf(e *report.Estimate) *float64 {
	if e == nil {
		return nil
	}
	return &e.Mean
}
