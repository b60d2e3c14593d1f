package whatif

import (
	"math"
	"slices"

	"github.com/queuescope/queuescope/model"
)

const (
	// maxSweeps bounds the iteration over cycles. Without cycles it ends after
	// one sweep for each level of calls.
	maxSweeps = 2000
	// manyCallers is the number of calling workers from which their limit no
	// longer shortens a callee's queue by enough to be worth computing.
	manyCallers = 2000
)

// state is one tier in the steady state. Times are means per visit, and +Inf
// where a queue on the way is saturated.
type state struct {
	rate float64
	// callers is the most requests that can be at the tier at once, or +Inf.
	callers float64
	// arrivalSCV is the squared variation of the time between arrivals.
	arrivalSCV float64

	wait, waitVariance             float64
	downstream, downstreamVariance float64
	// utilization is that of the busiest instance.
	utilization float64
}

// solution is a system with the state of each of its tiers.
type solution struct {
	tiers  []Tier
	states []state
}

// flow returns the solution with only its rates and callers filled in.
func flow(s System) (solution, error) {
	external, routing := s.matrix(Call, Message, Forward)
	rates, err := model.FlowBalance(external, routing)
	if err != nil {
		return solution{}, err
	}
	sol := solution{s.Tiers, make([]state, len(rates))}
	for i, rate := range rates {
		sol.states[i] = state{rate: rate, callers: math.Inf(1), arrivalSCV: 1}
	}
	sol.boundCallers()
	return sol, nil
}

// matrix returns the entry rates, and the visits along edges of the given kinds.
func (s System) matrix(kinds ...EdgeKind) (external []float64, routing [][]float64) {
	for _, t := range s.Tiers {
		row := make([]float64, len(s.Tiers))
		for _, e := range t.Edges {
			if slices.Contains(kinds, e.Kind) {
				row[e.To] += e.Visits
			}
		}
		external, routing = append(external, t.EntryRate), append(routing, row)
	}
	return external, routing
}

// boundCallers finds the tiers that are only called by held workers, directly or
// not. Such a tier never has more requests than there are of those workers.
func (s solution) boundCallers() {
	for range s.tiers {
		bounds := make([]float64, len(s.tiers))
		for i, t := range s.tiers {
			if t.EntryRate > 0 {
				bounds[i] = math.Inf(1)
			}
			active := s.states[i].callers
			if t.holds() && t.Workers > 0 {
				active = min(active, float64(t.Workers*t.Instances))
			}
			for _, e := range t.Edges {
				switch {
				case e.Kind != Call:
					bounds[e.To] = math.Inf(1)
				case t.Overlap > 0:
					bounds[e.To] += active * math.Ceil(e.Visits)
				default:
					bounds[e.To] += active
				}
			}
		}
		changed := false
		for i, bound := range bounds {
			changed = changed || bound != s.states[i].callers
			s.states[i].callers = bound
		}
		if !changed {
			return
		}
	}
}

// at returns the steady state with all traffic multiplied by factor.
func (s solution) at(factor float64) solution {
	s.states = slices.Clone(s.states)
	for i := range s.states {
		s.states[i].rate *= factor
	}
	s.spreadVariation()
	// Times only grow from sweep to sweep, so this finds the least fixed point.
	for range maxSweeps {
		settled := true
		for i := range s.tiers {
			before := s.response(i)
			s.call(i)
			s.queue(i)
			settled = settled && s.response(i) <= before*(1+1e-12)
		}
		if settled {
			break
		}
	}
	return s
}

// response is the time of a visit as its caller sees it.
func (s solution) response(i int) float64 {
	t, st := &s.tiers[i], &s.states[i]
	return t.Network + st.wait + t.Service + st.downstream
}

// call updates the time that a tier spends on its calls.
func (s solution) call(i int) {
	t, st := &s.tiers[i], &s.states[i]
	var sum, variance float64
	for _, e := range t.Edges {
		if e.Kind != Call {
			continue
		}
		callee, time := &s.states[e.To], s.response(e.To)
		if math.IsInf(time, 1) {
			st.downstream, st.downstreamVariance = time, time
			return
		}
		_, chance := math.Modf(e.Visits)
		work := s.tiers[e.To].Service * s.tiers[e.To].CV
		sum += e.Visits * time
		variance += e.Visits*(callee.waitVariance+work*work+callee.downstreamVariance) + chance*(1-chance)*time*time
	}
	if sum > 0 {
		st.downstream = t.CallScale * s.callTime(i, t.Overlap)
		st.downstreamVariance = variance * square(st.downstream/sum)
	}
}

// callTime is the union of a tier's calls, as Tier.Overlap defines it.
func (s solution) callTime(i int, overlap float64) float64 {
	p := 1 / (1 - overlap)
	var sum float64
	for _, e := range s.tiers[i].Edges {
		if e.Kind == Call {
			sum += max(e.Visits, 1) * math.Pow(min(e.Visits, 1)*s.response(e.To), p)
		}
	}
	return math.Pow(sum, 1/p)
}

// holding is the mean time that a request keeps a worker, and its variation.
func (s solution) holding(i int) (mean, cv float64) {
	t, st := &s.tiers[i], &s.states[i]
	switch {
	case t.Shared:
		return t.Service, 1 // Sharing makes every law wait like the exponential.
	case !t.Held || st.downstream == 0:
		return t.Service, t.CV
	}
	mean = t.Service + st.downstream
	return mean, math.Sqrt(square(t.Service*t.CV)+st.downstreamVariance) / mean
}

// queue updates a tier's wait and utilization.
func (s solution) queue(i int) {
	t, st := &s.tiers[i], &s.states[i]
	if t.Workers == 0 || st.rate == 0 {
		return
	}
	holding, cv := s.holding(i)
	// Evenly loaded instances are alike, so one stands for all.
	distinct, weight := len(t.Shares), 1.0
	if t.Shares == nil {
		distinct, weight = 1, float64(t.Instances)
	}
	var mean, second float64
	st.utilization = 0
	for k := range distinct {
		rate := st.rate * t.share(k)
		utilization := rate * holding / float64(t.Workers)
		st.utilization = max(st.utilization, utilization)
		if utilization >= 1 {
			mean = math.Inf(1)
			continue
		}
		wait := model.MeanWait(t.Workers, rate, holding, cv) * burstFactor(utilization, st.arrivalSCV, cv*cv)
		if wait > 0 && st.callers < manyCallers {
			// Callers that cannot keep up are saturated themselves, and say so.
			few := model.FiniteSourceWait(t.Workers, int(st.callers), rate, holding)
			if st.callers <= float64(t.Workers) {
				few = 0
			}
			wait *= few / model.MeanWait(t.Workers, rate, holding, 1)
		}
		if wait > 0 {
			// Those who wait at all wait about exponentially.
			mean += weight * t.share(k) * wait
			second += weight * t.share(k) * 2 * wait * wait / model.ErlangC(t.Workers, rate*holding)
		}
	}
	st.wait, st.waitVariance = mean, max(second-mean*mean, 0)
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

// spreadVariation sets the variation of each tier's arrivals. A busy tier with
// steady work evens out the stream that it passes on, as in Whitt's queueing
// network analyzer. Calls are taken as Poisson.
func (s solution) spreadVariation() {
	for range min(len(s.tiers), 50) {
		excess := make([]float64, len(s.tiers))
		for i, t := range s.tiers {
			leaving := s.departureSCV(i)
			for _, e := range t.Edges {
				if to := &s.states[e.To]; e.Kind != Call && to.rate > 0 {
					thinning := min(e.Visits, 1) / float64(t.Instances*s.tiers[e.To].Instances)
					excess[e.To] += s.states[i].rate * e.Visits / to.rate * thinning * (leaving - 1)
				}
			}
		}
		for i, t := range s.tiers {
			s.states[i].arrivalSCV = 1 + excess[i]
			if t.ArrivalCV != nil {
				s.states[i].arrivalSCV = square(*t.ArrivalCV)
			}
		}
	}
}

func (s solution) departureSCV(i int) float64 {
	t, st := &s.tiers[i], &s.states[i]
	if t.Workers == 0 || t.Shared {
		return st.arrivalSCV
	}
	busy := square(min(st.rate*t.Service/float64(t.Workers*t.Instances), 1))
	return 1 + (1-busy)*(st.arrivalSCV-1) + busy*(square(t.CV)-1)/math.Sqrt(float64(t.Workers))
}

func square(x float64) float64 { return x * x }
