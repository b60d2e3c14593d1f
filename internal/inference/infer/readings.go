package infer

import (
	"time"

	"github.com/queuescope/queuescope/internal/sampling/stamp"
	"github.com/queuescope/queuescope/sampler/online"
)

// maxLevels bounds a histogram. Of higher levels only the integral is kept,
// which is all that matters as long as no pool is that large.
const maxLevels = 4 * online.MaxWorkers

// queue is one instance as one sampler sees it.
type queue struct {
	instance string
	source   uint64
}

// tally is a queue's readings over one step.
type tally struct {
	queue
	counts
	queueLevels
	// arrived are the readings that ended in the step, until it closes.
	arrived []arrivalCount
}

// counts are the parts of readings that add up across steps and queues.
type counts struct {
	// covered is the time that the readings cover, and readings is their number.
	covered, readings float64
	// adjusted is the arrivals before upstream sampling.
	arrivals, adjusted, departures float64
	// inFlightTime and activeTime are the integrals of the two levels. missed is the time
	// in spans that came too late to be in them.
	inFlightTime, activeTime, missed float64
	// The sums over readings of arrivals², arrivals·time and time² show bursts.
	arrivalsSquared, product, coveredSquared float64
}

// scatter is the sum of the squares of the readings' arrivals about a steady rate.
func (c *counts) scatter() float64 {
	rate := ratio(c.arrivals, c.covered)
	return max(0, c.arrivalsSquared-2*rate*c.product+rate*rate*c.coveredSquared)
}

// perRequest turns a total time into a mean. Time that the counters missed is shared out
// like the rest.
func (c *counts) perRequest(seconds float64) float64 {
	return ratio(seconds, c.departures) * (1 + ratio(c.missed, c.inFlightTime))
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

// addReading divides a reading among the steps that it overlaps, by time.
func (t *Tier) addReading(q queue, r *stamp.Reading) {
	active := &r.Active
	if len(active.Time) == 0 {
		active = &r.InFlight
	}
	arrivals := float64(r.Arrivals)
	covered := time.Duration(r.To - r.From).Seconds()
	whole := counts{
		covered: covered, readings: 1,
		arrivals: arrivals, adjusted: max(r.Adjusted, arrivals), departures: float64(r.Departures),
		inFlightTime: integral(&r.InFlight), activeTime: integral(active), missed: r.Missed.Seconds(),
		arrivalsSquared: arrivals * arrivals, product: arrivals * covered, coveredSquared: covered * covered,
	}
	t.divideAmongSteps(r.From, r.To, func(s *step, _, _ int64, share float64) {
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
		s.byQueue[q] = t
		s.tallies = append(s.tallies, t)
	}
	return t
}

// queueLevels are the two levels of one queue: all requests, and those that are not in a call.
type queueLevels struct{ inFlight, active levels }

// waited is the total time that requests waited under a structure. With K workers,
//
//	waited = ∫ max(0, level − K) dt
//
// This level integral is the one estimator of wait wherever the counters show the whole
// queue. Divided by the departures it is the mean wait, by Little's law. It holds for any
// arrivals, service times and discipline, as long as no worker idles while a request waits.
// It is wrong if K is, and blind to a wait before the span.
func (q *queueLevels) waited(s online.Structure) float64 {
	if s.Workers == 0 {
		return 0
	}
	// A request that waits is not in a call.
	return min(q.contending(s).above(s.Workers), q.active.above(0))
}

// contending returns the level of the requests that need a worker under a structure.
func (q *queueLevels) contending(s online.Structure) *levels {
	if s.Released {
		return &q.active
	}
	return &q.inFlight
}

func (q *queueLevels) merge(other *queueLevels) {
	q.inFlight.merge(&other.inFlight)
	q.active.merge(&other.active)
}

// levels is a histogram of a queue's level.
type levels struct {
	online.Levels
	// beyond is the integral of the level's excess over maxLevels.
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

func (l *levels) merge(other *levels) {
	l.Add(&other.Levels)
	l.beyond += other.beyond
}

// above is ∫ max(0, level − n) dt.
func (l *levels) above(n int) float64 {
	seconds := l.beyond
	for i := max(0, n+1-l.First); i < len(l.Seconds); i++ {
		seconds += float64(l.First+i-n) * l.Seconds[i]
	}
	return seconds
}
