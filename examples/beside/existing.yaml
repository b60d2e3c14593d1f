# Stands for the Collector that you already run. Add the two marked parts to its
# configuration; it needs no new component.
receivers:
  otlp:
    protocols:
      grpc:
        endpoint: localhost:4317
      http:
        endpoint: localhost:4318

processors:
  probabilistic_sampler:
    sampling_percentage: 10

exporters:
  otlp_http:
    endpoint: https://traces.example.com:4318
  # Add this. Older Collectors call the exporter otlp.
  otlp_grpc/queuescope:
    endpoint: localhost:14317
    tls:
      insecure: true
    # A full queue would make the receiver refuse spans, for your own pipeline too.
    # Without retries, it does not fill while queuescope is stopped.
    retry_on_failure:
      enabled: false

service:
  pipelines:
    traces:
      receivers: [otlp]
      processors: [probabilistic_sampler]
      exporters: [otlp_http]
    # Add this. queuescope counts every request, so nothing here may sample or filter.
    traces/queuescope:
      receivers: [otlp]
      exporters: [otlp_grpc/queuescope]
