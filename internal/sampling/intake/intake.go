// Package intake samples and counts spans as they come in live. It adds to packages consistent
// and count the one thing that a file does not need: a watermark for each instance, before
// which all its spans are taken to have started. That is estimated from the wall clock and
// the spans so far:
//
//	watermark                              settled end        largest end
//	    |<-- 1.5 × lookback -->|<-- margin -->|<-- the last Settle -->|   span time
//
// Batches may overtake each other, so it starts from the largest end that was known Settle
// ago. A span is sent only when it ends, so it stays behind that by the lookback: the
// length of the longest recent spans, or more if batches have lately come out of order. A
// span that starts before the watermark is still counted, as late. An instance that has
// missed an export is idle, and its watermark follows the other instances.
package intake

import (
	"iter"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/consistent"
	"github.com/queuescope/queuescope/internal/sampling/count"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// Config sets up an [Intake].
type Config struct {
	Count count.Config
	Keep  consistent.Config
	// Settle is how long, on the wall clock, batches may overtake each other.
	Settle time.Duration
	// Idle is how long, on the wall clock, an instance must be silent to be taken
	// to have nothing more to send. One that exports less often is given longer.
	Idle time.Duration
	// MaxLateness caps how far, in span time, a watermark stays behind to wait
	// for long spans.
	MaxLateness time.Duration
	// MaxBuffered and MaxHeld limit the spans, and the kept spans, that wait.
	// At either limit watermarks advance early.
	MaxBuffered, MaxHeld int
}

// DefaultConfig suits SDKs that export every 5 seconds.
func DefaultConfig() Config {
	return Config{
		Count:  count.DefaultConfig(),
		Keep:   consistent.Config{Probability: 0.01, Floor: 20},
		Settle: 2 * time.Second, Idle: 7 * time.Second, MaxLateness: time.Minute,
		MaxBuffered: 1_000_000, MaxHeld: 50_000,
	}
}

// Stats are totals since the intake was made, and then its present size.
type Stats struct {
	count.Stats
	// Future counts spans that were set aside for being dated ahead of the clock,
	// or of the rest of their instance's.
	Future uint64
	// EarlySweeps counts the times that a full buffer advanced the watermarks.
	EarlySweeps uint64

	Buffered, Held, Instances int
}

// Intake holds kept spans, which it knows by handles of type H, until they can
// be stamped. It is not safe for concurrent use.
type Intake[H any] struct {
	cfg     Config
	sampler *consistent.Sampler
	counter *count.Counter[H]
	senders map[*count.Instance]*sender
	// ends follows the largest end time of all senders.
	ends  delayedValue
	began time.Time
	// progress is the span time that the senders together have gained since the
	// floors were set.
	progress int64

	// decision is the one on the last span that was kept.
	decision consistent.Decision

	released            []Released[H]
	held                int
	future, earlySweeps uint64
}

// Released is a kept span that the intake no longer holds.
type Released[H any] struct {
	Handle H
	// Stamp is encoded, which costs less than a copy of its parts.
	Stamp string
	// Repeated is true for a copy of a span that has been counted already. It has no stamp.
	Repeated bool
}

// New returns an intake that has seen no span.
func New[H any](cfg Config) (*Intake[H], error) {
	sampler, err := consistent.New(cfg.Keep)
	if err != nil {
		return nil, err
	}
	in := &Intake[H]{cfg: cfg, sampler: sampler, senders: map[*count.Instance]*sender{}}
	in.counter = count.New(cfg.Count,
		func(h H, st stamp.Stamp) { in.release(Released[H]{Handle: h, Stamp: stamp.EncodeToFit(&st)}) },
		func(h H) { in.release(Released[H]{Handle: h, Repeated: true}) })
	return in, nil
}

func (in *Intake[H]) release(r Released[H]) {
	in.held--
	in.released = append(in.released, r)
}

// Take yields the spans that have been released since the last call. Each handle given to
// [Intake.Hold] is released once: at a tick, at a flush, or when a buffer is full.
// The loop over them must run to its end, and not call the intake.
func (in *Intake[H]) Take() iter.Seq[Released[H]] {
	return func(yield func(Released[H]) bool) {
		for _, r := range in.released {
			yield(r)
		}
		clear(in.released)
		in.released = in.released[:0]
	}
}

// Origin is the instance that some spans came from, at the time they came. It is
// valid until the next [Intake.Tick].
type Origin struct {
	tier     string
	instance *count.Instance
	sender   *sender
	now      time.Time
	// clock is now in Unix nanoseconds.
	clock int64
	// recorded is true once there is an instance and its sender's lastDelivery is now.
	recorded bool
	typical  typicalTimes
}

// From returns the origin of spans that the named instance delivered at now.
// trace is that of one of them.
func (in *Intake[H]) From(p span.Process, trace span.TraceID, now time.Time) Origin {
	if in.began.IsZero() {
		in.began = now
	}
	o := Origin{tier: p.Tier, instance: in.counter.Instance(p, trace), now: now, clock: now.UnixNano()}
	if o.instance == nil {
		// Past the limit on instances, nothing is remembered.
		o.sender = new(sender)
		return o
	}
	o.sender = in.senders[o.instance]
	if o.sender == nil {
		o.sender = &sender{lastDelivery: now}
		in.senders[o.instance] = o.sender
	}
	if silence := now.Sub(o.sender.lastDelivery); silence >= in.cfg.Idle {
		o.sender.silence = silence
	}
	return o
}

// Outcome is what became of a span.
type Outcome uint8

const (
	// Unsampled spans were not kept.
	Unsampled Outcome = iota
	// Kept spans must be passed to [Intake.Hold] next, which counts them.
	Kept
	// Uncountable spans belong to kept traces, but their times are impossible.
	// They get no stamp.
	Uncountable
)

// Offer decides whether to keep a span, and counts it if it is not kept.
func (in *Intake[H]) Offer(o *Origin, s *span.Raw) Outcome {
	if !o.typical.include(s) || in.counter.Buffered() >= in.cfg.MaxBuffered {
		future := !o.sender.plausible(max(s.Start, s.End), o.clock)
		if future {
			in.future++
			// Without its times, the span cannot move the floor for quiet tiers either.
			s.Start = 0
			s.End = 0
		}
		return in.check(o, s, future, in.sampler.Decide(o.tier, s))
	}
	// Nearly all spans take this fast path.
	weight := 1.0
	if !in.sampler.Drops(s) {
		d := in.sampler.Decide(o.tier, s)
		if d.Keep {
			return in.check(o, s, false, d)
		}
		weight = d.Weight
	}
	in.progress += o.sender.advanceTo(s.End)
	o.instance.Add(s, weight)
	return Unsampled
}

// check is the slow path of [Intake.Offer]. It validates a span and learns from its times.
func (in *Intake[H]) check(o *Origin, s *span.Raw, future bool, d consistent.Decision) Outcome {
	in.decision = d
	o.typical = typicalTimes{}
	if future || !in.counter.Valid(s) {
		if d.Keep {
			return Uncountable
		}
		return Unsampled
	}
	in.progress += o.sender.observe(s, o, &in.cfg)
	if o.recorded && o.sender.leaps == 0 {
		o.typical = o.sender.typicalTimes(o.clock)
	}
	if d.Keep {
		return Kept
	}
	in.counter.Add(o.instance, s, d.Weight)
	in.makeRoomIfFull(o.now)
	return Unsampled
}

// Decision returns the decision on the span that [Intake.Offer] has just kept.
func (in *Intake[H]) Decision() consistent.Decision { return in.decision }

// Hold counts the span that [Intake.Offer] has just kept, and holds its handle until it can be stamped.
func (in *Intake[H]) Hold(o *Origin, s *span.Raw, handle H) {
	in.held++
	in.counter.Keep(o.instance, s, in.decision.Weight, in.decision.Probability(), handle)
	in.makeRoomIfFull(o.now)
}

func (in *Intake[H]) makeRoomIfFull(now time.Time) {
	if in.held > in.cfg.MaxHeld || in.counter.Buffered() > in.cfg.MaxBuffered {
		in.makeRoom(now)
	}
}

// EndBatch follows each batch of offers. It sets the floors for quiet tiers by
// span time alone, so that the same batches keep the same spans at any speed.
func (in *Intake[H]) EndBatch() {
	// Setting the floors visits every queue, so it is done once in this much span time.
	// A floor follows a change in a tier's rate that much later.
	const interval = 2 * time.Second
	if in.cfg.Keep.Floor > 0 && in.progress >= int64(interval)*int64(len(in.senders)) {
		in.progress = 0
		in.sampler.SetRates(in.counter.Rates())
	}
}

// Flush releases every held span. More may follow.
func (in *Intake[H]) Flush() { in.counter.Flush() }

// Warnings describes what is wrong with the input so far.
func (in *Intake[H]) Warnings() []string { return in.sampler.Warnings() }

// Stats returns the totals so far.
func (in *Intake[H]) Stats() Stats {
	return Stats{
		Stats: in.counter.Stats(), Future: in.future, EarlySweeps: in.earlySweeps,
		Buffered: in.counter.Buffered(), Held: in.held, Instances: len(in.senders),
	}
}
