# Builds the Collector of `queuescope run` with the OpenTelemetry Collector
# Builder: `make ocb`. docs/install.md shows how to add queuescope to a manifest
# of your own.
dist:
  name: otelcol-queuescope
  description: OpenTelemetry Collector with queuescope
  output_path: ./_build

receivers:
  - gomod: github.com/queuescope/queuescope v0.0.0
    import: github.com/queuescope/queuescope/receiver/queuekafkareceiver
  - gomod: go.opentelemetry.io/collector/receiver/otlpreceiver v0.165.0
  - gomod: github.com/open-telemetry/opentelemetry-collector-contrib/receiver/jaegerreceiver v0.165.0
  - gomod: github.com/open-telemetry/opentelemetry-collector-contrib/receiver/zipkinreceiver v0.165.0

processors:
  - gomod: github.com/queuescope/queuescope v0.0.0
    import: github.com/queuescope/queuescope/processor/queuesamplerprocessor
  - gomod: go.opentelemetry.io/collector/processor/batchprocessor v0.165.0
  - gomod: go.opentelemetry.io/collector/processor/memorylimiterprocessor v0.165.0
  - gomod: github.com/open-telemetry/opentelemetry-collector-contrib/processor/probabilisticsamplerprocessor v0.165.0

connectors:
  - gomod: github.com/queuescope/queuescope v0.0.0
    import: github.com/queuescope/queuescope/connector/queueinferenceconnector
  - gomod: github.com/open-telemetry/opentelemetry-collector-contrib/connector/spanmetricsconnector v0.165.0

exporters:
  - gomod: github.com/queuescope/queuescope v0.0.0
    import: github.com/queuescope/queuescope/exporter/queuekafkaexporter
  - gomod: go.opentelemetry.io/collector/exporter/debugexporter v0.165.0
  - gomod: go.opentelemetry.io/collector/exporter/otlpexporter v0.165.0
  - gomod: go.opentelemetry.io/collector/exporter/otlphttpexporter v0.165.0
  - gomod: github.com/open-telemetry/opentelemetry-collector-contrib/exporter/fileexporter v0.165.0
  - gomod: github.com/open-telemetry/opentelemetry-collector-contrib/exporter/prometheusexporter v0.165.0

extensions:
  - gomod: github.com/open-telemetry/opentelemetry-collector-contrib/extension/basicauthextension v0.165.0
  - gomod: github.com/open-telemetry/opentelemetry-collector-contrib/extension/storage/filestorage v0.165.0
  - gomod: github.com/open-telemetry/opentelemetry-collector-contrib/extension/healthcheckextension v0.165.0

providers:
  - gomod: go.opentelemetry.io/collector/confmap/provider/envprovider v1.71.0
  - gomod: go.opentelemetry.io/collector/confmap/provider/fileprovider v1.71.0
  - gomod: go.opentelemetry.io/collector/confmap/provider/httpprovider v1.71.0
  - gomod: go.opentelemetry.io/collector/confmap/provider/httpsprovider v1.71.0
  - gomod: go.opentelemetry.io/collector/confmap/provider/yamlprovider v1.71.0

# Takes queuescope from this checkout. The path is relative to output_path.
replaces:
  - github.com/queuescope/queuescope => ../
