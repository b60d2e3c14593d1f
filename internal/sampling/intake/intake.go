// Package intake samples and counts spans as they come in live. It adds to packages keep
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

// TickInterval is how often [Intake.Tick] should be called while spans flow.
const TickInterval = 250 * time.Millisecond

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

	held                int
	future, earlySweeps uint64
}

// New returns an intake that gives back every handle as [count.New] describes.
func New[H any](cfg Config, stamped func(H, stamp.Stamp), repeated func(H)) (*Intake[H], error) {
	sampler, err := consistent.New(cfg.Keep)
	if err != nil {
		return nil, err
	}
	in := &Intake[H]{cfg: cfg, sampler: sampler, senders: map[*count.Instance]*sender{}}
	in.counter = count.New(cfg.Count, func(h H, st stamp.Stamp) {
		in.held--
		stamped(h, st)
	}, func(h H) {
		in.held--
		if repeated != nil {
			repeated(h)
		}
	})
	return in, nil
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
	// noted is true once there is an instance and its sender's lastDelivery is now.
	noted bool
}

// From returns the origin of spans that the named instance delivered at now.
// trace is that of one of them.
func (in *Intake[H]) From(p span.Process, trace span.TraceID, now time.Time) Origin {
	if in.began.IsZero() {
		in.began = now
	}
	o := Origin{tier: p.Tier, instance: in.counter.Instance(p, trace), now: now, clock: now.UnixNano()}
	if o.instance == nil {
		o.sender = new(sender) // past the limit, nothing is remembered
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
	// Held spans were kept, and their handles will come back.
	Held
	// Uncountable spans belong to kept traces, but their times are impossible.
	// They get no stamp.
	Uncountable
)

// Offer decides on a span and counts it. For a span that is kept it calls hold,
// once, for the handle.
func (in *Intake[H]) Offer(o *Origin, s *span.Raw, hold func(consistent.Decision) H) Outcome {
	if !o.noted || !o.sender.isTypical(s, o.clock) || in.counter.Buffered() >= in.cfg.MaxBuffered {
		future := !o.sender.plausible(max(s.Start, s.End), o.clock)
		if future {
			in.future++
			s.Start, s.End = 0, 0 // so that it moves no floor either
		}
		return in.count(o, s, future, in.sampler.Decide(o.tier, s), hold)
	}
	// Nearly all spans take this shortcut.
	weight := 1.0
	if !in.sampler.Drops(s) {
		d := in.sampler.Decide(o.tier, s)
		weight = d.Weight
		if d.Keep {
			return in.count(o, s, false, d, hold)
		}
	}
	in.progress += o.sender.advanceTo(s.End)
	o.instance.Add(s, weight)
	return Unsampled
}

func (in *Intake[H]) count(o *Origin, s *span.Raw, future bool, d consistent.Decision, hold func(consistent.Decision) H) Outcome {
	if future || !in.counter.Valid(s) {
		if d.Keep {
			hold(d)
			return Uncountable
		}
		return Unsampled
	}
	in.progress += o.sender.observe(s, o, &in.cfg)
	outcome := Unsampled
	if d.Keep {
		in.held++
		in.counter.Keep(o.instance, s, d.Weight, d.Probability(), hold(d))
		outcome = Held
	} else {
		in.counter.Add(o.instance, s, d.Weight)
	}
	if in.held > in.cfg.MaxHeld || in.counter.Buffered() > in.cfg.MaxBuffered {
		in.makeRoom(o.now)
	}
	return outcome
}

// EndBatch follows each batch of offers. It sets the floors for quiet tiers by
// span time alone, so that the same batches keep the same spans at any speed.
func (in *Intake[H]) EndBatch() {
	// Setting the floors visits every queue, so it is done once in this much span time.
	const interval = 2 * time.Second
	if in.cfg.Keep.Floor > 0 && in.progress >= int64(interval)*int64(len(in.senders)) {
		in.progress = 0
		in.sampler.SetRates(in.counter.Rates())
	}
}

// Flush gives back every held span. More may follow.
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
