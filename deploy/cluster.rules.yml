# Prometheus alert rules for the nodes' /metrics, scraped as the job "otnode".
# docs/operations.md is the runbook.
#
# Every node reports the state of the whole cluster, so the rules about that take
# the worst report, and raise one alert.
groups:
  - name: otnode-cluster
    rules:
      - alert: OtnodeNodeDown
        expr: up{job="otnode"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
      - alert: OtnodeClusterDown
        expr: absent(up{job="otnode"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No node can be scraped, so no other alert can fire"
      - alert: OtnodeNoCatalogLeader
        expr: otnode_catalog_has_leader == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach a majority of the nodes"
      - alert: OtnodeInstancesUnavailable
        expr: max without (instance, pod) (otnode_instances_unavailable) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} instances have no live majority, and take no writes"
      - alert: OtnodeInstancesDegraded
        expr: max without (instance, pod) (otnode_instances_degraded) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} instances lack a replica"
      - alert: OtnodeInstancesDisputed
        expr: otnode_instances_disputed > 0
        labels: {severity: critical}
        annotations:
          summary: "The replicas of {{ $value }} instances differ, and no majority agrees"
      - alert: OtnodeReplicaFault
        expr: increase(otnode_replica_faults_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found a {{ $labels.state }} replica; suspect its disk or its memory"
      - alert: OtnodeReplicasOutOfService
        expr: otnode_replicas_quarantined + otnode_replicas_stalled > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} replicas on {{ $labels.instance }} are faulty or stalled"
      - alert: OtnodeDiskHangs
        expr: otnode_disk_calls_hung > 0 or increase(otnode_disk_hangs_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Calls to the disk of {{ $labels.instance }} take over 5 s"
      - alert: OtnodeDiskNearlyFull
        expr: otnode_disk_free_bytes / otnode_disk_size_bytes < 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} has {{ $value | humanizePercentage }} free"
      - alert: OtnodeMemoryNearlyFull
        expr: otnode_memory_bytes / otnode_memory_budget_bytes > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of its memory budget"
      - alert: OtnodeRequestsFailing
        expr: |
          sum without (op, code) (rate(otnode_request_errors_total{code=~"overloaded|unavailable|outcome_unknown|quarantined|internal"}[5m]))
            / sum without (op) (rate(otnode_request_seconds_count[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests to {{ $labels.instance }} fail through no fault of theirs"
      - alert: OtnodeSolveSlow
        expr: max without (instance, pod) (otnode_longest_solve_seconds) > 120
        labels: {severity: warning}
        annotations:
          summary: "An instance has been solving for {{ $value | humanizeDuration }}; otnode cluster status names it"
      - alert: OtnodeMovesFailing
        expr: increase(otnode_moves_total{outcome="failed"}[10m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Moves of replicas keep failing; see the log of {{ $labels.instance }}"
      # Each wake of an instance takes one election, and a restart takes a burst of them.
      - alert: OtnodeLeadersUnstable
        expr: sum without (instance, pod) (increase(otnode_elections_total[5m]) - increase(otnode_wakes_total[5m])) > 5
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Leaders keep changing; suspect the network, or a node that is short of processor time"
      - alert: OtnodeCertificateExpiring
        expr: otnode_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.certificate }} certificate of {{ $labels.instance }} expires within 14 days"
      - alert: OtnodeUpgradeUnfinished
        expr: max without (instance, pod) (otnode_node_format - otnode_cluster_format) > 0
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "Some nodes still run an earlier release, which holds the cluster's format back"
