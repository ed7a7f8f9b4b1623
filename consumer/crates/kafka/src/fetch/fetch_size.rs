//! Decides how many bytes a fetch asks for. It does no I/O.
//!
//! librdkafka decompresses a whole fetch at once, however full its queue is, so fetches start small. But small
//! fetches cost the brokers more, and only one is in flight to each broker. So the size rises once full fetches have
//! been seen to take little memory, and it falls back if they take too much.

use std::collections::BTreeSet;

/// How many times its size a fetch may take in memory. Records that repeat a schema compress a hundredfold, and
/// librdkafka's overhead inflates tiny records as much.
const MAX_GROWTH: usize = 128;
/// Limits the excess memory of the first fetch after a topic changes to records that compress so well.
const MAX_WIDENING: usize = 8;
/// A broker sends one whole batch, even if that is larger.
const MIN_BYTES: usize = 16 << 10;
/// librdkafka's own limit for one partition. Beyond it, a partition's fetch is not known to be a full one.
const MAX_WIDENED_BYTES: usize = 1 << 20;
const MAX_BYTES: usize = 32 << 20;
const FETCHES_TO_WIDEN: u32 = 64;
/// After each overshoot, this many times more fetches must fit before the size rises again.
const BACKOFF_AFTER_OVERSHOOT: u32 = 16;

/// The size of a reader's fetches.
#[derive(Debug)]
pub(super) struct FetchSize {
    memory_bytes: usize,
    bytes: usize,
    brokers: BTreeSet<i32>,
    fetches: u32,
    fetches_to_widen: u32,
    /// The memory that those `fetches` took together.
    footprint: usize,
}

/// The state of the client's queue at one moment.
#[derive(Debug, Clone, Copy)]
pub(super) struct QueueSample {
    /// The memory that it takes.
    pub footprint: usize,
    /// The part of that which came since the last sample, if the log had more records than were fetched.
    pub full_fetch: Option<usize>,
    /// The broker that sent its first record.
    pub broker: i32,
}

impl FetchSize {
    /// For a reader that may prefetch `memory_bytes`.
    pub fn new(memory_bytes: usize) -> Self {
        Self {
            memory_bytes,
            bytes: initial_bytes(memory_bytes),
            brokers: BTreeSet::new(),
            fetches: 0,
            fetches_to_widen: FETCHES_TO_WIDEN,
            footprint: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn observe(&mut self, sample: QueueSample) {
        self.brokers.insert(sample.broker);
        let initial_bytes = initial_bytes(self.memory_bytes);
        if self.bytes > initial_bytes && sample.footprint > 2 * self.memory_bytes {
            self.fetches_to_widen = self.fetches_to_widen.saturating_mul(BACKOFF_AFTER_OVERSHOOT);
            self.bytes = initial_bytes;
            self.restart_count();
        } else if let Some(footprint) = sample.full_fetch {
            self.fetches += 1;
            self.footprint += footprint;
            if self.fetches >= self.fetches_to_widen {
                self.widen();
            }
        }
    }

    /// Raises the size until an average fetch from each broker would fill a quarter of the memory. A step of less
    /// than double is not worth a new client.
    fn widen(&mut self) {
        let average = self.footprint / self.fetches as usize;
        let room = self.memory_bytes / 4 / (average * self.brokers.len()).max(1);
        let max = (initial_bytes(self.memory_bytes) * MAX_WIDENING).min(MAX_WIDENED_BYTES);
        let wider = self.bytes.saturating_mul(room).min(max);
        if wider >= 2 * self.bytes {
            self.bytes = wider;
        }
        self.restart_count();
    }

    fn restart_count(&mut self) {
        self.fetches = 0;
        self.footprint = 0;
    }
}

fn initial_bytes(memory_bytes: usize) -> usize {
    (memory_bytes / MAX_GROWTH).clamp(MIN_BYTES, MAX_BYTES)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MEMORY_BYTES: usize = 128 * 100_000;

    /// The size after `fetches` that each unpack to `growth` times the size asked for.
    fn after(size: &mut FetchSize, fetches: i32, growth: usize, brokers: i32, is_full: bool) -> usize {
        for fetch in 0..fetches {
            let footprint = size.bytes() * growth;
            size.observe(QueueSample {
                footprint,
                full_fetch: is_full.then_some(footprint),
                broker: fetch % brokers,
            });
        }
        size.bytes()
    }

    #[test]
    fn fetches_widen_only_as_far_as_they_are_seen_to_fit() {
        for (name, fetches, growth, brokers, is_full, expected) in [
            ("plain records", 64, 3, 1, true, 800_000),
            ("too little is known", 63, 3, 1, true, 100_000),
            ("it has a limit", 999, 1, 1, true, 800_000),
            ("compressed records", 999, 8, 1, true, 400_000),
            ("records that are all alike", 999, 100, 1, true, 100_000),
            ("each broker has a fetch under way", 999, 3, 3, true, 300_000),
            ("at the log's end, a fetch says nothing of a full one", 999, 3, 1, false, 100_000),
        ] {
            let mut size = FetchSize::new(MEMORY_BYTES);
            assert_eq!(after(&mut size, fetches, growth, brokers, is_full), expected, "{name}");
        }
    }

    #[test]
    fn one_overshoot_narrows_them_and_puts_the_next_try_off() {
        let mut size = FetchSize::new(MEMORY_BYTES);
        assert_eq!(after(&mut size, 64, 3, 1, true), 800_000);
        assert_eq!(after(&mut size, 1, 100, 1, false), 100_000);
        assert_eq!(after(&mut size, 1_023, 3, 1, true), 100_000);
        assert_eq!(after(&mut size, 1, 3, 1, true), 800_000);
    }
}
