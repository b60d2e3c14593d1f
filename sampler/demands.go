package sampler

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/queuescope/queuescope/model"
)

// Demand is the posterior mean of a demand and its 90% interval, in seconds.
type Demand struct{ Mean, Low, High float64 }

// DemandOptions say how to estimate demands. The zero value chooses by the size
// of the network.
type DemandOptions struct {
	Sampler DemandSampler
	Method  DemandMethod
	Prior   DemandPrior
	// Draws is the number of sweeps that are kept.
	Draws int
}

// DemandPosterior is what queue lengths say of a closed network's demands.
type DemandPosterior struct {
	// Demands are by station and class; see [model.Closed.Index]. A class that
	// was never seen at a station has a mean of 0 there, and an upper bound.
	Demands []Demand
	// Options are those that were used.
	Options DemandOptions
	// EffectiveObservations is how many independent observations the data are
	// worth, for the typical demand.
	EffectiveObservations float64
	// EffectiveDraws is how many independent draws the chain is worth, for the
	// demand that mixed worst.
	EffectiveDraws float64
}

// Means returns the posterior means, as [model.Closed.Solve] takes them.
func (p DemandPosterior) Means() []float64 {
	means := make([]float64, len(p.Demands))
	for k, d := range p.Demands {
		means[k] = d.Mean
	}
	return means
}

// EstimateDemands infers the work that each class needs at each station from
// queue lengths, after Wang, Casale and Sutton (2016). For D observations with
// means n, the posterior is
//
//	prior(θ) · (Πᵢⱼ θᵢⱼ^nᵢⱼ / G(θ))ᴰ
//
// where the normalizing constant G allows for each station's workers. D is the
// effective number of observations, which is less where they are close in time.
//
// The chain starts at the mode and moves along the posterior's principal axes in
// log θ. Near saturation the demands are so correlated that moving them one at a
// time takes hundreds of sweeps for each independent draw.
func EstimateDemands(ctx context.Context, c model.Closed, data DemandData, o DemandOptions, rng *rand.Rand) (DemandPosterior, error) {
	if err := c.Validate(); err != nil {
		return DemandPosterior{}, err
	}
	seen, err := data.summarize(c)
	if err != nil {
		return DemandPosterior{}, err
	}
	target, err := newDemandTarget(c, seen, o.Prior)
	if err != nil {
		return DemandPosterior{}, err
	}
	if o, err = o.complete(c, len(target.free)); err != nil {
		return DemandPosterior{}, err
	}
	if err := target.start(ctx, o.Method, rng); err != nil {
		return DemandPosterior{}, err
	}
	draws, err := drawDemands(ctx, target, o, data.Throughputs, rng)
	if err != nil {
		return DemandPosterior{}, err
	}

	p := DemandPosterior{Options: o, EffectiveObservations: seen.effective, EffectiveDraws: float64(o.Draws)}
	p.Demands = make([]Demand, c.Size())
	for k, bound := range seen.unseenBounds(c, data.Throughputs) {
		p.Demands[k].High = bound
	}
	for f, k := range target.free {
		p.EffectiveDraws = min(p.EffectiveDraws, float64(o.Draws)/demandCorrelationTime(draws[f]))
		p.Demands[k] = describeDemand(draws[f], seen.widening[k])
		if d := p.Demands[k]; !(d.Low > 0) || math.IsInf(d.High, 1) {
			return DemandPosterior{}, fmt.Errorf("the queue lengths do not determine the demand of %s", demandName(c, k))
		}
	}
	return p, nil
}

// drawDemands runs the chain, and returns the logarithms of each free demand's draws.
func drawDemands(ctx context.Context, t *demandTarget, o DemandOptions, throughputs []float64, rng *rand.Rand) ([][]float64, error) {
	c, step := t.network, demandSteps[o.Sampler]
	draws := make([][]float64, len(t.free))
	for sweep := -o.Draws / 10; sweep < o.Draws; sweep++ {
		for _, axis := range t.axes {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			t.move(axis, step(t.along(axis), rng))
		}
		if sweep < 0 {
			continue
		}
		// Queue lengths stay the same when all of a class's times are scaled alike,
		// so a measured throughput sets that scale and nothing else.
		shifts := make([]float64, len(c.Classes))
		if throughputs != nil {
			for j, modelled := range t.throughputs() {
				if throughputs[j] > 0 {
					shifts[j] = math.Log(modelled / throughputs[j])
				}
			}
		}
		for f, k := range t.free {
			draws[f] = append(draws[f], t.logs[f]+shifts[k%len(c.Classes)])
		}
	}
	return draws, nil
}

// describeDemand summarizes the logarithms of draws, with the interval widened
// about their median by the given factor.
func describeDemand(logs []float64, widening float64) Demand {
	logs = slices.Sorted(slices.Values(logs))
	var mean float64
	for _, x := range logs {
		mean += math.Exp(x) / float64(len(logs))
	}
	median := stat.Quantile(0.5, stat.Empirical, logs, nil)
	bound := func(p float64) float64 {
		return math.Exp(median + widening*(stat.Quantile(p, stat.Empirical, logs, nil)-median))
	}
	return Demand{Mean: mean, Low: min(bound(0.05), mean), High: max(bound(0.95), mean)}
}

func demandName(c model.Closed, k int) string {
	return fmt.Sprintf("class %q at station %q", c.Classes[k%len(c.Classes)].Name, c.Stations[k/len(c.Classes)].Name)
}
