# For `promtool test rules`. Each alert must fire for what is "bad", and not for what is "good".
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
            exp_annotations:
              summary: "bad does not answer scrapes"
              runbook: docs/runbook.md#fxaggdown

  - name: a crash loop is noticed though it answers scrapes, and an upgrade with its roll back is not
    interval: 1m
    input_series:
      - series: fxagg_process_start_time_seconds{instance="bad"}
        values: 0+60x30
      - series: fxagg_process_start_time_seconds{instance="bad_with_gaps"}
        values: 0 stale 120 stale 240 stale 360 stale 480 stale 600 stale 720 stale 840 stale 960 stale 1080 stale 1200 stale 1320 stale
      - series: fxagg_process_start_time_seconds{instance="good"}
        values: 0x10 660x3 900x15
    alert_rule_test:
      - alertname: FxaggCrashLoop
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations:
              summary: "bad keeps restarting"
              runbook: docs/runbook.md#fxaggcrashloop
          - exp_labels: {severity: critical, instance: bad_with_gaps}
            exp_annotations:
              summary: "bad_with_gaps keeps restarting"
              runbook: docs/runbook.md#fxaggcrashloop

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
            exp_annotations:
              summary: "bad has no feed up"
              runbook: docs/runbook.md#fxaggnotready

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
            exp_annotations:
              summary: "Feed a is not logged on"
              runbook: docs/runbook.md#fxaggfeeddown

  - name: a feed that is closed at one site does not excuse another with the same address
    interval: 1m
    input_series:
      - series: fxagg_feed_up{instance="x",site="bad",feed="a"}
        values: 0x30
      - series: fxagg_feed_up{instance="x",site="good",feed="a"}
        values: 0x30
      - series: fxagg_feed_state{instance="x",site="bad",feed="a",state="closed"}
        values: 0x30
      - series: fxagg_feed_state{instance="x",site="good",feed="a",state="closed"}
        values: 1x30
    alert_rule_test:
      - alertname: FxaggFeedDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: x, site: bad, feed: a}
            exp_annotations:
              summary: "Feed a is not logged on"
              runbook: docs/runbook.md#fxaggfeeddown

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
            exp_annotations:
              summary: "Feed a keeps losing its session"
              runbook: docs/runbook.md#fxaggfeedflapping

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
            exp_annotations:
              summary: "Feed a keeps losing messages"
              runbook: docs/runbook.md#fxaggfeedgaps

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
            exp_annotations:
              summary: "Feed a sends prices that cannot be applied"
              runbook: docs/runbook.md#fxaggfeedfaults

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
            exp_annotations:
              summary: "Feed a runs late, or a clock is wrong"
              runbook: docs/runbook.md#fxaggfeedlagging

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
            exp_annotations:
              summary: "Feed a is up, but some of its streams are not"
              runbook: docs/runbook.md#fxaggstreamsnotlive

  - name: streams that are not live are reported with the target's own labels
    interval: 1m
    input_series:
      - series: fxagg_streams{instance="x",site="bad",feed="a",state="parked"}
        values: 1x30
      - series: fxagg_streams{instance="x",site="good",feed="a",state="parked"}
        values: 1x30
      - series: fxagg_feed_up{instance="x",site="bad",feed="a"}
        values: 1x30
      - series: fxagg_feed_up{instance="x",site="good",feed="a"}
        values: 0x30
    alert_rule_test:
      - alertname: FxaggStreamsNotLive
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: x, site: bad, feed: a}
            exp_annotations:
              summary: "Feed a is up, but some of its streams are not"
              runbook: docs/runbook.md#fxaggstreamsnotlive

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
            exp_annotations:
              summary: "Feed a has prices held as stale"
              runbook: docs/runbook.md#fxaggpricesheld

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
            exp_annotations:
              summary: "EUR/USD SP sweepable has no prices"
              runbook: docs/runbook.md#fxaggbookempty

  - name: a book whose feeds are all closed may be empty while another feed is up
    interval: 1m
    input_series:
      - series: fxagg_book_lps{instance="x",symbol="EUR/USD",tenor="SP",book="sweepable"}
        values: 0x30
      - series: fxagg_book_closed{instance="x",symbol="EUR/USD",tenor="SP",book="sweepable"}
        values: 0x30
      - series: fxagg_book_lps{instance="x",symbol="USD/MXN",tenor="SP",book="sweepable"}
        values: 0x30
      - series: fxagg_book_closed{instance="x",symbol="USD/MXN",tenor="SP",book="sweepable"}
        values: 1x30
      - series: fxagg_feed_up{instance="x",feed="majors"}
        values: 1x30
      - series: fxagg_feed_up{instance="x",feed="mexico"}
        values: 0x30
    alert_rule_test:
      - alertname: FxaggBookEmpty
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: x, symbol: EUR/USD, tenor: SP, book: sweepable}
            exp_annotations:
              summary: "EUR/USD SP sweepable has no prices"
              runbook: docs/runbook.md#fxaggbookempty

  - name: a feed that is up at one site says nothing of another's books
    interval: 1m
    input_series:
      - series: fxagg_book_lps{instance="x",site="bad",symbol="EUR/USD",tenor="SP",book="sweepable"}
        values: 0x30
      - series: fxagg_book_lps{instance="x",site="good",symbol="EUR/USD",tenor="SP",book="sweepable"}
        values: 0x30
      - series: fxagg_feed_up{instance="x",site="bad",feed="a"}
        values: 1x30
      - series: fxagg_feed_up{instance="x",site="good",feed="a"}
        values: 0x30
    alert_rule_test:
      - alertname: FxaggBookEmpty
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: x, site: bad, symbol: EUR/USD, tenor: SP, book: sweepable}
            exp_annotations:
              summary: "EUR/USD SP sweepable has no prices"
              runbook: docs/runbook.md#fxaggbookempty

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
            exp_annotations:
              summary: "EUR/USD SP sweepable shows prices that have stopped moving"
              runbook: docs/runbook.md#fxaggbookstale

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
            exp_annotations:
              summary: "EUR/USD SP sweepable stays crossed"
              runbook: docs/runbook.md#fxaggbookcrossed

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
            exp_annotations:
              summary: "bad has had an LP disabled for 12 hours"
              runbook: docs/runbook.md#fxaggkillswitchlefton

  - name: a switch that a retry saves at once is no alarm
    interval: 1m
    input_series:
      - series: fxagg_kill_switches_unsaved{instance="bad"}
        values: 0x15 1x15
      - series: fxagg_kill_switches_unsaved{instance="good"}
        values: 0x19 1 0x10
    alert_rule_test:
      - alertname: FxaggKillSwitchNotSaved
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations:
              summary: "bad cannot save its kill switches, so a restart would undo the last changes"
              runbook: docs/runbook.md#fxaggkillswitchnotsaved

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
            exp_annotations:
              summary: "A tcp subscriber stopped reading and was dropped"
              runbook: docs/runbook.md#fxaggsubscribersdropped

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
            exp_annotations:
              summary: "bad keeps getting wrong tokens or passwords"
              runbook: docs/runbook.md#fxaggauthfailures

  - name: failures add up over endpoints, and keep the target's own labels
    interval: 1m
    input_series:
      - series: fxagg_subscriber_events_total{instance="x",site="bad",endpoint="fix",event="unauthorized"}
        values: 0x15 6x15
      - series: fxagg_subscriber_events_total{instance="x",site="good",endpoint="fix",event="unauthorized"}
        values: 0x15 6x15
      - series: fxagg_subscriber_events_total{instance="x",site="bad",endpoint="tcp",event="unauthorized"}
        values: 0x15 6x15
      - series: fxagg_subscriber_events_total{instance="x",site="good",endpoint="tcp",event="unauthorized"}
        values: 0x30
    alert_rule_test:
      - alertname: FxaggAuthFailures
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: x, site: bad}
            exp_annotations:
              summary: "x keeps getting wrong tokens or passwords"
              runbook: docs/runbook.md#fxaggauthfailures

  - name: a certificate with 13 days left or none is reported, and one with 15 is not
    interval: 1m
    input_series:
      - series: fxagg_certificate_expiry_timestamp_seconds{instance="bad",key="server.tls_cert"}
        values: 1123200x30
      - series: fxagg_certificate_expiry_timestamp_seconds{instance="bad",key="tls_cert",feed="a"}
        values: 60x30
      - series: fxagg_certificate_expiry_timestamp_seconds{instance="good",key="tls_cert",feed="a"}
        values: 1296000x30
    alert_rule_test:
      - alertname: FxaggCertificateExpiring
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, key: server.tls_cert}
            exp_annotations:
              summary: "server.tls_cert on bad has under 14 days left"
              runbook: docs/runbook.md#fxaggcertificateexpiring
          - exp_labels: {severity: warning, instance: bad, key: tls_cert, feed: a}
            exp_annotations:
              summary: "tls_cert of feed a on bad has under 14 days left"
              runbook: docs/runbook.md#fxaggcertificateexpiring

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
            exp_annotations:
              summary: "bad takes over 1 ms to pass on 1% of ticks"
              runbook: docs/runbook.md#fxaggslowticks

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
            exp_annotations:
              summary: "bad stalls for over 20 ms at a time"
              runbook: docs/runbook.md#fxaggeventloopstalls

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
            exp_annotations:
              summary: "bad is near its limit of open files"
              runbook: docs/runbook.md#fxaggfilesrunningout

  - name: a refusal stays until a reload succeeds, and no longer
    interval: 1m
    input_series:
      - series: fxagg_config_reloads_total{instance="bad",result="refused"}
        values: 0 1x60
      - series: fxagg_config_last_reload_successful{instance="bad"}
        values: 1 0x60
      - series: fxagg_config_reloads_total{instance="good",result="refused"}
        values: 0x50 1x10
      - series: fxagg_config_last_reload_successful{instance="good"}
        values: 1x50 0 1x10
    alert_rule_test:
      - alertname: FxaggReloadRefused
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: "bad refused its config file, and would not restart on it"
              runbook: docs/runbook.md#fxaggreloadrefused

  - name: a node of the first release has only the counter
    interval: 1m
    input_series:
      - series: fxagg_config_reloads_total{instance="bad",result="refused"}
        values: 0x15 1x15
      - series: fxagg_config_reloads_total{instance="good",result="ok"}
        values: 0x15 1x15
    alert_rule_test:
      - alertname: FxaggReloadRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: "bad refused its config file, and would not restart on it"
              runbook: docs/runbook.md#fxaggreloadrefused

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
            exp_annotations:
              summary: "bad cannot write its log"
              runbook: docs/runbook.md#fxaggloglineslost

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
            exp_annotations:
              summary: "bad is not recording"
              runbook: docs/runbook.md#fxaggjournaldown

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
            exp_annotations:
              summary: "bad has a hole in its journal"
              runbook: docs/runbook.md#fxaggjournalholes
