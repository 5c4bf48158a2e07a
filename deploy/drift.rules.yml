# Prometheus alert rules for a tenant's metrics. docs/drift.md explains them.
# Every node gives the same series, so each rule merges them into one alert, which
# stands while any node answers.
groups:
  - name: otnode-drift
    rules:
      # The second part is for an instance that has a threshold set by hand.
      - alert: OtnodeDrift
        expr: >
          max without (instance) (otnode_instance_drift) == 1
          or max without (instance) (otnode_instance_cost > otnode_instance_threshold)
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.name }} has drifted"
      - alert: OtnodeColumnDrift
        expr: max without (instance) (otnode_instance_column_drift) == 1
        labels:
          severity: info
        annotations:
          summary: "The column {{ $labels.column }} of {{ $labels.name }} has drifted"
      # A monitor that gets no rows keeps its last verdict. Set the seconds to suit the feed.
      - alert: OtnodeFeedSilent
        expr: >
          time() - max without (instance) (otnode_instance_last_update_timestamp_seconds) > 3600
          and max without (instance) (otnode_instance_window)
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.name }} has had no rows for {{ $value | humanizeDuration }}"
      - alert: OtnodeInstancesUnreported
        expr: min without (instance) (otnode_instances_unreported) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} instances have no series, so they cannot raise a drift alert"
