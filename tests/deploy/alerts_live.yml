# For `promtool test rules`: the alerts that come from the live plan.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: NewConfirmedCase
    interval: 1m
    input_series:
      # A case comes at 10 minutes. Another worker takes the community over, and a second case comes at 2 hours.
      - series: 'streamgchmm_last_confirmed_case_timestamp_seconds{job="streamgchmm", instance="a", community="hall", disease="covid"}'
        values: _x10 600x70 stale
      - series: 'streamgchmm_last_confirmed_case_timestamp_seconds{job="streamgchmm", instance="b", community="hall", disease="covid"}'
        values: _x82 600x37 7200x10
    alert_rule_test:
      - {alertname: NewConfirmedCase, eval_time: 9m, exp_alerts: []}
      - alertname: NewConfirmedCase
        eval_time: 10m
        exp_alerts: &case
          - exp_labels: {job: streamgchmm, community: hall, disease: covid, severity: warning}
            exp_annotations:
              summary: hall has a new confirmed case (covid).
              runbook: docs/runbook.md#newconfirmedcase
      - {alertname: NewConfirmedCase, eval_time: 85m, exp_alerts: []}  # the handover makes no case new
      - {alertname: NewConfirmedCase, eval_time: 2h, exp_alerts: *case}

  - name: OutbreakDefinitionMet
    interval: 1m
    input_series:
      - series: 'streamgchmm_open_outbreaks{job="streamgchmm", instance="a", community="hall", disease="influenza"}'
        values: _x10 1x20 stale _x9 2x20 stale
    alert_rule_test:
      - {alertname: OutbreakDefinitionMet, eval_time: 9m, exp_alerts: []}
      - alertname: OutbreakDefinitionMet
        eval_time: 10m
        exp_alerts: &outbreak
          - exp_labels: {job: streamgchmm, community: hall, disease: influenza, severity: critical}
            exp_annotations:
              summary: hall meets its guidance's definition of an outbreak (influenza).
              runbook: docs/runbook.md#outbreakdefinitionmet
      - {alertname: OutbreakDefinitionMet, eval_time: 38m, exp_alerts: *outbreak}  # while the worker restarts
      - {alertname: OutbreakDefinitionMet, eval_time: 95m, exp_alerts: []}  # it is over
