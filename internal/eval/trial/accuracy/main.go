// Command accuracy prints the engine's errors on simulated systems, as Markdown tables.
package main

import (
	"context"
	"flag"
	"fmt"
	"iter"
	"log"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/queuescope/queuescope/internal/eval/trial"
	"github.com/queuescope/queuescope/internal/output/report"
)

type options struct {
	seed, runs uint64
	only       string
}

func main() {
	var o options
	flag.Uint64Var(&o.seed, "seed", 1, "the first seed")
	flag.Uint64Var(&o.runs, "runs", 9, "runs of each system")
	flag.StringVar(&o.only, "only", "", "only the systems with this in their name")
	length := flag.Duration("length", 10*time.Minute, "how long each system without a change runs")
	parts := flag.String("parts", "splits,unmodelled,sampled,incidents", "the tables to print")
	flag.Parse()
	var modelled, unmodelled trust
	for part := range strings.SplitSeq(*parts, ",") {
		switch part {
		case "splits":
			o.printSplits(*length, &modelled)
		case "unmodelled":
			o.printUnmodelled(*length, &unmodelled)
		case "sampled":
			o.printSampled(*length)
		case "incidents":
			o.printIncidents()
		default:
			log.Fatalf("-parts: there is no table %q", part)
		}
	}
	printTrust(modelled, unmodelled)
}

func (o options) results(scenario trial.Scenario, length time.Duration) iter.Seq[*trial.Result] {
	return func(yield func(*trial.Result) bool) {
		for seed := o.seed; seed < o.seed+o.runs; seed++ {
			result, err := scenario.Run(context.Background(), seed, length)
			if err != nil {
				log.Fatal(err)
			}
			if !yield(&result) {
				return
			}
		}
	}
}

func (o options) printSplits(length time.Duration, trusted *trust) {
	fmt.Println("| system | service error | wait error | in one window | workers right | bottleneck right | intervals held | minutes trusted |\n|---|--:|--:|--:|--:|--:|--:|--:|")
	var whole, windows coverage
	var calm time.Duration
	var incidents []string
	for _, scenario := range trial.Scenarios() {
		if !strings.Contains(scenario.Name, o.only) {
			continue
		}
		r := row{scenario: scenario, service: errorsByTier{}, wait: errorsByTier{}, window: errorsByTier{}, windows: &windows}
		for result := range o.results(scenario, length) {
			trusted.add(result, "")
			r.trust.add(result, "")
			r.add(result)
			if len(scenario.System.Changes) > 0 {
				continue
			}
			calm += length
			for _, in := range result.Incidents {
				incidents = append(incidents, fmt.Sprintf("%s (%s at %s, from %s to %s)", scenario.Name, in.Trigger, in.Tier, in.Start.Format("04:05"), in.End.Format("04:05")))
			}
		}
		fmt.Printf("| %s | %s | %s | %s | %d/%d | %d/%[6]d | %[8]d/%d | %d/%d |\n",
			scenario.Name, r.service, r.wait, r.window, r.workers, o.runs, r.blamed, r.whole.held, r.whole.all, r.trust.minutes.trusted, r.trust.minutes.all)
		whole.held, whole.all = whole.held+r.whole.held, whole.all+r.whole.all
	}
	fmt.Printf("\nThe 90%% intervals held the truth in %s over whole runs, and in %s over single windows.\n", whole, windows)
	fmt.Printf("In %.1f hours without a change there were %d incidents. %s\n", calm.Hours(), len(incidents), strings.Join(incidents, "; "))
}

// row gathers one scenario's runs.
type row struct {
	scenario              trial.Scenario
	service, wait, window errorsByTier
	workers, blamed       int
	whole                 coverage
	windows               *coverage
	trust                 trust
}

func (r *row) add(result *trial.Result) {
	for i := range result.Tiers {
		tier := &result.Tiers[i]
		score := trial.Compare(tier, result.Run.Truth(tier.Name, 0, 0))
		r.service[tier.Name], r.wait[tier.Name] = append(r.service[tier.Name], score.Service), append(r.wait[tier.Name], score.Wait)
		r.whole.add(score)
		if tier.Name == r.scenario.Bottleneck && r.hasRightWorkers(tier, result.Run.Truth(tier.Name, 0, 0).Wait) {
			r.workers++
		}
	}
	if b := result.Bottleneck; b != nil && b.Tier == r.scenario.Bottleneck {
		r.blamed++
	}
	for tier, score := range minutes(result) {
		r.window[tier.Name] = append(r.window[tier.Name], max(score.Service, score.Wait))
		r.windows.add(score)
	}
}

// minutes scores each tier in the windows that are whole minutes, and so do not overlap.
func minutes(result *trial.Result) iter.Seq2[*report.Tier, trial.Score] {
	return func(yield func(*report.Tier, trial.Score) bool) {
		origin := result.Start.Truncate(time.Minute)
		for _, w := range result.Windows {
			if w.End.Sub(w.Start) != time.Minute || w.End.Second() != 0 {
				continue
			}
			for i := range w.Tiers {
				tier := &w.Tiers[i]
				if !yield(tier, trial.Compare(tier, result.Run.Truth(tier.Name, w.Start.Sub(origin), w.End.Sub(origin)))) {
					return
				}
			}
		}
	}
}

// hasRightWorkers takes no limit as right for a pool that never filled.
func (r *row) hasRightWorkers(tier *report.Tier, wait float64) bool {
	workers := r.scenario.System.Tier(tier.Name).Workers
	for _, change := range r.scenario.System.Changes {
		if change.Tier == tier.Name && change.Workers > 0 {
			workers = change.Workers
		}
	}
	if tier.Workers == nil {
		return wait == 0
	}
	return *tier.Workers == workers
}

type errorsByTier map[string][]float64

// String is the worst tier's median.
func (e errorsByTier) String() string {
	var worst float64
	for _, errors := range e {
		worst = max(worst, slices.Sorted(slices.Values(errors))[len(errors)/2])
	}
	if math.IsInf(worst, 1) {
		return "no split"
	}
	return fmt.Sprintf("%.1f%%", 100*worst)
}

type coverage struct{ held, all int }

func (c *coverage) add(score trial.Score) {
	if !math.IsInf(score.Service, 1) {
		c.held, c.all = c.held+score.Held, c.all+2
	}
}

func (c coverage) String() string {
	return fmt.Sprintf("%.0f%% of %d cases", 100*float64(c.held)/float64(c.all), c.all)
}
