package whatif

import (
	"fmt"
	"math/rand/v2"

	"github.com/queuescope/queuescope/model"
)

const (
	// ParallelOverlap is the overlap of calls that are all made at once.
	ParallelOverlap = 0.4
	// leastService replaces a service time of zero, which no distribution here can have as its mean.
	leastService = 1e-9
	// notableSpread is the share of a tier's variation that must lie between its pools for the tier's law not to hold within one.
	notableSpread = 0.05
)

// Network returns the system for simulation, with a queue for each instance. Its first states
// are the tiers. Those of callers' pools follow, each named as its tier. The notes say what a
// simulation leaves out.
func (s System) Network() (n model.Network, notes []string) {
	rate := s.Rate()
	n.Arrivals = model.Exponential{Rate: rate}
	n.States = make([]model.State, len(s.Tiers))
	// through has the state by which a caller reaches a tier, where it owns a pool there.
	through := map[route]int{}
	for i := range s.Tiers {
		t := &s.Tiers[i]
		if t.EntryRate > 0 {
			n.Start = append(n.Start, model.Choice{Index: i, Prob: t.EntryRate / rate})
		}
		first := len(n.Queues)
		for k, pools := range t.poolsByCaller() {
			state := t.addQueues(&n, pools, first)
			at := i
			if k > 0 {
				at = len(n.States)
				n.States = append(n.States, state)
			}
			n.States[at] = state
			through[route{pools[0].Caller, i}] = at
		}

		switch sole := t.EntryRate > 0 && t.EntryRate == rate; {
		case t.ArrivalCV == nil:
		case sole && *t.ArrivalCV > 1:
			n.Arrivals = model.NewMixture(1/rate, *t.ArrivalCV)
		case sole:
			n.Arrivals = model.NewGamma(1/rate, *t.ArrivalCV)
		default:
			notes = append(notes, fmt.Sprintf("tier %q: arrival_cv is simulated only where all requests enter", t.Name))
		}
		if t.CallScale != 1 {
			notes = append(notes, fmt.Sprintf("tier %q: call_scale is not simulated", t.Name))
		}
		if t.Limit == Unsplit {
			notes = append(notes, fmt.Sprintf("tier %q: its service includes waiting, which is simulated as work", t.Name))
		}
		if t.Pools != nil {
			notes = append(notes, fmt.Sprintf("tier %q: each queue of its pools is simulated as an instance", t.Name))
		}
	}
	for k := range n.States {
		s.Tiers[s.TierOf(n, k)].link(&n.States[k], through)
	}
	return n, notes
}

// route is a caller's name and the index of the tier that it calls.
type route struct {
	caller string
	to     int
}

// TierOf returns the index of the tier that a state of the system's network belongs to.
func (s System) TierOf(n model.Network, state int) int {
	if state < len(s.Tiers) {
		return state
	}
	return s.Index(n.States[state].Name)
}

// poolsByCaller groups a tier's queues by who can reach them. Those that no caller owns come first.
func (t *Tier) poolsByCaller() [][]Pool {
	var open []Pool
	var owned [][]Pool
	for _, p := range t.Pools {
		if p.Caller == "" {
			open = append(open, p)
		} else {
			p.Share = 1
			owned = append(owned, []Pool{p})
		}
	}
	if t.Pools == nil {
		// Instances without traffic keep their place, and so the others their names.
		for k := range t.Instances {
			open = append(open, Pool{Share: t.share(k), Count: 1, Workers: t.Workers, Scale: 1})
		}
	}
	if open == nil {
		return owned
	}
	return append([][]Pool{open}, owned...)
}

// addQueues adds the queues of some pools to a network, and returns a state that chooses among
// them. The tier's queues are numbered from the network's first.
func (t *Tier) addQueues(n *model.Network, pools []Pool, first int) model.State {
	discipline := model.FCFS
	if t.Shared {
		discipline = model.Shared
	} else if t.Random {
		discipline = model.RandomOrder
	}
	shares := 1.0
	if t.Pools != nil {
		shares = 0
		for _, p := range pools {
			shares += p.Share
		}
	}
	state := model.State{Name: t.Name, Parallel: t.Overlap >= ParallelOverlap/2, Held: t.Held, Delay: t.Network}
	for _, p := range pools {
		queue := model.Queue{Workers: p.Workers, Discipline: discipline, Service: t.law(max(p.Scale*t.Service, leastService))}
		for range p.Count {
			queue.Name = fmt.Sprintf("%s-%d", t.Name, len(n.Queues)-first+1)
			state.Queues = append(state.Queues, model.Choice{Index: len(n.Queues), Prob: p.Share / shares / float64(p.Count)})
			n.Queues = append(n.Queues, queue)
		}
	}
	return state
}

// link gives one of the tier's states its edges.
func (t *Tier) link(state *model.State, through map[route]int) {
	for _, e := range t.Edges {
		to, owned := through[route{t.Name, e.To}]
		if !owned {
			to = e.To
		}
		if e.Kind == Forward {
			state.Next = append(state.Next, model.Choice{Index: to, Prob: e.Visits})
		} else {
			state.Calls = append(state.Calls, model.Call{State: to, Count: e.Visits, Async: e.Kind == Message})
		}
	}
}

// law is that of the work in one of the tier's queues.
func (t *Tier) law(mean float64) model.Law {
	switch {
	case t.Operations != nil:
		// The tier's law was fitted to all operations together, and says little about one.
		return byOperation{lawOf("", mean, CVWithin(t.Operations, t.CV)), t.Operations}
	case t.poolCV() < (1-notableSpread)*t.CV:
		return lawOf("", mean, t.poolCV())
	}
	return lawOf(t.Law, mean, t.CV)
}

func lawOf(name string, mean, cv float64) model.Law {
	switch {
	case name == "mixture":
		return model.NewMixture(mean, cv)
	case name == "lognormal", name == "" && cv > 1:
		return model.NewLogNormal(mean, cv)
	case cv == 1:
		return model.Exponential{Rate: 1 / mean}
	}
	return model.NewGamma(mean, cv)
}

// byOperation scales each draw by a random operation's work. Only its draws and its
// mean are those of the mixture, and a simulation needs no more.
type byOperation struct {
	model.Law
	operations []Operation
}

func (l byOperation) Rand(rng *rand.Rand) float64 {
	u := rng.Float64()
	scale := 1.0
	for _, o := range l.operations {
		u -= o.Share
		if u < 0 {
			scale = o.Scale
			break
		}
	}
	return scale * l.Law.Rand(rng)
}
