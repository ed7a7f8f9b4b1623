//! Reports on the stream: progress and warnings while it runs, and a summary at its end.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use serde_json::{Map, Value, json};
use strait_shared::throttle::Throttle;

use super::faults::Fault;
use super::stats::{QUANTILES, Snapshot, Stats};
use crate::event::Kind;
use crate::output::DeliveryTracker;

const BEHIND_ENOUGH_TO_WARN: Duration = Duration::from_secs(1);
const BEHIND_ENOUGH_TO_SHOW: Duration = Duration::from_millis(100);
const WARNING_PERIOD: Duration = Duration::from_secs(10);
/// The rate on the progress line is the mean over this many samples.
const RATE_SAMPLES: usize = 10;

/// Samples the statistics from another thread, so that it can warn even when the stream is blocked.
pub(super) struct Watcher<'a> {
    stats: &'a Stats,
    tracker: Option<&'a DeliveryTracker>,
    behind_warnings: Throttle,
    stall_warnings: Throttle,
    /// The run time and the number of delivered events, at each of the last few checks.
    samples: VecDeque<(Duration, u64)>,
}

impl<'a> Watcher<'a> {
    pub(super) fn new(stats: &'a Stats, tracker: Option<&'a DeliveryTracker>) -> Self {
        Self {
            stats,
            tracker,
            behind_warnings: Throttle::new(WARNING_PERIOD),
            stall_warnings: Throttle::new(WARNING_PERIOD),
            samples: [(Duration::ZERO, 0)].into(),
        }
    }

    /// Logs any warning that is due, and returns the progress line.
    pub(super) fn check(&mut self) -> String {
        let Snapshot { elapsed, events, behind, latency: [p50, _, p99, ..], .. } =
            self.stats.snapshot(self.stats.elapsed());
        self.warn(behind);
        let rate = self.recent_rate(elapsed, events);
        let decimals = if rate < 10.0 { 1 } else { 0 };
        let line = format!("{events} events, {rate:.decimals$}/s, p50 {p50:.1?}, p99 {p99:.1?}");
        if behind >= BEHIND_ENOUGH_TO_SHOW { format!("{line}, {behind:.1?} behind") } else { line }
    }

    fn warn(&self, behind: Duration) {
        let now = Instant::now();
        if behind >= BEHIND_ENOUGH_TO_WARN && self.behind_warnings.admits(now) {
            tracing::warn!(behind_ms = behind.as_millis() as u64, "the stream is behind its rate");
        }
        if let Some(counts) =
            self.tracker.map(DeliveryTracker::counts).filter(|counts| counts.is_stalled(now))
            && self.stall_warnings.admits(now)
        {
            tracing::warn!(
                queued = counts.pending,
                "Kafka is not confirming events; memory stays bounded, as the stream waits once its queue is full"
            );
        }
    }

    /// Adds a sample, and returns the events a second since the oldest one.
    fn recent_rate(&mut self, elapsed: Duration, events: u64) -> f64 {
        let (oldest_elapsed, oldest_events) = self.samples[0];
        self.samples.push_back((elapsed, events));
        if self.samples.len() > RATE_SAMPLES {
            self.samples.pop_front();
        }
        (events - oldest_events) as f64 / (elapsed - oldest_elapsed).as_secs_f64()
    }
}

/// How a run went.
pub(super) struct Summary {
    pub seed: u64,
    pub snapshot: Snapshot,
    /// Events that were due, but not yet generated when the duration ended.
    pub unsent: u64,
}

impl Summary {
    pub(super) fn log(&self, succeeded: bool) {
        let Snapshot { events, elapsed, latency, max_behind, counts, .. } = self.snapshot;
        let seconds = seconds(elapsed);
        let rate = self.rate();
        if succeeded && self.unsent == 0 {
            tracing::info!(events, seconds, rate, "delivered every event");
        } else {
            tracing::info!(events, failures = counts.failures, seconds, rate, "delivered only some events");
        }
        let [p50_ms, p90_ms, p99_ms, p999_ms, max_ms] = latency.map(milliseconds);
        tracing::info!(p50_ms, p90_ms, p99_ms, p999_ms, max_ms, "latency from when each event was due");
        if counts.faults.iter().any(|count| *count > 0) {
            let [duplicate, late, skewed, broken] = counts.faults;
            tracing::info!(duplicate, late, skewed, broken, "injected faults");
        }
        if max_behind >= BEHIND_ENOUGH_TO_WARN || self.unsent > 0 {
            let most_behind_ms = max_behind.as_millis() as u64;
            tracing::warn!(most_behind_ms, unsent = self.unsent, "the stream fell behind its rate");
        }
    }

    pub(super) fn to_json(&self) -> Value {
        let Snapshot { events, elapsed, bytes, latency, max_behind, counts, .. } = self.snapshot;
        json!({
            "seed": self.seed,
            "events": events,
            "failures": counts.failures,
            "unsent": self.unsent,
            "bytes": bytes,
            "seconds": seconds(elapsed),
            "rate": self.rate(),
            "most_behind_ms": milliseconds(max_behind),
            "latency_ms": object(QUANTILES.map(|(_, name)| name), latency.map(milliseconds)),
            "types": object(Kind::ALL.iter().map(|kind| kind.name()), counts.kinds),
            "faults": object(Fault::ALL.map(Fault::name), counts.faults),
        })
    }

    fn rate(&self) -> f64 {
        let seconds = self.snapshot.elapsed.as_secs_f64().max(f64::MIN_POSITIVE);
        (self.snapshot.events as f64 / seconds * 100.0).round() / 100.0
    }
}

fn object<'a>(
    names: impl IntoIterator<Item = &'a str>,
    values: impl IntoIterator<Item = impl Into<Value>>,
) -> Map<String, Value> {
    names.into_iter().zip(values).map(|(name, value)| (name.to_owned(), value.into())).collect()
}

fn seconds(time: Duration) -> f64 {
    time.as_millis() as f64 / 1000.0
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}
