route:
  receiver: operators
  group_by: [alertname, structure]
  group_wait: 1s
  group_interval: 30s
  repeat_interval: 1h

receivers:
  - name: operators
    webhook_configs:
      # Put your pager or chat bridge here. Until then, alerts show only on Alertmanager's own page.
      - url: http://127.0.0.1:5001/alerts
        send_resolved: false  # an alert also ends when the service stops answering
