# These rules take each Prometheus job to be one consumer group.
groups:
  - name: stream-dedup
    rules:
      - alert: StreamDedupDown
        expr: absent(stream_dedup_phase{job="stream-dedup"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No process answers. The last line of its log names the cause.

      - alert: StreamDedupNobodyWorking
        expr: max by (job) (stream_dedup_phase{phase=~"active|recovering"}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No process is reading the input. Check the brokers and the log.

      - alert: StreamDedupStalled
        expr: |
          max by (job) (stream_dedup_lag_records) > 0
          and sum by (job) (rate(stream_dedup_records_total[5m])) == 0
          or max by (job) (stream_dedup_held_back_records) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Input is waiting and is not processed. Check the log for an open transaction, and the partitions' leaders.

      - alert: StreamDedupShardMissing
        expr: max by (job) (stream_dedup_round_wait_seconds) > 600
        labels: {severity: critical}
        annotations:
          summary: All workers have waited 10 minutes for a shard. Their logs say which.

      # Not increase(): a loss is often counted before a new process is first scraped.
      - alert: StreamDedupInputLost
        expr: |
          stream_dedup_lost_input_offsets_total > 0
          unless stream_dedup_lost_input_offsets_total
            == stream_dedup_lost_input_offsets_total offset 1h
        labels: {severity: critical}
        annotations:
          summary: Input was deleted before it was read. Raise the topic's retention, and resend it.

      - alert: StreamDedupFallingBehind
        expr: |
          max by (job) (stream_dedup_lag_records) > 10000
          and max by (job) (deriv(stream_dedup_lag_records[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Input comes faster than it is processed. Check the CPU and the commit times.

      - alert: StreamDedupRejecting
        expr: |
          sum by (job) (rate(stream_dedup_rejected_records_total[10m]))
          > 0.01 * sum by (job) (rate(stream_dedup_records_total[10m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of records are rejected. The dead letters' headers give the reasons.

      - alert: StreamDedupUnsteady
        expr: max by (job) (increase(stream_dedup_recoveries_total[30m])) > 5
        labels: {severity: warning}
        annotations:
          summary: The state is restored again and again. The log says what interrupts the work.

      - alert: StreamDedupRestarting
        expr: changes(process_start_time_seconds{job="stream-dedup"}[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: A process keeps restarting. Check its log, and its memory limit.

      - alert: StreamDedupSlowRecovery
        expr: max by (job) (stream_dedup_phase{phase="recovering"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A recovery has run for 15 minutes. Check the brokers and the state's size.

      - alert: StreamDedupCrowdedBuckets
        expr: |
          sum by (job) (rate(stream_dedup_capped_buckets_total[10m]))
          > 0.01 * sum by (job) (rate(stream_dedup_records_total[10m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of lookups meet the bucket cap, and can miss a copy. Raise --bucket-limit.

      - alert: StreamDedupClockJumped
        expr: max by (job) (increase(stream_dedup_clock_jumps_total[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Event time moved by over a window. Unless it is a backfill, check producers' clocks.

      - alert: StreamDedupMirrorAltered
        expr: max by (job, site, mirror_of) (stream_dedup_site_status{status="altered"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has altered copies of {{ $labels.mirror_of }}. See status --site."

      - alert: StreamDedupMirrorBehind
        expr: |
          max by (job, site, mirror_of) (stream_dedup_site_status{status=~"stale|incomplete|gone"})
          == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} is a stale, incomplete or vanished copy. See status --site."

      - alert: StreamDedupMonitorInDoubt
        expr: |
          max by (job, site) (stream_dedup_monitor_warnings) > 0
          unless on (job, site) stream_dedup_site_status{status="gone"} == 1
          or max by (job, site) (time() - stream_dedup_site_checked_timestamp_seconds) > 3 * 86400
          unless on (job, site) stream_dedup_site_status{status="gone"} == 1
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "The crawls of {{ $labels.site }} fail or have stopped. Run status."
