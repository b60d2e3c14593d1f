package demand

import (
	"math"
	"slices"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/planning/modelfile"
	"github.com/queuescope/queuescope/internal/run/offline"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

const (
	// parts is the number of equal periods whose differences give the intervals.
	parts = 20
	// maxOperations bounds the root operations that are told apart while reading.
	maxOperations = 200
	// maxTimed bounds the requests whose times are kept to find the peak.
	maxTimed = 5_000_000
)

// series is a sum for each part of the period.
type series [parts]float64

func (s *series) add(other *series) {
	for part, x := range other {
		s[part] += x
	}
}

// tierTime is the seconds that requests spent inside a tier's spans, less their
// calls, and on the way to and from them.
type tierTime struct{ own, gap series }

// operation is the requests of one root span name.
type operation struct {
	name string
	// requests and latency are weighted for sampling, and seen is not.
	requests, latency series
	seen              int
	starts, ends      []int64
	tiers             map[string]*tierTime
}

func (o *operation) tier(name string) *tierTime {
	if o.tiers[name] == nil {
		o.tiers[name] = new(tierTime)
	}
	return o.tiers[name]
}

func (o *operation) merge(other *operation) {
	o.requests.add(&other.requests)
	o.latency.add(&other.latency)
	o.seen += other.seen
	o.starts = append(o.starts, other.starts...)
	o.ends = append(o.ends, other.ends...)
	for name, t := range other.tiers {
		o.tier(name).own.add(&t.own)
		o.tier(name).gap.add(&t.gap)
	}
}

// peak is the most requests that were in flight at once.
func (o *operation) peak() int {
	slices.Sort(o.starts)
	slices.Sort(o.ends)
	var ended, most int
	for started, at := range o.starts {
		for ended < len(o.ends) && o.ends[ended] <= at {
			ended++
		}
		most = max(most, started+1-ended)
	}
	return most
}

// timeTotals adds up requests' times by root operation and tier. It passes the spans on
// to the engine, which finds the tiers' workers.
type timeTotals struct {
	spec       modelfile.Closed
	engine     *engine.Engine
	assembler  *assemble.Assembler
	start, end int64

	operations map[string]*operation
	tiers      map[string]bool
	timed      int
	sampled    bool
}

func (t *timeTotals) add(batch offline.Batch) {
	for _, s := range batch.Spans {
		t.engine.Add(s)
		// A load generator's own span is no visit, and would hide the root below it.
		if s.Parent != 0 || s.Stamp.Role != stamp.Call {
			t.assembler.Add(s)
		}
	}
	t.release(batch.Watermark)
	t.engine.Advance(batch.Watermark)
}

func (t *timeTotals) flush() {
	if _, last, ok := t.assembler.Pending(); ok {
		t.release(min(last, math.MaxInt64-1) + 1)
	}
	t.engine.Flush()
}

func (t *timeTotals) release(watermark int64) {
	for _, r := range t.assembler.Release(watermark).Requests {
		o := t.operation(&r)
		weight := 1 / r.Probability
		part := min(max(int(parts*float64(r.End-t.start)/float64(t.end-t.start+1)), 0), parts-1)
		t.sampled = t.sampled || r.Probability < 1
		o.seen++
		o.requests[part] += weight
		o.latency[part] += weight * r.Latency.Seconds()
		t.timed++
		if t.timed <= maxTimed {
			o.starts = append(o.starts, r.End-int64(r.Latency))
			o.ends = append(o.ends, r.End)
		}
		for _, v := range r.Visits {
			if t.admit(v.Tier) {
				o.tier(v.Tier).own[part] += weight * v.Own().Seconds()
			}
		}
		for _, c := range r.Calls {
			if t.admit(c.Tier) {
				o.tier(c.Tier).gap[part] += weight * max(c.Gap().Seconds(), 0)
			}
		}
	}
}

// admit stops following new tiers once there are too many for any model.
func (t *timeTotals) admit(tier string) bool {
	if len(t.tiers) <= modelfile.MaxDemands {
		t.tiers[tier] = true
	}
	return t.tiers[tier]
}

func (t *timeTotals) operation(r *assemble.Request) *operation {
	name := r.Entry
	for _, v := range r.Visits {
		if v.Tier == r.Entry && v.End == r.End && v.Start == r.End-int64(r.Latency) && v.Operation != "" {
			name = v.Operation
		}
	}
	if t.operations[name] == nil && len(t.operations) >= maxOperations && t.spec.Class(name) < 0 {
		name = report.OtherOperations
	}
	if t.operations[name] == nil {
		t.operations[name] = newOperation(name)
	}
	return t.operations[name]
}

func newOperation(name string) *operation {
	return &operation{name: name, tiers: map[string]*tierTime{}}
}
