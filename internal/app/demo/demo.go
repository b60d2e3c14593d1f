// Package demo shows queuescope at work with nothing else installed. It runs the
// shop and the real Collector in one process, reads the Collector's findings as
// any client of its page would, and prints them beside the shop's own truth.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/queuescope/queuescope/internal/testkit/shop"
)

// Config describes a demo.
type Config struct {
	Shop shop.Config
	// Percentage is the share of traces that the Collector keeps.
	Percentage float64
	// Window and Step are far shorter than in production, so that nobody waits.
	Window, Step time.Duration
	// Calm is how much traffic the engine sees before the fault.
	Calm  time.Duration
	Fault Fault
	// Ports are tried first. Where one is taken or zero, a free one is used.
	Ports Ports
	// Duration ends the demo, unless it is zero.
	Duration time.Duration
	// Bold allows escape codes in the output.
	Bold bool
}

// Fault makes one tier's work take Factor times as long.
type Fault struct {
	Tier   string
	Factor float64
}

// DefaultConfig shows the first comparison within 30 seconds. Its fault makes db
// nearly saturated, so that a small rise in work is a large rise in wait.
func DefaultConfig() Config {
	return Config{
		Shop: shop.DefaultConfig(), Percentage: 1,
		Window: 10 * time.Second, Step: 2 * time.Second, Calm: 24 * time.Second,
		Fault: Fault{Tier: "db", Factor: 1.6},
		Ports: Ports{Page: 8890, Metrics: 8889, Telemetry: 8888},
	}
}

const (
	pollInterval = 500 * time.Millisecond
	// stopTimeout bounds the export of the shop's last spans.
	stopTimeout = 3 * time.Second
)

// Run writes the demo to out until ctx is done or the duration is over. Neither
// is an error.
func Run(ctx context.Context, cfg Config, out io.Writer) (err error) {
	if cfg.Duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, cfg.Duration)
		defer cancel()
	}
	c, err := startCollector(&cfg)
	if err != nil {
		return fmt.Errorf("starting the Collector: %w", err)
	}
	defer func() { err = errors.Join(err, c.stop()) }()

	t, err := startTracing(cfg.Shop.Tiers, c.otlp)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.stop()) }()

	s, err := shop.Start(cfg.Shop, t.provider)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()

	screen := &screen{out: out, bold: cfg.Bold}
	screen.introduce(&cfg, c.addresses)
	scenario := newScenario(&cfg, s, screen, time.Now())
	if err := follow(ctx, c, scenario); err != nil {
		return err
	}
	scenario.end()
	return screen.err
}

// follow hands the scenario each of the Collector's findings until ctx is done.
func follow(ctx context.Context, c *collector, scenario *scenario) error {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for scenario.screen.err == nil {
		select {
		case <-ctx.Done():
			return nil
		case <-c.stopped:
			return errors.New("the Collector stopped")
		case <-ticker.C:
		}
		if scenario.over() {
			continue
		}
		windows, err := c.windows(ctx)
		if err != nil && ctx.Err() == nil {
			return fmt.Errorf("reading the Collector's findings: %w", err)
		}
		for _, w := range windows {
			if err := scenario.show(w, time.Now()); err != nil {
				return err
			}
		}
	}
	return nil
}
