package sampler

import (
	"context"
	"fmt"
	"math"
)

// Schedule is the length of a run, in sweeps.
type Schedule struct {
	// BurnIn sweeps are dropped, and the Keep that follow are used.
	BurnIn, Keep int
}

// run calls step for each sweep, with the number of the sweep among those kept.
// That is negative during burn-in.
func (s Schedule) run(ctx context.Context, step func(kept int)) error {
	if s.BurnIn < 0 || s.Keep < 1 {
		return fmt.Errorf("cannot drop %d sweeps and keep %d", s.BurnIn, s.Keep)
	}
	for kept := -s.BurnIn; kept < s.Keep; kept++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		step(kept)
	}
	return nil
}

// Estimate is what [Chain.StEM] finds for one queue.
type Estimate struct {
	// Wait and Service are means over all of its visits, observed or not. They
	// are NaN where none was observed.
	Wait, Service float64
	// Observed is the number of observed visits.
	Observed int
}

// Maximize replaces each law with the one of its family that makes the current
// state likeliest. A queue without observed visits keeps its law.
func (c *Chain) Maximize() {
	for _, q := range c.allQueues() {
		if q.observed > 0 {
			c.scratch = q.services(c.scratch[:0])
			q.setLaw(q.Service.Refit(c.scratch))
		}
	}
}

// StEM is stochastic expectation-maximization. It alternates [Chain.Sweep] and
// [Chain.Maximize], and sets the laws to their averages after burn-in; see
// [Chain.Network]. The estimates, by queue, come from a further run at those laws,
// a quarter as long.
func (c *Chain) StEM(ctx context.Context, s Schedule) ([]Estimate, error) {
	// Laws cannot be averaged as such, so their shapes come from pooling some states.
	const pooledStates = 20
	all := c.allQueues()
	means, pools := make([]float64, len(all)), make([][]float64, len(all))
	err := s.run(ctx, func(kept int) {
		c.Sweep()
		c.Maximize()
		for i := 0; kept >= 0 && i < len(all); i++ {
			means[i] += all[i].Service.Mean() / float64(s.Keep)
			if kept%(1+s.Keep/pooledStates) == 0 {
				pools[i] = all[i].services(pools[i])
			}
		}
	})
	if err != nil {
		return nil, err
	}
	for i, q := range all {
		if q.observed > 0 {
			q.setLaw(withMean(q.Service.Refit(pools[i]), means[i]))
		}
	}
	return c.average(ctx, Schedule{BurnIn: s.BurnIn / 4, Keep: 1 + s.Keep/4})
}

// average sweeps at fixed laws.
func (c *Chain) average(ctx context.Context, s Schedule) ([]Estimate, error) {
	estimates := make([]Estimate, len(c.queues))
	for i, q := range c.queues {
		estimates[i].Observed = q.observed
		if q.observed == 0 {
			estimates[i].Wait, estimates[i].Service = math.NaN(), math.NaN()
		}
	}
	err := s.run(ctx, func(kept int) {
		c.Sweep()
		for i := 0; kept >= 0 && i < len(estimates); i++ {
			wait, service := c.Means(i)
			estimates[i].Wait += wait / float64(s.Keep)
			estimates[i].Service += service / float64(s.Keep)
		}
	})
	if err != nil {
		return nil, err
	}
	return estimates, nil
}
