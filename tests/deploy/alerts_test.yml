# For `promtool test rules`. Each alert must fire for the instance "bad", and not for "good".
rule_files:
  - ../../deploy/prometheus/alerts.yml

tests:
  - interval: 1m
    input_series:
      - series: up{job="fxagg",instance="bad"}
        values: 0x30
      - series: up{job="fxagg",instance="good"}
        values: 1x30
    alert_rule_test:
      - alertname: FxaggDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, job: fxagg}
            exp_annotations: {summary: "bad does not answer scrapes"}

  - interval: 1m
    input_series:
      - series: fxagg_ready{instance="bad"}
        values: 0x30
      - series: fxagg_ready{instance="good"}
        values: 1x19 0 1x10
    alert_rule_test:
      - alertname: FxaggNotReady
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: "bad has no feed up"}

  - interval: 1m
    input_series:
      - series: fxagg_feed_up{instance="bad",feed="a"}
        values: 0x30
      - series: fxagg_feed_state{instance="bad",feed="a",state="closed"}
        values: 0x30
      - series: fxagg_feed_up{instance="good",feed="a"}
        values: 0x30
      - series: fxagg_feed_state{instance="good",feed="a",state="closed"}
        values: 1x30
    alert_rule_test:
      - alertname: FxaggFeedDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, feed: a}
            exp_annotations: {summary: "Feed a is not logged on"}

  - interval: 1m
    input_series:
      - series: fxagg_feed_logons_total{instance="bad",feed="a"}
        values: 0+1x30
      - series: fxagg_feed_logons_total{instance="good",feed="a"}
        values: 1x15 2x15
    alert_rule_test:
      - alertname: FxaggFeedFlapping
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, feed: a}
            exp_annotations: {summary: "Feed a keeps losing its session"}

  - interval: 1m
    input_series:
      - series: fxagg_feed_gaps_total{instance="bad",feed="a"}
        values: 0+1x30
      - series: fxagg_feed_gaps_total{instance="good",feed="a"}
        values: 0x15 1x15
    alert_rule_test:
      - alertname: FxaggFeedGaps
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, feed: a}
            exp_annotations: {summary: "Feed a keeps losing messages"}

  - interval: 1m
    input_series:
      - series: fxagg_feed_faults_total{instance="bad",feed="a"}
        values: 0+1x30
      - series: fxagg_feed_faults_total{instance="good",feed="a"}
        values: 0x15 2x15
    alert_rule_test:
      - alertname: FxaggFeedFaults
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, feed: a}
            exp_annotations: {summary: "Feed a sends prices that cannot be applied"}

  - interval: 1m
    input_series:
      - series: fxagg_feed_lag_seconds{instance="bad",feed="a"}
        values: -2x30
      - series: fxagg_feed_lag_seconds{instance="good",feed="a"}
        values: 0.01x30
    alert_rule_test:
      - alertname: FxaggFeedLagging
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, feed: a}
            exp_annotations: {summary: "Feed a runs late, or a clock is wrong"}

  - interval: 1m
    input_series:
      - series: fxagg_streams{instance="bad",feed="a",state="parked"}
        values: 1x30
      - series: fxagg_feed_up{instance="bad",feed="a"}
        values: 1x30
      - series: fxagg_streams{instance="good",feed="a",state="waiting"}
        values: 1x30
      - series: fxagg_feed_up{instance="good",feed="a"}
        values: 0x30
    alert_rule_test:
      - alertname: FxaggStreamsNotLive
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, feed: a}
            exp_annotations: {summary: "Feed a is up, but some of its streams are not"}

  - interval: 1m
    input_series:
      - series: fxagg_holds{instance="bad",feed="a",reason="stale"}
        values: 1x30
      - series: fxagg_holds{instance="good",feed="a",reason="disabled"}
        values: 1x30
    alert_rule_test:
      - alertname: FxaggPricesHeld
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, feed: a, reason: stale}
            exp_annotations: {summary: "Feed a has prices held as stale"}

  - interval: 1m
    input_series:
      - series: fxagg_book_lps{instance="bad",symbol="EUR/USD",tenor="SP",book="sweepable"}
        values: 0x30
      - series: fxagg_feed_up{instance="bad",feed="a"}
        values: 1x30
      - series: fxagg_book_lps{instance="good",symbol="EUR/USD",tenor="SP",book="sweepable"}
        values: 0x30
      - series: fxagg_feed_up{instance="good",feed="a"}
        values: 0x30
    alert_rule_test:
      - alertname: FxaggBookEmpty
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, symbol: EUR/USD, tenor: SP, book: sweepable}
            exp_annotations: {summary: "EUR/USD SP sweepable has no prices"}

  - interval: 1m
    input_series:
      - series: fxagg_book_age_seconds{instance="bad",symbol="EUR/USD",tenor="SP",book="sweepable"}
        values: 0+60x30
      - series: fxagg_book_lps{instance="bad",symbol="EUR/USD",tenor="SP",book="sweepable"}
        values: 2x30
      - series: fxagg_book_age_seconds{instance="good",symbol="EUR/USD",tenor="SP",book="sweepable"}
        values: 0+60x30
      - series: fxagg_book_lps{instance="good",symbol="EUR/USD",tenor="SP",book="sweepable"}
        values: 0x30
    alert_rule_test:
      - alertname: FxaggBookStale
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, symbol: EUR/USD, tenor: SP, book: sweepable}
            exp_annotations: {summary: "EUR/USD SP sweepable shows prices that have stopped moving"}

  - interval: 1m
    input_series:
      - series: fxagg_book_spread_ratio{instance="bad",symbol="EUR/USD",tenor="SP",book="sweepable"}
        values: -0.0001x30
      - series: fxagg_book_spread_ratio{instance="good",symbol="EUR/USD",tenor="SP",book="sweepable"}
        values: 0x19 -0.0001 0x10
    alert_rule_test:
      - alertname: FxaggBookCrossed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, symbol: EUR/USD, tenor: SP, book: sweepable}
            exp_annotations: {summary: "EUR/USD SP sweepable stays crossed"}

  - interval: 1m
    input_series:
      - series: fxagg_kill_switches{instance="bad"}
        values: 1x730
      - series: fxagg_kill_switches{instance="good"}
        values: 0x60 1x670
    alert_rule_test:
      - alertname: FxaggKillSwitchLeftOn
        eval_time: 725m
        exp_alerts:
          - exp_labels: {severity: info, instance: bad}
            exp_annotations: {summary: "bad has had an LP disabled for 12 hours"}

  - interval: 1m
    input_series:
      - series: fxagg_subscriber_events_total{instance="bad",endpoint="tcp",event="dropped"}
        values: 0x15 1x15
      - series: fxagg_subscriber_events_total{instance="good",endpoint="tcp",event="conflated"}
        values: 0+100x30
    alert_rule_test:
      - alertname: FxaggSubscribersDropped
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, endpoint: tcp, event: dropped}
            exp_annotations: {summary: "A tcp subscriber stopped reading and was dropped"}

  - interval: 1m
    input_series:
      - series: fxagg_subscriber_events_total{instance="bad",endpoint="fix",event="unauthorized"}
        values: 0+5x30
      - series: fxagg_subscriber_events_total{instance="good",endpoint="http",event="unauthorized"}
        values: 0x15 2x15
    alert_rule_test:
      - alertname: FxaggAuthFailures
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad keeps getting wrong tokens or passwords"}

  - interval: 1m
    input_series:
      - series: fxagg_tick_latency_seconds_bucket{instance="bad",le="0.001"}
        values: 0+900x30
      - series: fxagg_tick_latency_seconds_bucket{instance="bad",le="0.005"}
        values: 0+1000x30
      - series: fxagg_tick_latency_seconds_bucket{instance="bad",le="+Inf"}
        values: 0+1000x30
      - series: fxagg_tick_latency_seconds_bucket{instance="good",le="0.001"}
        values: 0+999x30
      - series: fxagg_tick_latency_seconds_bucket{instance="good",le="0.005"}
        values: 0+1000x30
      - series: fxagg_tick_latency_seconds_bucket{instance="good",le="+Inf"}
        values: 0+1000x30
    alert_rule_test:
      - alertname: FxaggSlowTicks
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad takes over 1 ms to pass on 1% of ticks"}

  - interval: 1m
    input_series:
      - series: fxagg_event_loop_lag_seconds_bucket{instance="bad",le="0.02"}
        values: 0+900x30
      - series: fxagg_event_loop_lag_seconds_bucket{instance="bad",le="0.05"}
        values: 0+1000x30
      - series: fxagg_event_loop_lag_seconds_bucket{instance="bad",le="+Inf"}
        values: 0+1000x30
      - series: fxagg_event_loop_lag_seconds_bucket{instance="good",le="0.02"}
        values: 0+999x30
      - series: fxagg_event_loop_lag_seconds_bucket{instance="good",le="0.05"}
        values: 0+1000x30
      - series: fxagg_event_loop_lag_seconds_bucket{instance="good",le="+Inf"}
        values: 0+1000x30
    alert_rule_test:
      - alertname: FxaggEventLoopStalls
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad stalls for over 20 ms at a time"}

  - interval: 1m
    input_series:
      - series: fxagg_process_open_fds{instance="bad"}
        values: 700x30
      - series: fxagg_process_open_fds{instance="good"}
        values: 700x30
      - series: fxagg_process_max_fds{instance="bad"}
        values: 1024x30
      - series: fxagg_process_max_fds{instance="good"}
        values: 3024x30
    alert_rule_test:
      - alertname: FxaggFilesRunningOut
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad is near its limit of open files"}

  - interval: 1m
    input_series:
      - series: fxagg_config_reloads_total{instance="bad",result="refused"}
        values: 0x15 1x15
      - series: fxagg_config_reloads_total{instance="good",result="ok"}
        values: 0x15 1x15
    alert_rule_test:
      - alertname: FxaggReloadRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, result: refused}
            exp_annotations: {summary: "bad refused its config file, and would not restart on it"}

  - interval: 1m
    input_series:
      - series: fxagg_log_lines_discarded_total{instance="bad",reason="queue_full"}
        values: 0+9x30
      - series: fxagg_log_lines_discarded_total{instance="good",reason="rate_limit"}
        values: 0+9x30
    alert_rule_test:
      - alertname: FxaggLogLinesLost
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, reason: queue_full}
            exp_annotations: {summary: "bad cannot write its log"}

  - interval: 1m
    input_series:
      - series: fxagg_journal_up{instance="bad"}
        values: 0x30
      - series: fxagg_journal_up{instance="good"}
        values: 1x30
    alert_rule_test:
      - alertname: FxaggJournalDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: "bad is not recording"}

  - interval: 1m
    input_series:
      - series: fxagg_journal_holes_total{instance="bad"}
        values: 0x15 1x15
      - series: fxagg_journal_holes_total{instance="good"}
        values: 1x30
    alert_rule_test:
      - alertname: FxaggJournalHoles
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad has a hole in its journal"}
