package model

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
)

// Network is an open queueing network whose tasks move by a probabilistic state
// machine. In each state a task visits one queue, and its departure from there is
// its arrival at the next. Times are seconds.
type Network struct {
	// Arrivals is the law of the time between tasks.
	Arrivals Law
	// Start chooses a task's first state.
	Start  Choices
	States []State
	Queues []Queue
}

// Queue is a number of workers and their waiting line.
type Queue struct {
	Name string
	// Workers is 0 where there is no limit.
	Workers    int
	Discipline Discipline
	Service    Law
}

// State is a step of a task, such as a tier whose replicas are its queues.
// States may share queues.
type State struct {
	Name string
	// Queues chooses the queue to visit.
	Queues Choices
	// Next chooses the state after the visit. With the probability that is left
	// over, the task ends, or returns to the visit that called it.
	Next Choices

	// Calls are made after the visit's own work and before its departure.
	Calls []Call
	// Parallel makes the calls all at once, and not one after another.
	Parallel bool
	// Held keeps the worker until the calls return, except under [Shared].
	Held bool
	// Delay is a constant time in transit: half before the visit, half after it.
	Delay float64
}

// Call starts visits in another state on behalf of a visit.
type Call struct {
	State int
	// Count is the mean number made: 2.5 is two or three with equal chance.
	Count float64
	// Async calls are messages, which nobody awaits.
	Async bool
}

// Choice is an index into a network's states or queues, and its probability.
type Choice struct {
	Index int
	Prob  float64
}

// Choices is a distribution over indices. Its probabilities sum to at most 1.
type Choices []Choice

// None is the index that stands for no choice, or no visit.
const None = -1

// roundoff is how far probabilities may be from summing to 1 and count as whole.
const roundoff = 1e-9

// Evenly returns the choice among the given indices with equal chances.
func Evenly(indices ...int) Choices {
	choices := make(Choices, len(indices))
	for i, index := range indices {
		choices[i] = Choice{index, 1 / float64(len(indices))}
	}
	return choices
}

// Rand draws an index, or [None] with the probability that is left over.
func (c Choices) Rand(rng *rand.Rand) int {
	u := rng.Float64() * (1 - roundoff)
	for _, choice := range c {
		u -= choice.Prob
		if u < 0 {
			return choice.Index
		}
	}
	return None
}

// Prob is the probability that Rand returns index.
func (c Choices) Prob(index int) float64 {
	var prob, left = 0.0, 1.0
	for _, choice := range c {
		left -= choice.Prob
		if choice.Index == index {
			prob += choice.Prob
		}
	}
	if index == None && left > roundoff {
		return left
	}
	return prob
}

func (c Choices) validate(options int, whole bool) error {
	var sum float64
	for _, choice := range c {
		if choice.Index < 0 || choice.Index >= options {
			return fmt.Errorf("index %d is not among the %d there are", choice.Index, options)
		}
		if !(choice.Prob >= 0) {
			return fmt.Errorf("%v is not a probability", choice.Prob)
		}
		sum += choice.Prob
	}
	if sum > 1+roundoff || whole && sum < 1-roundoff {
		return fmt.Errorf("the probabilities sum to %v", sum)
	}
	return nil
}

// Validate reports the first thing that makes the network meaningless. A network
// that is merely overloaded is valid.
func (n Network) Validate() error {
	if !usable(n.Arrivals) {
		return errors.New("arrivals need a law with a positive, finite mean")
	}
	if err := n.Start.validate(len(n.States), true); err != nil {
		return fmt.Errorf("start: %w", err)
	}
	for _, q := range n.Queues {
		switch {
		case !usable(q.Service):
			return fmt.Errorf("queue %q: service needs a law with a positive, finite mean", q.Name)
		case q.Workers < 0:
			return fmt.Errorf("queue %q: workers cannot be negative", q.Name)
		case q.Discipline > Shared:
			return fmt.Errorf("queue %q: unknown %v", q.Name, q.Discipline)
		}
	}
	for _, s := range n.States {
		if err := s.validate(n); err != nil {
			return fmt.Errorf("state %q: %w", s.Name, err)
		}
	}
	_, err := n.Rates()
	return err
}

func usable(law Law) bool { return law != nil && law.Mean() > 0 && !math.IsInf(law.Mean(), 1) }

func (s State) validate(n Network) error {
	if err := s.Queues.validate(len(n.Queues), true); err != nil {
		return fmt.Errorf("queues: %w", err)
	}
	if err := s.Next.validate(len(n.States), false); err != nil {
		return fmt.Errorf("next: %w", err)
	}
	if !(s.Delay >= 0) || math.IsInf(s.Delay, 1) {
		return fmt.Errorf("delay must be a time of 0 or more, not %v", s.Delay)
	}
	for _, c := range s.Calls {
		if c.State < 0 || c.State >= len(n.States) || !(c.Count >= 0) || c.Count > maxPresent {
			return fmt.Errorf("cannot make %v calls to state %d", c.Count, c.State)
		}
	}
	return nil
}

// Rates returns each queue's arrival rate by [FlowBalance].
func (n Network) Rates() ([]float64, error) {
	external, routing := make([]float64, len(n.States)), make([][]float64, len(n.States))
	for _, c := range n.Start {
		external[c.Index] += c.Prob / n.Arrivals.Mean()
	}
	for i, s := range n.States {
		routing[i] = make([]float64, len(n.States))
		for _, c := range s.Next {
			routing[i][c.Index] += c.Prob
		}
		for _, c := range s.Calls {
			routing[i][c.State] += c.Count
		}
	}
	states, err := FlowBalance(external, routing)
	if err != nil {
		return nil, err
	}
	rates := make([]float64, len(n.Queues))
	for i, s := range n.States {
		for _, c := range s.Queues {
			rates[c.Index] += states[i] * c.Prob
		}
	}
	return rates, nil
}

// Tandem returns the network in which every task passes the tiers in order, and
// visits one of each tier's queues with equal chances. The network's queues are
// the tiers', in the order given.
func Tandem(arrivals Law, tiers ...[]Queue) Network {
	n := Network{Arrivals: arrivals, Start: Evenly(0), States: make([]State, len(tiers))}
	for i, tier := range tiers {
		var indices []int
		for _, q := range tier {
			indices, n.Queues = append(indices, len(n.Queues)), append(n.Queues, q)
		}
		n.States[i] = State{Name: fmt.Sprint("tier ", i+1), Queues: Evenly(indices...)}
		if i > 0 {
			n.States[i-1].Next = Evenly(i)
		}
	}
	return n
}
