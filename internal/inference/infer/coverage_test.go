package infer

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// countedStep has one kept visit, and each sampler's counts of one instance.
func countedStep(counters stamp.Counters, samplers ...counts) *step {
	s := &step{visitCounts: visitCounts{kept: 1, weight: 100}, counters: counters}
	for source, c := range samplers {
		s.tally(queue{"api-0", uint64(source)}).counts = c
	}
	return s
}

func TestCountersShowTheWholeQueueOnlyIfOneSamplerSeesIt(t *testing.T) {
	all := counts{covered: 10, arrivals: 100, adjusted: 100, departures: 100}
	halfTheTime := counts{covered: 5, arrivals: 50, adjusted: 50, departures: 50}
	halfTheRequests := counts{covered: 10, arrivals: 50, adjusted: 50, departures: 50}
	sampled := counts{covered: 10, arrivals: 10, adjusted: 100, departures: 10}
	for name, c := range map[string]struct {
		step     *step
		evidence report.Evidence
		shared   bool
	}{
		"one sampler":         {countedStep(stamp.Full, all), report.FullCounters, false},
		"a restarted sampler": {countedStep(stamp.Full, halfTheTime, halfTheTime), report.FullCounters, false},
		"two samplers":        {countedStep(stamp.Full, halfTheRequests, halfTheRequests), report.PartialCounters, true},
		"sampled upstream":    {countedStep(stamp.Full, sampled), report.PartialCounters, false},
		"arrivals alone":      {countedStep(stamp.Arrivals, all), report.ArrivalCounter, false},
		"no readings":         {countedStep(stamp.Full), report.NoCounters, false},
	} {
		got := coverageOf([]*step{c.step}, 10)
		assert.Equal(t, c.evidence, got.evidence, name)
		assert.Equal(t, c.shared, got.shared(), name)
	}
}

func TestAStepWithoutVisitsKeepsTheLatentSampler(t *testing.T) {
	tier := NewTier("api", Config{Step: 10 * time.Second, Window: 6})
	steps := []*step{countedStep(stamp.Arrivals, counts{covered: 10, arrivals: 100, adjusted: 100}), {index: 1}}
	tier.followUnseen(steps, nil, tier.random(1))
	assert.NotNil(t, tier.unseen.sampler)
}
