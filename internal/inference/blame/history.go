package blame

import (
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

const (
	// lookBack is the number of a tier's latest steps in which a change may have begun. Steps
	// without a kept request do not count, so a quiet tier looks further back. A convention:
	// more steps find smaller changes, and the search's cost grows with their square.
	lookBack = 18
	// maxLookBack limits that in time. Over hours, the few visits to a seldom called tier add up
	// to a change whenever its instances are new. A convention, whose price is that such a tier
	// seldom has an incident.
	maxLookBack = 10 * time.Minute
)

// history is what is remembered of one tier. A step stays in Recent while a change may
// have begun in it, and then moves into the baseline.
//
//	 Baseline     Through    Recent
//	─────────────────┤├──┼──┼──┼──┼──┤ now
type history struct {
	// Baseline has learned the steps up to Through, except those of alarms.
	Baseline baseline  `json:"calm"`
	Through  time.Time `json:"through"`
	Alarm    *alarm    `json:"alarm,omitempty"`
	// Recent are the steps since, in order.
	Recent []step `json:"recent,omitempty"`

	lastStall *stall
	warmUp    warmUp
}

// observe takes a window's steps. It revises those that it has already.
func (h *history) observe(n *node, config *Config) {
	window := windowFiguresOf(n)
	for i := range n.steps {
		if n.steps[i].End.After(h.Through) {
			h.observeStep(limitErrors(n.steps[i], config.Step), window, n.tier.Instances, config)
		}
	}
	if len(h.Recent) > 0 {
		end := h.Recent[len(h.Recent)-1].End
		inReach := h.since(end.Add(-max(maxLookBack, lookBack*config.Step)))
		h.retire(len(h.Recent)-min(lookBack, len(inReach)), config.Step)
	}
}

func (h *history) observeStep(from *report.Step, window windowFigures, instances []report.Instance, config *Config) {
	// Windows overlap, so a list of operations every half window says as much as all of them would.
	every := max(1, int(config.stepsPerWindow()/2))
	if len(h.Recent) > every && from.End.UnixNano()/int64(config.Step)%int64(every) != 0 {
		window.Operations = nil
	}
	at, known := slices.BinarySearchFunc(h.Recent, from.End, func(s step, end time.Time) int { return s.End.Compare(end) })
	if !known {
		window.Cold = h.warmUp.update(max(1, from.Count), instances)
		if h.Recent == nil {
			// Growing by doubling would leave a third unused at every tier.
			h.Recent = make([]step, 0, lookBack+2)
		}
		h.Recent = slices.Insert(h.Recent, at, newStep(from, window, config.stepsPerWindow()))
		return
	}
	// A revised step keeps the figures of its own window, unless the tier had no split then.
	newlySplit := h.Recent[at].Window.Service == nil && from.Service != nil
	if !newlySplit || h.Alarm != nil {
		window = h.Recent[at].Window
	}
	h.Recent[at] = newStep(from, window, config.stepsPerWindow())
}

// limitErrors keeps a step's errors to those that its rate has room for. Where a quiet tier's
// totals are missing, the ratio is that of the failed calls alone, and the count is of all.
func limitErrors(s report.Step, length time.Duration) *report.Step {
	if s.ErrorRatio != nil {
		s.ErrorRatio = new(*s.ErrorRatio * min(1, s.Rate*length.Seconds()/max(1, s.Count)))
	}
	return &s
}

// retire removes the first n recent steps. The baseline learns them unless there is an alarm.
func (h *history) retire(n int, length time.Duration) {
	if n <= 0 {
		return
	}
	if h.Alarm == nil {
		for i := range n {
			h.Baseline.learn(&h.Recent[i], length)
		}
	}
	h.Through = h.Recent[n-1].End
	h.Recent = slices.Delete(h.Recent, 0, n)
}

// changePoint is a rise in one signal that has passed the threshold.
type changePoint struct {
	key string
	// first is the index of the recent step in which it began, and before the baseline up to there.
	first  int
	before *baseline
}

// candidate is a possible change in a signal, which may be short of the threshold.
type candidate struct {
	key      string
	evidence float64
	onset    time.Time
}

// scan is the result of a search among a tier's recent steps.
type scan struct {
	// change is the one with the most evidence, or nil.
	change *changePoint
	// gap is the likeliest change in any one caller's gaps, for the joint test.
	gap candidate
	// before is what the window is compared with: the baseline up to the window's start or, in
	// a tier's first minutes, the first half of the time so far.
	before *figures
}

// scan tries each recent step as the onset of a change in each signal, against the baseline
// up to that step.
func (h *history) scan(windowStart time.Time, threshold float64, length time.Duration) (result scan) {
	if h.Alarm != nil || len(h.Recent) == 0 {
		return scan{before: &h.Baseline.figures}
	}
	best := threshold
	b := h.Baseline.clone()
	for i := range h.Recent {
		s := &h.Recent[i]
		longEnough := h.Baseline.Rate.known() || 2*i >= len(h.Recent)-1
		if result.before == nil && s.End.After(windowStart) && longEnough {
			result.before = new(b.figures.clone())
		}
		for _, o := range s.observations {
			evidence := b.evidence(o.key, h.Recent[i:], length)
			if evidence > best {
				best = evidence
				result.change = &changePoint{key: o.key, first: i, before: new(b.clone())}
			}
			if o.signal == gapSignal && evidence > result.gap.evidence {
				result.gap = candidate{key: o.key, evidence: evidence, onset: s.End.Add(-length)}
			}
		}
		b.learn(s, length)
	}
	if result.before == nil {
		result.before = &b.figures
	}
	return result
}

// baselineBefore returns the baseline up to one of the recent steps.
func (h *history) baselineBefore(first int, length time.Duration) *baseline {
	b := h.Baseline.clone()
	for i := range first {
		b.learn(&h.Recent[i], length)
	}
	return &b
}

// raise starts an alarm, which freezes the baseline.
func (h *history) raise(c *changePoint, length time.Duration) {
	h.retire(c.first, length)
	first := &h.Recent[0]
	h.Alarm = &alarm{Onset: first.End.Add(-length), Last: first.End}
	// A first step with under half of the next one's rise was calm for most of its length.
	hasNext := len(h.Recent) > 1 && h.Recent[1].End.Sub(first.End) == length
	if hasNext && 2*h.rise(c.key, 0) < h.rise(c.key, 1) {
		h.Alarm.Onset = first.End
	}
}

// rise is how far a signal lies above its level in one of the recent steps, or 0 where that lacks it.
func (h *history) rise(key string, at int) float64 {
	o := h.Recent[at].observation(key)
	if o == nil {
		return 0
	}
	return o.value - h.Baseline.Signals[key].Level.Value
}

// clear ends an alarm. The steps after its last one are calm again.
func (h *history) clear(length time.Duration) {
	h.retire(len(h.Recent)-len(h.since(h.Alarm.Last)), length)
	h.Alarm = nil
}

// since returns the recent steps that end after a time.
func (h *history) since(t time.Time) []step {
	first := len(h.Recent)
	for first > 0 && h.Recent[first-1].End.After(t) {
		first--
	}
	return h.Recent[first:]
}

// current returns the last of some steps, which say how things are now. More of them make an
// alarm steadier, and slower to clear.
func current(steps []step) []step {
	const (
		// A convention: a single step lost 3 windows in the incident trial, and two lost 1.
		minSteps = 3
		// A quiet tier's steps may have one slot each, so more are taken until there are this many.
		minSlots = 6
	)
	var n, slots int
	for n < min(len(steps), minSlots) && (n < minSteps || slots < minSlots) {
		n++
		slots += len(steps[len(steps)-n].Logs)
	}
	return steps[len(steps)-n:]
}
