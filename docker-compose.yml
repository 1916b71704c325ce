# The example bridge with a simulated feed, and its monitoring. Only loopback ports are published.
x-stiffwatch: &stiffwatch
  build: .
  read_only: true
  tmpfs: ["/tmp"]
  cap_drop: ["ALL"]
  restart: unless-stopped
  depends_on:
    keys:
      condition: service_completed_successfully

services:
  # Makes the tokens and keys once. Each of the others mounts only its own.
  keys:
    build: .
    read_only: true
    entrypoint: ["sh", "-c"]
    command: ["stiffwatch keys /keys ingest && install -m 644 /keys/service/read.token /keys/prometheus/"]
    volumes: ["service-keys:/keys/service", "ingest-keys:/keys/ingest", "prometheus-keys:/keys/prometheus"]
    healthcheck:
      disable: true

  service:
    <<: *stiffwatch
    command:
      - serve
      - /opt/stiffwatch/examples/bridge.toml
      - --host=0.0.0.0
      - --listen=tcp://0.0.0.0:5555
      - --keys=/keys/service
      - --data-dir=/data/results
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["service:/data", "service-keys:/keys/service:ro"]

  ingest:
    <<: *stiffwatch
    command:
      - ingest
      - simulate
      - /opt/stiffwatch/examples/bridge.toml
      - --connect=tcp://service:5555
      - --keys=/keys/ingest
      - --pause=20
      - --endless
    volumes: ["ingest:/data", "ingest-keys:/keys/ingest:ro"]
    healthcheck:
      disable: true

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    depends_on:
      keys:
        condition: service_completed_successfully
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus-keys:/keys/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./deploy/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/stiffwatch.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/stiffwatch.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/stiffwatch.yml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/stiffwatch.json:ro

volumes:
  service:
  ingest:
  prometheus:
  alertmanager:
  service-keys:
  ingest-keys:
  prometheus-keys:
