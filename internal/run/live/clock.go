package live

import (
	"maps"
	"time"

	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/input/span"
)

const (
	// maxSharedWait is how much longer than the settle time all tiers wait for one that is
	// usually late. It covers an exporter that sends every 15 s, so that traces are whole.
	// A tier that is later still gets a window of its own.
	maxSharedWait = 10 * time.Second
	// latenessPeriod is the span time over which a source's largest lateness is taken. It is
	// the most lateness that is waited for, so a period sees all of it.
	latenessPeriod = int64(maxSharedWait)
	// sourceMemory is how long a source that has stopped is waited for: as long as its
	// lateness would be remembered if it went on.
	sourceMemory = delivery.DelayPeriods * latenessPeriod
	// maxSources bounds memory. It is twice the default max_queues, which leaves room for
	// tiers and for peers. Sources past it are not waited for.
	maxSources = 10_000
)

// Clock derives a watermark from the ends of the spans received.
//
// Senders deliver at different moments, so the watermark follows not the newest span but
// what was newest a settle time ago on the wall clock. For traffic on time that is a fixed
// lateness. For a backlog or a replay, which delivers minutes of span time in a moment, it
// is the time that the slower senders need to catch up. It stays further behind only for a
// source that is usually late:
//
//	watermark = largest end as of SettleTime ago − min(1.5 × usual lateness, maxExtraWait)
//
// The second term is left out while many spans are waiting, to bound memory.
type Clock struct {
	cfg *Config

	// maxEnd is the largest end so far, in Unix nanoseconds, and spans their number.
	maxEnd int64
	spans  int
	// snapshots are the values that maxEnd took within the settle time, oldest first.
	snapshots []snapshot
	settled   snapshot
	sources   map[source]*lateness
	watermark int64
}

// source is a tier's spans for one peer, or for none. A sampler holds a peer's longer.
type source struct{ tier, peer string }

// lateness is how far a source's spans come behind the settled time. seen is the clock's
// maxEnd at the last.
type lateness struct {
	delivery.Delay
	seen int64
}

// snapshot is the state of a clock at a time on the wall clock.
type snapshot struct {
	at     time.Time
	maxEnd int64
	spans  int
}

// NewClock returns a clock that has seen no span.
func NewClock(cfg *Config) *Clock { return &Clock{cfg: cfg} }

// Watermark is the time by which all spans are taken to have come, in Unix nanoseconds.
func (c *Clock) Watermark() int64 { return c.watermark }

// Observe notes a span as if it had ended at end, in Unix nanoseconds.
func (c *Clock) Observe(s *span.Span, end int64) { c.observe(source{s.Tier, s.Stamp.Peer}, end) }

func (c *Clock) observe(from source, end int64) {
	c.maxEnd = max(c.maxEnd, end)
	c.spans++
	late := max(0, c.settled.maxEnd-end)
	if late > int64(c.maxExtraWait()) {
		// It is late whatever we do, so it is no reason to wait.
		return
	}
	l := c.sources[from]
	if l == nil {
		if len(c.sources) >= maxSources {
			return
		}
		if c.sources == nil {
			c.sources = map[source]*lateness{}
		}
		l = new(lateness)
		c.sources[from] = l
	}
	l.Observe(c.maxEnd/latenessPeriod, late)
	l.seen = c.maxEnd
}

// maxExtraWait is the most that the watermark waits for a late source, beyond the settle time.
func (c *Clock) maxExtraWait() time.Duration {
	return max(0, min(maxSharedWait, c.cfg.MaxLateness-c.cfg.SettleTime))
}

// Allowance is the lateness that the watermark leaves traffic on time. The few spans that
// are kept show less than a source's full lateness, so it allows half as much again.
func (c *Clock) Allowance() time.Duration {
	var usual int64
	for _, l := range c.sources {
		usual = max(usual, l.Usual())
	}
	return c.cfg.SettleTime + min(time.Duration(usual)*3/2, c.maxExtraWait())
}

// Tick reports whether the watermark moved. It never moves back.
func (c *Clock) Tick(now time.Time) bool {
	c.snapshots = append(c.snapshots, snapshot{now, c.maxEnd, c.spans})
	for len(c.snapshots) > 0 && (now.Sub(c.snapshots[0].at) >= c.cfg.SettleTime || c.overfull()) {
		c.settled = c.snapshots[0]
		c.snapshots = c.snapshots[1:]
	}
	maps.DeleteFunc(c.sources, func(_ source, l *lateness) bool { return c.maxEnd-l.seen > sourceMemory })
	watermark := c.settled.maxEnd
	if c.spans-c.settled.spans < c.cfg.MaxUnsettled/2 {
		watermark -= int64(c.Allowance() - c.cfg.SettleTime)
	}
	before := c.watermark
	c.watermark = max(before, watermark)
	return c.watermark > before
}

// overfull reports whether waiting any longer would overfill the engine.
func (c *Clock) overfull() bool { return c.spans-c.settled.spans > c.cfg.MaxUnsettled }

// Flush notes that the engine has closed everything up to end.
func (c *Clock) Flush(end int64) {
	c.watermark = max(c.watermark, c.maxEnd, end)
	c.snapshots = nil
	c.settled = snapshot{maxEnd: c.maxEnd, spans: c.spans}
}
