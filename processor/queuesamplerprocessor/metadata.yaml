type: queue_sampler
display_name: Queue Sampler Processor
description: Counts every request at every queue, keeps a small share of traces, and stamps the kept spans with the counts.
github_project: queuescope/queuescope

status:
  disable_codecov_badge: true
  class: processor
  stability:
    alpha: [traces]

attributes:
  outcome:
    description: Whether the span went on down the pipeline.
    type: string
    enum: [forwarded, dropped]
  reason:
    description: Why. The README lists the reasons.
    type: string

telemetry:
  metrics:
    processor_queue_sampler_buffered_spans:
      enabled: true
      stability: alpha
      description: Spans that wait, as compact records, for their instance's watermark.
      unit: "{span}"
      gauge:
        value_type: int
    processor_queue_sampler_early_sweeps:
      enabled: true
      stability: alpha
      description: Times that a full buffer advanced the watermarks early.
      unit: "{sweep}"
      sum:
        value_type: int
        monotonic: true
    processor_queue_sampler_held_spans:
      enabled: true
      stability: alpha
      description: Kept spans that wait for their stamps or for delivery.
      unit: "{span}"
      gauge:
        value_type: int
    processor_queue_sampler_instances:
      enabled: true
      stability: alpha
      description: Instances whose queues are being counted.
      unit: "{instance}"
      gauge:
        value_type: int
    processor_queue_sampler_late_requests:
      enabled: true
      stability: alpha
      description: Requests that came behind the watermark, and so were counted only in part.
      unit: "{request}"
      sum:
        value_type: int
        monotonic: true
    processor_queue_sampler_spans:
      enabled: true
      stability: alpha
      description: Spans by what became of them. With the held spans, they add up to the spans accepted.
      unit: "{span}"
      attributes: [outcome, reason]
      sum:
        value_type: int
        monotonic: true
    processor_queue_sampler_uncounted_spans:
      enabled: true
      stability: alpha
      description: Spans that were left out of the queues' counters, whether or not they were forwarded.
      unit: "{span}"
      attributes: [reason]
      sum:
        value_type: int
        monotonic: true

tests:
  config:
    # Only spans that pass through go on with their caller's context.
    pass_through: true
