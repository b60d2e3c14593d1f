package silence

import (
	"math"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

const (
	// minMissing is how many kept traces must be overdue. It trades false marks against delay. A
	// pause that long has the chance exp(−7.5), or 1 in 1,800. At the sampler's floor of 20 traces a
	// minute it takes 23 s. A stock exporter's spans lag by 11 s, so a tier is marked within 35 s.
	minMissing = 7.5
	// minSilence lets a busier tier miss four exports, 5 s apart, with some slack. A convention:
	// a shorter one would mark a tier whose exporter is only retrying.
	minSilence = 22 * time.Second
	// minEvidence is how many traces must agree on a kind of silence. A convention: one or two may
	// be slow requests, and each more takes 3 s at the sampler's floor.
	minEvidence = 3
)

// traceRate estimates the kept traces a second from a window of some length. It errs low, since
// too high a rate marks a tier falsely. With n traces kept in the time T, it is
//
//	(n − √n)/T                                  where the sampling probability p is unknown
//	rate·p·(traces/visits)·(1 − 1/√(rate·T))    where it is known
//
// Both are one Poisson standard error low. The second is far more precise, as the counters give
// the rate of all requests. It is capped at (n + 3√n)/T, in case the probability is wrong.
func (a *activity) traceRate(t *report.Tier, length time.Duration) float64 {
	traces, seconds := float64(t.Inference.Traces), length.Seconds()
	if traces == 0 || t.Rate == 0 {
		return 0
	}
	if !a.seesSpans || a.probability <= 0 {
		return max(0, traces-math.Sqrt(traces)) / seconds
	}
	counted := t.Rate * a.probability * traces / float64(t.Inference.Samples)
	counted *= max(0, 1-1/math.Sqrt(t.Rate*seconds))
	return min(counted, (traces+3*math.Sqrt(traces))/seconds)
}

// longestByChance is the longest time between kept traces that chance explains. In a Poisson
// process of rate λ, a time t passes without any with probability exp(−λt), so it is minMissing/λ.
// Traffic that comes in bursts pauses for longer, which [activity.patience] learns.
func (a *activity) longestByChance() time.Duration {
	return time.Duration(min(minMissing/a.TraceRate*float64(time.Second), float64(forgetAfter)))
}

// patience is how long the tier may be quiet, beyond its usual delay.
func (a *activity) patience() time.Duration {
	// A sampler holds a long request for 1.5 times its length. Twice that is allowed.
	longRequest := 3 * min(a.LastDuration, time.Minute)
	// A tier that has twice been idle for long may be so again, and for half as long again.
	idle := a.idleTimes()
	return max(minSilence, a.longestByChance(), longRequest, min(idle[0], idle[1])*3/2)
}

// idleTimes returns the lengths of the last two long pauses in which nothing was stuck.
func (a *activity) idleTimes() [2]time.Duration {
	if !a.Pause.stuck() && a.Pause.length() >= 2*max(minSilence, a.longestByChance()) {
		return [2]time.Duration{a.IdleTimes[1], a.Pause.length()}
	}
	return a.IdleTimes
}

// due is the span time up to which the tier should have reported, given how late its spans come.
func (a *activity) due(now int64) int64 {
	return now - max(a.delay.Usual(), a.ReceivedAt-a.LastEnd)
}

// updateSilent marks a tier that is overdue, and unmarks one that is back.
func (a *activity) updateSilent(now int64, config *Config) {
	tooQuiet := a.longestByChance() > max(config.Window, time.Minute)
	expired := time.Duration(now-a.ReceivedAt) > config.Keep
	switch {
	case !a.Regular || tooQuiet || expired:
		a.Silent = false
	case time.Duration(a.due(now)-a.LastEnd) >= a.patience():
		a.Silent = true
	case a.Pause.stuck() && a.Pause.Until >= a.FiguresEnd, a.LastEnd < a.FiguresEnd+int64(a.patience()):
		// It is back, and its figures are those of a stall, or recent enough.
		a.Silent = false
	}
}

// silenceKind is the reason for a silence, as far as the tier's own evidence shows it.
func (a *activity) silenceKind(now int64, window time.Duration) report.SilenceKind {
	e := &a.Evidence
	switch {
	case e.Stuck >= minEvidence && e.Stuck > e.Answered:
		return report.SilenceStall
	case e.Answered >= minEvidence:
		return report.SilenceExporter
	case e.Unfinished >= minEvidence:
		return report.SilenceBlocked
	case a.recentStall(a.due(now), window):
		return a.Pause.Kind
	}
	return report.SilenceStopped
}
