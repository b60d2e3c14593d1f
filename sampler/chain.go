package sampler

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/queuescope/queuescope/model"
)

// Chain is a Markov chain over the routes and times of an open network's
// unobserved tasks. Its stationary law is their posterior, given the evidence and
// the network's laws. It is not safe for concurrent use.
type Chain struct {
	network model.Network
	rng     *rand.Rand
	// entries has each task from time 0 until it enters the network.
	entries *queue
	queues  []*queue
	tasks   []*task
	latent  []*task

	total tally
	// breakCost is the log likelihood lost for a broken visit. It is finite only
	// during the search for a feasible start.
	breakCost float64

	// These are reused, so that sweeps do not allocate.
	spare, lifted []*visit
	scratch       []float64
}

// task is a route. Its first visit is to the queue of entries.
type task struct {
	visits []*visit
	// earliest and latest are the entries of the observed tasks on either side.
	earliest, latest float64
}

// NewChain returns a chain at a feasible state: one that agrees with the observed
// tasks and that the network could have produced. It fails if it finds none.
//
// The network must have no calls or delays, and random order only with one worker.
// Its laws should be of about the right scale; see [Guess].
func NewChain(n model.Network, e Evidence, rng *rand.Rand) (*Chain, error) {
	if err := e.check(n); err != nil {
		return nil, err
	}
	c := &Chain{network: n, rng: rng}
	c.entries = newQueue(model.Queue{Name: "entries", Workers: 1, Service: n.Arrivals}, &c.total)
	c.entries.rule = entries{}
	for _, q := range n.Queues {
		c.queues = append(c.queues, newQueue(q, &c.total))
	}
	if err := c.readCounters(e); err != nil {
		return nil, err
	}
	if err := c.start(e); err != nil {
		return nil, err
	}
	return c, nil
}

// logTarget is the log density of the state, but for the routes' probabilities.
func (c *Chain) logTarget() float64 {
	target := c.total.logDensity - miscountCost*float64(c.total.miscount)
	if c.total.broken > 0 {
		target -= c.breakCost * float64(c.total.broken)
	}
	return target
}

// Sweep is [Chain.SweepRoutes] and then [Chain.SweepTimes].
func (c *Chain) Sweep() {
	c.SweepRoutes()
	c.SweepTimes()
}

// Network returns the network with the chain's current laws.
func (c *Chain) Network() model.Network {
	n := c.network
	n.Arrivals, n.Queues = c.entries.Service, make([]model.Queue, len(c.queues))
	for i, q := range c.queues {
		n.Queues[i] = q.Queue
	}
	return n
}

// Tasks returns a copy of the current state: every task, in order of entry.
func (c *Chain) Tasks() []model.Task {
	index := make(map[*queue]int, len(c.queues))
	for i, q := range c.queues {
		index[q] = i
	}
	tasks := make([]model.Task, len(c.tasks))
	for i, t := range c.tasks {
		for k, v := range t.visits[1:] {
			tasks[i] = append(tasks[i], model.Visit{
				State: v.state, Queue: index[v.queue], From: k - 1, Via: model.ViaNext,
				Arrival: v.arrival, Departure: v.departure, Wait: v.wait(), Service: v.service,
			})
		}
		tasks[i][0].Via = model.ViaStart
	}
	slices.SortFunc(tasks, func(a, b model.Task) int { return cmp.Compare(a[0].Arrival, b[0].Arrival) })
	return tasks
}

func (v *visit) wait() float64 { return max(v.departure-v.arrival-v.service, 0) }

// Means returns the mean wait and service of a queue's visits in the current
// state. Both are NaN if it has none.
func (c *Chain) Means(queue int) (wait, service float64) {
	q := c.queues[queue]
	for v := range q.departures.visits {
		wait, service = wait+v.wait(), service+v.service
	}
	visits := float64(q.departures.len())
	return wait / visits, service / visits
}

// allQueues is the network's queues, and then the queue of entries.
func (c *Chain) allQueues() []*queue { return append(slices.Clip(c.queues), c.entries) }
