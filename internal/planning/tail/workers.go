package tail

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/queuescope/queuescope/internal/planning/whatif"
)

// allocation is the workers added to each queue of each limit.
type allocation []int

// search looks for the cheapest allocation that meets the objectives.
type search struct {
	planner
	limits []whatif.Limited
}

// fewestWorkers works in two stages. Formulas for the mean are quick, and order the
// additions by what each gains for a worker (marginal allocation; Fox, 1966). Simulation
// finds the first point on that path that meets the objectives, and then tries the cheaper
// allocations next to it, until none meets them. It returns nil if the path's end does not.
func (p planner) fewestWorkers(ctx context.Context) ([]Addition, error) {
	s := search{p, p.system.Limits()}
	path, err := s.path(ctx)
	if err != nil {
		return nil, err
	}
	if met, err := p.meets(ctx, s.change(path[len(path)-1])); err != nil || !met {
		return nil, err
	}
	fails := 0
	meets := len(path) - 1
	for meets-fails > 1 {
		middle := (fails + meets) / 2
		met, err := p.meets(ctx, s.change(path[middle]))
		if err != nil {
			return nil, err
		}
		if met {
			meets = middle
		} else {
			fails = middle
		}
	}
	best, err := s.reduce(ctx, path[meets])
	if err != nil {
		return nil, err
	}
	additions := []Addition{}
	for i, added := range best {
		if l := s.limits[i]; added > 0 {
			additions = append(additions, Addition{Tier: l.Name, Workers: added, Instances: l.Count, Total: l.Workers + added})
		}
	}
	return additions, nil
}

func (s search) change(a allocation) whatif.Change {
	c := whatif.Change{Tiers: map[string]whatif.TierChange{}}
	for i, added := range a {
		if added > 0 {
			c.Tiers[s.limits[i].Name] = whatif.TierChange{AddWorkers: added}
		}
	}
	return c
}

func (s search) cost(a allocation) (workers int) {
	for i, added := range a {
		workers += added * s.limits[i].Count
	}
	return workers
}

func (a allocation) plus(limit, workers int) allocation {
	a = slices.Clone(a)
	a[limit] += workers
	return a
}

func (s search) latency(a allocation) float64 { return s.meanLatency(s.change(a)) }

// path starts with no workers added, and ends where requests hardly wait.
func (s search) path(ctx context.Context) ([]allocation, error) {
	// The path ends when latency is within this share of its least.
	const negligible = 1e-4
	path := []allocation{make(allocation, len(s.limits))}
	ample := make(allocation, len(s.limits))
	for i, l := range s.limits {
		ample[i] = max(whatif.MaxCount/10-l.Workers, 0)
	}
	least := s.latency(ample)
	if math.IsInf(least, 1) {
		return path, nil
	}
	// Each limit needs some number to keep up, even where all the others are ample.
	current := slices.Clone(path[0])
	for i := range current {
		for low, high := 0, ample[i]; low < high; current[i] = low {
			if middle := (low + high) / 2; math.IsInf(s.latency(ample.plus(i, middle-ample[i])), 1) {
				low = middle + 1
			} else {
				high = middle
			}
		}
	}
	for {
		path = append(path, current)
		now := s.latency(current)
		if now < least*(1+negligible) || ctx.Err() != nil {
			return path, ctx.Err()
		}
		next := allocation(nil)
		gain := 0.0
		for i, l := range s.limits {
			candidate := current.plus(i, 1+(l.Workers+current[i])/100)
			if g := (now - s.latency(candidate)) / float64(s.cost(candidate)-s.cost(current)); g > gain {
				next = candidate
				gain = g
			}
		}
		if next == nil && math.IsInf(now, 1) {
			// Held workers and their callees saturate each other, so all grow until one step helps.
			next = slices.Clone(current)
			for i, l := range s.limits {
				next[i] = min(current[i]+1+(l.Workers+current[i])/10, ample[i])
			}
		}
		if next == nil || slices.Equal(next, current) {
			return path, nil
		}
		current = next
	}
}

// reduce moves to a cheaper allocation that meets the objectives, for as long as one is near.
func (s search) reduce(ctx context.Context, best allocation) (allocation, error) {
	for improved := true; improved; {
		improved = false
		for _, candidate := range s.cheaper(best) {
			met, err := s.meets(ctx, s.change(candidate))
			if err != nil {
				return nil, err
			}
			if met {
				best = candidate
				improved = true
				break
			}
		}
	}
	return best, nil
}

// cheaper returns the allocations with one worker less somewhere, and the likeliest of
// those that give one more elsewhere for one or two less. The lowest mean latency is first.
func (s search) cheaper(a allocation) []allocation {
	// Each exchange that is tried costs a simulation.
	const mostExchanges = 4
	type scored struct {
		allocation
		latency float64
	}
	var removals, exchanges []scored
	consider := func(list *[]scored, candidate allocation) {
		if slices.Min(candidate) < 0 || s.cost(candidate) >= s.cost(a) || s.cost(candidate) == 0 {
			return
		}
		if latency := s.latency(candidate); !math.IsInf(latency, 1) {
			*list = append(*list, scored{candidate, latency})
		}
	}
	for i := range a {
		if a[i] == 0 {
			continue
		}
		less := a.plus(i, -1)
		consider(&removals, less)
		for more := range a {
			if more == i {
				continue
			}
			consider(&exchanges, less.plus(more, 1))
			for j := i; j < len(a); j++ {
				if j != more && less[j] > 0 {
					consider(&exchanges, less.plus(more, 1).plus(j, -1))
				}
			}
		}
	}
	byLatency := func(x, y scored) int { return cmp.Compare(x.latency, y.latency) }
	slices.SortStableFunc(exchanges, byLatency)
	all := slices.Concat(removals, exchanges[:min(len(exchanges), mostExchanges)])
	slices.SortStableFunc(all, byLatency)
	candidates := make([]allocation, len(all))
	for i, candidate := range all {
		candidates[i] = candidate.allocation
	}
	return candidates
}
