package cluster

import (
	"math"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/inference/infer"
	"github.com/queuescope/queuescope/internal/inference/window"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/record"
	"github.com/queuescope/queuescope/internal/run/live"
)

// owner is the second stage, over one partition of visits.
type owner struct {
	step, window int64
	slider       *window.Slider
	offsets      *offsetTracker
	// marks has the latest mark from each of the spans topic's partitions.
	marks      map[int]record.Mark
	partitions int

	through int64
	// fresh is true if visits have come since the last window.
	fresh, announced bool
	counted          live.DropCounts
}

// newOwner takes over from a position, with what earlier owners learned. After
// an error it starts without that.
func newOwner(cfg engine.Config, from broker.Position, memory map[string]infer.Memory) (*owner, error) {
	o := &owner{
		step: int64(cfg.Step), window: int64(cfg.Window), slider: cfg.NewSlider(), offsets: newOffsetTracker(from, int64(cfg.Step)),
		marks: map[int]record.Mark{}, through: from.Through, counted: live.DropCounts{},
	}
	err := o.slider.Restore(memory)
	if err != nil {
		o.slider = cfg.NewSlider()
	}
	// The windows up to here have been sent, and a replay holds only part of them.
	o.slider.Advance(from.Through)
	return o, err
}

// add takes the contents of a record.
func (o *owner) add(offset int64, batch assemble.Batch, marks []record.Mark) {
	replayed := o.offsets.read(offset)
	if replayed {
		o.slider.Replay(batch)
	} else {
		o.slider.Add(batch)
	}
	for i := range batch.Visits {
		o.offsets.holds(batch.Visits[i].End)
	}
	for i := range batch.Calls {
		o.offsets.holds(batch.Calls[i].End)
	}
	for i := range batch.Requests {
		o.offsets.holds(batch.Requests[i].End)
	}
	for _, m := range marks {
		for _, p := range m.Partitions {
			// An assembler that takes over may start behind what the last one had sent.
			o.marks[p] = record.Mark{Through: max(m.Through, o.marks[p].Through), Idle: m.Idle}
		}
		o.partitions = m.Of
	}
	if replayed {
		o.dropped()
	} else if len(batch.Visits) > 0 {
		o.fresh = true
	}
}

// watermark is where the slowest busy assembler stands or, if all are idle, the end of the data.
func (o *owner) watermark() (end int64, idle bool) {
	slowest := int64(math.MaxInt64)
	last := int64(0)
	for p := range o.partitions {
		m := o.marks[p]
		last = max(last, m.Through)
		if !m.Idle {
			slowest = min(slowest, m.Through)
		}
	}
	if slowest == math.MaxInt64 {
		return last, true
	}
	return slowest / o.step * o.step, false
}

// close returns what is to be sent to the mergers, if anything.
func (o *owner) close(partitions int) []record.Finding {
	end, idle := o.watermark()
	revised := idle && o.fresh && end == o.through
	due := o.offsets.next >= o.offsets.start.Seen && (end > o.through || revised)
	if !due && o.announced {
		return nil
	}
	closed := record.Finding{Partition: o.offsets.start.Partition, Of: max(partitions, o.offsets.start.Partition+1)}
	var findings []record.Finding
	if due {
		windows := o.slider.CloseThrough(end)
		var memory map[string]infer.Memory
		if idle || end/o.window > o.through/o.window {
			memory = o.slider.Memory()
		}
		for i, w := range windows {
			closed.End = w.End.UnixNano()
			for j := range w.Tiers {
				f := closed
				f.Start = w.Start.UnixNano()
				f.Tier = &w.Tiers[j]
				if m, ok := memory[f.Tier.Name]; ok && i == len(windows)-1 {
					f.Memory = &m
				}
				findings = append(findings, f)
			}
			findings = append(findings, closed)
			findings[len(findings)-1].Slow = w.Slow
		}
		o.through = end
		o.fresh = false
	}
	// Mergers wait for every partition, also one that has no tiers.
	o.announced = true
	if len(findings) == 0 || closed.End < o.through {
		closed.End = o.through
		findings = append(findings, closed)
	}
	return findings
}

// position may be committed once the findings have been sent.
func (o *owner) position() broker.Position {
	return o.offsets.position(o.through+o.step-o.window, o.through)
}

// dropped returns the visits dropped since the last call.
func (o *owner) dropped() map[string]uint64 { return o.counted.Since(o.slider.Dropped()) }
