package sampler

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/queuescope/queuescope/model"
)

// Prior is what is believed of a law before the evidence.
type Prior struct {
	// Mean is the distribution of the law's mean. A wide [model.LogNormal] says little.
	Mean model.Law
	// CV is the distribution of its coefficient of variation, for gamma and
	// log-normal laws. If it is nil, the law keeps its shape.
	CV model.Law
}

// Priors are the beliefs about all of a network's laws.
type Priors struct {
	Arrivals Prior
	// Service has one for each queue.
	Service []Prior
}

// Draws are draws from one queue's posterior, one for each kept sweep.
type Draws struct {
	Laws []model.Law
	// Wait and Service are means over all of the queue's visits, observed or not.
	// They are NaN in a draw where it has none.
	Wait, Service []float64
}

// Bayes is the Bayesian variant of [Chain.StEM]. After each sweep it draws the
// laws from their posterior, where StEM maximizes. So the spread of its draws, by
// queue, includes the doubt about the laws.
func (c *Chain) Bayes(ctx context.Context, priors Priors, s Schedule) ([]Draws, error) {
	if len(priors.Service) != len(c.queues) {
		return nil, fmt.Errorf("there are %d priors for %d queues", len(priors.Service), len(c.queues))
	}
	all, beliefs := c.allQueues(), append(append([]Prior(nil), priors.Service...), priors.Arrivals)
	for i, q := range all {
		if err := beliefs[i].check(q.Service); err != nil {
			return nil, fmt.Errorf("prior of %q: %w", q.Name, err)
		}
	}
	draws := make([]Draws, len(c.queues))
	err := s.run(ctx, func(kept int) {
		c.Sweep()
		for i, q := range all {
			c.drawLaw(q, beliefs[i])
		}
		for i := 0; kept >= 0 && i < len(draws); i++ {
			d := &draws[i]
			wait, service := c.Means(i)
			d.Laws, d.Wait, d.Service = append(d.Laws, c.queues[i].Service), append(d.Wait, wait), append(d.Service, service)
		}
	})
	if err != nil {
		return nil, err
	}
	return draws, nil
}

func (p Prior) check(law model.Law) error {
	switch {
	case p.Mean == nil:
		return errors.New("it has no distribution for the mean")
	case p.CV != nil && withCV(law, 1) == nil:
		return fmt.Errorf("the variation of a law of the family %s cannot be drawn", law.Name())
	}
	return nil
}

// withCV returns the law of the same family and mean with another variation, or nil.
func withCV(law model.Law, cv float64) model.Law {
	switch law.(type) {
	case model.Gamma:
		return model.NewGamma(law.Mean(), cv)
	case model.LogNormal:
		return model.NewLogNormal(law.Mean(), cv)
	}
	return nil
}

func (c *Chain) drawLaw(q *queue, p Prior) {
	c.scratch = q.services(c.scratch[:0])
	law := c.drawParameter(q.Service, q.Service.Mean(), p.Mean, withMean)
	if p.CV != nil {
		law = c.drawParameter(law, law.StdDev()/law.Mean(), p.CV, withCV)
	}
	q.setLaw(law)
}

// drawParameter slice-samples the log of one parameter, given the services in scratch.
func (c *Chain) drawParameter(law model.Law, value float64, prior model.Law, with func(model.Law, float64) model.Law) model.Law {
	var drawn model.Law
	moveTo := func(logValue float64) float64 {
		drawn = with(law, math.Exp(logValue))
		logDensity := prior.LogProb(math.Exp(logValue)) + logValue
		for _, service := range c.scratch {
			logDensity += drawn.LogProb(service)
		}
		return logDensity
	}
	// The posterior's deviation is about 1/√n.
	from, width := math.Log(value), 8/math.Sqrt(float64(len(c.scratch)+1))
	sliceStep(from, moveTo(from), width, math.Inf(-1), math.Inf(1), c.rng, moveTo)
	return drawn
}
