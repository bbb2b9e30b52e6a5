# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 15s

tests:
  - name: a reconnect is no alarm, and an outage is
    interval: 15s
    input_series:
      - {series: 'fxagg_cluster_connected{instance="bad"}', values: 1 1 0x20}
      - {series: 'fxagg_cluster_connected{instance="good"}', values: 1 1 0 1x20}
    alert_rule_test:
      - alertname: FxaggClusterDisconnected
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: "bad has no NATS server, so it shows only its own feeds"
              runbook: docs/runbook.md#fxaggclusterdisconnected
              description: The cluster section of /api/status gives the last error.

  - name: a restart is no alarm, and a node that stays away is
    interval: 15s
    input_series:
      - {series: 'fxagg_cluster_peers{instance="bad"}', values: 2 2 1x20}
      - {series: 'fxagg_cluster_connected{instance="bad"}', values: 1x22}
      - {series: 'fxagg_cluster_peers{instance="good"}', values: 2 2 1 1 2x20}
      - {series: 'fxagg_cluster_connected{instance="good"}', values: 1x22}
      - {series: 'fxagg_cluster_peers{instance="cut_off"}', values: 2 2 0x20}
      - {series: 'fxagg_cluster_connected{instance="cut_off"}', values: 1 1 0x20}
    alert_rule_test:
      - alertname: FxaggClusterNodeLost
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: "bad hears fewer nodes than it did in the last hour"
              runbook: docs/runbook.md#fxaggclusternodelost
              description: Feeds that only the lost node held are out of the books.

  - name: a node that never heard another is noticed
    interval: 15s
    input_series:
      - {series: 'fxagg_cluster_peers{instance="bad"}', values: 0x20}
      - {series: 'fxagg_cluster_connected{instance="bad"}', values: 1x20}
      - {series: 'fxagg_cluster_peers{instance="good"}', values: 1x20}
      - {series: 'fxagg_cluster_connected{instance="good"}', values: 1x20}
      - {series: 'fxagg_cluster_peers{instance="cut_off"}', values: 0x20}
      - {series: 'fxagg_cluster_connected{instance="cut_off"}', values: 0x20}
    alert_rule_test:
      - alertname: FxaggClusterAlone
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: "bad is connected to NATS but hears no other node"
              runbook: docs/runbook.md#fxaggclusteralone
              description: Check the routes between the servers, and that subject_prefix is the same everywhere.

  - name: one lapse is no alarm, and many are
    interval: 15s
    input_series:
      - {series: 'fxagg_cluster_lapses_total{instance="bad"}', values: 0+1x20}
      - {series: 'fxagg_cluster_connects_total{instance="bad"}', values: 1x20}
      - {series: 'fxagg_cluster_lapses_total{instance="good"}', values: 0 0 1x20}
      - {series: 'fxagg_cluster_connects_total{instance="good"}', values: 1 1 2x20}
    alert_rule_test:
      - alertname: FxaggClusterUnsteady
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: "bad keeps losing nodes or its NATS server"
              runbook: docs/runbook.md#fxaggclusterunsteady
              description: A node or the network is overloaded. Raise interval_ms, or split the pairs into shards.

  - name: a node that keeps falling behind is unsteady, with no lapse
    interval: 15s
    input_series:
      - {series: 'fxagg_cluster_behind_total{instance="bad"}', values: 0+1x20}
      - {series: 'fxagg_cluster_lapses_total{instance="bad"}', values: 0x20}
      - {series: 'fxagg_cluster_connects_total{instance="bad"}', values: 1x20}
      - {series: 'fxagg_cluster_behind_total{instance="good"}', values: 0 0 1x20}
      - {series: 'fxagg_cluster_lapses_total{instance="good"}', values: 0x20}
      - {series: 'fxagg_cluster_connects_total{instance="good"}', values: 1x20}
    alert_rule_test:
      - alertname: FxaggClusterUnsteady
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: "bad keeps losing nodes or its NATS server"
              runbook: docs/runbook.md#fxaggclusterunsteady
              description: A node or the network is overloaded. Raise interval_ms, or split the pairs into shards.

  - name: one burst of gaps is no alarm, and steady loss is
    interval: 15s
    input_series:
      - {series: 'fxagg_cluster_gaps_total{instance="bad"}', values: 0+1x60}
      - {series: 'fxagg_cluster_gaps_total{instance="good"}', values: 0 0 200x60}
    alert_rule_test:
      - alertname: FxaggClusterLosingMessages
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: "bad keeps missing updates"
              runbook: docs/runbook.md#fxaggclusterlosingmessages
              description: Each gap withdraws a pair for a moment. Look for slow consumers in the NATS log.

  - name: late messages are no alarm, and unreadable ones are
    interval: 15s
    input_series:
      - {series: 'fxagg_cluster_dropped_total{instance="bad",reason="version"}', values: 0 0 1x20}
      - {series: 'fxagg_cluster_dropped_total{instance="good",reason="late"}', values: 0+1x20}
    alert_rule_test:
      - alertname: FxaggClusterDroppingMessages
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical, reason: version}
            exp_annotations:
              summary: "bad drops cluster messages: version"
              runbook: docs/runbook.md#fxaggclusterdroppingmessages
              description: Their prices are withdrawn. The log names the node or the feed.

  - name: the overlap of a quick restart is no clash
    interval: 15s
    input_series:
      - {series: 'fxagg_cluster_name_clashes{instance="bad"}', values: 1x20}
      - {series: 'fxagg_cluster_name_clashes{instance="good"}', values: 0 1 0x20}
    alert_rule_test:
      - alertname: FxaggClusterNameClash
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: "bad hears two nodes with one name"
              runbook: docs/runbook.md#fxaggclusternameclash
              description: Give each its own cluster.node.
