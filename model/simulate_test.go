package model_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/queuescope/queuescope/model"
)

var everySecond = model.Exponential{Rate: 1}

func visitsByQueue(t *testing.T, n model.Network, tasks int) [][]model.Visit {
	t.Helper()
	all, err := n.Simulate(tasks, rand.New(rand.NewPCG(3, 4)))
	require.NoError(t, err)
	visits := make([][]model.Visit, len(n.Queues))
	for _, task := range all {
		for _, v := range task {
			visits[v.Queue] = append(visits[v.Queue], v)
		}
	}
	return visits
}

func meanWait(visits []model.Visit) (wait float64) {
	for _, v := range visits {
		wait += v.Wait / float64(len(visits))
	}
	return wait
}

func TestSimulationAgreesWithTheoryAndWithTheLikelihood(t *testing.T) {
	steady := model.NewGamma(0.5, 0.3)
	for name, c := range map[string]struct {
		queue model.Queue
		wait  float64
	}{
		"M/G/1":     {model.Queue{Workers: 1, Service: steady}, 0.5 * (1 + 0.09) / 2},
		"M/M/3":     {model.Queue{Workers: 3, Service: model.Exponential{Rate: 0.5}}, 8.0 / 9},
		"random":    {model.Queue{Workers: 1, Service: steady, Discipline: model.RandomOrder}, 0.5 * (1 + 0.09) / 2},
		"shared":    {model.Queue{Workers: 1, Service: steady, Discipline: model.Shared}, 0.5},
		"shared, 2": {model.Queue{Workers: 2, Service: steady.Scale(2), Discipline: model.Shared}, 1.0 / 3},
		"unlimited": {model.Queue{Service: steady}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			visits := visitsByQueue(t, model.Tandem(everySecond, []model.Queue{c.queue}), 20000)[0]
			assert.InDelta(t, c.wait, meanWait(visits), 0.12*c.wait)

			recovered := make([]model.Visit, len(visits))
			var overtaken bool
			for i, v := range visits {
				recovered[i].Arrival, recovered[i].Departure = v.Arrival, v.Departure
				overtaken = overtaken || i > 0 && v.Departure < visits[i-1].Departure
			}
			assert.Equal(t, name != "M/G/1", overtaken)
			require.False(t, math.IsInf(c.queue.LogLikelihood(recovered), 0))
			var worst float64
			for i, v := range visits {
				worst = max(worst, math.Abs(v.Service-recovered[i].Service), math.Abs(v.Wait-recovered[i].Wait))
			}
			assert.Less(t, worst, 1e-8)
		})
	}
}

// With exponential work, each discipline is a Markov chain whose path has a known density.
func TestLikelihoodOfAShortPath(t *testing.T) {
	likelihood := func(workers int, d model.Discipline) float64 {
		return math.Exp(model.Queue{Workers: workers, Discipline: d, Service: everySecond}.LogLikelihood([]model.Visit{
			{Arrival: 0, Departure: 3}, {Arrival: 1, Departure: 6}, {Arrival: 2, Departure: 4},
		}))
	}
	assert.Zero(t, likelihood(1, model.FCFS))
	assert.InEpsilon(t, math.Exp(-9), likelihood(2, model.FCFS), 1e-12)
	assert.InEpsilon(t, math.Exp(-6)/2, likelihood(1, model.RandomOrder), 1e-12)
	assert.InEpsilon(t, math.Exp(-6)/3/2, likelihood(1, model.Shared), 1e-12)
	assert.InEpsilon(t, math.Exp(-9)*2/3, likelihood(2, model.Shared), 1e-12)
}

func TestFeedbackIsAJacksonNetwork(t *testing.T) {
	queue := []model.Queue{{Workers: 1, Service: model.Exponential{Rate: 4}}}
	n := model.Tandem(everySecond, queue, queue)
	n.States[1].Next = model.Choices{{Index: 0, Prob: 0.5}}
	for _, visits := range visitsByQueue(t, n, 10000) {
		assert.InEpsilon(t, 20000, len(visits), 0.03)
		assert.InEpsilon(t, 0.25, meanWait(visits), 0.1)
	}
}

func TestCalls(t *testing.T) {
	run := func(caller model.State, async bool) (stay, wait, calls float64) {
		caller.Queues, caller.Calls = model.Evenly(0), []model.Call{{State: 1, Count: 2, Async: async}}
		visits := visitsByQueue(t, model.Network{
			Arrivals: everySecond, Start: model.Evenly(0),
			States: []model.State{caller, {Queues: model.Evenly(1), Delay: 0.05}},
			Queues: []model.Queue{{Workers: 1, Service: model.NewGamma(0.1, 0)}, {Service: model.NewGamma(0.15, 0)}},
		}, 5000)
		for _, v := range visits[0] {
			stay += (v.Departure - v.Arrival - v.Wait) / 5000
		}
		return stay, meanWait(visits[0]), float64(len(visits[1])) / 5000
	}
	for _, c := range []struct {
		caller        model.State
		async         bool
		stay, holding float64
	}{
		{model.State{}, false, 0.5, 0.1},
		{model.State{Held: true}, false, 0.5, 0.5},
		{model.State{Held: true, Parallel: true}, false, 0.3, 0.3},
		{model.State{Held: true}, true, 0.1, 0.1},
	} {
		stay, wait, calls := run(c.caller, c.async)
		assert.InEpsilon(t, c.stay, stay, 0.01)
		assert.InEpsilon(t, model.MeanWait(1, 1, c.holding, 0), wait, 0.2)
		assert.Equal(t, 2.0, calls)
	}
}

func TestNetworksThatCannotRun(t *testing.T) {
	for want, spoil := range map[string]func(*model.Network){
		"arrivals need a law":                func(n *model.Network) { n.Arrivals = nil },
		`queue "db": service needs a law`:    func(n *model.Network) { n.Queues[0].Service = model.Exponential{} },
		"queues: index 3 is not among the 1": func(n *model.Network) { n.States[0].Queues = model.Evenly(3) },
		"start: the probabilities sum to 0":  func(n *model.Network) { n.Start = nil },
		"never leave":                        func(n *model.Network) { n.States[0].Next = model.Evenly(0) },
		"deadlock": func(n *model.Network) {
			n.States[0].Held, n.States[0].Calls = true, []model.Call{{Count: 0.5}}
		},
	} {
		n := model.Tandem(everySecond, []model.Queue{{Name: "db", Workers: 1, Service: everySecond}})
		spoil(&n)
		_, err := n.Simulate(50, rand.New(rand.NewPCG(1, 1)))
		assert.ErrorContains(t, err, want)
	}
}
