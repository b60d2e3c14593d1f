package window

import (
	"cmp"
	"math"
	"slices"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/input/span"
)

const (
	// slowShare is the share of requests that count as slow: those above the 99th percentile.
	slowShare = 0.01
	// minSlow is the fewest sampled requests that a split of the slow ones rests on. More would
	// steady it, and would take in requests that are not slow where few are sampled.
	minSlow = 3
	// maxExamples is the number of trace ids that a report lists.
	maxExamples = 5

	// A step keeps perBand requests from each band of latency, so that its rare slow requests
	// are kept with a higher chance than the rest. A band spans a factor of √2. Narrower or fuller
	// bands give finer percentiles, and cost memory and room in Kafka.
	bandsPerDoubling = 2
	perBand          = 4
	// maxRemembered bounds the ids that a step keeps to notice repeats.
	maxRemembered = 1 << 16
)

// slowRequests is a sample of each step's requests, stratified by latency.
type slowRequests struct {
	// steps are in order.
	steps []*slowStep
	// tail, if it is set, is the share of a step's requests that could be slow in any window.
	tail float64
}

type slowStep struct {
	index int64
	// bands are in order of latency.
	bands []band
	seen  map[uint64]struct{}
	// sampled counts the requests that were offered to the bands.
	sampled int
	// fresh is true while it has requests that have not been split.
	fresh bool
}

type band struct {
	// rank rises with latency.
	rank int
	// weight is the number of requests in the band, sampled or not.
	weight float64
	// kept are those with the least hash, so that every slider keeps the same.
	kept []*request
}

type request struct {
	trace   span.TraceID
	latency float64
	// whole is set to nil once it has been split into tiers.
	whole *assemble.Request
	parts parts
}

// parts are times by tier, in order of name.
type parts []part

type part struct {
	tier string
	timeAt
}

func (ps *parts) at(tier string) *part {
	at, found := slices.BinarySearchFunc(*ps, tier, func(p part, tier string) int { return cmp.Compare(p.tier, tier) })
	if !found {
		*ps = slices.Insert(*ps, at, part{tier: tier})
	}
	return &(*ps)[at]
}

// timeAt is a request's seconds at one tier. splitOwn is the part of own whose wait is known.
type timeAt struct{ own, splitOwn, wait, network float64 }

func (t *timeAt) add(other timeAt, weight float64) {
	t.own += weight * other.own
	t.splitOwn += weight * other.splitOwn
	t.wait += weight * other.wait
	t.network += weight * other.network
}

func (s *slowRequests) search(index int64) (int, bool) {
	return slices.BinarySearchFunc(s.steps, index, func(s *slowStep, index int64) int { return cmp.Compare(s.index, index) })
}

func (s *slowRequests) add(r *assemble.Request, index int64) {
	at, found := s.search(index)
	if !found {
		s.steps = slices.Insert(s.steps, at, &slowStep{index: index, seen: map[uint64]struct{}{}})
	}
	step := s.steps[at]
	hash := r.Trace.Hash()
	if _, repeated := step.seen[hash]; repeated || step.seen == nil {
		return
	}
	if len(step.seen) < maxRemembered {
		step.seen[hash] = struct{}{}
	}
	b := step.band(int(bandsPerDoubling * math.Log2(float64(max(1, r.Latency.Microseconds())))))
	step.fresh = true
	step.sampled++
	b.weight += assemble.Weight(r.Probability)
	place, _ := slices.BinarySearchFunc(b.kept, hash, func(r *request, hash uint64) int { return cmp.Compare(r.trace.Hash(), hash) })
	if place < perBand {
		b.kept = slices.Insert(b.kept[:min(len(b.kept), perBand-1)], place, &request{trace: r.Trace, latency: r.Latency.Seconds(), whole: new(*r)})
	}
}

func (s *slowStep) band(rank int) *band {
	at, found := slices.BinarySearchFunc(s.bands, rank, func(b band, rank int) int { return cmp.Compare(b.rank, rank) })
	if !found {
		s.bands = slices.Insert(s.bands, at, band{rank: rank})
	}
	return &s.bands[at]
}

// split divides the new requests up to a step among the tiers, as those were last estimated.
func (s *slowRequests) split(index int64, divide func(*request)) {
	// A step takes late requests for this many steps more, and keeps its ids for as long.
	const lateSteps = 16
	last, _ := s.search(index + 1)
	for i := last - 1; i >= 0 && s.steps[i].seen != nil; i-- {
		s.steps[i].split(s.tail, divide)
		if s.steps[i].index < index-lateSteps {
			s.steps[i].seen = nil
		}
	}
}

func (s *slowStep) split(tail float64, divide func(*request)) {
	if !s.fresh {
		return
	}
	s.fresh = false
	if tail > 0 {
		s.keepTail(tail)
	}
	for _, b := range s.bands {
		for _, r := range b.kept {
			divide(r)
		}
	}
}

// keepTail drops the requests in the bands below the slowest share.
func (s *slowStep) keepTail(share float64) {
	left := 0.0
	kept := 0
	for _, b := range s.bands {
		left += share * b.weight
	}
	for i, b := range slices.Backward(s.bands) {
		if left <= 0 && kept >= minSlow {
			s.bands[i].kept = nil
		}
		left -= b.weight
		kept += len(b.kept)
	}
}

func (s *Slider) splitRequest(r *request) {
	if r.whole == nil {
		return
	}
	for i := range r.whole.Visits {
		if v := &r.whole.Visits[i]; s.tiers[v.Tier] != nil {
			at := timeAt{own: v.Own().Seconds()}
			t := s.tiers[v.Tier]
			s.guard(t, func() {
				if wait, ok := t.SplitVisit(v); ok {
					at.splitOwn = at.own
					at.wait = wait
				}
			})
			r.parts.at(v.Tier).add(at, 1)
		}
	}
	for i := range r.whole.Calls {
		if c := &r.whole.Calls[i]; s.tiers[c.Tier] != nil {
			var wait, network float64
			t := s.tiers[c.Tier]
			s.guard(t, func() { wait, network = t.SplitCall(c) })
			r.parts.at(c.Tier).add(timeAt{own: wait, splitOwn: wait, wait: wait, network: network}, 1)
		}
	}
	r.whole = nil
}

func (s *slowRequests) forget(before int64) {
	at, _ := s.search(before)
	s.steps = slices.Delete(s.steps, 0, at)
}
