package cluster

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/feed"
	"github.com/queuescope/queuescope/internal/run/kafka/record"
)

// maxLead is how many steps an assembler may be ahead of the merger: 15 minutes of span time
// with the default step. A larger lead works off a backlog with fewer pauses, and the later
// stages then hold more while they wait for a slower member.
const maxLead = 90

// runAssembler turns the polls of the spans topic into records of the visits topic.
func (m *Member) runAssembler(ctx context.Context, assignment *feed.Assignment) {
	topics := m.client.Topics
	a := newAssembler(&m.cfg, assignment.From)
	owners := 0
	for {
		var poll feed.Poll
		select {
		case poll = <-assignment.Polls:
		case <-ctx.Done():
			return
		}
		for _, r := range poll.Records {
			a.add(r.Partition, r.Offset, m.takePending(r), time.Now())
		}
		if poll.Replay != nil {
			a.discard(*poll.Replay)
			continue
		}
		if n := m.client.Partitions(ctx, topics.Visits); n != owners {
			// The owners of new partitions have had no mark yet.
			owners = n
			a.marked = false
		}
		batch, due := a.release(poll.Listened)
		if due && ctx.Err() == nil && m.sendVisits(ctx, a, batch, owners) {
			m.client.Commit(ctx, assignment.Assignment, topics.Spans, a.positions()...)
		}
		m.allowance.Store(int64(a.clock.Allowance()))
		m.countDrops(ctx, a.dropped())
		for m.tooFarAhead(a.through) && feed.Sleep(ctx, delivery.TickInterval) {
			continue
		}
	}
}

func (m *Member) tooFarAhead(through int64) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return through > m.merger.through()+maxLead*int64(m.cfg.Engine.Step)
}

// sendVisits sends each owner its part of a batch and then a mark, and reports whether all were sent.
func (m *Member) sendVisits(ctx context.Context, a *assembler, batch assemble.Batch, owners int) bool {
	topics := m.client.Topics
	mark := a.mark(m.client.Partitions(ctx, topics.Spans))
	routed := route(batch, owners, m.cfg.Engine.Step)
	err := broker.Each(owners, func(partition int) error {
		packer := record.Packer{Limit: m.client.MaxValue}
		packer.AddBatch(routed[partition])
		// The mark has a record of its own, which no broker finds too large.
		marker := record.Packer{Limit: m.client.MaxValue}
		marker.AddMark(mark)
		m.client.Send(ctx, topics.Visits, partition, &packer)
		m.client.Send(ctx, topics.Visits, partition, &marker)
		return ctx.Err()
	})
	return err == nil
}

// runOwner turns one partition of the visits topic into records of the windows topic.
func (m *Member) runOwner(ctx context.Context, assignment *broker.Assignment, partition int) {
	topics := m.client.Topics
	from := m.client.Committed(ctx, topics.Visits, partition)
	partitions := m.client.Partitions(ctx, topics.Visits)
	if ctx.Err() != nil {
		return
	}
	m.mu.Lock()
	memory := m.merger.memoryOf(partition, partitions)
	m.mu.Unlock()
	o, err := newOwner(m.cfg.Engine, from[0], memory)
	if err != nil {
		m.log.Warn("Cannot use what earlier owners learned; starting cold", zap.Int("partition", partition), zap.Error(err))
	}
	for poll := range m.client.Polls(ctx, topics.Visits, from...) {
		for _, r := range poll.Records {
			// The sound lines of a damaged record are used.
			v, _ := feed.Decode(ctx, m.client, topics.Visits, r, r.Offset < o.offsets.start.Seen, parseVisits)
			o.add(r.Offset, v.batch, v.marks)
		}
		m.countDrops(ctx, o.dropped())
		partitions := m.client.Partitions(ctx, topics.Visits)
		began := time.Now()
		if findings := o.close(partitions); len(findings) > 0 {
			m.sink.Closed(ctx, 0, time.Since(began), time.Duration(m.allowance.Load()))
			packer := record.Packer{Limit: m.client.MaxValue}
			for _, f := range findings {
				packer.AddFinding(f)
			}
			m.client.Send(ctx, topics.Windows, 0, &packer)
			m.client.Commit(ctx, assignment, topics.Visits, o.position())
		}
		for _, f := range o.slider.Failures() {
			m.sink.Failed(ctx, f)
		}
	}
}

// runMerger reads the windows topic. It closes caughtUp when it first reaches the end.
func (m *Member) runMerger(ctx context.Context, caughtUp chan<- struct{}) {
	topic := m.client.Topics.Windows
	from := m.client.Committed(ctx, topic, 0)
	if ctx.Err() != nil {
		return
	}
	m.mu.Lock()
	m.merger = newMerger(m.cfg.Engine, from[0])
	m.mu.Unlock()
	committed := from[0]
	closeCaughtUp := sync.OnceFunc(func() { close(caughtUp) })
	for poll := range m.client.Polls(ctx, topic, from...) {
		began := time.Now()
		concluded := 0
		for _, r := range poll.Records {
			findings, _ := feed.Decode(ctx, m.client, topic, r, r.Offset < from[0].Seen, parseFindings)
			m.mu.Lock()
			concluded += m.merger.add(r.Offset, r.Time, findings)
			m.mu.Unlock()
		}
		if concluded > 0 {
			m.sink.Closed(ctx, concluded, time.Since(began), time.Duration(m.allowance.Load()))
		}
		m.mu.Lock()
		position := m.merger.position()
		m.mu.Unlock()
		assignment := m.mergerAssignment()
		if assignment != nil && position.Through != committed.Through && m.client.Commit(ctx, assignment, topic, position) {
			committed = position
		}
		if poll.CaughtUp {
			closeCaughtUp()
		}
	}
}

// visits is the contents of a record of the visits topic.
type visits struct {
	batch assemble.Batch
	marks []record.Mark
}

func parseVisits(value []byte) (v visits, err error) {
	v.batch, v.marks, err = record.ReadVisits(value, latestTime())
	return v, err
}

func parseFindings(value []byte) ([]record.Finding, error) {
	return record.ReadFindings(value, latestTime())
}

// latestTime is the latest that a record may name. Another engine's clock may be ahead of this one's.
func latestTime() int64 { return time.Now().Add(delivery.MaxAhead).UnixNano() }
