// Package tail predicts percentiles of end-to-end latency, and what it takes to meet an
// objective on them. No formula gives those for a network of queues, so it simulates.
package tail

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/queuescope/queuescope/internal/planning/whatif"
	"github.com/queuescope/queuescope/model"
)

const (
	// firstRequests is the length at which a run's precision is first checked. It doubles from there.
	firstRequests = 8000
	// maxVisits bounds a run to a few seconds.
	maxVisits = 4_000_000
	// minTurnovers is the least length of a run, in multiples of the requests in flight.
	// A shorter run is quicker, and is still shaped by the empty system that it starts from.
	minTurnovers = 40
	// warmUp is the share of a run that is left out for that reason.
	warmUp = 0.1
	// batchCount is the number of batches whose spread gives a run's error. More would make that
	// error steadier, and shorter batches are less nearly independent.
	batchCount = 16
)

var (
	errSaturated = errors.New("a tier is saturated")
	errTooLarge  = errors.New("the system is too large to simulate")
	errEnough    = errors.New("enough requests have been simulated")
)

// Simulator answers questions about changes to one system. Equal questions get equal answers.
type Simulator struct {
	// Base is the system without any change.
	Base whatif.System
	// Progress, if set, is told the number of requests simulated so far, over all runs.
	Progress func(requests int)

	requests int
	// correction is a factor on each tier's waits, and nil until it is first needed.
	correction []float64
}

// sample is simulated latencies.
type sample struct {
	// inOrder is by time of entry.
	inOrder, sorted []float64
}

func newSample(latencies []float64) *sample {
	inOrder := latencies[int(warmUp*float64(len(latencies))):]
	sorted := slices.Clone(inOrder)
	slices.Sort(sorted)
	return &sample{inOrder, sorted}
}

func (s *sample) quantile(q float64) float64 {
	return s.sorted[min(int(max(q, 0)*float64(len(s.sorted))), len(s.sorted)-1)]
}

// shareError is the standard error of the share of requests above a quantile. Slow
// requests come in runs, so it is taken from the spread between batches.
func (s *sample) shareError(q float64) float64 {
	limit := s.quantile(q)
	size := len(s.inOrder) / batchCount
	var shares [batchCount]float64
	for i, latency := range s.inOrder[:size*batchCount] {
		if latency > limit {
			shares[i/size] += 1 / float64(size)
		}
	}
	independent := math.Sqrt(q * (1 - q) / float64(len(s.inOrder)))
	return max(stat.StdDev(shares[:], nil)/math.Sqrt(batchCount), independent)
}

// bounds returns the range of a quantile within so many standard errors (Woodruff, 1952).
func (s *sample) bounds(q, errors float64) (low, high float64) {
	margin := errors * s.shareError(q)
	if q+margin >= 1 {
		return s.quantile(q - margin), math.Inf(1)
	}
	return s.quantile(q - margin), s.quantile(q + margin)
}

// relativeError is about the standard error of a quantile, over the quantile.
func (s *sample) relativeError(q float64) float64 {
	low, high := s.bounds(q, 1)
	if high == low {
		return 0
	}
	return (high - low) / (high + low)
}

func (s *sample) precise() bool { return s.relativeError(0.99) < precision }

// run is one system's simulation.
type run struct {
	system  whatif.System
	means   whatif.Prediction
	network model.Network
	// tierOf is by the network's states.
	tierOf []int
	// waitScale multiplies each tier's simulated waits.
	waitScale []float64
	// spansOnly leaves out the wait before a root span, as observed latencies do.
	spansOnly bool
	// first and most bound the number of requests.
	first, most int

	// waits and visits are sums by tier.
	waits, visits []float64
	// times is scratch space for one request's visits.
	times []visitTime
}

type visitTime struct{ calls, longestCall, next float64 }

// simulate runs a system until enough accepts the latencies so far, or the budget is spent.
func (sim *Simulator) simulate(ctx context.Context, s whatif.System, spansOnly bool, enough func(*sample) bool) (*sample, error) {
	r, err := newRun(s)
	if err != nil {
		return nil, err
	}
	r.spansOnly = spansOnly
	if r.waitScale, err = sim.waitFactors(ctx, s); err != nil {
		return nil, err
	}
	return sim.stream(ctx, r, enough)
}

func newRun(s whatif.System) (*run, error) {
	means, err := s.Means()
	if err != nil {
		return nil, err
	}
	if means.Latency == nil {
		return nil, errSaturated
	}
	r := &run{system: s, means: means}
	r.system.Tiers = slices.Clone(s.Tiers)
	var visits, present float64
	for i, t := range means.Tiers {
		visits += t.Rate / means.Rate
		if t.Saturated {
			// Only messages go there, and their backlog would never end.
			r.system.Tiers[i].Workers = 0
			r.system.Tiers[i].Pools = nil
		} else if t.InSystem != nil {
			present = max(present, *t.InSystem)
		}
	}
	first := max(firstRequests, minTurnovers*max(*means.InSystem, present/visits))
	r.most = int(maxVisits / visits)
	if first > float64(r.most) {
		first = minTurnovers * *means.InSystem
		if max(first, firstRequests/8) > float64(r.most) {
			return nil, errTooLarge
		}
		first = float64(r.most)
	}
	r.first = int(first)
	r.network, _ = r.system.Network()
	for state := range r.network.States {
		r.tierOf = append(r.tierOf, r.system.TierOf(r.network, state))
	}
	return r, nil
}

// stream simulates. Requests keep entering until all that count have left, so that the slowest are not lost.
func (sim *Simulator) stream(ctx context.Context, r *run, enough func(*sample) bool) (*sample, error) {
	r.waits = make([]float64, len(r.waitScale))
	r.visits = make([]float64, len(r.waitScale))
	var (
		// latencies is by order of entry, and NaN for a request that has not left.
		latencies []float64
		complete  int
		result    *sample
	)
	err := r.network.Stream(math.Inf(1), rand.New(rand.NewPCG(1, 1)), func(number int, task model.Task) error {
		for len(latencies) <= number {
			latencies = append(latencies, math.NaN())
		}
		latencies[number] = r.latency(task)
		for complete < len(latencies) && !math.IsNaN(latencies[complete]) {
			complete++
		}
		if err := sim.count(ctx); err != nil {
			return err
		}
		if len(latencies) > 4*r.most {
			return errTooLarge
		}
		if complete < r.first {
			return nil
		}
		result = newSample(latencies[:r.first])
		if r.first >= r.most || enough(result) {
			return errEnough
		}
		r.first = min(2*r.first, r.most)
		return nil
	})
	if errors.Is(err, errEnough) {
		return result, nil
	}
	return nil, err
}

func (sim *Simulator) count(ctx context.Context) error {
	const every = 4096
	sim.requests++
	if sim.requests%every != 0 {
		return nil
	}
	if sim.Progress != nil {
		sim.Progress(sim.requests)
	}
	return ctx.Err()
}

// latency adds up a request's time from its visits, without the messages that it left behind.
func (r *run) latency(task model.Task) float64 {
	r.times = append(r.times[:0], make([]visitTime, len(task))...)
	var total float64
	// A visit comes after the one that led to it.
	for i := len(task) - 1; i >= 0; i-- {
		v := &task[i]
		own := r.times[i]
		tier := r.tierOf[v.State]
		t := &r.system.Tiers[tier]
		r.waits[tier] += v.Wait
		r.visits[tier]++
		if r.network.States[v.State].Parallel {
			own.calls = own.longestCall
		}
		total = v.Service + t.CallScale*own.calls + own.next
		if i > 0 || !r.spansOnly || !t.WaitsOutside {
			total += t.Network + r.waitScale[tier]*v.Wait
		}
		switch v.Via {
		case model.ViaCall:
			r.times[v.From].calls += total
			r.times[v.From].longestCall = max(r.times[v.From].longestCall, total)
		case model.ViaNext:
			r.times[v.From].next = total
		case model.ViaStart, model.ViaMessage:
		}
	}
	return total
}
