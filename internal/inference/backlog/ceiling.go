package backlog

import (
	"gonum.org/v1/gonum/floats"

	"github.com/queuescope/queuescope/sampler/online"
)

// Ceiling follows the level that a queue reaches and does not pass, which is its number
// of workers if requests wait outside their spans.
//
// Without a limit, Poisson arrivals and a mean level a, the time at level K+1 is a/(K+1)
// of that at K, whatever the service law. K is a ceiling if far less was seen:
//
//	time above K ≤ maxOverlap · time at K · min(a, K)/(K+1)
//
// A client with a fixed number of connections gives a ceiling too. A pool that is seldom
// full gives none.
type Ceiling struct {
	// Workers is zero where no ceiling shows.
	Workers int
	// Levels gathers the counters until they decide.
	Levels online.Levels
}

// StepDecay is the weight that levels and times keep at each step, so they cover about ten
// steps. A longer memory would find the ceiling of a quieter pool, and follow a change later.
const StepDecay = 0.9

const (
	// maxOverlap is the share of the expected time above a ceiling that may still be seen,
	// as a span can close after its worker's next has opened. Whole-millisecond clocks gave
	// 0.02. Twice as much changes the result for none of package trial's systems.
	maxOverlap = 0.1
	// minArrivals must have been due while the queue was full. Without a limit they would
	// all have left so little trace less than once in a hundred times.
	minArrivals = 12
)

// Update judges the levels so far.
func (c *Ceiling) Update() {
	l := &c.Levels
	seconds := floats.Sum(l.Seconds)
	exits := floats.Sum(l.Exits)
	if seconds == 0 {
		return
	}
	var mean float64
	for i, spent := range l.Seconds {
		mean += float64(l.First+i) * spent / seconds
	}
	above := seconds
	for i, spent := range l.Seconds {
		level := l.First + i
		above -= spent
		// Under a ceiling the mean is below it. One above comes from a surge, and says nothing of this level.
		expected := spent * min(mean, float64(level)) / float64(level+1)
		if level > 0 && above <= maxOverlap*expected && spent*exits/seconds >= minArrivals {
			c.Workers = level
			c.Levels = online.Levels{Seconds: l.Seconds[:0], Exits: l.Exits[:0]}
			return
		}
		if level == c.Workers && above > expected/2 && above*exits/seconds >= 1 {
			c.Workers = 0
		}
	}
	if l.First > c.Workers {
		c.Workers = 0
	}
	floats.Scale(StepDecay, l.Seconds)
	floats.Scale(StepDecay, l.Exits)
}
