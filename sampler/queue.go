package sampler

import (
	"math"

	"github.com/queuescope/queuescope/model"
)

// visit is a task's stay at one queue, observed or latent.
type visit struct {
	queue              *queue
	state              int
	arrival, departure float64
	// arrivalHint and departureHint are its last known positions in the timelines.
	arrivalHint, departureHint int

	// service follows from the times at its queue.
	service float64
	// logDensity is that of service, and logOrder the discipline's own factor.
	logDensity, logOrder float64
	// broken is true where the times are impossible. Both logs are then 0.
	broken bool
	// progress is scratch space for processor sharing.
	progress float64
}

// tally is the sum of all visits' parts of the likelihood. Broken visits are
// counted apart, so that a move can pass through an impossible state and back.
type tally struct {
	logDensity float64
	broken     int
	// miscount is by how many arrivals the state differs from the counters.
	miscount int
}

// queue is one queue's visits. Every change to them updates the tally from only
// the visits whose service it can have changed.
type queue struct {
	model.Queue
	rule                 rule
	arrivals, departures timeline
	counter              counter
	total                *tally
	// observed counts the visits of observed tasks.
	observed int
	// single is true where jobs depart in order of arrival, one at a time.
	single bool
	// rate is 1 over the mean service.
	rate, logRate float64
	exponential   bool
}

// rule is what a discipline decides.
type rule interface {
	// rescore calls q.score for each visit that a change can have touched.
	rescore(q *queue, c change)
	// opening returns the k-th place where a job that arrives at a could depart.
	opening(q *queue, a float64, k int) opening
}

// change is the extent of an edit to a queue.
type change struct {
	// visit is the one that was moved or inserted, and nil after a removal.
	visit *visit
	// from and to are the times between which the number present differs.
	from, to float64
	// first and last are the positions, in order of arrival, between which a
	// job's turn for a worker differs if they are served in that order.
	first, last int
}

func newQueue(spec model.Queue, total *tally) *queue {
	q := &queue{Queue: spec, total: total}
	switch {
	case spec.Workers == 0:
		q.rule = unlimited{}
	case spec.Discipline == model.FCFS:
		q.rule, q.single = fcfs{}, spec.Workers == 1
	case spec.Discipline == model.RandomOrder:
		q.rule = randomOrder{}
	default:
		q.rule = shared{}
	}
	q.setLaw(spec.Service)
	return q
}

func (q *queue) setLaw(law model.Law) {
	q.Service, q.rate = law, 1/law.Mean()
	q.logRate = math.Log(q.rate)
	_, q.exponential = law.(model.Exponential)
	for v := range q.departures.visits {
		if !v.broken {
			service := v.service
			v.service = 0
			q.score(v, service, v.logOrder)
		}
	}
}

// score records a visit's service, which is not positive if it is impossible.
func (q *queue) score(v *visit, service, logOrder float64) {
	if service == v.service && logOrder == v.logOrder && service > 0 {
		return
	}
	q.forget(v)
	logDensity := math.Inf(-1)
	switch {
	case service <= 0:
	case q.exponential:
		logDensity = q.logRate - q.rate*service
	default:
		logDensity = q.Service.LogProb(service)
	}
	v.broken = math.IsInf(logDensity, -1)
	if v.broken {
		q.total.broken++
		return
	}
	v.service, v.logDensity, v.logOrder = service, logDensity, logOrder
	q.total.logDensity += logDensity + logOrder
}

func (q *queue) forget(v *visit) {
	q.total.logDensity -= v.logDensity + v.logOrder
	if v.broken {
		q.total.broken--
	}
	v.service, v.logDensity, v.logOrder, v.broken = 0, 0, 0, false
}

func (v *visit) arrivalRank() int { return v.queue.arrivals.find(v, v.arrival, &v.arrivalHint) }

func (v *visit) departureRank() int {
	return v.queue.departures.find(v, v.departure, &v.departureHint)
}

func (v *visit) insert() {
	q := v.queue
	v.arrivalHint, v.departureHint = q.arrivals.insert(v, v.arrival), q.departures.insert(v, v.departure)
	q.total.miscount += q.counter.add(v.arrival, 1)
	q.changed(v, v.arrival, v.departure, v.arrivalHint, v.departureHint+q.Workers)
}

func (v *visit) remove() {
	q, arrived, departed := v.queue, v.arrivalRank(), v.departureRank()
	q.arrivals.remove(arrived)
	q.departures.remove(departed)
	q.forget(v)
	q.total.miscount += q.counter.add(v.arrival, -1)
	q.changed(nil, v.arrival, v.departure, arrived, departed+q.Workers)
}

func (v *visit) moveArrival(t float64) {
	q, was, rank := v.queue, v.arrival, v.arrivalRank()
	v.arrival, v.arrivalHint = t, q.arrivals.move(rank, t)
	if v.arrivalHint != rank {
		q.total.miscount += q.counter.add(was, -1) + q.counter.add(t, 1)
	}
	q.changed(v, was, t, rank, v.arrivalHint)
}

func (v *visit) moveDeparture(t float64) {
	q, was, rank := v.queue, v.departure, v.departureRank()
	v.departure, v.departureHint = t, q.departures.move(rank, t)
	q.changed(v, was, t, rank+q.Workers, v.departureHint+q.Workers)
}

func (q *queue) changed(v *visit, t1, t2 float64, rank1, rank2 int) {
	q.rule.rescore(q, change{
		visit: v,
		from:  min(t1, t2), to: max(t1, t2),
		first: min(rank1, rank2), last: min(max(rank1, rank2), q.arrivals.len()-1),
	})
}

// services appends the service times of all visits to dst.
func (q *queue) services(dst []float64) []float64 {
	for v := range q.departures.visits {
		dst = append(dst, v.service)
	}
	return dst
}
