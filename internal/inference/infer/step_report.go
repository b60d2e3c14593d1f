package infer

import (
	"maps"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
)

// stepSummary sums up all of a step's kept visits and calls, for [report.Step].
type stepSummary struct {
	own     logSlots
	callers map[string]*callSummary
	// slowest is the trace with the longest own time or gap.
	slowest span.TraceID
	longest time.Duration
}

type callSummary struct {
	before, after moments
	gaps          logSlots
}

// logSlots are sums of logs, by the tenth of a step in which a request began.
type logSlots [10]struct{ sum, count float32 }

func (l *logSlots) add(began int64, took, step time.Duration) {
	slot := &l[uint64(began)%uint64(step)*uint64(len(l))/uint64(step)]
	slot.sum += float32(logOf(took.Seconds()))
	slot.count++
}

func (l *logSlots) means() (logs report.Logs) {
	for _, slot := range l {
		if slot.count > 0 {
			logs = append(logs, slot.sum/slot.count)
		}
	}
	return logs
}

func (s *stepSummary) addVisit(v *assemble.Visit, step time.Duration) {
	s.own.add(v.Start, v.Own()+v.Acquired, step)
	s.keepSlowest(v.Trace, v.Own()+v.Acquired)
}

func (s *stepSummary) addCall(c *assemble.Call, step time.Duration) {
	if !c.Timed || c.Caller == "" {
		return
	}
	calls := s.callers[c.Caller]
	if calls == nil {
		if len(s.callers) >= maxCallers {
			return
		}
		if s.callers == nil {
			s.callers = map[string]*callSummary{}
		}
		calls = new(callSummary)
		s.callers[c.Caller] = calls
	}
	weight := assemble.Weight(c.Probability)
	calls.before.add(c.Before.Seconds(), weight)
	calls.after.add(c.After.Seconds(), weight)
	calls.gaps.add(c.End-int64(c.Before), c.Gap(), step)
	s.keepSlowest(c.Trace, c.Gap())
}

// keepSlowest breaks ties by id, so that the order of arrival does not matter.
func (s *stepSummary) keepSlowest(trace span.TraceID, took time.Duration) {
	if took > s.longest || took == s.longest && trace.Hash() > s.slowest.Hash() {
		s.slowest = trace
		s.longest = took
	}
}

// describeSteps returns the figures of each step of a window. A longer period has none.
func (t *Tier) describeSteps(p *period, tier *report.Tier, post *posterior, outside *outside) []report.Step {
	if len(p.steps) > t.config.Window {
		return nil
	}
	var steps []report.Step
	for _, s := range p.steps {
		if s.kept+s.unserved.n > 0 {
			step := t.describeStep(s, p, tier, post)
			t.addTraffic(&step, s, p, outside)
			steps = append(steps, step)
		}
	}
	return steps
}

func (t *Tier) describeStep(s *step, p *period, tier *report.Tier, post *posterior) report.Step {
	out := report.Step{
		End:   time.Unix(0, (s.index+1)*int64(t.config.Step)).UTC(),
		Rate:  (s.weight + s.unserved.weight) / t.config.Step.Seconds(),
		Count: float64(s.kept),
		Logs:  s.summary.own.means(),
	}
	if s.summary.longest > 0 {
		out.Example = s.summary.slowest.String()
	}
	for _, caller := range slices.Sorted(maps.Keys(s.summary.callers)) {
		calls := s.summary.callers[caller]
		out.Calls = append(out.Calls, report.StepCalls{Caller: caller, Before: calls.before.mean(), After: calls.after.mean(), Logs: calls.gaps.means()})
	}
	var sampled instance
	for i := range s.Visits {
		sampled.addVisit(&s.Visits[i])
	}
	out.Own = sampled.own.mean()
	out.Downstream = sampled.downstream.mean()

	var total counts
	var covered float64
	for _, tally := range s.tallies {
		total.add(&tally.counts, 1)
		covered = max(covered, tally.covered)
	}
	waited := s.waited(post, total.activeTime)
	if p.evidence != report.NoCounters && total.arrivals > 0 {
		// Readings end at requests, so n arrivals over the time that they cover overstates a
		// rate by about 1/n. Where that is material, the step's length is used.
		if materialShare*total.arrivals < 1 {
			covered = t.config.Step.Seconds()
		}
		out.Rate = ratio(total.adjusted, covered)
		out.Count = total.arrivals
	}
	// Where every visit was kept, each counts whole in the step in which it ended.
	if p.countsOwnTime() && total.departures > 0 && (s.weight > float64(s.kept) || waited > 0) {
		out.Own = total.perRequest(total.activeTime)
		out.Downstream = total.perRequest(total.inFlightTime - total.activeTime)
	}
	if p.countsOwnTime() && tier.Service != nil && p.countsWholeQueue() && s.kept > 0 && (post.scope != classScope || s.excerpts > 0) {
		out.Service = new(max(0, out.Own-total.perRequest(waited)))
	}
	return out
}

// waited is the step's level integral, given that of its active requests.
func (s *step) waited(post *posterior, activeTime float64) (waited float64) {
	if post.scope == classScope {
		var active float64
		for _, name := range slices.Sorted(maps.Keys(s.classes)) {
			waited += s.classes[name].waited(post.classes[name].pool)
			active += s.classes[name].active.above(0)
		}
		return activeTime * ratio(waited, active)
	}
	for _, tally := range s.tallies {
		pool := s.Structure
		if post.scope == instanceScope {
			pool = post.pools[tally.instance]
		}
		waited += tally.waited(pool)
	}
	return waited
}

// addTraffic completes a step from its totals, and with the waits that are outside its
// spans and in no caller's gap.
func (t *Tier) addTraffic(out *report.Step, s *step, p *period, outside *outside) {
	// The data may begin or stop within the step.
	length := int64(t.config.Step)
	from, to := max(s.index*length, p.from), min((s.index+1)*length, p.to)
	traffic := trafficOf([]*step{s}, time.Duration(max(1, to-from)).Seconds(), to, p.meanWeight())
	out.ErrorRatio = traffic.errorRatio()
	if traffic.own.count+traffic.lost > 0 {
		out.Rate = traffic.own.count + traffic.lost
		seen := traffic.own.reported * ratio(traffic.own.seen, traffic.own.count)
		lost := traffic.callers.reported * ratio(traffic.lost, traffic.callers.count)
		out.Count = max(seen, lost, float64(s.kept+s.unserved.n))
		out.Own += traffic.acquired()
	} else {
		out.Own += outside.acquired.Mean
	}
	if e := outside.edges[edge{async: true}]; e != nil && traffic.own.waits > 0 {
		out.Own += max(0, traffic.own.waited-e.network*traffic.own.waits) / traffic.own.served()
	}
	if outside.inferred > 0 {
		var line lineTally
		for _, id := range slices.SortedFunc(maps.Keys(s.lines), compareLines) {
			if outside.line.byID[id] != nil {
				line.add(s.lines[id])
			}
		}
		if line.starts > 0 {
			out.Own += outside.untimed * line.Waited / line.starts
		} else {
			out.Own += outside.inferred
		}
	}
}
