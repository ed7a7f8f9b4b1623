//! How much a fetch asks for. Pure.
//!
//! librdkafka unpacks a whole fetch at once, however full its queue is, so a fetch starts out small. But small ones
//! cost the brokers more, and only one is under way to each. So the size rises once full fetches are seen to unpack
//! to little, and falls back if they stop doing so.

use std::collections::BTreeSet;

/// Records that repeat a schema compress a hundredfold, and tiny ones grow as much by their overhead.
const MAX_GROWTH: usize = 128;
/// Bounds the one overshoot of a topic that turns from plain records to such ones.
const MAX_WIDENING: usize = 8;
/// A broker sends one whole batch, even if that is larger.
const MIN_BYTES: usize = 16 << 10;
/// librdkafka's own limit for one partition. Beyond it, a partition's fetch is not known to be a full one.
const MAX_WIDENED_BYTES: usize = 1 << 20;
const MAX_BYTES: usize = 32 << 20;
const FETCHES_TO_WIDEN: u32 = 64;
const PATIENCE_AFTER_MISTAKE: u32 = 16;

/// The size of a reader's fetches.
#[derive(Debug)]
pub(super) struct FetchSize {
    memory_bytes: usize,
    bytes: usize,
    brokers: BTreeSet<i32>,
    fetches: u32,
    fetches_to_widen: u32,
    /// Of those fetches together.
    footprint: usize,
}

/// A look at the client's queue.
#[derive(Debug, Clone, Copy)]
pub(super) struct Look {
    /// The memory that it takes.
    pub footprint: usize,
    /// The part of that which came since the last look, if any did and the log had more to give.
    pub full_fetch: Option<usize>,
    /// The broker that sent its first record.
    pub broker: i32,
}

impl FetchSize {
    /// For a reader that may prefetch `memory_bytes`.
    pub fn new(memory_bytes: usize) -> Self {
        let (bytes, brokers) = (cautious(memory_bytes), BTreeSet::new());
        Self { memory_bytes, bytes, brokers, fetches: 0, fetches_to_widen: FETCHES_TO_WIDEN, footprint: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn note(&mut self, look: Look) {
        self.brokers.insert(look.broker);
        let cautious = cautious(self.memory_bytes);
        if self.bytes > cautious && look.footprint > 2 * self.memory_bytes {
            self.fetches_to_widen = self.fetches_to_widen.saturating_mul(PATIENCE_AFTER_MISTAKE);
            (self.bytes, self.fetches, self.footprint) = (cautious, 0, 0);
        } else if let Some(footprint) = look.full_fetch {
            self.fetches += 1;
            self.footprint += footprint;
            if self.fetches >= self.fetches_to_widen {
                self.widen();
            }
        }
    }

    /// As far as an average fetch from each broker fits into a quarter of the memory. A small step is not worth a new
    /// client.
    fn widen(&mut self) {
        let average = self.footprint / self.fetches as usize;
        let room = self.memory_bytes / 4 / (average * self.brokers.len()).max(1);
        let most = (cautious(self.memory_bytes) * MAX_WIDENING).min(MAX_WIDENED_BYTES);
        let wider = self.bytes.saturating_mul(room).min(most);
        if wider >= 2 * self.bytes {
            self.bytes = wider;
        }
        (self.fetches, self.footprint) = (0, 0);
    }
}

fn cautious(memory_bytes: usize) -> usize {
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
            size.note(Look { footprint, full_fetch: is_full.then_some(footprint), broker: fetch % brokers });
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
