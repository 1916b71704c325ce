global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: ["rules.yml"]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: stiffwatch
    authorization:
      credentials_file: /keys/prometheus/read.token
    static_configs:
      - targets: ["service:8000"]
