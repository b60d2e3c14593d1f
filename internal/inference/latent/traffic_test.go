package latent

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/queuescope/queuescope/model"
)

const stepSeconds = 10

// system is a queue with known truth, simulated apart from the filter's code.
type system struct {
	seconds float64
	// workers is zero for no limit.
	workers int
	law     model.Law
	rate    func(at float64) float64
	// slowdown scales the service times, and may be nil.
	slowdown func(at float64) float64
	share    float64
	counted  bool
}

func steady(rate float64) func(float64) float64 { return func(float64) float64 { return rate } }

func between(from, to, usual, then float64) func(float64) float64 {
	return func(at float64) float64 {
		if from <= at && at < to {
			return then
		}
		return usual
	}
}

func bursts(every, length, usual, then float64) func(float64) float64 {
	return func(at float64) float64 { return between(0, length, usual, then)(math.Mod(at, every)) }
}

// traffic is what a sampler sees of a system in each step, and the true means.
type traffic struct {
	batches       []Batch
	wait, service float64
}

func (s system) run(random *rand.Rand) traffic {
	var peak float64
	for at := 0.0; at < s.seconds; at += 0.1 {
		peak = max(peak, s.rate(at))
	}
	var result traffic
	var arrivals []float64
	var visits []Visit
	free := make([]float64, max(1, s.workers))
	for at := random.ExpFloat64() / peak; at < s.seconds; at += random.ExpFloat64() / peak {
		if random.Float64()*peak > s.rate(at) {
			continue
		}
		start, worker := at, slices.Index(free, slices.Min(free))
		if s.workers > 0 {
			start = max(at, free[worker])
		}
		service := s.law.Rand(random)
		if s.slowdown != nil {
			service *= s.slowdown(start)
		}
		free[worker] = start + service
		arrivals = append(arrivals, at)
		result.wait += start - at
		result.service += service
		if random.Float64() < s.share {
			visits = append(visits, Visit{Arrival: at, Departure: start + service, Share: s.share})
		}
	}
	result.wait /= float64(len(arrivals))
	result.service /= float64(len(arrivals))
	slices.SortFunc(visits, func(a, b Visit) int { return cmp.Compare(a.Departure, b.Departure) })
	var read float64
	var before int
	for _, v := range visits {
		for len(result.batches) <= int(v.Departure/stepSeconds) {
			result.batches = append(result.batches, Batch{})
		}
		b := &result.batches[len(result.batches)-1]
		if b.Visits = append(b.Visits, v); s.counted {
			n, _ := slices.BinarySearch(arrivals, v.Departure)
			b.Counts = append(b.Counts, Count{From: read, To: v.Departure, Arrivals: float64(n - before), Share: 1})
			read, before = v.Departure, n
		}
	}
	return result
}

// follow runs a sampler over the traffic.
func (t traffic) follow(config Config, random *rand.Rand) (steps []*Step, requests []float64) {
	sampler := New(config)
	for _, b := range t.batches {
		if step := sampler.Step([]Batch{b}, random); step != nil {
			steps, requests = append(steps, step), append(requests, float64(len(b.Visits)))
		}
	}
	return steps, requests
}

// services returns sorted draws of the mean service, and how often each pool size was drawn.
func (t traffic) services(steps []*Step, requests []float64, n int, random *rand.Rand) ([]float64, map[int]int) {
	draws, sizes := make([]float64, n), map[int]int{}
	for i := range draws {
		split := Draw(steps, requests, random)
		draws[i] = t.wait + t.service - split.Wait(t.wait+t.service)
		sizes[split.Workers]++
	}
	slices.Sort(draws)
	return draws, sizes
}

// whole is all the steps' data in one batch.
func (t traffic) whole() (all Batch) {
	for _, b := range t.batches {
		all.Visits, all.Counts = append(all.Visits, b.Visits...), append(all.Counts, b.Counts...)
	}
	return all
}
