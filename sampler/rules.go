package sampler

import "math"

// fcfs is first come, first served by K workers. The job that arrives p-th has a
// worker once p−K+1 jobs have departed. So the departures in order are the times
// at which workers come clear, and a change reaches only as far as it reorders them.
type fcfs struct{}

func (fcfs) rescore(q *queue, c change) {
	for rank := c.first; rank <= c.last; rank++ {
		q.scoreInTurn(rank)
	}
	if c.visit != nil {
		q.scoreInTurn(c.visit.arrivalRank())
	}
}

func (q *queue) scoreInTurn(rank int) {
	v := q.arrivals.visit(rank)
	q.score(v, v.departure-max(v.arrival, q.departures.at(rank-q.Workers)), 0)
}

func (fcfs) opening(q *queue, a float64, _ int) opening {
	rank := q.arrivals.upTo(a)
	o := opening{chance: 1, rate: q.rate, start: max(a, q.departures.at(rank-q.Workers)), end: math.Inf(1)}
	// While the new job stays, each later one starts a departure later than it
	// does now. The first that has left by then limits the stay.
	const rarelyLonger = 8 // mean service times
	for horizon := o.start + rarelyLonger/q.rate; rank < q.arrivals.len(); rank++ {
		v := q.arrivals.visit(rank)
		if v.departure <= q.departures.at(rank+1-q.Workers) {
			o.end = v.departure
			break
		}
		if v.departure > horizon {
			break
		}
	}
	return o
}

// unlimited has a worker for every job.
type unlimited struct{}

func (unlimited) rescore(q *queue, c change) {
	if v := c.visit; v != nil {
		q.score(v, v.departure-v.arrival, 0)
	}
}

func (unlimited) opening(q *queue, a float64, _ int) opening {
	return opening{chance: 1, rate: q.rate, start: a, end: math.Inf(1)}
}

// entries is the queue that all tasks are in at time 0, whose service times are
// the times between them. Unobserved tasks are alike, so they may swap places.
type entries struct{ unlimited }

func (entries) rescore(q *queue, c change) {
	for rank := max(c.first-1, 0); rank <= c.last; rank++ {
		q.score(q.departures.visit(rank), q.departures.at(rank)-max(q.departures.at(rank-1), 0), 0)
	}
}

// randomOrder is one worker who picks any of the N waiting jobs with chance 1/N.
type randomOrder struct{}

func (randomOrder) rescore(q *queue, c change) {
	last := min(q.departures.upTo(c.to), q.departures.len()-1)
	q.scorePicks(q.departures.before(c.from), last)
	if v := c.visit; v != nil && v.departure > c.to {
		q.scorePicks(v.departureRank(), v.departureRank())
	}
}

// scorePicks scores the jobs between two positions in order of departure.
func (q *queue) scorePicks(first, last int) {
	arrived := q.arrivals.upTo(q.departures.at(first - 1))
	for rank := first; rank <= last; rank++ {
		v, clearAt := q.departures.visit(rank), q.departures.at(rank-1)
		for q.arrivals.at(arrived) <= clearAt {
			arrived++
		}
		switch {
		case v.arrival <= clearAt:
			q.score(v, v.departure-clearAt, -logCount(arrived-rank))
		case q.arrivals.visit(rank) == v:
			q.score(v, v.departure-v.arrival, 0)
		default:
			q.score(v, 0, 0) // The worker would have idled while another job waited.
		}
	}
}

// opening lets a job that finds the worker busy enter each pick in turn.
func (randomOrder) opening(q *queue, a float64, k int) opening {
	departed := q.departures.upTo(a)
	if k == 0 && q.arrivals.upTo(a) == departed {
		return opening{chance: 1, rate: q.rate, start: a, end: q.departures.at(departed)}
	}
	start := q.departures.at(departed + k)
	rivals := max(q.arrivals.upTo(start)-(departed+k+1), 0)
	return opening{chance: 1 / float64(rivals+1), rate: q.rate, start: start, end: q.departures.at(departed + k + 1)}
}

// shared is processor sharing. A job's service is the integral of the speed over
// its stay. The speed at its departure is the Jacobian from one to the other.
type shared struct{}

func (shared) rescore(q *queue, c change) {
	// The jobs to rescore are those that overlap the change.
	arrivedBy, departedBefore := q.arrivals.upTo(c.to), q.departures.before(c.from)
	left, from := arrivedBy-departedBefore, c.from
	for rank, found := departedBefore, 0; found < left; rank++ {
		if v := q.departures.visit(rank); v.arrival <= c.to {
			found, from = found+1, min(from, v.arrival)
		}
	}
	arrived, departed := q.arrivals.before(from), q.departures.before(from)
	now, progress := from, 0.0
	for left > 0 {
		present := arrived - departed
		speed := 1.0
		if present > q.Workers {
			speed = float64(q.Workers) / float64(present)
		}
		arrival, departure := q.arrivals.at(arrived), q.departures.stamp(departed)
		next := min(arrival, departure.at)
		now, progress = next, progress+(next-now)*speed
		if arrival < departure.at {
			q.arrivals.visit(arrived).progress = progress
			arrived++
			continue
		}
		if v := departure.visit; departed >= departedBefore && v.arrival <= c.to {
			q.score(v, progress-v.progress, logCount(q.Workers)-logCount(max(present, q.Workers)))
			left--
		}
		departed++
	}
}

func (shared) opening(q *queue, a float64, _ int) opening {
	present := q.arrivals.upTo(a) - q.departures.upTo(a) + 1
	return opening{chance: 1, rate: q.rate * min(1, float64(q.Workers)/float64(present)), start: a, end: math.Inf(1)}
}

// logCounts spares the inner loops most of their logarithms.
var logCounts = func() (logs [256]float64) {
	for n := range logs {
		logs[n] = math.Log(float64(n))
	}
	return logs
}()

func logCount(n int) float64 {
	if n < len(logCounts) {
		return logCounts[n]
	}
	return math.Log(float64(n))
}
