package whatif

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
)

// Pool is one or more alike queues of a tier: some replicas, the limit on an
// operation, or a caller's connections. A request passes through one pool of its tier.
type Pool struct {
	Name string
	// Caller, if set, names the tier whose requests pass through it, all of them and no others.
	Caller string
	// Share is its part of the tier's requests, which divide evenly among Count queues.
	Share float64
	Count int
	// Workers is for each of those, and 0 where there is no limit.
	Workers int
	// Scale is its requests' mean work over the tier's.
	Scale float64
}

// Limited reports whether the tier, or one of its pools, has a known number of workers.
func (t *Tier) Limited() bool {
	return t.Workers > 0 || slices.ContainsFunc(t.Pools, func(p Pool) bool { return p.Workers > 0 })
}

// queues yields a tier's pools, or its instances as pools. Evenly loaded instances are one pool.
func (t *Tier) queues() iter.Seq2[int, Pool] {
	if t.Pools != nil {
		return slices.All(t.Pools)
	}
	return func(yield func(int, Pool) bool) {
		if t.Shares == nil {
			yield(0, Pool{Share: 1, Count: t.Instances, Workers: t.Workers, Scale: 1})
		}
		for k, share := range t.Shares {
			if share > 0 && !yield(k, Pool{Share: share, Count: 1, Workers: t.Workers, Scale: 1}) {
				return
			}
		}
	}
}

// QueueCount is the number of queues that the tier has.
func (t *Tier) QueueCount() int {
	if t.Pools == nil {
		return t.Instances
	}
	var n int
	for _, p := range t.Pools {
		n += p.Count
	}
	return n
}

// allWorkers is the most requests that the tier can serve at once, or +Inf.
func (t *Tier) allWorkers() float64 {
	if t.Pools == nil && t.Workers > 0 {
		return float64(t.Workers * t.Instances)
	}
	var n float64
	for _, p := range t.queues() {
		if p.Workers == 0 {
			return math.Inf(1)
		}
		n += float64(p.Workers * p.Count)
	}
	return n
}

// poolCV is the variation of work within one pool.
func (t *Tier) poolCV() float64 {
	if t.Pools == nil {
		return t.CV
	}
	return CVWithin(kindsOf(t.Pools), t.CV)
}

func kindsOf(pools []Pool) []Operation {
	kinds := make([]Operation, len(pools))
	for i, p := range pools {
		kinds[i] = Operation{Share: p.Share, Scale: p.Scale}
	}
	return kinds
}

// NormalizePools scales positive shares and work, in place, so that the shares sum to 1
// and the mean work is 1.
func NormalizePools(pools []Pool) {
	for i, kind := range Normalized(kindsOf(pools)) {
		pools[i].Share = kind.Share
		pools[i].Scale = kind.Scale
	}
}

// Limited is a place to which workers can be added.
type Limited struct {
	// Name is TIER or TIER/POOL, as a Change takes it.
	Name string
	// Workers is the size of each of its Count queues.
	Workers, Count int
}

// Limits lists the tiers and pools that have a known number of workers.
func (s System) Limits() []Limited {
	var limits []Limited
	for _, t := range s.Tiers {
		if t.Workers > 0 {
			limits = append(limits, Limited{t.Name, t.Workers, t.Instances})
		}
		for _, p := range t.Pools {
			if p.Workers > 0 {
				limits = append(limits, Limited{t.Name + "/" + p.Name, p.Workers, p.Count})
			}
		}
	}
	return limits
}

func (s System) findPool(name string) (tier, pool int, ok bool) {
	for i, t := range s.Tiers {
		if k := slices.IndexFunc(t.Pools, func(p Pool) bool { return t.Name+"/"+p.Name == name }); k >= 0 {
			return i, k, true
		}
	}
	return 0, 0, false
}

// changePools applies a change of workers to each pool that has a limit.
func (t *Tier) changePools(c TierChange) error {
	if c.Instances != 0 || c.AddInstances != 0 || !t.Limited() && (c.Workers != 0 || c.AddWorkers != 0) {
		return fmt.Errorf("its requests divide among pools, so name one, as in %q", t.Name+"/"+t.Pools[0].Name)
	}
	c.Faster = 0
	for k, p := range t.Pools {
		if p.Workers > 0 {
			if err := t.resize(k, c); err != nil {
				return err
			}
		}
	}
	return nil
}

// resize changes the workers of one pool, or the number of its queues.
func (t *Tier) resize(pool int, c TierChange) (err error) {
	t.Pools = slices.Clone(t.Pools)
	p := &t.Pools[pool]
	switch {
	case c.Faster != 0:
		return errors.New("a pool has no speed of its own; name its tier")
	case p.Workers == 0 && c.Workers == 0 && c.AddWorkers != 0:
		return errors.New("it has no known number of workers to add to; give the number outright")
	case c.Workers != 0 || c.AddWorkers != 0:
		if p.Workers, err = Recount("workers", p.Workers, c.Workers, c.AddWorkers); err != nil {
			return err
		}
	}
	if !slices.ContainsFunc(t.Pools, func(p Pool) bool { return p.Workers == 0 }) {
		t.Limit = Known
	}
	p.Count, err = Recount("instances", p.Count, c.Instances, c.AddInstances)
	return err
}
