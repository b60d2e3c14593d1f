package latent

import (
	"cmp"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
)

const (
	// stepBudget is the work that a step may take, in unseen requests drawn at one worker.
	// It is about 20 ms of one core.
	stepBudget = 5e6
	// stretchWork is the work of one particle over a step's stretches, at one worker. It
	// leaves room for about ten sweeps.
	stretchWork = 3600
	// A step looks at maxStretches of a tier's queues, out of maxQueues that are followed.
	maxStretches, maxQueues = 4, 64
	// A pool gets sweeps while its log chance is within contention of the best. Each step
	// without one counts as patience towards that, so that every pool is tried again.
	// They are conventions, which trade sweeps for the leading pools against how soon another can take the lead.
	contention, patience = 10, 0.5
	// families counts the laws that each size is tried with: gamma and log-normal.
	families = 2
)

// Pool is a hypothesis about a queue.
type Pool struct {
	// Workers is zero for no limit.
	Workers int
	// LogNormal is true for log-normal service times, and false for gamma.
	LogNormal bool
}

// Config is a sampler's settings.
type Config struct {
	// Workers is the number at each queue, or zero where it is not known.
	Workers int
	// NoSweeps stops at EM's starting point, the steady state of exponential work. That holds
	// for any order of service, but not through bursts, and it cannot weigh numbers of workers.
	NoSweeps bool
}

// Sampler follows the queues of one tier, which share a pool size and a service law.
// Its work for a step is bounded, whatever the traffic. It is not safe for concurrent use.
type Sampler struct {
	config Config
	queues map[string]*history
	// tracks begin with the two that have no limit.
	tracks []track
	pools  []Pool
	step   int
	// dependence is the log odds on a limit that [dependenceOf] has added up.
	dependence float64
	clumps     clumps
	// leaderWorkers is the size of the likeliest pool that needed sweeps, which sets their cost.
	leaderWorkers int
}

// filters are shared, since a tier needs one only while it takes a step.
var filters = sync.Pool{New: func() any { return newFilter() }}

// New returns a sampler that has seen nothing.
func New(config Config) *Sampler {
	s := &Sampler{config: config, queues: map[string]*history{}}
	for workers, prior := range priors(config.Workers) {
		for _, logNormal := range [families]bool{false, true} {
			pool, logPrior := Pool{workers, logNormal}, math.Log(prior/families)
			s.pools = append(s.pools, pool)
			s.tracks = append(s.tracks, track{Pool: pool, logChance: logPrior, logPrior: logPrior})
		}
	}
	return s
}

// Step takes the next step's data, with at most one batch for a queue. It returns nil
// where they say nothing, as the first visit to a queue does.
func (s *Sampler) Step(batches []Batch, random *rand.Rand) *Step {
	s.step++
	stretches := s.stretches(batches, random)
	if len(stretches) == 0 {
		return nil
	}
	for _, laid := range stretches {
		s.clumps.merge(laid.clumps)
	}
	f := filters.Get().(*filter)
	defer filters.Put(f)
	f.seed = random.Uint64()
	e := newEStep(f, stretches, stepBudget)
	if s.config.NoSweeps {
		e.startingCV = 1
		return s.recordStart(e)
	}
	outcomes := s.fit(e)
	return s.record(e, outcomes, s.weigh(e, outcomes))
}

// stretches adds the batches to the queues' histories, and lays out those of a few queues.
func (s *Sampler) stretches(batches []Batch, random *rand.Rand) []*stretch {
	// A queue that has been quiet for so many steps makes room for another.
	const quiet = 30
	maps.DeleteFunc(s.queues, func(_ string, h *history) bool { return s.step-h.step > quiet })
	type entry struct {
		*history
		turn float64
	}
	var queues []entry
	for i := range batches {
		b := &batches[i]
		if s.queues[b.Queue] == nil && len(s.queues) < maxQueues {
			s.queues[b.Queue] = new(history)
		}
		if h := s.queues[b.Queue]; h != nil {
			h.add(b, s.step)
			if len(b.Visits) > 0 && len(h.visits) > 1 {
				// Queues come first in proportion to their visits.
				queues = append(queues, entry{h, random.ExpFloat64() / float64(len(b.Visits))})
			}
		}
	}
	slices.SortStableFunc(queues, func(a, b entry) int { return cmp.Compare(a.turn, b.turn) })
	queues = queues[:min(len(queues), maxStretches)]
	var stretches []*stretch
	work := stretchWork / requestCost(max(1, s.leaderWorkers, s.config.Workers))
	for i, queue := range queues {
		if laid := queue.stretch(work/float64(len(queues)-i), random); laid != nil {
			stretches, work = append(stretches, laid), work-laid.work
		}
	}
	return stretches
}

// fit runs EM for the pools in contention, the likeliest first, while the budget lasts.
// The others' outcomes are nil.
func (s *Sampler) fit(e *estep) []*outcome {
	outcomes := make([]*outcome, len(s.tracks))
	var waiting []int
	for i := range s.tracks {
		switch t, unlimited := &s.tracks[i], i%families; {
		case t.Workers == 0:
			outcomes[i] = t.fit(e)
		case e.neverFull(t.Workers):
			outcomes[i], t.belief = outcomes[unlimited], slices.Clone(s.tracks[unlimited].belief)
		default:
			waiting = append(waiting, i)
		}
	}
	if len(waiting) == 0 {
		return outcomes
	}
	byChance := func(a, b track) int { return cmp.Compare(a.logChance, b.logChance) }
	best := slices.MaxFunc(s.tracks, byChance).logChance
	leader := &s.tracks[slices.MaxFunc(waiting, func(a, b int) int { return byChance(s.tracks[a], s.tracks[b]) })]
	s.leaderWorkers = leader.Workers
	priority := func(i int) float64 {
		t := &s.tracks[i]
		priority := t.logChance - best + patience*float64(s.step-1-t.fitted)
		switch {
		case t == leader && priority > -contention:
			return math.Inf(1)
		case t.LogNormal != leader.LogNormal && t.Workers != leader.Workers:
			// Which family fits depends little on the size, so one size tests that.
			return priority - contention/2
		}
		return priority
	}
	slices.SortStableFunc(waiting, func(a, b int) int { return cmp.Compare(priority(b), priority(a)) })
	for turn, i := range waiting {
		if t := &s.tracks[i]; priority(i) > -contention && (turn == 0 || e.affords(t.Workers)) {
			outcomes[i], t.fitted = t.fit(e), s.step
		}
	}
	return outcomes
}
