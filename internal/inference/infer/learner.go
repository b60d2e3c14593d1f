package infer

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/queuescope/queuescope/internal/sampling/stamp"
	"github.com/queuescope/queuescope/sampler/online"
)

const (
	// stepBudget bounds the filters' work on one step, in their units of about ten
	// nanoseconds, so to about 4 ms. The visits past it still count in the estimates.
	stepBudget = 400_000
	// maxBlockAge is how many steps an instance has to fill a block of its own. Longer would
	// keep more blocks to one instance, and stretch the time for which their mean must be steady.
	maxBlockAge = 3
)

// learner feeds a tier's visits to the filters over its structure, in blocks.
type learner struct {
	// undeclared knows nothing that the user declared, so that it can contradict them.
	undeclared *online.Filter
	// declared is nil unless something is.
	declared  *online.Filter
	unlimited bool
	// belief is the one that is used.
	undeclaredBelief, belief online.Belief
	// byInstance and byClass are the alternatives to one structure for the whole tier.
	byInstance, byClass partition

	pending map[blockKey]*block
	// mixed takes the visits too rare for blocks of their own.
	mixed block
	// visits counts those that the filters have had.
	visits int
}

type blockKey struct {
	instance string
	class    stamp.Class
}

type block struct {
	visits, inClass [online.BlockSize]online.Visit
	size            int
	since           int64
}

func newLearner(config Config) learner {
	l := learner{undeclared: online.NewFilter(online.Declared{}), pending: map[blockKey]*block{}, unlimited: config.Workers == Unlimited}
	l.byInstance.expiry = int64(config.Window)
	l.byClass.expiry = int64(config.Window)
	if config.Workers > 0 || config.Discipline != nil {
		l.declared = online.NewFilter(online.Declared{Workers: max(0, config.Workers), Discipline: config.Discipline})
	}
	return l
}

// learn takes a step's new visits, and gives the step its belief. Only the
// latest step's belief may be revised.
func (l *learner) learn(s *step, runs []run, latest bool, tick float64, random *rand.Rand) {
	revise := s.changed && latest
	s.changed = false
	if len(runs) > 0 {
		l.observeVisits(s.index, runs, tick, random)
	}
	if !s.hasBelief {
		l.observeCounters(s)
	} else if !revise {
		return
	}
	l.undeclaredBelief = l.undeclared.Belief()
	switch {
	case l.unlimited:
		l.belief = online.Belief{}
	case l.declared != nil:
		l.belief = l.declared.Belief()
	default:
		l.belief = l.undeclaredBelief
	}
	s.Belief = l.belief
	s.hasBelief = true
}

func (l *learner) observeCounters(s *step) {
	counters := make([]online.Counters, len(s.tallies))
	for i, t := range s.tallies {
		counters[i] = online.Counters{InFlight: &t.inFlight.Levels, Active: &t.active.Levels}
	}
	l.undeclared.ObserveCounters(counters)
	if l.declared != nil {
		l.declared.ObserveCounters(counters)
	}
}

func (l *learner) observeVisits(index int64, runs []run, tick float64, random *rand.Rand) {
	cost := 0
	for _, run := range runs {
		// Neighbours share their wait, which a block of them would take for its own scale.
		for _, i := range random.Perm(len(run)) {
			if cost > stepBudget {
				break
			}
			key := blockKey{run[i].instance, run[i].class}
			b := entry(l.pending, key)
			if b.size == 0 {
				b.since = index
			}
			b.inClass[b.size] = run[i].inClass
			if b.add(run[i].Visit) {
				cost += l.observeBlock(b, key, index, tick, random)
				delete(l.pending, key)
			}
		}
	}
	l.mixOldBlocks(index, stepBudget-cost, tick, random)
	l.byInstance.decide()
	l.byClass.decide()
}

// mixOldBlocks joins the blocks that have not filled in time. Only the tier's filters can use those.
func (l *learner) mixOldBlocks(index int64, budget int, tick float64, random *rand.Rand) {
	for _, key := range slices.SortedFunc(maps.Keys(l.pending), compareKeys) {
		if b := l.pending[key]; index-b.since >= maxBlockAge {
			for _, v := range b.visits[:b.size] {
				if budget >= 0 && l.mixed.add(v) {
					budget -= l.observeTier(&l.mixed, tick, random)
					l.mixed = block{}
				}
			}
			delete(l.pending, key)
		}
	}
}

func compareKeys(a, b blockKey) int {
	return cmp.Or(cmp.Compare(a.instance, b.instance), cmp.Compare(a.class.Name, b.class.Name), cmp.Compare(a.class.Instance, b.class.Instance))
}

// add reports whether the block is full.
func (b *block) add(v online.Visit) bool {
	b.visits[b.size] = v
	b.size++
	return b.size == online.BlockSize
}

func (l *learner) observeTier(b *block, tick float64, random *rand.Rand) (cost int) {
	cost = l.undeclared.Observe(&b.visits, tick, random)
	if l.declared != nil {
		cost += l.declared.Observe(&b.visits, tick, random)
	}
	l.visits += b.size
	return cost
}

// observeBlock takes visits of one class at one instance, which every partition can weigh.
func (l *learner) observeBlock(b *block, key blockKey, index int64, tick float64, random *rand.Rand) (cost int) {
	cost = l.observeTier(b, tick, random)
	if l.declared != nil || l.unlimited {
		return cost
	}
	if l.byInstance.differs(key.instance) {
		cost += l.byInstance.observe(key.instance, &b.visits, l.undeclared.Gain(), index, tick, random)
	}
	// Kept visits have no paths within their class.
	if b.inClass[0].InFlight != nil && l.byClass.differs(key.class.Name+"\x00"+key.class.Instance) {
		cost += l.byClass.observe(key.class.Name, &b.inClass, l.undeclared.Gain(), index, tick, random)
	}
	return cost
}
