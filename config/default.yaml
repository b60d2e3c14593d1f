# What `queuescope run` does without --config. Everything listens on localhost.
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
  queue_sampler:

connectors:
  queue_inference:
    page:
      endpoint: localhost:8890

exporters:
  prometheus:
    endpoint: localhost:8889
    without_scope_info: true
  # To forward the kept traces, name your backend here and add otlp_http to the
  # exporters of the traces pipeline.
  # otlp_http:
  #   endpoint: https://traces.example.com:4318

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
    logs:
      disable_stacktrace: true
    # The Collector's own metrics, which count every span that is dropped.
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
