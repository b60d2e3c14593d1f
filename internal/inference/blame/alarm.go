package blame

import (
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// The least changes that matter. They are conventions, and docs/on-call.md promises them:
// below these sizes nobody would want to be woken, however certain the change is.
const (
	// minTierRise is a share of the visit's usual time, and minRequestRise of the mean request's.
	minTierRise    = 0.2
	minRequestRise = 0.05
	// minDelay is in seconds a visit.
	minDelay = 500e-6
	// minErrorRise is a rise in the share of requests that fail.
	minErrorRise = 0.02
	// minFactor is the least ratio of two like figures, such as two instances' service times,
	// that is reported as a difference.
	minFactor = 1.5
)

const (
	// minScore is the z-score from which a signal counts as up, once the CUSUM has detected a
	// change. It is the usual two-sigma rule. At 3 the incident trial lost 11 windows.
	minScore = 2
	// hysteresis is the part of these limits that keeps an alarm going, so that one near a limit
	// does not flap. A convention: a quarter, or the whole, moved the times of at most 2
	// incidents in the incident trial.
	hysteresis = 0.5
)

// alarm is a change at one tier that is beyond chance, and matters.
type alarm struct {
	Onset time.Time `json:"onset"`
	// Last is the end of the last step that showed it.
	Last time.Time `json:"last"`
	// Stall is for how many seconds the tier finished nothing, if it began so.
	Stall float64 `json:"stall,omitempty"`
}

// detect gives each tier its baseline, and raises and clears alarms.
func (j *Judge) detect(g *graph, w *report.Window) {
	for _, n := range g.nodes {
		n.history = j.historyOf(n.name)
		if !n.tier.Silent {
			n.history.observe(n, &j.config)
		}
	}
	g.shareFalseAlarms()
	scans := make(map[*node]*scan, len(g.nodes))
	for _, n := range g.nodes {
		result := n.history.scan(w.Start, j.threshold(n.falseAlarmShare), g.step)
		scans[n] = &result
		if result.before.Own.known() {
			n.before = result.before
			g.requestTime += n.before.Visits.Value * n.before.visitTime()
		}
	}
	for _, n := range g.nodes {
		j.scanJointly(n, scans)
	}
	g.findStalls(w)
	for _, n := range g.nodes {
		h, change := n.history, scans[n].change
		if change != nil && !n.tier.Silent && g.matters(change.before, current(h.Recent[change.first:]), 1) {
			h.raise(change, g.step)
			n.before = &h.Baseline.figures
		}
		if h.Alarm != nil {
			g.updateAlarm(n, w)
		}
		if n.before != nil {
			n.tier.Baseline = n.before.report()
		}
	}
}

// updateAlarm extends a tier's alarm, or clears it.
func (g *graph) updateAlarm(n *node, w *report.Window) {
	h, a := n.history, n.history.Alarm
	steps := current(h.Recent)
	for i := range steps {
		if g.matters(&h.Baseline, steps[i:i+1], hysteresis) {
			a.Last = latest(a.Last, steps[i].End)
		}
	}
	// A stall's backlog may take some steps to raise the alarm, when the stall has left the window.
	if st := h.lastStall; st != nil && a.Onset.Before(st.until.Add(2*g.step)) {
		a.Stall = max(a.Stall, st.length().Seconds())
	}
	switch {
	case w.End.Sub(a.Onset) > baselineExpiry:
		*h = history{Through: w.End}
		n.before = nil
	case n.tier.Silent, len(steps) == 0:
		// Nothing new is known, so the alarm stands as long as a window.
		if w.End.Sub(a.Last) > w.End.Sub(w.Start) && n.stall == nil {
			h.clear(g.step)
		}
	case !g.matters(&h.Baseline, steps, hysteresis):
		h.clear(g.step)
	}
}

// matters reports whether some steps are worse than the baseline by enough to matter: in errors,
// in calls for each request, or in time. All limits are multiplied by scale.
func (g *graph) matters(before *baseline, steps []step, scale float64) bool {
	now := average(steps)
	z := before.scores(steps, g.step)
	if now.Errors.Value-before.Errors.Value >= scale*minErrorRise && z[errorSignal] > scale*minScore {
		return true
	}
	if !now.Own.known() || !before.Own.known() {
		return false
	}
	usual := before.visitTime()
	if z[trafficSignal] > scale*minScore && extraVisits(&now, &before.figures)*usual > scale*minTierRise*g.requestTime {
		return true
	}
	// A tier that few requests visit is judged by those that do.
	needed := max(minTierRise*usual, minRequestRise*g.requestTime/max(1, now.Visits.Value), minDelay)
	return visitTimeRise(&now, &before.figures) > scale*needed && z.time() > scale*minScore
}

// visitTimeRise is how much longer a visit takes, counting the gaps that both figures have.
func visitTimeRise(now, before *figures) float64 {
	seconds := now.Own.Value - before.Own.Value
	for _, caller := range sortedKeys(now.Gaps) {
		if was, known := before.Gaps[caller]; known {
			is := now.Gaps[caller]
			seconds += is.Share.Value * (is.total() - was.total())
		}
	}
	return seconds
}

// extraVisits is how many more visits to the tier each request makes. The tier's own rate must
// have risen too, since visits per request also rise when other traffic stops.
func extraVisits(now, before *figures) float64 {
	factor := min(ratio(now.Visits.Value, before.Visits.Value), ratio(now.Rate.Value, before.Rate.Value))
	if factor < minFactor {
		return 0
	}
	return (factor - 1) * before.Visits.Value
}
