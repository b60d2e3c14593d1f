package queuekafkaexporter

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/consumer/consumererror"
	"go.opentelemetry.io/collector/exporter"
	"go.opentelemetry.io/collector/exporter/exporterhelper"
	"go.opentelemetry.io/collector/pdata/ptrace"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.uber.org/zap"

	"github.com/queuescope/queuescope/config/configkafka"
	"github.com/queuescope/queuescope/exporter/queuekafkaexporter/internal/metadata"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/record"
	"github.com/queuescope/queuescope/internal/sampling/batches"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// Reasons for which a span is not sent.
const (
	unstamped = "unstamped"
	oversized = "oversized"
)

// stampFilter stands before the sending queue, so that only stamped spans take room in it.
type stampFilter struct {
	exporter.Traces
	producer *producer
}

func (g *stampFilter) ConsumeTraces(ctx context.Context, td ptrace.Traces) error {
	stamped := record.Select(td, 1, func(s ptrace.Span) int {
		if _, ok := s.Attributes().Get(stamp.Attribute); ok {
			return 0
		}
		return -1
	})[0]
	g.producer.skipped(ctx, unstamped, td.SpanCount()-len(stamped))
	if len(stamped) == 0 {
		return nil
	}
	err := g.Traces.ConsumeTraces(ctx, batches.Build(stamped))
	if errors.Is(err, exporterhelper.ErrQueueIsFull) {
		// The helper has counted and logged the loss. An error would make the sender
		// repeat the batch to the pipeline's other exporters, which have taken it.
		return nil
	}
	return err
}

type producer struct {
	cfg       *configkafka.ClientConfig
	telemetry *metadata.TelemetryBuilder
	log       *zap.Logger
	// client is nil until start.
	client        *broker.Client
	warnOversized sync.Once
}

// start does not connect, so that a sampler starts while the brokers are down.
func (p *producer) start(ctx context.Context, _ component.Host) (err error) {
	if p.client, err = broker.New(ctx, p.cfg); err == nil {
		p.client.Use(p.client.Topics.Spans)
	}
	return err
}

func (p *producer) shutdown(context.Context) error {
	if p.client != nil {
		p.client.Close()
	}
	p.telemetry.Shutdown()
	return nil
}

// push writes a record to each partition that has some of the traces. Its error
// holds only the spans that were not acknowledged, so only those are sent again.
func (p *producer) push(ctx context.Context, td ptrace.Traces) error {
	topic := p.client.Topics.Spans
	partitions, err := p.client.Partitions(ctx, topic)
	if err != nil {
		return err
	}
	records, tooLarge := record.PackSpans(td, partitions, p.client.MaxValue)
	p.tooLarge(ctx, tooLarge, errors.New("a span alone exceeds max_message_bytes"))
	failed := make([]bool, len(records))
	err = broker.Each(len(records), func(i int) error {
		r := records[i]
		switch err := p.client.Produce(ctx, topic, r.Partition, r.Value); {
		case err == nil:
			p.telemetry.ExporterQueueKafkaSentBytes.Add(ctx, int64(len(r.Value)))
		case broker.TooLarge(err):
			p.tooLarge(ctx, r.Traces.SpanCount(), fmt.Errorf("lower max_message_bytes to the broker's limit: %w", err))
		default:
			failed[i] = true
			return err
		}
		return nil
	})
	if err == nil {
		return nil
	}
	rest := ptrace.NewTraces()
	for i, r := range records {
		if failed[i] {
			r.Traces.ResourceSpans().MoveAndAppendTo(rest.ResourceSpans())
		}
	}
	return consumererror.NewTraces(err, rest)
}

func (p *producer) tooLarge(ctx context.Context, spans int, cause error) {
	if spans > 0 {
		p.skipped(ctx, oversized, spans)
		p.warnOversized.Do(func() { p.log.Warn("Skipping spans that are too large", zap.Error(cause)) })
	}
}

func (p *producer) skipped(ctx context.Context, reason string, spans int) {
	if spans > 0 {
		p.telemetry.ExporterQueueKafkaSkippedSpans.Add(ctx, int64(spans), metric.WithAttributes(attribute.String("reason", reason)))
	}
}
