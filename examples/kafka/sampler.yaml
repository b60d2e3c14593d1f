# Runs beside each service or on each node. It counts every span, and sends only
# the stamped 1% to Kafka. docs/scaling.md explains the set-up.
#
#   KAFKA_BROKER=localhost:9092 queuescope run --config examples/kafka/sampler.yaml
receivers:
  otlp:
    protocols:
      grpc:
        endpoint: localhost:4317
      http:
        endpoint: localhost:4318

processors:
  memory_limiter:
    check_interval: 1s
    limit_percentage: 80
    spike_limit_percentage: 20
  # Spans that the queuescope SDK has stamped pass through as they are.
  queue_sampler:

exporters:
  queue_kafka:
    brokers: ["${env:KAFKA_BROKER:-localhost:9092}"]
    # tls:
    #   ca_file: /etc/kafka/ca.pem
    # auth:
    #   sasl:
    #     mechanism: SCRAM-SHA-512
    #     username: sampler
    #     password: ${env:KAFKA_PASSWORD}

service:
  pipelines:
    traces:
      receivers: [otlp]
      processors: [memory_limiter, queue_sampler]
      # Add your trace backend here.
      exporters: [queue_kafka]
  telemetry:
    metrics:
      readers:
        - pull:
            exporter:
              prometheus:
                host: localhost
                port: 8888
                without_scope_info: true
                without_type_suffix: true
                without_units: true
