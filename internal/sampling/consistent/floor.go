package consistent

import (
	"math"
	"time"

	"github.com/open-telemetry/opentelemetry-collector-contrib/pkg/sampling"

	"github.com/queuescope/queuescope/internal/input/span"
)

// memory is how long, in span time, an earlier threshold is remembered for late spans.
const memory = 10 * time.Minute

// maxSteps bounds a floor's history where span time stands still.
const maxSteps = 64

// floor is the history of one quiet tier's threshold. Before it, the base applied.
type floor struct {
	steps []step
	// latest is the latest start of a span that has been decided on.
	latest int64
}

// floors holds the floors of tiers, or of peers.
type floors struct {
	byName map[string]*floor
	// last is the floor, or nil, of lastName. Spans in a row tend to share a name.
	last     *floor
	lastName string
}

func newFloors() floors { return floors{byName: map[string]*floor{}} }

func (f *floors) of(name string) *floor {
	if name != f.lastName {
		f.last, f.lastName = f.byName[name], name
	}
	return f.last
}

// step applies to the spans that start after from.
type step struct {
	from int64
	// doublings is how many times the base probability is doubled.
	doublings int
	threshold sampling.Threshold
}

// at returns the threshold for a span that starts at start.
func (f *floor) at(start int64, base sampling.Threshold) sampling.Threshold {
	if f != nil {
		f.latest = max(f.latest, start)
		for i := len(f.steps) - 1; i >= 0; i-- {
			if start > f.steps[i].from {
				return f.steps[i].threshold
			}
		}
	}
	return base
}

// lowered returns the lower of the thresholds of the span's tier and its peer.
func (s *Sampler) lowered(tier string, sp *span.Raw) sampling.Threshold {
	th := s.tiers.of(tier).at(sp.Start, s.base)
	if sp.Peer != "" && sp.Kind == span.Client {
		if peer := s.peers.of(sp.Peer).at(sp.Start, s.base); sampling.ThresholdLessThan(peer, th) {
			return peer
		}
	}
	return th
}

// SetRates adjusts the floors to the requests a second at each tier and peer.
// One that is left out returns to the base. A change applies only to spans that
// start after all of the tier's that have been decided on, so a root that comes
// long after its children gets their decision.
func (s *Sampler) SetRates(tiers, peers map[string]float64) {
	if s.cfg.Floor > 0 {
		s.setFloors(s.tiers.byName, tiers)
		s.setFloors(s.peers.byName, peers)
		s.tiers.last, s.peers.last = s.tiers.byName[s.tiers.lastName], s.peers.byName[s.peers.lastName]
		s.review()
	}
}

func (s *Sampler) setFloors(floors map[string]*floor, rates map[string]float64) {
	for name, rate := range rates {
		if floors[name] == nil && s.doublings(0, rate) > 0 {
			floors[name] = new(floor)
		}
	}
	for name, f := range floors {
		var now int
		if len(f.steps) > 0 {
			now = f.steps[len(f.steps)-1].doublings
		}
		if next := s.doublings(now, rates[name]); next != now && f.latest != 0 {
			f.steps = append(f.steps, step{f.latest, next, threshold(s.probability(next))})
		}
		old := f.latest - int64(memory)
		for len(f.steps) > maxSteps || len(f.steps) > 1 && f.steps[1].from < old {
			f.steps = f.steps[1:]
		}
		// A tier that has gone, or has long been back at the base, needs no history.
		if rates[name] == 0 || len(f.steps) == 1 && f.steps[0].doublings == 0 {
			delete(floors, name)
		}
	}
}

func (s *Sampler) probability(doublings int) float64 {
	return min(1, math.Ldexp(s.cfg.Probability, doublings))
}

// doublings returns the step for a tier with that rate which is now at step n.
// It rises when the floor is missed, and falls only when the step below would
// clear the floor by a margin, so that it does not flap.
func (s *Sampler) doublings(n int, rate float64) int {
	if rate <= 0 {
		return 0
	}
	const margin = 1.25
	needed := float64(s.cfg.Floor) / (rate * time.Minute.Seconds())
	for s.probability(n) < min(1, needed) {
		n++
	}
	for n > 0 && s.probability(n-1) >= margin*needed {
		n--
	}
	return n
}
