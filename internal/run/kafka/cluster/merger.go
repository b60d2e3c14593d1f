package cluster

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/inference/infer"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/record"
	"github.com/queuescope/queuescope/internal/run/live"
)

// merger is the third stage. It merges the owners' findings into whole windows, and draws
// the conclusions that need all tiers. Every member has one, and all read the same records
// in the same order, so they name the same bottleneck.
type merger struct {
	cfg      engine.Config
	verdicts *engine.Verdicts
	offsets  *offsetTracker

	// closed is how far each of the visits topic's partitions has come.
	closed     map[int]int64
	partitions int
	// partial holds the windows from the last one concluded on, by their end.
	partial map[int64]*partialWindow
	// from is the earliest end that is still of use.
	from int64
	// latest is the last window concluded, and written when its last part was.
	latest  *report.Window
	written time.Time
	// expired is the last value of latest that was cut down to its silent tiers.
	expired *report.Window
	memory  map[string]tierMemory
}

// partialWindow is a window that is being put together from its partitions.
type partialWindow struct {
	start int64
	tiers map[string]record.Finding
	// slow has an entry for each partition that has closed the window.
	slow    map[int]*report.Slow
	changed bool
}

type tierMemory struct {
	infer.Memory
	at int64
}

func newMerger(cfg engine.Config, from broker.Position) *merger {
	return &merger{
		cfg: cfg, verdicts: cfg.NewVerdicts(), offsets: newOffsetTracker(from, int64(cfg.Step)),
		closed: map[int]int64{}, partial: map[int64]*partialWindow{}, from: from.Through, memory: map[string]tierMemory{},
	}
}

// add takes the findings of a record, and returns the number of windows that it completed.
func (m *merger) add(offset int64, written time.Time, findings []record.Finding) (concluded int) {
	m.offsets.read(offset)
	for _, f := range findings {
		m.offsets.holds(f.End)
		m.partitions = f.Of
		if f.End >= m.from {
			m.note(f)
		}
		if f.Tier == nil {
			m.closed[f.Partition] = max(m.closed[f.Partition], f.End)
			concluded += m.conclude(written)
		}
	}
	if concluded > 0 {
		m.written = written
	}
	return concluded
}

func (m *merger) note(f record.Finding) {
	d := m.partial[f.End]
	if d == nil {
		d = &partialWindow{start: f.End, tiers: map[string]record.Finding{}, slow: map[int]*report.Slow{}}
		m.partial[f.End] = d
	}
	if f.Tier == nil {
		d.slow[f.Partition] = cmp.Or(f.Slow, d.slow[f.Partition])
		return
	}
	if f.Memory != nil {
		m.memory[f.Tier.Name] = tierMemory{*f.Memory, f.End}
	}
	// After the topic has grown, a tier is in two partitions for one window's length.
	had, ok := d.tiers[f.Tier.Name]
	if !ok || had.Partition == f.Partition || had.Tier.Inference.Samples < f.Tier.Inference.Samples {
		d.tiers[f.Tier.Name] = f
		d.start = min(d.start, f.Start)
		d.changed = true
	}
}

// through is the span time that every partition has closed.
func (m *merger) through() int64 {
	if m.partitions == 0 {
		return 0
	}
	through := int64(math.MaxInt64)
	for partition := range m.partitions {
		through = min(through, m.closed[partition])
	}
	return through
}

// conclude finishes the windows that every partition has closed, and returns their number.
// It goes by the time of the record, so that all mergers find the same tiers silent.
func (m *merger) conclude(written time.Time) (concluded int) {
	through := m.through()
	for _, end := range slices.Sorted(maps.Keys(m.partial)) {
		if end > through {
			break
		}
		// A partition that has passed a whole step without a finding had no visits in its
		// window. But it may have skipped a window that ends inside a step.
		d := m.partial[end]
		if d.changed && (end%int64(m.cfg.Step) == 0 || len(d.slow) >= m.partitions) {
			m.latest = new(m.verdicts.Conclude(d.window(end), written))
			d.changed = false
			concluded++
		}
		// The last stays, since late visits may revise it.
		m.from = end
		if end < through {
			delete(m.partial, end)
			m.from++
		}
	}
	if concluded > 0 {
		maps.DeleteFunc(m.memory, func(_ string, memo tierMemory) bool { return memo.at < through-int64(m.cfg.History) })
	}
	return concluded
}

// current returns what is to be shown at a time, or nil. When every tier is silent no
// window comes, and each merger has to notice that by its own clock.
func (m *merger) current(now time.Time, expireAfter time.Duration) *report.Window {
	quiet := now.Sub(m.written)
	if quiet >= 2*m.cfg.Step {
		if w, revised := m.verdicts.Revise(now); revised {
			m.latest = &w
		}
	}
	if quiet >= expireAfter && m.latest != m.expired {
		m.latest = live.OnlySilent(m.latest)
		m.expired = m.latest
	}
	return m.latest
}

func (d *partialWindow) window(end int64) report.Window {
	w := report.Window{Start: time.Unix(0, d.start).UTC(), End: time.Unix(0, end).UTC()}
	for _, name := range slices.Sorted(maps.Keys(d.tiers)) {
		w.Tiers = append(w.Tiers, *d.tiers[name].Tier)
	}
	// Every partition was sent the same requests, and has filled in its own tiers.
	tiers := []report.SlowTier{}
	for _, partition := range slices.Sorted(maps.Keys(d.slow)) {
		if slow := d.slow[partition]; slow != nil {
			w.Slow = new(*slow)
			tiers = append(tiers, slow.Tiers...)
		}
	}
	if w.Slow != nil {
		slices.SortStableFunc(tiers, func(a, b report.SlowTier) int { return cmp.Compare(a.Name, b.Name) })
		w.Slow.Tiers = slices.CompactFunc(tiers, func(a, b report.SlowTier) bool { return a.Name == b.Name })
	}
	return w
}

// memoryOf returns what has been learned of a partition's tiers.
func (m *merger) memoryOf(partition, partitions int) map[string]infer.Memory {
	memory := map[string]infer.Memory{}
	for name, memo := range m.memory {
		if record.TierPartition(name, partitions) == partition {
			memory[name] = memo.Memory
		}
	}
	return memory
}

// position keeps the page's history and the baseline before an ongoing incident, so
// that a new member comes to the same verdict as the others.
func (m *merger) position() broker.Position {
	needed := m.through()
	if incidents := m.verdicts.Incidents(); len(incidents) > 0 && incidents[len(incidents)-1].Ongoing {
		needed = incidents[len(incidents)-1].Start.UnixNano()
	}
	needed = max(m.offsets.start.Through, needed-int64(m.cfg.History))
	return m.offsets.position(needed, needed)
}
