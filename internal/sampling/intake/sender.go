package intake

import (
	"time"

	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/count"
)

const (
	// margin allows for spans that end just before others but miss their batch. It delays
	// every kept span by as much.
	margin = 500 * time.Millisecond

	// The wall clock cannot show that an old span is misdated. So in old traces, a leap forward
	// of more than [delivery.MaxAhead] is accepted only after leapConfirmations spans in a row
	// have made it. Those are not counted, and any shorter run of misdated spans does no harm.
	leapConfirmations = 16
)

// sender is what is known of how one instance delivers its spans.
type sender struct {
	// lastDelivery is when, on the wall clock, it last delivered.
	lastDelivery   time.Time
	largestEnd     int64
	ends           delayedValue
	lookback       lookback
	disorder       disorder
	exportInterval exportInterval
	// longest is the longest request in the lookback's present stretch.
	longest int64
	// serves is true once a span has said that it serves a request.
	serves bool
	// first is the start of the first span, and forced the last early watermark.
	first, forced int64
	// silence is how long it has been idle, or zero.
	silence time.Duration
	leaps   int
}

// plausible reports whether a span of this sender can have ended at end. One span from the
// future would put the watermark ahead of all that follow.
func (s *sender) plausible(end, clock int64) bool {
	switch step := end - s.largestEnd; {
	case end > clock+int64(delivery.MaxAhead):
		return false
	case end <= 0 || s.largestEnd == 0 || step <= int64(delivery.MaxJump+s.silence):
		s.leaps = 0
		return true
	case end > clock+int64(delivery.MaxJump):
		return false
	case step <= int64(delivery.MaxAhead) || end > clock-int64(delivery.MaxJump) || s.silence > 0:
		return true
	default:
		s.leaps++
		return s.leaps > leapConfirmations
	}
}

// typicalTimes bounds the spans that can take the fast path: they are valid, plausible, and
// would not raise the lookback. Then advanceTo is all that observe has to do.
// The zero value includes none.
type typicalTimes struct {
	earliestStart, latestEnd int64
	// tooLong is the least length that is left out.
	tooLong uint64
}

func (s *sender) typicalTimes(clock int64) typicalTimes {
	return typicalTimes{
		earliestStart: max(1, s.ends.settled-max(s.lookback.recent, s.disorder.recent/2)),
		latestEnd:     min(s.largestEnd+int64(delivery.MaxJump), clock+int64(delivery.MaxAhead)),
		tooLong:       uint64(s.longest) + 1,
	}
}

func (t *typicalTimes) include(sp *span.Raw) bool {
	return uint64(sp.End-sp.Start) < t.tooLong && sp.Start >= t.earliestStart && sp.End <= t.latestEnd
}

// advanceTo raises largestEnd to end, and returns by how much.
func (s *sender) advanceTo(end int64) int64 {
	rise := max(0, end-s.largestEnd)
	s.largestEnd += rise
	return rise
}

// observe notes a span, and returns by how much it raises largestEnd.
func (s *sender) observe(sp *span.Raw, o *Origin, cfg *Config) int64 {
	length := sp.End - sp.Start
	if length > int64(cfg.Count.MaxRequest) {
		return 0
	}
	if s.first == 0 {
		s.first = sp.Start
		s.largestEnd = sp.End
	}
	// An instance whose clock was set far back seems silent, and so is in time
	// forgotten and begun afresh.
	if !o.recorded && sp.End >= s.largestEnd-int64(count.StaleAfter) {
		s.lastDelivery = o.now
		s.silence = 0
		o.recorded = o.instance != nil
	}
	if sp.End > s.largestEnd-int64(count.StaleAfter) {
		s.exportInterval.observe(sp.End)
	}
	if s.worthWaitingFor(sp) {
		if s.lookback.observe(length, sp.End) {
			s.longest = max(s.longest, length)
		}
		// Waiting would not have helped a span from long ago.
		if behind := s.ends.settled - sp.Start; behind > length && behind < int64(cfg.MaxLateness) {
			s.disorder.observe(behind, s.ends.settled)
		}
	}
	return min(s.advanceTo(sp.End), int64(delivery.MaxAhead))
}

// worthWaitingFor reports whether the watermark should wait for such spans: no request
// waits for a stream, an idle poll, or a job that a server runs on the side.
func (s *sender) worthWaitingFor(sp *span.Raw) bool {
	switch {
	case sp.Role == span.Stream || sp.Role == span.Idle || sp.Role == span.Background:
		return false
	case sp.Role == span.Request || sp.Kind == span.Server || sp.Kind == span.Consumer:
		s.serves = true
		return true
	}
	return !s.serves || sp.Kind != span.Internal || sp.Parent != 0
}

func (s *sender) tick(now time.Time, cfg *Config) {
	s.ends.record(now, s.largestEnd, cfg.Settle)
	s.exportInterval.tick(s.lastDelivery, s.largestEnd)
	s.disorder.age(s.ends.settled)
	if s.lookback.age(s.largestEnd) {
		s.longest = 0
	}
}

// idle reports whether the sender has missed an export, and so has nothing more to send.
func (s *sender) idle(now time.Time, cfg *Config) bool {
	return now.Sub(s.lastDelivery) >= s.exportInterval.idle(cfg)
}

// watermark returns the time before which all spans have started, if all that ended by
// known have come. Spans come when they end, so it stays further behind than the longest
// recent one; under overload, that follows the queue as it grows.
func (s *sender) watermark(known int64, cfg *Config) int64 {
	return known - int64(margin) - min(max(s.lookback.value(), s.disorder.value())*3/2, int64(cfg.MaxLateness))
}

// halfway is the middle of the span time that is buffered.
func (s *sender) halfway() int64 {
	from := max(s.first, s.forced, s.ends.settled)
	return from + (s.largestEnd-from)/2
}
