# promtool test rules deploy/cluster.rules.test.yml
#
# Each alert must be quiet at one time, and firing at a later one. A series has a
# value for each minute.
rule_files: [cluster.rules.yml]
tests:
  - name: OtnodeNodeDown
    interval: 1m
    input_series:
      - {series: 'up{job="otnode",instance="a"}', values: 1 0 1 0x9}
      - {series: 'up{job="otnode",instance="b"}', values: 1x12}
    alert_rule_test:
      - {alertname: OtnodeNodeDown, eval_time: 4m}
      - alertname: OtnodeNodeDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode, instance: a}
            exp_annotations: {summary: "a cannot be scraped"}
  - name: OtnodeClusterDown
    interval: 1m
    input_series:
      - {series: 'up{job="otnode",instance="a"}', values: 0x12}
      - {series: 'up{job="otnode",instance="b"}', values: 1x4 0x8}
    alert_rule_test:
      - {alertname: OtnodeClusterDown, eval_time: 6m}
      - alertname: OtnodeClusterDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No node can be scraped, so no other alert can fire"}
  - name: OtnodeNoCatalogLeader
    interval: 1m
    input_series:
      - {series: 'otnode_catalog_has_leader{job="otnode",instance="a"}', values: 1 0 1 0x5}
      - {series: 'otnode_catalog_has_leader{job="otnode",instance="b"}', values: 1x8}
    alert_rule_test:
      - {alertname: OtnodeNoCatalogLeader, eval_time: 3m}
      - alertname: OtnodeNoCatalogLeader
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: otnode, instance: a}
            exp_annotations: {summary: "a cannot reach a majority of the nodes"}
  - name: OtnodeInstancesUnavailable
    interval: 1m
    input_series:
      - {series: 'otnode_instances_unavailable{job="otnode",instance="a"}', values: 0 0 2x5}
      - {series: 'otnode_instances_unavailable{job="otnode",instance="b"}', values: 0 0 1x5}
    alert_rule_test:
      - {alertname: OtnodeInstancesUnavailable, eval_time: 2m}
      - alertname: OtnodeInstancesUnavailable
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: otnode}
            exp_annotations: {summary: "2 instances have no live majority, and take no writes"}
  - name: OtnodeInstancesDegraded
    interval: 1m
    input_series:
      - {series: 'otnode_instances_degraded{job="otnode",instance="a"}', values: 3x9 0 3x20}
      - {series: 'otnode_instances_degraded{job="otnode",instance="b"}', values: 0x31}
    alert_rule_test:
      - {alertname: OtnodeInstancesDegraded, eval_time: 25m}
      - alertname: OtnodeInstancesDegraded
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode}
            exp_annotations: {summary: "3 instances lack a replica"}
  - name: OtnodeInstancesDisputed
    interval: 1m
    input_series:
      - {series: 'otnode_instances_disputed{job="otnode",instance="a"}', values: 0 0 2}
    alert_rule_test:
      - {alertname: OtnodeInstancesDisputed, eval_time: 1m}
      - alertname: OtnodeInstancesDisputed
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: otnode, instance: a}
            exp_annotations: {summary: "The replicas of 2 instances differ, and no majority agrees"}
  - name: OtnodeReplicaFault
    interval: 1m
    input_series:
      - {series: 'otnode_replica_faults_total{job="otnode",instance="a",state="damaged"}', values: 0 0 0 1}
    alert_rule_test:
      - {alertname: OtnodeReplicaFault, eval_time: 2m}
      - alertname: OtnodeReplicaFault
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode, instance: a, state: damaged}
            exp_annotations: {summary: "a found a damaged replica; suspect its disk or its memory"}
  - name: OtnodeReplicasOutOfService
    interval: 1m
    input_series:
      - {series: 'otnode_replicas_quarantined{job="otnode",instance="a"}', values: 1 0 0 1x9}
      - {series: 'otnode_replicas_stalled{job="otnode",instance="a"}', values: 0 0 1x10}
    alert_rule_test:
      - {alertname: OtnodeReplicasOutOfService, eval_time: 6m}
      - alertname: OtnodeReplicasOutOfService
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode, instance: a}
            exp_annotations: {summary: "2 replicas on a are faulty or stalled"}
  - name: OtnodeDiskHangs
    interval: 1m
    input_series:
      - {series: 'otnode_disk_calls_hung{job="otnode",instance="a"}', values: 0x5}
      - {series: 'otnode_disk_hangs_total{job="otnode",instance="a"}', values: 4 4 4 5}
    alert_rule_test:
      - {alertname: OtnodeDiskHangs, eval_time: 2m}
      - alertname: OtnodeDiskHangs
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode, instance: a}
            exp_annotations: {summary: "Calls to the disk of a take over 5 s"}
  - name: OtnodeDiskNearlyFull
    interval: 1m
    input_series:
      - {series: 'otnode_disk_free_bytes{job="otnode",instance="a"}', values: 11x9 5x9}
      - {series: 'otnode_disk_size_bytes{job="otnode",instance="a"}', values: 100x19}
    alert_rule_test:
      - {alertname: OtnodeDiskNearlyFull, eval_time: 14m}
      - alertname: OtnodeDiskNearlyFull
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode, instance: a}
            exp_annotations: {summary: "The disk of a has 5% free"}
  - name: OtnodeMemoryNearlyFull
    interval: 1m
    input_series:
      - {series: 'otnode_memory_bytes{job="otnode",instance="a"}', values: 89x19 95x19}
      - {series: 'otnode_memory_budget_bytes{job="otnode",instance="a"}', values: 100x39}
    alert_rule_test:
      - {alertname: OtnodeMemoryNearlyFull, eval_time: 34m}
      - alertname: OtnodeMemoryNearlyFull
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode, instance: a}
            exp_annotations: {summary: "a uses 95% of its memory budget"}
  - name: OtnodeRequestsFailing
    interval: 1m
    input_series:
      - {series: 'otnode_request_seconds_count{job="otnode",instance="a",op="update"}', values: 0+100x40}
      - {series: 'otnode_request_errors_total{job="otnode",instance="a",op="update",code="not_found"}', values: 0+50x40}
      - {series: 'otnode_request_errors_total{job="otnode",instance="a",op="update",code="unavailable"}', values: 0x20 10+10x19}
    alert_rule_test:
      - {alertname: OtnodeRequestsFailing, eval_time: 20m}
      - alertname: OtnodeRequestsFailing
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode, instance: a}
            exp_annotations: {summary: "10% of the requests to a fail through no fault of theirs"}
  - name: OtnodeSolveSlow
    interval: 1m
    input_series:
      - {series: 'otnode_longest_solve_seconds{job="otnode",instance="a"}', values: 30+60x3}
      - {series: 'otnode_longest_solve_seconds{job="otnode",instance="b"}', values: 0x3}
    alert_rule_test:
      - {alertname: OtnodeSolveSlow, eval_time: 1m}
      - alertname: OtnodeSolveSlow
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode}
            exp_annotations: {summary: "An instance has been solving for 2m 30s; otnode cluster status names it"}
  - name: OtnodeMovesFailing
    interval: 1m
    input_series:
      - {series: 'otnode_moves_total{job="otnode",instance="a",outcome="failed"}', values: 0 3x44 4+1x45}
      - {series: 'otnode_moves_total{job="otnode",instance="a",outcome="done"}', values: 0+1x90}
    alert_rule_test:
      - {alertname: OtnodeMovesFailing, eval_time: 45m}
      - alertname: OtnodeMovesFailing
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode, instance: a, outcome: failed}
            exp_annotations: {summary: "Moves of replicas keep failing; see the log of a"}
  - name: OtnodeLeadersUnstable
    interval: 1m
    input_series:
      - {series: 'otnode_elections_total{job="otnode",instance="a"}', values: 0+10x90}
      - {series: 'otnode_wakes_total{job="otnode",instance="a"}', values: 0+10x45 450x45}
    alert_rule_test:
      - {alertname: OtnodeLeadersUnstable, eval_time: 45m}
      - alertname: OtnodeLeadersUnstable
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode}
            exp_annotations: {summary: "Leaders keep changing; suspect the network, or a node that is short of processor time"}
  - name: OtnodeCertificateExpiring
    interval: 1m
    input_series:
      - {series: 'otnode_certificate_expiry_timestamp_seconds{job="otnode",instance="a",certificate="peer"}', values: 1209900x9}
    alert_rule_test:
      - {alertname: OtnodeCertificateExpiring, eval_time: 5m}
      - alertname: OtnodeCertificateExpiring
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode, instance: a, certificate: peer}
            exp_annotations: {summary: "The peer certificate of a expires within 14 days"}
  - name: OtnodeUpgradeUnfinished
    interval: 1m
    input_series:
      - {series: 'otnode_node_format{job="otnode",instance="a"}', values: 3x400}
      - {series: 'otnode_cluster_format{job="otnode",instance="a"}', values: 2x400}
      - {series: 'otnode_node_format{job="otnode",instance="b"}', values: 2x400}
      - {series: 'otnode_cluster_format{job="otnode",instance="b"}', values: 2x400}
    alert_rule_test:
      - {alertname: OtnodeUpgradeUnfinished, eval_time: 5h}
      - alertname: OtnodeUpgradeUnfinished
        eval_time: 6h
        exp_alerts:
          - exp_labels: {severity: warning, job: otnode}
            exp_annotations: {summary: "Some nodes still run an earlier release, which holds the cluster's format back"}
