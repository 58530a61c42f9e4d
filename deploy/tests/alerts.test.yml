# For `promtool test rules`. Each alert has a case that raises it, and near misses that must not.
rule_files: [../prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: BCubeNodeDown
    interval: 1m
    input_series:
      - {series: 'up{instance="bad", job="bcube"}', values: 1 0x5}
      - {series: 'up{instance="restarted", job="bcube"}', values: 1 1 0 1x3}
      - {series: 'up{instance="database", job="other"}', values: 0x5}
    alert_rule_test:
      - {alertname: BCubeNodeDown, eval_time: 1m, exp_alerts: []}
      - alertname: BCubeNodeDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical, job: bcube}
            exp_annotations:
              summary: bad does not answer scrapes
              runbook: docs/operating.md#bcubenodedown

  - name: BCubeFrozen
    interval: 1m
    input_series:
      - {series: 'bcube_state{instance="bad", state="frozen"}', values: 0 1x5}
      - {series: 'bcube_state{instance="good", state="frozen"}', values: 0x5}
      - {series: 'bcube_state{instance="good", state="live"}', values: 1x5}
    alert_rule_test:
      - {alertname: BCubeFrozen, eval_time: 1m, exp_alerts: []}
      - alertname: BCubeFrozen
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical, state: frozen}
            exp_annotations:
              summary: bad is frozen, and needs its operator to pick a side
              runbook: docs/operating.md#bcubefrozen

  - name: BCubeSyncing
    interval: 1m
    input_series:
      - {series: 'bcube_state{instance="bad", state="syncing"}', values: 1x12}
      - {series: 'bcube_state{instance="caught-up", state="syncing"}', values: 1x8 0x3}
      - {series: 'bcube_state{instance="good", state="live"}', values: 1x12}
    alert_rule_test:
      - {alertname: BCubeSyncing, eval_time: 9m, exp_alerts: []}
      - alertname: BCubeSyncing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning, state: syncing}
            exp_annotations:
              summary: bad has been syncing for 10 minutes
              runbook: docs/operating.md#bcubesyncing

  - name: BCubeAlarm
    interval: 1m
    input_series:
      - {series: 'bcube_alarms{instance="bad"}', values: 0 1 0}
      - {series: 'bcube_alarms{instance="good"}', values: 0x2}
    alert_rule_test:
      - alertname: BCubeAlarm
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: bad has an alarm, which `bcube status` shows
              runbook: docs/operating.md#bcubealarm
      - {alertname: BCubeAlarm, eval_time: 2m, exp_alerts: []}

  - name: BCubeChainStalled
    interval: 1m
    input_series:
      - {series: 'bcube_block{instance="bad"}', values: 0+60x5 300x14 301+60x5}
      - {series: 'bcube_slot{instance="bad"}', values: 1+60x25}
      - {series: 'bcube_worst_case_seconds{instance="bad"}', values: 10x25}
      - {series: 'bcube_block{instance="good"}', values: 0+60x25}
      - {series: 'bcube_slot{instance="good"}', values: 1+60x25}
      - {series: 'bcube_worst_case_seconds{instance="good"}', values: 10x25}
      - {series: 'bcube_block{instance="slow-chain"}', values: 7x25}
      - {series: 'bcube_slot{instance="slow-chain"}', values: 1+60x25}
      - {series: 'bcube_worst_case_seconds{instance="slow-chain"}', values: 3600x25}
      - {series: 'bcube_block{instance="not-started"}', values: 0x25}
      - {series: 'bcube_slot{instance="not-started"}', values: 0x25}
      - {series: 'bcube_worst_case_seconds{instance="not-started"}', values: 10x25}
    alert_rule_test:
      - {alertname: BCubeChainStalled, eval_time: 7m, exp_alerts: []}
      - alertname: BCubeChainStalled
        eval_time: 8m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: bad has had no new block for over twice the worst case
              runbook: docs/operating.md#bcubechainstalled
      - alertname: BCubeChainStalled
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: bad has had no new block for over twice the worst case
              runbook: docs/operating.md#bcubechainstalled
      - {alertname: BCubeChainStalled, eval_time: 21m, exp_alerts: []}

  - name: BCubeStepsLate
    interval: 1m
    input_series:
      - {series: 'bcube_late_steps_total{instance="bad"}', values: 0 0 1x15}
      - {series: 'bcube_late_steps_total{instance="restarted"}', values: 3 3 0x15}
    alert_rule_test:
      - alertname: BCubeStepsLate
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: bad took a step over half a round late in the last 10 minutes
              runbook: docs/operating.md#bcubestepslate
      - {alertname: BCubeStepsLate, eval_time: 13m, exp_alerts: []}

  - name: BCubeFewEarly
    interval: 1m
    input_series:
      - {series: 'bcube_early_ratio{instance="bad"}', values: 0.25x16}
      - {series: 'bcube_early_ratio{instance="good"}', values: 0.75x16}
    alert_rule_test:
      - {alertname: BCubeFewEarly, eval_time: 14m, exp_alerts: []}
      - alertname: BCubeFewEarly
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: bad confirms only 25% of slots early
              runbook: docs/operating.md#bcubefewearly

  - name: BCubeUploadNearBudget
    interval: 1m
    input_series:
      - {series: 'bcube_upload_bytes_total{instance="bad"}', values: 0+54000x15}
      - {series: 'bcube_upload_budget_bytes_per_second{instance="bad"}', values: 1000x15}
      - {series: 'bcube_upload_bytes_total{instance="good"}', values: 0+54000x15}
      - {series: 'bcube_upload_budget_bytes_per_second{instance="good"}', values: 1200x15}
    alert_rule_test:
      - {alertname: BCubeUploadNearBudget, eval_time: 5m, exp_alerts: []}
      - alertname: BCubeUploadNearBudget
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: bad uses 90% of its upload budget
              runbook: docs/operating.md#bcubeuploadnearbudget

  - name: BCubeCheckpointOld
    interval: 1m
    input_series:
      - {series: 'bcube_checkpoint_age_seconds{instance="bad"}', values: 0+60x20}
      - {series: 'bcube_slot{instance="bad"}', values: 1+60x20}
      - {series: 'bcube_worst_case_seconds{instance="bad"}', values: 10x20}
      - {series: 'bcube_checkpoint_age_seconds{instance="good"}', values: 20x20}
      - {series: 'bcube_slot{instance="good"}', values: 1+60x20}
      - {series: 'bcube_worst_case_seconds{instance="good"}', values: 10x20}
      - {series: 'bcube_checkpoint_age_seconds{instance="slow-chain"}', values: 0+60x20}
      - {series: 'bcube_slot{instance="slow-chain"}', values: 1+60x20}
      - {series: 'bcube_worst_case_seconds{instance="slow-chain"}', values: 3600x20}
      - {series: 'bcube_checkpoint_age_seconds{instance="not-started"}', values: 0+60x20}
      - {series: 'bcube_slot{instance="not-started"}', values: 0x20}
      - {series: 'bcube_worst_case_seconds{instance="not-started"}', values: 10x20}
    alert_rule_test:
      - {alertname: BCubeCheckpointOld, eval_time: 15m, exp_alerts: []}
      - alertname: BCubeCheckpointOld
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: The newest checkpoint of bad is 16m 0s old
              runbook: docs/operating.md#bcubecheckpointold

  - name: BCubePoolFull
    interval: 1m
    input_series:
      - {series: 'bcube_pool_transactions{instance="bad", state="pending"}', values: 50x5}
      - {series: 'bcube_pool_transactions{instance="bad", state="queued"}', values: 45x5}
      - {series: 'bcube_pool_limit_transactions{instance="bad"}', values: 100x5}
      - {series: 'bcube_pool_bytes{instance="bad"}', values: 1000x5}
      - {series: 'bcube_pool_transactions{instance="bad-by-size", state="pending"}', values: 5x5}
      - {series: 'bcube_pool_transactions{instance="bad-by-size", state="queued"}', values: 0x5}
      - {series: 'bcube_pool_limit_transactions{instance="bad-by-size"}', values: 100x5}
      - {series: 'bcube_pool_bytes{instance="bad-by-size"}', values: 33554432x5}
      - {series: 'bcube_pool_transactions{instance="good", state="pending"}', values: 50x5}
      - {series: 'bcube_pool_transactions{instance="good", state="queued"}', values: 35x5}
      - {series: 'bcube_pool_limit_transactions{instance="good"}', values: 100x5}
      - {series: 'bcube_pool_bytes{instance="good"}', values: 29000000x5}
    alert_rule_test:
      - {alertname: BCubePoolFull, eval_time: 4m, exp_alerts: []}
      - alertname: BCubePoolFull
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: The pool of bad is 95% full
              runbook: docs/operating.md#bcubepoolfull
          - exp_labels: {instance: bad-by-size, severity: warning}
            exp_annotations:
              summary: The pool of bad-by-size is 100% full
              runbook: docs/operating.md#bcubepoolfull

  - name: BCubePeerDown
    interval: 1m
    input_series:
      - {series: 'bcube_peer_connected{instance="bad", peer="bob"}', values: 1 0x5}
      - {series: 'bcube_peer_connected{instance="bad", peer="carol"}', values: 1 1 0 0 1 1}
    alert_rule_test:
      - {alertname: BCubePeerDown, eval_time: 2m, exp_alerts: []}
      - alertname: BCubePeerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning, peer: bob}
            exp_annotations:
              summary: bad has no connection to bob
              runbook: docs/operating.md#bcubepeerdown

  - name: BCubePeerClockOff
    interval: 1m
    input_series:
      - {series: 'bcube_round_seconds{instance="bad"}', values: 1x5}
      - {series: 'bcube_peer_clock_offset_seconds{instance="bad", peer="bob"}', values: -0.3x5}
      - {series: 'bcube_peer_clock_offset_seconds{instance="bad", peer="carol"}', values: 0.2x5}
      - {series: 'bcube_round_seconds{instance="slow-chain"}', values: 12x5}
      - {series: 'bcube_peer_clock_offset_seconds{instance="slow-chain", peer="bob"}', values: 0.3x5}
    alert_rule_test:
      - {alertname: BCubePeerClockOff, eval_time: 4m, exp_alerts: []}
      - alertname: BCubePeerClockOff
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning, peer: bob}
            exp_annotations:
              summary: The clocks of bad and bob differ by 300ms
              runbook: docs/operating.md#bcubepeerclockoff

  - name: BCubePeerSlow
    interval: 1m
    input_series:
      - {series: 'bcube_round_seconds{instance="bad"}', values: 0.5x5}
      - {series: 'bcube_peer_round_trip_seconds{instance="bad", peer="bob"}', values: 0.6x5}
      - {series: 'bcube_peer_round_trip_seconds{instance="bad", peer="carol"}', values: 0.4x5}
      - {series: 'bcube_round_seconds{instance="slow-chain"}', values: 12x5}
      - {series: 'bcube_peer_round_trip_seconds{instance="slow-chain", peer="bob"}', values: 0.6x5}
    alert_rule_test:
      - {alertname: BCubePeerSlow, eval_time: 4m, exp_alerts: []}
      - alertname: BCubePeerSlow
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning, peer: bob}
            exp_annotations:
              summary: A round trip from bad to bob takes 600ms
              runbook: docs/operating.md#bcubepeerslow

  - name: BCubePeerEquivocates
    interval: 1m
    input_series:
      - {series: 'bcube_peer_equivocations_total{instance="bad", peer="bob"}', values: 0 0 1x65}
      - {series: 'bcube_peer_equivocations_total{instance="bad", peer="carol"}', values: 0x67}
    alert_rule_test:
      - alertname: BCubePeerEquivocates
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical, peer: bob}
            exp_annotations:
              summary: bad saw bob sign two blocks for one slot in the last hour
              runbook: docs/operating.md#bcubepeerequivocates
      - alertname: BCubePeerEquivocates
        eval_time: 55m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical, peer: bob}
            exp_annotations:
              summary: bad saw bob sign two blocks for one slot in the last hour
              runbook: docs/operating.md#bcubepeerequivocates
      - {alertname: BCubePeerEquivocates, eval_time: 63m, exp_alerts: []}
