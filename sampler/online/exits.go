package online

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/queuescope/queuescope/model"
)

const (
	// exitsTemper discounts the counters' evidence, which assumes Poisson arrivals.
	exitsTemper = 0.25
	// maxExitsShift bounds what one look at them can do to a log probability.
	maxExitsShift = 5
	// exitsMemory is the weight that counters keep with each new step. A level
	// takes many service times to vary, so one step shows little.
	exitsMemory = 1 - 1.0/30
)

// Levels is a queue's counters over some time. Index i stands for First+i
// requests being present.
type Levels struct {
	First int
	// Seconds is the time spent at each level, and Exits how many left from it.
	Seconds, Exits []float64
}

// Cover makes room for the levels from low to high.
func (l *Levels) Cover(low, high int) {
	if len(l.Seconds) == 0 {
		l.First = low
	}
	if n := l.First - low; n > 0 {
		l.First = low
		l.Seconds, l.Exits = slices.Insert(l.Seconds, 0, make([]float64, n)...), slices.Insert(l.Exits, 0, make([]float64, n)...)
	}
	if n := high - l.First + 1 - len(l.Seconds); n > 0 {
		l.Seconds, l.Exits = append(l.Seconds, make([]float64, n)...), append(l.Exits, make([]float64, n)...)
	}
}

// Add adds other counters to these.
func (l *Levels) Add(other *Levels) {
	if len(other.Seconds) > 0 {
		l.Cover(other.First, other.First+len(other.Seconds)-1)
		at := other.First - l.First
		floats.Add(l.Seconds[at:at+len(other.Seconds)], other.Seconds)
		floats.Add(l.Exits[at:at+len(other.Exits)], other.Exits)
	}
}

// bursty reports whether requests come less often while the level is low, which
// Poisson arrivals do not. A queue steps up from a level as often as down to it.
func (l *Levels) bursty() bool {
	const lowShare, tolerance = 0.25, 0.8
	all, low, arrivals := floats.Sum(l.Seconds), 0.0, 0.0
	for i := 0; i+1 < len(l.Seconds) && low < lowShare*all; i++ {
		low, arrivals = low+l.Seconds[i], arrivals+l.Exits[i+1]
	}
	return arrivals*all < tolerance*floats.Sum(l.Exits)*low
}

// Counters are one instance's levels over a step.
type Counters struct {
	// InFlight counts all requests, and Active those that are not in a call.
	InFlight, Active *Levels
}

// ObserveCounters takes every instance's counters over one step.
//
// Under processor sharing the rate of leaving is proportional to min(level, K)
// whatever the service law, unless arrivals come in bursts. That tells the sizes
// of a shared pool apart, and counts against no limit. Under any discipline the
// rate is flat well above K, so one that keeps rising there rules the pool out.
func (f *Filter) ObserveCounters(instances []Counters) {
	for _, l := range [...]*Levels{&f.inFlight, &f.active} {
		floats.Scale(exitsMemory, l.Seconds)
		floats.Scale(exitsMemory, l.Exits)
	}
	for _, c := range instances {
		f.inFlight.Add(c.InFlight)
		f.active.Add(c.Active)
	}
	for i, family := range families {
		pools := f.pools[i]
		if family.discipline == model.Shared && !f.active.bursty() {
			f.weighRates(pools, instances)
		}
		if f.declared.Workers > 0 {
			continue
		}
		if f.exits.load(&f.inFlight); family.released {
			f.exits.load(&f.active)
		}
		for j := range pools {
			c := &pools[j]
			// Steady work keeps the rate rising for a while past a pool that is served in turn.
			from := c.workers
			if family.discipline != model.Shared {
				from += 2 + int(2*math.Sqrt(float64(c.workers)))
			}
			// The sums hold each step many times over, and one nat is left to chance.
			score := (1 - exitsMemory) * exitsTemper * min(0, f.exits.flatFrom(from)+1)
			c.ratio *= math.Exp(max(-maxExitsShift, score))
		}
	}
	f.normalize()
}

// weighRates holds each instance's rate of leaving against the pools' sizes. A
// slowdown does not disturb that, since each step has a service rate of its own.
func (f *Filter) weighRates(shared []candidate, instances []Counters) {
	// A rate that stops rising by this many nats is no accident.
	const clearly = 8
	// A step must be long against a visit, for the level to vary freely within it.
	const leastTurnover = 20
	fullAt := 0
	for _, c := range instances {
		f.exits.load(c.Active)
		best, all := candidate{score: clearly * exitsTemper}, f.exits.from[0]
		for j := range shared {
			if shared[j].score = exitsTemper * f.exits.shared(shared[j].workers); shared[j].score > best.score {
				best = shared[j]
			}
		}
		tilt(shared)
		if all.exits*all.seconds > leastTurnover*all.secondsLevel {
			fullAt = max(fullAt, best.workers)
		}
	}
	if fullAt == 0 {
		return
	}
	// Without a limit the rate would have kept rising. One nat a step lets paths overrule this.
	for c := range f.candidates {
		if c.workers == 0 || c.workers > 2*fullAt+1 {
			c.ratio /= math.E
		}
	}
}

// tilt moves probability among pools by their scores, and keeps their total.
func tilt(pools []candidate) {
	var before, after float64
	best := math.Inf(-1)
	for _, c := range pools {
		before, best = before+c.prior*c.ratio, max(best, c.score)
	}
	// What is left to unlikely pools must not be gathered into one of them.
	if before < 1e-3 {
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

// exitSums gives Poisson log-likelihoods of the exits, each at its best service
// rate and relative to that of a rate proportional to the level.
type exitSums struct {
	first int
	// from[i] sums the levels from first+i up.
	from []levelSums
}

type levelSums struct{ exits, exitsLogLevel, seconds, secondsLevel float64 }

func (s *exitSums) load(l *Levels) {
	first, seconds, exits := l.First, l.Seconds, l.Exits
	s.first, s.from = first, zeroed(s.from, len(seconds)+1)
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
	all, full, k := s.from[0], s.above(workers), float64(workers)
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
