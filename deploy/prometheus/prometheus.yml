# A whole config for Prometheus. To use one that you have, copy the rule file and the job.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: fxagg  # FxaggDown goes by this name
    static_configs:
      - targets: ["127.0.0.1:9871"]
    # The secret of a [[client]]. Leave this out if the daemon has none.
    authorization:
      credentials_file: fxagg-token
