package queuekafkareceiver

import (
	"context"
	"sync"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/queuescope/queuescope/receiver/queuekafkareceiver/internal/metadata"
)

// telemetry implements feed.Metrics. Lag is observed rather than recorded, so that
// a partition's series ends when the partition moves to another engine.
type telemetry struct {
	builder *metadata.TelemetryBuilder

	mu  sync.Mutex
	lag map[topicPartition]int64
}

type topicPartition struct {
	topic     string
	partition int
}

func newTelemetry(set component.TelemetrySettings) (*telemetry, error) {
	builder, err := metadata.NewTelemetryBuilder(set)
	if err != nil {
		return nil, err
	}
	t := &telemetry{builder: builder, lag: map[topicPartition]int64{}}
	return t, builder.RegisterReceiverQueueKafkaLagCallback(t.observeLag)
}

func (t *telemetry) observeLag(_ context.Context, observer metric.Int64Observer) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for at, records := range t.lag {
		observer.Observe(records, metric.WithAttributes(attribute.String("topic", at.topic), attribute.Int("partition", at.partition)))
	}
	return nil
}

func (t *telemetry) Lag(topic string, partition int, records int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if at := (topicPartition{topic, partition}); records < 0 {
		delete(t.lag, at)
	} else {
		t.lag[at] = records
	}
}

func (t *telemetry) Skipped(ctx context.Context, topic, reason string, n int64) {
	t.builder.ReceiverQueueKafkaSkippedRecords.Add(ctx, n, metric.WithAttributes(attribute.String("topic", topic), attribute.String("reason", reason)))
}

func (t *telemetry) Failed(ctx context.Context) {
	t.builder.ReceiverQueueKafkaFailedRequests.Add(ctx, 1)
}
