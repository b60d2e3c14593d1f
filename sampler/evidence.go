package sampler

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/queuescope/queuescope/model"
)

// Evidence is what was seen of an open network that was empty at time 0.
type Evidence struct {
	// Tasks has every task in order of entry, and nil for each one not observed.
	// Of a visit, only State, Queue, Arrival and Departure are read.
	Tasks []model.Task
	// Counts is nil without counters. Otherwise Counts[i][k] is how many visits
	// arrived at the queue of Tasks[i][k] before that one did.
	Counts [][]int
}

// Observe returns the evidence that a sampler with arrival counters would leave of
// the tasks, which are in order of entry. It keeps the given share, chosen at random.
func Observe(tasks []model.Task, share float64, rng *rand.Rand) Evidence {
	arrivals := map[int][]float64{}
	for _, t := range tasks {
		for _, v := range t {
			arrivals[v.Queue] = append(arrivals[v.Queue], v.Arrival)
		}
	}
	for _, times := range arrivals {
		slices.Sort(times)
	}
	e := Evidence{Tasks: make([]model.Task, len(tasks)), Counts: make([][]int, len(tasks))}
	kept := int(math.Round(min(max(share, 0), 1) * float64(len(tasks))))
	for _, i := range rng.Perm(len(tasks))[:kept] {
		for _, v := range tasks[i] {
			v.Wait, v.Service = 0, 0
			earlier, _ := slices.BinarySearch(arrivals[v.Queue], v.Arrival)
			e.Tasks[i], e.Counts[i] = append(e.Tasks[i], v), append(e.Counts[i], earlier)
		}
	}
	return e
}

// check reports why the samplers cannot take the evidence or the network.
func (e Evidence) check(n model.Network) error {
	if err := n.Validate(); err != nil {
		return err
	}
	for _, s := range n.States {
		if len(s.Calls) > 0 || s.Delay > 0 {
			return fmt.Errorf("state %q: calls and delays can be simulated, but not inferred", s.Name)
		}
	}
	for _, q := range n.Queues {
		if q.Discipline == model.RandomOrder && q.Workers > 1 {
			return fmt.Errorf("queue %q: random order can be inferred for one worker only", q.Name)
		}
	}
	if e.Counts != nil && len(e.Counts) != len(e.Tasks) {
		return fmt.Errorf("there are counts for %d tasks, not for all %d", len(e.Counts), len(e.Tasks))
	}
	var entered float64
	for i, t := range e.Tasks {
		if len(t) == 0 {
			continue
		}
		if !(t[0].Arrival > entered) {
			return fmt.Errorf("task %d enters at %v, but must come after %v", i, t[0].Arrival, entered)
		}
		if e.Counts != nil && len(e.Counts[i]) != len(t) {
			return fmt.Errorf("task %d has %d visits but %d counts", i, len(t), len(e.Counts[i]))
		}
		if err := checkTask(t, n); err != nil {
			return fmt.Errorf("task %d: %w", i, err)
		}
		entered = t[0].Arrival
	}
	if entered == 0 {
		return errors.New("no task was observed")
	}
	return nil
}

func checkTask(t model.Task, n model.Network) error {
	states := n.Start
	for k, v := range t {
		switch {
		case v.State < 0 || states.Prob(v.State) == 0:
			return fmt.Errorf("visit %d: the network does not lead to state %d there", k, v.State)
		case v.Queue < 0 || n.States[v.State].Queues.Prob(v.Queue) == 0:
			return fmt.Errorf("visit %d: state %d does not use queue %d", k, v.State, v.Queue)
		case !(v.Departure > v.Arrival) || math.IsInf(v.Departure, 1):
			return fmt.Errorf("visit %d: it departs at %v, which is not a time after its arrival at %v", k, v.Departure, v.Arrival)
		case k > 0 && v.Arrival != t[k-1].Departure:
			return fmt.Errorf("visit %d: it arrives at %v, but the visit before departs at %v", k, v.Arrival, t[k-1].Departure)
		}
		states = n.States[v.State].Next
	}
	if states.Prob(model.None) == 0 {
		return errors.New("it ends in a state that always leads on")
	}
	return nil
}

// readCounters gives the empty queues their counters' readings.
func (c *Chain) readCounters(e Evidence) error {
	type reading struct {
		task, queue, count int
		at                 float64
	}
	var readings []reading
	for i, counts := range e.Counts {
		for k, v := range e.Tasks[i] {
			readings = append(readings, reading{i, v.Queue, counts[k] + 1, v.Arrival})
		}
	}
	slices.SortFunc(readings, func(a, b reading) int { return cmp.Or(cmp.Compare(a.at, b.at), a.count-b.count) })
	counted := make([]int, len(c.queues))
	for _, r := range readings {
		q, arrivals := c.queues[r.queue], r.count-counted[r.queue]
		if arrivals < 1 {
			return fmt.Errorf("task %d: the count at queue %q is %d, but at least %d arrived before it", r.task, q.Name, r.count-1, counted[r.queue])
		}
		q.counter.read(r.at, arrivals)
		c.total.miscount += arrivals
		counted[r.queue] = r.count
	}
	return nil
}

// Guess returns the network with its laws scaled to rough estimates from the
// evidence, as a start for a [Chain]. A queue's service rate is taken as one over
// its mean response, plus its throughput per worker, which is exact for M/M/1.
// A queue without observed visits keeps its law.
func Guess(n model.Network, e Evidence) (model.Network, error) {
	if err := e.check(n); err != nil {
		return model.Network{}, err
	}
	// tasks and until are the number and the departure of a queue's last observed task.
	seen := make([]struct{ visits, response, tasks, until float64 }, len(n.Queues))
	var gap float64
	for i, t := range e.Tasks {
		for _, v := range t {
			s := &seen[v.Queue]
			s.visits, s.response = s.visits+1, s.response+v.Departure-v.Arrival
			s.tasks, s.until = float64(i+1), v.Departure
			gap = t[0].Arrival / s.tasks
		}
	}
	n.Arrivals, n.Queues = withMean(n.Arrivals, gap), slices.Clone(n.Queues)
	rates, err := n.Rates()
	if err != nil {
		return model.Network{}, err
	}
	for i, s := range seen {
		if q := &n.Queues[i]; s.visits > 0 {
			rate := s.visits / s.response
			if q.Workers > 0 {
				rate += rates[i] * gap * s.tasks / s.until / float64(q.Workers)
			}
			q.Service = withMean(q.Service, 1/rate)
		}
	}
	return n, nil
}

func withMean(law model.Law, mean float64) model.Law { return law.Scale(mean / law.Mean()) }
