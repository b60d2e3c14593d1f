package whatif

import (
	"math"
	"slices"

	"github.com/queuescope/queuescope/model"
)

// maxSweeps bounds the iteration over cycles. Without cycles it ends after one
// sweep for each level of calls.
const maxSweeps = 2000

// state is one tier in the steady state. Times are means per visit, and +Inf
// where a queue on the way is saturated.
type state struct {
	rate    float64
	callers callers
	// arrivalSCV is the squared variation of the time between arrivals.
	arrivalSCV float64

	wait, waitVariance             float64
	downstream, downstreamVariance float64
	// displaced is wait that this tier and those below it cause, but that is spent
	// in front of a pool further up. displacedBelow is the part due to its calls.
	displaced, displacedBelow float64
	// holdingWithoutWaits is the time for which a request would keep a worker if no callee queued.
	holdingWithoutWaits work
	// utilization is that of the busiest instance.
	utilization float64
	// pools is by the tier's Pools, and nil until they have been solved.
	pools []poolState
}

// poolState is one pool in the steady state.
type poolState struct{ wait, utilization float64 }

// solution is a system with the state of each of its tiers.
type solution struct {
	tiers  []Tier
	states []state
}

// flow returns the solution with only its rates filled in.
func flow(s System) (solution, error) {
	external, routing := s.matrix(Call, Message, Forward)
	rates, err := model.FlowBalance(external, routing)
	if err != nil {
		return solution{}, err
	}
	sol := solution{s.Tiers, make([]state, len(rates))}
	for i, rate := range rates {
		sol.states[i] = state{rate: rate, callers: callers{most: math.Inf(1)}, arrivalSCV: 1}
	}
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
		external = append(external, t.EntryRate)
		routing = append(routing, row)
	}
	return external, routing
}

// at returns the steady state with all traffic multiplied by factor.
func (s solution) at(factor float64) solution {
	s.states = slices.Clone(s.states)
	for i := range s.states {
		s.states[i].rate *= factor
	}
	s.propagateArrivalSCV()
	s.iterate(s.updateDownstream)
	s.boundCallers()
	for i := range s.tiers {
		s.states[i].holdingWithoutWaits = s.holding(i)
	}
	first := s.withWaits()
	if !slices.ContainsFunc(first.states, func(st state) bool { return st.displaced > 0 }) {
		return first
	}
	if _, utilization := first.busiest(); utilization >= 1 {
		return first
	}
	// Queues behind one pool compete for its workers, so solve again with each
	// knowing how long the others keep them.
	first.boundCallers()
	for i := range s.states {
		s.states[i].callers = first.states[i].callers
	}
	// That can only add to the waiting, so where it does not the approximation has failed.
	if second := s.withWaits(); second.waiting() > first.waiting() {
		return second
	}
	return first
}

// waiting is the mean number of requests that wait, at all tiers together.
func (s solution) waiting() (n float64) {
	for _, st := range s.states {
		n += st.rate * st.wait
	}
	return n
}

// withWaits adds the waits to a solution that has none.
func (s solution) withWaits() solution {
	s.states = slices.Clone(s.states)
	s.iterate(func(i int) {
		s.updateDownstream(i)
		s.updateWait(i)
	})
	return s
}

// iterate updates the tiers until their times stop growing, which finds the least
// fixed point.
func (s solution) iterate(update func(tier int)) {
	for range maxSweeps {
		settled := true
		for i := range s.tiers {
			before := s.response(i) + s.states[i].displaced
			update(i)
			settled = settled && s.response(i)+s.states[i].displaced <= before*(1+1e-12)
		}
		if settled {
			return
		}
	}
}

// response is the time of a visit as its caller sees it.
func (s solution) response(i int) float64 {
	t, st := &s.tiers[i], &s.states[i]
	return t.Network + st.wait + t.Service + st.downstream
}

// updateDownstream sets the time that a tier spends on its calls.
func (s solution) updateDownstream(i int) {
	t, st := &s.tiers[i], &s.states[i]
	var sum, variance, displaced float64
	for _, e := range t.Edges {
		if e.Kind != Call {
			continue
		}
		callee := &s.states[e.To]
		time := s.responseTo(i, e.To)
		if math.IsInf(time, 1) {
			st.downstream = time
			st.downstreamVariance = time
			return
		}
		_, chance := math.Modf(e.Visits)
		work := s.tiers[e.To].Service * s.tiers[e.To].CV
		sum += e.Visits * time
		displaced += e.Visits * callee.displaced
		variance += e.Visits*(callee.waitVariance+work*work+callee.downstreamVariance) + chance*(1-chance)*time*time
	}
	if sum > 0 {
		st.downstream = t.CallScale * s.callTime(i, t.Overlap)
		st.displacedBelow = displaced * st.downstream / sum
		st.downstreamVariance = variance * square(st.downstream/sum)
	}
}

// callTime is the union of a tier's calls, as Tier.Overlap defines it.
func (s solution) callTime(i int, overlap float64) float64 {
	p := 1 / (1 - overlap)
	var sum float64
	for _, e := range s.tiers[i].Edges {
		if e.Kind == Call {
			sum += max(e.Visits, 1) * math.Pow(min(e.Visits, 1)*s.responseTo(i, e.To), p)
		}
	}
	return math.Pow(sum, 1/p)
}

// propagateArrivalSCV sets the variation of each tier's arrivals. A busy tier with
// steady work evens out the stream that it passes on, as in Whitt's queueing
// network analyzer. Calls are taken as Poisson.
func (s solution) propagateArrivalSCV() {
	// Each pass carries the variation one tier further. The bound keeps a large system quick.
	const maxPasses = 50
	for range min(len(s.tiers), maxPasses) {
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

// departureSCV is the squared variation of the time between a tier's departures. With K workers
// at utilization ρ, Whitt's approximation is 1 + (1 − ρ²)(arrivalSCV − 1) + ρ²(cv² − 1)/√K.
func (s solution) departureSCV(i int) float64 {
	t, st := &s.tiers[i], &s.states[i]
	if t.Workers == 0 || t.Shared {
		return st.arrivalSCV
	}
	busy := square(min(st.rate*t.Service/t.allWorkers(), 1))
	return 1 + (1-busy)*(st.arrivalSCV-1) + busy*(square(t.CV)-1)/math.Sqrt(float64(t.Workers))
}

func square(x float64) float64 { return x * x }
