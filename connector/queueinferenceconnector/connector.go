package queueinferenceconnector

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/connector"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/consumer/consumererror"
	"go.opentelemetry.io/collector/extension/xextension/storage"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/input/otlpspan"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/page"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/run/kafka/cluster"
	"github.com/queuescope/queuescope/internal/run/kafka/feed"
	"github.com/queuescope/queuescope/internal/run/live"
)

var errMixedInput = errors.New("a queue_inference connector behind a queue_kafka receiver takes spans from that receiver only")

type inference struct {
	set  connector.Settings
	cfg  *Config
	sink *sink
	loop *live.Loop
	// member runs the engine in place of the loop, once a queue_kafka receiver has sent its feed.
	member atomic.Pointer[cluster.Member]

	// Both are nil until Start, and where they are not configured.
	store storage.Client
	page  *pageServer
}

func newInference(set connector.Settings, cfg *Config, next consumer.Metrics) (*inference, error) {
	sink, err := newSink(set, cfg, next)
	if err != nil {
		return nil, err
	}
	return &inference{set: set, cfg: cfg, sink: sink, loop: live.New(cfg.live(), sink, set.Logger)}, nil
}

func (*inference) Capabilities() consumer.Capabilities { return consumer.Capabilities{} }

func (c *inference) Start(ctx context.Context, host component.Host) (err error) {
	var checkpoints live.Store
	if id := c.cfg.Storage; id != nil {
		if c.store, err = openStore(ctx, host, *id, c.set.ID); err != nil {
			return fmt.Errorf("storage: %w", err)
		}
		checkpoints = c.store
	}
	c.loop.Start(ctx, checkpoints)
	if cfg := c.cfg.Page.Get(); cfg != nil {
		if c.page, err = servePage(ctx, *cfg, c.cfg.PageHosts, host, c.set.TelemetrySettings, page.Handler(c.report)); err != nil {
			return fmt.Errorf("page: %w", err)
		}
	}
	return nil
}

// Shutdown closes the open windows, emits the last and saves a checkpoint,
// unless ctx ends first.
func (c *inference) Shutdown(ctx context.Context) error {
	var err error
	if c.page != nil {
		err = c.page.close()
	}
	if member := c.member.Load(); member != nil {
		err = errors.Join(err, member.Stop(ctx))
	}
	err = errors.Join(err, c.loop.Stop(ctx))
	if c.store != nil {
		err = errors.Join(err, c.store.Close(ctx))
	}
	c.sink.telemetry.Shutdown()
	return err
}

// ConsumeTraces copies the stamped spans to the engine. It waits only while the
// loop's queue is full, which is the back-pressure.
func (c *inference) ConsumeTraces(ctx context.Context, td ptrace.Traces) error {
	if f := feed.FromContext[feed.Feed](ctx); f != nil {
		return c.joinGroup(ctx, f)
	}
	member := c.member.Load()
	record := feed.FromContext[feed.Record](ctx)
	if member != nil && record == nil {
		// The loop would be a second writer of the group's series.
		return consumererror.NewPermanent(errMixedInput)
	}

	// A sampler sends at most this many at once. A larger batch may be mostly unstamped.
	const usualBatch = 1024
	spans := make([]span.Span, 0, min(td.SpanCount(), usualBatch))
	skipped := otlpspan.Stamped(td, &c.cfg.Naming, func(s span.Span) { spans = append(spans, s) })
	if member != nil {
		member.Add(record, spans)
	} else if err := c.addToLoop(ctx, spans, skipped); err != nil {
		return err
	}
	c.sink.accepted(ctx, len(spans), skipped)
	return nil
}

func (c *inference) addToLoop(ctx context.Context, spans []span.Span, skipped otlpspan.Skipped) error {
	if len(spans) > 0 {
		if err := c.loop.Add(ctx, spans); err != nil {
			return err
		}
	}
	if skipped.Unstamped > 0 {
		c.loop.NoteUnstamped()
	}
	return nil
}

// joinGroup starts an engine that shares its work with others through Kafka.
func (c *inference) joinGroup(ctx context.Context, f *feed.Feed) error {
	member, err := cluster.Start(f, c.cfg.live(), c.sink, c.set.Logger)
	if err != nil {
		return err
	}
	if !c.member.CompareAndSwap(nil, member) {
		return errors.Join(errMixedInput, member.Stop(ctx))
	}
	return nil
}

func (c *inference) report() report.Report {
	if member := c.member.Load(); member != nil {
		return member.Report()
	}
	return c.loop.Report()
}
