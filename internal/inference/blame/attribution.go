package blame

import (
	"math"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// failureCost is how many requests' time one failed request counts for, when a tier that
// fails is weighed against one that is slow. A convention: with it, 10% of requests failing
// is as bad as all of them taking twice as long.
const failureCost = 10

// attribution is one tier's part of the rise in the mean request's time, in seconds a request.
type attribution struct {
	// byCause divides it by what changed. unexplained is waiting for which no cause shows.
	byCause     map[report.Cause]float64
	unexplained float64
	// wait, service and network divide it by where the time goes. What is in none of
	// them is at a tier without a split.
	wait, service, network float64
	// outbound is the part that lies in the gaps of the tier's own calls. Of that, uneven varies
	// from call to call, and untimed is in calls to tiers without spans, where that does not show.
	outbound, uneven, untimed float64
	// blocked is the part that is waiting at holdsUp, for workers that are in calls to the tier.
	blocked float64
	holdsUp *node
}

func (a *attribution) add(cause report.Cause, seconds float64) {
	if a.byCause == nil {
		a.byCause = map[report.Cause]float64{}
	}
	a.byCause[cause] += seconds
}

func (a *attribution) addUnexplainedWait(seconds float64) {
	a.wait += seconds
	a.unexplained += seconds
}

func (a *attribution) total() float64 {
	total := a.unexplained
	for _, cause := range report.Causes {
		total += a.byCause[cause]
	}
	return total
}

// attribute divides the rise at the tiers that have an alarm among tiers and causes. It
// compares every tier's baseline with its steps since the earliest onset, up to a window.
func (g *graph) attribute(w *report.Window) {
	var alarmed []*node
	for _, n := range g.nodes {
		if n.alarm() != nil && n.before != nil {
			alarmed = append(alarmed, n)
		}
	}
	if len(alarmed) == 0 {
		return
	}
	earliest := slices.MinFunc(alarmed, func(a, b *node) int { return a.alarm().Onset.Compare(b.alarm().Onset) })
	since := latest(w.Start, earliest.alarm().Onset)
	for _, n := range g.nodes {
		n.measure(since, g.step)
		n.onsetInWindow = n.alarm() != nil && n.alarm().Onset.Add(g.step).After(w.Start)
	}
	for _, n := range alarmed {
		if n.now != nil {
			g.attributeErrors(n)
			n.attributeTime()
		}
	}
	for _, n := range g.nodes {
		n.attributeBlocked()
	}
	for _, n := range g.nodes {
		n.attributeOutbound()
	}
}

// measure sets a tier's figures from its steps since some time.
func (n *node) measure(since time.Time, length time.Duration) {
	steps := n.history.since(since)
	if n.alarm() != nil && len(steps) == 0 {
		steps = current(n.history.Recent)
	}
	if len(steps) == 0 || n.before == nil {
		return
	}
	// The change may have begun late in its first step, which would understate it.
	if a := n.alarm(); a != nil && a.Stall == 0 && len(steps) > 2 && steps[0].End.Sub(a.Onset) <= length {
		steps = steps[1:]
	}
	n.now = new(average(steps))
	n.changedSteps = steps
	n.scores = n.history.Baseline.scores(steps, length)
}

// attributeErrors gives a tier the extra failures that its callees' do not account for. It
// assumes that each failed call fails one of the caller's requests. Where a caller retries or
// falls back, its own failures can so be put down to a callee.
func (g *graph) attributeErrors(n *node) {
	own := n.errorRise()
	if own < hysteresis*minErrorRise || n.scores[errorSignal] < hysteresis*minScore {
		return
	}
	cost := failureCost * g.requestTime
	for _, e := range n.out {
		callsPerVisit := ratio(e.share*e.callee.tier.Rate, n.tier.Rate)
		passed := min(own, e.callee.errorRise()*callsPerVisit)
		own -= passed
		// A callee with an alarm counts its own failures.
		if passed > 0 && e.callee.alarm() == nil {
			e.callee.change.add(report.CauseErrors, n.visits*passed*cost)
		}
	}
	n.change.add(report.CauseErrors, n.visits*own*cost)
}

func (n *node) errorRise() float64 {
	if n.now == nil {
		return 0
	}
	return max(0, n.now.Errors.Value-n.before.Errors.Value)
}

func (n *node) mostFail() bool { return n.errorRise() > 0.5 }

// attributeTime divides the rise in a tier's own time and in the gaps of calls to it.
func (n *node) attributeTime() {
	now, before := n.now, n.before
	if !now.Own.known() {
		return
	}
	if n.scores[trafficSignal] > minScore {
		n.change.add(report.CauseTraffic, extraVisits(now, before)*before.visitTime())
	}
	own := n.visits * (now.Own.Value - before.Own.Value)
	waitInGaps := n.attributeGaps()
	if caller := n.delayingCaller(); caller != nil {
		caller.change.outbound += own
		caller.change.untimed += own
		return
	}
	if !n.hasSplit() {
		n.attributeUnsplit(own + waitInGaps)
		return
	}
	service := n.visits * (now.Service.Value - before.Service.Value)
	// A limit that has only now shown turns some of the baseline's service into wait, and
	// one that has turned out larger does the opposite. Neither is a change.
	service = clamp(service, min(0, own), max(0, own))
	n.change.service += service
	n.attributeService(service)
	n.attributeWait(own - service + waitInGaps)
}

func (n *node) hasSplit() bool { return n.now.Service.known() && n.before.Service.known() }

// attributeService divides time that comes from a longer mean service between the mix and the work.
func (n *node) attributeService(seconds float64) {
	mix := n.mixShare()
	n.change.add(report.CauseMix, mix*seconds)
	n.change.add(report.CauseWork, (1-mix)*seconds)
}

// mixShare is the part of the rise in mean service that would be there had no operation got
// slower. If the operations' shares went from p to p′ and their service times from s to s′,
//
//	rise = Σ(p′−p)·s + Σp′·(s′−s) = mix + work
//
// which is a shift-share decomposition. It assumes that the requests of one operation are
// alike: costlier ones under the same name count as work. It uses the window's figures, in which
// both terms are diluted alike by the time before the onset.
func (n *node) mixShare() float64 {
	if len(n.before.Operations) == 0 || max(len(n.before.Operations), len(n.tier.Operations)) < 2 {
		return 0
	}
	var reweighted, work float64
	for _, op := range n.tier.Operations {
		was, known := n.before.Operations[op.Name]
		if !known {
			was.Service.Value = op.Service.Mean
		}
		share := ratio(op.Rate, n.tier.Rate)
		reweighted += share * was.Service.Value
		work += share * (op.Service.Mean - was.Service.Value)
	}
	var usual, meanSquare float64
	for _, name := range sortedKeys(n.before.Operations) {
		was := n.before.Operations[name]
		usual += was.Share.Value * was.Service.Value
		meanSquare += was.Share.Value * was.Service.Value * was.Service.Value
	}
	mix := reweighted - usual
	// The shares may be those of a sample, which gives the mix this error.
	standardError := math.Sqrt(max(0, meanSquare-usual*usual) / float64(max(1, n.tier.Inference.Samples)))
	if mix <= minScore*standardError {
		return 0
	}
	return mix / (mix + max(0, work))
}

// attributeBlocked gives the waiting that a tier causes at its callers the cause of its own change.
func (n *node) attributeBlocked() {
	c := &n.change
	if c.blocked == 0 {
		return
	}
	if n.alarm() == nil && n.now != nil {
		n.attributeTime()
	}
	if cause, explained := n.leadingCause(); explained {
		c.add(cause, c.blocked)
	} else {
		c.unexplained += c.blocked
	}
}

// leadingCause is the cause with the largest part of the tier's change. explained is false
// where waiting with no visible cause is larger. The cause is then a guess: lost capacity
// where there is a pool to lose it from, and otherwise slower work.
func (n *node) leadingCause() (cause report.Cause, explained bool) {
	c := &n.change
	if a := n.alarm(); a != nil && a.Stall > 0 {
		return report.CauseStall, true
	}
	// Failures that come with overload or slowness are its result, unless most requests fail.
	failures := c.byCause[report.CauseErrors]
	if failures > 0 && (n.mostFail() || c.total()-failures < n.visits*minTierRise*n.before.visitTime()) {
		return report.CauseErrors, true
	}
	largest := 0.0
	for _, other := range report.Causes {
		if seconds := c.byCause[other]; seconds > largest && other != report.CauseErrors {
			cause = other
			largest = seconds
		}
	}
	switch {
	case largest > c.unexplained:
		return cause, true
	case n.now != nil && n.now.Size.Workers > 0 && c.outbound < c.unexplained/2:
		return report.CauseCapacity, false
	}
	return report.CauseWork, false
}

// mostlyChanged is the part that rose most. Where the parts hold under half of the rise, it
// is the largest part of the whole time.
func (n *node) mostlyChanged() *report.Part {
	c := &n.change
	inParts := c.wait + c.service + c.network
	ownRise := c.total() - c.blocked - c.byCause[report.CauseErrors]
	if max(c.wait, c.service, c.network) <= 0 || inParts < ownRise/2 {
		return n.mostly()
	}
	return largestPart(c.wait, c.service, c.network)
}
