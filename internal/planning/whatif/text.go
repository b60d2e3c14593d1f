package whatif

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/queuescope/queuescope/internal/output/render"
)

// Text returns the prediction for a terminal.
func (p Prediction) Text() string { return p.Figures() + p.NotesText() }

// Figures is the text without the notes.
func (p Prediction) Figures() string {
	tiers := render.NewTable(render.Left("TIER"), render.Right("RATE/S"), render.Right("WORKERS"), render.Right("BUSY"),
		render.Right("WAIT"), render.Right("SERVICE"), render.Right("DOWNSTREAM"), render.Right("IN SYSTEM"))
	for _, t := range p.Tiers {
		const unbounded = "unbounded"
		wait := unbounded
		if t.Service == nil {
			wait = render.Unknown
		}
		tiers.Row(t.Name, render.Number(t.Rate), size(t.Instances, t.Workers), show(t.Utilization, render.Percent, "-"),
			show(t.Wait, render.Duration, wait), show(t.Service, render.Duration, render.Unknown),
			show(t.Downstream, render.Duration, unbounded), show(t.InSystem, render.Number, unbounded))
		for _, pool := range t.Pools {
			tiers.Row(t.Name+"/"+pool.Name, render.Number(pool.Rate), size(pool.Count, pool.Workers), show(pool.Utilization, render.Percent, "-"),
				show(pool.Wait, render.Duration, unbounded), render.Duration(pool.Service), "", "")
		}
	}
	text := render.Safe(p.Summary) + "\n\n" + tiers.String()
	if p.Latency != nil {
		latency := render.Duration(*p.Latency) + " (or far more: within the doubt about service, a tier saturates)"
		if p.LatencyLow != nil && p.LatencyHigh != nil {
			latency = render.Interval(*p.Latency, *p.LatencyLow, *p.LatencyHigh)
		}
		text += fmt.Sprintf("\nLatency %s, with %s requests in the system.\n", latency, show(p.InSystem, render.Number, render.Unknown))
	}
	return text
}

// NotesText is the notes, one on a line.
func (p Prediction) NotesText() string { return render.Notes(p.Notes) }

func size(queues int, workers *int) string {
	switch {
	case workers == nil:
		return "-"
	case queues > 1:
		return fmt.Sprintf("%d × %d", queues, *workers)
	}
	return strconv.Itoa(*workers)
}

func show(x *float64, format func(float64) string, missing string) string {
	if x == nil {
		return missing
	}
	return format(*x)
}

// Text returns the two probabilities for a terminal.
func (s State) Text() string {
	describe := func(relation string) string {
		var terms []string
		for _, name := range slices.Sorted(maps.Keys(s.Present)) {
			terms = append(terms, fmt.Sprintf("%s %s %d", render.Safe(name), relation, s.Present[name]))
		}
		return strings.Join(terms, ", ")
	}
	return fmt.Sprintf("P(%s) = %.5g\nP(%s) = %.5g\n", describe("="), s.Probability, describe("≤"), s.AtMost)
}
