package cluster

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/feed"
	"github.com/queuescope/queuescope/internal/run/live"
)

// Member is one engine of a group. It is to a feed what [live.Loop] is to plain batches.
type Member struct {
	cfg    live.Config
	feed   *feed.Feed
	client *feed.Client
	sink   live.Sink
	log    *zap.Logger

	// stop ends the member's goroutines, and done is closed when they have ended.
	stop context.CancelFunc
	done chan struct{}
	// allowance is the assembler's allowed lateness.
	allowance atomic.Int64

	// pending has the spans of the records whose poll has not come yet.
	pendingMu sync.Mutex
	pending   map[*feed.Record][]span.Span

	mu      sync.Mutex
	merger  *merger
	dropped map[string]uint64
	// assignment is the member's latest, and revokedAt when it ended: zero while it lasts.
	assignment *broker.Assignment
	revokedAt  time.Time
}

// Start opens a feed, and runs a member on it until the feed ends or the member is stopped.
// The member calls the sink's Show from one goroutine, and its other methods from several.
func Start(f *feed.Feed, cfg live.Config, sink live.Sink, log *zap.Logger) (*Member, error) {
	if err := f.Open(); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(f.Context)
	m := &Member{
		cfg: cfg, feed: f, client: f.Client, sink: sink, log: log,
		stop: stop, done: make(chan struct{}),
		pending: map[*feed.Record][]span.Span{},
		merger:  newMerger(cfg.Engine, broker.Position{}), dropped: map[string]uint64{},
	}
	go func() {
		defer close(m.done)
		defer f.Close()
		m.run(ctx)
	}()
	return m, nil
}

// Stop withdraws the member's series, and waits for that until ctx ends. It closes no
// window, since the next owner of the partitions will.
func (m *Member) Stop(ctx context.Context) error {
	m.stop()
	select {
	case <-m.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Add takes the stamped spans of a record. They are assembled when its poll comes.
func (m *Member) Add(r *feed.Record, spans []span.Span) {
	m.pendingMu.Lock()
	defer m.pendingMu.Unlock()
	m.pending[r] = spans
	r.Ack()
}

// takePending returns no spans for a record that was damaged, or that a processor dropped.
func (m *Member) takePending(r *feed.Record) []span.Span {
	m.pendingMu.Lock()
	defer m.pendingMu.Unlock()
	spans := m.pending[r]
	delete(m.pending, r)
	return spans
}

func (m *Member) clearPending() {
	m.pendingMu.Lock()
	defer m.pendingMu.Unlock()
	clear(m.pending)
}

// run keeps the third stage going throughout, and the first two for each assignment.
func (m *Member) run(ctx context.Context) {
	topics := m.client.Topics
	for _, topic := range []string{topics.Spans, topics.Visits, topics.Windows} {
		if m.client.Partitions(ctx, topic) == 0 {
			return
		}
	}
	var loops sync.WaitGroup
	defer loops.Wait()
	caughtUp := make(chan struct{})
	loops.Go(func() { m.runMerger(ctx, caughtUp) })
	loops.Go(func() { m.publish(ctx) })

	// Owners begin with what the merger has read of their tiers.
	select {
	case <-caughtUp:
	case <-ctx.Done():
	}
	for ctx.Err() == nil {
		select {
		case assignment := <-m.feed.Assignments:
			if assignment != nil {
				m.work(ctx, assignment)
			}
		case <-ctx.Done():
		}
	}
}

// work runs the first two stages until the assignment or the member ends.
func (m *Member) work(member context.Context, assignment *feed.Assignment) {
	ctx, cancel := context.WithCancel(assignment.Context)
	defer cancel()
	defer context.AfterFunc(member, cancel)()

	m.setAssignment(assignment.Assignment, time.Time{})
	var loops sync.WaitGroup
	if len(assignment.From) > 0 {
		loops.Go(func() { m.runAssembler(ctx, assignment) })
	}
	for _, partition := range assignment.Visits {
		loops.Go(func() { m.runOwner(ctx, assignment.Assignment, partition) })
	}
	<-ctx.Done()
	m.setAssignment(assignment.Assignment, time.Now())
	loops.Wait()
	m.clearPending()
	m.client.EndLag(m.client.Topics.Visits, assignment.Visits)
}

func (m *Member) setAssignment(assignment *broker.Assignment, revokedAt time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.assignment = assignment
	m.revokedAt = revokedAt
}

// Report returns the findings for the whole system, whoever owns its tiers.
func (m *Member) Report() report.Report {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.merger.verdicts.Report(time.Time{}, time.Time{}, m.dropped)
}

// mergerAssignment returns the member's assignment if it is the one that commits for all
// mergers, which is the owner of the first partition of visits. Otherwise it returns nil.
func (m *Member) mergerAssignment() *broker.Assignment {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.assignment != nil && m.revokedAt.IsZero() && slices.Contains(m.assignment.Visits, 0) {
		return m.assignment
	}
	return nil
}

func (m *Member) countDrops(ctx context.Context, dropped map[string]uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for reason, n := range dropped {
		m.dropped[reason] += n
		m.sink.Dropped(ctx, reason, n)
	}
}
