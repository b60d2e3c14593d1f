package silence

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

const (
	// missing is how many kept traces must be overdue. They come at random, so a pause that
	// long has the chance exp(-7.5), 1 in 1,800. At the sampler's floor of 20 a minute it takes
	// 23 s, and with the 11 s by which a stock exporter's spans lag, a tier is marked within 35 s.
	missing = 7.5
	// minSilence lets a busier tier miss four exports, which also makes chance negligible there.
	minSilence = 22 * time.Second
	// delayPeriod is the period of a tier's habit of delay.
	delayPeriod = int64(10 * time.Second)
	// witnesses is how many traces must agree on a kind of silence.
	witnesses = 3
)

// pulse is what has been heard of one tier. A checkpoint holds its exported fields.
type pulse struct {
	// Figures are the latest, from a window that ended at FiguresEnd.
	Figures    *report.Tier `json:"figures"`
	FiguresEnd int64        `json:"figures_end"`
	// HasSpans is false for a callee that is known only from its callers' spans.
	HasSpans bool `json:"has_spans,omitempty"`
	// Regular is true once it has reported for most of a window, and as time passed.
	// Nothing is expected of a burst, or of a file sent at full speed.
	Regular bool `json:"regular,omitempty"`
	// Last is the latest end of a visit, and HeardAt when that came.
	Last    int64 `json:"last"`
	HeardAt int64 `json:"heard_at"`
	// PerSecond is the kept traces that are to be expected.
	PerSecond float64 `json:"per_second"`
	// Usual is the visits' mean duration, and Latest that of the last one.
	Usual  time.Duration `json:"usual_ns"`
	Latest time.Duration `json:"latest_ns"`
	// Pauses are as of the gap before Gap.
	Pauses [2]time.Duration `json:"pauses_ns"`
	// Silent is true from when it is overdue until new figures come.
	Silent bool  `json:"silent,omitempty"`
	Signs  signs `json:"signs"`
	Gap    gap   `json:"gap"`

	// direct is true once the watch has heard its spans, and not only its windows.
	direct bool
	// first and firstHeardAt are Last and HeardAt as they were after the last pause.
	first, firstHeardAt int64
	delay               delivery.Delay
	probability         float64
	// callerRates are those of its callers while it last reported.
	callerRates map[string]float64
}

// signs are what other spans have shown since a tier's last visit.
type signs struct {
	// Answered and Hung count the calls to it that took about as long as usual, and far longer.
	Answered int `json:"answered,omitempty"`
	Hung     int `json:"hung,omitempty"`
	// Begun counts the traces in which a part of a request has ended there, but not the request.
	Begun  int `json:"begun,omitempty"`
	traces []span.TraceID
}

// beat notes that the tier has reported as far as end.
func (p *pulse) beat(end, now int64, window time.Duration) {
	p.delay.Observe(now/delayPeriod, now-end)
	if end <= p.Last {
		return
	}
	if p.firstHeardAt == 0 || now-p.HeardAt > int64(window) {
		p.first, p.firstHeardAt = end, now
	}
	watched := time.Duration(now - p.firstHeardAt)
	p.Regular = p.Regular || watched >= window*3/4 && time.Duration(end-p.first) <= 2*watched+window
	p.Last, p.HeardAt, p.Signs = end, now, signs{}
}

// visit takes a span that stands for a request at the tier, of which own was spent there.
func (p *pulse) visit(s *span.Span, own time.Duration, now int64, window time.Duration) {
	if length := time.Duration(s.End - p.Last); p.Regular && length >= max(minStall, p.byChance()) {
		next := gap{From: p.Last, To: s.End, Usual: max(p.Usual, p.Latest)}
		if s.Start < p.Gap.Until {
			// The heap of the last stall has not drained yet.
			next.Kind, next.Until, next.Explained = p.Gap.Kind, p.Gap.Until, p.Gap.Explained
		}
		// A pause in which nothing was stuck must not erase a stall that is still in the window.
		next.examine(s, own)
		if next.Kind != "" || p.Gap.Kind == "" || s.End-p.Gap.Until > int64(window) {
			p.Pauses, p.Gap = p.pauses(), next
		}
	}
	p.Gap.examine(s, own)
	if s.End > p.Last {
		p.Latest = s.Duration()
	}
	// A mean over about the last ten, without the requests that were stuck.
	if s.Start >= p.Gap.To || p.Gap.Kind == "" {
		p.Usual = cmp.Or(p.Usual, s.Duration())
		p.Usual += (s.Duration() - p.Usual) / 10
	}
	p.direct, p.probability = true, s.Stamp.Probability
	p.beat(s.End, now, window)
}

// call takes a caller's span for a tier that has spans of its own.
func (p *pulse) call(s *span.Span, now int64) {
	switch {
	case s.End <= p.Last:
	case s.Duration() >= max(time.Second, stuckFactor*p.Usual):
		p.Signs.Hung++
	case s.Outcome == span.Served:
		p.Signs.Answered++
	default:
		// Calls that fail at once are the tier's errors, so its figures go on.
		p.Last, p.HeardAt = s.End, now
	}
}

// inner takes a span of the tier's process that is no visit.
func (p *pulse) inner(s *span.Span) {
	const maxTraces = 16
	switch {
	case s.Start <= p.Last:
	case s.Parent == 0 || s.Stamp.Role == stamp.Stream:
		// The parts that have come may belong to this, which is no request.
		p.Signs.Begun, p.Signs.traces = 0, nil
	case s.Stamp.Probability > p.probability && !keptAt(s.Trace, p.probability):
		// A call to a quiet callee is kept more often than the request that makes it.
	case len(p.Signs.traces) < maxTraces && !slices.Contains(p.Signs.traces, s.Trace):
		p.Signs.traces = append(p.Signs.traces, s.Trace)
		p.Signs.Begun++
	}
}

// keptAt reports whether a sampler that goes by a trace's id keeps it at a probability.
func keptAt(trace span.TraceID, probability float64) bool {
	const values = 1 << 56
	return float64(binary.BigEndian.Uint64(trace[8:])%values) >= (1-probability)*values
}

func (p *pulse) learn(t *report.Tier, w *report.Window, now int64, window time.Duration) {
	end := w.End.UnixNano() - int64(t.Behind*float64(time.Second))
	if p.direct && end > p.Last+int64(window) {
		// The engine has come to know it by other spans, such as its callers'.
		p.direct, p.HasSpans = false, false
	}
	if !p.direct && end > p.FiguresEnd {
		p.beat(end, now, window)
	}
	// Only a window that the tier's spans reach beyond is not thinned by a silence.
	if p.Last >= end && (p.Gap.Kind == "" || end-int64(window) > p.Gap.Until) {
		p.PerSecond = p.expected(t, max(w.End.Sub(w.Start), window/2))
		p.callerRates = ratesOf(t.Callers, w)
	}
	if end > p.FiguresEnd && p.Last >= p.FiguresEnd {
		p.Silent = false
	}
	p.Figures, p.FiguresEnd = t, end
}

// expected is the kept traces a second. The counters' rate gives it far more closely
// than the few that were kept, which only bound it.
func (p *pulse) expected(t *report.Tier, length time.Duration) float64 {
	traces := float64(t.Inference.Traces)
	if traces == 0 || t.Rate == 0 {
		return 0
	}
	if !p.direct || p.probability <= 0 {
		return max(0, traces-math.Sqrt(traces)) / length.Seconds()
	}
	counted := t.Rate * p.probability * traces / float64(t.Inference.Samples)
	// The next minute may have fewer arrivals than the last by chance.
	counted *= max(0, 1-1/math.Sqrt(t.Rate*length.Seconds()))
	return min(counted, (traces+3*math.Sqrt(traces))/length.Seconds())
}

// byChance is the longest pause between kept traces that chance explains.
func (p *pulse) byChance() time.Duration {
	return time.Duration(min(missing/p.PerSecond*float64(time.Second), float64(forgetAfter)))
}

// patience is how long the tier may be quiet, beyond its usual delay. A sampler holds
// a long request for 1.5 times its length, and a tier that works in bursts pauses.
func (p *pulse) patience() time.Duration {
	pauses := p.pauses()
	return max(minSilence, p.byChance(), 3*min(p.Latest, time.Minute), min(pauses[0], pauses[1])*3/2)
}

// pauses returns the last two long silences that ended without a stall.
func (p *pulse) pauses() [2]time.Duration {
	if p.Gap.Kind == "" && p.Gap.length() >= 2*max(minSilence, p.byChance()) {
		return [2]time.Duration{p.Pauses[1], p.Gap.length()}
	}
	return p.Pauses
}

func (p *pulse) silent(now int64, config *Config) bool {
	// Its spans have been as late as this, so up to here it should have reported.
	due := now - max(p.delay.Usual(), p.HeardAt-p.Last)
	overdue := time.Duration(due-p.Last) - p.patience()
	switch {
	case !p.Regular || p.byChance() > max(config.Window, time.Minute) || time.Duration(now-p.HeardAt) > config.Keep:
		// Nothing is expected, either, of a tier so quiet that chance takes it out of windows.
		p.Silent = false
	case overdue >= 0:
		p.Silent = true
	case p.Gap.Kind != "" && p.Gap.Until >= p.FiguresEnd || p.Last < p.FiguresEnd+int64(p.patience()):
		// It is back. The figures that it has are those of a stall, or recent enough.
		p.Silent = false
	}
	return p.Silent
}

// kind is the reason for a silence as far as the tier's own signs show it.
func (p *pulse) kind() report.SilenceKind {
	switch {
	case p.Signs.Hung >= witnesses && p.Signs.Hung > p.Signs.Answered:
		return report.SilenceStall
	case p.Signs.Answered >= witnesses:
		return report.SilenceExporter
	case p.Signs.Begun >= witnesses:
		return report.SilenceBlocked
	}
	return report.SilenceStopped
}

// stalledIn reports whether the tier's figures for a window may hold stuck requests.
func (p *pulse) stalledIn(w *report.Window, window time.Duration) bool {
	return p.Gap.Kind != "" && min(w.End.UnixNano(), p.FiguresEnd)-int64(window) < p.Gap.Until
}
