package window

import (
	"cmp"
	"slices"

	"github.com/queuescope/queuescope/internal/output/report"
)

// latency returns the percentiles of the requests in some steps, or nil if there are none.
// Each kept request stands for its share of its band, so the steps must have kept every band.
func (s *slowRequests) latency(first, last int64) *report.Latency {
	from, _ := s.search(first)
	to, _ := s.search(last + 1)
	var (
		requests []weighted
		result   report.Latency
		total    float64
	)
	for _, step := range s.steps[from:to] {
		result.Requests += step.sampled
		for _, b := range step.bands {
			total += b.weight
			for _, r := range b.kept {
				requests = append(requests, weighted{r, b.weight / float64(len(b.kept))})
			}
		}
	}
	if len(requests) == 0 {
		return nil
	}
	slices.SortFunc(requests, func(a, b weighted) int { return cmp.Compare(a.latency, b.latency) })
	at := func(share float64) *float64 {
		// A percentile with fewer sampled requests above it is little more than their maximum.
		const minAbove = 5
		if (1-share)*float64(result.Requests) < minAbove {
			return nil
		}
		left := share * total
		i := slices.IndexFunc(requests, func(r weighted) bool {
			left -= r.weight
			return left < 0
		})
		return new(requests[i].latency)
	}
	result.P50 = at(0.5)
	result.P90 = at(0.9)
	result.P95 = at(0.95)
	result.P99 = at(0.99)
	return &result
}
