//go:build unix

package main

import (
	"fmt"
	"runtime/debug"
	"time"

	"github.com/queuescope/queuescope/internal/eval/trial"
	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/testkit/workload"
)

func liveConfig() engine.Config {
	config := engine.DefaultConfig()
	config.History = time.Hour
	return config
}

const warmUp, timed = 2 * time.Minute, 2 * time.Minute

// traffic is one queue's kept spans, in runs with different seeds.
type traffic [3][]span.Span

func newTraffic(rate, share float64, called bool) (t traffic) {
	s := trial.Alone("", 0.8*100/rate, workload.Tier{Workers: 4, CV: 1}).Sampled(share)
	s.System.Rate = rate
	if called {
		queue := s.System.Tiers[0]
		queue.Network = queue.Work / 20
		s.System.Tiers = []workload.Tier{{Name: "caller", Work: queue.Work / 4, CV: 0.5, Calls: []string{queue.Name}}, queue}
	}
	for i := range t {
		t[i], _ = stamped(s, uint64(i+1), warmUp+timed)
	}
	return t
}

// moreTraffic times one queue's windows, once it has been running for a while, at some
// rate with 1% kept and at 100 times that rate.
func moreTraffic() {
	fmt.Println("\n| queue | requests a second | kept of the more | taking a step's spans in | inference for a window | ratio | inference, isolated | ratio |")
	fmt.Println("|---|--:|--:|--:|--:|--:|--:|--:|")
	for _, row := range []struct {
		name        string
		called      bool
		rate, share float64
	}{{"alone", false, 100, 0.01}, {"alone", false, 100, 0.0001}, {"alone", false, 10, 0.01}, {"with its caller", true, 100, 0.01}} {
		pair := [2]traffic{newTraffic(row.rate, 0.01, row.called), newTraffic(100*row.rate, row.share, row.called)}
		plain, apart := inTurn(pair, 120, cpuTime), inTurn(pair, 30, isolated)
		fmt.Printf("| %s | %.0f, %.0f | %g%% | %.0f, %.0f µs |", row.name, row.rate, 100*row.rate, 100*row.share, plain[0].intake, plain[1].intake)
		for _, c := range [...][2]stepCost{plain, apart} {
			fmt.Printf(" %.0f, %.0f µs | %.2f |", c[0].inference, c[1].inference, c[1].inference/c[0].inference)
		}
		fmt.Println()
	}
}

var filler []byte

// isolated times work apart from what came just before: with the caches emptied, as
// the seconds between two steps leave them, and with no garbage being collected.
func isolated(work func()) time.Duration {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	const size, line = 64 << 20, 64
	if filler == nil {
		filler = make([]byte, size)
	}
	for i := 0; i < size; i += line {
		filler[i]++
	}
	return cpuTime(work)
}

// stepCost is in microseconds.
type stepCost struct{ intake, inference float64 }

// inTurn alternates between two kinds of traffic, so that both meet the same noise.
func inTurn(pair [2]traffic, repeats int, timer func(func()) time.Duration) (costs [2]stepCost) {
	steps := float64(repeats) * float64(timed/liveConfig().Step)
	for repeat := range repeats {
		for i, t := range pair {
			intake, inference := replay(t[repeat%len(t)], timer)
			costs[i].intake += 1e6 * intake.Seconds() / steps
			costs[i].inference += 1e6 * inference.Seconds() / steps
		}
	}
	return costs
}

// replay returns the time spent after the warm-up.
func replay(left []span.Span, timer func(func()) time.Duration) (intake, inference time.Duration) {
	config := liveConfig()
	assembler, slider, judge := config.NewAssembler(), config.NewSlider(), config.NewJudge()
	for at := config.Step; at <= warmUp+timed; at += config.Step {
		end := workload.Epoch.Add(at).UnixNano()
		take := func() {
			for ; len(left) > 0 && left[0].End < end; left = left[1:] {
				assembler.Add(left[0])
			}
			slider.Add(assembler.Release(end))
		}
		infer := func() {
			for _, w := range slider.Advance(end) {
				judge.Judge(&w)
			}
		}
		if at <= warmUp {
			take()
			infer()
		} else {
			intake += cpuTime(take)
			inference += timer(infer)
		}
	}
	return intake, inference
}
