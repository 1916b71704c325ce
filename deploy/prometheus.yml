global:
  scrape_interval: 2s

scrape_configs:
  - job_name: stiffwatch
    static_configs:
      - targets: ["service:8000"]
