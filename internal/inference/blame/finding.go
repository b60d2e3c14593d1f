package blame

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// maxExamples is the number of traces that an incident lists.
const maxExamples = 3

// finding is an incident as one window shows it.
type finding struct {
	report.Bottleneck
	// onset is when the change began, and last the end of the last step that showed it.
	onset, last time.Time
	// rise is the time that the change adds to a request.
	rise float64
	// explained is false where the cause is only the likeliest one.
	explained bool
	examples  []string
}

// find names a stalled tier, or else the tier whose change adds most. It returns nil if there
// is neither. total is the mean request's time.
func (g *graph) find(total float64) *finding {
	var top *node
	for _, n := range g.nodes {
		if n.stall != nil {
			return n.stallFinding(total)
		}
		rise := n.change.total()
		if rise > hysteresis*minDelay*min(1, n.visits) && (top == nil || rise > top.change.total()) {
			top = n
		}
	}
	if top == nil || top.now == nil {
		return nil
	}
	a := top.alarm()
	if a == nil {
		a = g.latestAlarm()
	}
	cause, explained := top.leadingCause()
	f := &finding{onset: a.Onset, last: a.Last, rise: top.change.total(), explained: explained, examples: top.slowestTraces()}
	f.Bottleneck = top.bottleneck(cause, top.mostlyChanged(), total)
	if cause.Trigger() == report.Load && !top.hardlyWaitsMore() {
		f.Advice = top.advise(top.now.Rate.Value)
	}
	f.Diagnosis = top.describeChange(&f.Bottleneck, explained)
	return f
}

// latestAlarm has the latest times of all alarms. It dates a change at a tier that has no
// alarm of its own, since the newest alarm is the one that has just been attributed to it.
func (g *graph) latestAlarm() *alarm {
	var all alarm
	for _, n := range g.nodes {
		if a := n.alarm(); a != nil {
			all.Onset = latest(all.Onset, a.Onset)
			all.Last = latest(all.Last, a.Last)
		}
	}
	return &all
}

func (n *node) stallFinding(total float64) *finding {
	st := n.stall
	n.changedSteps = n.history.since(st.since)
	// The mean request that meets a stall waits out half of it.
	rise := max(st.length().Seconds()/2, n.change.total())
	f := &finding{onset: st.since, last: st.until, rise: rise, explained: true, examples: n.slowestTraces()}
	f.Bottleneck = n.bottleneck(report.CauseStall, new(report.Wait), total)
	f.Diagnosis = describeStall(n.name, st.length().Seconds(), st.ongoing)
	return f
}

func (n *node) bottleneck(cause report.Cause, mostly *report.Part, total float64) report.Bottleneck {
	return report.Bottleneck{Tier: n.name, Mostly: mostly, Trigger: new(cause.Trigger()), Cause: &cause, Share: ratio(n.charge.total, total)}
}

// slowestTraces returns the slowest kept trace of each of the worst steps. Where the tier
// delays its calls, they are those of its most visited callee with an alarm.
func (n *node) slowestTraces() (ids []string) {
	from := n
	if n.change.outbound > n.change.total()/2 {
		for _, e := range n.out {
			if e.callee.alarm() != nil && (from == n || e.callee.visits > from.visits) {
				from = e.callee
			}
		}
	}
	steps := slices.Clone(from.changedSteps)
	slices.SortStableFunc(steps, func(a, b step) int { return cmp.Compare(b.slowestSlot(), a.slowestSlot()) })
	for i := range steps {
		if id := steps[i].Example; id != "" && len(ids) < maxExamples {
			ids = append(ids, id)
		}
	}
	return ids
}

// slowestSlot is the longest time in any of the step's slots, inside the spans or in the gaps.
func (s *step) slowestSlot() (seconds float64) {
	for _, o := range s.observations {
		if len(o.slots) > 0 {
			seconds = max(seconds, math.Exp(float64(slices.Max(o.slots))))
		}
	}
	return seconds
}
