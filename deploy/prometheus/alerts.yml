# Alerts for a scrape job named streamgchmm. Each has a section of its name in docs/runbook.md.
groups:
  - name: streamgchmm-service
    rules:
      - alert: DaemonDown
        expr: up{job="streamgchmm"} == 0 or absent(up{job="streamgchmm"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A streamgchmm worker cannot be scraped, or there is none.
          runbook: docs/runbook.md#daemondown

      - alert: DaemonStuck
        expr: time() - streamgchmm_heartbeat_timestamp_seconds > 120
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The event loop of {{ $labels.instance }} has stopped.
          runbook: docs/runbook.md#daemonstuck

      - alert: DaemonNotReady
        expr: streamgchmm_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is up but is not reading input."
          runbook: docs/runbook.md#daemonnotready

      # Each restore resets the other alerts' clocks, so a loop of them would go unseen.
      - alert: DaemonLooping
        expr: |
          increase(streamgchmm_restores_total[10m]) > 0
          or changes(streamgchmm_process_start_time_seconds[10m]) > 0
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has kept restarting, or losing shards, for half an hour."
          runbook: docs/runbook.md#daemonlooping

      - alert: ShardFailing
        expr: increase(streamgchmm_shard_failures_total[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} keeps failing to restore or to commit.
          runbook: docs/runbook.md#shardfailing

      - alert: TopicHazard
        expr: max by (job, topic, setting) (streamgchmm_topic_hazard) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }} may lose records; check its {{ $labels.setting }}."
          runbook: docs/runbook.md#topichazard

      - alert: CheckpointStale
        expr: time() - streamgchmm_checkpoint_timestamp_seconds > 15 * 60
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Shard {{ $labels.shard }} has committed nothing for over 15 minutes.
          runbook: docs/runbook.md#checkpointstale

      - alert: InputLagging
        expr: streamgchmm_lag_records > 10000
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} is over 10,000 records behind.
          runbook: docs/runbook.md#inputlagging

      - alert: EventsRejected
        expr: |
          sum by (job, reason) (increase(streamgchmm_rejected_events_total[1h])) >= 10
          > on (job) group_left 0.01 * sum by (job) (increase(streamgchmm_events_total[1h]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the last hour's events were rejected as {{ $labels.reason }}.
          runbook: docs/runbook.md#eventsrejected

      - alert: RefitsFailing
        expr: increase(streamgchmm_refits_total{outcome="failed"}[1d]) > 0
        labels: {severity: warning}
        annotations:
          summary: A refit failed on {{ $labels.instance }} within the last day.
          runbook: docs/runbook.md#refitsfailing

  - name: streamgchmm-communities
    rules:
      # Without `instance`, a community keeps its history when it moves to another worker.
      - record: community:streamgchmm_report_coverage_ratio:avg
        expr: avg by (job, community) (streamgchmm_report_coverage_ratio)

      - alert: CommunityFailed
        expr: streamgchmm_failed_communities > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.community }} was set aside after an error, and gets no risk records."
          runbook: docs/runbook.md#communityfailed

      # 26 hours lets a nightly export run late.
      - alert: CommunitySilent
        expr: time() - streamgchmm_last_event_timestamp_seconds > 26 * 3600
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.community }} has sent nothing for over a day."
          runbook: docs/runbook.md#communitysilent

      # The last closed day is up to 62 hours old in good health: its own length, the next day's, the
      # grace and the westernmost time zone. The second clause is for a community that never closed one.
      - alert: DayNotClosed
        expr: |
          (
            time() - streamgchmm_last_closed_day_timestamp_seconds > 3 * 86400
            or (streamgchmm_communities offset 3d unless streamgchmm_last_closed_day_timestamp_seconds)
          )
          and time() - streamgchmm_last_event_timestamp_seconds <= 26 * 3600
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.community }} sends events, but its days are not closing."
          runbook: docs/runbook.md#daynotclosed

      # The best of three days, so that a weekend does not count as a fall.
      - alert: CoverageFalling
        expr: |
          max_over_time(community:streamgchmm_report_coverage_ratio:avg[3d])
          < 0.7 * avg_over_time(community:streamgchmm_report_coverage_ratio:avg[11d] offset 3d)
        labels: {severity: warning}
        annotations:
          summary: Diaries from {{ $labels.community }} are down by over 30%.
          runbook: docs/runbook.md#coveragefalling

      - alert: CalibrationDrifting
        expr: max by (job, community) (streamgchmm_calibration_error) > 0.1
        for: 2d
        labels: {severity: warning}
        annotations:
          summary: Risks in {{ $labels.community }} are over 0.1 away from what tests find.
          runbook: docs/runbook.md#calibrationdrifting

      - alert: NotConverging
        expr: min by (job, community) (streamgchmm_converged) == 0
        for: 3d
        labels: {severity: warning}
        annotations:
          summary: Message passing in {{ $labels.community }} has not converged for three days.
          runbook: docs/runbook.md#notconverging

      # These two have a `disease` label, except under `generic`, which exports no series by disease.
      - alert: DiseaseContradicted
        expr: |
          max by (job, community, disease) (streamgchmm_disease_course_contradicted) == 1
          or on (job, community) max by (job, community) (streamgchmm_disease_contradicted) == 1
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: What is going round {{ $labels.community }} does not look like {{ or $labels.disease "the chosen disease" }}.
          runbook: docs/runbook.md#diseasecontradicted

      # The worker decides when the alarm goes on and off, so that the alert, the plan and the page agree.
      - alert: Outbreak
        expr: |
          max by (job, community, disease) (streamgchmm_disease_outbreak_probability)
          and max by (job, community, disease) (streamgchmm_disease_outbreak_alarm) == 1
          or on (job, community) max by (job, community) (streamgchmm_outbreak_probability)
          and max by (job, community) (streamgchmm_outbreak_alarm) == 1
        keep_firing_for: 1d  # through a restart or an outage
        labels: {severity: critical}
        annotations:
          summary: >-
            The chance of an outbreak{{ with $labels.disease }} of {{ . }}{{ end }} in {{ $labels.community }}
            is {{ $value | humanizePercentage }}.
          runbook: docs/runbook.md#outbreak

      # These two come from the live plan, so they fire within a scrape of the result and not at the close.
      - alert: NewConfirmedCase
        expr: time() - max by (job, community, disease) (streamgchmm_last_confirmed_case_timestamp_seconds) < 3600
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.community }} has a new confirmed case ({{ $labels.disease }})."
          runbook: docs/runbook.md#newconfirmedcase

      - alert: OutbreakDefinitionMet
        expr: max by (job, community, disease) (streamgchmm_open_outbreaks) > 0
        keep_firing_for: 30m  # through a restart
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.community }} meets its guidance's definition of an outbreak ({{ $labels.disease }})."
          runbook: docs/runbook.md#outbreakdefinitionmet
