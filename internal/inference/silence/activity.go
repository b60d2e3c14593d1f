package silence

import (
	"cmp"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/sampling/consistent"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// exportCycle is the shortest time that always holds a whole export: twice the 5 s at which
// an SDK's batch processor sends by default. Over less, spans may be missing only because
// they come in batches.
const exportCycle = 10 * time.Second

// activity is what has been seen of one tier. A checkpoint holds its exported fields.
type activity struct {
	// Figures are the latest, from a window that ended at FiguresEnd.
	Figures    *report.Tier `json:"figures"`
	FiguresEnd int64        `json:"figures_end"`
	// HasSpans is false for a callee that is known only from its callers' spans.
	HasSpans bool `json:"has_spans,omitempty"`
	// Regular is true once it has reported for most of a window, in step with the wall clock.
	// Nothing is expected of a burst, or of a file sent at full speed.
	Regular bool `json:"regular,omitempty"`
	// LastEnd is the latest end of a visit, and ReceivedAt when that came.
	LastEnd    int64 `json:"last"`
	ReceivedAt int64 `json:"heard_at"`
	// TraceRate is the kept traces a second that are to be expected.
	TraceRate float64 `json:"per_second"`
	// UsualDuration is the visits' mean duration, and LastDuration that of the last one.
	UsualDuration time.Duration `json:"usual_ns"`
	LastDuration  time.Duration `json:"latest_ns"`
	// IdleTimes are the lengths of the last two long pauses without a stall, before Pause.
	IdleTimes [2]time.Duration `json:"pauses_ns"`
	// Silent is true from when it is overdue until new figures come.
	Silent   bool     `json:"silent,omitempty"`
	Evidence evidence `json:"signs"`
	// Pause is the latest one, or a recent stall: see [activity.recentStall].
	Pause pause `json:"gap"`

	// seesSpans is true once the watch has been given its spans, and not only its windows.
	seesSpans bool
	// firstEnd and firstReceivedAt are LastEnd and ReceivedAt as they were when it began to
	// report, or resumed after more than a window.
	firstEnd, firstReceivedAt int64
	// delay is how late its spans usually come.
	delay delivery.Delay
	// probability is the chance that its last visit had of being kept.
	probability float64
	// callerRates are those of its callers while it last reported.
	callerRates map[string]float64
}

// evidence is what other spans have shown since a tier's last visit.
type evidence struct {
	// Answered counts the calls to it that took about as long as usual, and Stuck those that took far longer.
	Answered int `json:"answered,omitempty"`
	Stuck    int `json:"hung,omitempty"`
	// Unfinished counts the traces in which a part of a request has ended there, but not the
	// request. It stops at minEvidence.
	Unfinished int `json:"begun,omitempty"`
	traces     []span.TraceID
}

// advance notes that the tier has reported as far as end.
func (a *activity) advance(end, now int64, window time.Duration) {
	a.delay.Observe(now/int64(exportCycle), now-end)
	if end <= a.LastEnd {
		return
	}
	if a.firstReceivedAt == 0 || now-a.ReceivedAt > int64(window) {
		a.firstEnd = end
		a.firstReceivedAt = now
	}
	wallTime := time.Duration(now - a.firstReceivedAt)
	spanTime := time.Duration(end - a.firstEnd)
	if wallTime >= window*3/4 && spanTime <= 2*wallTime+window {
		a.Regular = true
	}
	a.LastEnd = end
	a.ReceivedAt = now
	a.Evidence = evidence{}
}

// observeVisit takes a span that stands for a request at the tier, of which own was spent there.
func (a *activity) observeVisit(s *span.Span, own time.Duration, now int64, window time.Duration) {
	if a.Regular && time.Duration(s.End-a.LastEnd) >= max(exportCycle, a.longestByChance()) {
		a.endPause(s, own, window)
	}
	a.Pause.examine(s, own)
	if s.End > a.LastEnd {
		a.LastDuration = s.Duration()
	}
	// An exponential mean over about the last ten, without the requests that were stuck.
	if s.Start >= a.Pause.To || !a.Pause.stuck() {
		a.UsualDuration = cmp.Or(a.UsualDuration, s.Duration())
		a.UsualDuration += (s.Duration() - a.UsualDuration) / 10
	}
	a.seesSpans = true
	a.probability = s.Stamp.Probability
	a.advance(s.End, now, window)
}

// endPause takes the first visit to end after a pause.
func (a *activity) endPause(s *span.Span, own, window time.Duration) {
	next := pause{From: a.LastEnd, To: s.End, Usual: max(a.UsualDuration, a.LastDuration)}
	if s.Start < a.Pause.Until {
		// The last stall's backlog has not drained yet.
		next.Kind = a.Pause.Kind
		next.Until = a.Pause.Until
		next.Explained = a.Pause.Explained
	}
	next.examine(s, own)
	if next.stuck() || !a.recentStall(s.End, window) {
		a.IdleTimes = a.idleTimes()
		a.Pause = next
	}
}

// recentStall reports whether a window that ends at a span time holds requests that were stuck.
// For that long the stall is reported, and a pause or a silence with no cause of its own counts
// as part of it. Clients that have timed out and backed off may leave such a lull.
func (a *activity) recentStall(end int64, window time.Duration) bool {
	return a.Pause.stuck() && end-a.Pause.Until < int64(window)
}

// observeCall takes a caller's span for a tier that has spans of its own.
func (a *activity) observeCall(s *span.Span, now int64) {
	switch {
	case s.End <= a.LastEnd:
	case s.Duration() >= max(time.Second, stuckFactor*a.UsualDuration):
		// The floor keeps the network's time from making the calls to a fast tier look stuck.
		a.Evidence.Stuck++
	case s.Outcome == span.Served:
		a.Evidence.Answered++
	default:
		// Calls that fail at once are the tier's errors, so its figures go on.
		a.LastEnd = s.End
		a.ReceivedAt = now
	}
}

// observeChild takes a span of the tier's process that is no visit.
func (a *activity) observeChild(s *span.Span) {
	e := &a.Evidence
	switch {
	case s.Start <= a.LastEnd:
	case s.Parent == 0 || s.Stamp.Role == stamp.Stream:
		// The parts that have come may belong to this, which is no request.
		e.Unfinished = 0
		e.traces = nil
	case s.Stamp.Probability > a.probability && !consistent.Keeps(s.Trace, a.probability):
		// A call to a quiet callee is kept more often than the request that makes it.
	case len(e.traces) < minEvidence && !slices.Contains(e.traces, s.Trace):
		e.traces = append(e.traces, s.Trace)
		e.Unfinished++
	}
}

// learn takes the tier's figures from a window that has just closed.
func (a *activity) learn(t *report.Tier, w *report.Window, now int64, window time.Duration) {
	end := w.End.UnixNano() - int64(t.Behind*float64(time.Second))
	if a.seesSpans && end > a.LastEnd+int64(window) {
		// The engine has come to know it by other spans, such as its callers'.
		a.seesSpans = false
		a.HasSpans = false
	}
	if !a.seesSpans && end > a.FiguresEnd {
		a.advance(end, now, window)
	}
	// A window with a silence or a stall in it would give too low a rate.
	if a.LastEnd >= end && !a.recentStall(end, window) {
		a.TraceRate = a.traceRate(t, max(w.End.Sub(w.Start), window/2))
		a.callerRates = ratesOf(t.Callers, w)
	}
	if end > a.FiguresEnd && a.LastEnd >= a.FiguresEnd {
		a.Silent = false
	}
	a.Figures = t
	a.FiguresEnd = end
}
