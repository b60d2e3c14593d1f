package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/queuescope/queuescope/internal/input/tracefile"
	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/planning/demand"
	"github.com/queuescope/queuescope/internal/planning/modelfile"
	"github.com/queuescope/queuescope/internal/run/offline"
)

const maxDemandDraws = 1_000_000

type demandsFlags struct {
	demand.Options
	model, format string
	priors        []string
	traces        analyzeFlags
}

func newDemandsCommand() *cobra.Command {
	f := demandsFlags{traces: analyzeFlags{Config: offline.DefaultConfig()}}
	cmd := &cobra.Command{
		Use:   "demands [--model MODEL.yaml] [flags] SAMPLES.csv | TRACES...",
		Short: "Estimate service demands in a closed system from its queue lengths",
		Long: `Estimate the work that each class of request needs at each station, in a system
with a fixed number of users, from the numbers of requests in flight.

The model file says what is known:

  classes:  [{name: browse, users: 10, think: 1s}]
  stations: [{name: web, workers: 2}]

The CSV has a column for each station/class, such as web/browse, and a row for
each observation. With a count column, a row holds the means of so many.

From traces, tiers are the stations and root operations the classes. The model
file is then optional: what it leaves out is estimated. "-" is standard input.`,
		Example: `  queuescope demands --model shop.yaml in-flight.csv
  queuescope demands --format json load-test.jsonl > demands.json
  queuescope predict --users 200 demands.json`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			return writeAnswer(cmd, f.format, func() (answer, error) { return f.run(cmd, paths) })
		},
	}
	set := cmd.Flags()
	set.SortFlags = false
	set.StringVar(&f.model, "model", "", "the `file` that lists the classes and stations")
	set.StringVar(&f.format, "format", "text", "write the result as `text|json`")
	set.StringArrayVar(&f.priors, "prior", nil, "fit a prior to an earlier result, a JSON `file`; repeatable")
	set.StringVar((*string)(&f.Sampler), "sampler", "gibbs", "draw by `gibbs|metropolis|slice`")
	set.StringVar((*string)(&f.Method), "method", "", "compute the normalizing constant by `convolution|taylor-aql|taylor-bs|monte-carlo` (default: by size)")
	set.IntVar(&f.Draws, "draws", 0, "the `number` of draws to keep (default: by size)")
	set.Uint64Var(&f.Seed, "seed", 1, "seed of the random numbers")
	// Traces are read as analyze reads them.
	all := pflag.NewFlagSet("", pflag.ContinueOnError)
	f.traces.register(all)
	for name := range strings.FieldsSeq("upstream-sample tier-attribute instance-attribute peer-attribute column time-unit duration-unit date-order") {
		set.AddFlag(all.Lookup(name))
	}
	return cmd
}

func (f *demandsFlags) run(cmd *cobra.Command, paths []string) (answer, error) {
	if f.Draws < 0 || f.Draws > maxDemandDraws {
		return nil, fmt.Errorf("--draws must be from 10 to %d, not %d", maxDemandDraws, f.Draws)
	}
	if len(paths) == 0 {
		if isTerminalStream(cmd.InOrStdin()) {
			return nil, errors.New("name a CSV of queue lengths, or trace files; see --help")
		}
		paths = []string{tracefile.Stdin}
	}
	var spec modelfile.Closed
	if f.model != "" {
		text, name, err := readSmallInput(cmd, f.model)
		if err != nil {
			return nil, err
		}
		if spec, err = modelfile.ReadClosed(bytes.NewReader(text), name); err != nil {
			return nil, err
		}
	}
	for _, path := range f.priors {
		text, name, err := readSmallInput(cmd, path)
		if err != nil {
			return nil, err
		}
		earlier, err := demand.ReadResult(bytes.NewReader(text))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		f.Earlier = append(f.Earlier, earlier)
	}
	cfg, err := f.traces.config()
	if err != nil {
		return nil, err
	}
	cfg.Files.Stdin = cmd.InOrStdin()
	samples, err := demand.Read(cmd.Context(), paths, spec, cfg)
	if err != nil {
		return nil, err
	}
	return demand.Estimate(cmd.Context(), samples, f.Options)
}

// answer is what demands and predict write, as text or as JSON.
type answer interface{ Text() string }

// writeAnswer checks the format before the work is done.
func writeAnswer(cmd *cobra.Command, format string, find func() (answer, error)) error {
	if format != "text" && format != "json" {
		return fmt.Errorf("--format must be text or json, not %q", format)
	}
	a, err := find()
	if err != nil {
		// Errors quote file names and content, which may hold control codes.
		return errors.New(render.Safe(err.Error()))
	}
	if format == "text" {
		_, err := io.WriteString(cmd.OutOrStdout(), a.Text())
		return err
	}
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetIndent("", "  ")
	return encoder.Encode(a)
}

// readSmallInput returns a model or a result, and its name for messages. It stops
// past the size that their readers refuse.
func readSmallInput(cmd *cobra.Command, path string) (text []byte, name string, err error) {
	const limit = 16 << 20
	in := cmd.InOrStdin()
	name = "standard input"
	if path != tracefile.Stdin {
		file, err := os.Open(path)
		if err != nil {
			return nil, path, err
		}
		defer file.Close()
		in = file
		name = path
	}
	text, err = io.ReadAll(io.LimitReader(in, limit))
	return text, name, err
}
