type: queue_kafka
display_name: Queue Kafka Receiver
description: Makes the queue_inference connector behind it one of a group of engines that share their work through Kafka.
github_project: queuescope/queuescope

status:
  disable_codecov_badge: true
  class: receiver
  stability:
    alpha: [traces]

attributes:
  partition:
    description: The partition's number.
    type: int
  reason:
    description: Why the record was skipped.
    type: string
    enum: [corrupt, oversized, unknown_version, expired]
  topic:
    description: The topic's name.
    type: string

telemetry:
  metrics:
    receiver_queue_kafka_failed_requests:
      enabled: true
      stability: alpha
      description: Requests that the brokers or the pipeline failed. They are tried again.
      unit: "{request}"
      sum:
        value_type: int
        monotonic: true
    receiver_queue_kafka_lag:
      enabled: true
      stability: alpha
      description: Records that were still unread at the last fetch, for each partition that this engine reads.
      unit: "{record}"
      attributes: [topic, partition]
      gauge:
        value_type: int
        async: true
    receiver_queue_kafka_skipped_records:
      enabled: true
      stability: alpha
      description: Records that were lost, in whole or in part.
      unit: "{record}"
      attributes: [topic, reason]
      sum:
        value_type: int
        monotonic: true

tests:
  # The receiver refuses to start without a connector behind it, so receiver_test.go covers its lifecycle.
  skip_lifecycle: true
