package cluster

import (
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/inference/window"
	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/feed"
	"github.com/queuescope/queuescope/internal/run/kafka/record"
	"github.com/queuescope/queuescope/internal/run/live"
)

// assembler is the first stage, over all of a member's partitions of spans.
type assembler struct {
	cfg      *live.Config
	traces   *assemble.Assembler
	trackers []*offsetTracker
	clock    *live.Clock
	// listened is the time spent up to date with the brokers, and lastSpanAt its value at
	// the last span. Samplers cannot deliver during an outage, so that must not count as
	// their silence.
	listened, lastSpanAt time.Duration

	// newest is the latest end of a span, and through the time before which all have been released.
	newest, through int64
	// marked is true while the owners know through and idle as they are.
	idle, marked bool
	future       uint64
	counted      live.DropCounts
}

// newAssembler takes over from the given positions. Its trackers are in the order of replay.
func newAssembler(cfg *live.Config, from []broker.Position) *assembler {
	a := &assembler{cfg: cfg, traces: cfg.Engine.NewAssembler(), clock: live.NewClock(cfg), counted: live.DropCounts{}}
	for _, p := range feed.ReplayOrder(from) {
		a.trackers = append(a.trackers, newOffsetTracker(p, int64(cfg.Engine.Step)))
		a.through = p.Through
	}
	return a
}

// add takes the spans of a record.
func (a *assembler) add(partition int, offset int64, spans []span.Span, now time.Time) {
	t := a.trackers[slices.IndexFunc(a.trackers, func(t *offsetTracker) bool { return t.start.Partition == partition })]
	replayed := t.read(offset)
	for i := range spans {
		end := spans[i].End
		// A span from further ahead would close the windows of the whole group.
		if end > now.Add(delivery.MaxJump).UnixNano() {
			a.future++
			continue
		}
		a.traces.Add(spans[i])
		t.holds(end)
		if !replayed {
			// A host whose clock runs ahead must not close the others' windows early.
			a.observe(&spans[i], min(end, now.UnixNano()))
		}
	}
}

func (a *assembler) observe(s *span.Span, end int64) {
	// After an outage, the samplers' backlogs overtake each other by its whole length.
	// The settle time covers that, so it must not pass for lateness and delay the
	// windows for minutes more.
	a.newest = max(a.newest, end)
	if a.listened < a.cfg.SettleTime {
		end = a.newest
	}
	a.clock.Observe(s, end)
	a.marked = a.marked && !a.idle
	a.lastSpanAt = a.listened
	a.idle = false
}

// discard drops what a partition's last assembler has sent, and counted, already.
func (a *assembler) discard(from broker.Position) {
	a.traces.Release(from.Through)
	a.dropped()
}

// release lets some time pass, and returns what is then to be sent, if anything.
func (a *assembler) release(listened time.Duration) (batch assemble.Batch, send bool) {
	a.listened += listened
	step := int64(a.cfg.Engine.Step)
	if !a.idle && a.listened-a.lastSpanAt >= a.cfg.IdleTimeout {
		if _, last, ok := a.traces.Pending(); ok {
			a.through = max(a.through, last+1)
		}
		a.clock.Flush(a.through)
		a.idle = true
		a.marked = false
	} else {
		a.clock.Tick(time.Time{}.Add(a.listened))
		if watermark := a.clock.Watermark() / step * step; watermark > a.through {
			a.through = watermark
			a.marked = false
		}
	}
	if a.marked {
		return batch, false
	}
	a.marked = true
	return a.traces.Release(a.through), true
}

// mark describes the last release.
func (a *assembler) mark(partitions int) record.Mark {
	m := record.Mark{Of: partitions, Through: a.through, Idle: a.idle}
	for _, t := range a.trackers {
		m.Partitions = append(m.Partitions, t.start.Partition)
		m.Of = max(m.Of, t.start.Partition+1)
	}
	return m
}

// positions may be committed once the last release has been sent. They keep a
// window of released spans, in which late spans find the rest of their traces.
func (a *assembler) positions() []broker.Position {
	positions := make([]broker.Position, len(a.trackers))
	for i, t := range a.trackers {
		positions[i] = t.position(a.through-int64(a.cfg.Engine.Window), a.through)
	}
	return positions
}

// dropped returns the spans dropped since the last call.
func (a *assembler) dropped() map[string]uint64 {
	total := map[string]uint64{live.Future: a.future}
	for reason, n := range a.traces.Dropped() {
		total[reason] = n
	}
	return a.counted.Since(total)
}

// route divides a batch among the partitions of the visits topic. Each gets every
// request that may turn out slow, with the parts that belong to its own tiers.
func route(batch assemble.Batch, partitions int, step time.Duration) []assemble.Batch {
	routed := byTier(batch.Visits, batch.Calls, partitions)
	for _, r := range window.ThinRequests(batch.Requests, step) {
		for i, part := range byTier(r.Visits, r.Calls, partitions) {
			r.Visits = part.Visits
			r.Calls = part.Calls
			routed[i].Requests = append(routed[i].Requests, r)
		}
	}
	return routed
}

func byTier(visits []assemble.Visit, calls []assemble.Call, partitions int) []assemble.Batch {
	batches := make([]assemble.Batch, partitions)
	for i := range visits {
		b := &batches[record.TierPartition(visits[i].Tier, partitions)]
		b.Visits = append(b.Visits, visits[i])
	}
	for i := range calls {
		b := &batches[record.TierPartition(calls[i].Tier, partitions)]
		b.Calls = append(b.Calls, calls[i])
	}
	return batches
}
