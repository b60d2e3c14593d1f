package intake

import "time"

// disorderMemory is the span time for which batches that came out of order are expected to
// do so again. It covers exporters that share a name, and each send every 15 s.
const disorderMemory = int64(20 * time.Second)

// disorder is the lookback of spans whose batches were overtaken. A long span may recur only after
// as long again, but a backlog of retries is over once it stops, and is soon forgotten.
type disorder struct {
	lookback
	// latest is when a span last came at least half as far behind as the furthest.
	latest int64
}

func (d *disorder) observe(behind, now int64) {
	if d.lookback.observe(behind, now) && 2*behind >= d.value() {
		d.latest = now
	}
}

func (d *disorder) age(now int64) {
	if d.learnUntil == 0 && now > 0 {
		d.learnUntil = now + lookbackMemory
	}
	d.lookback.age(now)
	if now-d.latest > disorderMemory {
		d.recent = 0
		d.older = 0
	}
}
