//! The stream's statistics. The progress line, the summary and `/metrics` all read them here.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::faults::Fault;
use crate::event::Kind;
use crate::schedule::Schedule;

/// The histogram keeps latencies to three significant digits, up to this value.
const MAX_LATENCY: Duration = Duration::from_hours(7 * 24);
/// The quantiles of latency that are reported, and their names.
pub(super) const QUANTILES: [(f64, &str); 5] =
    [(0.5, "p50"), (0.9, "p90"), (0.99, "p99"), (0.999, "p999"), (1.0, "max")];

/// Packs what the statistics need to know about a record into the one word that its delivery report carries, so
/// that nothing is allocated for each record.
///
/// | Bits   | Content                                                          |
/// |--------|------------------------------------------------------------------|
/// | 0 to 3 | The [`Kind`]                                                     |
/// | 4 to 7 | The [`Fault`] plus one, or 0 for none                            |
/// | 8 up   | `since`, the run time from which latency counts, in microseconds |
pub(super) fn tag(since: Duration, kind: Kind, fault: Option<Fault>) -> usize {
    let fault = fault.map_or(0, |fault| fault as usize + 1);
    ((since.as_micros() as usize) << SINCE_SHIFT) | (fault << FAULT_SHIFT) | kind as usize
}

const FAULT_SHIFT: u32 = 4;
const SINCE_SHIFT: u32 = 8;
const FIELD_MASK: usize = 0b1111;
const _: () = assert!(usize::BITS >= 64 && Kind::ALL.len() <= FIELD_MASK + 1);

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Counts {
    /// Delivered records, indexed by [`Kind`] and by [`Fault`].
    pub kinds: [u64; Kind::ALL.len()],
    pub faults: [u64; Fault::ALL.len()],
    pub failures: u64,
    pub latency_sum: Duration,
}

/// The statistics at one moment.
#[derive(Debug, Clone, Copy)]
pub(super) struct Snapshot {
    pub elapsed: Duration,
    pub counts: Counts,
    pub events: u64,
    /// The size of the keys and values that were handed to the output.
    pub bytes: u64,
    /// The latency at each of [`QUANTILES`].
    pub latency: [Duration; QUANTILES.len()],
    /// How long the event that is being sent has been overdue.
    pub behind: Duration,
    pub max_behind: Duration,
}

#[derive(Debug)]
pub(super) struct Stats {
    start: OnceLock<Instant>,
    schedule: OnceLock<Schedule>,
    /// The counts, and the latencies in microseconds.
    settled: Mutex<(Counts, Histogram<u64>)>,
    bytes: AtomicU64,
    /// When the event that is being sent was due, in microseconds of run time. `u64::MAX` if none is due.
    due_us: AtomicU64,
    max_behind_us: AtomicU64,
}

impl Stats {
    pub(super) fn new() -> Self {
        let latencies = Histogram::new_with_max(micros(MAX_LATENCY), 3).expect("the bounds are valid");
        Self {
            start: OnceLock::new(),
            schedule: OnceLock::new(),
            settled: Mutex::new((Counts::default(), latencies)),
            bytes: AtomicU64::new(0),
            due_us: AtomicU64::new(u64::MAX),
            max_behind_us: AtomicU64::new(0),
        }
    }

    /// When the run began. The first call decides that.
    pub(super) fn start(&self) -> Instant {
        *self.start.get_or_init(Instant::now)
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.start.get().map(Instant::elapsed).unwrap_or_default()
    }

    pub(super) fn set_schedule(&self, schedule: Schedule) {
        self.schedule.get_or_init(|| schedule);
    }

    /// How many events have been due so far, if the stream has a rate.
    pub(super) fn due(&self) -> Option<u64> {
        self.schedule.get()?.due_by(self.elapsed())
    }

    /// Records when the event that is about to be sent was due, or `None` if the stream is not sending one.
    pub(super) fn set_current_due(&self, due: Option<Duration>, elapsed: Duration) {
        let due_us = due.map_or(u64::MAX, micros);
        // The previous event counts too, because sending it may have blocked until now.
        let behind_us = micros(elapsed).saturating_sub(self.due_us.load(Relaxed).min(due_us));
        self.due_us.store(due_us, Relaxed);
        if behind_us > self.max_behind_us.load(Relaxed) {
            self.max_behind_us.store(behind_us, Relaxed);
        }
    }

    pub(super) fn add_bytes(&self, bytes: usize) {
        // Only the stream's thread writes this, so a load and a store can replace the slower `fetch_add`.
        self.bytes.store(self.bytes.load(Relaxed) + bytes as u64, Relaxed);
    }

    /// Counts the records of these [`tag`]s, which were delivered or lost at the run time `elapsed`.
    pub(super) fn settle(&self, tags: &[usize], delivered: bool, elapsed: Duration) {
        let (counts, latencies) = &mut *self.lock();
        if !delivered {
            counts.failures += tags.len() as u64;
            return;
        }
        for tag in tags {
            let latency_us = micros(elapsed).saturating_sub((tag >> SINCE_SHIFT) as u64);
            latencies.saturating_record(latency_us);
            counts.latency_sum += Duration::from_micros(latency_us);
            counts.kinds[tag & FIELD_MASK] += 1;
            if let Some(fault) = ((tag >> FAULT_SHIFT) & FIELD_MASK).checked_sub(1) {
                counts.faults[fault] += 1;
            }
        }
    }

    pub(super) fn snapshot(&self, elapsed: Duration) -> Snapshot {
        let (counts, latencies) = &*self.lock();
        let behind = elapsed.saturating_sub(Duration::from_micros(self.due_us.load(Relaxed)));
        Snapshot {
            elapsed,
            counts: *counts,
            events: latencies.len(),
            bytes: self.bytes.load(Relaxed),
            latency: QUANTILES
                .map(|(quantile, _)| Duration::from_micros(latencies.value_at_quantile(quantile))),
            behind,
            max_behind: behind.max(Duration::from_micros(self.max_behind_us.load(Relaxed))),
        }
    }

    fn lock(&self) -> MutexGuard<'_, (Counts, Histogram<u64>)> {
        self.settled.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn micros(duration: Duration) -> u64 {
    duration.as_micros() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stall_shows_in_the_latency_of_every_event_that_it_held_up() {
        let stats = Stats::new();
        let ms = Duration::from_millis;
        // One event a millisecond, each delivered at once, but for a stall from 1 s to 3 s.
        for due in (0..4_000).map(ms) {
            let now = if (ms(1_000)..ms(3_000)).contains(&due) { ms(3_000) } else { due };
            stats.set_current_due(Some(due), now);
            stats.settle(&[tag(due, Kind::CommentAdded, Some(Fault::Broken))], true, now);
        }
        stats.set_current_due(None, ms(4_000));
        let snapshot = stats.snapshot(ms(9_000));
        assert_eq!(snapshot.latency.map(|latency| latency.as_millis() / 10), [0, 160, 196, 199, 200]);
        assert_eq!((snapshot.behind, snapshot.max_behind.as_secs()), (ms(0), 2));
        assert_eq!((snapshot.counts.kinds[11], snapshot.counts.faults), (4_000, [0, 0, 0, 4_000]));
    }
}
