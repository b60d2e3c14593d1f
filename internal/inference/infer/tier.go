package infer

import (
	"cmp"
	"hash/fnv"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
	"github.com/queuescope/queuescope/model"
	"github.com/queuescope/queuescope/sampler/online"
)

// Unlimited declares a tier to have no limit on its workers.
const Unlimited = -1

// Config is a tier's settings.
type Config struct {
	// Step is the length of a step, and Window the number of steps in a window.
	Step   time.Duration
	Window int
	// KeepHistory keeps the steps that have left the window, for longer periods.
	KeepHistory   bool
	MaxOperations int
	Declared
}

// Declared is what the user knows of a tier.
type Declared struct {
	// Workers is the number per instance: zero where it is not known, or Unlimited.
	Workers int
	// Discipline is nil where it is not known.
	Discipline *model.Discipline
}

// Outcome is what became of a record.
type Outcome uint8

// The outcomes.
const (
	Taken Outcome = iota
	Repeated
	// TooLate is for a record whose step has been forgotten.
	TooLate
)

// Tier is the state of inference for one tier. Its steps are numbered from the
// Unix epoch.
type Tier struct {
	name   string
	config Config
	// steps are in order, and the last `live` of them have not left the window.
	steps []*step
	live  int
	// oldest is the first step that still takes records.
	oldest  int64
	history history

	// These are what the tier has learned.
	learner learner
	chain   online.Chain
	fit     fitTests
	gaps    gapModel
	lines   lineModel
	unseen  unseen

	// visits counts all that were ever kept, and traces those that they came from.
	visits, traces int
	lastTrace      span.TraceID
	clock          clock
	// partial is true where the latest arrivals had been sampled upstream.
	partial bool
	// samplesExcerpts is true where a few excerpts a step are enough.
	samplesExcerpts bool
	latest          lastEstimate
}

// NewTier returns a tier that has seen nothing.
func NewTier(name string, config Config) *Tier {
	return &Tier{name: name, config: config, learner: newLearner(config), gaps: gapModel{floors: floors{}}}
}

// AddVisit takes a visit and the counter reading on it.
func (t *Tier) AddVisit(v *assemble.Visit) Outcome {
	s := t.stepAt(v.End)
	id := identify(v.Trace, v.ID)
	switch {
	case s == nil:
		return TooLate
	case !s.seen.add(id):
		return Repeated
	}
	t.count(v, s)
	if v.Stamp.Refused {
		return Taken
	}
	t.visits++
	if v.Trace != t.lastTrace {
		t.lastTrace = v.Trace
		t.traces++
		s.traces++
	}
	t.clock.observe(v.Start)
	s.addVisit(v, id, t.visitLimit(v))
	s.summary.addVisit(v, t.config.Step)
	if reading := v.Stamp.Reading; reading != nil {
		q := queue{v.Instance, v.Stamp.Source}
		t.addReading(q, reading)
		if reading.Arrivals > 0 {
			t.partial = reading.Adjusted > float64(reading.Arrivals)
		}
		s.tally(q).addCount(reading)
		t.lines.addReading(v.Instance, reading, s.index)
	}
	s.inbox.add(v, id, t.partial, t.excerptLimit())
	return Taken
}

// count takes the totals on a visit, and notes one that was not served.
func (t *Tier) count(v *assemble.Visit, s *step) {
	weight := assemble.Weight(v.Stamp.Probability)
	of := stream{v.Stamp.Source, callersView}
	if v.Stamp.Refused {
		s.unserved.add(time.Duration(v.End-v.Start).Seconds(), weight)
	}
	switch {
	case v.Lost:
		s.hasSpans = true
		s.lost += weight
		return
	case v.Stamp.Role == stamp.Call:
	case v.Instance == "":
		s.hasSpans = true
		of.view = unnamedView
	default:
		s.hasSpans = true
		of.view = namedView
	}
	t.addTotals(of, v.Stamp.Totals, v.End, s)
}

// AddCall takes a call to the tier.
func (t *Tier) AddCall(c *assemble.Call) Outcome {
	s := t.stepAt(c.End)
	id := identify(c.Trace, c.ID)
	switch {
	case s == nil:
		return TooLate
	case !s.seen.add(^id): // A call and its visit may share an id.
		return Repeated
	}
	if c.Totals != nil {
		s.hasSpans = true
		t.addTotals(stream{c.Source, callersView}, c.Totals, c.End, s)
		return Taken
	}
	s.addCall(c, id)
	s.summary.addCall(c, t.config.Step)
	return Taken
}

// CloseStep learns from what has come, and slides the window to end with the
// given step. It may be called again for the same step.
func (t *Tier) CloseStep(index int64) {
	random := t.random(index)
	closed := t.window()
	for len(closed) > 0 && closed[len(closed)-1].index > index {
		closed = closed[:len(closed)-1]
	}
	t.learn(closed, index, random)
	first := index - int64(t.config.Window) + 1
	for t.live > 0 && t.window()[0].index < first {
		t.retire(t.window()[0])
	}
	if !t.config.KeepHistory {
		t.oldest = first
	}
}

// FirstStep returns the earliest step that has not left the window.
func (t *Tier) FirstStep() (index int64, ok bool) {
	if t.live == 0 {
		return 0, false
	}
	return t.window()[0].index, true
}

func (t *Tier) window() []*step { return t.steps[len(t.steps)-t.live:] }

func (t *Tier) retire(s *step) {
	t.live--
	if !t.config.KeepHistory {
		t.steps = slices.Delete(t.steps, 0, 1)
		return
	}
	t.history.admit(s, t.steps[:len(t.steps)-t.live])
}

// stepAt returns the step that holds a time, or nil if it has been forgotten.
func (t *Tier) stepAt(nanos int64) *step {
	index := nanos / int64(t.config.Step)
	if index < t.oldest {
		return nil
	}
	at, found := t.search(index)
	if !found {
		s := &step{index: index}
		if at >= len(t.steps)-t.live {
			t.live++
		} else {
			// It will never be closed, so it takes its successor's belief.
			s.Belief = t.steps[at].Belief
		}
		t.steps = slices.Insert(t.steps, at, s)
	}
	return t.steps[at]
}

// divideAmongSteps shares what happened from one time to another among the steps that it overlaps.
func (t *Tier) divideAmongSteps(from, to int64, add func(s *step, from, to int64, share float64)) {
	// This bounds the steps that one stamp can create after a long silence.
	const maxSteps = 64
	length := int64(t.config.Step)
	at := max(from, to-maxSteps*length)
	for {
		until := min(to, (at/length+1)*length)
		share := 1.0
		if to > from {
			share = float64(until-at) / float64(to-from)
		}
		if s := t.stepAt(at); s != nil {
			add(s, at, until, share)
		}
		if until >= to {
			return
		}
		at = until
	}
}

func (t *Tier) search(index int64) (int, bool) {
	return slices.BinarySearchFunc(t.steps, index, func(s *step, index int64) int { return cmp.Compare(s.index, index) })
}

// random returns a source that depends only on the tier and the step, so that
// the same input gives the same output however the work is scheduled.
func (t *Tier) random(index int64) *rand.Rand {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(t.name)) // A hash's Write never fails.
	return rand.New(rand.NewPCG(hash.Sum64(), uint64(index)))
}
