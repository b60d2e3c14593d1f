package offline

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/queuescope/queuescope/config"
	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/input/table"
	"github.com/queuescope/queuescope/internal/input/tracefile"
	"github.com/queuescope/queuescope/internal/output/report"
)

// Config says how to analyze files. Errors and warnings name the flags of the
// analyze command.
type Config struct {
	Files    tracefile.Options
	Naming   config.Naming
	Sampling Sampling
	Engine   engine.Config
	// From and To bound the report. The spans before From still give the baseline.
	From, To Bound
	// Progress, if set, is told the share of the spans that has been analyzed.
	Progress func(share float64)
}

// DefaultConfig uses every trace, and reports the whole input.
func DefaultConfig() Config {
	cfg := Config{Naming: config.DefaultNaming(), Sampling: DefaultSampling(), Engine: engine.DefaultConfig()}
	cfg.Sampling.MaxQueues = cfg.Engine.MaxQueues
	return cfg
}

// Analyze returns the findings for the spans in some files and folders.
func Analyze(ctx context.Context, paths []string, cfg Config) (report.Report, error) {
	a, err := Run(ctx, paths, cfg)
	if err != nil {
		return report.Report{}, err
	}
	return a.Report(a.From, a.To), nil
}

// Analysis is an engine that has seen some files. It can report on any part of their time.
type Analysis struct {
	// Start and End bound the spans.
	Start, End time.Time
	// From and To are the configured bounds. The zero time is no bound.
	From, To time.Time

	engine    *engine.Engine
	declared  []string
	warnings  []string
	onlyCalls bool
}

// Run reads some files and folders, and infers from their spans.
func Run(ctx context.Context, paths []string, cfg Config) (*Analysis, error) {
	spans, err := Load(ctx, paths, cfg.Naming, cfg.Files)
	if err != nil {
		return nil, err
	}
	defer spans.Close()
	a := &Analysis{Start: spans.Start, End: spans.End, declared: slices.Sorted(maps.Keys(cfg.Engine.Tiers)), onlyCalls: !spans.anyTier}
	if a.From, a.To, err = cfg.period(spans.Start, spans.End); err != nil {
		return nil, err
	}
	if a.engine, a.warnings, err = cfg.infer(ctx, spans); err != nil {
		return nil, err
	}
	a.warnings = slices.Concat(spans.Warnings, a.warnings)
	return a, nil
}

// Resolve returns the time that a bound means for this input, or the zero time.
func (a *Analysis) Resolve(b Bound) time.Time { return b.within(a.Start, a.End) }

// Report returns the findings from one time to another. The zero time is no bound.
func (a *Analysis) Report(from, to time.Time) report.Report {
	r := a.engine.Report(from, to)
	warnings := slices.Clone(a.warnings)
	if a.onlyCalls && len(r.Tiers) == 0 {
		warnings = append(warnings, "every span is a call that names no callee: add the servers' spans, or name the callee's attribute with --peer-attribute")
	}
	for _, name := range a.declared {
		if !slices.ContainsFunc(r.Tiers, func(t report.Tier) bool { return t.Name == name }) {
			warnings = append(warnings, fmt.Sprintf("tier %q was declared, but no sampled trace of the period has it", name))
		}
	}
	r.Warnings = slices.Concat(warnings, lookalikes(r.Tiers), r.Warnings)
	return r
}

var errBufferFull = errors.New("the engine's buffer is full")

// infer runs an engine over the spans. Spans that a full buffer drops would bias
// every figure, so it then starts again with a smaller sample, which does not.
func (c *Config) infer(ctx context.Context, spans *Spans) (*engine.Engine, []string, error) {
	// Each new start reads the spans again. A larger factor needs fewer starts, and may
	// keep fewer traces than would have fitted.
	const shrink = 4
	for sampling := c.Sampling; ; sampling.Probability /= shrink {
		e := engine.New(c.Engine)
		warnings, err := c.replayInto(ctx, e, spans, sampling)
		if errors.Is(err, errBufferFull) {
			continue
		}
		if err != nil {
			return nil, nil, err
		}
		if sampling != c.Sampling {
			warnings = append(warnings, fmt.Sprintf("sampled %.3g of the traces, because more would not fit in --max-spans %d", sampling.Probability, c.Engine.MaxSpans))
		}
		return e, warnings, nil
	}
}

// replayInto gives an engine the kept spans. It stops with errBufferFull if a smaller sample would help.
func (c *Config) replayInto(ctx context.Context, e *engine.Engine, spans *Spans, sampling Sampling) (warnings []string, err error) {
	// A buffer that is still full at this probability is filled by a few huge traces.
	const leastProbability = 1e-4
	canShrink := len(spans.stamped) == 0 && sampling.Probability > leastProbability
	replay, err := spans.Replay(sampling)
	if err != nil {
		return nil, err
	}
	for batch, err := range replay.Batches(ctx) {
		if err != nil {
			return nil, err
		}
		for i := range batch.Spans {
			e.Add(batch.Spans[i])
		}
		e.Advance(batch.Watermark)
		if c.Progress != nil {
			c.Progress(float64(batch.Done) / float64(spans.Count))
		}
		if canShrink && e.Dropped()[assemble.BufferFull] > 0 {
			return nil, errBufferFull
		}
	}
	e.Flush()
	return replay.Warnings(), nil
}

// lookalikes warns of tiers that may be one, typed in two ways. They are not
// merged, because the live pipeline would not merge them.
func lookalikes(tiers []report.Tier) (warnings []string) {
	// The first few show the problem.
	const maxWarnings = 5
	seen := map[string]string{}
	for _, tier := range tiers {
		folded := table.Fold(tier.Name)
		if other, ok := seen[folded]; ok && folded != "" && len(warnings) < maxWarnings {
			warnings = append(warnings, fmt.Sprintf("%+q and %+q are spelled almost alike, and are taken for two tiers", other, tier.Name))
		}
		seen[folded] = tier.Name
	}
	return warnings
}

// period returns the report's bounds, for an input from start to end.
func (c *Config) period(start, end time.Time) (from, to time.Time, err error) {
	from = c.From.within(start, end)
	to = c.To.within(start, end)
	show := func(t time.Time) string { return t.Format(time.RFC3339) }
	switch {
	case from.After(end):
		err = fmt.Errorf("--from is %s, but the input runs from %s to %s", show(from), show(start), show(end))
	case to.IsZero():
	case !to.After(start):
		err = fmt.Errorf("--to is %s, but the input runs from %s to %s", show(to), show(start), show(end))
	case !to.After(from):
		err = fmt.Errorf("--to is %s, which is not after --from, %s", show(to), show(from))
	}
	return from, to, err
}
