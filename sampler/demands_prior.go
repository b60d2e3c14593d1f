package sampler

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/queuescope/queuescope/model"
)

// DemandPrior is, for each class, a Dirichlet law over how an undisturbed cycle
// divides between thinking and the stations:
//
//	(Zⱼ, θ₁ⱼ, θ₂ⱼ, …) / (Zⱼ + Σᵢ θᵢⱼ) ~ Dirichlet(Think[j], Demands[1,j], Demands[2,j], …)
//
// As the think time Z is known, that covers the demands' size as well as their
// proportions. A weight counts about as much as seeing one user there once. The
// zero value is the uniform prior, with every weight 1.
type DemandPrior struct {
	// Demands are weights by station and class; see [model.Closed.Index].
	Demands []float64
	// Think are weights by class. They are ignored for a class that never thinks.
	Think []float64
}

// FitDemandPrior fits a prior to earlier estimates by matching moments. Its spread
// is that between the estimates together with that within their intervals, so one
// estimate is enough if it has intervals.
func FitDemandPrior(c model.Closed, earlier ...[]Demand) (DemandPrior, error) {
	const intervalWidth = 2 * 1.645 // in standard deviations
	if len(earlier) == 0 {
		return DemandPrior{}, errors.New("a prior needs at least one earlier estimate")
	}
	n := float64(len(earlier))
	means, variances := make([]float64, c.Size()), make([]float64, c.Size())
	for k := range means {
		var values []float64
		for _, estimate := range earlier {
			if len(estimate) != c.Size() {
				return DemandPrior{}, fmt.Errorf("an earlier estimate has %d demands, and the network has %d", len(estimate), c.Size())
			}
			d := estimate[k]
			if !(d.Mean >= 0) {
				return DemandPrior{}, fmt.Errorf("the earlier demand of %s is %v", demandName(c, k), d.Mean)
			}
			values = append(values, d.Mean)
			deviation := (d.High - d.Low) / intervalWidth
			variances[k] += deviation * deviation / n
		}
		means[k] = stat.Mean(values, nil)
		if n > 1 {
			variances[k] += stat.Variance(values, nil) * (1 + 1/n)
		}
	}
	p := DemandPrior{Demands: make([]float64, c.Size()), Think: make([]float64, len(c.Classes))}
	for j, class := range c.Classes {
		// A share p has the variance p(1 − p)/(concentration + 1). One concentration
		// must serve all stations, and the least overstates none of them.
		cycle, concentration := class.Think+c.Total(means, j), math.Inf(1)
		for i := range c.Stations {
			if k := c.Index(i, j); means[k] > 0 {
				concentration = min(concentration, means[k]*cycle/variances[k])
			}
		}
		if math.IsInf(concentration, 1) {
			return DemandPrior{}, fmt.Errorf("the earlier demands of class %q have no spread: give intervals, or several estimates", class.Name)
		}
		p.Think[j] = max(concentration*class.Think/cycle, 1)
		for i := range c.Stations {
			if k := c.Index(i, j); means[k] > 0 {
				p.Demands[k] = max(concentration*means[k]/cycle, 1)
			}
		}
	}
	return p, nil
}

// complete returns the prior with a weight for exactly those demands that it or
// the data show to be positive.
func (p DemandPrior) complete(c model.Closed, lengths []float64) (DemandPrior, error) {
	if p.Demands == nil && p.Think == nil {
		p = DemandPrior{Demands: make([]float64, c.Size()), Think: make([]float64, len(c.Classes))}
	}
	if len(p.Demands) != c.Size() || len(p.Think) != len(c.Classes) {
		return p, fmt.Errorf("the prior needs %d weights for demands and %d for thinking, not %d and %d",
			c.Size(), len(c.Classes), len(p.Demands), len(p.Think))
	}
	if slices.ContainsFunc(slices.Concat(p.Demands, p.Think), func(w float64) bool { return !(w >= 0) || math.IsInf(w, 1) }) {
		return p, errors.New("the prior's weights must be finite and not negative")
	}
	p = DemandPrior{Demands: slices.Clone(p.Demands), Think: slices.Clone(p.Think)}
	for k, length := range lengths {
		if p.Demands[k] == 0 && length > 0 {
			p.Demands[k] = 1
		}
	}
	for j, class := range c.Classes {
		if class.Think == 0 {
			p.Think[j] = 0
		} else if p.Think[j] == 0 {
			p.Think[j] = 1
		}
	}
	return p, nil
}

func (p DemandPrior) concentration(c model.Closed, class int) float64 {
	return p.Think[class] + c.Total(p.Demands, class)
}
