package blame

import (
	"math"
	"slices"
	"strconv"

	"github.com/queuescope/queuescope/internal/output/report"
)

// signal is a figure that is tested for a rise. Each is transformed so that its variance
// hardly depends on its level: a rate or a time by the log, and an error ratio p by 2·asin(√p).
type signal uint8

const (
	trafficSignal signal = iota // the arrival rate
	serviceSignal               // the mean service time
	ownSignal                   // the mean own time
	typicalSignal               // the geometric mean of own time, which a long tail hardly moves
	gapSignal                   // the geometric mean of one caller's gaps
	errorSignal                 // the share of requests that fail
)

// includesWait reports whether the signal is a time that queueing can lengthen.
func (s signal) includesWait() bool { return s == ownSignal || s == typicalSignal || s == gapSignal }

// The keys of a tier's signals, as a checkpoint stores them.
const (
	trafficKey = "traffic"
	ownKey     = "own"
	typicalKey = "typical"
	errorKey   = "errors"
	// serviceKey is followed by the number of workers, since a service time is comparable
	// only with one that was inferred for as many.
	serviceKey = "work/"
	// gapKey is followed by the caller's name.
	gapKey = "gap/"
)

// slotsPerStep is the number of equal slots into which [report.Logs] divides a step. Requests
// in one slot may share a pause or a trace, so the slot is the unit that counts as independent.
const slotsPerStep = 10

// neverEmpty is the mean from which a Poisson count is taken never to be zero by chance.
// The probability is exp(−10), or 1 in 22,000. At 20, a stall in the incident trial got the
// wrong cause, and at 5 nothing changed.
const neverEmpty = 10

// step is a [report.Step] with its signals' values.
type step struct {
	report.Step
	Window       windowFigures `json:"window"`
	observations []observation
}

// observation is a signal's value in one step, on the signal's scale.
type observation struct {
	signal signal
	key    string
	value  float64
	// slots are the values that a geometric mean is the mean of. Other signals have none.
	slots report.Logs
	// estimateVariance is the variance of the value's own estimate.
	estimateVariance float64
}

func newStep(from *report.Step, window windowFigures, stepsPerWindow float64) step {
	s := step{Step: *from, Window: window}
	s.Window.Burstiness = max(1, window.Burstiness)
	s.Count = max(1, s.Count)
	if s.Count < neverEmpty {
		// Empty steps are not listed, so the rate in a quiet tier's listed steps is too high.
		s.Rate = window.Rate
	}
	s.observe(observation{signal: trafficSignal, key: trafficKey, value: math.Log(s.Rate)})
	if s.ErrorRatio != nil {
		s.observe(observation{signal: errorSignal, key: errorKey, value: 2 * math.Asin(math.Sqrt(clamp(*s.ErrorRatio, 0, 1)))})
	}
	if !s.served() {
		return s
	}
	s.observe(observation{signal: ownSignal, key: ownKey, value: logOf(s.Own)})
	s.observe(observation{signal: typicalSignal, key: typicalKey, value: meanOf(s.Logs), slots: s.Logs})
	s.observeService(stepsPerWindow)
	for _, calls := range s.Calls {
		if len(calls.Logs) > 0 {
			s.observe(observation{signal: gapSignal, key: gapKey + calls.Caller, value: meanOf(calls.Logs), slots: calls.Logs})
		}
	}
	// A step is kept for minutes, so it gives back its room for growing.
	s.observations = slices.Clone(s.observations)
	return s
}

// observeService takes the step's own service time, or else the window's.
func (s *step) observeService(stepsPerWindow float64) {
	o := observation{signal: serviceSignal, key: serviceKey + strconv.Itoa(s.Window.Size.Workers)}
	switch estimate := s.Window.Service; {
	case s.Service != nil:
		o.value = logOf(*s.Service)
	case estimate != nil:
		// Each of the window's steps repeats its estimate. With the variance multiplied by
		// their number, they together count as one.
		standardError := (logOf(estimate.High) - logOf(estimate.Low)) / (2 * report.Z90)
		o.value = logOf(estimate.Mean)
		o.estimateVariance = stepsPerWindow * standardError * standardError
	default:
		return
	}
	s.observe(o)
}

func (s *step) observe(o observation) {
	if !math.IsNaN(o.value) && !math.IsInf(o.value, 0) {
		s.observations = append(s.observations, o)
	}
}

// observation returns nil where the step lacks the signal.
func (s *step) observation(key string) *observation {
	for i := range s.observations {
		if s.observations[i].key == key {
			return &s.observations[i]
		}
	}
	return nil
}

// served is false where every request failed before it was served.
func (s *step) served() bool { return len(s.Logs) > 0 }

// windowFigures are the figures that change slowly, or take a window to estimate. A step
// has those of the window that ended with it.
type windowFigures struct {
	Rate        float64            `json:"rate"`
	Visits      float64            `json:"visits"`
	Burstiness  float64            `json:"burstiness"`
	LogVariance mean               `json:"spread"`
	Service     *report.Estimate   `json:"service,omitempty"`
	Utilization *float64           `json:"busy,omitempty"`
	Size        size               `json:"size"`
	Callers     []callerFigures    `json:"callers,omitempty"`
	Operations  []report.Operation `json:"operations,omitempty"`
	// Cold is the number of the step's visits that may have been among an instance's first.
	Cold float64 `json:"cold,omitempty"`
}

// callerFigures are for a caller whose gaps are known. The fields are those of a [gap].
type callerFigures struct {
	Name        string  `json:"name"`
	Share       float64 `json:"share"`
	Wait        float64 `json:"wait,omitempty"`
	LogVariance mean    `json:"spread"`
}

func windowFiguresOf(n *node) windowFigures {
	t := n.tier
	w := windowFigures{
		Rate:        t.Rate,
		Visits:      n.visits,
		Burstiness:  t.Burstiness,
		LogVariance: logVarianceOf(t.OwnSample),
		Service:     t.Service,
		Size:        size{Instances: t.InstanceCount()},
		Operations:  t.Operations,
	}
	for _, c := range t.Callers {
		if c.Gap != nil {
			w.Callers = append(w.Callers, callerFigures{c.Tier, ratio(c.Rate, t.Rate), c.GapWait, logVarianceOf(c.GapSample)})
		}
	}
	if q := mainQueue(t); q != nil {
		w.Utilization = q.Utilization
		if q.Workers != nil {
			w.Size.Workers = *q.Workers
			w.Size.Queue = queueName(q)
		}
	}
	return w
}

// logVarianceOf is weighted by the sample's degrees of freedom, so that means of it are pooled variances.
func logVarianceOf(s report.Sample) mean {
	return mean{s.LogStdDev * s.LogStdDev, float64(max(0, s.Count-1))}
}

func meanOf(logs report.Logs) float64 {
	var sum float64
	for _, x := range logs {
		sum += float64(x)
	}
	return ratio(sum, float64(len(logs)))
}

func logOf(seconds float64) float64 { return math.Log(max(0, seconds) + report.LogOffset) }
