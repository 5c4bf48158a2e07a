# promtool test rules deploy/drift.rules.test.yml
#
# Each alert must be quiet at one time, and firing at a later one. A series has a
# value for each minute.
rule_files: [drift.rules.yml]
tests:
  - name: OtnodeDrift and OtnodeColumnDrift, once for two nodes
    interval: 1m
    input_series:
      - {series: 'otnode_instance_drift{name="orders",instance="a"}', values: 0 0 1}
      - {series: 'otnode_instance_drift{name="orders",instance="b"}', values: 0 0 1}
      - {series: 'otnode_instance_column_drift{name="orders",column="price",instance="a"}', values: 0 0 1}
      - {series: 'otnode_instance_column_drift{name="orders",column="paid",instance="a"}', values: 0 0 0}
      - {series: 'otnode_instance_cost{name="fleet",instance="a"}', values: 1 2 3}
      - {series: 'otnode_instance_threshold{name="fleet",instance="a"}', values: 2 2 2}
    alert_rule_test:
      - {alertname: OtnodeDrift, eval_time: 1m}
      - {alertname: OtnodeColumnDrift, eval_time: 1m}
      - alertname: OtnodeDrift
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, name: orders}
            exp_annotations: {summary: "orders has drifted"}
          - exp_labels: {severity: warning, name: fleet}
            exp_annotations: {summary: "fleet has drifted"}
      - alertname: OtnodeColumnDrift
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: info, name: orders, column: price}
            exp_annotations: {summary: "The column price of orders has drifted"}
  - name: OtnodeFeedSilent, for monitors alone
    interval: 1m
    input_series:
      - {series: 'otnode_instance_window{name="silent",instance="a"}', values: 200x70}
      - {series: 'otnode_instance_window{name="fed",instance="a"}', values: 200x70}
      - {series: 'otnode_instance_last_update_timestamp_seconds{name="silent",instance="a"}', values: 0x70}
      - {series: 'otnode_instance_last_update_timestamp_seconds{name="fed",instance="a"}', values: 0+60x70}
      - {series: 'otnode_instance_last_update_timestamp_seconds{name="fleet",instance="a"}', values: 0x70}
    alert_rule_test:
      - {alertname: OtnodeFeedSilent, eval_time: 60m}
      - alertname: OtnodeFeedSilent
        eval_time: 61m
        exp_alerts:
          - exp_labels: {severity: warning, name: silent}
            exp_annotations: {summary: "silent has had no rows for 1h 1m 0s"}
  - name: OtnodeInstancesUnreported
    interval: 1m
    input_series:
      - {series: 'otnode_instances_unreported{instance="a"}', values: 0 2x9}
    alert_rule_test:
      - {alertname: OtnodeInstancesUnreported, eval_time: 5m}
      - alertname: OtnodeInstancesUnreported
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "2 instances have no series, so they cannot raise a drift alert"}
