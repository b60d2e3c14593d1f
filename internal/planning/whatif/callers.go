package whatif

import "math"

// manyCallers is the number of calling workers from which their limit no longer
// shortens a callee's queue by enough to be worth computing.
const manyCallers = 2000

// callers describes the held workers through which alone a tier can be reached.
type callers struct {
	// most is the most requests that can be at the tier at once, or +Inf.
	most float64
	// cycle is the time for which they are busy for each visit to the tier, and
	// response is the part of it that is spent there.
	cycle, response float64
	// cv is the variation of their own work.
	cv float64
}

// queue describes an instance that gets the given rate, which is that share of the tier's.
func (c callers) queue(workers int, rate, share float64, w work) pooledQueue {
	// Past this, more variation costs a closed network little more capacity.
	const mostRandom = 1.5
	return pooledQueue{
		workers: workers, callers: int(c.most), rate: rate, service: w.mean,
		away: max(c.cycle/share-c.response, 1e-9*w.mean),
		// With exponential work, the distribution of the time away makes no difference.
		randomness: min(max(square(w.cv), (square(w.cv)+square(c.cv))/2), mostRandom),
	}
}

// limitsConcurrency reports whether a tier is a pool: its held workers let fewer requests
// through at once than its callers do.
func (s solution) limitsConcurrency(i int) bool {
	t := &s.tiers[i]
	return t.holds() && t.allWorkers() < s.states[i].callers.most
}

// boundCallers finds the tiers that requests reach only while they hold a worker of some
// tier above, and sets how many can be there at once.
func (s solution) boundCallers() {
	for range s.tiers {
		next := make([]callers, len(s.tiers))
		for i, t := range s.tiers {
			if t.EntryRate > 0 {
				next[i].most = math.Inf(1)
			}
			holding := s.holding(i).mean
			next[i].response = s.states[i].wait + holding
			from := s.states[i].callers
			rate := s.states[i].rate
			if s.limitsConcurrency(i) {
				from = callers{most: t.allWorkers(), cycle: holding, cv: t.CV}
			}
			for _, e := range t.Edges {
				to := &next[e.To]
				calls := s.states[e.To].rate
				if e.Kind != Call || calls == 0 {
					to.most = math.Inf(1)
					continue
				}
				atOnce := 1.0
				if t.Overlap > 0 {
					atOnce = math.Ceil(e.Visits)
				}
				to.most += atOnce * from.most
				to.cycle += atOnce * from.cycle * rate / calls
				to.cv += from.cv * e.Visits * rate / calls
			}
		}
		changed := false
		for i := range next {
			changed = changed || next[i] != s.states[i].callers
			s.states[i].callers = next[i]
		}
		if !changed {
			return
		}
	}
}
