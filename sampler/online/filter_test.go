package online

import (
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/queuescope/queuescope/model"
)

func TestFilterFindsTheStructure(t *testing.T) {
	for _, c := range []struct {
		truth    Structure
		load, cv float64
	}{
		{Structure{}, 12, 1}, {fcfs(1), 0.7, 1}, {fcfs(5), 0.85, 0.3}, {fcfs(3), 0.8, 1.3},
		{shared(2), 0.75, 0.4}, {anyOrder(1), 0.8, 1}, {anyOrder(3), 0.85, 0.5},
	} {
		t.Run(fmt.Sprint(c.truth), func(t *testing.T) {
			random, f := seeded(1), NewFilter(Declared{})
			observe(f, simulate(t, c.truth, c.load, c.cv, 6000, random).sample(10), random)
			assert.Greater(t, probability(f.Belief(), func(s Structure) bool { return s == c.truth }), 0.9)
		})
	}
}

func TestFilterFollowsAResizedPool(t *testing.T) {
	random, f := seeded(2), NewFilter(Declared{})
	for _, workers := range []int{4, 2, 6} {
		observe(f, simulate(t, fcfs(workers), 0.85, 0.6, 3000, random).sample(10), random)
		assert.Greater(t, probability(f.Belief(), withWorkers(workers)), 0.9, "%d workers", workers)
	}
}

// A slowdown draws a crowd and lengthens visits together, as a queue does.
func TestSlowdownIsNotAQueue(t *testing.T) {
	random, f := seeded(3), NewFilter(Declared{})
	for _, load := range []float64{2, 12, 3, 20, 6} {
		observe(f, simulate(t, Structure{}, load, 0.6, 1600, random).sample(10), random)
	}
	assert.Greater(t, probability(f.Belief(), withWorkers(0)), 0.9)
}

func TestCountersRuleOutAPoolThatWouldBeFull(t *testing.T) {
	random, f := seeded(4), NewFilter(Declared{})
	h := simulate(t, Structure{}, 60, 1, 8000, random)
	observe(f, h.sample(1000), random)
	small := func(s Structure) bool { return s.Workers > 0 && s.Workers < 30 }
	before := probability(f.Belief(), small)
	for levels, step := h.levels(), 0; step < 10; step++ {
		f.ObserveCounters([]Counters{{levels, levels}})
	}
	assert.Greater(t, before, 0.005)
	assert.Less(t, probability(f.Belief(), small), before/100)
}

// A level that only rises within a step, as with long visits, is no sign of a limit.
func TestAFlatExitRateCountsOnlyWhereVisitsAreShort(t *testing.T) {
	unlimitedAfter := func(seconds, exitRate float64) float64 {
		random, f := seeded(8), NewFilter(Declared{})
		observe(f, simulate(t, Structure{}, 4, 1, 80, random).sample(10), random)
		before := probability(f.Belief(), withWorkers(0))
		levels := &Levels{First: 1}
		for range 200 {
			levels.Seconds = append(levels.Seconds, seconds)
			levels.Exits = append(levels.Exits, seconds*exitRate)
		}
		f.scoreSharedPools(f.pools[policyOf(shared(1))], []Counters{{levels, levels}})
		return probability(f.Belief(), withWorkers(0)) / before
	}
	assert.InDelta(t, 1, unlimitedAfter(0.05, 20), 1e-6)
	assert.Less(t, unlimitedAfter(0.05, 2000), 0.5)
}

func TestDeclaredValuesWin(t *testing.T) {
	random := seeded(5)
	visits := simulate(t, fcfs(4), 0.85, 0.6, 3000, random).sample(10)
	free, bound := NewFilter(Declared{}), NewFilter(Declared{Workers: 2, Discipline: new(model.FCFS)})
	observe(free, visits, random)
	observe(bound, visits, random)
	assert.InDelta(t, 1, probability(bound.Belief(), withWorkers(2)), 1e-5)
	opinion := free.Belief()
	assert.True(t, opinion.RulesOut(2))
	assert.True(t, opinion.RulesOut(0))
	assert.False(t, opinion.RulesOut(4))
}

func TestRestoredFilterHasTheSameBelief(t *testing.T) {
	random, f, restored := seeded(6), NewFilter(Declared{}), NewFilter(Declared{})
	observe(f, simulate(t, fcfs(8), 0.9, 1, 800, random).sample(10), random)
	before := f.Belief()
	restored.Restore(before.Chances)
	after := restored.Belief()
	for workers := range 12 {
		assert.InDelta(t, probability(before, withWorkers(workers)), probability(after, withWorkers(workers)), 0.01)
	}
}

// calibration draws a pool from the prior, gives a filter too few visits to be
// sure, and returns the mean and the 90% coverage of the truth's posterior rank.
// The ranks are uniform where the posterior is right.
func calibration(t *testing.T, distort func(*Visit)) (mean, coverage float64) {
	const runs, smallest, largest = 150, 3, 12
	random := seeded(7)
	for range runs {
		truth := 0
		for truth < smallest || truth > largest {
			truth = int(math.Pow(random.Float64(), -4))
		}
		visits := simulate(t, fcfs(truth), 0.85, 0.7, 640, random).sample(20)
		for i := range visits {
			distort(&visits[i])
		}
		f := NewFilter(Declared{Discipline: new(model.FCFS)})
		observe(f, visits, random)
		b := f.Belief()
		between := func(low, high int) float64 {
			return probability(b, func(s Structure) bool { return s.Workers >= low && s.Workers <= high })
		}
		rank := (between(smallest, truth-1) + random.Float64()*between(truth, truth)) / max(1e-300, between(smallest, largest))
		if mean += rank / runs; rank > 0.05 && rank < 0.95 {
			coverage += 1.0 / runs
		}
	}
	return mean, coverage
}

func TestFilterIsCalibrated(t *testing.T) {
	mean, coverage := calibration(t, func(*Visit) {})
	assert.InDelta(t, 0.5, mean, 0.08)
	assert.InDelta(t, 0.9, coverage, 0.07)

	// A likelihood that counts one request too many ahead must fail.
	mean, coverage = calibration(t, func(v *Visit) {
		v.InFlight.Found++
		for i := range v.InFlight.Points {
			v.InFlight.Points[i].Others++
			v.InFlight.Points[i].Ahead++
		}
	})
	assert.Less(t, mean, 0.4)
	assert.Less(t, coverage, 0.8)
}

func TestThinnedPathsLeaveRoomForMoreWorkers(t *testing.T) {
	seen := Belief{Chances: []Chance{{Structure: fcfs(3), Probability: 1}}}
	few, many := seen.Thinned(0.5, 10), seen.Thinned(0.5, 5000)
	assert.InDelta(t, 1, probability(few, func(s Structure) bool { return s.Workers >= 3 }), 1e-9)
	assert.Less(t, probability(few, withWorkers(3)), 0.5)
	assert.Greater(t, probability(many, withWorkers(3)), 0.99)
}
