package sampler

import (
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/queuescope/queuescope/model"
)

const (
	// startBreakCost lets the search for a start pay any likely price for a repair.
	startBreakCost = 1000
	maxPlacings    = 1000
	maxRepairs     = 400
	// warmSweeps spread the service times out. A family with a free shape would
	// otherwise fit, and then keep, the pattern that the start happens to have.
	warmSweeps = 5
)

// start finds a feasible state. Where the papers solve a linear program for known
// routes, it adds the unobserved tasks one at a time, each where it breaks nothing.
func (c *Chain) start(e Evidence) error {
	c.breakCost = startBreakCost
	all := c.allQueues()
	laws := make([]model.Law, len(all))
	for i, q := range all {
		laws[i] = q.Service
		q.setLaw(model.Exponential{Rate: q.rate})
	}
	c.enter(e)
	for i, observed := range e.Tasks {
		for _, seen := range observed {
			v := &visit{queue: c.queues[seen.Queue], state: seen.State, arrival: seen.Arrival, departure: seen.Departure}
			v.insert()
			v.queue.observed++
			c.tasks[i].visits = append(c.tasks[i].visits, v)
		}
	}
	// More jobs only delay the starts at the other kinds of queue.
	if err := c.feasible(func(q *queue) bool { return !q.picksAtRandom() }); err != nil {
		return err
	}
	// In order of entry, the first few would take all the room at a busy queue.
	for _, i := range c.rng.Perm(len(c.latent)) {
		if !c.place(c.latent[i]) {
			return fmt.Errorf("no room for unobserved task %d: the observed times leave no gap, as when a clock is too coarse", slices.Index(c.tasks, c.latent[i]))
		}
	}
	c.repair()
	if err := c.feasible((*queue).picksAtRandom); err != nil {
		return err
	}
	c.breakCost = math.Inf(1)
	if slices.ContainsFunc(laws, func(law model.Law) bool { _, plain := law.(model.Exponential); return !plain }) {
		for range warmSweeps {
			c.Sweep()
		}
	}
	for i, q := range all {
		q.setLaw(laws[i])
	}
	return c.feasible(func(*queue) bool { return true })
}

// enter makes every task's entry. Between two observed ones, the others are
// uniform, as they are in a Poisson process.
func (c *Chain) enter(e Evidence) {
	var earliest float64
	for first := 0; first < len(e.Tasks); {
		unobserved, latest := 0, math.Inf(1)
		for ; first+unobserved < len(e.Tasks); unobserved++ {
			if t := e.Tasks[first+unobserved]; len(t) > 0 {
				latest = t[0].Arrival
				break
			}
		}
		at := earliest
		for left := unobserved; left > 0; left-- {
			if math.IsInf(latest, 1) {
				at += c.entries.Service.Rand(c.rng)
			} else {
				at += (latest - at) * (1 - math.Pow(c.rng.Float64(), 1/float64(left)))
			}
			t := c.newTask(at)
			t.earliest, t.latest = earliest, latest
			c.latent = append(c.latent, t)
		}
		if !math.IsInf(latest, 1) {
			c.newTask(latest)
			c.entries.observed++
		}
		first, earliest = first+unobserved+1, latest
	}
}

func (c *Chain) newTask(entry float64) *task {
	t := &task{visits: []*visit{{queue: c.entries, departure: entry}}}
	t.visits[0].insert()
	c.tasks = append(c.tasks, t)
	return t
}

// place gives an unobserved task its first route.
func (c *Chain) place(t *task) bool {
	broken := c.total.broken
	for range maxPlacings {
		if _, fits := c.propose(t); fits && c.total.broken <= broken {
			return true
		}
		c.withdraw(t)
	}
	return false
}

// repair mends what is still broken. Under random order, an observed job may have
// overtaken another, which is possible only if an unobserved one had the worker.
// So it redraws the unobserved tasks that entered shortly before.
func (c *Chain) repair() {
	const triesEach, usualReach = 200, 20
	for round := 0; round < maxRepairs && c.total.broken > 0 && len(c.latent) > 0; round++ {
		v := c.anyBroken()
		broken := c.total.broken
		latest := sort.Search(len(c.latent), func(i int) bool { return c.latent[i].earliest > v.arrival }) - 1
		for try := 0; try < triesEach && v.broken; try++ {
			t := c.latent[max(latest-int(usualReach*c.rng.ExpFloat64()), 0)]
			c.reroute(t)
			c.moveTimes(t)
		}
		if c.total.broken < broken {
			round = 0
		}
	}
}

func (q *queue) picksAtRandom() bool { return q.rule == randomOrder{} }

// anyBroken picks a broken visit at random.
func (c *Chain) anyBroken() *visit {
	skip := c.rng.IntN(c.total.broken)
	for _, t := range c.tasks {
		for _, v := range t.visits {
			if v.broken {
				if skip--; skip < 0 {
					return v
				}
			}
		}
	}
	return nil
}

// feasible names the first broken visit at the given kind of queue.
func (c *Chain) feasible(among func(*queue) bool) error {
	for i, t := range c.tasks {
		for _, v := range t.visits {
			if v.broken && among(v.queue) {
				return fmt.Errorf("task %d: found no way for it to leave queue %q (%v, workers: %d) at %v, given the other tasks",
					i, v.queue.Name, v.queue.Discipline, v.queue.Workers, v.departure)
			}
		}
	}
	return nil
}
