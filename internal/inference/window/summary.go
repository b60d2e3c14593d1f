package window

import (
	"cmp"
	"math"
	"slices"

	"github.com/queuescope/queuescope/internal/output/report"
)

// weighted is a kept request, and the number of requests that it stands for.
type weighted struct {
	*request
	weight float64
}

// slowest returns the slow requests of some steps, slowest first. It goes down a band
// at a time, so that its work does not grow with the requests that are not slow.
func (s *slowRequests) slowest(first, last int64) []weighted {
	from, _ := s.search(first)
	to, _ := s.search(last + 1)
	unread := make([][]band, 0, to-from)
	all := int64(0)
	top := -1
	for _, step := range s.steps[from:to] {
		unread = append(unread, step.bands)
		for _, b := range step.bands {
			// Whole numbers add up the same in any order.
			all += int64(math.Round(b.weight))
			top = max(top, b.rank)
		}
	}
	var requests []weighted
	left := slowShare * float64(all)
	for rank := top; rank >= 0; rank-- {
		taken := len(requests)
		for i, bands := range unread {
			if n := len(bands) - 1; n >= 0 && bands[n].rank == rank {
				for _, r := range bands[n].kept {
					requests = append(requests, weighted{r, bands[n].weight / float64(len(bands[n].kept))})
				}
				unread[i] = bands[:n]
			}
		}
		slices.SortFunc(requests[taken:], slowerFirst)
		for i := taken; i < len(requests); i++ {
			left -= requests[i].weight
			if left <= 0 && i+1 >= minSlow {
				return requests[:i+1]
			}
		}
	}
	return requests
}

func slowerFirst(a, b weighted) int {
	if a.latency != b.latency {
		return cmp.Compare(b.latency, a.latency)
	}
	return cmp.Or(slices.Compare(a.trace[:], b.trace[:]), cmp.Compare(a.weight, b.weight))
}

// summarize returns where the slow requests of some steps spent their time, or nil.
func (s *slowRequests) summarize(first, last int64) *report.Slow {
	requests := s.slowest(first, last)
	if len(requests) == 0 {
		return nil
	}
	slow := &report.Slow{Threshold: requests[len(requests)-1].latency, Requests: len(requests), Tiers: []report.SlowTier{}}
	totals := parts{}
	weight := 0.0
	for _, r := range requests {
		weight += r.weight
		// A trace that has lost spans may have several roots.
		if len(slow.Examples) < maxExamples && !slices.Contains(slow.Examples, r.trace.String()) {
			slow.Examples = append(slow.Examples, r.trace.String())
		}
		for _, p := range r.parts {
			totals.at(p.tier).add(p.timeAt, r.weight)
		}
	}
	for _, total := range totals {
		at := report.SlowTier{Name: total.tier, Own: total.own / weight, Network: total.network / weight}
		if total.splitOwn > total.own/2 {
			wait := at.Own * min(1, total.wait/total.splitOwn)
			at.Wait = &wait
			at.Service = new(at.Own - wait)
		}
		slow.Tiers = append(slow.Tiers, at)
	}
	return slow
}
