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
	// latenessPeriod is the span time over which a source's lateness is observed at a time.
	latenessPeriod = int64(10 * time.Second)
	// sourceMemory is how long a source that has stopped is waited for, in span time.
	sourceMemory = int64(time.Minute)
	maxSources   = 10_000
)

// clock derives a watermark from the ends of the spans received.
//
// Senders deliver at different moments, so the watermark follows not the newest span but
// what was newest a settle time ago on the wall clock. For traffic on time that is a fixed
// lateness. For a backlog or a replay, which delivers minutes of span time in a moment, it
// is the time that the slower senders need to catch up. It stays further behind only for a
// source that is usually late:
//
//	watermark = largest end as of Settle ago − min(1.5 × usual lateness, maxExtraWait)
//
// The second term is dropped while many spans are waiting, to bound memory.
type clock struct {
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

func sourceOf(s *span.Span) source { return source{s.Tier, s.Stamp.Peer} }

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

// observe notes a span that ended at end.
func (c *clock) observe(from source, end int64) {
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
func (c *clock) maxExtraWait() time.Duration {
	return max(0, min(maxSharedWait, c.cfg.MaxLateness-c.cfg.Settle))
}

// allowance is the lateness that the watermark leaves traffic on time. The few spans that
// are kept show less than a source's full lateness, so it allows half as much again.
func (c *clock) allowance() time.Duration {
	var usual int64
	for _, l := range c.sources {
		usual = max(usual, l.Usual())
	}
	return c.cfg.Settle + min(time.Duration(usual)*3/2, c.maxExtraWait())
}

// tick reports whether the watermark moved. It never moves back.
func (c *clock) tick(now time.Time) bool {
	c.snapshots = append(c.snapshots, snapshot{now, c.maxEnd, c.spans})
	for len(c.snapshots) > 0 && (now.Sub(c.snapshots[0].at) >= c.cfg.Settle || c.overfull()) {
		c.settled = c.snapshots[0]
		c.snapshots = c.snapshots[1:]
	}
	maps.DeleteFunc(c.sources, func(_ source, l *lateness) bool { return c.maxEnd-l.seen > sourceMemory })
	watermark := c.settled.maxEnd
	if c.spans-c.settled.spans < c.cfg.MaxUnsettled/2 {
		watermark -= int64(c.allowance() - c.cfg.Settle)
	}
	before := c.watermark
	c.watermark = max(before, watermark)
	return c.watermark > before
}

// overfull reports whether waiting any longer would overfill the engine.
func (c *clock) overfull() bool { return c.spans-c.settled.spans > c.cfg.MaxUnsettled }

// flush notes that the engine has closed everything up to end.
func (c *clock) flush(end int64) {
	c.watermark = max(c.watermark, c.maxEnd, end)
	c.snapshots = nil
	c.settled = snapshot{maxEnd: c.maxEnd, spans: c.spans}
}

// Clock is a [Loop]'s watermark alone, for a caller that drives an engine's stages itself.
type Clock struct{ clock clock }

// NewClock returns a clock that has seen no span.
func NewClock(cfg Config) *Clock { return &Clock{clock{cfg: &cfg}} }

// Observe notes a span as if it had ended at end, in Unix nanoseconds.
func (c *Clock) Observe(s *span.Span, end int64) { c.clock.observe(sourceOf(s), end) }

// Tick returns the watermark.
func (c *Clock) Tick(now time.Time) int64 {
	c.clock.tick(now)
	return c.clock.watermark
}

// Flush notes that everything up to end has been closed.
func (c *Clock) Flush(end int64) { c.clock.flush(end) }

// Allowance is the lateness that the watermark leaves traffic on time.
func (c *Clock) Allowance() time.Duration { return c.clock.allowance() }
