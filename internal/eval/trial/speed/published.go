//go:build unix

package main

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/eval/trial"
	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/testkit/workload"
	"github.com/queuescope/queuescope/model"
	"github.com/queuescope/queuescope/sampler"
)

// window is a minute of one M/M/1 queue, in the form that each method takes.
type window struct {
	kept     []span.Span
	evidence sampler.Evidence
	truth    workload.Truth
}

// error is the larger of the two that [trial.Score] has.
func (w *window) error(wait, service float64) float64 {
	return max(math.Abs(service-w.truth.Service)/w.truth.Service, math.Abs(wait-w.truth.Wait)/(w.truth.Wait+w.truth.Service))
}

func newWindow(s trial.Scenario, seed uint64) window {
	kept, run := stamped(s, seed, time.Minute)
	w := window{kept: kept, truth: run.Truth("api", 0, 0)}
	isKept := map[span.TraceID]bool{}
	for _, s := range kept {
		isKept[s.Trace] = true
	}
	all := slices.SortedFunc(workload.New(s.System, seed, time.Minute).Spans(), func(a, b workload.Span) int { return cmp.Compare(a.Start, b.Start) })
	w.evidence = sampler.Evidence{Tasks: make([]model.Task, len(all)), Counts: make([][]int, len(all))}
	seconds := func(nanos int64) float64 { return time.Unix(0, nanos).Sub(workload.Epoch).Seconds() }
	for i, s := range all {
		if isKept[s.Trace] {
			w.evidence.Tasks[i], w.evidence.Counts[i] = model.Task{{From: model.None, Arrival: seconds(s.Start), Departure: seconds(s.End)}}, []int{i}
		}
	}
	return w
}

// againstPublished gives both methods the same kept requests, from a cold start.
// The published sampler is told the workers and the law, and the engine is not.
func againstPublished() {
	const runs = 21
	s := trial.Alone("", 0.7, workload.Tier{Workers: 1, CV: 1})
	windows := make([]window, runs)
	for i := range windows {
		windows[i] = newWindow(s, uint64(i+1))
	}
	fmt.Println("\n| method | median error | CPU for a window |\n|---|--:|--:|")
	row := func(method string, repeats int, estimate func(*window) (wait, service float64)) {
		var errors []float64
		cost := cpuTime(func() {
			for i := range runs * repeats {
				errors = append(errors, windows[i%runs].error(estimate(&windows[i%runs])))
			}
		})
		slices.Sort(errors)
		fmt.Printf("| %s | %.1f%% | %.2f ms |\n", method, 100*errors[len(errors)/2], 1000*cost.Seconds()/float64(len(errors)))
	}
	config := liveConfig()
	config.Step = config.Window
	row("the engine", 50, func(w *window) (float64, float64) { return byEngine(w, config) })
	for sweeps := 2; sweeps <= 512; sweeps *= 4 {
		row(fmt.Sprintf("StEM, %d sweeps", sweeps), 1, func(w *window) (float64, float64) { return byStEM(w, sweeps) })
	}
}

func byEngine(w *window, config engine.Config) (wait, service float64) {
	e := engine.New(config)
	for _, s := range w.kept {
		e.Add(s)
	}
	windows := e.Flush()
	tier := windows[min(len(windows), int(config.Window/config.Step))-1].Tiers[0]
	if tier.Wait == nil {
		return math.Inf(1), math.Inf(1)
	}
	return tier.Wait.Mean, tier.Service.Mean
}

func byStEM(w *window, sweeps int) (wait, service float64) {
	network := model.Tandem(model.Exponential{Rate: 1}, []model.Queue{{Name: "api", Workers: 1, Service: model.Exponential{Rate: 1}}})
	chain := must(sampler.NewChain(must(sampler.Guess(network, w.evidence)), w.evidence, rand.New(rand.NewPCG(1, 1))))
	for sweep := range sweeps {
		// There is one route, so only the times are drawn. The first half is burn-in.
		chain.SweepTimes()
		chain.Maximize()
		if sweep >= sweeps/2 {
			drawnWait, drawnService := chain.Means(0)
			wait, service = wait+drawnWait/float64(sweeps/2), service+drawnService/float64(sweeps/2)
		}
	}
	return wait, service
}
