# Each `runbook` is a section of BCube's operating guide.
groups:
  - name: bcube-node
    rules:
      - alert: BCubeNodeDown
        expr: up{job="bcube"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"
          runbook: docs/operating.md#bcubenodedown

      - alert: BCubeFrozen
        expr: bcube_state{state="frozen"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is frozen, and needs its operator to pick a side"
          runbook: docs/operating.md#bcubefrozen

      - alert: BCubeSyncing
        expr: bcube_state{state="syncing"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has been syncing for 10 minutes"
          runbook: docs/operating.md#bcubesyncing

      # Without `for`: an alarm may tell of a fork, or of a key that runs twice.
      - alert: BCubeAlarm
        expr: bcube_alarms > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has an alarm, which `bcube status` shows"
          runbook: docs/operating.md#bcubealarm

      # When the block last changed. The rule keeps its own last value while the block stays, since a slot may take
      # seconds or hours and no fixed range suits both. Before the chain starts, the slot is 0.
      - record: instance:bcube_block_changed:timestamp_seconds
        expr: >-
          (instance:bcube_block_changed:timestamp_seconds and bcube_block == bcube_block offset 1m and bcube_slot > 0)
          or timestamp(bcube_block)

      - alert: BCubeChainStalled
        expr: time() - instance:bcube_block_changed:timestamp_seconds > 2 * bcube_worst_case_seconds + 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has had no new block for over twice the worst case"
          runbook: docs/operating.md#bcubechainstalled

      - alert: BCubeStepsLate
        expr: increase(bcube_late_steps_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} took a step over half a round late in the last 10 minutes"
          runbook: docs/operating.md#bcubestepslate

      # Nothing confirms early under the `classic` rules: remove this one there.
      - alert: BCubeFewEarly
        expr: bcube_early_ratio < 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} confirms only {{ $value | humanizePercentage }} of slots early"
          runbook: docs/operating.md#bcubefewearly

      - alert: BCubeUploadNearBudget
        expr: rate(bcube_upload_bytes_total[5m]) / bcube_upload_budget_bytes_per_second > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of its upload budget"
          runbook: docs/operating.md#bcubeuploadnearbudget

      - alert: BCubeCheckpointOld
        expr: bcube_checkpoint_age_seconds > 2 * bcube_worst_case_seconds + 600 and bcube_slot > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The newest checkpoint of {{ $labels.instance }} is {{ $value | humanizeDuration }} old"
          runbook: docs/operating.md#bcubecheckpointold

      # The pool also holds at most 32 MiB.
      - alert: BCubePoolFull
        expr: >-
          sum without (state) (bcube_pool_transactions) / bcube_pool_limit_transactions > 0.9
          or bcube_pool_bytes / (32 * 1024 * 1024) > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The pool of {{ $labels.instance }} is {{ $value | humanizePercentage }} full"
          runbook: docs/operating.md#bcubepoolfull

  - name: bcube-peers
    rules:
      - alert: BCubePeerDown
        expr: bcube_peer_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no connection to {{ $labels.peer }}"
          runbook: docs/operating.md#bcubepeerdown

      # The node raises its own alarm at half a round.
      - alert: BCubePeerClockOff
        expr: abs(bcube_peer_clock_offset_seconds) > ignoring (peer) group_left bcube_round_seconds / 4
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The clocks of {{ $labels.instance }} and {{ $labels.peer }} differ by {{ $value | humanizeDuration }}"
          runbook: docs/operating.md#bcubepeerclockoff

      # One way then takes over half a round.
      - alert: BCubePeerSlow
        expr: bcube_peer_round_trip_seconds > ignoring (peer) group_left bcube_round_seconds
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A round trip from {{ $labels.instance }} to {{ $labels.peer }} takes {{ $value | humanizeDuration }}"
          runbook: docs/operating.md#bcubepeerslow

      - alert: BCubePeerEquivocates
        expr: increase(bcube_peer_equivocations_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} saw {{ $labels.peer }} sign two blocks for one slot in the last hour"
          runbook: docs/operating.md#bcubepeerequivocates
