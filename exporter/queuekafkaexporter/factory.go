package queuekafkaexporter

import (
	"context"
	"time"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/config/configretry"
	"go.opentelemetry.io/collector/exporter"
	"go.opentelemetry.io/collector/exporter/exporterhelper"

	"github.com/queuescope/queuescope/config/configkafka"
	"github.com/queuescope/queuescope/exporter/queuekafkaexporter/internal/metadata"
)

// NewFactory returns the factory of the queue_kafka exporter.
func NewFactory() exporter.Factory {
	return exporter.NewFactory(metadata.Type, createDefaultConfig, exporter.WithTraces(createTraces, metadata.TracesStability))
}

func createDefaultConfig() component.Config {
	// After an outage, every sampler must be back within the engines' settle time.
	retry := configretry.NewDefaultBackOffConfig()
	retry.InitialInterval = 500 * time.Millisecond
	retry.MaxInterval = 2 * time.Second
	return &Config{
		ClientConfig:  configkafka.NewDefaultClientConfig(),
		TimeoutConfig: exporterhelper.NewDefaultTimeoutConfig(),
		QueueConfig:   metadata.NewDefaultSendingQueueConfig(),
		RetryConfig:   retry,
	}
}

func createTraces(ctx context.Context, set exporter.Settings, config component.Config) (exporter.Traces, error) {
	cfg := config.(*Config)
	telemetry, err := metadata.NewTelemetryBuilder(set.TelemetrySettings)
	if err != nil {
		return nil, err
	}
	p := &producer{cfg: &cfg.ClientConfig, telemetry: telemetry, log: set.Logger}
	queued, err := exporterhelper.NewTraces(ctx, set, cfg, p.push,
		exporterhelper.WithStart(p.start), exporterhelper.WithShutdown(p.shutdown),
		exporterhelper.WithTimeout(cfg.TimeoutConfig), exporterhelper.WithRetry(cfg.RetryConfig), exporterhelper.WithQueue(cfg.QueueConfig))
	if err != nil {
		return nil, err
	}
	return &stampFilter{Traces: queued, producer: p}, nil
}
