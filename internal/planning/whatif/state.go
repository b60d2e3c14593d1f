package whatif

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/queuescope/queuescope/model"
)

// State is how likely some numbers of requests are. It is part of the public
// format of `predict --format json`.
type State struct {
	// Present is the requests that wait or are worked on, by tier. At a tier with
	// several instances they are those of the busiest.
	Present map[string]int `json:"present"`
	// Probability is that of exactly these numbers, and AtMost that no tier has more.
	Probability float64 `json:"probability"`
	AtMost      float64 `json:"at_most"`
}

// nearlyExponential is how far a measured variation may be from 1 and pass for it.
const nearlyExponential = 0.15

// State returns the probability of a state after a change, by Jackson's theorem.
// It fails for a tier where that does not hold.
func (s System) State(c Change, present map[string]int) (State, error) {
	s, err := s.With(c)
	if err != nil {
		return State{}, err
	}
	flows, err := flow(s)
	if err != nil {
		return State{}, err
	}
	sol := flows.at(1)
	state := State{Present: present, Probability: 1, AtMost: 1}
	for _, name := range slices.Sorted(maps.Keys(present)) {
		i, err := s.find(name)
		if err != nil {
			return State{}, err
		}
		queue, err := sol.jacksonQueue(i)
		if err != nil {
			return State{}, fmt.Errorf("tier %q has no state probabilities: %w", name, err)
		}
		state.Probability *= queue.Prob(present[name])
		state.AtMost *= queue.CDF(present[name])
	}
	return state, nil
}

func (s solution) jacksonQueue(i int) (model.MMK, error) {
	t, st := &s.tiers[i], &s.states[i]
	share := t.share(0)
	if t.Shares != nil {
		share = slices.Max(t.Shares)
	}
	queue := model.MMK{Workers: t.Workers, Load: st.rate * share * t.Service}
	switch arrivals := math.Sqrt(st.arrivalSCV); {
	case t.Limit == Unsplit:
		return queue, errors.New("its wait cannot be told from its work")
	case t.Pools != nil:
		return queue, errors.New("its requests divide among several pools")
	case !queue.Stable():
		return queue, errors.New("it is saturated, so its queue grows without bound")
	case t.Workers > 0 && t.holds() && st.downstream > 0:
		return queue, errors.New("its workers are held during calls")
	case !math.IsInf(st.callers.most, 1):
		return queue, errors.New("only held workers call it")
	case t.Workers > 0 && !t.Shared && math.Abs(t.CV-1) > nearlyExponential:
		return queue, fmt.Errorf("they need exponential work, with cv 1, and it has %.2g", t.CV)
	case math.Abs(arrivals-1) > nearlyExponential:
		return queue, fmt.Errorf("they need Poisson arrivals, with arrival_cv 1, and it has %.2g", arrivals)
	}
	return queue, nil
}
