package whatif

import "slices"

// poolOf returns the position of the pool that a caller owns, or -1.
func (t *Tier) poolOf(caller string) int {
	return slices.IndexFunc(t.Pools, func(p Pool) bool { return p.Caller != "" && p.Caller == caller })
}

// ShareByCallers sets, in place, the share of each pool that a caller owns to that of the
// caller's requests. The other pools divide what is left, and one without a limit is added if there are none.
func (s System) ShareByCallers() error {
	owned := func(p Pool) bool { return p.Caller != "" }
	if !slices.ContainsFunc(s.Tiers, func(t Tier) bool { return slices.ContainsFunc(t.Pools, owned) }) {
		return nil
	}
	flows, err := flow(s)
	if err != nil {
		return err
	}
	for i := range s.Tiers {
		t := &s.Tiers[i]
		if !slices.ContainsFunc(t.Pools, owned) || flows.states[i].rate == 0 {
			continue
		}
		left := 1.0
		others := 0.0
		for k, p := range t.Pools {
			if !owned(p) {
				others += p.Share
				continue
			}
			t.Pools[k].Share = flows.rateBetween(s.Index(p.Caller), i) / flows.states[i].rate
			left -= t.Pools[k].Share
		}
		const rounding = 1e-9
		for k, p := range t.Pools {
			if !owned(p) {
				t.Pools[k].Share *= max(left, rounding) / others
			}
		}
		if others == 0 && left > rounding {
			t.Pools = append(t.Pools, Pool{Name: restPool, Share: left, Count: 1, Scale: 1})
		}
		NormalizePools(t.Pools)
	}
	return nil
}

// rateBetween is the visits a second that one tier sends to another.
func (s solution) rateBetween(from, to int) (rate float64) {
	for _, e := range s.tiers[from].Edges {
		if e.To == to {
			rate += s.states[from].rate * e.Visits
		}
	}
	return rate
}

// responseTo is the time of a call from one tier to another, through the caller's pool if it has one.
func (s solution) responseTo(from, to int) float64 {
	t, st := &s.tiers[to], &s.states[to]
	k := t.poolOf(s.tiers[from].Name)
	if k < 0 {
		return s.response(to)
	}
	time := t.Network + t.Pools[k].Scale*t.Service + st.downstream
	if st.pools != nil {
		time += st.pools[k].wait
	}
	return time
}
