# Bento as a contender: make bench ARGS="--sink 'bento=/path/to/bento -c tests/src/bin/bench/bento.yaml'"
http:
  enabled: false
logger:
  level: WARN
metrics:
  none: {}
input:
  kafka_franz:
    seed_brokers: ["${BENCH_BROKERS}"]
    topics: ["${BENCH_TOPIC}"]
    consumer_group: ${BENCH_GROUP}
    auto_offset_reset: earliest
    checkpoint_limit: ${BENTO_PENDING:8192}
    # The benchmark learns of its progress from the group.
    commit_period: 100ms
    batching:
      count: ${BENTO_BATCH:250}
      period: 10ms
output:
  cassandra:
    addresses: ["${BENCH_NODES}"]
    query: INSERT INTO ${BENCH_TABLE} (device, seq, n, reading, kind, note) VALUES (?, ?, ?, ?, ?, ?)
    args_mapping: root = [this.device, this.seq, this.n, this.reading, this.kind, this.note]
    consistency: LOCAL_QUORUM
    logged_batch: false
    timeout: 10s
    max_in_flight: ${BENTO_IN_FLIGHT:16}
