# Example rules for Prometheus. List this file under rule_files.
# They pass over minor episodes, which entrosketch_open_episodes counts too.
groups:
  - name: entrosketch
    rules:
      - alert: TrafficAttack
        expr: entrosketch_open_major_episodes{kind=~"flood|spread-flood"} > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} sees a {{ $labels.kind }}"
      - alert: ServiceOutage
        expr: entrosketch_open_major_episodes{kind="outage"} > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} sees a server that has stopped answering"
      - alert: TrafficScan
        expr: entrosketch_open_major_episodes{kind="scan"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} sees a scan"
      - alert: TrafficShift
        expr: entrosketch_open_major_episodes{kind="shift"} > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} sees an unusual mix of traffic"
      - alert: NoTraffic
        expr: rate(entrosketch_events_total[5m]) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} receives no flows"
      - alert: FlowsDropped
        expr: rate(entrosketch_dropped_total{reason!~"non_ip_.*"}[5m]) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps dropping {{ $labels.reason }}"
      - alert: FallingBehind
        expr: entrosketch_lag_seconds > 5
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is {{ $value | humanizeDuration }} behind its input"
      - alert: AlertsUndelivered
        expr: entrosketch_alerts_waiting > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot deliver alerts to {{ $labels.receiver }}"
      - alert: OutputFailing
        expr: increase(entrosketch_output_failures_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot write to its {{ $labels.output }}"
