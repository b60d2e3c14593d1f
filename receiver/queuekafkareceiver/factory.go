package queuekafkareceiver

import (
	"context"
	"time"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/receiver"

	"github.com/queuescope/queuescope/config/configkafka"
	"github.com/queuescope/queuescope/receiver/queuekafkareceiver/internal/metadata"
)

// NewFactory returns the factory of the queue_kafka receiver.
func NewFactory() receiver.Factory {
	return receiver.NewFactory(metadata.Type, createDefaultConfig, receiver.WithTraces(createTraces, metadata.TracesStability))
}

func createDefaultConfig() component.Config {
	return &Config{ClientConfig: configkafka.NewDefaultClientConfig(), SessionTimeout: 20 * time.Second}
}

func createTraces(_ context.Context, set receiver.Settings, cfg component.Config, next consumer.Traces) (receiver.Traces, error) {
	return newReceiver(set, cfg.(*Config), next)
}
