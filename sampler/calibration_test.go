package sampler

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/stat"

	"github.com/queuescope/queuescope/model"
)

// A calibrated sampler stays within tolerated standard errors, and a broken one
// must be seen beyond them.
const tolerated = 3.5

// atTruth returns a chain whose state is the true tasks, with three of every four
// unobserved. The truth is itself a draw from the posterior given the rest.
func atTruth(t *testing.T, n model.Network, tasks []model.Task, rng *rand.Rand) *Chain {
	c, err := NewChain(n, Evidence{Tasks: tasks}, rng)
	require.NoError(t, err)
	for i, task := range c.tasks {
		if earlier := i - i%4 - 1; i%4 != 3 {
			task.latest = tasks[earlier+4][0].Arrival
			if earlier >= 0 {
				task.earliest = tasks[earlier][0].Arrival
			}
			c.latent = append(c.latent, task)
		}
	}
	return c
}

// features are sums over the state that a wrong posterior would shift.
func features(c *Chain) (sums []float64) {
	for _, q := range c.queues {
		var wait, service, roots float64
		for v := range q.departures.visits {
			wait, service, roots = wait+v.wait(), service+v.service, roots+math.Sqrt(v.service)
		}
		sums = append(sums, float64(q.departures.len()), wait, service, roots)
	}
	return sums
}

// drift is the largest shift of a feature's mean from before some sweeps to after
// them, in standard errors. A sampler of the right posterior shifts none.
func drift(t *testing.T, n model.Network, sweep, sabotage func(*Chain)) (worst float64) {
	const runs, tasks, sweeps = 150, 12, 6
	rng, shifts := seeded(1), make([][]float64, 4*len(n.Queues))
	for range runs {
		truth, err := n.Simulate(tasks, rng)
		require.NoError(t, err)
		c := atTruth(t, n, truth, rng)
		before := features(c)
		sabotage(c)
		for range sweeps {
			sweep(c)
		}
		for i, after := range features(c) {
			shifts[i] = append(shifts[i], after-before[i])
		}
	}
	for _, shift := range shifts {
		if mean, deviation := stat.MeanStdDev(shift, nil); deviation > 1e-9 {
			worst = max(worst, math.Abs(mean)/deviation*math.Sqrt(runs))
		}
	}
	return worst
}

// forgetful leaves the discipline's own factor out of the likelihood.
type forgetful struct{ rule }

func (f forgetful) rescore(q *queue, c change) {
	f.rule.rescore(q, c)
	for v := range q.departures.visits {
		q.score(v, v.service, 0)
	}
}

func TestSamplersAreCalibratedAndBrokenOnesAreNot(t *testing.T) {
	noFactor := func(c *Chain) {
		for _, q := range c.queues {
			q.rule = forgetful{q.rule}
			q.changed(nil, 0, math.MaxFloat64, 0, q.arrivals.len())
		}
	}
	wrongRate := func(c *Chain) { c.queues[0].setLaw(c.queues[0].Service.Scale(2)) }
	wrongLaw := func(c *Chain) {
		for _, q := range c.queues {
			q.setLaw(model.Exponential{Rate: q.rate})
		}
	}
	busy, steady := model.Exponential{Rate: 0.6}, model.NewGamma(2, 0.5)
	for name, c := range map[string]struct {
		queue    model.Queue
		sabotage func(*Chain)
	}{
		"Gibbs":     {model.Queue{Workers: 1, Service: busy}, wrongRate},
		"G/G/2":     {model.Queue{Workers: 2, Service: steady.Scale(1.5)}, wrongLaw},
		"random":    {model.Queue{Workers: 1, Service: busy, Discipline: model.RandomOrder}, noFactor},
		"shared":    {model.Queue{Workers: 1, Service: steady, Discipline: model.Shared}, noFactor},
		"unlimited": {model.Queue{Service: model.NewLogNormal(2, 0.5)}, wrongRate},
	} {
		// Two queues in the first tier, one in the second, and a loop back.
		n := model.Tandem(model.Exponential{Rate: 1}, []model.Queue{c.queue, c.queue}, []model.Queue{c.queue})
		n.States[0].Queues = model.Choices{{Index: 0, Prob: 0.7}, {Index: 1, Prob: 0.3}}
		n.States[1].Next = model.Choices{{Index: 0, Prob: 0.1}, {Index: 1, Prob: 0.1}}
		for move, sweep := range map[string]func(*Chain){"times": (*Chain).SweepTimes, "routes": (*Chain).SweepRoutes} {
			t.Run(name+"/"+move, func(t *testing.T) {
				sound, broken := drift(t, n, sweep, func(*Chain) {}), drift(t, n, sweep, c.sabotage)
				assert.Less(t, sound, tolerated)
				assert.Greater(t, broken, tolerated)
			})
		}
	}
}

// overconfident counts every service time eight times.
type overconfident struct{ model.Law }

func (o overconfident) LogProb(x float64) float64      { return 8 * o.Law.LogProb(x) }
func (o overconfident) Scale(factor float64) model.Law { return overconfident{o.Law.Scale(factor)} }

// Where the truth is drawn from the prior, it falls in the posterior's middle half
// half of the time. These chains find their own start, and read counters.
func TestBayesIsCalibratedAndABrokenOneIsNot(t *testing.T) {
	const runs = 120
	prior := Prior{Mean: model.NewLogNormal(0.6, 0.6)}
	miss := func(believed func(model.Law) model.Law) float64 {
		rng, covered := seeded(2), 0.0
		for range runs {
			truth := model.Exponential{Rate: 1 / prior.Mean.Rand(rng)}
			n := model.Tandem(model.Exponential{Rate: 1 / prior.Mean.Rand(rng)}, []model.Queue{{Workers: 1, Service: truth}})
			tasks, err := n.Simulate(10, rng)
			require.NoError(t, err)
			n.Arrivals, n.Queues[0].Service = model.Exponential{Rate: 1}, believed(model.Exponential{Rate: 1})
			c, err := NewChain(n, Observe(tasks, 0.4, rng), rng)
			require.NoError(t, err)
			draws, err := c.Bayes(t.Context(), Priors{Arrivals: prior, Service: []Prior{prior}}, Schedule{BurnIn: 15, Keep: 59})
			require.NoError(t, err)
			var rank int
			for _, law := range draws[0].Laws {
				if law.Mean() < truth.Mean() {
					rank++
				}
			}
			if 15 <= rank && rank < 45 {
				covered++
			}
		}
		return math.Abs(covered-runs/2) / math.Sqrt(runs/4)
	}
	sound, broken := miss(func(law model.Law) model.Law { return law }), miss(func(law model.Law) model.Law { return overconfident{law} })
	t.Logf("sound %.1f, broken %.1f", sound, broken)
	assert.Less(t, sound, tolerated)
	assert.Greater(t, broken, tolerated)
}
