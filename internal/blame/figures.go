package blame

import (
	"math"
	"time"

	"github.com/queuescope/queuescope/internal/report"
)

// z90 is the normal quantile that bounds a central 90%.
const z90 = 1.6448536269514722

// figure is a mean, and the standard error with which it stands for the mean
// that the tier would have in the long run. A report's interval is narrower: it
// is about the period's own requests.
type figure struct {
	Mean  float64 `json:"m"`
	Error float64 `json:"e"`
}

// score is how many standard errors a figure lies above another.
func (f figure) score(before figure) float64 {
	const floor = 1e-9
	return (f.Mean - before.Mean) / max(floor, math.Hypot(f.Error, before.Error))
}

// figures are what a tier is compared by. Times are seconds per visit.
type figures struct {
	Start time.Time `json:"start"`
	End   time.Time `json:"end"`
	Rate  figure    `json:"rate"`
	// Visits is the tier's rate over that of all requests.
	Visits float64 `json:"visits"`
	// Workers is over all instances, and zero where no limit shows.
	Workers    float64 `json:"workers,omitempty"`
	Own        figure  `json:"own"`
	Downstream float64 `json:"downstream,omitempty"`
	// Split is true where Wait and Service are known.
	Split   bool   `json:"split,omitempty"`
	Wait    figure `json:"wait,omitzero"`
	Service figure `json:"service,omitzero"`
	// Network is the mean over all visits, and Networks that of each caller's.
	Network  float64           `json:"network,omitempty"`
	Networks map[string]figure `json:"networks,omitempty"`
}

func standardError(e report.Estimate) float64 { return (e.High - e.Low) / (2 * z90) }

func measure(t *report.Tier, w *report.Window, entryRate float64) figures {
	requests := max(1, t.Rate*w.End.Sub(w.Start).Seconds())
	counted := requests
	if t.Inference.Evidence == report.NoCounters || t.Inference.Evidence == report.PartialCounters {
		counted = float64(max(1, t.Inference.Samples))
	}
	chance := func(e report.Estimate, spread float64) figure {
		// A few visits say little about their spread.
		spread = max(spread, e.Mean/float64(max(1, t.Inference.Samples)))
		return figure{e.Mean, math.Hypot(standardError(e), spread/math.Sqrt(requests))}
	}
	f := figures{
		Start: w.Start, End: w.End, Rate: figure{t.Rate, t.Rate / math.Sqrt(counted)}, Visits: ratio(t.Rate, entryRate),
		Own: chance(t.Own, t.OwnStdDev), Downstream: t.Downstream.Mean,
	}
	if t.Workers != nil {
		f.Workers = float64(*t.Workers * max(1, len(t.Instances)))
	}
	if t.Wait != nil && t.Service != nil {
		f.Split, f.Service = true, chance(*t.Service, t.Service.Mean*t.Model.CV)
		f.Wait = chance(*t.Wait, t.Wait.Mean*waitSpread(t, requests))
		f.Own.Error = max(f.Own.Error, chance(t.Own, t.Wait.Mean*waitSpread(t, requests)).Error)
	}
	f.measureNetworks(t)
	return f
}

// waitSpread is what one wait's relative spread would have to be for independent
// waits to vary as much in their mean. Waits come in runs, which lengthen as
// 1/(1−ρ)² towards saturation, but a queue that long is no accident.
func waitSpread(t *report.Tier, requests float64) float64 {
	busy := ratio(t.Wait.Mean, t.Own.Mean)
	if t.Utilization != nil {
		busy = *t.Utilization
	}
	const mostRelativeError = 0.15
	return min(2/max(0.01, 1-busy), mostRelativeError*math.Sqrt(requests))
}

func (f *figures) measureNetworks(t *report.Tier) {
	if t.Network == nil {
		return
	}
	var timedRate, gaps float64
	for _, c := range t.Callers {
		if c.Gap != nil {
			timedRate, gaps = timedRate+c.Rate, gaps+c.Rate*c.Gap.Mean
		}
	}
	// The rest of the gaps is waiting, and is part of the tier's own time.
	share := min(1, ratio(t.Network.Mean*timedRate, gaps))
	f.Network, f.Networks = ratio(t.Network.Mean*timedRate, t.Rate), map[string]figure{}
	for _, c := range t.Callers {
		if c.Gap != nil {
			calls := float64(max(1, c.GapSamples))
			spread := max(c.GapStdDev, c.Gap.Mean/calls)
			f.Networks[c.Tier] = figure{share * c.Gap.Mean, share * spread / math.Sqrt(calls)}
		}
	}
}

// duration is the time that a caller spends on a visit.
func (f *figures) duration() float64 { return f.Own.Mean + f.Network + f.Downstream }

func ratio(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}
