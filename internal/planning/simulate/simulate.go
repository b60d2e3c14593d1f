// Package simulate runs a network and records it as the OTLP traces that an
// instrumented system would emit.
package simulate

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/model"
)

const (
	// Spans are delivered at least this often, in simulated seconds, and in batches of at most this size.
	exportEvery = 0.5
	maxBatch    = 2048
	// maxSeconds, a century, keeps times within what OTLP can hold.
	maxSeconds = 100 * 365 * 86400
)

// Options is one run.
type Options struct {
	Start time.Time
	// Duration is for how long requests enter. The run goes on until all have left.
	Duration time.Duration
	Seed     uint64
}

// Sink takes batches in order of their spans' ends. The last span ends at end.
type Sink func(ctx context.Context, batch ptrace.Traces, end time.Time) error

// Truth is what happened in a run.
type Truth struct {
	Requests, Spans int
	// Tiers are in the order of the states. States of one name are one tier.
	Tiers []Tier
}

// Tier is the visits to one tier, with the sums of their times in seconds.
type Tier struct {
	Name          string
	Visits        int
	Wait, Service float64
}

// Run simulates a network whose states are tiers, each with queues of its own.
func Run(ctx context.Context, n model.Network, o Options, sink Sink) (Truth, error) {
	r := run{tracer: newTracer(n, o), sink: sink, entered: map[int]float64{}}
	for _, s := range n.States {
		at := slices.IndexFunc(r.truth.Tiers, func(t Tier) bool { return t.Name == s.Name })
		if at < 0 {
			at = len(r.truth.Tiers)
			r.truth.Tiers = append(r.truth.Tiers, Tier{Name: s.Name})
		}
		r.tierOf = append(r.tierOf, at)
	}
	err := n.Stream(o.Duration.Seconds(), rand.New(rand.NewPCG(o.Seed, 0)), func(number int, t model.Task) error {
		return r.finished(ctx, number, t)
	})
	if err == nil {
		err = r.export(ctx, maxSeconds)
	}
	return r.truth, err
}

type run struct {
	*tracer
	sink  Sink
	truth Truth
	// tierOf has each state's place in the truth.
	tierOf []int
	// pending has the spans that unfinished tasks' spans may yet have to precede.
	pending []record
	// oldest is the first unfinished task, and entered has the later finished ones' entries.
	oldest   int
	entered  map[int]float64
	exported float64
}

func (r *run) finished(ctx context.Context, number int, t model.Task) error {
	for _, v := range t {
		if !(v.Departure < maxSeconds) {
			return errors.New("a request took over a hundred years")
		}
		tier := &r.truth.Tiers[r.tierOf[v.State]]
		tier.Visits++
		tier.Wait += v.Wait
		tier.Service += v.Service
	}
	r.truth.Requests++
	r.pending = r.trace(r.pending, t)
	r.entered[number] = r.sent(t[0])
	var complete float64
	for at, ok := r.entered[r.oldest]; ok; at, ok = r.entered[r.oldest] {
		delete(r.entered, r.oldest)
		complete = at
		r.oldest++
	}
	// A long backlog is sorted less often.
	if complete < r.exported+exportEvery*float64(1+len(r.pending)/(50*maxBatch)) {
		return ctx.Err()
	}
	return r.export(ctx, complete)
}

// export delivers the spans that have ended by a time.
func (r *run) export(ctx context.Context, until float64) error {
	slices.SortStableFunc(r.pending, func(a, b record) int { return cmp.Compare(a.end, b.end) })
	left := r.pending
	for len(left) > 0 && left[0].end <= until {
		n := 1
		last := min(until, left[0].end+exportEvery)
		for n < min(len(left), maxBatch) && left[n].end <= last {
			n++
		}
		if err := r.sink(ctx, r.batch(left[:n]), r.time(left[n-1].end)); err != nil {
			return err
		}
		r.truth.Spans += n
		left = left[n:]
	}
	r.pending = r.pending[:copy(r.pending, left)]
	r.exported = until
	return nil
}
