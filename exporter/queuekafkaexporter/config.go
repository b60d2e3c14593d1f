package queuekafkaexporter

import (
	"go.opentelemetry.io/collector/config/configoptional"
	"go.opentelemetry.io/collector/config/configretry"
	"go.opentelemetry.io/collector/exporter/exporterhelper"

	"github.com/queuescope/queuescope/config/configkafka"
)

// Config holds the exporter's settings. The README explains them.
type Config struct {
	ClientConfig  configkafka.ClientConfig                                 `mapstructure:",squash"`
	TimeoutConfig exporterhelper.TimeoutConfig                             `mapstructure:",squash"`
	QueueConfig   configoptional.Optional[exporterhelper.QueueBatchConfig] `mapstructure:"sending_queue"`
	RetryConfig   configretry.BackOffConfig                                `mapstructure:"retry_on_failure"`

	// Prevents unkeyed literals, so that fields can be added.
	_ struct{}
}
