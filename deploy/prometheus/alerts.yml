# Fit the thresholds to your pairs and your hours. Rules name the labels that they drop (`without`,
# `ignoring`) and never those that they keep, so that your own labels on a target reach its alerts.
groups:
  - name: fxagg
    rules:
      - alert: FxaggDown
        expr: up{job="fxagg"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"
          runbook: docs/runbook.md#fxaggdown

      - alert: FxaggCrashLoop
        expr: changes(fxagg_process_start_time_seconds[15m]) >= 3
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting"
          runbook: docs/runbook.md#fxaggcrashloop

      - alert: FxaggNotReady
        expr: fxagg_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no feed up"
          runbook: docs/runbook.md#fxaggnotready

      - alert: FxaggFeedDown
        expr: |
          fxagg_feed_up == 0
          unless ignoring (state) fxagg_feed_state{state="closed"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} is not logged on"
          runbook: docs/runbook.md#fxaggfeeddown

      - alert: FxaggFeedFlapping
        expr: increase(fxagg_feed_logons_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} keeps losing its session"
          runbook: docs/runbook.md#fxaggfeedflapping

      - alert: FxaggFeedGaps
        expr: increase(fxagg_feed_gaps_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} keeps losing messages"
          runbook: docs/runbook.md#fxaggfeedgaps

      - alert: FxaggFeedFaults
        expr: increase(fxagg_feed_faults_total[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} sends prices that cannot be applied"
          runbook: docs/runbook.md#fxaggfeedfaults

      - alert: FxaggFeedLagging
        expr: abs(fxagg_feed_lag_seconds) > 0.5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} runs late, or a clock is wrong"
          runbook: docs/runbook.md#fxaggfeedlagging

      - alert: FxaggStreamsNotLive
        expr: |
          sum without (state) (fxagg_streams{state!="live"}) > 0
          and fxagg_feed_up == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} is up, but some of its streams are not"
          runbook: docs/runbook.md#fxaggstreamsnotlive

      - alert: FxaggPricesHeld
        expr: fxagg_holds{reason!~"disabled|indicative|halted"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} has prices held as {{ $labels.reason }}"
          runbook: docs/runbook.md#fxaggpricesheld

      - alert: FxaggBookEmpty
        expr: |
          fxagg_book_lps == 0
          unless fxagg_book_closed == 1
          and ignoring (symbol, tenor, book, feed) fxagg_feed_up == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.symbol }} {{ $labels.tenor }} {{ $labels.book }} has no prices"
          runbook: docs/runbook.md#fxaggbookempty

      - alert: FxaggBookStale
        expr: |
          fxagg_book_age_seconds > 60
          and fxagg_book_lps > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.symbol }} {{ $labels.tenor }} {{ $labels.book }} shows prices that have stopped moving"
          runbook: docs/runbook.md#fxaggbookstale

      - alert: FxaggBookCrossed
        expr: fxagg_book_spread_ratio < 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.symbol }} {{ $labels.tenor }} {{ $labels.book }} stays crossed"
          runbook: docs/runbook.md#fxaggbookcrossed

      - alert: FxaggKillSwitchLeftOn
        expr: fxagg_kill_switches > 0
        for: 12h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has had an LP disabled for 12 hours"
          runbook: docs/runbook.md#fxaggkillswitchlefton

      - alert: FxaggKillSwitchNotSaved
        expr: fxagg_kill_switches_unsaved == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot save its kill switches, so a restart would undo the last changes"
          runbook: docs/runbook.md#fxaggkillswitchnotsaved

      - alert: FxaggSubscribersDropped
        expr: increase(fxagg_subscriber_events_total{event="dropped", endpoint!="http"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A {{ $labels.endpoint }} subscriber stopped reading and was dropped"
          runbook: docs/runbook.md#fxaggsubscribersdropped

      - alert: FxaggAuthFailures
        expr: |
          sum without (endpoint, event) (
            increase(fxagg_subscriber_events_total{event="unauthorized"}[10m])
          ) > 10
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps getting wrong tokens or passwords"
          runbook: docs/runbook.md#fxaggauthfailures

      - alert: FxaggCertificateExpiring
        expr: fxagg_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.key }}{{ with $labels.feed }} of feed {{ . }}{{ end }} on {{ $labels.instance }} has under 14 days left"
          runbook: docs/runbook.md#fxaggcertificateexpiring

      - alert: FxaggSlowTicks
        expr: histogram_quantile(0.99, rate(fxagg_tick_latency_seconds_bucket[5m])) > 0.001
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over 1 ms to pass on 1% of ticks"
          runbook: docs/runbook.md#fxaggslowticks

      - alert: FxaggEventLoopStalls
        expr: histogram_quantile(0.99, rate(fxagg_event_loop_lag_seconds_bucket[5m])) > 0.02
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} stalls for over 20 ms at a time"
          runbook: docs/runbook.md#fxaggeventloopstalls

      - alert: FxaggFilesRunningOut
        expr: fxagg_process_open_fds / fxagg_process_max_fds > 0.6
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is near its limit of open files"
          runbook: docs/runbook.md#fxaggfilesrunningout

      # A node of the first release has only the counter.
      - alert: FxaggReloadRefused
        expr: |
          fxagg_config_last_reload_successful == 0
          or (
            sum without (result) (increase(fxagg_config_reloads_total{result="refused"}[15m])) > 0
            unless fxagg_config_last_reload_successful
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its config file, and would not restart on it"
          runbook: docs/runbook.md#fxaggreloadrefused

      - alert: FxaggLogLinesLost
        expr: increase(fxagg_log_lines_discarded_total{reason!="rate_limit"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its log"
          runbook: docs/runbook.md#fxaggloglineslost

      - alert: FxaggJournalDown
        expr: fxagg_journal_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not recording"
          runbook: docs/runbook.md#fxaggjournaldown

      - alert: FxaggJournalHoles
        expr: increase(fxagg_journal_holes_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a hole in its journal"
          runbook: docs/runbook.md#fxaggjournalholes
