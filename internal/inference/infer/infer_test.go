package infer

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// Package trial tests whole estimates against simulated systems. These test the parts.

func TestSampledMeansHaveHonestIntervals(t *testing.T) {
	const runs, requests = 600, 2000
	random, held := rand.New(rand.NewPCG(1, 1)), 0.0
	for range runs {
		var all, kept moments
		for i := range requests {
			// Half of the requests are kept five times as often as the others.
			x, share := random.ExpFloat64(), []float64{0.02, 0.1}[i%2]
			all.add(x, 1)
			if random.Float64() < share {
				kept.add(x, 1/share)
			}
		}
		assert.Zero(t, all.standardError(), "nothing is unseen")
		if e := kept.estimate(); e.Low <= all.mean() && all.mean() <= e.High {
			held += 1.0 / runs
		}
	}
	assert.InDelta(t, 0.9, held, 0.04)
}

func TestRHatNoticesADrift(t *testing.T) {
	settled, drifting := make(draws, maxSweeps), make(draws, maxSweeps)
	for i, score := range normalScores {
		settled[i], drifting[i] = score, score+float64(i)/32
	}
	assert.InDelta(t, 1, settled.rHat(0), 0.01)
	assert.Greater(t, drifting.rHat(0), maxRHat)
}

func TestQueuedTimeIsTheExcessOverTheWorkers(t *testing.T) {
	var l levels
	l.add(&stamp.Levels{First: 2, Time: []time.Duration{time.Second, 2 * time.Second, 3 * time.Second}, Exits: make([]uint64, 3)}, 1)
	assert.InDelta(t, 1*1+2*2+3*3, l.above(1), 1e-9)
	assert.InDelta(t, 3, l.above(3), 1e-9)
	assert.Zero(t, l.above(4))

	// Levels past the histogram's bound still count.
	l.add(&stamp.Levels{First: 10_000, Time: []time.Duration{time.Second}, Exits: []uint64{0}}, 0.5)
	assert.InDelta(t, 0.5*(10_000-4), l.above(4), 1e-9)
	assert.LessOrEqual(t, len(l.Seconds), maxLevels)

	var merged levels
	merged.merge(&l)
	assert.InDelta(t, l.above(4), merged.above(4), 1e-9)
}

func TestUnevenGapsAreNotANetwork(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	sometimes := func(share, seconds float64) float64 {
		if random.Float64() < share {
			return seconds
		}
		return 0
	}
	for name, c := range map[string]struct {
		gap    func() float64
		uneven bool
	}{
		"a local network":         {func() float64 { return 0.001 * random.ExpFloat64() }, false},
		"a long path with jitter": {func() float64 { return 0.08 + 0.02*random.ExpFloat64() }, false},
		"a delay that sets in":    {func() float64 { return 0.003 + sometimes(0.5, 0.6+0.005*random.NormFloat64()) }, false},
		"a throttled process":     {func() float64 { return 0.003 + sometimes(0.5, 0.1*random.Float64()) }, true},
		"a standing queue":        {func() float64 { return 2 + 3*random.Float64() }, true},
	} {
		gaps := make([]float64, 60)
		for i := range gaps {
			gaps[i] = c.gap()
		}
		slices.Sort(gaps)
		assert.Equal(t, c.uneven, uneven(gaps), name)
	}
}

func TestAStepOverItsBudgetWidensItsIntervalAndKeepsItsRate(t *testing.T) {
	const visits = 20 * maxSample
	random, tier := rand.New(rand.NewPCG(3, 3)), NewTier("api", Config{Step: time.Second, Window: 1, Declared: Declared{Workers: Unlimited}})
	var total float64
	for i := range visits {
		own := time.Duration(random.ExpFloat64() * float64(time.Millisecond))
		total += own.Seconds()
		v := assemble.Visit{
			Trace: span.TraceID{byte(i), byte(i >> 8)}, ID: 1, Start: int64(1500*time.Millisecond - own), End: int64(1500 * time.Millisecond),
			Stamp: stamp.Stamp{Counters: stamp.None, Probability: 1, Lead: own},
		}
		assert.Equal(t, Taken, tier.AddVisit(&v))
		assert.Equal(t, Repeated, tier.AddVisit(&v))
	}
	tier.CloseStep(1)
	assert.LessOrEqual(t, len(tier.steps[0].Visits), maxSample)

	found := tier.Estimate(int64(time.Second), int64(2*time.Second), time.Second)
	assert.InDelta(t, visits, found.Rate, 1e-6)
	halfWidth := (found.Own.High - found.Own.Low) / 2
	assert.Greater(t, halfWidth, 0.05*found.Own.Mean)
	assert.Less(t, math.Abs(found.Own.Mean-total/visits), 2*halfWidth)
}
