# promtool test rules deploy/prometheus/alerts.test.yml
# Each check lists all the alerts that fire, so it also shows that no other does.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a worker that drains a backlog, beside a standby, raises nothing
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x180
      - series: 'stream_dedup_phase{job="stream-dedup", instance="b", phase="active"}'
        values: 0x180
      - series: 'stream_dedup_lag_records{job="stream-dedup", instance="a"}'
        values: 900000-5000x180
      - series: 'stream_dedup_records_total{job="stream-dedup", instance="a"}'
        values: 0+6000x180
      - series: 'stream_dedup_rejected_records_total{job="stream-dedup", instance="a"}'
        values: 0+6x180
      - series: 'stream_dedup_lost_input_offsets_total{job="stream-dedup", instance="a"}'
        values: 0x180
      - series: 'stream_dedup_recoveries_total{job="stream-dedup", instance="a"}'
        values: 1x180
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: []
      - expr: *firing
        eval_time: 120m
        exp_samples: []

  - name: a quiet topic raises nothing
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x180
      - series: 'stream_dedup_lag_records{job="stream-dedup", instance="a"}'
        values: 0x180
      - series: 'stream_dedup_records_total{job="stream-dedup", instance="a"}'
        values: 50x180
      - series: 'stream_dedup_rejected_records_total{job="stream-dedup", instance="a"}'
        values: 50x180
    promql_expr_test:
      - expr: *firing
        eval_time: 120m
        exp_samples: []

  - name: a failover raises nothing
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x10 stale
      - series: 'stream_dedup_phase{job="stream-dedup", instance="b", phase="active"}'
        values: 0x13 1x60
      - series: 'stream_dedup_phase{job="stream-dedup", instance="b", phase="recovering"}'
        values: 0x11 1 1 0x60
    promql_expr_test:
      - expr: *firing
        eval_time: 13m
        exp_samples: []
      - expr: *firing
        eval_time: 20m
        exp_samples: []

  - name: every process is gone
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x10 stale
    promql_expr_test:
      - expr: *firing
        eval_time: 12m
        exp_samples: []
      - expr: *firing
        eval_time: 14m
        exp_samples:
          - {labels: '{alertname="StreamDedupDown"}', value: 1}

  - name: the brokers are away
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x10 0x30
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="disconnected"}'
        values: 0x10 1x30
    promql_expr_test:
      - expr: *firing
        eval_time: 14m
        exp_samples: []
      - expr: *firing
        eval_time: 17m
        exp_samples:
          - {labels: '{alertname="StreamDedupNobodyWorking"}', value: 1}

  - name: input waits
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x180
      - series: 'stream_dedup_lag_records{job="stream-dedup", instance="a"}'
        values: 40x180
      - series: 'stream_dedup_records_total{job="stream-dedup", instance="a"}'
        values: 500x180
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
        exp_samples: []
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="StreamDedupStalled"}', value: 1}

  - name: an open transaction blocks one partition while the others flow
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x180
      - series: 'stream_dedup_held_back_records{job="stream-dedup", instance="a"}'
        values: 500x20 0x160
      - series: 'stream_dedup_records_total{job="stream-dedup", instance="a"}'
        values: 0+1000x180
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="StreamDedupStalled"}', value: 1}
      - expr: *firing
        eval_time: 25m
        exp_samples: []

  - name: a loss from before the first scrape fires for an hour
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x180
      - series: 'stream_dedup_lost_input_offsets_total{job="stream-dedup", instance="a"}'
        values: 7x100 9x60
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="StreamDedupInputLost"}', value: 1}
      - expr: *firing
        eval_time: 70m
        exp_samples: []
      - expr: *firing
        eval_time: 105m
        exp_samples:
          - {labels: '{alertname="StreamDedupInputLost"}', value: 1}

  - name: the lag grows
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x180
      - series: 'stream_dedup_lag_records{job="stream-dedup", instance="a"}'
        values: 0+2000x180
      - series: 'stream_dedup_records_total{job="stream-dedup", instance="a"}'
        values: 0+6000x180
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples: []
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="StreamDedupFallingBehind"}', value: 1}

  - name: a producer sends bad records
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x180
      - series: 'stream_dedup_records_total{job="stream-dedup", instance="a"}'
        values: 0+1000x180
      - series: 'stream_dedup_rejected_records_total{job="stream-dedup", instance="a"}'
        values: 0+20x180
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: []
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="StreamDedupRejecting"}', value: 1}

  - name: commits keep failing
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x180
      - series: 'stream_dedup_recoveries_total{job="stream-dedup", instance="a"}'
        values: 1x30 2+1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 32m
        exp_samples: []
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="StreamDedupUnsteady"}', value: 1}

  - name: a process crashes in a loop
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x180
      - series: 'process_start_time_seconds{job="stream-dedup", instance="a"}'
        values: 0x30 1800+60x10
    promql_expr_test:
      - expr: *firing
        eval_time: 31m
        exp_samples: []
      - expr: *firing
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="StreamDedupRestarting"}', value: 1}

  - name: a recovery drags on
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="recovering"}'
        values: 1x30
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: []
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="StreamDedupSlowRecovery"}', value: 1}

  - name: a shard does not come back
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x30
      - series: 'stream_dedup_round_wait_seconds{job="stream-dedup", instance="a"}'
        values: 0+60x30
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
        exp_samples: []
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="StreamDedupShardMissing"}', value: 1}

  - name: crowded buckets and a jump in time are each reported
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x120
      - series: 'stream_dedup_records_total{job="stream-dedup", instance="a"}'
        values: 0+6000x120
      - series: 'stream_dedup_capped_buckets_total{job="stream-dedup", instance="a"}'
        values: 0+6x30 180+600x90
      - series: 'stream_dedup_clock_jumps_total{job="stream-dedup", instance="a"}'
        values: 0x10 1x110
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples: [{labels: '{alertname="StreamDedupClockJumped"}', value: 1}]
      - expr: *firing
        eval_time: 90m
        exp_samples: [{labels: '{alertname="StreamDedupCrowdedBuckets"}', value: 1}]

  - name: a mirror is current, then stale, then altered
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x180
      - series: 'stream_dedup_site_status{job="stream-dedup", site="two", status="current"}'
        values: 1x29 0x150
      - series: 'stream_dedup_site_status{job="stream-dedup", site="two", status="stale"}'
        values: 0x29 1x89 0x60
      - series: 'stream_dedup_site_status{job="stream-dedup", site="two", status="altered"}'
        values: 0x119 1x60
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples: []
      - expr: *firing
        eval_time: 100m
        exp_samples: [{labels: '{alertname="StreamDedupMirrorBehind"}', value: 1}]
      - expr: *firing
        eval_time: 125m
        exp_samples: [{labels: '{alertname="StreamDedupMirrorAltered"}', value: 1}]

  - name: a watched site that never comes and a check of days ago are doubts, a takedown is none
    interval: 1m
    input_series:
      - series: 'stream_dedup_phase{job="stream-dedup", instance="a", phase="active"}'
        values: 1x400
      - series: 'stream_dedup_monitor_warnings{job="stream-dedup", site="one", kind="no_original"}'
        values: 1x400
      - series: 'stream_dedup_site_checked_timestamp_seconds{job="stream-dedup", site="two"}'
        values: -300000x400
      - series: 'stream_dedup_monitor_warnings{job="stream-dedup", site="three", kind="empty"}'
        values: 1x400
      - series: 'stream_dedup_site_status{job="stream-dedup", site="three", status="gone"}'
        values: 1x400
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples: []
      - expr: *firing
        eval_time: 390m
        exp_samples:
          - {labels: '{alertname="StreamDedupMirrorBehind"}', value: 1}
          - {labels: '{alertname="StreamDedupMonitorInDoubt"}', value: 2}
