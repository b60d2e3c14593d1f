package cluster

import (
	"math"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/record"
	"github.com/queuescope/queuescope/internal/run/live"
)

func testConfig() *live.Config {
	cfg := engine.DefaultConfig()
	cfg.Window, cfg.History = 3*cfg.Step, time.Hour
	return &live.Config{
		Engine:     cfg,
		SettleTime: 10 * time.Second, MaxLateness: time.Minute, MaxUnsettled: cfg.MaxSpans / 2, IdleTimeout: 15 * time.Second,
	}
}

// simulation is a group over topics in memory, with no clock and no goroutines.
type simulation struct {
	t   require.TestingT
	cfg *live.Config

	spans   [][][]span.Span
	visits  [][][]byte
	windows [][]byte
	// The group's committed positions.
	spansAt, visitsAt []broker.Position

	assemblers []*assembler
	owners     []*owner
	merger     *merger
	dropped    map[string]uint64
}

func newSimulation(t require.TestingT, spanPartitions, visitPartitions int) *simulation {
	s := &simulation{
		t: t, cfg: testConfig(), spans: make([][][]span.Span, spanPartitions), visits: make([][][]byte, visitPartitions),
		dropped: map[string]uint64{},
	}
	for p := range spanPartitions {
		s.spansAt = append(s.spansAt, broker.Position{Partition: p})
	}
	for p := range visitPartitions {
		s.visitsAt = append(s.visitsAt, broker.Position{Partition: p})
	}
	s.merger = newMerger(s.cfg.Engine, broker.Position{})
	return s
}

func (s *simulation) produce(spans []span.Span) {
	records := make([][]span.Span, len(s.spans))
	for _, sp := range spans {
		p := record.TracePartition(sp.Trace, len(s.spans))
		records[p] = append(records[p], sp)
	}
	for p, r := range records {
		s.spans[p] = append(s.spans[p], r)
	}
}

// rebalance throws the first two stages away, and builds them anew from what was committed.
func (s *simulation) rebalance(members int) {
	shares := make([][]broker.Position, min(members, len(s.spans)))
	for p, at := range s.spansAt {
		shares[p%len(shares)] = append(shares[p%len(shares)], at)
	}
	s.assemblers, s.owners = nil, nil
	for _, share := range shares {
		a := newAssembler(s.cfg, share)
		for _, l := range a.trackers {
			s.readSpans(a, l, l.start.Seen)
			a.discard(l.start)
		}
		s.assemblers = append(s.assemblers, a)
	}
	for p, at := range s.visitsAt {
		o, err := newOwner(s.cfg.Engine, at, s.merger.memoryOf(p, len(s.visits)))
		require.NoError(s.t, err)
		s.owners = append(s.owners, o)
	}
}

func (s *simulation) readSpans(a *assembler, l *offsetTracker, until int64) {
	for p := l.start.Partition; l.next < until; {
		a.add(p, l.next, s.spans[p][l.next], time.Unix(0, math.MaxInt64/2))
	}
}

// assemble runs one assembler. One that does not commit is about to die.
func (s *simulation) assemble(a *assembler, elapsed time.Duration, commit bool) {
	for _, l := range a.trackers {
		s.readSpans(a, l, int64(len(s.spans[l.start.Partition])))
	}
	batch, send := a.release(elapsed)
	s.count(a.dropped())
	if !send {
		return
	}
	for p, part := range route(batch, len(s.visits), s.cfg.Engine.Step) {
		packer := record.Packer{Limit: 1 << 16}
		packer.AddBatch(part)
		packer.AddMark(a.mark(len(s.spans)))
		s.visits[p] = append(s.visits[p], packer.Values...)
	}
	for _, at := range a.positions() {
		if commit {
			s.spansAt[at.Partition] = at
		}
	}
}

func (s *simulation) estimate(o *owner, commit bool) {
	p := o.offsets.start.Partition
	for o.offsets.next < int64(len(s.visits[p])) {
		batch, marks, err := record.ReadVisits(s.visits[p][o.offsets.next], math.MaxInt64)
		require.NoError(s.t, err)
		o.add(o.offsets.next, batch, marks)
	}
	s.count(o.dropped())
	packer := record.Packer{Limit: 1 << 16}
	for _, f := range o.close(len(s.visits)) {
		packer.AddFinding(f)
	}
	if s.windows = append(s.windows, packer.Values...); commit && len(packer.Values) > 0 {
		s.visitsAt[p] = o.position()
	}
}

func (s *simulation) merge(p *merger) {
	for p.offsets.next < int64(len(s.windows)) {
		findings, err := record.ReadFindings(s.windows[p.offsets.next], math.MaxInt64)
		require.NoError(s.t, err)
		p.add(p.offsets.next, time.Time{}, findings)
	}
}

// tick lets some time pass for every stage.
func (s *simulation) tick(elapsed time.Duration, commit bool) {
	for _, a := range s.assemblers {
		s.assemble(a, elapsed, commit)
	}
	for _, o := range s.owners {
		s.estimate(o, commit)
	}
	s.merge(s.merger)
}

// drain lets the assemblers read what is left, and then fall idle.
func (s *simulation) drain() {
	s.tick(0, true)
	s.tick(s.cfg.IdleTimeout, true)
}

func (s *simulation) count(dropped map[string]uint64) {
	for reason, n := range dropped {
		s.dropped[reason] += n
	}
}
