//go:build unix

package main

import (
	"fmt"
	"time"

	"github.com/queuescope/queuescope/internal/engine"
	"github.com/queuescope/queuescope/internal/trial"
	"github.com/queuescope/queuescope/internal/workload"
)

func liveConfig() engine.Config {
	config := engine.DefaultConfig()
	config.History = time.Hour
	return config
}

// moreTraffic times one queue's windows, once it has been running for a while.
func moreTraffic() {
	const warmUp, timed, repeats = 2 * time.Minute, 2 * time.Minute, 20
	fmt.Println("\n| requests a second | kept | taking a step's spans in | inference for a window |\n|--:|--:|--:|--:|")
	for _, c := range []struct{ rate, share float64 }{{100, 0.01}, {10_000, 0.0001}, {10_000, 0.01}} {
		s := trial.Alone("", 0.8*100/c.rate, workload.Tier{Workers: 4, CV: 1}).Sampled(c.share)
		s.System.Rate = c.rate
		spans, _ := stamped(s, 1, warmUp+timed)

		config := liveConfig()
		var intake, inference time.Duration
		for range repeats {
			assembler, slider, judge := config.NewAssembler(), config.NewSlider(), config.NewJudge()
			left := spans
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
					intake, inference = intake+cpuTime(take), inference+cpuTime(infer)
				}
			}
		}
		windows := repeats * timed / config.Step
		fmt.Printf("| %.0f | %g%% | %v | %v |\n", c.rate, 100*c.share, (intake / windows).Round(time.Microsecond), (inference / windows).Round(time.Microsecond))
	}
}
