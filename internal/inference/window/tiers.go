package window

import (
	"maps"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/inference/infer"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
)

// forgetAfter is how long what was learned of a tier outlasts its last visit,
// unless another tier needs the room. A day keeps a tier that runs once a night.
const forgetAfter = 24 * time.Hour

// estimator is what a slider needs of an [infer.Tier]. Call it only under [Slider.guard].
type estimator interface {
	AddVisit(*assemble.Visit) infer.Outcome
	AddCall(*assemble.Call) infer.Outcome
	FirstStep() (index int64, ok bool)
	CloseStep(index int64)
	Estimate(from, to int64, covered time.Duration) report.Tier
	SplitVisit(*assemble.Visit) (wait float64, ok bool)
	SplitCall(*assemble.Call) (wait, network float64)
	Memory() infer.Memory
	Restore(infer.Memory) error
}

// newTier is replaced by tests, to make inference fail.
var newTier = func(name string, config infer.Config) estimator { return infer.NewTier(name, config) }

// tier is a tier's inference, and what must outlast a failure of that.
type tier struct {
	estimator
	progress
	name string
	// last is the last step with a visit. It is zero for a restored tier until a step closes.
	last int64
	// restarted is the time from which the estimator has seen everything, after a failure.
	restarted int64
	// latest is the last estimate, and latestEnd the end of its window.
	latest    report.Tier
	latestEnd int64
}

type queue struct{ tier, instance string }

// admit returns a queue's tier, or nil where the queue is one too many.
func (s *Slider) admit(q queue, end int64) *tier {
	last, known := s.queues[q]
	t := s.tiers[q.tier]
	if !known && len(s.queues) >= s.config.MaxQueues {
		return nil
	}
	if t == nil {
		if len(s.tiers) >= s.config.MaxQueues && !s.evict() {
			return nil
		}
		t = s.addTier(q.tier)
	}
	s.active[q.tier] = t
	if index := end / s.step; !known || index > last {
		s.queues[q] = index
		t.last = max(t.last, index)
	}
	return t
}

func (s *Slider) addTier(name string) *tier {
	t := &tier{estimator: s.newEstimator(name), name: name, progress: progress{began: math.MaxInt64}}
	s.tiers[name] = t
	return t
}

func (s *Slider) newEstimator(name string) estimator {
	return newTier(name, infer.Config{
		Step: s.config.Step, Window: int(s.steps), KeepHistory: s.config.KeepHistory,
		MaxOperations: s.config.MaxOperations, Declared: s.declared(name),
	})
}

// declared returns what the user has declared of a tier, by its qualified name or else its plain one.
func (s *Slider) declared(key string) infer.Declared {
	id := span.ParseKey(key)
	if declared, ok := s.config.Declared[id.Qualified()]; ok {
		return declared
	}
	return s.config.Declared[id.Name]
}

// evict forgets the tiers that have left the window, and reports whether there were any.
func (s *Slider) evict() bool {
	if s.config.KeepHistory || len(s.active) == len(s.tiers) {
		return false
	}
	before := len(s.tiers)
	maps.DeleteFunc(s.tiers, func(name string, _ *tier) bool { return s.active[name] == nil })
	return len(s.tiers) < before
}

// expire forgets the queues that had no visit from step first on, and long-idle tiers.
func (s *Slider) expire(first int64) {
	maps.DeleteFunc(s.queues, func(_ queue, last int64) bool { return last < first })
	maps.DeleteFunc(s.active, func(_ string, t *tier) bool {
		_, hasSteps := t.FirstStep()
		return !hasSteps && t.restarted <= (t.closed-s.steps+1)*s.step
	})
	if s.config.KeepHistory {
		return
	}
	for name, t := range s.tiers {
		if t.last == 0 {
			t.last = first - 1
		}
		if first-t.last > int64(forgetAfter)/s.step && s.active[name] == nil {
			delete(s.tiers, name)
		}
	}
}

// Memory returns what has been learned of each tier.
func (s *Slider) Memory() map[string]infer.Memory {
	memory := make(map[string]infer.Memory, len(s.tiers))
	for name, t := range s.tiers {
		s.guard(t, func() { memory[name] = t.Memory() })
	}
	return memory
}

// Restore gives a new slider the memory of an earlier one.
func (s *Slider) Restore(memory map[string]infer.Memory) error {
	for name, m := range memory {
		var err error
		t := s.addTier(name)
		s.guard(t, func() { err = t.Restore(m) })
		if err != nil {
			return err
		}
	}
	return nil
}

// inParallel calls work for each number below n, on all cores.
func inParallel(n int, work func(int)) {
	var next atomic.Int64
	worker := func() {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			work(i)
		}
	}
	var workers sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) - 1 {
		workers.Go(worker)
	}
	worker()
	workers.Wait()
}
