package sampler_test

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/queuescope/queuescope/model"
	"github.com/queuescope/queuescope/sampler"
)

// chainFor observes a queue fed at 1 a second, and starts from the wrong laws.
func chainFor(t *testing.T, q model.Queue, start model.Law, tasks int, share float64) *sampler.Chain {
	t.Helper()
	rng := rand.New(rand.NewPCG(5, 6))
	n := model.Tandem(model.Exponential{Rate: 1}, []model.Queue{q})
	truth, err := n.Simulate(tasks, rng)
	require.NoError(t, err)
	n.Arrivals, n.Queues[0].Service = model.Exponential{Rate: 2}, start
	chain, err := sampler.NewChain(n, sampler.Observe(truth, share, rng), rng)
	require.NoError(t, err)
	return chain
}

func TestStEMAgreesWithQueueingTheory(t *testing.T) {
	for name, workers := range map[string]int{"M/M/1": 1, "M/M/3": 3} {
		t.Run(name, func(t *testing.T) {
			service := 0.6 * float64(workers)
			q := model.Queue{Workers: workers, Service: model.Exponential{Rate: 1 / service}}
			chain := chainFor(t, q, q.Service.Scale(0.4), 2000, 0.3)
			estimates, err := chain.StEM(t.Context(), sampler.Schedule{BurnIn: 16, Keep: 16})
			require.NoError(t, err)
			assert.InEpsilon(t, 1, chain.Network().Arrivals.Mean(), 0.07)
			assert.InEpsilon(t, service, chain.Network().Queues[0].Service.Mean(), 0.07)
			assert.InEpsilon(t, service, estimates[0].Service, 0.07)
			// The mean wait of 2,000 jobs itself strays from theory by about 15%.
			assert.InEpsilon(t, model.ErlangC(workers, service)*service/(float64(workers)-service), estimates[0].Wait, 0.3)
		})
	}
}

func TestTheShapeOfALawIsFound(t *testing.T) {
	q, schedule := model.Queue{Workers: 1, Service: model.NewGamma(0.6, 0.4)}, sampler.Schedule{BurnIn: 25, Keep: 10}
	check := func(law model.Law) {
		assert.InEpsilon(t, 0.6, law.Mean(), 0.1)
		assert.InEpsilon(t, 0.4, law.StdDev()/law.Mean(), 0.2)
	}
	chain := chainFor(t, q, model.NewGamma(0.3, 1), 300, 0.5)
	_, err := chain.StEM(t.Context(), schedule)
	require.NoError(t, err)
	check(chain.Network().Queues[0].Service)

	wide := model.NewLogNormal(1, 3)
	priors := sampler.Priors{Arrivals: sampler.Prior{Mean: wide}, Service: []sampler.Prior{{Mean: wide, CV: wide}}}
	draws, err := chainFor(t, q, model.NewGamma(0.5, 0.7), 300, 0.5).Bayes(t.Context(), priors, schedule)
	require.NoError(t, err)
	check(draws[0].Laws[schedule.Keep-1])
}

func TestAQueueNeverObservedHasNoEstimate(t *testing.T) {
	q := model.Queue{Workers: 1, Service: model.Exponential{Rate: 1}}
	evidence := sampler.Evidence{Tasks: []model.Task{nil, nil, {{Arrival: 3, Departure: 4}}, nil}}
	chain, err := sampler.NewChain(model.Tandem(q.Service, []model.Queue{q, q}), evidence, rand.New(rand.NewPCG(1, 1)))
	require.NoError(t, err)
	estimates, err := chain.StEM(t.Context(), sampler.Schedule{Keep: 10})
	require.NoError(t, err)
	assert.Positive(t, estimates[0].Service)
	assert.True(t, math.IsNaN(estimates[1].Service) && math.IsNaN(estimates[1].Wait))

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = chain.StEM(cancelled, sampler.Schedule{Keep: 10})
	assert.ErrorIs(t, err, context.Canceled)
}

func TestCountersRevealUnevenRouting(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	q := model.Queue{Workers: 1, Service: model.Exponential{Rate: 2}}
	uneven := model.Tandem(model.Exponential{Rate: 1}, []model.Queue{q, q})
	uneven.States[0].Queues = model.Choices{{Index: 0, Prob: 0.8}, {Index: 1, Prob: 0.2}}
	truth, err := uneven.Simulate(300, rng)
	require.NoError(t, err)
	atFirst := func(tasks []model.Task) (n int) {
		for _, task := range tasks {
			n += 1 - task[0].Queue
		}
		return n
	}
	chain, err := sampler.NewChain(model.Tandem(uneven.Arrivals, []model.Queue{q, q}), sampler.Observe(truth, 0.2, rng), rng)
	require.NoError(t, err)
	require.Less(t, atFirst(chain.Tasks()), atFirst(truth)-50)
	for range 30 {
		chain.Sweep()
	}
	// Counters are evidence and not constraints, so the even routing keeps some pull.
	assert.InDelta(t, atFirst(truth), atFirst(chain.Tasks()), 20)
}
