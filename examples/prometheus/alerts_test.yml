# Run with: promtool test rules alerts_test.yml
#
# Samples are a minute apart. "0+60x30" is a window end that keeps up with the clock.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a spike fires for the tier with the trigger, not for the caller that it holds up, and resolves
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: 0+60x30}
      - {series: 'queuescope_tier_wait_low_seconds{tier="db"}', values: 0.02x4 0.5x9 0.02x15}
      - {series: 'queuescope_tier_wait_baseline_seconds{tier="db"}', values: 0.02x30}
      - {series: 'queuescope_tier_service_baseline_seconds{tier="db"}', values: 0.01x30}
      - {series: 'queuescope_tier_trigger{tier="db", trigger="load"}', values: 0x4 1x9 0x15}
      - {series: 'queuescope_tier_wait_low_seconds{tier="api"}', values: 0.02x4 0.9x9 0.02x15}
      - {series: 'queuescope_tier_wait_baseline_seconds{tier="api"}', values: 0.02x30}
      - {series: 'queuescope_tier_service_baseline_seconds{tier="api"}', values: 0.01x30}
      - {series: 'queuescope_tier_trigger{tier="api", trigger="load"}', values: 0x30}
    alert_rule_test:
      - alertname: QueuescopeWaitSpike
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, tier: db}
            exp_annotations:
              summary: Requests wait at least 500ms for a worker at db.
              description: >-
                If QueuescopeSlowdown is firing for this tier too, the queue is a symptom: fix the slower work first.
                Otherwise add workers or instances, or shed load. What if, on queuescope's page, shows what they would gain.
    promql_expr_test:
      - expr: &firing count by (alertname, tier) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples: []
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="QueuescopeWaitSpike", tier="db"}', value: 1}
      - expr: *firing
        eval_time: 15m
        exp_samples: []

  - name: more load on a tier that never queues fires where the requests wait for it
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: 0+60x30}
      - {series: 'queuescope_tier_wait_low_seconds{tier="db"}', values: 0x30}
      - {series: 'queuescope_tier_wait_baseline_seconds{tier="db"}', values: 0x30}
      - {series: 'queuescope_tier_service_baseline_seconds{tier="db"}', values: 0.01x30}
      - {series: 'queuescope_tier_trigger{tier="db", trigger="load"}', values: 0x4 1x25}
      - {series: 'queuescope_tier_wait_low_seconds{tier="api"}', values: 0.02x4 0.9x25}
      - {series: 'queuescope_tier_wait_baseline_seconds{tier="api"}', values: 0.02x30}
      - {series: 'queuescope_tier_service_baseline_seconds{tier="api"}', values: 0.01x30}
      - {series: 'queuescope_tier_trigger{tier="api", trigger="load"}', values: 0x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="QueuescopeWaitSpike", tier="api"}', value: 1}

  - name: a wait that swings without a trigger is calm
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: 0+60x30}
      - {series: 'queuescope_tier_wait_low_seconds{tier="db"}', values: 0.02 0.07x10 0.01x18}
      - {series: 'queuescope_tier_wait_baseline_seconds{tier="db"}', values: 0.02x30}
      - {series: 'queuescope_tier_service_baseline_seconds{tier="db"}', values: 0.01x30}
      - {series: 'queuescope_tier_trigger{tier="db", trigger="load"}', values: 0x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: []

  - name: a trigger is not enough while the interval reaches down to the calm wait
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: 0+60x30}
      - {series: 'queuescope_tier_wait_low_seconds{tier="db"}', values: 0.03x30}
      - {series: 'queuescope_tier_wait_baseline_seconds{tier="db"}', values: 0.02x30}
      - {series: 'queuescope_tier_service_baseline_seconds{tier="db"}', values: 0.01x30}
      - {series: 'queuescope_tier_trigger{tier="db", trigger="load"}', values: 1x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: []

  - name: a rise from next to nothing to little does not count
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: 0+60x30}
      - {series: 'queuescope_tier_wait_low_seconds{tier="db"}', values: 0.002x30}
      - {series: 'queuescope_tier_wait_baseline_seconds{tier="db"}', values: 0.0001x30}
      - {series: 'queuescope_tier_service_baseline_seconds{tier="db"}', values: 0.01x30}
      - {series: 'queuescope_tier_trigger{tier="db", trigger="load"}', values: 1x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: []

  - name: slower work fires the slowdown
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: 0+60x30}
      - {series: 'queuescope_tier_service_low_seconds{tier="db"}', values: 0.01x4 0.02x9 0.01x15}
      - {series: 'queuescope_tier_service_baseline_seconds{tier="db"}', values: 0.01x30}
      - {series: 'queuescope_tier_trigger{tier="db", trigger="slowdown"}', values: 0x4 1x9 0x15}
    alert_rule_test:
      - alertname: QueuescopeSlowdown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, tier: db, trigger: slowdown}
            exp_annotations:
              summary: Each request takes longer at db, and more traffic is not the cause.
              description: >-
                Look for a deploy, a changed setting, a slow disk or a slow network there, and roll back if there was one.
                queuescope's page shows the slowest operations, with example traces. More workers only shorten the queue.
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples: []
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="QueuescopeSlowdown", tier="db"}', value: 1}
      - expr: *firing
        eval_time: 15m
        exp_samples: []

  - name: a slowdown that the interval does not bear out does not fire
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: 0+60x30}
      - {series: 'queuescope_tier_service_low_seconds{tier="db"}', values: 0.011x30}
      - {series: 'queuescope_tier_service_baseline_seconds{tier="db"}', values: 0.01x30}
      - {series: 'queuescope_tier_trigger{tier="db", trigger="slowdown"}', values: 1x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: []

  - name: a slowdown fires where it is in the network, and where there is no split
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: 0+60x30}
      - {series: 'queuescope_tier_service_low_seconds{tier="db"}', values: 0.01x30}
      - {series: 'queuescope_tier_service_baseline_seconds{tier="db"}', values: 0.01x30}
      - {series: 'queuescope_tier_trigger{tier="db", trigger="slowdown"}', values: 1x30}
      - {series: 'queuescope_tier_bottleneck_mostly{tier="db", mostly="network"}', values: 1x30}
      - {series: 'queuescope_tier_trigger{tier="cache", trigger="slowdown"}', values: 1x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="QueuescopeSlowdown", tier="db"}', value: 1}
          - {labels: '{alertname="QueuescopeSlowdown", tier="cache"}', value: 1}

  - name: saturation fires for the bottleneck alone, and resolves
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: 0+60x30}
      - {series: 'queuescope_tier_utilization_ratio{tier="db"}', values: 0.99x14 0.9x15}
      - {series: 'queuescope_tier_wait_low_seconds{tier="db"}', values: 0.5x30}
      - {series: 'queuescope_tier_service_high_seconds{tier="db"}', values: 0.01x30}
      - {series: 'queuescope_tier_bottleneck{tier="db"}', values: 1x30}
      - {series: 'queuescope_tier_utilization_ratio{tier="api"}', values: 1x30}
      - {series: 'queuescope_tier_wait_low_seconds{tier="api"}', values: 0.5x30}
      - {series: 'queuescope_tier_service_high_seconds{tier="api"}', values: 0.01x30}
      - {series: 'queuescope_tier_bottleneck{tier="api"}', values: 0x30}
    alert_rule_test:
      - alertname: QueuescopeSaturated
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, tier: db}
            exp_annotations:
              summary: The workers at db are 99% busy, and requests wait longer than they work.
              description: >-
                Add workers or instances, or shed load. With any more traffic the queue grows without bound.
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="QueuescopeSaturated", tier="db"}', value: 1}
      - expr: *firing
        eval_time: 15m
        exp_samples: []

  - name: busy workers without a queue are not saturated
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: 0+60x30}
      - {series: 'queuescope_tier_utilization_ratio{tier="db"}', values: 0.97x30}
      - {series: 'queuescope_tier_wait_low_seconds{tier="db"}', values: 0.002x30}
      - {series: 'queuescope_tier_service_high_seconds{tier="db"}', values: 0.01x30}
      - {series: 'queuescope_tier_bottleneck{tier="db"}', values: 1x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: []

  - name: doubt about the bottleneck fires, and doubt about another tier does not
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: 0+60x30}
      - {series: 'queuescope_tier_trusted{tier="db"}', values: 0x19 1x10}
      - {series: 'queuescope_tier_bottleneck{tier="db"}', values: 1x30}
      - {series: 'queuescope_tier_trusted{tier="api"}', values: 0x30}
      - {series: 'queuescope_tier_bottleneck{tier="api"}', values: 0x30}
    alert_rule_test:
      - alertname: QueuescopeUntrusted
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: info, tier: db}
            exp_annotations:
              summary: queuescope cannot reliably tell wait from service at db, which is the bottleneck.
              description: >-
                Read the tier's note on queuescope's page. It usually helps to declare the tier's workers,
                to keep more traces, or to send all of its spans through one sampler.
    promql_expr_test:
      - expr: *firing
        eval_time: 14m
        exp_samples: []
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="QueuescopeUntrusted", tier="db"}', value: 1}
      - expr: *firing
        eval_time: 20m
        exp_samples: []

  - name: findings that stop are stale, for an hour
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds{job="queuescope"}', values: 0+60x10 600x4 stale}
    alert_rule_test:
      - alertname: QueuescopeStale
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, job: queuescope}
            exp_annotations:
              summary: queuescope has no findings about the last five minutes, so its other alerts cannot fire.
              description: >-
                Check that the collector is up and is scraped, that services still send it spans,
                and that nothing on the way, such as Kafka, has a backlog.
    promql_expr_test:
      - expr: *firing
        eval_time: 16m
        exp_samples: []
      - expr: *firing
        eval_time: 17m
        exp_samples:
          - {labels: '{alertname="QueuescopeStale"}', value: 1}
      - expr: *firing
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="QueuescopeStale"}', value: 1}
      - expr: *firing
        eval_time: 80m
        exp_samples: []

  - name: a collector that is replaced is not stale
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds{job="queuescope", instance="old"}', values: 0+60x10 stale}
      - {series: 'queuescope_window_end_timestamp_seconds{job="queuescope", instance="new"}', values: _x12 720+60x18}
    promql_expr_test:
      - expr: *firing
        eval_time: 25m
        exp_samples: []

  - name: every alert about a tier resolves when its series expire
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: 0+60x30}
      - {series: 'queuescope_tier_wait_low_seconds{tier="db"}', values: 0.5x20 stale}
      - {series: 'queuescope_tier_wait_baseline_seconds{tier="db"}', values: 0.02x20 stale}
      - {series: 'queuescope_tier_service_low_seconds{tier="db"}', values: 0.02x20 stale}
      - {series: 'queuescope_tier_service_high_seconds{tier="db"}', values: 0.03x20 stale}
      - {series: 'queuescope_tier_service_baseline_seconds{tier="db"}', values: 0.01x20 stale}
      - {series: 'queuescope_tier_utilization_ratio{tier="db"}', values: 1x20 stale}
      - {series: 'queuescope_tier_bottleneck{tier="db"}', values: 1x20 stale}
      - {series: 'queuescope_tier_trusted{tier="db"}', values: 0x20 stale}
      - {series: 'queuescope_tier_trigger{tier="db", trigger="slowdown"}', values: 1x20 stale}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QueuescopeWaitSpike", tier="db"}', value: 1}
          - {labels: '{alertname="QueuescopeSlowdown", tier="db"}', value: 1}
          - {labels: '{alertname="QueuescopeSaturated", tier="db"}', value: 1}
          - {labels: '{alertname="QueuescopeUntrusted", tier="db"}', value: 1}
      - expr: *firing
        eval_time: 21m
        exp_samples: []

  - name: the same incident in yesterday's spans raises nothing
    interval: 1m
    input_series:
      - {series: 'queuescope_window_end_timestamp_seconds', values: -86400+60x30}
      - {series: 'queuescope_tier_wait_low_seconds{tier="db"}', values: 0.5x30}
      - {series: 'queuescope_tier_wait_baseline_seconds{tier="db"}', values: 0.02x30}
      - {series: 'queuescope_tier_service_low_seconds{tier="db"}', values: 0.02x30}
      - {series: 'queuescope_tier_service_high_seconds{tier="db"}', values: 0.03x30}
      - {series: 'queuescope_tier_service_baseline_seconds{tier="db"}', values: 0.01x30}
      - {series: 'queuescope_tier_utilization_ratio{tier="db"}', values: 1x30}
      - {series: 'queuescope_tier_bottleneck{tier="db"}', values: 1x30}
      - {series: 'queuescope_tier_trusted{tier="db"}', values: 0x30}
      - {series: 'queuescope_tier_trigger{tier="db", trigger="slowdown"}', values: 1x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples: []
