package online

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/queuescope/queuescope/model"
)

const (
	// exitsWeight multiplies the counters' log-likelihoods. They assume Poisson arrivals and
	// so overstate their evidence under real traffic. A higher value finds a shared pool's
	// size sooner, and lets bursts mislead it more.
	exitsWeight = 0.25
	// maxExitsShift bounds what one update can take from a structure's log probability. So
	// one odd step costs a factor of at most e⁵, about 150, which paths can make up.
	maxExitsShift = 5
	// exitsDecay is the weight that the summed counters keep at each step, so they cover
	// about 30 steps. A level takes many service times to vary, so one step shows little. A
	// longer memory would hold on to a pool that has been resized.
	exitsDecay = 1 - 1.0/30
)

// ObserveCounters updates the posterior with every instance's counters over one step. It
// compares the rate at which requests leave, as a function of the level n, with what each
// structure predicts:
//
//	no limit            μ·n
//	K shared workers    μ·min(n, K)
//	any K workers       constant, for n well above K
//
// The second line tells the sizes of a shared pool apart, and counts against no limit. It
// holds for any service law but assumes Poisson arrivals, so it is not used under bursts.
// The third rules out a pool above whose size the rate keeps rising. Neither says anything
// of a pool that is never full.
func (f *Filter) ObserveCounters(instances []Counters) {
	for _, l := range [...]*Levels{&f.inFlight, &f.active} {
		floats.Scale(exitsDecay, l.Seconds)
		floats.Scale(exitsDecay, l.Exits)
	}
	for _, c := range instances {
		f.inFlight.Add(c.InFlight)
		f.active.Add(c.Active)
	}
	for i, policy := range policies {
		pools := f.pools[i]
		if policy.discipline == model.Shared && !f.active.bursty() {
			f.scoreSharedPools(pools, instances)
		}
		if f.declared.Workers > 0 {
			continue
		}
		f.exits.load(&f.inFlight)
		if policy.released {
			f.exits.load(&f.active)
		}
		for j := range pools {
			c := &pools[j]
			// Where work varies little and is served in turn, the rate keeps rising for a while
			// past K. A wider margin spares more true pools and rules out fewer false ones.
			from := c.workers
			if policy.discipline != model.Shared {
				from += 2 + int(2*math.Sqrt(float64(c.workers)))
			}
			// A step stays in the sums for about 1/(1 − exitsDecay) updates, so the first factor
			// makes it count once.
			score := (1 - exitsDecay) * exitsWeight * min(0, f.exits.flatFrom(from))
			c.ratio *= math.Exp(max(-maxExitsShift, score))
		}
	}
	f.normalize()
}

// scoreSharedPools scores the sizes of a shared pool by each instance's exit rates. A
// slowdown does not disturb that, since each step has a service rate of its own.
func (f *Filter) scoreSharedPools(shared []candidate, instances []Counters) {
	// minLogRatio is the log-likelihood ratio, about 3,000 to 1, from which a rate counts as
	// having stopped rising. It is high because the best of many sizes is tested, at every
	// instance and step.
	const minLogRatio = 8
	// minTurnover is how many mean visits long a step must be, for the level to vary freely
	// within it. By Little's law, the mean visit is secondsLevel/exits.
	const minTurnover = 20
	fullAt := 0
	for _, c := range instances {
		f.exits.load(c.Active)
		best := candidate{score: minLogRatio * exitsWeight}
		all := f.exits.from[0]
		for j := range shared {
			shared[j].score = exitsWeight * f.exits.shared(shared[j].workers)
			if shared[j].score > best.score {
				best = shared[j]
			}
		}
		reweight(shared)
		if all.exits*all.seconds > minTurnover*all.secondsLevel {
			fullAt = max(fullAt, best.workers)
		}
	}
	if fullAt == 0 {
		return
	}
	// Without a limit, or with a far larger one, the rate would have kept rising. The
	// penalty is only a factor of e in each step, so that paths can overrule it.
	for c := range f.candidates {
		if c.workers == 0 || c.workers > 2*fullAt+1 {
			c.ratio /= math.E
		}
	}
}

// reweight multiplies each pool's probability by exp(score), and rescales them to the
// total that they had. So it chooses among sizes and not among disciplines.
func reweight(pools []candidate) {
	var before, after float64
	best := math.Inf(-1)
	for _, c := range pools {
		before += c.prior * c.ratio
		best = max(best, c.score)
	}
	// Pools that no belief would list are left alone, since their probabilities may have underflowed.
	if before < minChance {
		return
	}
	for j := range pools {
		c := &pools[j]
		c.ratio *= math.Exp(max(-maxExitsShift, c.score-best))
		after += c.prior * c.ratio
	}
	for j := range pools {
		pools[j].ratio *= before / after
	}
}

// exitSums compares models of the exit rate. With x(n) exits in t(n) seconds at level n,
// it takes x(n) to be Poisson with mean μ·g(n)·t(n). At the best μ, the log-likelihood of
// a shape g is, up to a constant,
//
//	ℓ(g) = Σ x(n)·log g(n) − (Σ x(n))·log Σ g(n)·t(n)
//
// A score is ℓ(g) less ℓ of g(n) = n, over the same levels. Suffix sums give each in
// constant time. The exits are exactly Poisson only for exponential work.
type exitSums struct {
	first int
	// from[i] sums the levels from first+i up.
	from []levelSums
}

// levelSums are Σ x(n), Σ x(n)·log n, Σ t(n) and Σ t(n)·n.
type levelSums struct{ exits, exitsLogLevel, seconds, secondsLevel float64 }

func (s *exitSums) load(l *Levels) {
	first := l.First
	seconds := l.Seconds
	exits := l.Exits
	s.first = first
	s.from = zeroed(s.from, len(seconds)+1)
	for i := len(seconds) - 1; i >= 0; i-- {
		sums := s.from[i+1]
		if level := float64(first + i); level > 0 {
			sums.exits += exits[i]
			sums.exitsLogLevel += exits[i] * math.Log(level)
			sums.seconds += seconds[i]
			sums.secondsLevel += seconds[i] * level
		}
		s.from[i] = sums
	}
}

func (s *exitSums) above(level int) levelSums {
	return s.from[min(max(0, level-s.first), len(s.from)-1)]
}

// shared is the score of a rate proportional to min(level, workers).
func (s *exitSums) shared(workers int) float64 {
	all := s.from[0]
	full := s.above(workers)
	k := float64(workers)
	if full.seconds == 0 {
		return 0
	}
	busy := all.secondsLevel - full.secondsLevel + k*full.seconds
	return full.exits*math.Log(k) - full.exitsLogLevel - all.exits*math.Log(busy/all.secondsLevel)
}

// flatFrom is the score of a constant rate, over the levels from the given one up.
func (s *exitSums) flatFrom(level int) float64 {
	high := s.above(level)
	if high.seconds == 0 {
		return 0
	}
	return high.exits*math.Log(high.secondsLevel/high.seconds) - high.exitsLogLevel
}
