name: ScyllaDB and Redpanda

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: scylla-redpanda-${{ github.ref }}
  cancel-in-progress: true

jobs:
  end-to-end:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    env:
      STRAIT_TEST_BROKERS: 127.0.0.1:9092
      STRAIT_TEST_NODES: 127.0.0.1:9042
    steps:
      - uses: actions/checkout@v5
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - uses: Swatinem/rust-cache@v2
      - run: docker compose up --wait redpanda scylla
      # The tests in modules named `scylla` make Cassandra answer as ScyllaDB does, so they need Cassandra behind the proxy.
      - run: make test ARGS='--test e2e -- --skip scylla::'
      # Tests that start servers of their own would start Kafka and Cassandra, as they do in the CI workflow.
      - run: make test-slow WITHOUT=own-servers ARGS='-- --skip scylla::'
      - if: failure()
        run: docker compose logs --tail 500

  compose:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - run: docker compose up --wait
      - name: Grafana has the dashboards
        run: |
          curl --fail --silent --show-error --retry 30 --retry-all-errors --retry-delay 2 \
            --output /dev/null http://127.0.0.1:3000/api/dashboards/uid/strait-overview
      - name: The tables equal the log
        run: |
          docker compose stop producer
          docker compose exec -T consumer consumer --until-caught-up --listen 127.0.0.1:0
          docker compose exec -T consumer consumer verify
      - if: failure()
        run: docker compose logs --tail 500
