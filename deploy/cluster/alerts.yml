groups:
  - name: fxagg-cluster
    rules:
      - alert: FxaggClusterDisconnected
        expr: fxagg_cluster_connected == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no NATS server, so it shows only its own feeds"
          runbook: docs/runbook.md#fxaggclusterdisconnected
          description: The cluster section of /api/status gives the last error.

      - alert: FxaggClusterNodeLost
        expr: fxagg_cluster_peers < max_over_time(fxagg_cluster_peers[1h]) and fxagg_cluster_connected == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} hears fewer nodes than it did in the last hour"
          runbook: docs/runbook.md#fxaggclusternodelost
          description: Feeds that only the lost node held are out of the books.

      - alert: FxaggClusterAlone
        expr: fxagg_cluster_peers == 0 and fxagg_cluster_connected == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is connected to NATS but hears no other node"
          runbook: docs/runbook.md#fxaggclusteralone
          description: Check the routes between the servers, and that subject_prefix is the same everywhere.

      # A node of the first release has no behind_total.
      - alert: FxaggClusterUnsteady
        expr: >-
          increase(fxagg_cluster_lapses_total[10m]) + increase(fxagg_cluster_connects_total[10m])
          + (increase(fxagg_cluster_behind_total[10m]) or 0 * fxagg_cluster_lapses_total) > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing nodes or its NATS server"
          runbook: docs/runbook.md#fxaggclusterunsteady
          description: A node or the network is overloaded. Raise interval_ms, or split the pairs into shards.

      - alert: FxaggClusterLosingMessages
        expr: increase(fxagg_cluster_gaps_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps missing updates"
          runbook: docs/runbook.md#fxaggclusterlosingmessages
          description: Each gap withdraws a pair for a moment. Look for slow consumers in the NATS log.

      - alert: FxaggClusterDroppingMessages
        expr: increase(fxagg_cluster_dropped_total{reason=~"malformed|version|limit|too_big"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} drops cluster messages: {{ $labels.reason }}"
          runbook: docs/runbook.md#fxaggclusterdroppingmessages
          description: Their prices are withdrawn. The log names the node or the feed.

      - alert: FxaggClusterNameClash
        expr: fxagg_cluster_name_clashes > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} hears two nodes with one name"
          runbook: docs/runbook.md#fxaggclusternameclash
          description: Give each its own cluster.node.
