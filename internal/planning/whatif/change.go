package whatif

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// MaxCount bounds workers and instances, and so the time that an answer takes.
const MaxCount = 100_000

// Change is a what-if question. Its zero value asks about the system as it is.
type Change struct {
	// Traffic multiplies every entry rate. Zero means 1.
	Traffic float64
	// Tiers are by name. TIER/POOL names one of a tier's pools.
	Tiers map[string]TierChange
}

// TierChange alters one tier. Zero fields leave it as it is.
type TierChange struct {
	// Workers replaces the number per instance, and AddWorkers is added to it.
	Workers, AddWorkers int
	// Instances replaces the number of instances, and AddInstances is added to
	// it. Either spreads the traffic evenly.
	Instances, AddInstances int
	// Faster is the share of its own work that the tier saves: 0.2 turns 10 ms
	// into 8 ms. A negative share is a slowdown.
	Faster float64
}

// Index returns the position of the named tier, or -1.
func (s System) Index(name string) int {
	return slices.IndexFunc(s.Tiers, func(t Tier) bool { return t.Name == name })
}

func (s System) find(name string) (int, error) {
	if i := s.Index(name); i >= 0 {
		return i, nil
	}
	names := make([]string, len(s.Tiers))
	for i, t := range s.Tiers {
		names[i] = fmt.Sprintf("%q", t.Name)
		for _, p := range t.Pools {
			names[i] += fmt.Sprintf(", %q", t.Name+"/"+p.Name)
		}
	}
	return 0, fmt.Errorf("no tier is named %q; there are %s", name, strings.Join(names, ", "))
}

// Rate is the requests a second that enter.
func (s System) Rate() float64 {
	var rate float64
	for _, t := range s.Tiers {
		rate += t.EntryRate
	}
	return rate
}

// With returns the changed system, leaving s as it is.
func (s System) With(c Change) (System, error) {
	if !(c.Traffic >= 0 && c.Traffic <= 1e9) {
		return System{}, fmt.Errorf("traffic must be a positive factor, not %v", c.Traffic)
	}
	s.Tiers = slices.Clone(s.Tiers)
	if c.Traffic > 0 {
		for i := range s.Tiers {
			s.Tiers[i].EntryRate *= c.Traffic
		}
	}
	for _, name := range slices.Sorted(maps.Keys(c.Tiers)) {
		i, err := s.find(name)
		if err == nil {
			err = s.Tiers[i].Apply(c.Tiers[name])
		} else if tier, pool, ok := s.findPool(name); ok {
			err = s.Tiers[tier].resize(pool, c.Tiers[name])
		} else {
			return System{}, err
		}
		if err != nil {
			return System{}, fmt.Errorf("tier %q: %w", name, err)
		}
	}
	return s, nil
}

// Apply makes a change to the tier.
func (t *Tier) Apply(c TierChange) error {
	workers := c.Workers != 0 || c.AddWorkers != 0
	instances := c.Instances != 0 || c.AddInstances != 0
	switch {
	case t.Limit == Unsplit && (workers || instances):
		return errors.New("its wait cannot be told from its work, so the effect of capacity is unknown; declare its workers and analyze again")
	case !t.Limited() && c.Workers == 0 && c.AddWorkers != 0:
		return errors.New("it has no known number of workers to add to; give the number outright")
	case !(c.Faster < 1 && c.Faster > -1e6):
		return fmt.Errorf("it cannot be %v%% faster: that is the share of its work saved, below 100%%", 100*c.Faster)
	}
	t.Service *= 1 - c.Faster
	if t.Pools != nil {
		return t.changePools(c)
	}
	var err error
	if workers {
		t.Limit = Known
		if t.Workers, err = Recount("workers", t.Workers, c.Workers, c.AddWorkers); err != nil {
			return err
		}
	}
	if instances {
		t.Shares = nil
		t.Instances, err = Recount("instances", t.Instances, c.Instances, c.AddInstances)
	}
	return err
}

// Recount returns set, or now where that is 0, plus add. It fails unless the
// result is a usable number of what.
func Recount(what string, now, set, add int) (int, error) {
	n := cmp.Or(set, now) + add
	if n < 1 || n > MaxCount {
		return 0, fmt.Errorf("that leaves %d %s, and there must be 1 to %d", n, what, MaxCount)
	}
	return n, nil
}

// CopyCapacity gives the tier another's instances and workers.
func (t *Tier) CopyCapacity(from *Tier) {
	t.Instances = from.Instances
	t.Shares = from.Shares
	t.Workers = from.Workers
	t.Limit = from.Limit
	t.Shared = from.Shared
	t.Held = from.Held
	own := t.Pools
	t.Pools = slices.Clone(from.Pools)
	// How requests divide among the same pools is not capacity.
	for k, p := range t.Pools {
		at := slices.IndexFunc(own, func(o Pool) bool { return o.Name == p.Name })
		if at < 0 || len(own) != len(t.Pools) {
			t.Pools = from.Pools
			return
		}
		t.Pools[k].Share = own[at].Share
		t.Pools[k].Scale = own[at].Scale
	}
}

// AssumeWorkers gives each of the tier's instances the workers of another tier's.
func (t *Tier) AssumeWorkers(from *Tier) {
	instances := t.Instances
	shares := t.Shares
	t.CopyCapacity(from)
	if instances != from.Instances && t.Pools == nil {
		t.Instances = instances
		t.Shares = shares
	}
}
