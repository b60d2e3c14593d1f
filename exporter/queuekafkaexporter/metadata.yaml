type: queue_kafka
display_name: Queue Kafka Exporter
description: Sends stamped spans to Kafka, partitioned by trace, for a group of engines.
github_project: queuescope/queuescope

status:
  disable_codecov_badge: true
  class: exporter
  stability:
    alpha: [traces]

sending_queue:
  support: has_overrides
  rationale: One consumer keeps the spans in order, and a limit in spans bounds the memory. The sampler has batched them already.
  overrides:
    enabled: true
    sizer: items
    queue_size: 100000
    num_consumers: 1
    batch:
      enabled: false

attributes:
  reason:
    description: Why the span was not sent.
    type: string
    enum: [unstamped, oversized]

telemetry:
  metrics:
    exporter_queue_kafka_sent_bytes:
      enabled: true
      stability: alpha
      description: Size, before compression, of the records that the brokers acknowledged.
      unit: By
      sum:
        value_type: int
        monotonic: true
    exporter_queue_kafka_skipped_spans:
      enabled: true
      stability: alpha
      description: Spans that were not sent because they have no stamp, or fit in no record.
      unit: "{span}"
      attributes: [reason]
      sum:
        value_type: int
        monotonic: true

tests:
  config:
