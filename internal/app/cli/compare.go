package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/queuescope/queuescope/internal/input/tracefile"
	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/planning/compare"
	"github.com/queuescope/queuescope/internal/run/offline"
)

// The exit statuses of the gate. Any other failure is 1.
const (
	exitRegression = 3
	exitUndecided  = 4
)

// gateError is a comparison that did not pass.
type gateError struct {
	status  int
	message string
}

func (e gateError) Error() string { return e.message }

// ExitStatus returns the status with which the process ends after a command's error.
func ExitStatus(err error) int {
	if gate, ok := errors.AsType[gateError](err); ok {
		return gate.status
	}
	if err != nil {
		return 1
	}
	return 0
}

func newCompareCommand() *cobra.Command {
	f := compareFlags{traces: analyzeFlags{Config: offline.DefaultConfig()}}
	cmd := &cobra.Command{
		Use:   "compare [flags] BEFORE AFTER",
		Short: "Tell whether a deploy made the work slower, or it was only busier",
		Long: `Compare each tier's service time in two runs. Unlike latency, it does not move with load.

BEFORE and AFTER are each a trace file or folder that analyze reads, or a report
saved by analyze --format json. One capture can be split instead, with --split-at
or --split-by.

With --fail-above, the exit status is 3 for a regression and 4 for too little data.
It is 1 for an error, and otherwise 0.`,
		Example: `  queuescope compare monday.jsonl tuesday.jsonl
  queuescope compare --fail-above 10% --format markdown baseline.json traces/
  queuescope compare --split-at 14:05 traces/
  queuescope compare --split-by service.version traces/`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			c, err := f.run(cmd, paths)
			if err != nil {
				// Errors quote file names and content, which may hold control codes.
				return errors.New(render.Safe(err.Error()))
			}
			if f.format == "markdown" {
				_, err = io.WriteString(cmd.OutOrStdout(), c.Markdown())
			} else {
				err = writeAnswer(cmd, f.format, func() (answer, error) { return c, nil })
			}
			switch {
			case err != nil || c.Verdict == nil || *c.Verdict == compare.Pass:
				return err
			case *c.Verdict == compare.Regression:
				return gateError{exitRegression, "service time rose by more than --fail-above " + f.budget}
			default:
				return gateError{exitUndecided, "too little data to judge against --fail-above " + f.budget}
			}
		},
	}
	f.register(cmd.Flags())
	return cmd
}

func (f *compareFlags) run(cmd *cobra.Command, paths []string) (compare.Comparison, error) {
	options, err := f.options(paths)
	if err != nil {
		return compare.Comparison{}, err
	}
	cfg, err := f.config()
	if err != nil {
		return compare.Comparison{}, err
	}
	cfg.Files.Stdin = cmd.InOrStdin()
	if f.splits() {
		return f.compareParts(cmd, paths, cfg, options)
	}
	before, err := readRun(cmd, paths[0], cfg)
	if err != nil {
		return compare.Comparison{}, err
	}
	after, err := readRun(cmd, paths[1], cfg)
	if err != nil {
		return compare.Comparison{}, err
	}
	return compare.Runs(before, after, options)
}

// compareParts compares two parts of one capture.
func (f *compareFlags) compareParts(cmd *cobra.Command, paths []string, cfg offline.Config, options compare.Options) (compare.Comparison, error) {
	if f.split.Key != "" {
		cfg.Files.Relabel = &tracefile.Relabel{Key: f.split.Key, Resource: f.split.Relabel}
	}
	a, err := analyzeWithProgress(cmd, paths, cfg)
	if err != nil {
		return compare.Comparison{}, err
	}
	if f.split.Key != "" {
		pairs, err := f.split.Pairs(a.Report, a.From, a.To, cfg.Engine.Step)
		if err != nil {
			return compare.Comparison{}, err
		}
		return compare.Variants(pairs, options), nil
	}
	at := a.Resolve(f.splitAt)
	start := cmp.Or(a.From, a.Start)
	end := cmp.Or(a.To, a.End)
	if !at.After(start) || !at.Before(end) {
		return compare.Comparison{}, fmt.Errorf("--split-at is %s, but the period runs from %s to %s",
			at.Format(time.RFC3339), start.Format(time.RFC3339), end.Format(time.RFC3339))
	}
	before, after := compare.SplitAt(a.Report, a.From, at, a.To, cfg.Engine.Step)
	return compare.Runs(before, after, options)
}

// readRun reads a saved report, or analyzes a capture.
func readRun(cmd *cobra.Command, path string, cfg offline.Config) (run compare.Run, err error) {
	run.Label = path
	in := cfg.Files.Stdin
	rereadable := false
	if path == tracefile.Stdin {
		run.Label = "standard input"
	} else {
		file, err := os.Open(path)
		if err != nil {
			return run, err
		}
		defer file.Close()
		info, err := file.Stat()
		if err != nil {
			return run, err
		}
		in = file
		rereadable = info.IsDir() || info.Mode().IsRegular()
		if info.IsDir() {
			in = io.MultiReader()
		}
	}
	in, isReport, err := compare.IsReport(in)
	switch {
	case err != nil:
		return run, fmt.Errorf("%s: %w", run.Label, err)
	case isReport:
		if run.Report, err = compare.ReadReport(in); err != nil {
			return run, fmt.Errorf("%s: %w", run.Label, err)
		}
		if cfg.From.String() != "" || cfg.To.String() != "" {
			run.Report.Warnings = append(run.Report.Warnings, "a saved report is compared whole, whatever --from and --to say")
		}
		return run, nil
	case !rereadable:
		cfg.Files.Stdin = in
		path = tracefile.Stdin
	}
	a, err := analyzeWithProgress(cmd, []string{path}, cfg)
	if err != nil {
		return run, err
	}
	run.Report = a.Report(a.From, a.To)
	return run, nil
}

func analyzeWithProgress(cmd *cobra.Command, paths []string, cfg offline.Config) (*offline.Analysis, error) {
	if isTerminalStream(cmd.ErrOrStderr()) {
		p := newProgress(cmd.ErrOrStderr(), paths)
		defer p.clear()
		cfg.Files.Progress = p.read
		cfg.Progress = p.analyzed
	}
	return offline.Run(cmd.Context(), paths, cfg)
}
