package window

import (
	"math"
	"time"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/output/report"
)

// CloseThrough is for sliders that each hold a part of a system's tiers, and must
// end their windows at the same times whatever their own data. It closes the steps
// that end by then and, if end lies inside a step, a last window that ends there.
// That step stays open for more.
func (s *Slider) CloseThrough(end int64) []report.Window {
	windows := s.Advance(end)
	if end%s.step != 0 && s.firstStep() != math.MaxInt64 {
		if w := s.close(end/s.step, end, true); len(w.Tiers) > 0 {
			windows = append(windows, w)
		}
	}
	// A slider without tiers closes no step, but is sent the requests all the same.
	s.slow.forget(s.next - s.steps)
	return windows
}

// ThinRequests returns the requests that a slider would keep of these, with
// probabilities that make them stand for the rest.
func ThinRequests(requests []assemble.Request, step time.Duration) []assemble.Request {
	var sample slowRequests
	for i := range requests {
		sample.add(&requests[i], requests[i].End/int64(step))
	}
	var thinned []assemble.Request
	for _, s := range sample.steps {
		for _, b := range s.bands {
			for _, r := range b.kept {
				r.whole.Probability = float64(len(b.kept)) / b.weight
				thinned = append(thinned, *r.whole)
			}
		}
	}
	return thinned
}
