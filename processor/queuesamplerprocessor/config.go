package queuesamplerprocessor

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/queuescope/queuescope/config"
	"github.com/queuescope/queuescope/internal/sampling/consistent"
	"github.com/queuescope/queuescope/internal/sampling/count"
	"github.com/queuescope/queuescope/internal/sampling/intake"
)

// Config holds the processor's settings. The README explains them.
type Config struct {
	// SamplingPercentage is the share of all traces to keep.
	SamplingPercentage float64 `mapstructure:"sampling_percentage"`
	// UpstreamSamplingPercentage is the share of traces that is left in input
	// which was sampled before without being marked.
	UpstreamSamplingPercentage float64 `mapstructure:"upstream_sampling_percentage"`
	// MinTracesPerMinute raises the share for quiet tiers. Zero switches it off.
	MinTracesPerMinute int `mapstructure:"min_traces_per_minute"`
	// PassThrough forwards the spans that are not kept, too.
	PassThrough bool `mapstructure:"pass_through"`
	// Naming says which attributes name tiers, instances and peers.
	Naming config.Naming `mapstructure:"naming"`

	// SettleTime is how long batches may overtake each other on their way here.
	SettleTime time.Duration `mapstructure:"settle_time"`
	// IdleTimeout is the silence after which an instance's held spans are released.
	IdleTimeout time.Duration `mapstructure:"idle_timeout"`
	// MaxLateness caps how long counting waits for slow requests to end.
	MaxLateness time.Duration `mapstructure:"max_lateness"`
	// MaxRequestDuration is the longest span that is a request and not a stream.
	MaxRequestDuration time.Duration `mapstructure:"max_request_duration"`
	// QueueExpiry is the silence after which a queue is forgotten.
	QueueExpiry time.Duration `mapstructure:"queue_expiry"`

	// MaxQueues limits the instances, and separately the peers, that are counted.
	MaxQueues int `mapstructure:"max_queues"`
	// MaxBufferedSpans limits the spans that wait to be counted.
	MaxBufferedSpans int `mapstructure:"max_buffered_spans"`
	// MaxHeldSpans limits the kept spans that wait for their stamps.
	MaxHeldSpans int `mapstructure:"max_held_spans"`

	// Prevents unkeyed literals, so that fields can be added.
	_ struct{}
}

// Validate names every setting that is out of range.
func (c *Config) Validate() error {
	var errs []error
	check := func(key string, value any, ok bool, want string) {
		if !ok {
			errs = append(errs, fmt.Errorf("%s must be %s, not %v", key, want, value))
		}
	}
	percentage := func(key string, p float64) { check(key, p, p >= 1e-6 && p <= 100, "from 0.000001 to 100") }
	percentage("sampling_percentage", c.SamplingPercentage)
	percentage("upstream_sampling_percentage", c.UpstreamSamplingPercentage)
	check("min_traces_per_minute", c.MinTracesPerMinute, c.MinTracesPerMinute >= 0, "0 or more")
	check("settle_time", c.SettleTime, c.SettleTime >= 0, "0s or more")
	check("idle_timeout", c.IdleTimeout, c.IdleTimeout > 0, "more than 0s")
	check("max_lateness", c.MaxLateness, c.MaxLateness >= 0, "0s or more")
	check("max_request_duration", c.MaxRequestDuration, c.MaxRequestDuration > 0 && c.MaxRequestDuration <= 24*time.Hour, "more than 0s and at most 24h")
	check("queue_expiry", c.QueueExpiry, c.QueueExpiry > c.IdleTimeout, "more than idle_timeout")
	check("max_queues", c.MaxQueues, c.MaxQueues > 0, "1 or more")
	check("max_buffered_spans", c.MaxBufferedSpans, c.MaxBufferedSpans > 0, "1 or more")
	check("max_held_spans", c.MaxHeldSpans, c.MaxHeldSpans > 0, "1 or more")
	return errors.Join(errs...)
}

func (c *Config) intake() intake.Config {
	return intake.Config{
		Count: count.Config{Source: rand.Uint64(), MaxRequest: c.MaxRequestDuration, MaxQueues: c.MaxQueues, Expiry: c.QueueExpiry},
		Keep:  consistent.Config{Probability: c.SamplingPercentage / 100, Upstream: c.UpstreamSamplingPercentage / 100, Floor: c.MinTracesPerMinute},

		Settle: c.SettleTime, Idle: c.IdleTimeout, MaxLateness: c.MaxLateness,
		MaxBuffered: c.MaxBufferedSpans, MaxHeld: c.MaxHeldSpans,
	}
}
