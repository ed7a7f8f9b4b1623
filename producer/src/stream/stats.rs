//! The stream's figures. The progress line, the summary and `/metrics` all read them here.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::faults::Fault;
use crate::event::Kind;
use crate::schedule::Schedule;

/// Latencies are kept to three digits, up to this.
const LONGEST_LATENCY: Duration = Duration::from_hours(7 * 24);
/// The quantiles of latency that are reported, and their names.
pub(super) const QUANTILES: [(f64, &str); 5] =
    [(0.5, "p50"), (0.9, "p90"), (0.99, "p99"), (0.999, "p999"), (1.0, "max")];

/// What a record's fate is counted under, packed into the word that a delivery report carries.
pub(super) fn tag(since: Duration, kind: Kind, fault: Option<Fault>) -> usize {
    (since.as_micros() as usize) << 8 | fault.map_or(0, |fault| fault as usize + 1) << 4 | kind as usize
}
const _: () = assert!(usize::BITS >= 64 && Kind::ALL.len() <= 16);

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Counts {
    /// Delivered records, indexed by [`Kind`] and by [`Fault`].
    pub kinds: [u64; Kind::ALL.len()],
    pub faults: [u64; Fault::ALL.len()],
    pub failures: u64,
    pub latency_sum: Duration,
}

/// The figures at one moment.
#[derive(Debug, Clone, Copy)]
pub(super) struct Figures {
    pub elapsed: Duration,
    pub counts: Counts,
    pub events: u64,
    /// Of the keys and values that were handed to the output.
    pub bytes: u64,
    /// At [`QUANTILES`].
    pub latency: [Duration; QUANTILES.len()],
    pub behind: Duration,
    pub most_behind: Duration,
}

#[derive(Debug)]
pub(super) struct Tally {
    start: OnceLock<Instant>,
    schedule: OnceLock<Schedule>,
    /// With latencies in microseconds.
    settled: Mutex<(Counts, Histogram<u64>)>,
    bytes: AtomicU64,
    /// When the event in hand was due, in microseconds; the maximum if none is due.
    due_us: AtomicU64,
    most_behind_us: AtomicU64,
}

impl Tally {
    pub(super) fn new() -> Self {
        let latencies = Histogram::new_with_max(micros(LONGEST_LATENCY), 3).expect("the bounds are valid");
        Self {
            start: OnceLock::new(),
            schedule: OnceLock::new(),
            settled: Mutex::new((Counts::default(), latencies)),
            bytes: AtomicU64::new(0),
            due_us: AtomicU64::new(u64::MAX),
            most_behind_us: AtomicU64::new(0),
        }
    }

    /// When the run began. The first call decides that.
    pub(super) fn start(&self) -> Instant {
        *self.start.get_or_init(Instant::now)
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.start.get().map(Instant::elapsed).unwrap_or_default()
    }

    pub(super) fn follow(&self, schedule: Schedule) {
        self.schedule.get_or_init(|| schedule);
    }

    /// How many events have been due so far, if the stream has a rate.
    pub(super) fn due(&self) -> Option<u64> {
        self.schedule.get()?.due_by(self.elapsed())
    }

    /// Notes when the event now in hand was due, if any is.
    pub(super) fn work_on(&self, due: Option<Duration>, elapsed: Duration) {
        let due_us = due.map_or(u64::MAX, micros);
        // The last event counts too: it may have been in hand for long.
        let behind_us = micros(elapsed).saturating_sub(self.due_us.load(Relaxed).min(due_us));
        self.due_us.store(due_us, Relaxed);
        if behind_us > self.most_behind_us.load(Relaxed) {
            self.most_behind_us.store(behind_us, Relaxed);
        }
    }

    pub(super) fn add_bytes(&self, bytes: usize) {
        // Only the stream's thread writes it.
        self.bytes.store(self.bytes.load(Relaxed) + bytes as u64, Relaxed);
    }

    /// Counts the records of these [`tag`]s, whose fate became known when the run was `elapsed` old.
    pub(super) fn settle(&self, tags: &[usize], delivered: bool, elapsed: Duration) {
        let (counts, latencies) = &mut *self.lock();
        if !delivered {
            counts.failures += tags.len() as u64;
            return;
        }
        for tag in tags {
            let latency_us = micros(elapsed).saturating_sub((tag >> 8) as u64);
            latencies.saturating_record(latency_us);
            counts.latency_sum += Duration::from_micros(latency_us);
            counts.kinds[tag & 15] += 1;
            if let Some(fault) = (tag >> 4 & 15).checked_sub(1) {
                counts.faults[fault] += 1;
            }
        }
    }

    pub(super) fn figures(&self, elapsed: Duration) -> Figures {
        let (counts, latencies) = &*self.lock();
        let behind = elapsed.saturating_sub(Duration::from_micros(self.due_us.load(Relaxed)));
        Figures {
            elapsed,
            counts: *counts,
            events: latencies.len(),
            bytes: self.bytes.load(Relaxed),
            latency: QUANTILES
                .map(|(quantile, _)| Duration::from_micros(latencies.value_at_quantile(quantile))),
            behind,
            most_behind: behind.max(Duration::from_micros(self.most_behind_us.load(Relaxed))),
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
        let (tally, ms) = (Tally::new(), Duration::from_millis);
        // One event a millisecond, each delivered at once, but for a stall from 1 s to 3 s.
        for due in (0..4_000).map(ms) {
            let now = if (ms(1_000)..ms(3_000)).contains(&due) { ms(3_000) } else { due };
            tally.work_on(Some(due), now);
            tally.settle(&[tag(due, Kind::CommentAdded, Some(Fault::Broken))], true, now);
        }
        tally.work_on(None, ms(4_000));
        let figures = tally.figures(ms(9_000));
        assert_eq!(figures.latency.map(|latency| latency.as_millis() / 10), [0, 160, 196, 199, 200]);
        assert_eq!((figures.behind, figures.most_behind.as_secs()), (ms(0), 2));
        assert_eq!((figures.counts.kinds[11], figures.counts.faults), (4_000, [0, 0, 0, 4_000]));
    }
}
