package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/feed"
	"github.com/queuescope/queuescope/internal/run/kafka/record"
)

// view is all that a member's series depend on. The zero value has no series.
type view struct {
	window     *report.Window
	assignment *broker.Assignment
	partitions int
}

// publish shows the member's own tiers in the sink, and withdraws them when ctx ends.
// It never waits for a broker, so a member that is cut off still withdraws its series.
func (m *Member) publish(ctx context.Context) {
	var shown view
	show := func(v view) {
		if v != shown {
			shown = v
			m.sink.Show(context.WithoutCancel(ctx), v.ownedPart())
		}
	}
	for feed.Sleep(ctx, delivery.TickInterval) {
		show(m.view())
	}
	show(view{})
}

func (m *Member) view() view {
	m.mu.Lock()
	defer m.mu.Unlock()
	// Series outlast a rebalance, so that alerts do not start over. They do not outlast the
	// session timeout, after which the group has given the tiers to others.
	evicted := m.assignment == nil || !m.revokedAt.IsZero() && time.Since(m.revokedAt) >= m.feed.SessionTimeout
	w := m.merger.current(time.Now(), m.cfg.ExpireAfter)
	if evicted || w == nil {
		return view{}
	}
	return view{w, m.assignment, m.merger.partitions}
}

// ownedPart returns the window with only the tiers of the assigned partitions, or nil.
func (v view) ownedPart() *report.Window {
	if v.window == nil {
		return nil
	}
	foreign := func(tier string) bool {
		return !slices.Contains(v.assignment.Visits, record.TierPartition(tier, v.partitions))
	}
	part := *v.window
	part.Tiers = slices.DeleteFunc(slices.Clone(part.Tiers), func(t report.Tier) bool { return foreign(t.Name) })
	if part.Slow != nil {
		part.Slow = new(*part.Slow)
		part.Slow.Tiers = slices.DeleteFunc(slices.Clone(part.Slow.Tiers), func(t report.SlowTier) bool { return foreign(t.Name) })
	}
	return &part
}
