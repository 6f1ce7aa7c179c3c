# For `promtool test rules`. Each alert is seen both quiet and firing.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 30m

tests:
  - name: CommunityFailed
    interval: 30m
    input_series:
      - series: 'streamgchmm_failed_communities{job="streamgchmm", instance="a", community="hall"}'
        values: 0 0 1
    alert_rule_test:
      - {alertname: CommunityFailed, eval_time: 30m, exp_alerts: []}  # healthy
      - alertname: CommunityFailed
        eval_time: 1h
        exp_alerts:
          - exp_labels: {job: streamgchmm, instance: a, community: hall, severity: critical}
            exp_annotations:
              summary: hall was set aside after an error, and gets no risk records.
              runbook: docs/runbook.md#communityfailed

  - name: CommunitySilent
    interval: 5m
    input_series:
      - series: 'streamgchmm_last_event_timestamp_seconds{job="streamgchmm", instance="a", community="hall"}'
        values: 0x340
    alert_rule_test:
      - {alertname: CommunitySilent, eval_time: 25h, exp_alerts: []}  # a late nightly export
      - alertname: CommunitySilent
        eval_time: 27h
        exp_alerts:
          - exp_labels: {job: streamgchmm, instance: a, community: hall, severity: warning}
            exp_annotations:
              summary: hall has sent nothing for over a day.
              runbook: docs/runbook.md#communitysilent

  - name: DayNotClosed
    interval: 5m
    input_series:
      - series: 'streamgchmm_last_closed_day_timestamp_seconds{job="streamgchmm", instance="a", community="hall"}'
        values: 0x960
      - series: 'streamgchmm_last_event_timestamp_seconds{job="streamgchmm", instance="a", community="hall"}'
        values: 0+300x960
      - series: 'streamgchmm_last_closed_day_timestamp_seconds{job="streamgchmm", instance="a", community="silent"}'
        values: 0x960
      - series: 'streamgchmm_last_event_timestamp_seconds{job="streamgchmm", instance="a", community="silent"}'
        values: 0x960
    alert_rule_test:
      - {alertname: DayNotClosed, eval_time: 62h, exp_alerts: []}  # the oldest it gets in good health
      - alertname: DayNotClosed
        eval_time: 75h  # the silent one has an alert of its own
        exp_alerts:
          - exp_labels: {job: streamgchmm, instance: a, community: hall, severity: warning}
            exp_annotations:
              summary: hall sends events, but its days are not closing.
              runbook: docs/runbook.md#daynotclosed

  - name: DayNotClosed, with none ever closed
    interval: 5m
    input_series:
      - series: 'streamgchmm_communities{job="streamgchmm", instance="a", community="hall"}'
        values: 1x960
      - series: 'streamgchmm_last_event_timestamp_seconds{job="streamgchmm", instance="a", community="hall"}'
        values: 0+300x960
    alert_rule_test:
      - {alertname: DayNotClosed, eval_time: 48h, exp_alerts: []}  # a new community
      - alertname: DayNotClosed
        eval_time: 75h
        exp_alerts:
          - exp_labels: {job: streamgchmm, instance: a, community: hall, severity: warning}
            exp_annotations:
              summary: hall sends events, but its days are not closing.
              runbook: docs/runbook.md#daynotclosed

  - name: CoverageFalling
    interval: 5m
    input_series:
      - series: 'streamgchmm_report_coverage_ratio{job="streamgchmm", instance="a", community="hall"}'
        values: 0.6x1152 0.2x576 0.6x288 0.2x1152
    alert_rule_test:
      - {alertname: CoverageFalling, eval_time: 6d, exp_alerts: []}  # after a weekend
      - alertname: CoverageFalling
        eval_time: 10d12h
        exp_alerts:
          - exp_labels: {job: streamgchmm, community: hall, severity: warning}
            exp_annotations:
              summary: Diaries from hall are down by over 30%.
              runbook: docs/runbook.md#coveragefalling

  - name: CalibrationDrifting
    interval: 5m
    input_series:
      - series: 'streamgchmm_calibration_error{job="streamgchmm", instance="a", community="hall"}'
        values: 0.03x288 0.15x288 0.04x288 0.15x700
    alert_rule_test:
      - {alertname: CalibrationDrifting, eval_time: 2d, exp_alerts: []}  # one bad day
      - alertname: CalibrationDrifting
        eval_time: 5d2h
        exp_alerts:
          - exp_labels: {job: streamgchmm, community: hall, severity: warning}
            exp_annotations:
              summary: Risks in hall are over 0.1 away from what tests find.
              runbook: docs/runbook.md#calibrationdrifting

  - name: NotConverging
    interval: 5m
    input_series:
      - series: 'streamgchmm_converged{job="streamgchmm", instance="a", community="hall"}'
        values: 0x288 1x288 0x900
    alert_rule_test:
      - {alertname: NotConverging, eval_time: 1d, exp_alerts: []}  # one day
      - alertname: NotConverging
        eval_time: 5d2h
        exp_alerts:
          - exp_labels: {job: streamgchmm, community: hall, severity: warning}
            exp_annotations:
              summary: Message passing in hall has not converged for three days.
              runbook: docs/runbook.md#notconverging

  - name: DiseaseContradicted
    interval: 5m
    input_series:
      - series: 'streamgchmm_disease_contradicted{job="streamgchmm", instance="a", community="hall"}'
        values: 1x200 0x87 1x400
    alert_rule_test:
      - {alertname: DiseaseContradicted, eval_time: 1d, exp_alerts: []}  # the next refit took it back
      - alertname: DiseaseContradicted
        eval_time: 2d2h
        exp_alerts:
          - exp_labels: {job: streamgchmm, community: hall, severity: warning}
            exp_annotations:
              summary: What is going round hall does not look like the chosen disease.
              runbook: docs/runbook.md#diseasecontradicted

  - name: Outbreak and DiseaseContradicted name each disease, once
    interval: 5m
    input_series:
      - {series: 'streamgchmm_outbreak_probability{job="streamgchmm", community="oaks"}', values: 0.97x300}
      - {series: 'streamgchmm_outbreak_alarm{job="streamgchmm", community="oaks"}', values: 1x300}
      - {series: 'streamgchmm_disease_contradicted{job="streamgchmm", community="oaks"}', values: 1x300}
      - {series: 'streamgchmm_disease_outbreak_probability{job="streamgchmm", community="oaks", disease="covid"}', values: 0.97x300}
      - {series: 'streamgchmm_disease_outbreak_alarm{job="streamgchmm", community="oaks", disease="covid"}', values: 1x300}
      - {series: 'streamgchmm_disease_outbreak_probability{job="streamgchmm", community="oaks", disease="rsv"}', values: 0.2 0.8x300}
      - {series: 'streamgchmm_disease_outbreak_alarm{job="streamgchmm", community="oaks", disease="rsv"}', values: 0 1x300}
      - {series: 'streamgchmm_disease_course_contradicted{job="streamgchmm", community="oaks", disease="rsv"}', values: 1x300}
    alert_rule_test:
      - alertname: Outbreak
        eval_time: 0m
        exp_alerts:
          - &covid
            exp_labels: {job: streamgchmm, community: oaks, disease: covid, severity: critical}
            exp_annotations:
              summary: The chance of an outbreak of covid in oaks is 97%.
              runbook: docs/runbook.md#outbreak
      - alertname: Outbreak
        eval_time: 1h
        exp_alerts:
          - *covid
          - exp_labels: {job: streamgchmm, community: oaks, disease: rsv, severity: critical}
            exp_annotations:
              summary: The chance of an outbreak of rsv in oaks is 80%.
              runbook: docs/runbook.md#outbreak
      - alertname: DiseaseContradicted
        eval_time: 1d30m
        exp_alerts:
          - exp_labels: {job: streamgchmm, community: oaks, disease: rsv, severity: warning}
            exp_annotations:
              summary: What is going round oaks does not look like rsv.
              runbook: docs/runbook.md#diseasecontradicted

  - name: Outbreak
    interval: 30m
    input_series:
      - series: 'streamgchmm_outbreak_probability{job="streamgchmm", instance="a", community="hall"}'
        values: 0.01 0.4 0.97 _x20 0.02x280
      - series: 'streamgchmm_outbreak_alarm{job="streamgchmm", instance="a", community="hall"}'
        values: 0 0 1 _x20 0x280
    alert_rule_test:
      - {alertname: Outbreak, eval_time: 30m, exp_alerts: []}  # a suspicion
      - {alertname: Outbreak, eval_time: 27h, exp_alerts: []}  # a day after it ended
      - alertname: Outbreak
        eval_time: 6h  # still firing while the worker is away
        exp_alerts:
          - exp_labels: {job: streamgchmm, community: hall, severity: critical}
            exp_annotations:
              summary: The chance of an outbreak in hall is 97%.
              runbook: docs/runbook.md#outbreak
