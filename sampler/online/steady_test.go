package online

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"gonum.org/v1/gonum/stat"

	"github.com/queuescope/queuescope/model"
)

func (h *history) durations(stride int) []float64 {
	var durations []float64
	for i := stride - 1; i < len(h.jobs); i += stride {
		durations = append(durations, h.jobs[i].Departure-h.jobs[i].Arrival)
	}
	return durations
}

func TestSteadyPredictsTheDurationsOfMM1(t *testing.T) {
	random := seeded(1)
	durations := simulate(t, fcfs(1), 0.6, 1, 4000, random).durations(10)
	var s Steady
	s.Load(durations, 1, certain(fcfs(1)), random)
	s.predict(s.state)
	// They are exponential.
	for i := 1; i < len(s.edges)-1; i++ {
		assert.InDelta(t, math.Exp(-s.edges[i]/s.mean)-math.Exp(-s.edges[i+1]/s.mean), s.expected[i], 0.003)
	}
}

func TestSteadyRecoversTheWork(t *testing.T) {
	for _, c := range []struct {
		workers int
		cv      float64
	}{{1, 1}, {1, 0.3}, {4, 1}, {4, 0.5}} {
		const load = 0.7
		random := seeded(2)
		durations := simulate(t, fcfs(c.workers), load, c.cv, 30_000, random).durations(30)
		var s Steady
		s.Load(durations, 1, certain(fcfs(c.workers)), random)
		var holds, cvs []float64
		for sweep := range 250 {
			if s.Sweep(random); sweep >= 50 {
				holds, cvs = append(holds, s.Hold(1, s.mean)), append(cvs, s.CV())
			}
		}
		assert.InEpsilon(t, load*float64(c.workers), stat.Mean(holds, nil), 0.06, "%+v", c)
		assert.InEpsilon(t, c.cv, stat.Mean(cvs, nil), 0.3, "%+v", c)
	}
}

// steadyDurations draws from the sampler's own model, at one arrival a second.
func steadyDurations(n, workers int, hold, cv float64, random *rand.Rand) []float64 {
	law := model.Law(model.NewGamma(hold, cv))
	if random.IntN(2) == 0 {
		law = model.NewLogNormal(hold, cv)
	}
	waits := model.ErlangC(workers, hold)
	durations := make([]float64, n)
	for i := range durations {
		if durations[i] = law.Rand(random); random.Float64() < waits {
			durations[i] += random.ExpFloat64() * model.MeanWait(workers, 1, hold, cv) / waits
		}
	}
	return durations
}

func TestSteadyIsCalibrated(t *testing.T) {
	const runs, burnIn, sweeps, workers = 60, 30, 100, 4
	coverage := func(toldWorkers int) (held float64) {
		random := seeded(3)
		for range runs {
			cv := math.Exp(cvPriorSpread * random.NormFloat64())
			var s Steady
			s.Load(steadyDurations(100, workers, 3, cv, random), 1, certain(fcfs(toldWorkers)), random)
			below := 0
			for sweep := range burnIn + sweeps {
				if s.Sweep(random); sweep >= burnIn && s.CV() < cv {
					below++
				}
			}
			if below >= sweeps/20 && below <= sweeps-sweeps/20 {
				held += 1.0 / runs
			}
		}
		return held
	}
	assert.InDelta(t, 0.87, coverage(workers), 0.1)
	assert.Less(t, coverage(100), 0.65, "a likelihood without the queue must fail")
}

func TestSteadyNoticesAMisfit(t *testing.T) {
	random := seeded(4)
	fit := func(durations []float64) float64 {
		var s Steady
		s.Load(durations, 1, certain(fcfs(2)), random)
		for range 100 {
			s.Sweep(random)
		}
		return s.Fit()
	}
	twoHumps := make([]float64, 400)
	for i := range twoHumps {
		twoHumps[i] = 0.1 + 4*float64(i%2) + 0.01*random.Float64()
	}
	assert.Less(t, fit(twoHumps), 1e-6)
	assert.Greater(t, fit(simulate(t, fcfs(2), 0.6, 1, 8000, random).durations(20)), 0.01)
}
