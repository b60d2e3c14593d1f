package intake

import "time"

const (
	// maxInterval is twice the longest default known, Beyla's 15 s. What comes after a
	// longer wait was held up, and says nothing of the next delivery.
	maxInterval = 30 * time.Second
	// intervalMemory is the least time on the wall clock for which an interval is
	// remembered. It covers several exports of the slowest sender.
	intervalMemory = 4 * maxInterval
)

// exportInterval estimates how often a sender exports, as the recent maximum over its
// deliveries of
//
//	min(wall time since the delivery before, span time that the delivery covers)
//
// The first alone is too long for a quiet sender, which skips exports. The second alone is
// too long in a replay, which packs in any amount. The estimate is too short for a sender
// with about one span in each export, and Config.Idle then applies.
type exportInterval struct {
	// earliest is about the first end in the delivery since the last tick, or zero.
	earliest int64
	// previous is when the delivery before came.
	previous time.Time
	// recent is the longest interval since from, and older that of the stretch before.
	recent, older time.Duration
	from          time.Time
}

func (e *exportInterval) observe(end int64) {
	if e.earliest == 0 || end < e.earliest {
		e.earliest = end
	}
}

// tick ends the delivery that came at a time, if there was one.
func (e *exportInterval) tick(came time.Time, largestEnd int64) {
	if e.earliest == 0 {
		return
	}
	if came.Sub(e.from) >= intervalMemory {
		e.older = e.recent
		e.recent = 0
		e.from = came
	}
	covered := time.Duration(largestEnd - e.earliest)
	waited := came.Sub(e.previous)
	if e.previous.IsZero() && came.Sub(time.Unix(0, largestEnd)).Abs() < covered {
		// A first delivery that is up to date has been waited for as long as it covers.
		waited = covered
	}
	if waited <= maxInterval {
		e.recent = max(e.recent, min(covered, waited))
	}
	e.earliest = 0
	e.previous = came
}

// idle is the silence after which the sender has missed an export.
func (e *exportInterval) idle(cfg *Config) time.Duration {
	// slack allows for an export that is a little late. The default Idle of 7 s leaves a 5 s
	// exporter as much.
	const slack = 2 * time.Second
	interval := max(e.recent, e.older)
	if interval < cfg.Idle {
		return cfg.Idle
	}
	return interval + slack
}
