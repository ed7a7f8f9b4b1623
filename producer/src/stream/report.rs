//! What the stream says of itself: progress and warnings while it runs, and a summary at its end.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use serde_json::{Map, Value, json};
use strait_shared::throttle::Throttle;

use super::faults::Fault;
use super::stats::{Figures, QUANTILES, Tally};
use crate::event::Kind;
use crate::output::Ledger;

const BEHIND_ENOUGH_TO_WARN: Duration = Duration::from_secs(1);
const WARNING_PERIOD: Duration = Duration::from_secs(10);
/// The rate on the progress line is the mean over so many looks.
const LOOKS_IN_THE_RATE: usize = 10;

/// Looks at the stream from another thread, and so can speak when the stream is stuck.
pub(super) struct Watcher<'a> {
    tally: &'a Tally,
    ledger: Option<&'a Ledger>,
    behind_warnings: Throttle,
    stall_warnings: Throttle,
    /// The run's age and its events, at the last few looks.
    looks: VecDeque<(Duration, u64)>,
}

impl<'a> Watcher<'a> {
    pub(super) fn new(tally: &'a Tally, ledger: Option<&'a Ledger>) -> Self {
        let [behind_warnings, stall_warnings] = [WARNING_PERIOD; 2].map(Throttle::new);
        Self { tally, ledger, behind_warnings, stall_warnings, looks: [(Duration::ZERO, 0)].into() }
    }

    /// Logs what is wrong, and gives the progress line.
    pub(super) fn look(&mut self) -> String {
        let (now, figures) = (Instant::now(), self.tally.figures(self.tally.elapsed()));
        let Figures { elapsed, events, behind, latency: [p50, _, p99, ..], .. } = figures;
        if behind >= BEHIND_ENOUGH_TO_WARN && self.behind_warnings.admits(now) {
            tracing::warn!(behind_ms = behind.as_millis() as u64, "the stream is behind its rate");
        }
        if let Some(account) = self.ledger.map(Ledger::account).filter(|account| account.is_stalled(now))
            && self.stall_warnings.admits(now)
        {
            tracing::warn!(
                queued = account.pending,
                "Kafka is not confirming events; memory stays bounded, as the stream waits once its queue is full"
            );
        }
        let (then, events_then) = self.looks[0];
        let rate = (events - events_then) as f64 / (elapsed - then).as_secs_f64();
        self.looks.push_back((elapsed, events));
        self.looks.drain(..self.looks.len().saturating_sub(LOOKS_IN_THE_RATE));
        let decimals = usize::from(rate < 10.0);
        let line = format!("{events} events, {rate:.decimals$}/s, p50 {p50:.1?}, p99 {p99:.1?}");
        if behind >= BEHIND_ENOUGH_TO_WARN / 10 { format!("{line}, {behind:.1?} behind") } else { line }
    }
}

/// How a run went.
pub(super) struct Summary {
    pub seed: u64,
    pub figures: Figures,
    /// Events that were due, and not yet made when time was up.
    pub unsent: u64,
}

impl Summary {
    pub(super) fn log(&self, succeeded: bool) {
        let Figures { events, elapsed, latency, most_behind, counts, .. } = self.figures;
        let (seconds, rate) = (seconds(elapsed), self.rate());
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
        if most_behind >= BEHIND_ENOUGH_TO_WARN || self.unsent > 0 {
            let (most_behind_ms, unsent) = (most_behind.as_millis() as u64, self.unsent);
            tracing::warn!(most_behind_ms, unsent, "the stream fell behind its rate");
        }
    }

    pub(super) fn to_json(&self) -> Value {
        let Figures { events, elapsed, bytes, latency, most_behind, counts, .. } = self.figures;
        json!({
            "seed": self.seed,
            "events": events,
            "failures": counts.failures,
            "unsent": self.unsent,
            "bytes": bytes,
            "seconds": seconds(elapsed),
            "rate": self.rate(),
            "most_behind_ms": milliseconds(most_behind),
            "latency_ms": object(QUANTILES.map(|(_, name)| name), latency.map(milliseconds)),
            "types": object(Kind::ALL.iter().map(|kind| kind.name()), counts.kinds),
            "faults": object(Fault::ALL.map(Fault::name), counts.faults),
        })
    }

    fn rate(&self) -> f64 {
        let seconds = self.figures.elapsed.as_secs_f64().max(f64::MIN_POSITIVE);
        (self.figures.events as f64 / seconds * 100.0).round() / 100.0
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
