package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/input/tracefile"
	"github.com/queuescope/queuescope/internal/run/offline"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

const (
	// maxWindowSteps bounds the windows that overlap, each of which costs time.
	maxWindowSteps = 360
	// leastShare is about the smallest probability that a sampling threshold can hold.
	leastShare = 1e-16
)

// analyzeFlags holds the flags that go straight into the configuration, and
// those that must be parsed first.
type analyzeFlags struct {
	offline.Config
	set *pflag.FlagSet

	counters, rules                      string
	workers, disciplines, calls, columns []string
}

func (f *analyzeFlags) register(set *pflag.FlagSet) {
	f.set = set
	set.Var(&f.From, "from", "report from this time: 2026-01-05T10:00:00Z, 10:00 (UTC), 2m after the input's start, or -5m before its end")
	set.Var(&f.To, "to", "report up to this time, written like --from")
	set.DurationVar(&f.Engine.Window, "window", f.Engine.Window, "span time that each window covers")
	set.DurationVar(&f.Engine.Step, "step", f.Engine.Step, "span time by which windows advance")

	set.Float64Var(&f.Sampling.Probability, "sample", f.Sampling.Probability, "keep this `share` of all traces, as a live sampler would")
	set.StringVar(&f.counters, "counters", "full", "the counters that the sampler keeps: `full|arrivals|none`")
	set.Float64Var(&f.Sampling.Upstream, "upstream-sample", f.Sampling.Upstream, "the `share` of traces that the input holds, if it was sampled and does not say so")

	set.StringArrayVar(&f.workers, "workers", nil, "declare the workers of each instance of a tier, as `TIER=N` or TIER=unlimited; repeatable")
	set.StringArrayVar(&f.disciplines, "discipline", nil, "declare a tier's order of service, as `TIER=fcfs|random|shared`; repeatable")
	set.StringArrayVar(&f.calls, "calls", nil, "declare that a tier calls another, as `TIER=CALLEE`; repeatable")

	set.StringVar(&f.rules, "rules", "", "read roles and names from this YAML `file`: a naming block, or a Collector's configuration")
	set.StringSliceVar(&f.Naming.Tier, "tier-attribute", f.Naming.Tier, "resource attribute `keys` that name a tier; the first present wins")
	set.StringSliceVar(&f.Naming.Instance, "instance-attribute", f.Naming.Instance, "resource attribute `keys` that name an instance")
	set.StringSliceVar(&f.Naming.Peer, "peer-attribute", f.Naming.Peer, "span attribute `keys` that name a callee without spans")

	set.StringArrayVar(&f.columns, "column", nil, "CSV and Parquet: find a field in a column, as `FIELD=NAME`; the fields are "+strings.Join(tracefile.Fields(), ", "))
	set.StringVar(&f.Files.CSV.TimeUnit, "time-unit", "", "CSV and Parquet: the unit of start and end times, `ns|us|ms|s`")
	set.StringVar(&f.Files.CSV.DurationUnit, "duration-unit", "", "CSV and Parquet: the unit of durations, `ns|us|ms|s`")
	set.StringVar(&f.Files.CSV.DateOrder, "date-order", "", "CSV and Parquet: how to read 01/02/2026, `dmy|mdy`")

	set.IntVar(&f.Engine.MaxQueues, "max-queues", f.Engine.MaxQueues, "limit on the instances that are followed at a time")
	set.IntVar(&f.Engine.MaxSpans, "max-spans", f.Engine.MaxSpans, "limit on the sampled spans that wait for their window")
}

// config checks the flags, before any file is read.
func (f *analyzeFlags) config() (offline.Config, error) {
	cfg := f.Config
	e := &cfg.Engine
	s := &cfg.Sampling
	// Either of the two may be given alone.
	if !f.set.Changed("step") && (e.Window%e.Step != 0 || e.Window/e.Step > maxWindowSteps) {
		e.Step = stepFor(e.Window)
	} else if !f.set.Changed("window") && e.Step >= time.Second && e.Window%e.Step != 0 {
		e.Window = e.Window.Truncate(e.Step) + e.Step
	}
	counters, known := map[string]stamp.Counters{"full": stamp.Full, "arrivals": stamp.Arrivals, "none": stamp.None}[f.counters]
	s.Counters = counters
	s.MaxQueues = e.MaxQueues
	e.Tiers = map[string]engine.Declared{}
	cfg.Files.CSV.Columns = map[string]string{}

	const share = "a share above 0 and at most 1, such as 0.01 for 1%"
	const keys = "one or more attribute keys"
	err := cmp.Or(
		f.applyRules(&cfg.Naming),
		f.require("sample", s.Probability >= leastShare && s.Probability <= 1, share),
		f.require("upstream-sample", s.Upstream >= leastShare && s.Upstream <= 1, share),
		f.require("counters", known, "full, arrivals or none"),
		f.require("step", e.Step >= time.Second && e.Step <= 24*time.Hour, "from 1s to 24h"),
		f.require("window", e.Step > 0 && e.Window > 0 && e.Window%e.Step == 0 && e.Window/e.Step <= maxWindowSteps,
			fmt.Sprintf("1 to %d whole steps of %v (see --step)", maxWindowSteps, e.Step)),
		f.require("max-queues", e.MaxQueues > 0, "1 or more"),
		f.require("max-spans", e.MaxSpans > 0, "1 or more"),
		f.require("tier-attribute", len(cfg.Naming.Tier) > 0 && !slices.Contains(cfg.Naming.Tier, ""), keys),
		f.require("instance-attribute", !slices.Contains(cfg.Naming.Instance, ""), keys),
		f.require("peer-attribute", !slices.Contains(cfg.Naming.Peer, ""), keys),
		declareTiers(e.Tiers, "workers", "TIER=N with N of 1 or more, or TIER=unlimited", f.workers, declareWorkers),
		declareTiers(e.Tiers, "discipline", "TIER=fcfs, TIER=random or TIER=shared, for a tier with a limit on workers", f.disciplines, declareDiscipline),
		declareTiers(e.Tiers, "calls", "TIER=CALLEE", f.calls, declareCall),
	)
	for _, pair := range f.columns {
		field, column, ok := strings.Cut(pair, "=")
		if !ok {
			return cfg, fmt.Errorf("--column must be FIELD=NAME, not %q", pair)
		}
		cfg.Files.CSV.Columns[strings.ToLower(field)] = column
	}
	return cfg, err
}

// stepFor divides a window into a few steps of whole seconds.
func stepFor(window time.Duration) time.Duration {
	for _, steps := range []time.Duration{6, 5, 4, 3} {
		if step := window / steps; step > 0 && step%time.Second == 0 && window%step == 0 {
			return step
		}
	}
	return time.Second
}

func (f *analyzeFlags) require(flag string, ok bool, want string) error {
	if ok {
		return nil
	}
	return fmt.Errorf("--%s must be %s, not %s", flag, want, cmp.Or(f.set.Lookup(flag).Value.String(), "empty"))
}

// declareTiers applies each TIER=VALUE of a flag. A tier's name may hold any character.
func declareTiers(tiers map[string]engine.Declared, flag, want string, pairs []string, apply func(*engine.Declared, string) bool) error {
	for _, pair := range pairs {
		at := strings.LastIndex(pair, "=")
		name := pair[:max(0, at)]
		tier := tiers[name]
		if name == "" || !apply(&tier, pair[at+1:]) {
			return fmt.Errorf("--%s must be %s, not %q", flag, want, pair)
		}
		tiers[name] = tier
	}
	return nil
}

func declareWorkers(tier *engine.Declared, value string) bool {
	if value == "unlimited" {
		tier.Workers = engine.Unlimited
		return true
	}
	n, err := strconv.ParseInt(value, 10, 32)
	tier.Workers = int(n)
	return err == nil && n > 0
}

func declareDiscipline(tier *engine.Declared, value string) bool {
	tier.Discipline = value
	return tier.Workers != engine.Unlimited && slices.Contains([]string{"fcfs", "random", "shared"}, value)
}

func declareCall(tier *engine.Declared, callee string) bool {
	tier.Calls = append(tier.Calls, callee)
	return callee != ""
}
