package infer

import (
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/queuescope/queuescope/sampler/online"
)

// scope says which requests share a pool, and which pools share a size.
type scope uint8

const (
	// tierScope gives each instance one pool, all of one size.
	tierScope scope = iota
	// instanceScope gives each instance's pool a size of its own.
	instanceScope
	// classScope gives a pool to each operation at an instance, or to each calling instance at a peer.
	classScope
)

const (
	// maxPools bounds the filters of a partition, and so its memory. Members past it are taken to be like the tier.
	maxPools = 24
	// A partition is chosen at this log Bayes factor over the tier's one structure, and given
	// up at zero. It is twice what Kass and Raftery (1995) call very strong, since the likelihoods
	// are approximate.
	clearOdds = 10
	// maxOdds bounds that factor on both sides, so that a change shows in a few steps. Halving
	// both changes the result for none of package trial's systems.
	maxOdds = 40
)

// partition is the hypothesis that each member, an instance or a class, has a structure of
// its own. They share only the prior.
//
// Each member's filter gets the same blocks as the tier's, and gives the log Bayes factor
// of its limits over no limit. The partition's odds are the sum of those less the tier's.
type partition struct {
	members map[string]*member
	odds    float64
	chosen  bool
	// expiry is how many steps an unseen member keeps its filter from a new one.
	expiry int64
	// sole is the only member so far, whose filter would repeat the tier's.
	sole          string
	seen, several bool
}

type member struct {
	filter *online.Filter
	belief online.Belief
	// seen is the step of its last block, and changed is true until belief has caught up with that.
	seen    int64
	changed bool
}

// differs reports whether the tier has had any member but this one.
func (p *partition) differs(name string) bool {
	if !p.seen {
		p.sole = name
		p.seen = true
	}
	p.several = p.several || name != p.sole
	return p.several
}

func (p *partition) observe(name string, block *[online.BlockSize]online.Visit, tierGain float64, index int64, tick float64, random *rand.Rand) (cost int) {
	m := p.members[name]
	if m == nil {
		if len(p.members) >= maxPools {
			maps.DeleteFunc(p.members, func(_ string, m *member) bool { return index-m.seen > p.expiry })
		}
		if len(p.members) >= maxPools {
			return 0
		}
		if p.members == nil {
			p.members = map[string]*member{}
		}
		m = &member{filter: online.NewFilter(online.Declared{})}
		p.members[name] = m
	}
	cost = m.filter.Observe(block, tick, random)
	m.seen = index
	m.changed = true
	p.odds = max(-maxOdds, min(maxOdds, p.odds+m.filter.Gain()-tierGain))
	return cost
}

// decide updates the beliefs and the choice, after a step's blocks.
func (p *partition) decide() {
	for _, m := range p.members {
		if m.changed {
			m.belief = m.filter.Belief()
			m.changed = false
			// Only the likely structures are ever drawn, and there may be many members.
			m.belief.Chances = slices.Clone(m.belief.Chances[:min(len(m.belief.Chances), 16)])
		}
	}
	p.chosen = p.odds > clearOdds || p.chosen && p.odds > 0
}

// sizes returns the distinct likeliest sizes of the members' pools, with zero for no limit.
func (p *partition) sizes() []int {
	var sizes []int
	for _, m := range p.members {
		sizes = append(sizes, likeliest(&m.belief).Workers)
	}
	slices.Sort(sizes)
	return slices.Compact(sizes)
}

// likeliest is a belief's best structure. No limit wins unless a limit is clear.
func likeliest(b *online.Belief) online.Structure {
	for _, c := range b.Chances {
		if c.Workers == 0 && c.Probability > 1-confidence {
			return online.Structure{}
		}
	}
	if len(b.Chances) == 0 {
		return online.Structure{}
	}
	return b.Chances[0].Structure
}

// scope returns the likeliest. A partition counts only where it says something that the
// tier's one structure does not.
func (l *learner) scope() scope {
	byInstance := l.byInstance.chosen && len(l.byInstance.sizes()) > 1
	switch {
	case l.byClass.chosen && slices.Max(l.byClass.sizes()) > 0 && (!byInstance || l.byClass.odds > l.byInstance.odds):
		return classScope
	case byInstance:
		return instanceScope
	}
	return tierScope
}

// beliefOf returns what is believed of the pool of an instance and a class, under a scope.
func (l *learner) beliefOf(s scope, instance, class string) *online.Belief {
	switch {
	case s == instanceScope && l.byInstance.members[instance] != nil:
		return &l.byInstance.members[instance].belief
	case s == classScope && l.byClass.members[class] != nil:
		return &l.byClass.members[class].belief
	case s == classScope:
		return &online.Belief{}
	}
	return &l.belief
}
