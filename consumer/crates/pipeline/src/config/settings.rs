//! Reads the `[limits]` section, and holds what all sections of settings share.

use std::time::Duration;

use strait_codec::mutation::MAX_TTL;

use super::section::{Item, Section};

/// A sum's write timestamp is built from the offset within its block. Up to this size, it stays in the past.
const MAX_BLOCK_OFFSETS: i64 = 10_000_000;
const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
pub(super) const MILLISECOND: Duration = Duration::from_millis(1);
pub(super) const SECOND: Duration = Duration::from_secs(1);
pub(super) const HOUR: Duration = Duration::from_secs(3_600);

/// The `[limits]` section: the bounds on batching, memory, concurrency and waiting.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Limits {
    /// How long writes accumulate before they are sent.
    pub linger: Duration,
    /// The memory for records and writes in flight, including the Kafka client's prefetch.
    pub memory_bytes: usize,
    /// The most rows in a batch.
    pub batch_rows: usize,
    /// The most bytes in a batch.
    pub batch_bytes: usize,
    /// Whether a batch may hold several partition keys that have the same replicas.
    pub group_by_replica: bool,
    /// The most requests that await an answer.
    pub requests_in_flight: usize,
    /// The most rows written per second, if there is a cap.
    pub writes_per_second: Option<u32>,
    /// How many threads share the partitions.
    pub workers: usize,
    /// How often progress is stored.
    pub checkpoint_interval: Duration,
    /// How long the database may take to make an acknowledged write durable.
    pub sync_period: Duration,
    /// How long a stop or a rebalance waits for writes in flight.
    pub drain: Duration,
    /// How far ahead a record may be dated and still move the log clock.
    pub clock_skew: Duration,
    /// The largest record that is decoded.
    pub record_bytes: usize,
    /// How many offsets make one block of a sum. It applies to a partition that has not counted anything yet.
    pub sum_block: i64,
    /// This many dead letters in a row on one partition stop the consumer.
    pub dead_letters_in_a_row: u32,
    /// How long dead letters are kept. `None` keeps them for ever.
    pub dead_letter_retention: Option<Duration>,
}

impl Default for Limits {
    fn default() -> Self {
        // Each worker has Kafka threads beside it, which need cores too.
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            linger: 10 * MILLISECOND,
            memory_bytes: 40 << 20,
            batch_rows: 100,
            batch_bytes: 64 << 10,
            group_by_replica: false,
            requests_in_flight: 512,
            writes_per_second: None,
            workers: (cores / 2).clamp(1, 4),
            checkpoint_interval: SECOND,
            sync_period: 15 * SECOND,
            drain: 10 * SECOND,
            clock_skew: HOUR,
            record_bytes: 16 << 20,
            sum_block: 10_000,
            dead_letters_in_a_row: 1_000,
            dead_letter_retention: None,
        }
    }
}

impl Limits {
    pub(super) fn read(mut section: Section<'_>) -> Self {
        let mut limits = Self::default();
        let mut duration = |key, range| section.get(key).and_then(|item| item.duration(range));
        set(&mut limits.linger, duration("linger", Duration::ZERO..=HOUR));
        set(&mut limits.checkpoint_interval, duration("checkpoint_interval", 10 * MILLISECOND..=HOUR));
        set(&mut limits.sync_period, duration("sync_period", Duration::ZERO..=HOUR));
        set(&mut limits.drain, duration("drain", Duration::ZERO..=120 * SECOND));
        // ScyllaDB refuses a timestamp three days ahead.
        set(&mut limits.clock_skew, duration("clock_skew", 60 * SECOND..=48 * HOUR));
        limits.dead_letter_retention = duration("dead_letter_retention", SECOND..=MAX_TTL);

        let mut size = |key, range| section.get(key).and_then(|item| item.size(range));
        set(&mut limits.memory_bytes, size("memory", 4 * MIB..=1_024 * 1_024 * MIB));
        set(&mut limits.batch_bytes, size("batch_bytes", KIB..=MIB));
        set(&mut limits.record_bytes, size("record_bytes", KIB..=strait_codec::decode::MAX_BYTES as u64));

        let mut count = |key, max| section.get(key).and_then(|item| item.number(1..=max));
        set(&mut limits.batch_rows, count("batch_rows", 10_000));
        set(&mut limits.requests_in_flight, count("requests_in_flight", 30_000));
        set(&mut limits.workers, count("workers", 256));

        let sum_block = section.get("sum_block").and_then(|item| item.number(1..=MAX_BLOCK_OFFSETS));
        set(&mut limits.sum_block, sum_block);
        set(&mut limits.group_by_replica, section.get("group_by_replica").and_then(|item| item.flag()));
        limits.writes_per_second =
            section.get("writes_per_second").and_then(|item| item.number(1..=100_000_000));
        let in_a_row = section.get("dead_letters_in_a_row").and_then(|item| item.number(1..=i32::MAX.into()));
        set(&mut limits.dead_letters_in_a_row, in_a_row);
        section.finish();
        limits
    }
}

/// Replaces a default, if the file gave a value.
pub(super) fn set<T>(setting: &mut T, given: Option<T>) {
    if let Some(given) = given {
        *setting = given;
    }
}

/// A list of addresses, or one string with commas between them.
pub(super) fn addresses(item: Item<'_>) -> Option<Vec<String>> {
    let texts = item.one_or_more().iter().map(Item::text).collect::<Option<Vec<_>>>()?;
    let list: Vec<_> =
        texts.iter().flat_map(|text| text.split(',')).map(|address| address.trim().to_owned()).collect();
    if list.iter().any(String::is_empty) {
        item.refuse("write each address as HOST:PORT")
    } else {
        Some(list)
    }
}
