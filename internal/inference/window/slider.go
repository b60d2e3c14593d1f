// Package window slides a window of span time over visits and calls, and has
// every tier estimated at each step. It names no bottleneck, since a slider may
// hold only some of a system's tiers.
package window

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/inference/infer"
	"github.com/queuescope/queuescope/internal/output/report"
)

// Reasons for which a [Slider] drops a visit.
const (
	Repeated      = "repeated"
	TooLate       = "too_late"
	TooManyQueues = "too_many_queues"
)

// Config sets up a [Slider].
type Config struct {
	// Window is rounded up to a whole number of steps.
	Window, Step time.Duration
	// MaxLateness is how long a tier's window waits for the slower of its own sources.
	MaxLateness time.Duration
	// KeepHistory keeps the steps that have left the window, for [Slider.Period].
	KeepHistory              bool
	MaxQueues, MaxOperations int
	Declared                 map[string]infer.Declared
}

// Slider holds the tiers. Its steps start at multiples of their length from the
// Unix epoch, so sliders in different processes have the same windows.
type Slider struct {
	config Config
	// step is in nanoseconds, and steps is how many make a window.
	step, steps int64
	// next is the first step that has not been closed for good.
	next int64

	// active are the tiers that have steps in or ahead of the window.
	tiers, active map[string]*tier
	queues        map[queue]int64
	slow          slowRequests
	// all is the time that the data cover, and run the same since the last time
	// that a window was empty.
	all, run extent
	// past are the runs before, with Config.KeepHistory.
	past []extent
	// fresh is true where records have come since the last flush.
	fresh   bool
	dropped map[string]uint64

	// failuresMu guards failures while tiers are estimated in parallel.
	failuresMu sync.Mutex
	failures   map[string]Failure
}

// extent is an interval in Unix nanoseconds.
type extent struct{ from, to int64 }

var emptyExtent = extent{math.MaxInt64, math.MinInt64}

func (e *extent) cover(from, to int64) {
	e.from = min(e.from, from)
	e.to = max(e.to, to)
}

// New returns a slider that has seen nothing.
func New(config Config) *Slider {
	s := &Slider{
		config: config, step: int64(config.Step), steps: int64((config.Window + config.Step - 1) / config.Step),
		tiers: map[string]*tier{}, active: map[string]*tier{}, failures: map[string]Failure{},
		queues: map[queue]int64{}, all: emptyExtent, run: emptyExtent, dropped: map[string]uint64{},
	}
	if !config.KeepHistory {
		// One step may hold all of a window's slow requests.
		s.slow.tail = slowShare * float64(s.steps)
	}
	return s
}

// Add takes records in any order. Of a request, only the visits to this
// slider's tiers count.
func (s *Slider) Add(batch assemble.Batch) { s.add(batch, false) }

// Replay is [Slider.Add] for records that an earlier slider has had, and so are not late.
func (s *Slider) Replay(batch assemble.Batch) { s.add(batch, true) }

func (s *Slider) add(batch assemble.Batch, replayed bool) {
	for i := range batch.Visits {
		s.addVisit(&batch.Visits[i], replayed)
	}
	for i := range batch.Calls {
		// A dropped call is not counted, since its visit has been.
		if c := &batch.Calls[i]; s.inLaggingWindow(c.End, replayed) {
			if t := s.admit(queue{c.Tier, c.Instance}, c.End); t != nil {
				s.guard(t, func() { t.AddCall(c) })
			}
		}
	}
	for i := range batch.Requests {
		if r := &batch.Requests[i]; s.inWindow(r.End) {
			s.slow.add(r, r.End/s.step)
		}
	}
}

func (s *Slider) inWindow(end int64) bool {
	return s.config.KeepHistory || end/s.step > s.next-s.steps
}

// inLaggingWindow reports whether a record may lie in the window of a tier that is behind.
func (s *Slider) inLaggingWindow(end int64, replayed bool) bool {
	return s.inWindow(end) || !replayed && end >= s.next*s.step-int64(maxLag)
}

func (s *Slider) addVisit(v *assemble.Visit, replayed bool) {
	if !s.inLaggingWindow(v.End, replayed) {
		s.dropped[TooLate]++
		return
	}
	t := s.admit(queue{v.Tier, v.Instance}, v.End)
	if t == nil {
		s.dropped[TooManyQueues]++
		return
	}
	outcome := infer.Taken
	s.guard(t, func() { outcome = t.AddVisit(v) })
	late := max(0, s.next-v.End/s.step)
	if outcome != infer.Repeated && !replayed && !s.config.KeepHistory {
		t.observe(late)
	}
	switch outcome {
	case infer.Repeated:
		s.dropped[Repeated]++
	case infer.TooLate:
		s.dropped[TooLate]++
		t.lose(s.next)
	case infer.Taken:
		from := v.Start
		if r := v.Stamp.Reading; r != nil && r.Arrivals > 0 {
			from = min(from, r.From)
		}
		s.all.cover(from, v.End)
		t.began = min(t.began, from)
		if s.inWindow(v.End) {
			s.run.cover(from, v.End)
		}
		s.fresh = true
	}
}

// Advance closes the steps that end by the watermark, in Unix nanoseconds, and
// returns their windows. A window without visits is left out.
func (s *Slider) Advance(watermark int64) []report.Window {
	var windows []report.Window
	for last := watermark / s.step; s.next < last; s.next++ {
		s.next = min(max(s.next, s.firstStep()), last)
		if s.next == last {
			break
		}
		if w := s.close(s.next, (s.next+1)*s.step, false); len(w.Tiers) > 0 {
			windows = append(windows, w)
		}
	}
	return windows
}

// Flush closes every step that has visits. The last window ends with the data,
// and its step stays open for more.
func (s *Slider) Flush() []report.Window {
	if !s.fresh {
		return nil
	}
	s.fresh = false
	windows := s.Advance(s.all.to)
	end := s.all.to + 1
	index := s.all.to / s.step
	if index < s.next {
		// Only late visits have come, for a window that was closed.
		index = s.next - 1
		end = s.next * s.step
	}
	if w := s.close(index, end, true); len(w.Tiers) > 0 {
		windows = append(windows, w)
	}
	return windows
}

// firstStep is the earliest step that any tier has in or ahead of its window.
func (s *Slider) firstStep() int64 {
	first := int64(math.MaxInt64)
	for _, t := range s.active {
		if index, ok := t.FirstStep(); ok {
			first = min(first, index)
		}
		if t.restarted > 0 {
			first = min(first, t.last)
		}
	}
	return first
}

func (s *Slider) close(index, end int64, flush bool) report.Window {
	first := index - s.steps + 1
	start := min(max(first*s.step, s.run.from), index*s.step+s.step-1)
	w := estimate(s.active, start, end, func(t *tier) report.Tier { return s.closeTier(t, index, start, end, flush) })
	s.slow.split(index, s.splitRequest)
	w.Slow = s.slow.summarize(first, index)
	if !s.config.KeepHistory {
		s.slow.forget(first)
	}
	s.expire(first)
	if len(s.active) == 0 && s.run != emptyExtent {
		if s.config.KeepHistory {
			s.past = append(s.past, s.run)
		}
		s.run = emptyExtent
	}
	return w
}

// Period returns the findings for the steps that overlap a time, as far as the
// data reach. A zero time is no bound. It needs Config.KeepHistory.
func (s *Slider) Period(from, to time.Time) report.Window {
	if s.all == emptyExtent {
		return report.Window{Tiers: []report.Tier{}}
	}
	start := s.all.from
	end := s.all.to + 1
	if from.After(time.Unix(0, start)) {
		start = max(start, nanos(from)/s.step*s.step)
	}
	if !to.IsZero() && to.Before(time.Unix(0, end)) {
		end = min(end, (nanos(to)+s.step-1)/s.step*s.step)
	}
	if start >= end {
		return report.Window{Start: from, End: to, Tiers: []report.Tier{}}
	}
	covered := func(from int64) time.Duration { return s.covered(from, end) }
	w := estimate(s.tiers, start, end, func(t *tier) report.Tier { return s.findings(t, start, end, covered) })
	w.Slow = s.slow.summarize(start/s.step, (end-1)/s.step)
	if s.slow.tail == 0 {
		w.Latency = s.slow.latency(start/s.step, (end-1)/s.step)
	}
	return w
}

// covered is a time less the pauses in which nothing was counted, such as that
// between two captures.
func (s *Slider) covered(start, end int64) (covered time.Duration) {
	runs := append(slices.Clone(s.past), s.run)
	slices.SortFunc(runs, func(a, b extent) int { return cmp.Compare(a.from, b.from) })
	for _, run := range runs {
		if from, to := max(start, run.from), min(end, run.to+1); from < to {
			covered += time.Duration(to - from)
			start = to
		}
	}
	return covered
}

// nanos is UnixNano for any time, held to the range of spans' times.
func nanos(t time.Time) int64 { return max(0, int64(t.Sub(time.Unix(0, 0)))) }

// estimate works on the tiers in parallel.
func estimate(among map[string]*tier, start, end int64, work func(*tier) report.Tier) report.Window {
	names := slices.Sorted(maps.Keys(among))
	tiers := make([]report.Tier, len(names))
	inParallel(len(names), func(i int) { tiers[i] = work(among[names[i]]) })
	tiers = slices.DeleteFunc(tiers, func(t report.Tier) bool { return t.Name == "" })
	return report.Window{Start: time.Unix(0, start).UTC(), End: time.Unix(0, end).UTC(), Tiers: tiers}
}

// Dropped returns the number of visits dropped so far, by reason.
func (s *Slider) Dropped() map[string]uint64 { return s.dropped }
