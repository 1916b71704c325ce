apiVersion: 1
providers:
  - name: stiffwatch
    type: file
    options:
      path: /etc/grafana/dashboards
