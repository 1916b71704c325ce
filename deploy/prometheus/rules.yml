# The service decides what is an alarm. These rules pass each on until it is acknowledged,
# and add what the service cannot say of itself.
groups:
  - name: stiffwatch
    rules:
      # Its subject is an element, a group of them, or `overall` for the structure as a whole.
      - alert: StiffnessLoss
        expr: stiffwatch_unacknowledged_alarms{kind="stiffness"}
        labels:
          severity: "{{ $labels.level }}"
        annotations:
          summary: "{{ $labels.structure }}: {{ $labels.subject }} has lost stiffness ({{ $labels.state }})."

      # Its subject is the likeliest element, or `overall`.
      - alert: LastingChange
        expr: stiffwatch_unacknowledged_alarms{kind="change"}
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.structure }}: ambient motion shows a lasting loss of stiffness ({{ $labels.subject }})."

      - alert: AmbientInDoubt
        expr: stiffwatch_unacknowledged_alarms{kind="coverage", subject="ambient_doubt"}
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.structure }}: its modes are unlike the baseline's, or show a loss that is not yet sure."

      - alert: ShakingUnseen
        expr: stiffwatch_unacknowledged_alarms{kind="coverage", subject!="ambient_doubt"}
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.structure }}: shaking went unseen ({{ $labels.subject }}). Inspect it as usual."

      - alert: SensorFault
        expr: stiffwatch_unacknowledged_alarms{kind="sensor"}
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.structure }}: channel {{ $labels.subject }} is left out."

      - alert: StreamSilent
        expr: stiffwatch_unacknowledged_alarms{kind="silence"}
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.structure }}: no samples are coming."

      - alert: TrackingInterrupted
        expr: stiffwatch_unacknowledged_alarms{kind="system"}
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.structure }}: tracking has stopped, or could not resume exactly."

      - alert: DataBehind
        expr: stiffwatch_stale == 1 and rate(stiffwatch_samples_total[1m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.structure }}: samples come, but they are old. Check the backlog and the sender's clock."

      # A quiet night or weekend may show no mode.
      - alert: NoAmbientWindows
        expr: >
          stiffwatch_window_age_seconds > 3 * 86400 and stiffwatch_stale == 0
          and on (instance, structure) stiffwatch_learning_state{state=~"learned|calibrated"}
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.structure }}: ambient motion has not shown its modes for three days."

      - alert: BaselineNotLearned
        expr: stiffwatch_learning_state{state=~"waiting|failed"}
        for: 1d
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.structure }}: learning its baseline is {{ $labels.state }}. Its stiffness route says why."

      - alert: ServiceDown
        expr: up{job="stiffwatch"} == 0 or absent(up{job="stiffwatch"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "stiffwatch does not answer, so no structure is being watched."

      - alert: ServiceNotReady
        expr: stiffwatch_ready == 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: "stiffwatch is not taking samples. /readyz says why."

      - alert: WebhookFailing
        expr: stiffwatch_undelivered_notices > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "A webhook has not taken {{ $value }} changes of alarms."
