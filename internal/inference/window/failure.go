package window

import (
	"cmp"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
)

// Failure is a panic in one tier's inference. The tier has started afresh.
type Failure struct {
	Tier, Cause, Stack string
}

// String describes the failure for a report's warnings.
func (f Failure) String() string {
	return fmt.Sprintf("Inference failed at tier %q, and started afresh there: %s. This is a bug in queuescope, so please report it.", f.Tier, f.Cause)
}

const noteFailed = "Inference failed here and started afresh, so the figures may be old or rest on little. This is a bug in queuescope."

// guard runs some of a tier's inference. A panic may leave that in any state, so it
// is replaced. The new one counts from the step after the last that the old one saw.
func (s *Slider) guard(t *tier, work func()) {
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		t.estimator = s.newEstimator(t.name)
		t.restarted = (t.last + 1) * s.step
		s.failuresMu.Lock()
		defer s.failuresMu.Unlock()
		if _, known := s.failures[t.name]; !known {
			s.failures[t.name] = Failure{Tier: span.ParseKey(t.name).Qualified(), Cause: fmt.Sprint(cause), Stack: string(debug.Stack())}
		}
	}()
	work()
}

// findings is a tier's estimate from one time to another, or the zero value if it had no
// visit then. covered gives the time in which anything was counted, from a start on.
func (s *Slider) findings(t *tier, start, end int64, covered func(start int64) time.Duration) (found report.Tier) {
	if from := max(start, t.restarted); from < end {
		s.guard(t, func() { found = t.Estimate(from, end, covered(from)) })
	}
	switch {
	case found.Name != "":
		t.latest = found
		t.latestEnd = end
	case t.restarted <= start:
		return found
	case t.latest.Name != "":
		found = t.latest
		found.Steps = nil
		found.Behind = max(0, time.Duration(end-t.latestEnd).Seconds())
	default:
		found = report.Tier{Name: t.name, Model: report.Model{Discipline: "unknown"}, Inference: report.Inference{Evidence: report.NoCounters}}
	}
	if t.restarted > start {
		found.Distrust(noteFailed)
	}
	return found
}

// Failures returns the first failure of each tier since the last call, by name.
func (s *Slider) Failures() []Failure {
	failures := slices.SortedFunc(maps.Values(s.failures), func(a, b Failure) int { return cmp.Compare(a.Tier, b.Tier) })
	clear(s.failures)
	return failures
}
