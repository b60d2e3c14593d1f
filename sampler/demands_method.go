package sampler

import (
	"cmp"
	"fmt"
	"math/rand/v2"

	"github.com/queuescope/queuescope/model"
)

// DemandSampler is a way to move along one axis of the demands' posterior.
type DemandSampler string

// The samplers. All draw from the same posterior.
const (
	// DemandGibbs draws from the conditional, tabulated on a grid.
	DemandGibbs DemandSampler = "gibbs"
	// DemandMetropolis is Metropolis-Hastings with a normal proposal.
	DemandMetropolis DemandSampler = "metropolis"
	// DemandSlice is slice sampling, with stepping out.
	DemandSlice DemandSampler = "slice"
)

// DemandMethod is a way to compute the normalizing constant.
type DemandMethod string

// The methods.
const (
	// DemandConvolution is exact; see [model.Convolution].
	DemandConvolution DemandMethod = "convolution"
	// DemandTaylorAQL is [model.Taylor] over [model.AQL].
	DemandTaylorAQL DemandMethod = "taylor-aql"
	// DemandTaylorBS is [model.Taylor] over [model.BardSchweitzer].
	DemandTaylorBS DemandMethod = "taylor-bs"
	// DemandMonteCarlo is [model.MonteCarlo], for stations with one worker.
	DemandMonteCarlo DemandMethod = "monte-carlo"
)

const (
	// demandBudget is the arithmetic that a run may take by default: some ten seconds.
	demandBudget = 1e10
	// Gibbs draws along the principal axes are nearly independent, so that these
	// many place an interval's ends to within 13% and 8% of its half-width.
	fewestDemandDraws, usualDemandDraws = 100, 250
	// demandGridPoints is about how many constants one Gibbs step computes.
	demandGridPoints = 10
	// demandIntegralPoints is the size of the Monte Carlo integral.
	demandIntegralPoints = 2000
)

// complete fills in the choices that were left open: the most exact method that
// fits the budget, and then as many draws as fit.
func (o DemandOptions) complete(c model.Closed, free int) (DemandOptions, error) {
	o.Sampler = cmp.Or(o.Sampler, DemandGibbs)
	if demandSteps[o.Sampler] == nil {
		return o, fmt.Errorf("unknown sampler %q: want %s, %s or %s", o.Sampler, DemandGibbs, DemandMetropolis, DemandSlice)
	}
	affordable := func(m DemandMethod) float64 { return demandBudget / (m.cost(c) * demandGridPoints * float64(free)) }
	switch o.Method {
	case DemandConvolution, DemandTaylorAQL, DemandTaylorBS, DemandMonteCarlo:
	case "":
		switch {
		case affordable(DemandConvolution) >= fewestDemandDraws:
			o.Method = DemandConvolution
		case affordable(DemandTaylorAQL) >= fewestDemandDraws/10: // Its accuracy is worth a wait.
			o.Method = DemandTaylorAQL
		default:
			o.Method = DemandTaylorBS
		}
	default:
		return o, fmt.Errorf("unknown method %q: want %s, %s, %s or %s",
			o.Method, DemandConvolution, DemandTaylorAQL, DemandTaylorBS, DemandMonteCarlo)
	}
	if o.Draws == 0 {
		o.Draws = int(min(max(affordable(o.Method), fewestDemandDraws), usualDemandDraws))
		if o.Sampler == DemandMetropolis {
			o.Draws *= 5 // Its draws cost a fifth, and are worth a fifth.
		}
	}
	if o.Draws < 10 {
		return o, fmt.Errorf("draws must be at least 10, not %d", o.Draws)
	}
	return o, nil
}

// cost is about the number of multiplications in one constant.
func (m DemandMethod) cost(c model.Closed) float64 {
	analysis := 100 * float64(c.Size())
	switch m {
	case DemandConvolution:
		return c.ConvolutionCost() + analysis
	case DemandMonteCarlo:
		return demandIntegralPoints * float64(c.Size()+20*len(c.Classes))
	case DemandTaylorAQL:
		return 5 * analysis * float64(len(c.Classes)+1)
	default:
		return analysis
	}
}

// constant returns the method's constant, fit for demands near these, and its
// way to find the classes' throughputs.
func (m DemandMethod) constant(c model.Closed, near []float64, rng *rand.Rand) (model.Constant, func([]float64) []float64, error) {
	by := func(a model.Approximation) func([]float64) []float64 {
		mva := model.NewMVA(c, a)
		return func(demands []float64) []float64 { return mva.Solve(demands).Throughputs }
	}
	switch m {
	case DemandConvolution:
		exact, err := model.NewConvolution(c)
		return exact, exact.Throughputs, err
	case DemandMonteCarlo:
		integral, err := model.NewMonteCarlo(c, near, demandIntegralPoints, rng)
		return integral, by(model.AQL), err
	case DemandTaylorAQL:
		return model.NewTaylor(c, model.AQL), by(model.AQL), nil
	default:
		return model.NewTaylor(c, model.BardSchweitzer), by(model.BardSchweitzer), nil
	}
}
