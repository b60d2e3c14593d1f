package whatif

import (
	"math"

	"github.com/queuescope/queuescope/model"
)

// work is a mean time, and its standard deviation over that mean.
type work struct{ mean, cv float64 }

// holding is the time for which a request keeps a worker.
func (s solution) holding(i int) work { return s.holdingIn(i, 1) }

// holdingIn is that time in a pool whose requests have so many times the tier's mean work.
func (s solution) holdingIn(i int, scale float64) work {
	t, st := &s.tiers[i], &s.states[i]
	service := scale * t.Service
	cv := t.poolCV()
	switch {
	case t.Shared:
		return work{service, 1} // Under processor sharing, the mean wait is that of exponential work.
	case !t.Held || st.downstream == 0:
		return work{service, cv}
	}
	mean := service + st.downstream
	return work{mean, math.Sqrt(square(service*cv)+st.downstreamVariance) / mean}
}

// updateWait sets a tier's wait and utilization, and the wait that it displaces.
func (s solution) updateWait(i int) {
	t, st := &s.tiers[i], &s.states[i]
	st.displaced = st.displacedBelow
	if !t.Limited() || st.rate == 0 {
		return
	}
	takesDisplacedWait := s.takesDisplacedWait(i)
	if takesDisplacedWait {
		st.displaced = 0
	}
	var mean, second float64
	st.utilization = 0
	if t.Pools != nil {
		st.pools = make([]poolState, len(t.Pools))
	}
	record := func(k int, p poolState) {
		if st.pools != nil {
			st.pools[k] = p
		}
	}
	for k, pool := range t.queues() {
		if pool.Workers == 0 || pool.Share == 0 {
			continue
		}
		share := pool.Share / float64(pool.Count)
		weight := pool.Share
		rate := st.rate * share
		holding := s.holdingIn(i, pool.Scale)
		utilization := rate * holding.mean / float64(pool.Workers)
		if takesDisplacedWait && math.IsInf(st.displacedBelow, 1) {
			utilization = max(utilization, 1)
		}
		st.utilization = max(st.utilization, utilization)
		if utilization >= 1 {
			mean = math.Inf(1)
			record(k, poolState{mean, utilization})
			continue
		}
		open := s.openWait(i, pool.Workers, rate, holding)
		wait := open
		if takesDisplacedWait {
			// The formula takes holding times to be independent, but one queue below
			// lengthens them all at once.
			holdingWithoutWaits := work{max(st.holdingWithoutWaits.mean+(pool.Scale-1)*t.Service, 0), st.holdingWithoutWaits.cv}
			wait = max(open, s.openWait(i, pool.Workers, rate, holdingWithoutWaits)+st.displacedBelow)
		}
		if open > 0 && st.callers.most < manyCallers {
			var displaced float64
			variability := open / model.MeanWait(pool.Workers, rate, holding.mean, 1)
			wait, displaced = st.callers.queue(pool.Workers, rate, share, holding).split(wait, variability)
			st.displaced += weight * displaced
		}
		record(k, poolState{wait, utilization})
		if wait > 0 {
			// The wait of those requests that do wait is taken to be exponential, as it is in M/M/K.
			mean += weight * wait
			second += weight * 2 * wait * wait / model.ErlangC(pool.Workers, rate*holding.mean)
		}
	}
	st.wait = mean
	st.waitVariance = max(second-mean*mean, 0)
}

// busiestPool returns the pool, or the instance, with the highest utilization.
func (s solution) busiestPool(i int) Pool {
	t := &s.tiers[i]
	busiest := Pool{Workers: t.Workers, Share: 1}
	most := 0.0
	for k, p := range s.states[i].pools {
		if p.utilization > most {
			busiest = t.Pools[k]
			most = p.utilization
		}
	}
	return busiest
}

// takesDisplacedWait reports whether wait that is displaced from a tier's callees is spent at it.
func (s solution) takesDisplacedWait(i int) bool {
	return s.limitsConcurrency(i) && s.states[i].displacedBelow > 0
}

// coupled reports whether some of a tier's wait is displaced to a pool of held workers, or the tier is such a pool.
func (s solution) coupled(i int) bool {
	return s.tiers[i].Limited() && (s.takesDisplacedWait(i) || s.states[i].displaced > 0)
}

// openWait is the wait at one of a tier's instances, if any number may be there at once.
func (s solution) openWait(i, workers int, rate float64, w work) float64 {
	utilization := rate * w.mean / float64(workers)
	if utilization == 0 {
		return 0
	}
	return model.MeanWait(workers, rate, w.mean, w.cv) * burstFactor(utilization, s.states[i].arrivalSCV, square(w.cv))
}

// burstFactor corrects a wait for arrivals that are not Poisson, given the squared
// variation of arrivals and of work (Allen-Cunneen; Krämer and Langenbach-Belz).
func burstFactor(utilization, arrivals, work float64) float64 {
	factor := (arrivals + work) / (1 + work)
	if arrivals < 1 && factor > 0 {
		factor *= math.Exp(-2 * (1 - utilization) * square(1-arrivals) / (3 * utilization * (arrivals + work)))
	}
	return factor
}
