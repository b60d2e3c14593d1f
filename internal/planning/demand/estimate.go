// Package demand is the `demands` command apart from its flags: queue lengths
// from CSV or traces, the result, and what-if questions about it.
package demand

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/queuescope/queuescope/internal/planning/modelfile"
	"github.com/queuescope/queuescope/model"
	"github.com/queuescope/queuescope/sampler"
)

const (
	// fewObservations is the effective number below which that number is itself only rough.
	fewObservations = 20
	// notableMismatch is the share by which two figures that should be equal may differ before
	// the user is told. A lower one finds smaller mistakes in a model, and more that are chance.
	notableMismatch = 0.1
)

// Samples are the queue lengths of the system that a model file describes.
type Samples struct {
	Spec modelfile.Closed
	// Rows are in order of time, by station and class.
	Rows [][]float64
	// Count, if positive, says that there is one row, the mean of so many.
	Count float64
	Notes []string

	// traced is nil unless the means come from traces.
	traced *traced
}

// limits is a network that allows every state that the model file does.
func (s Samples) limits() model.Closed {
	var c model.Closed
	for _, class := range s.Spec.Classes {
		think := cmp.Or(class.Think, new(1.0))
		c.Classes = append(c.Classes, model.Class{Name: class.Name, Users: cmp.Or(class.Users, modelfile.MaxUsers), Think: *think})
	}
	for _, st := range s.Spec.Stations {
		c.Stations = append(c.Stations, model.Station{Name: st.Name})
	}
	return c
}

// Options are the command's choices.
type Options struct {
	Sampler sampler.DemandSampler
	Method  sampler.DemandMethod
	Draws   int
	Seed    uint64
	// Earlier are results to fit a prior to.
	Earlier []Result
}

// Estimate infers the demands, and whatever the spec left out.
func Estimate(ctx context.Context, s Samples, o Options) (Result, error) {
	r := Result{Version: version, Notes: slices.Clone(s.Notes)}
	r.fillStations(s)
	if err := r.fillClasses(s); err != nil {
		return r, err
	}
	c := r.network()
	data := sampler.DemandData{Lengths: s.Rows, Count: s.Count}
	for _, class := range s.Spec.Classes {
		data.Throughputs = append(data.Throughputs, class.Throughput)
	}
	if s.traced != nil {
		if o.Earlier != nil {
			return r, errors.New("a prior goes with a CSV of queue lengths, not with traces")
		}
		s.traced.fitPopulation(c, s.Rows[0], data.Throughputs)
	}
	options := sampler.DemandOptions{Sampler: o.Sampler, Method: o.Method, Draws: o.Draws}
	var err error
	if options.Prior, err = fitPrior(c, o.Earlier); err != nil {
		return r, err
	}
	p, err := sampler.EstimateDemands(ctx, c, data, options, rand.New(rand.NewPCG(o.Seed, 0)))
	if err != nil {
		return r, err
	}
	for i, station := range c.Stations {
		for j, class := range c.Classes {
			d := p.Demands[c.Index(i, j)]
			r.Demands = append(r.Demands, Demand{station.Name, class.Name, d.Mean, d.Low, d.High})
		}
	}
	r.Inference = Inference{
		Sampler: p.Options.Sampler, Method: p.Options.Method, Draws: p.Options.Draws, EffectiveDraws: math.Round(p.EffectiveDraws),
	}
	if p.EffectiveDraws < fewObservations {
		r.notef("The draws are worth only about %.0f independent ones. Raise --draws.", p.EffectiveDraws)
	}
	if s.traced != nil {
		s.traced.setIntervals(&r, c, data.Throughputs)
		return r, nil
	}
	r.Inference.Observations = cmp.Or(s.Count, float64(len(s.Rows)))
	r.Inference.EffectiveObservations = math.Round(p.EffectiveObservations)
	if p.EffectiveObservations < fewObservations {
		r.notef("The observations are worth only about %.0f independent ones, so even the intervals are rough. Observe for longer.",
			p.EffectiveObservations)
	}
	if o.Earlier != nil {
		r.checkPrior(c, s, p)
	}
	return r, nil
}

func (r *Result) notef(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func fitPrior(c model.Closed, earlier []Result) (sampler.DemandPrior, error) {
	if len(earlier) == 0 {
		return sampler.DemandPrior{}, nil
	}
	estimates := make([][]sampler.Demand, len(earlier))
	for n, r := range earlier {
		for _, station := range c.Stations {
			for _, class := range c.Classes {
				d, ok := r.find(station.Name, class.Name)
				if !ok {
					return sampler.DemandPrior{}, fmt.Errorf("prior %d has no demand for class %q at station %q", n+1, class.Name, station.Name)
				}
				estimates[n] = append(estimates[n], sampler.Demand{Mean: d.Mean, Low: d.Low, High: d.High})
			}
		}
	}
	return sampler.FitDemandPrior(c, estimates...)
}

// checkPrior warns where a strong prior has kept the demands from following the data.
func (r *Result) checkPrior(c model.Closed, s Samples, p sampler.DemandPosterior) {
	const (
		// deviations is high because every demand is tested.
		deviations = 4
		// approximation allows for AQL's own relative error.
		approximation = 0.05
	)
	expected := model.NewMVA(c, model.AQL).Solve(p.Means()).Lengths
	seen := make([]float64, c.Size())
	for _, row := range s.Rows {
		floats.AddScaled(seen, 1/float64(len(s.Rows)), row)
	}
	var changed []string
	for k, d := range r.Demands {
		// A geometric law's variance, which no queue of a closed network exceeds by much.
		n := max(seen[k], expected[k])
		if math.Abs(seen[k]-expected[k]) > deviations*math.Sqrt(n*(1+n)/p.EffectiveObservations)+approximation*n {
			changed = append(changed, d.Station+"/"+d.Class)
		}
	}
	if changed != nil {
		r.notef("%s: the queue lengths contradict the prior, which holds the estimates back. If the system has changed, leave out --prior.",
			strings.Join(changed, ", "))
	}
}
