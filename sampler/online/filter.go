package online

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/queuescope/queuescope/model"
)

const (
	// changeRate is the prior probability that the structure changes at a block. It also
	// keeps every structure at no less than that share of its prior, so a resized pool is
	// followed after a log-likelihood ratio of about 9 more than a new filter needs. A
	// higher rate would follow sooner, and waver more while nothing changes.
	changeRate = 1e-4
	// shortestWork, in seconds, keeps logs finite. It is far below any real service time.
	shortestWork = 1e-7
)

// Declared is what the user knows about a queue. The zero value knows nothing.
type Declared struct {
	// Workers is zero where it is not known.
	Workers int
	// Discipline is nil where it is not known.
	Discipline *model.Discipline
}

// Filter is the posterior over a queue's structure, as a hidden Markov model whose state
// rarely changes. Replicas of a service share one.
//
// At each block of visits, the structure s is drawn anew from its prior π with a small
// probability ε. With L the block's likelihood, the forward recursion is
//
//	p(s) ← ((1 − ε)·p(s) + ε·π(s)) · L(s), normalized
//
// It assumes that service times are independent, gamma or log-normal within a block, and
// do not depend on the level. Where they do, as behind a lock, it can settle on too small
// a pool. It cannot see a pool that is never full.
//
// A pool larger than any level seen predicts what no limit does, so those structures share
// its likelihood and cost nothing until they differ.
type Filter struct {
	declared  Declared
	unlimited candidate
	pools     [len(policies)][]candidate
	// change is the probability of a change since the last Belief.
	change float64
	blocks int
	gain   float64
	// inFlight and active are the recent counters of all instances.
	inFlight, active Levels

	exposures exposureTable
	exits     exitSums
}

// candidate is one structure's state. Its posterior is prior times ratio.
type candidate struct {
	workers      int
	prior, ratio float64
	evidence     evidence
	// reached is the last block in which the limit made a difference.
	reached int

	sums  blockSums
	score float64
}

// NewFilter returns a filter over the structures that agree with what is declared.
func NewFilter(declared Declared) *Filter {
	f := &Filter{declared: declared, unlimited: candidate{prior: 1, ratio: 1}}
	if declared.Workers > 0 {
		for i, policy := range policies {
			if f.allows(policy) {
				f.pools[i] = []candidate{{workers: declared.Workers, prior: policy.prior, ratio: 1}}
			}
		}
		f.unlimited.prior = 0
		f.normalize()
	}
	return f
}

func (f *Filter) allows(policy policy) bool {
	return f.declared.Discipline == nil || *f.declared.Discipline == policy.discipline
}

// Observe takes [BlockSize] visits with paths, close in time and from one
// instance if possible. tick is the resolution of their clocks. It returns the
// work that this took, in units of about ten nanoseconds, for the caller's budget.
func (f *Filter) Observe(block *[BlockSize]Visit, tick float64, random *rand.Rand) (cost int) {
	f.blocks++
	// A span ends a little after its worker is released. Where the work before the first
	// call is shorter than that, a start can seem to follow the call. A larger share of the
	// downstream time forgives more of those, and blurs short work.
	const downstreamSlack = 0.02
	slack := tick
	for i := range block {
		slack += downstreamSlack * block[i].Downstream / BlockSize
	}
	f.grow(block)
	for i := range block {
		// Work is known only to within the slack, so it is dithered by that, alike for every
		// structure. Otherwise a pool that leaves no work at all would seem to fit exactly.
		// The dither stays clear of zero, where its log would have a long tail.
		const minDither = 0.05
		floor := shortestWork + slack*(minDither+(1-minDither)*random.Float64())
		cost += f.addVisit(&block[i], floor, slack)
	}
	best := math.Inf(-1)
	for c := range f.candidates {
		c.score = c.evidence.endBlock(c.sums)
		c.sums = blockSums{}
		if c.prior > 0 {
			best = max(best, c.score)
		}
		cost += 20
	}
	var predicted float64
	for c := range f.candidates {
		c.ratio = ((1-changeRate)*c.ratio + changeRate) * math.Exp(min(0, c.score-best))
		predicted += c.prior * c.ratio
	}
	f.gain = best + math.Log(predicted) - f.unlimited.score
	f.change += (1 - f.change) * changeRate
	f.normalize()
	f.prune()
	return cost
}

// Gain is the log of the last block's predictive likelihood, less that under no limit.
// Summed over blocks, it compares filters that follow different levels of the same visits.
func (f *Filter) Gain() float64 { return f.gain }

// addVisit adds a visit to every candidate's block.
func (f *Filter) addVisit(v *Visit, floor, slack float64) (cost int) {
	free := v.Lead + floor
	logFree := math.Log(free)
	f.unlimited.evidence.add(&f.unlimited.sums, exposure{speed: 1}, free, logFree)
	for i, pools := range f.pools {
		if len(pools) == 0 {
			continue
		}
		f.exposures.load(policies[i], v, max(MaxWorkers, f.declared.Workers), slack)
		points := len(f.exposures.path.Points)
		cost += points + 3*len(pools)
		for j := range pools {
			c := &pools[j]
			x := f.exposures.exposure(c.workers)
			work := free
			logWork := logFree
			if x.work != v.Lead {
				work = x.work + floor
				logWork = math.Log(work)
			}
			if c.workers <= f.exposures.peak {
				c.reached = f.blocks
			}
			if x.queued && policies[i].discipline == model.RandomOrder {
				cost += points / 2
			}
			c.evidence.add(&c.sums, x, work, logWork)
		}
	}
	return cost
}

// grow gives each pool that the block reaches a state of its own.
func (f *Filter) grow(block *[BlockSize]Visit) {
	if f.declared.Workers > 0 {
		return
	}
	for i, policy := range policies {
		peak := 0
		calls := false
		for j := range block {
			v := &block[j]
			peak = max(peak, v.path(policy.released).peak(v.Lead))
			calls = calls || v.Downstream > 0
		}
		// Without calls, holding a worker and releasing it are the same.
		if calls || !policy.released || policy.discipline != model.FCFS {
			f.extend(i, peak)
		}
	}
}

// extend adds the pools of one policy up to a size. Each starts as a copy of no limit,
// whose predictions it has shared so far, and takes its prior from it.
func (f *Filter) extend(i, peak int) {
	policy := policies[i]
	if !f.allows(policy) {
		return
	}
	workers := 1
	if n := len(f.pools[i]); n > 0 {
		workers = policy.nextWorkers(f.pools[i][n-1].workers)
	}
	for ; workers <= min(peak, MaxWorkers); workers = policy.nextWorkers(workers) {
		c := f.unlimited
		c.workers = workers
		c.prior = policy.prior * workersPrior(workers)
		c.reached = f.blocks
		f.unlimited.prior -= c.prior
		// Doubling would leave a third unused at every tier.
		f.pools[i] = slices.Concat(f.pools[i], []candidate{c})
	}
}

// prune merges the largest pools back into no limit, once no block that is remembered has
// reached them, and the data favour them by no more than a factor of two.
func (f *Filter) prune() {
	if f.declared.Workers > 0 {
		return
	}
	for i, pools := range f.pools {
		for len(pools) > 0 {
			last := pools[len(pools)-1]
			if f.blocks-last.reached < blockMemory || last.ratio > 2*f.unlimited.ratio {
				break
			}
			f.unlimited.prior += last.prior
			pools = pools[:len(pools)-1]
		}
		if len(pools) < cap(pools)/4 {
			pools = slices.Clone(pools)
		}
		f.pools[i] = pools
	}
	f.normalize()
}

func (f *Filter) candidates(yield func(*candidate) bool) {
	if !yield(&f.unlimited) {
		return
	}
	for _, pools := range f.pools {
		for j := range pools {
			if !yield(&pools[j]) {
				return
			}
		}
	}
}

func (f *Filter) normalize() {
	var total float64
	for c := range f.candidates {
		total += c.prior * c.ratio
	}
	for c := range f.candidates {
		c.ratio /= total
	}
}
