# Redpanda, ScyllaDB, both programs, Prometheus and Grafana on one machine. See docs/operations.md.
#
#   docker compose up                     everything; the dashboards are at http://127.0.0.1:3000
#   docker compose up redpanda scylla     only the servers, for programs on the host
#   docker compose down --volumes         remove it all; always remove both servers' volumes together

services:
  redpanda:
    image: docker.redpanda.com/redpandadata/redpanda:v26.1.14
    command:
      - redpanda
      - start
      - --mode=dev-container
      - --smp=1
      - --memory=1G
      - --kafka-addr=internal://0.0.0.0:29092,external://0.0.0.0:9092
      - --advertise-kafka-addr=internal://redpanda:29092,external://127.0.0.1:9092
      - --rpc-addr=redpanda:33145
      - --advertise-rpc-addr=redpanda:33145
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["redpanda:/var/lib/redpanda/data"]
    healthcheck:
      test: ["CMD-SHELL", "rpk cluster health | grep -Eq 'Healthy:.+true'"]
      interval: 5s
      timeout: 5s
      retries: 30
    restart: unless-stopped

  # A node advertises one address, and drivers dial it. Only 127.0.0.1 works from the host on every kind of Docker, so
  # ScyllaDB and the consumer share a network namespace. This idle container owns it, so that either can restart alone.
  loopback:
    image: registry.k8s.io/pause:3.10
    networks:
      default:
        aliases: [scylla, consumer]
    ports: ["127.0.0.1:9042:9042"]
    restart: unless-stopped

  scylla:
    image: scylladb/scylla:2026.2.4
    command:
      - --smp=1
      - --memory=1G
      - --overprovisioned=1
      - --developer-mode=1
      - --listen-address=127.0.0.1
      - --rpc-address=0.0.0.0
      - --broadcast-rpc-address=127.0.0.1
      # The default would take most of the host's AIO blocks, which Redpanda needs too.
      - --max-networking-io-control-blocks=1000
    network_mode: service:loopback
    volumes: ["scylla:/var/lib/scylla"]
    healthcheck:
      test: ["CMD", "cqlsh", "127.0.0.1", "-e", "SELECT key FROM system.local WHERE key = 'local'"]
      interval: 5s
      timeout: 10s
      retries: 60
    stop_grace_period: 60s
    restart: unless-stopped

  consumer:
    build: &strait
      context: .
      dockerfile: deploy/docker/Dockerfile
    command: [consumer, run]
    environment:
      STRAIT_BROKERS: redpanda:29092
      STRAIT_NODES: 127.0.0.1:9042
      STRAIT_LISTEN: 0.0.0.0:9464
    network_mode: service:loopback
    depends_on:
      redpanda: {condition: service_healthy}
      scylla: {condition: service_healthy}
      # The producer creates the topics.
      producer: {condition: service_healthy}
    healthcheck:
      test: ["CMD", "ready", "9464"]
      interval: 5s
      timeout: 5s
      retries: 30
    # The pipeline's `drain`, plus the five seconds that a stop may add, plus five to spare.
    stop_grace_period: 20s
    restart: unless-stopped

  producer:
    build: *strait
    command: [producer]
    environment:
      STRAIT_BROKERS: redpanda:29092
      STRAIT_RATE: ${RATE:-1000}
      STRAIT_LISTEN: 0.0.0.0:9465
    depends_on:
      redpanda: {condition: service_healthy}
      # Otherwise the dashboards would open on a backlog.
      scylla: {condition: service_healthy}
    healthcheck:
      test: ["CMD", "ready", "9465"]
      interval: 5s
      timeout: 5s
      retries: 30
    stop_grace_period: 20s
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.12.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    # Prometheus does not wait for the consumer to be healthy, so that it can show why it is not.
    depends_on:
      consumer: {condition: service_started}
    healthcheck:
      test: ["CMD", "wget", "-q", "-O", "/dev/null", "http://127.0.0.1:9090/-/ready"]
      interval: 5s
      timeout: 5s
      retries: 30
    restart: unless-stopped

  grafana:
    image: grafana/grafana:13.0.3
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_PATHS_PROVISIONING: /etc/grafana/provisioning
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/overview.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on:
      prometheus: {condition: service_healthy}
    restart: unless-stopped

volumes:
  redpanda:
  scylla:
  prometheus:
  grafana:
