package sampler

import (
	"fmt"
	"math"
	"math/rand/v2"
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
	for _, t := range c.latent {
		if !c.place(t) {
			return fmt.Errorf("no room for unobserved task %d: the observed times leave no gap, as when a clock is too coarse", slices.Index(c.tasks, t))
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
		if _, fits := c.propose(t, (*queue).interpolate); fits && c.total.broken <= broken {
			return true
		}
		c.withdraw(t, 1)
	}
	return false
}

// interpolate is a proposal for the start only. At a queue that keeps its order, it
// spreads the departures between two jobs as evenly as their arrivals. Bunched
// ones would look like waiting at the next queue, and take hundreds of sweeps to part.
func (q *queue) interpolate(arrival float64, rng *rand.Rand) (departure, logDensity float64) {
	rank := q.arrivals.upTo(arrival)
	if !q.single || rank == q.arrivals.len() {
		return q.propose(arrival, rng)
	}
	arrived, departed := max(q.arrivals.at(rank-1), 0), max(q.departures.at(rank-1), 0)
	share := (arrival - arrived) / (q.arrivals.at(rank) - arrived)
	return departed + share*(q.departures.at(rank)-departed), 0
}

// repair mends what is still broken. Under random order, an observed job may have
// overtaken another, which is possible only if an unobserved one had the worker.
// So it redraws the unobserved tasks that entered shortly before.
func (c *Chain) repair() {
	const triesEach, farthest = 500, 100
	for round := 0; round < maxRepairs && c.total.broken > 0 && len(c.latent) > 0; round++ {
		v := c.anyBroken()
		broken, cover := c.total.broken, covering(*v)
		latest := sort.Search(len(c.latent), func(i int) bool { return c.latent[i].earliest > v.arrival }) - 1
		if latest < 0 {
			return
		}
		reach := math.Pow(farthest, c.rng.Float64())
		for try := 0; try < triesEach && v.broken; try++ {
			t := c.latent[latest-int(reach*c.rng.ExpFloat64())%(latest+1)]
			// Its first visits may be what mends an earlier queue.
			c.reroute(t, 1+c.rng.IntN(len(t.visits)-1), cover)
			if try%4 == 0 {
				c.moveTimes(t)
			}
		}
		if c.total.broken < broken {
			round = 0
		}
	}
}

// covering is the proposal that keeps the worker busy until an overtaker has arrived.
func covering(overtaker visit) proposal {
	return func(q *queue, arrival float64, rng *rand.Rand) (departure, logDensity float64) {
		if q != overtaker.queue || arrival >= overtaker.arrival {
			departure, logDensity = q.propose(arrival, rng)
			if departure > overtaker.arrival && arrival < overtaker.arrival && rng.IntN(2) == 0 {
				departure = arrival + (overtaker.arrival-arrival)*rng.Float64() // It must hurry to be there first.
			}
			return departure, logDensity
		}
		return overtaker.arrival + (overtaker.departure-overtaker.arrival)*rng.Float64(), 0
	}
}

func (q *queue) picksAtRandom() bool { return q.rule == randomOrder{} }

// anyBroken picks a broken visit at random.
func (c *Chain) anyBroken() *visit {
	skip := c.rng.IntN(c.total.broken)
	for _, t := range c.tasks {
		for _, v := range t.visits {
			if v.broken {
				skip--
				if skip < 0 {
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
