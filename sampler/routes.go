package sampler

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/queuescope/queuescope/model"
)

// SweepRoutes takes one Metropolis-Hastings step for each unobserved task. It
// lifts the task out of the network and proposes it afresh: a route drawn from
// the state machine, and at each queue a departure that fits among the other jobs.
// Unlike [Chain.SweepTimes], it can change the order at a queue with one worker.
func (c *Chain) SweepRoutes() {
	for _, t := range c.latent {
		c.reroute(t, 1, (*queue).propose)
	}
}

// reroute proposes all but a task's first few visits afresh. Only with one kept,
// its entry, is the step reversible whatever the length of the routes.
func (c *Chain) reroute(t *task, kept int, depart proposal) {
	entry := t.visits[0]
	entered, before := entry.departure, c.logTarget()
	c.lifted = append(c.lifted[:0], t.visits[kept:]...)
	old := c.lifted
	// The route's probability is in both the target and the proposal, and cancels.
	var backward float64
	for _, v := range slices.Backward(old) {
		v.remove()
		backward += v.queue.logProposal(v.arrival, v.departure)
	}
	t.visits = t.visits[:kept]
	if kept == 1 && !math.IsInf(t.latest, 1) {
		entry.moveDeparture(t.earliest + (t.latest-t.earliest)*c.rng.Float64())
	}
	forward, fits := c.propose(t, depart)
	if fits && c.logTarget()-before+backward-forward > -c.rng.ExpFloat64() {
		c.spare = append(c.spare, old...)
		return
	}
	c.withdraw(t, kept)
	entry.moveDeparture(entered)
	for _, v := range old {
		v.insert()
	}
	t.visits = append(t.visits, old...)
}

// proposal draws a departure for a job that is not yet in the queue.
type proposal func(q *queue, arrival float64, rng *rand.Rand) (departure, logDensity float64)

// propose adds the rest of a route to a task. It returns the log density
// of their times, or false if it came to a queue with no room.
func (c *Chain) propose(t *task, depart proposal) (logDensity float64, fits bool) {
	first := c.network.Start
	if len(t.visits) > 1 {
		first = c.network.States[t.visits[len(t.visits)-1].state].Next
	}
	for state := first.Rand(c.rng); state != model.None; state = c.network.States[state].Next.Rand(c.rng) {
		q, arrival := c.queues[c.network.States[state].Queues.Rand(c.rng)], t.visits[len(t.visits)-1].departure
		departure, logProposal := depart(q, arrival, c.rng)
		if math.IsInf(logProposal, -1) {
			return 0, false
		}
		logDensity += logProposal
		v := c.newVisit()
		*v = visit{queue: q, state: state, arrival: arrival, departure: departure}
		v.insert()
		t.visits = append(t.visits, v)
	}
	return logDensity, true
}

// withdraw undoes propose.
func (c *Chain) withdraw(t *task, kept int) {
	for _, v := range t.visits[kept:] {
		v.remove()
	}
	c.spare, t.visits = append(c.spare, t.visits[kept:]...), t.visits[:kept]
}

func (c *Chain) newVisit() *visit {
	if len(c.spare) == 0 {
		return new(visit)
	}
	v := c.spare[len(c.spare)-1]
	c.spare = c.spare[:len(c.spare)-1]
	return v
}

// opening is a stretch of time in which a new job could depart from a queue.
type opening struct {
	start, end float64
	// rate is that of the exponential law, cut off at end, that is proposed in it.
	rate float64
	// chance is that of taking it once all earlier ones are passed over. The last one's is 1.
	chance float64
}

func (o opening) logProb(departure float64) float64 {
	if !(o.start < departure && departure < o.end) {
		return math.Inf(-1)
	}
	return -o.rate*(departure-o.start) - math.Log(decayArea(o.rate, o.end-o.start)/o.chance)
}

// propose is the proposal that takes one of the openings.
func (q *queue) propose(arrival float64, rng *rand.Rand) (departure, logDensity float64) {
	for k, passed := 0, 1.0; ; k++ {
		o := q.rule.opening(q, arrival, k)
		if o.chance == 1 || rng.Float64() < o.chance {
			o.chance *= passed
			departure = o.start + decayRand(o.rate, o.end-o.start, rng)
			return departure, o.logProb(departure)
		}
		passed *= 1 - o.chance
	}
}

// logProposal is the log density with which propose draws a departure.
func (q *queue) logProposal(arrival, departure float64) float64 {
	for k, passed := 0, 1.0; ; k++ {
		o := q.rule.opening(q, arrival, k)
		if o.chance == 1 || departure < o.end {
			o.chance *= passed
			return o.logProb(departure)
		}
		passed *= 1 - o.chance
	}
}
