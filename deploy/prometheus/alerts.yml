# docs/runbook.md has an entry for each. Fit the thresholds to your pairs and your hours.
groups:
  - name: fxagg
    rules:
      - alert: FxaggDown
        expr: up{job="fxagg"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"

      - alert: FxaggNotReady
        expr: fxagg_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no feed up"

      - alert: FxaggFeedDown
        expr: |
          fxagg_feed_up == 0
          unless on (instance, feed) fxagg_feed_state{state="closed"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} is not logged on"

      - alert: FxaggFeedFlapping
        expr: increase(fxagg_feed_logons_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} keeps losing its session"

      - alert: FxaggFeedGaps
        expr: increase(fxagg_feed_gaps_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} keeps losing messages"

      - alert: FxaggFeedFaults
        expr: increase(fxagg_feed_faults_total[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} sends prices that cannot be applied"

      - alert: FxaggFeedLagging
        expr: abs(fxagg_feed_lag_seconds) > 0.5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} runs late, or a clock is wrong"

      - alert: FxaggStreamsNotLive
        expr: |
          sum by (instance, feed) (fxagg_streams{state!="live"}) > 0
          and on (instance, feed) fxagg_feed_up == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} is up, but some of its streams are not"

      - alert: FxaggPricesHeld
        expr: fxagg_holds{reason!~"disabled|indicative|halted"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} has prices held as {{ $labels.reason }}"

      - alert: FxaggBookEmpty
        expr: |
          fxagg_book_lps == 0
          and on (instance) fxagg_feed_up == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.symbol }} {{ $labels.tenor }} {{ $labels.book }} has no prices"

      - alert: FxaggBookStale
        expr: |
          fxagg_book_age_seconds > 60
          and fxagg_book_lps > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.symbol }} {{ $labels.tenor }} {{ $labels.book }} shows prices that have stopped moving"

      - alert: FxaggBookCrossed
        expr: fxagg_book_spread_ratio < 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.symbol }} {{ $labels.tenor }} {{ $labels.book }} stays crossed"

      - alert: FxaggKillSwitchLeftOn
        expr: fxagg_kill_switches > 0
        for: 12h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has had an LP disabled for 12 hours"

      - alert: FxaggSubscribersDropped
        expr: increase(fxagg_subscriber_events_total{event="dropped", endpoint!="http"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A {{ $labels.endpoint }} subscriber stopped reading and was dropped"

      - alert: FxaggAuthFailures
        expr: |
          sum by (instance) (increase(fxagg_subscriber_events_total{event="unauthorized"}[10m])) > 10
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps getting wrong tokens or passwords"

      - alert: FxaggSlowTicks
        expr: histogram_quantile(0.99, rate(fxagg_tick_latency_seconds_bucket[5m])) > 0.001
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over 1 ms to pass on 1% of ticks"

      - alert: FxaggEventLoopStalls
        expr: histogram_quantile(0.99, rate(fxagg_event_loop_lag_seconds_bucket[5m])) > 0.02
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} stalls for over 20 ms at a time"

      - alert: FxaggFilesRunningOut
        expr: fxagg_process_open_fds / fxagg_process_max_fds > 0.6
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is near its limit of open files"

      - alert: FxaggReloadRefused
        expr: increase(fxagg_config_reloads_total{result="refused"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its config file, and would not restart on it"

      - alert: FxaggLogLinesLost
        expr: increase(fxagg_log_lines_discarded_total{reason!="rate_limit"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its log"

      - alert: FxaggJournalDown
        expr: fxagg_journal_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not recording"

      - alert: FxaggJournalHoles
        expr: increase(fxagg_journal_holes_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a hole in its journal"
