package infer

import (
	"time"

	"github.com/queuescope/queuescope/internal/sampling/stamp"
	"github.com/queuescope/queuescope/sampler/online"
)

// maxLevels bounds a histogram. Of higher levels only the integral is kept,
// which is all that matters as long as no pool is that large.
const maxLevels = 4096

// queue is one instance as one sampler sees it.
type queue struct {
	instance string
	source   uint64
}

// tally is a queue's counters over one step. Times are seconds.
type tally struct {
	queue
	counts
	inFlight, active levels
	// arrived are the readings that ended in the step, until it closes.
	arrived []arrivalCount
}

// counts are the counters that add up across steps and queues.
type counts struct {
	// covered is the time that the readings cover, and readings is their number.
	covered, readings              float64
	arrivals, adjusted, departures float64
	// inFlightTime and activeTime are the integrals of the two levels.
	inFlightTime, activeTime, missed float64
	// The sums over readings of arrivals², arrivals·time and time² show bursts.
	arrivalsSquared, product, coveredSquared float64
}

// scatter is the sum of the squares of the readings' arrivals about a steady rate.
func (c *counts) scatter() float64 {
	rate := ratio(c.arrivals, c.covered)
	return max(0, c.arrivalsSquared-2*rate*c.product+rate*rate*c.coveredSquared)
}

func (c *counts) add(other *counts, share float64) {
	c.covered += share * other.covered
	c.readings += share * other.readings
	c.arrivals += share * other.arrivals
	c.adjusted += share * other.adjusted
	c.departures += share * other.departures
	c.inFlightTime += share * other.inFlightTime
	c.activeTime += share * other.activeTime
	c.missed += share * other.missed
	c.arrivalsSquared += share * other.arrivalsSquared
	c.product += share * other.product
	c.coveredSquared += share * other.coveredSquared
}

// addReading spreads a reading over the steps that it overlaps, by time.
func (t *Tier) addReading(q queue, r *stamp.Reading) {
	active := &r.Active
	if len(active.Time) == 0 {
		active = &r.InFlight
	}
	whole := counts{
		covered: time.Duration(r.To - r.From).Seconds(), readings: 1,
		arrivals: float64(r.Arrivals), adjusted: max(r.Adjusted, float64(r.Arrivals)), departures: float64(r.Departures),
		inFlightTime: integral(&r.InFlight), activeTime: integral(active), missed: r.Missed.Seconds(),
	}
	whole.arrivalsSquared, whole.product, whole.coveredSquared = square(whole.arrivals), whole.arrivals*whole.covered, square(whole.covered)
	t.spread(r.From, r.To, func(s *step, _, _ int64, share float64) {
		tally := s.tally(q)
		tally.add(&whole, share)
		tally.inFlight.add(&r.InFlight, share)
		tally.active.add(active, share)
	})
}

func integral(l *stamp.Levels) (seconds float64) {
	for i, spent := range l.Time {
		seconds += float64(l.First+i) * spent.Seconds()
	}
	return seconds
}

func (s *step) tally(q queue) *tally {
	if s.byQueue == nil {
		s.byQueue = make(map[queue]*tally, len(s.tallies)+1)
		for _, t := range s.tallies {
			s.byQueue[t.queue] = t
		}
	}
	t := s.byQueue[q]
	if t == nil {
		t = &tally{queue: q}
		s.byQueue[q], s.tallies = t, append(s.tallies, t)
	}
	return t
}

// levels is a histogram of a queue's level.
type levels struct {
	online.Levels
	// beyond is the integral of the level's excess over the highest one kept.
	beyond float64
}

func (l *levels) add(r *stamp.Levels, share float64) {
	if len(r.Time) == 0 {
		return
	}
	l.Cover(min(r.First, maxLevels), min(r.First+len(r.Time)-1, maxLevels))
	for i, spent := range r.Time {
		level := min(r.First+i, maxLevels)
		l.Seconds[level-l.First] += share * spent.Seconds()
		l.Exits[level-l.First] += share * float64(r.Exits[i])
		l.beyond += share * spent.Seconds() * float64(r.First+i-level)
	}
}

// queued is the total time that requests spent beyond the first `workers`. At a
// queue that never idles a worker while one waits, that is their total wait,
// whatever the discipline.
func (l *levels) queued(workers int) float64 {
	seconds := l.beyond
	for i := max(0, workers+1-l.First); i < len(l.Seconds); i++ {
		seconds += float64(l.First+i-workers) * l.Seconds[i]
	}
	return seconds
}
