//go:build unix

package main

import (
	"fmt"
	"time"

	"github.com/queuescope/queuescope/internal/engine"
	"github.com/queuescope/queuescope/internal/span"
	"github.com/queuescope/queuescope/internal/trial"
	"github.com/queuescope/queuescope/internal/workload"
)

func liveConfig() engine.Config {
	config := engine.DefaultConfig()
	config.History = time.Hour
	return config
}

const warmUp, timed = 2 * time.Minute, 2 * time.Minute

// traffic is one queue's kept spans, and the time spent on them after the warm-up.
type traffic struct {
	rate, share       float64
	spans             []span.Span
	intake, inference time.Duration
}

// moreTraffic times one queue's windows, once it has been running for a while.
func moreTraffic() {
	const repeats = 60
	cases := []*traffic{{rate: 100, share: 0.01}, {rate: 10_000, share: 0.0001}, {rate: 10_000, share: 0.01}}
	for _, c := range cases {
		s := trial.Alone("", 0.8*100/c.rate, workload.Tier{Workers: 4, CV: 1}).Sampled(c.share)
		s.System.Rate = c.rate
		c.spans, _ = stamped(s, 1, warmUp+timed)
	}
	// In turn, so that all meet the same noise.
	for range repeats {
		for _, c := range cases {
			c.run()
		}
	}
	fmt.Println("\n| requests a second | kept | taking a step's spans in | inference for a window |\n|--:|--:|--:|--:|")
	windows := repeats * timed / liveConfig().Step
	for _, c := range cases {
		fmt.Printf("| %.0f | %g%% | %v | %v |\n", c.rate, 100*c.share, (c.intake / windows).Round(time.Microsecond), (c.inference / windows).Round(time.Microsecond))
	}
}

func (c *traffic) run() {
	config, left := liveConfig(), c.spans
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
			c.intake += cpuTime(take)
			c.inference += cpuTime(infer)
		}
	}
}
