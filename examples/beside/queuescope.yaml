# queuescope on the same machine as existing.yaml, which has ports 4317, 4318 and
# 8888. It forwards no traces: the existing Collector still does that.
receivers:
  otlp:
    protocols:
      grpc:
        endpoint: localhost:14317

processors:
  memory_limiter:
    check_interval: 1s
    limit_mib: 1024
  queue_sampler:

connectors:
  queue_inference:
    page:
      endpoint: localhost:8890

exporters:
  prometheus:
    endpoint: localhost:8889
    without_scope_info: true

service:
  pipelines:
    traces:
      receivers: [otlp]
      processors: [memory_limiter, queue_sampler]
      exporters: [queue_inference]
    metrics:
      receivers: [queue_inference]
      exporters: [prometheus]
  telemetry:
    metrics:
      readers:
        - pull:
            exporter:
              prometheus:
                host: localhost
                port: 18888
                without_scope_info: true
                without_type_suffix: true
                without_units: true
