package online

import (
	"math"

	"github.com/queuescope/queuescope/model"
)

// MaxWorkers is the largest pool that a [Filter] considers unless it is declared.
const MaxWorkers = 1024

// Structure is a hypothesis about how a queue serves. The zero value is a queue
// without a limit, where nobody waits.
type Structure struct {
	// Workers is zero for no limit.
	Workers    int
	Discipline model.Discipline
	// Released is true where a request gives its worker up during calls.
	Released bool
}

// policy is a discipline, with or without the release of workers during calls. Its
// structures differ only in their number of workers.
type policy struct {
	discipline model.Discipline
	released   bool
	prior      float64
}

// policies hold half of the prior, and no limit holds the other half. The shares are a
// judgement of how common each is. They matter only until a pool has been full, or between
// policies that predict the same.
var policies = [...]policy{
	{model.FCFS, false, 0.25},
	{model.FCFS, true, 0.10},
	{model.Shared, true, 0.10},
	{model.RandomOrder, false, 0.05},
}

// workersPrior is the prior probability of a pool's size, given that there is a limit:
//
//	P(K ≥ k) = k^(−1/4)
//
// It falls off as a power, so that small pools are likelier but a large one needs only a
// little more evidence. Half of it lies on fewer than 16 workers.
func workersPrior(workers int) float64 {
	const exponent = -0.25
	return math.Pow(float64(workers), exponent) - math.Pow(float64(workers+1), exponent)
}

// nextWorkers steps through the pool sizes that a policy considers. Past the sizes where
// one worker more makes a measurable difference, it takes strides. Random order costs a
// pass over the path for each size, so it strides sooner. A stride is at most an eighth of
// the size for random order, and a fortieth otherwise.
func (f policy) nextWorkers(workers int) int {
	switch {
	case f.discipline == model.RandomOrder && workers >= 32:
		return workers + workers/32*4
	case workers >= 320:
		return workers + 8
	}
	return workers + 1
}
