// Package trial runs simulated systems through `analyze` and holds the findings
// against the truth. Its commands print the engine's figures in the docs.
package trial

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/input/tracefile"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/run/offline"
	"github.com/queuescope/queuescope/internal/testkit/workload"
)

// Scenario is a system, the evidence that is kept of it, and whom to blame.
type Scenario struct {
	Name   string
	System workload.System
	// Adjust, if set, changes the settings from a 1% sample with full counters.
	Adjust     func(*offline.Config)
	Bottleneck string
	// exported is the share of the traces that the SDKs export, or zero for all.
	exported float64
}

// Sampled returns the scenario with another share of its traces kept.
func (s Scenario) Sampled(probability float64) Scenario {
	return s.adjusted(func(cfg *offline.Config) { cfg.Sampling.Probability = probability })
}

// Result is one run's findings and truth.
type Result struct {
	report.Report
	Run *workload.Run
}

// Run simulates the scenario for some time and analyzes its spans.
func (s Scenario) Run(ctx context.Context, seed uint64, length time.Duration) (Result, error) {
	run, cfg, stop := s.start(seed, length)
	defer stop()
	findings, err := offline.Analyze(ctx, []string{tracefile.Stdin}, cfg)
	if err != nil {
		return Result{}, fmt.Errorf("%s, seed %d: %w", s.Name, seed, err)
	}
	return Result{findings, run}, nil
}

// Stamped simulates the scenario and returns what a sampler would keep of it.
func (s Scenario) Stamped(ctx context.Context, seed uint64, length time.Duration) ([]span.Span, *workload.Run, error) {
	run, cfg, stop := s.start(seed, length)
	defer stop()
	all, err := offline.Load(ctx, []string{tracefile.Stdin}, cfg.Naming, cfg.Files)
	if err != nil {
		return nil, nil, err
	}
	defer all.Close()
	replay, err := all.Replay(cfg.Sampling)
	if err != nil {
		return nil, nil, err
	}
	var kept []span.Span
	for batch, err := range replay.Batches(ctx) {
		if err != nil {
			return nil, nil, err
		}
		kept = append(kept, batch.Spans...)
	}
	slices.SortStableFunc(kept, func(a, b span.Span) int { return cmp.Compare(a.End, b.End) })
	return kept, run, nil
}

// start returns settings whose standard input is the run's spans.
func (s Scenario) start(seed uint64, length time.Duration) (run *workload.Run, cfg offline.Config, stop func()) {
	run, cfg = workload.New(s.System, seed, length), offline.DefaultConfig()
	spans, sink := io.Pipe()
	go func() { sink.CloseWithError(write(sink, run, cmp.Or(s.exported, 1))) }()
	cfg.Sampling.Probability, cfg.Files.Stdin = 0.01, spans
	if s.Adjust != nil {
		s.Adjust(&cfg)
	}
	return run, cfg, func() { _ = spans.Close() }
}

// write uses the file exporter's protobuf format, for a share of the traces.
func write(w io.Writer, run *workload.Run, share float64) error {
	for batch := range run.Traces(2048) {
		if share < 1 {
			headSample(batch, share)
		}
		message, err := new(ptrace.ProtoMarshaler).MarshalTraces(batch)
		if err != nil {
			return err
		}
		if _, err := w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(message))), message...)); err != nil {
			return err
		}
	}
	return nil
}

// headSample goes by the first half of a trace's id, and leaves no mark, as some SDKs do.
func headSample(batch ptrace.Traces, share float64) {
	for _, resource := range batch.ResourceSpans().All() {
		for _, scope := range resource.ScopeSpans().All() {
			scope.Spans().RemoveIf(func(s ptrace.Span) bool {
				id := s.TraceID()
				return float64(binary.BigEndian.Uint64(id[:])) >= share*math.MaxUint64
			})
		}
	}
}

// Score is how far one tier's split is from the truth.
type Score struct {
	// Service is relative to the true service time, and Wait to wait plus service.
	// Both are infinite where the tier has no split.
	Service, Wait float64
	// Split is the larger of the two errors, relative to wait plus service.
	Split float64
	// Held counts which of the two intervals hold the truth.
	Held int
}

// Compare scores a tier's findings.
func Compare(tier *report.Tier, truth workload.Truth) Score {
	if tier.Wait == nil {
		return Score{Service: math.Inf(1), Wait: math.Inf(1), Split: math.Inf(1)}
	}
	own := truth.Wait + truth.Service
	score := Score{
		Service: math.Abs(tier.Service.Mean-truth.Service) / truth.Service,
		Wait:    math.Abs(tier.Wait.Mean-truth.Wait) / own,
	}
	score.Split = max(score.Wait, score.Service*truth.Service/own)
	// An interval from counters can be narrower than the requests cut by the period's ends.
	slack := 0.005 * own
	for estimate, value := range map[*report.Estimate]float64{tier.Wait: truth.Wait, tier.Service: truth.Service} {
		if estimate.Low-slack <= value && value <= estimate.High+slack {
			score.Held++
		}
	}
	return score
}
