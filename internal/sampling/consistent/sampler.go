// Package consistent decides which spans to keep, by OpenTelemetry's consistent
// probability sampling: a span is kept if its trace's 56 random bits reach a
// threshold. Samplers that never talk to each other so keep the same traces.
package consistent

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/open-telemetry/opentelemetry-collector-contrib/pkg/sampling"

	"github.com/queuescope/queuescope/internal/input/span"
)

// Config sets up a [Sampler].
type Config struct {
	// Probability is the share of all traces to keep, upstream sampling included.
	Probability float64
	// Upstream is the share of traces that is left in input with no mark of
	// having been sampled. Zero means all.
	Upstream float64
	// Floor is the least number of requests a minute to keep of each tier, given
	// calls to [Sampler.SetRates]. Zero switches it off.
	Floor int
}

// Sampler decides on spans. It is deterministic, and not safe for concurrent use.
type Sampler struct {
	cfg          Config
	base         sampling.Threshold
	tiers, peers floors
	// floors says that there is one in tiers or peers.
	floors bool
	// dropBelow is base if that alone decides on an unmarked span, or else zero.
	dropBelow uint64

	jaeger jaeger
	ids    idCheck
	// state is the last tracestate parsed. Spans in a row tend to share one.
	state     traceState
	badStates uint64
	// linked is scratch for the randomness of a span's links.
	linked []uint64
}

// precision is the hex digits in a threshold, as the specification recommends.
const precision = 4

// New returns a sampler, or an error if a share is not a probability.
func New(cfg Config) (*Sampler, error) {
	if cfg.Upstream == 0 {
		cfg.Upstream = 1
	}
	if !isShare(cfg.Probability) {
		return nil, fmt.Errorf("sampling probability %v is not above 0 and at most 1", cfg.Probability)
	}
	if !isShare(cfg.Upstream) {
		return nil, fmt.Errorf("upstream sampling probability %v is not above 0 and at most 1", cfg.Upstream)
	}
	s := &Sampler{cfg: cfg, base: threshold(cfg.Probability), tiers: newFloors(), peers: newFloors()}
	s.review()
	return s, nil
}

func isShare(p float64) bool { return p >= sampling.MinSamplingProbability && p <= 1 }

func threshold(share float64) sampling.Threshold {
	th, _ := sampling.ProbabilityToThresholdWithPrecision(share, precision) // callers check the range
	return th
}

// Keeps reports whether a trace is kept at a probability, where its id is its only randomness.
func Keeps(trace span.TraceID, probability float64) bool {
	th, err := sampling.ProbabilityToThreshold(min(1, probability))
	return err == nil && th.ShouldSample(sampling.TraceIDToRandomness([16]byte(trace)))
}

// Decision is the verdict on one span.
type Decision struct {
	Keep bool
	// Weight is the inverse of the span's upstream sampling probability.
	Weight float64

	threshold sampling.Threshold
	// derived is randomness that is not the trace's own, plus one.
	derived uint64
	// linked is what the span's links add to its chance of being kept, and
	// onlyLinked says that its own trace is not kept.
	linked     float64
	onlyLinked bool
}

// Probability is the chance that the span had of being kept, upstream sampling included.
func (d Decision) Probability() float64 { return d.threshold.Probability() + d.linked }

// Drops is a shortcut that can be inlined. If it returns true, [Sampler.Decide] would
// not have kept the span and would have given it weight 1, and must not be called.
func (s *Sampler) Drops(sp *span.Raw) bool {
	drops := s.ids.rest > 1 && sp.TraceState == "" && sp.JaegerShare == 0 && len(sp.Links) == 0 && randomness(sp) < s.dropBelow
	if drops {
		s.ids.rest--
	}
	return drops
}

func randomness(sp *span.Raw) uint64 {
	return binary.BigEndian.Uint64(sp.Trace[8:]) % sampling.MaxAdjustedCount
}

// whole reports whether no share of the input is gone, except as a tracestate says.
func (s *Sampler) whole() bool { return s.jaeger.shares == nil && s.cfg.Upstream == 1 }

// review works out again what the shortcuts may assume.
func (s *Sampler) review() {
	s.floors = len(s.tiers.byName)+len(s.peers.byName) > 0
	s.dropBelow = 0
	if s.whole() && !s.floors {
		s.dropBelow = s.base.Unsigned()
	}
}

// Decide decides on a span of the named tier. The threshold is the larger of
// ours and upstream's, so input that is already sparse enough is all kept.
func (s *Sampler) Decide(tier string, sp *span.Raw) Decision {
	if sp.TraceState != "" || sp.JaegerShare != 0 || len(sp.Links) > 0 || !s.whole() || !s.ids.resting() {
		return s.decide(tier, sp)
	}
	// Most spans need only this.
	th := s.base
	if s.floors {
		th = s.lowered(tier, sp)
	}
	return Decision{Keep: randomness(sp) >= th.Unsigned(), Weight: 1, threshold: th}
}

func (s *Sampler) decide(tier string, sp *span.Raw) Decision {
	d := Decision{Weight: 1, threshold: s.base}
	if s.floors {
		d.threshold = s.lowered(tier, sp)
	}
	if sp.TraceState != s.state.text {
		s.state = parseTraceState(sp.TraceState)
	}
	random := s.state.random
	if !s.state.hasRandom {
		random = sampling.TraceIDToRandomness([16]byte(sp.Trace))
	}

	var upstream sampling.Threshold
	// A threshold that the span itself fails cannot be how it was sampled.
	marked := s.state.hasThreshold && s.state.threshold.ShouldSample(random)
	if s.state.bad || s.state.hasThreshold && !marked {
		s.badStates++
	}
	if marked {
		upstream, d.Weight = s.state.threshold, s.state.weight
	} else if share := s.jaeger.share(tier, sp, s.cfg.Upstream); share < 1 {
		// Older samplers also choose by trace id, and leave its bits uneven. So
		// draw afresh, evenly over the values that upstream would have kept.
		upstream, d.Weight = s.jaeger.threshold(share), 1/share
		d.derived = 1 + derive(sp.Trace, upstream)
		random, _ = sampling.UnsignedToRandomness(d.derived - 1)
	} else if !s.state.hasRandom && !s.ids.resting() && (sp.Parent == 0 || sp.Kind == span.Server) {
		s.ids.see(sp.Trace, random)
	}
	if sp.JaegerShare != 0 {
		s.review()
	}
	if sampling.ThresholdGreater(upstream, d.threshold) {
		d.threshold = upstream
	}
	d.Keep = d.threshold.ShouldSample(random)
	if len(sp.Links) > 0 {
		s.followLinks(&d, sp.Links, upstream)
	}
	return d
}

// derive returns randomness for a trace, evenly over the values that reach upstream.
func derive(trace span.TraceID, upstream sampling.Threshold) uint64 {
	return upstream.Unsigned() + trace.Hash()%(sampling.MaxAdjustedCount-upstream.Unsigned())
}

// Warnings describes what is wrong with the input so far. Each kind of fault
// always has the same text.
func (s *Sampler) Warnings() []string {
	var warnings []string
	if s.ids.uneven && s.cfg.Probability < 1 {
		warnings = append(warnings, "trace ids are not random in their last 7 bytes, so the share of traces kept is not the one configured: "+
			"use random ids, set ot=rv in the tracestate, or, if the input is already sampled, declare its share")
	}
	if s.badStates > 0 {
		warnings = append(warnings, "some spans have a tracestate that is malformed or has an ot=th that their trace does not reach: "+
			"they are taken as unmarked")
	}
	return warnings
}

// traceState is what a tracestate says about sampling.
type traceState struct {
	text                         string
	threshold                    sampling.Threshold
	weight                       float64
	random                       sampling.Randomness
	hasThreshold, hasRandom, bad bool
}

// parseTraceState reads only the ot member, so that another vendor's mistakes
// do not hide it, and so that nothing is allocated.
func parseTraceState(text string) traceState {
	st := traceState{text: text}
	for member := range strings.SplitSeq(text, ",") {
		if value, ok := strings.CutPrefix(strings.TrimSpace(member), "ot="); ok {
			ot, err := sampling.NewOpenTelemetryTraceState(value)
			st.bad = err != nil
			st.threshold, st.hasThreshold = ot.TValueThreshold()
			st.random, st.hasRandom = ot.RValueRandomness()
			st.weight = st.threshold.AdjustedCount()
			break
		}
	}
	return st
}

// TraceState returns a kept span's tracestate with the decision written into
// its ot member, which moves to the front as W3C asks of a changed one.
func (d Decision) TraceState(old string) string {
	if d.onlyLinked {
		// No threshold describes how it was kept, so it stands for no other spans in a backend.
		return withoutThreshold(old)
	}
	if old == "" && d.derived == 0 {
		return "ot=th:" + d.threshold.TValue()
	}
	var ot sampling.OpenTelemetryTraceState
	var others []string
	for member := range strings.SplitSeq(old, ",") {
		member = strings.TrimSpace(member)
		if value, ok := strings.CutPrefix(member, "ot="); ok {
			ot, _ = sampling.NewOpenTelemetryTraceState(value) // what is malformed is left out
		} else if member != "" && len(others) < maxMembers-1 {
			others = append(others, member)
		}
	}
	if _, explicit := ot.RValueRandomness(); explicit && d.derived != 0 {
		// The specification forbids changing rv, and no threshold on it describes this decision.
		return withoutThreshold(old)
	}
	ot.ClearTValue()
	_ = ot.UpdateTValueWithSampling(d.threshold) // fails only against an earlier threshold
	if d.derived != 0 {
		random, _ := sampling.UnsignedToRandomness(d.derived - 1)
		ot.SetRValue(random)
	}
	var b strings.Builder
	b.WriteString("ot=")
	_ = ot.Serialize(&b) // a Builder never fails
	for _, member := range others {
		b.WriteString(",")
		b.WriteString(member)
	}
	return b.String()
}

// maxMembers is W3C's limit on a tracestate.
const maxMembers = 32
