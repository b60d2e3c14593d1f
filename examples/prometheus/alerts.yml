# Alerts on queuescope's findings. alerts_test.yml shows each one firing and not.
#
# A busy queue's one-minute mean wait swings by a factor of two or three in calm
# traffic, and a window's interval covers only that window's own mean. So an
# interval above the baseline is not enough: the rules also ask for queuescope's
# trigger, and for the change to outlast a window.
#
# The last clause of each tier rule drops findings about old spans, such as a replay.
groups:
  - name: queuescope
    rules:
      - alert: QueuescopeWaitSpike
        # Even the low end of the interval is twice the calm wait, plus half a
        # request's work, so that a rise from next to nothing does not count.
        #
        # It fires for the tier with the trigger. Where more load is put down to a
        # tier with no such wait, the queue is at a caller whose workers that tier
        # holds, and it fires there.
        expr: |
          queuescope_tier_wait_low_seconds
            > 2 * queuescope_tier_wait_baseline_seconds + 0.5 * queuescope_tier_service_baseline_seconds
          and ignoring (trigger) (
            queuescope_tier_trigger == 1
            or
            queuescope_tier_wait_low_seconds and ignoring (tier, trigger) (
              queuescope_tier_trigger{trigger="load"} == 1
              unless ignoring (trigger) queuescope_tier_wait_low_seconds
                > 2 * queuescope_tier_wait_baseline_seconds + 0.5 * queuescope_tier_service_baseline_seconds
            )
          )
          and ignoring (tier) time() - queuescope_window_end_timestamp_seconds < 300
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Requests wait at least {{ $value | humanizeDuration }} for a worker at {{ $labels.tier }}.
          description: >-
            If QueuescopeSlowdown is firing for this tier too, the queue is a symptom: fix the slower work first.
            Otherwise add workers or instances, or shed load. What if, on queuescope's page, shows what they would gain.

      - alert: QueuescopeSlowdown
        # The trigger alone decides where service time cannot confirm it: the tier
        # has no split, or its time is mostly network. Overload widens the intervals,
        # so any window of the last minute may confirm it.
        expr: |
          (
            queuescope_tier_trigger{trigger="slowdown"} == 1
            unless ignoring (trigger) (
              max_over_time(queuescope_tier_service_low_seconds[1m]) <= 1.2 * queuescope_tier_service_baseline_seconds
              unless ignoring (mostly) queuescope_tier_bottleneck_mostly{mostly="network"} == 1
            )
          )
          and ignoring (tier, trigger) time() - queuescope_window_end_timestamp_seconds < 300
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Each request takes longer at {{ $labels.tier }}, and more traffic is not the cause.
          description: >-
            Look for a deploy, a changed setting, a slow disk or a slow network there, and roll back if there was one.
            queuescope's page shows the slowest operations, with example traces. More workers only shorten the queue.

      - alert: QueuescopeSaturated
        # Needs no baseline, so it also catches load that crept up. Only the
        # bottleneck counts: its callers' workers are busy because they wait for it.
        expr: |
          queuescope_tier_utilization_ratio > 0.95
          and queuescope_tier_wait_low_seconds > queuescope_tier_service_high_seconds
          and queuescope_tier_bottleneck == 1
          and ignoring (tier) time() - queuescope_window_end_timestamp_seconds < 300
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The workers at {{ $labels.tier }} are {{ $value | humanizePercentage }} busy, and requests wait longer than they work.
          description: >-
            Add workers or instances, or shed load. With any more traffic the queue grows without bound.

      - alert: QueuescopeStale
        # Findings were fresh within the last hour and are not now. It ends by itself
        # after that hour, so a collector that was retired does not alert for ever.
        expr: |
          min by (job) (min_over_time((time() - queuescope_window_end_timestamp_seconds)[1h:1m])) < 300
          unless on (job) time() - queuescope_window_end_timestamp_seconds < 300
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: queuescope has no findings about the last five minutes, so its other alerts cannot fire.
          description: >-
            Check that the collector is up and is scraped, that services still send it spans,
            and that nothing on the way, such as Kafka, has a backlog.

      - alert: QueuescopeUntrusted
        expr: |
          queuescope_tier_trusted == 0
          and queuescope_tier_bottleneck == 1
          and ignoring (tier) time() - queuescope_window_end_timestamp_seconds < 300
        for: 15m
        labels:
          severity: info
        annotations:
          summary: queuescope cannot reliably tell wait from service at {{ $labels.tier }}, which is the bottleneck.
          description: >-
            Read the tier's note on queuescope's page. It usually helps to declare the tier's workers,
            to keep more traces, or to send all of its spans through one sampler.
