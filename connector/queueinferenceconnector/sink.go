package queueinferenceconnector

import (
	"context"
	"sync"
	"time"

	"go.opentelemetry.io/collector/connector"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.uber.org/zap"

	"github.com/queuescope/queuescope/connector/queueinferenceconnector/internal/metadata"
	"github.com/queuescope/queuescope/internal/inference/window"
	"github.com/queuescope/queuescope/internal/input/otlpspan"
	"github.com/queuescope/queuescope/internal/output/gauge"
	"github.com/queuescope/queuescope/internal/output/report"
)

// Reasons for which a span is dropped before it reaches the loop.
const (
	unstamped   = "unstamped"
	undecodable = "undecodable"
)

// exportTimeout keeps a stuck metrics pipeline from stopping inference. It is the default
// step, after which the next window replaces this one anyway.
const exportTimeout = 10 * time.Second

// sink sends findings down the metrics pipeline, and counts to the Collector's
// own telemetry.
type sink struct {
	next      consumer.Metrics
	gauges    gauge.Builder
	telemetry *metadata.TelemetryBuilder
	log       *zap.Logger

	warnUndecodable sync.Once
}

func newSink(set connector.Settings, cfg *Config, next consumer.Metrics) (*sink, error) {
	telemetry, err := metadata.NewTelemetryBuilder(set.TelemetrySettings)
	return &sink{
		next:      next,
		gauges:    gauge.Builder{Scope: metadata.ScopeName, PerInstance: cfg.PerInstance},
		telemetry: telemetry,
		log:       set.Logger,
	}, err
}

func (s *sink) accepted(ctx context.Context, stamped int, skipped otlpspan.Skipped) {
	s.telemetry.ConnectorQueueInferenceAcceptedSpans.Add(ctx, int64(stamped+skipped.Unstamped+skipped.Undecodable))
	s.Dropped(ctx, unstamped, uint64(skipped.Unstamped))
	s.Dropped(ctx, undecodable, uint64(skipped.Undecodable))
	if skipped.Err != nil {
		s.warnUndecodable.Do(func() {
			s.log.Warn("Some stamps cannot be read: check that nothing truncates attributes, and that this Collector is no older than the samplers",
				zap.Error(skipped.Err))
		})
	}
}

func (s *sink) Show(ctx context.Context, w *report.Window) {
	ctx, cancel := context.WithTimeout(ctx, exportTimeout)
	defer cancel()
	// There is no retry: the next window replaces this one.
	if err := s.next.ConsumeMetrics(ctx, s.gauges.Build(w, time.Now())); err != nil {
		s.telemetry.ConnectorQueueInferenceFailedExports.Add(ctx, 1)
		s.log.Warn("The metrics pipeline refused a window", zap.Error(err))
	}
}

func (s *sink) Dropped(ctx context.Context, reason string, n uint64) {
	if n > 0 {
		s.telemetry.ConnectorQueueInferenceDroppedSpans.Add(ctx, int64(n), metric.WithAttributes(attribute.String("reason", reason)))
	}
}

func (s *sink) Failed(ctx context.Context, f window.Failure) {
	s.telemetry.ConnectorQueueInferenceFailures.Add(ctx, 1)
	s.log.Error("Inference failed at one tier, and starts afresh there. This is a bug in queuescope, so please report it",
		zap.String("tier", f.Tier), zap.String("panic", f.Cause), zap.String("panic_stack", f.Stack))
}

func (s *sink) Closed(ctx context.Context, windows int, took, allowance time.Duration) {
	s.telemetry.ConnectorQueueInferenceWindows.Add(ctx, int64(windows))
	s.telemetry.ConnectorQueueInferenceTime.Add(ctx, took.Seconds())
	s.telemetry.ConnectorQueueInferenceAllowedLateness.Record(ctx, allowance.Seconds())
}
