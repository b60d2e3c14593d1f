package sampler

import (
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/queuescope/queuescope/model"
)

// The middle of three tasks passes two queues. Its move from the first to the
// second is drawn, and compared with the integral of the whole joint density.
func TestGibbsConditionalAgainstNumericalIntegration(t *testing.T) {
	for name, c := range map[string]struct{ first, second, behind, ahead float64 }{
		"down, flat, up":       {2, 3, 2.6, 3.3},
		"down, down, up":       {3, 1, 3.4, 2.5},
		"down, up, up":         {0.5, 2, 3.4, 2.5},
		"equal rates":          {2, 2, 3.4, 2.5},
		"flat throughout":      {2, 3, 1.8, 4.5},
		"steep at both ends":   {40, 40, 2.9, 3.1},
		"too steep to sum raw": {2000, 2000, 2.9, 3.1},
	} {
		t.Run(name, func(t *testing.T) {
			n := model.Tandem(model.Exponential{Rate: 1},
				[]model.Queue{{Workers: 1, Service: model.Exponential{Rate: c.first}}},
				[]model.Queue{{Workers: 1, Service: model.Exponential{Rate: c.second}}})
			route := func(entry, move, exit float64) model.Task {
				return model.Task{{Arrival: entry, Departure: move}, {State: 1, Queue: 1, Arrival: move, Departure: exit}}
			}
			const low, high, steps, draws = 2, 4, 4000, 20000
			tasks := []model.Task{route(1, low, c.ahead), route(1.5, 3, 5), route(c.behind, high, 6)}
			chain, err := NewChain(n, Evidence{Tasks: tasks}, seeded(1))
			require.NoError(t, err)

			sample := make([]float64, draws)
			p := conditional(chain.tasks[1].visits[1], chain.tasks[1].visits[2])
			for i := range sample {
				sample[i] = p.rand(chain.rng)
			}
			slices.Sort(sample)

			const step = float64(high-low) / steps
			logs := make([]float64, steps)
			for i := range logs {
				tasks[1] = route(1.5, low+(float64(i)+0.5)*step, 5)
				for k, q := range n.Queues {
					logs[i] += q.LogLikelihood([]model.Visit{tasks[0][k], tasks[1][k], tasks[2][k]})
				}
			}
			peak, integral := slices.Max(logs), make([]float64, steps+1)
			for i, logDensity := range logs {
				integral[i+1] = integral[i] + math.Exp(logDensity-peak)
			}
			var distance float64
			for i, area := range integral {
				below, _ := slices.BinarySearch(sample, low+float64(i)*step)
				distance = max(distance, math.Abs(area/integral[steps]-float64(below)/draws))
			}
			assert.Less(t, distance, 1.95/math.Sqrt(draws), "Kolmogorov-Smirnov at 0.1%")
		})
	}
}
