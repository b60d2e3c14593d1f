package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/queuescope/queuescope/internal/input/tracefile"
	"github.com/queuescope/queuescope/internal/output/page"
	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/run/offline"
)

var reportFormats = map[string]func(io.Writer, report.Report) error{
	"text": render.Text,
	"html": page.Write,
	"json": func(w io.Writer, r report.Report) error { return writeIndented(w, r) },
}

func writeIndented(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

func newAnalyzeCommand() *cobra.Command {
	flags := analyzeFlags{Config: offline.DefaultConfig()}
	var format, modelPath string
	var explains bool
	cmd := &cobra.Command{
		Use:   "analyze [flags] FILE...",
		Short: "Find each tier's waiting and service time in trace files",
		Long: `Find each tier's waiting and service time in trace files, and name the bottleneck.

Reads OTLP JSON and protobuf; exports from Tempo, Jaeger, Zipkin v2, ClickHouse,
Elasticsearch, OpenSearch, Elastic APM and AWS X-Ray; the output of the Python and
Node console exporters; and CSV or Parquet of spans. The format is told from the
content. A FILE may be a folder, a tar archive, compressed with gzip or zstd, or -
for standard input.`,
		Example: `  queuescope analyze traces.jsonl
  queuescope analyze --sample 0.01 --workers db=4 --format json exports/
  queuescope analyze --from 10:05 --to 10:10 --format html traces.tar.gz > incident.html
  queuescope analyze --explain --rules naming.yaml traces.jsonl
  queuescope analyze --column start=Began --duration-unit us spans.csv`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			write := reportFormats[format]
			if write == nil {
				return fmt.Errorf("--format must be text, json or html, not %q", format)
			}
			if explains {
				return explain(cmd, paths, &flags, format)
			}
			if err := checkModelPath(modelPath); err != nil {
				return err
			}
			r, err := withFiles(cmd, paths, &flags, offline.Analyze)
			if err == nil && modelPath != "" {
				err = writeModel(modelPath, r, cmd.ErrOrStderr())
			}
			if err != nil {
				// Errors quote file names and content, which may hold control codes.
				return errors.New(render.Safe(err.Error()))
			}
			if format != "text" {
				// JSON and HTML go to a program or a file, so the warnings are repeated where the user sees them.
				for _, warning := range r.Warnings {
					cmd.PrintErrln("Warning:", render.Safe(warning))
				}
			}
			return write(cmd.OutOrStdout(), r)
		},
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVar(&format, "format", "text", "write the report as `text|json|html`")
	cmd.Flags().StringVar(&modelPath, "write-model", "", "also fit a model for predict and simulate, and write it to this `file`")
	cmd.Flags().BoolVar(&explains, "explain", false, "instead of a report, show how each kind of span was read, and by which rule")
	cmd.MarkFlagsMutuallyExclusive("explain", "write-model")
	flags.register(cmd.Flags())
	registerIncidentFlags(cmd.Flags(), &flags.Engine)
	return cmd
}

// withFiles runs work on the paths, or on standard input, and shows its progress.
func withFiles[T any](cmd *cobra.Command, paths []string, flags *analyzeFlags, work func(context.Context, []string, offline.Config) (T, error)) (T, error) {
	var none T
	cfg, err := flags.config()
	if err != nil {
		return none, err
	}
	cfg.Files.Stdin = cmd.InOrStdin()
	if len(paths) == 0 {
		if isTerminalStream(cfg.Files.Stdin) {
			return none, errors.New("name a trace file or a folder, or pipe traces in; see --help")
		}
		paths = []string{tracefile.Stdin}
	}
	if isTerminalStream(cmd.ErrOrStderr()) {
		p := newProgress(cmd.ErrOrStderr(), paths)
		defer p.clear()
		cfg.Files.Progress = p.read
		cfg.Progress = p.analyzed
	}
	return work(cmd.Context(), paths, cfg)
}
