# Adds Bento to the benchmark: make bench ARGS="--sink 'bento=/path/to/bento -c tests/bench/bento.yaml'"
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
    # The benchmark reads Bento's progress from the group's offsets.
    commit_period: 100ms
    batching:
      count: ${BENTO_BATCH:250}
      period: 10ms
pipeline:
  processors:
    - resource: ${BENCH_MAPPING}
# The mappings of src/mapping.rs.
processor_resources:
  - label: paths
    noop: {}
  - label: expressions
    # Unlike `mapping`, this changes the record in place.
    mutation: |
      if this.reading >= 0 && !this.kind.has_suffix("-test") {
        root.reading = this.reading * 2.5
        root.kind = this.device.trim().lowercase().hash("sha256").encode("hex")
        root.note = this.note.uppercase()
      } else {
        root = deleted()
      }
output:
  cassandra:
    addresses: ["${BENCH_NODES}"]
    query: INSERT INTO ${BENCH_TABLE} (device, seq, n, reading, kind, note) VALUES (?, ?, ?, ?, ?, ?)
    args_mapping: root = [this.device, this.seq, this.n, this.reading, this.kind, this.note]
    consistency: LOCAL_QUORUM
    logged_batch: false
    timeout: 10s
    max_in_flight: ${BENTO_IN_FLIGHT:16}
