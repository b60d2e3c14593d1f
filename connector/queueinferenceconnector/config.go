package queueinferenceconnector

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/config/confighttp"
	"go.opentelemetry.io/collector/config/configoptional"

	"github.com/queuescope/queuescope/config"
	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/run/live"
	"github.com/queuescope/queuescope/model"
)

// Config holds the connector's settings. The README explains them.
type Config struct {
	// Window is the span time that each estimate covers, and Step how often one ends.
	Window time.Duration `mapstructure:"window"`
	Step   time.Duration `mapstructure:"step"`
	// Tiers declares, by name, what would otherwise be inferred.
	Tiers map[string]TierConfig `mapstructure:"tiers"`
	// Naming says which attributes name tiers and instances.
	Naming config.Naming `mapstructure:"naming"`
	// PerInstance adds metrics for each instance.
	PerInstance bool `mapstructure:"per_instance"`
	// FalseAlarmInterval is the least mean time between false incidents in the whole system.
	FalseAlarmInterval time.Duration `mapstructure:"false_alarm_interval"`

	// Page is the server of the built-in page, and History how far back it looks.
	Page    configoptional.Optional[confighttp.ServerConfig] `mapstructure:"page"`
	History time.Duration                                    `mapstructure:"history"`
	// PageHosts are the names, besides localhost, under which the page is reached. "*" is any.
	PageHosts []string `mapstructure:"page_hosts"`
	// TraceURL is the address of a trace in a backend, with {trace_id} in place of its id.
	TraceURL string `mapstructure:"trace_url"`

	// SettleTime is how long spans may overtake each other on their way here.
	SettleTime time.Duration `mapstructure:"settle_time"`
	// MaxLateness caps how long windows stay open once spans come later than that.
	MaxLateness time.Duration `mapstructure:"max_lateness"`
	// IdleTimeout is the silence after which the open windows close.
	IdleTimeout time.Duration `mapstructure:"idle_timeout"`
	// ExpireAfter is how long a window's series last if no other window follows.
	ExpireAfter time.Duration `mapstructure:"expire_after"`
	// KeepSilent is how long a tier that has gone silent keeps its series.
	KeepSilent time.Duration `mapstructure:"keep_silent"`

	// Storage names the extension that keeps what was learned across restarts.
	Storage            *component.ID `mapstructure:"storage"`
	CheckpointInterval time.Duration `mapstructure:"checkpoint_interval"`

	// MaxQueues limits the instances that are modelled.
	MaxQueues int `mapstructure:"max_queues"`
	// MaxSpans limits the kept spans that wait for their windows.
	MaxSpans int `mapstructure:"max_spans"`
	// MaxOperations limits the operations that are told apart in each tier.
	MaxOperations int `mapstructure:"max_operations"`

	// Prevents unkeyed literals, so that fields can be added.
	_ struct{}
}

// TierConfig is what the user knows about a tier. All of it is optional.
type TierConfig struct {
	// Workers is how many requests one instance serves at once. Zero infers it.
	Workers int `mapstructure:"workers"`
	// Discipline is "fcfs", "random", "shared", or "unlimited" for a tier that never queues.
	Discipline string `mapstructure:"discipline"`
	// Calls names the tiers that it calls.
	Calls []string `mapstructure:"calls"`

	// Prevents unkeyed literals, so that fields can be added.
	_ struct{}
}

const (
	unlimited = "unlimited"
	// maxSteps bounds the windows that overlap, each of which costs memory. It allows
	// a window of an hour with the default step.
	maxSteps = 360
)

// problems collects the settings that are out of range.
type problems []error

func (p *problems) check(key string, value any, ok bool, want string) {
	if !ok {
		*p = append(*p, fmt.Errorf("%s must be %s, not %v", key, want, value))
	}
}

// Validate names every setting that is out of range.
func (c *Config) Validate() error {
	var p problems
	p.check("step", c.Step, c.Step >= time.Second, "1s or more")
	if c.Step >= time.Second {
		p.check("window", c.Window, c.Window > 0 && c.Window%c.Step == 0 && c.Window/c.Step <= maxSteps,
			fmt.Sprintf("1 to %d whole steps of %v", maxSteps, c.Step))
	}
	p.check("history", c.History, c.History >= c.Window, "window or more")
	p.check("settle_time", c.SettleTime, c.SettleTime >= 0, "0s or more")
	p.check("max_lateness", c.MaxLateness, c.MaxLateness >= 0 && c.MaxLateness <= time.Hour, "from 0s to 1h")
	p.check("idle_timeout", c.IdleTimeout, c.IdleTimeout > 0, "more than 0s")
	p.check("expire_after", c.ExpireAfter, c.ExpireAfter > c.Step, "more than step")
	p.check("keep_silent", c.KeepSilent, c.KeepSilent >= 0, "0s or more")
	p.check("checkpoint_interval", c.CheckpointInterval, c.CheckpointInterval >= time.Second, "1s or more")
	p.check("max_queues", c.MaxQueues, c.MaxQueues > 0, "1 or more")
	p.check("max_spans", c.MaxSpans, c.MaxSpans > 0, "1 or more")
	p.check("max_operations", c.MaxOperations, c.MaxOperations > 0, "1 or more")
	p.check("false_alarm_interval", c.FalseAlarmInterval, c.FalseAlarmInterval >= engine.MinFalseAlarmInterval, fmt.Sprint(engine.MinFalseAlarmInterval, " or more"))
	if err := report.TraceURL(c.TraceURL).Check(); err != nil {
		p = append(p, fmt.Errorf("trace_url %w", err))
	}
	if page := c.Page.Get(); page != nil {
		p.check("page::endpoint", "empty", page.NetAddr.Endpoint != "", "an address such as "+defaultPageEndpoint)
	}
	for _, name := range c.PageHosts {
		p.check("page_hosts", strconv.Quote(name), name == anyHost || name != "" && !strings.ContainsAny(name, "/:* "), `host names without a scheme or port, or "*"`)
	}
	return errors.Join(p...)
}

// Validate names every setting that is out of range.
func (t TierConfig) Validate() error {
	var p problems
	p.check("workers", t.Workers, t.Workers >= 0, "1 or more")
	_, err := model.ParseDiscipline(t.Discipline)
	p.check("discipline", t.Discipline, err == nil || t.Discipline == "" || t.Discipline == unlimited, "fcfs, random, shared or unlimited")
	p.check("workers", t.Workers, t.Workers <= 0 || t.Discipline != unlimited, "left out where discipline is unlimited")
	p.check("calls", "an empty name", !slices.Contains(t.Calls, ""), "names of tiers")
	return errors.Join(p...)
}

func (c *Config) engine() engine.Config {
	cfg := engine.DefaultConfig()
	cfg.Window = c.Window
	cfg.Step = c.Step
	cfg.History = c.History
	cfg.MaxLateness = c.MaxLateness
	cfg.KeepSilent = c.KeepSilent
	cfg.FalseAlarmInterval = c.FalseAlarmInterval
	cfg.TraceURL = report.TraceURL(c.TraceURL)
	cfg.MaxQueues = c.MaxQueues
	cfg.MaxSpans = c.MaxSpans
	cfg.MaxOperations = c.MaxOperations
	cfg.Tiers = make(map[string]engine.Declared, len(c.Tiers))
	for name, t := range c.Tiers {
		d := engine.Declared{Workers: t.Workers, Discipline: t.Discipline, Calls: t.Calls}
		if t.Discipline == unlimited {
			d.Workers = engine.Unlimited
			d.Discipline = ""
		}
		cfg.Tiers[name] = d
	}
	return cfg
}

// live gives half of max_spans to the spans that wait out settle_time. The queue in front
// of the engine holds an eighth, so that its contents fit as well.
func (c *Config) live() live.Config {
	return live.Config{
		Engine:     c.engine(),
		SettleTime: c.SettleTime, MaxLateness: c.MaxLateness,
		IdleTimeout: c.IdleTimeout, ExpireAfter: c.ExpireAfter, CheckpointInterval: c.CheckpointInterval,
		MaxUnsettled: c.MaxSpans / 2, QueueSize: max(1, c.MaxSpans/8),
	}
}
