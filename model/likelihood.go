package model

import (
	"cmp"
	"math"
	"slices"
)

// LogLikelihood is the log density of the departures of all of a queue's visits,
// given their arrivals. These times determine each visit's Wait and Service, which
// it fills in. It is -Inf, and they are meaningless, if the queue cannot have
// produced the times.
//
// With service density f, the density is
//
//	FCFS         Π f(s)                  a job starts once it has arrived and a worker is clear
//	RandomOrder  Π f(s) / N              N is the number of jobs that it was chosen from
//	Shared       Π f(s) · min(1, K/n)    n is the number present just before it departs
//
// Under RandomOrder with several workers, the times do not tell who started when,
// and it returns NaN. Visits must not have made calls.
func (q Queue) LogLikelihood(visits []Visit) float64 {
	byArrival := make([]*Visit, len(visits))
	for i := range visits {
		byArrival[i] = &visits[i]
		if !(visits[i].Departure > visits[i].Arrival) {
			return math.Inf(-1)
		}
	}
	slices.SortStableFunc(byArrival, func(a, b *Visit) int { return cmp.Compare(a.Arrival, b.Arrival) })
	byDeparture := slices.SortedStableFunc(slices.Values(byArrival), func(a, b *Visit) int { return cmp.Compare(a.Departure, b.Departure) })

	var sum float64
	switch {
	case q.Workers == 0:
		for _, v := range byArrival {
			v.Service = v.Departure - v.Arrival
		}
	case q.Discipline == FCFS:
		splitFCFS(byArrival, q.Workers)
	case q.Discipline == Shared:
		sum = splitShared(byArrival, byDeparture, q.Workers)
	case q.Workers == 1:
		sum = splitRandom(byArrival, byDeparture)
	default:
		return math.NaN()
	}
	for _, v := range byArrival {
		if v.Service <= 0 {
			return math.Inf(-1)
		}
		v.Wait = max(v.Departure-v.Arrival-v.Service, 0)
		sum += q.Service.LogProb(v.Service)
	}
	return sum
}

func splitFCFS(byArrival []*Visit, workers int) {
	clearAt := slices.Repeat([]float64{math.Inf(-1)}, min(workers, len(byArrival)))
	for _, v := range byArrival {
		first := slices.Index(clearAt, slices.Min(clearAt))
		v.Service = v.Departure - max(v.Arrival, clearAt[first])
		clearAt[first] = v.Departure
	}
}

// splitRandom returns the log probability of the order of service.
func splitRandom(byArrival, byDeparture []*Visit) (logProb float64) {
	clearAt, arrived := math.Inf(-1), 0
	for served, v := range byDeparture {
		for arrived < len(byArrival) && byArrival[arrived].Arrival <= clearAt {
			arrived++
		}
		if v.Arrival <= clearAt {
			logProb -= math.Log(float64(arrived - served))
		} else if v != byArrival[served] {
			return math.Inf(-1) // The worker would have idled while another job waited.
		}
		v.Service, clearAt = v.Departure-max(v.Arrival, clearAt), v.Departure
	}
	return logProb
}

// splitShared returns the log Jacobian of the map from departures to service times.
func splitShared(byArrival, byDeparture []*Visit, workers int) (logJacobian float64) {
	var now, progress float64
	var arrived, departed int
	advance := func(to float64) (speed float64) {
		speed = min(1, float64(workers)/float64(arrived-departed))
		progress, now = progress+(to-now)*speed, to
		return speed
	}
	for ; departed < len(byDeparture); departed++ {
		v := byDeparture[departed]
		for ; arrived < len(byArrival) && byArrival[arrived].Arrival < v.Departure; arrived++ {
			advance(byArrival[arrived].Arrival)
			byArrival[arrived].Service = -progress
		}
		logJacobian += math.Log(advance(v.Departure))
		v.Service += progress
	}
	return logJacobian
}
