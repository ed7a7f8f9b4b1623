//! Limits the load on the database. No I/O: the time is passed in.
//!
//! The limit on requests in flight follows additive increase, multiplicative decrease. It grows by one with each quick
//! reply, and shrinks by a fraction after a slow or failed one. An operator may also cap the rows written a second.

use std::time::Duration;

use tokio::time::Instant;

const FIRST_LIMIT: usize = 32;
/// Slow replies alone never take the limit below this, so that a distant database is still kept busy.
const MIN_WHEN_SLOW: usize = 16;
/// An eighth of the servers' own write timeout.
const SLOW_REPLY: Duration = Duration::from_millis(250);
/// How much time that was lost to a late timer the rate limit makes up for.
const CATCH_UP: Duration = Duration::from_millis(50);

/// The limit on requests in flight.
#[derive(Debug)]
pub(crate) struct FlowControl {
    limit: usize,
    cap: usize,
    decreased_at: Option<Instant>,
}

impl FlowControl {
    /// A limit that never passes `cap`.
    pub fn new(cap: usize) -> Self {
        Self { limit: FIRST_LIMIT.min(cap), cap, decreased_at: None }
    }

    /// The limit.
    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Records a success, with `in_flight` others still out.
    pub fn on_success(&mut self, sent: Instant, now: Instant, in_flight: usize) {
        if now - sent > SLOW_REPLY {
            self.decrease(sent, now, (self.limit * 3 / 4).max(MIN_WHEN_SLOW));
        } else if 2 * (in_flight + 1) >= self.limit {
            // A limit that is not being used has proved nothing.
            self.limit = (self.limit + 1).min(self.cap);
        }
    }

    /// Records a timeout, an overload or an outage.
    pub fn on_failure(&mut self, sent: Instant, now: Instant) {
        self.decrease(sent, now, (self.limit / 2).max(1));
    }

    /// Requests sent before the last decrease say nothing about the new limit.
    fn decrease(&mut self, sent: Instant, now: Instant, limit: usize) {
        if self.decreased_at.is_none_or(|decreased_at| sent >= decreased_at) {
            self.limit = self.limit.min(limit);
            self.decreased_at = Some(now);
        }
    }
}

/// A cap on rows written a second.
#[derive(Debug)]
pub(crate) struct RateLimit {
    per_row: Duration,
    /// When the rows that have been sent are paid for.
    free_at: Option<Instant>,
}

impl RateLimit {
    /// A cap of `rows_per_second`, which is above zero.
    pub fn new(rows_per_second: f64) -> Self {
        Self { per_row: Duration::from_secs_f64(1.0 / rows_per_second), free_at: None }
    }

    /// When the next request may go, if not at `now`.
    pub fn blocked_until(&self, now: Instant) -> Option<Instant> {
        self.free_at.filter(|free_at| *free_at > now)
    }

    /// Records a request of `rows`.
    pub fn spend(&mut self, rows: usize, now: Instant) {
        // Idle time is not saved up for a burst.
        let from = self.free_at.filter(|free_at| *free_at + CATCH_UP >= now).unwrap_or(now);
        self.free_at = Some(from + self.per_row * rows as u32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends rounds of as many requests as `load` and the limit allow. A latency of `None` is a failure.
    fn limit_after(load: usize, rounds: &[Option<u64>]) -> usize {
        let mut flow = FlowControl::new(200);
        let mut now = Instant::now();
        for latency_ms in rounds {
            let sent = now;
            let count = flow.limit().min(load);
            now += Duration::from_millis(latency_ms.unwrap_or(1));
            for _ in 0..count {
                match latency_ms {
                    Some(_) => flow.on_success(sent, now, count - 1),
                    None => flow.on_failure(sent, now),
                }
            }
        }
        flow.limit()
    }

    #[test]
    fn the_rate_limit_holds_its_rate_under_a_coarse_timer_and_saves_nothing_up() {
        let mut rate_limit = RateLimit::new(5_000.0);
        let start = Instant::now();
        let mut rows_within = |milliseconds: std::ops::Range<u64>| {
            let mut rows = 0;
            for now in milliseconds.step_by(5).map(|elapsed| start + Duration::from_millis(elapsed)) {
                while rate_limit.blocked_until(now).is_none() {
                    rate_limit.spend(5, now);
                    rows += 5;
                }
            }
            rows
        };
        assert_eq!([rows_within(0..1_001), rows_within(9_000..9_001)], [5_005, 5]);
    }

    #[test]
    fn the_limit_follows_the_replies() {
        let cases: &[(&str, usize, &[Option<u64>], usize)] = &[
            ("quick replies double it each round", 999, &[Some(2)], 64),
            ("it stops at the cap", 999, &[Some(2); 9], 200),
            ("a light load leaves it alone", 3, &[Some(2); 50], 32),
            ("a round of failures halves it once", 999, &[None], 16),
            ("an outage leaves one request to probe with", 999, &[None; 9], 1),
            ("a slow round takes a quarter", 999, &[Some(300)], 24),
            ("slowness alone does not starve it", 999, &[Some(300); 30], 16),
            ("it recovers", 999, &[None, None, None, None, None, Some(2), Some(2), Some(2)], 8),
        ];
        for (name, load, rounds, expected) in cases {
            assert_eq!(limit_after(*load, rounds), *expected, "{name}");
        }
    }
}
