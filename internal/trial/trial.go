// Package trial runs simulated systems through `analyze` and holds the findings
// against the truth. Its command, accuracy, prints the figures in the docs.
package trial

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"time"

	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/offline"
	"github.com/queuescope/queuescope/internal/report"
	"github.com/queuescope/queuescope/internal/tracefile"
	"github.com/queuescope/queuescope/internal/workload"
)

// Scenario is a system, the evidence that is kept of it, and whom to blame.
type Scenario struct {
	Name   string
	System workload.System
	// Adjust, if set, changes the settings from a 1% sample with full counters.
	Adjust     func(*offline.Config)
	Bottleneck string
}

// Result is one run's findings and truth.
type Result struct {
	report.Report
	Run *workload.Run
}

// Run simulates the scenario for some time and analyzes its spans.
func (s Scenario) Run(ctx context.Context, seed uint64, length time.Duration) (Result, error) {
	run := workload.New(s.System, seed, length)
	spans, sink := io.Pipe()
	defer spans.Close()
	go func() { sink.CloseWithError(write(sink, run)) }()

	cfg := offline.DefaultConfig()
	cfg.Sampling.Probability, cfg.Files.Stdin = 0.01, spans
	if s.Adjust != nil {
		s.Adjust(&cfg)
	}
	findings, err := offline.Analyze(ctx, []string{tracefile.Stdin}, cfg)
	if err != nil {
		return Result{}, fmt.Errorf("%s, seed %d: %w", s.Name, seed, err)
	}
	return Result{findings, run}, nil
}

// write uses the file exporter's protobuf format.
func write(w io.Writer, run *workload.Run) error {
	for batch := range run.Traces(2048) {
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

// Score is how far one tier's split is from the truth.
type Score struct {
	// Service is relative to the true service time, and Wait to wait plus service.
	// Both are infinite where the tier has no split.
	Service, Wait float64
	// Held counts which of the two intervals hold the truth.
	Held int
}

// Compare scores a tier's findings.
func Compare(tier *report.Tier, truth workload.Truth) Score {
	if tier.Wait == nil {
		return Score{Service: math.Inf(1), Wait: math.Inf(1)}
	}
	own := truth.Wait + truth.Service
	score := Score{
		Service: math.Abs(tier.Service.Mean-truth.Service) / truth.Service,
		Wait:    math.Abs(tier.Wait.Mean-truth.Wait) / own,
	}
	// An interval from counters can be narrower than the requests cut by the period's ends.
	slack := 0.005 * own
	for estimate, value := range map[*report.Estimate]float64{tier.Wait: truth.Wait, tier.Service: truth.Service} {
		if estimate.Low-slack <= value && value <= estimate.High+slack {
			score.Held++
		}
	}
	return score
}
