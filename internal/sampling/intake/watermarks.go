package intake

import (
	"time"

	"github.com/queuescope/queuescope/internal/sampling/count"
)

// Tick advances the watermarks, and forgets instances that have gone. While spans flow,
// call it every [delivery.TickInterval].
func (in *Intake[H]) Tick(now time.Time) {
	var largest int64
	longestIdle := in.cfg.Idle
	busy := false
	for _, s := range in.senders {
		s.tick(now, &in.cfg)
		largest = max(largest, s.largestEnd)
		longestIdle = max(longestIdle, s.exportInterval.idle(&in.cfg))
		busy = busy || !s.idle(now, &in.cfg)
	}
	if busy {
		// A clock that runs ahead must not sweep past what the others have yet to send.
		largest = min(largest, now.UnixNano())
	}
	in.ends.record(now, largest, in.cfg.Idle)
	for instance, s := range in.senders {
		if s.idle(now, &in.cfg) {
			instance.Advance(in.idleWatermark(s))
		} else {
			instance.Advance(s.watermark(s.ends.settled, &in.cfg))
		}
	}
	// Until each caller has had time to export once, a peer does not know them all.
	if now.Sub(in.began) >= longestIdle {
		in.counter.AdvancePeers()
	}
	in.counter.Remove(func(instance *count.Instance) bool {
		gone := now.Sub(in.senders[instance].lastDelivery) > in.cfg.Count.Expiry
		if gone {
			delete(in.senders, instance)
		}
		return gone
	})
}

// idleWatermark passes all of a silent instance's spans, and then advances with the other
// instances, so that it does not hold back the peers they share.
func (in *Intake[H]) idleWatermark(s *sender) int64 {
	slower := s.exportInterval.idle(&in.cfg) - in.cfg.Idle
	return max(s.largestEnd, in.ends.settled-int64(slower)) + 1
}

// makeRoom advances the watermarks until a quarter of the buffers is free. It tries a list
// of ever later watermarks, and last flushes everything. A span that comes late is still
// counted; a dropped one would not be, and the long ones would be dropped most.
func (in *Intake[H]) makeRoom(now time.Time) {
	in.earlySweeps++
	hasRoom := func() bool { return in.held <= in.cfg.MaxHeld*3/4 && in.counter.Buffered() <= in.cfg.MaxBuffered*3/4 }
	var largest int64
	for _, s := range in.senders {
		largest = max(largest, s.largestEnd)
	}
	// In a replay, an instance that has gone holds back its peers long before it is idle.
	unlessGone := func(s *sender, watermark int64) int64 {
		if gone := largest - int64(in.cfg.MaxLateness); s.largestEnd < gone && s.lastDelivery.Before(now) {
			return gone
		}
		return watermark
	}
	for _, watermark := range []func(*sender) int64{
		func(s *sender) int64 { return s.watermark(s.halfway(), &in.cfg) },
		func(s *sender) int64 { return s.watermark(s.largestEnd, &in.cfg) },
		func(s *sender) int64 { return unlessGone(s, s.watermark(s.largestEnd, &in.cfg)) },
		func(s *sender) int64 { return unlessGone(s, s.halfway()) },
	} {
		for instance, s := range in.senders {
			if s.idle(now, &in.cfg) {
				instance.Advance(max(in.idleWatermark(s), watermark(s)))
			} else {
				s.forced = min(watermark(s), s.largestEnd)
				instance.Advance(watermark(s))
			}
		}
		in.counter.AdvancePeers()
		if hasRoom() {
			return
		}
	}
	in.counter.Flush()
}
