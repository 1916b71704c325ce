# The example bridge with a simulated feed, and Prometheus. Only loopback ports are published.
services:
  service:
    build: .
    command:
      - serve
      - /opt/stiffwatch/examples/bridge.toml
      - --host=0.0.0.0
      - --listen=tcp://0.0.0.0:5555
      - --data-dir=/data/results
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["service:/data"]
    read_only: true
    restart: unless-stopped

  ingest:
    build: .
    command:
      - ingest
      - simulate
      - /opt/stiffwatch/examples/bridge.toml
      - --connect=tcp://service:5555
      - --endless
    volumes: ["ingest:/data"]
    read_only: true
    healthcheck:
      disable: true

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - prometheus:/prometheus

volumes:
  service:
  ingest:
  prometheus:
