package model_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/queuescope/queuescope/model"
)

func TestErlangC(t *testing.T) {
	assert.InDelta(t, 0.6, model.ErlangC(1, 0.6), 1e-12, "with one worker it is the utilization")
	assert.InDelta(t, 1.0/3, model.ErlangC(2, 1), 1e-12)
	assert.InDelta(t, 4.0/9, model.ErlangC(3, 2), 1e-12)
	assert.Zero(t, model.ErlangC(4, 0))
	assert.Zero(t, model.ErlangC(math.MaxInt, 3))
	assert.InDelta(t, 1, model.ErlangC(4, 4), 0)
}

func TestMeanWaitExactCases(t *testing.T) {
	for _, cv := range []float64{0, 0.5, 1, 3} {
		assert.InDelta(t, 0.8/0.2*0.01*(1+cv*cv)/2, model.MeanWait(1, 80, 0.01, cv), 1e-12)
	}
	assert.InDelta(t, 4.0/9, model.MeanWait(3, 2, 1, 1), 1e-12)
	assert.Zero(t, model.MeanWait(2, 0, 1, 1))
	assert.True(t, math.IsInf(model.MeanWait(2, 2, 1, 0), 1))
}

func TestMeanWaitAgreesWithTheWorkloadRecursion(t *testing.T) {
	const jobs = 2_000_000
	for _, c := range []struct {
		workers                    int
		utilization, cv, tolerance float64
	}{
		{2, 0.5, 0, 0.04}, {4, 0.8, 0, 0.05}, {16, 0.8, 0, 0.08},
		{4, 0.7, 0.5, 0.05}, {4, 0.8, 2, 0.12},
	} {
		rng := rand.New(rand.NewPCG(1, 2))
		rate := c.utilization * float64(c.workers)
		sigma := math.Sqrt(math.Log1p(c.cv * c.cv))
		free := make([]float64, c.workers)
		var now, waited float64
		for range jobs {
			now += rng.ExpFloat64() / rate
			first := slices.Index(free, slices.Min(free))
			start := max(now, free[first])
			waited += start - now
			free[first] = start + math.Exp(sigma*rng.NormFloat64()-sigma*sigma/2)
		}
		assert.InEpsilon(t, waited/jobs, model.MeanWait(c.workers, rate, 1, c.cv), c.tolerance, "%+v", c)
	}
}
