# Run as many as the topics have partitions, all with the same settings, and have
# Prometheus scrape each. docs/scaling.md explains the set-up.
#
#   KAFKA_BROKER=localhost:9092 queuescope run --config examples/kafka/engine.yaml
#
# A second engine on the same host needs other ports in the three variables below.
receivers:
  queue_kafka:
    brokers: ["${env:KAFKA_BROKER:-localhost:9092}"]
    # tls and auth are as in sampler.yaml.

connectors:
  queue_inference:
    # Every engine's page shows the whole system.
    page:
      endpoint: localhost:${env:PAGE_PORT:-8890}

exporters:
  # Each engine has the series of its own tiers.
  prometheus:
    endpoint: localhost:${env:METRICS_PORT:-8889}
    without_scope_info: true

service:
  pipelines:
    traces:
      receivers: [queue_kafka]
      exporters: [queue_inference]
    metrics:
      receivers: [queue_inference]
      exporters: [prometheus]
  telemetry:
    # The Collector's own metrics, with the lag.
    metrics:
      readers:
        - pull:
            exporter:
              prometheus:
                host: localhost
                port: ${env:TELEMETRY_PORT:-8887}
                without_scope_info: true
                without_type_suffix: true
                without_units: true
