//! When the accumulator is flushed.
//!
//! Producers send in bursts. If the period were counted from each first write, it would begin with a burst, and most
//! writes would wait for nearly all of it. So while traffic is steady it is counted from the last flush, and a write
//! waits for half the period on average.

use std::time::Duration;

use tokio::time::Instant;

/// No write waits longer than the period, and flushes are at least a period apart unless one is forced.
#[derive(Debug)]
pub(crate) struct Linger {
    period: Duration,
    /// One period after the last flush.
    next_flush: Option<Instant>,
    deadline: Option<Instant>,
}

impl Linger {
    pub fn new(period: Duration) -> Self {
        Self { period, next_flush: None, deadline: None }
    }

    /// Shortens the period to `max_period`, if it is longer.
    pub fn limit_to(&mut self, max_period: Duration) {
        self.period = self.period.min(max_period);
    }

    /// When the waiting writes are due, if there are any.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// Notes that writes are waiting at `now`, and says whether they are due.
    pub fn is_over(&mut self, now: Instant) -> bool {
        let upcoming = self.next_flush.filter(|next_flush| *next_flush > now);
        now >= *self.deadline.get_or_insert(upcoming.unwrap_or(now + self.period))
    }

    /// Notes that no write is waiting any more.
    pub fn end(&mut self, now: Instant) {
        if self.deadline.take().is_some() {
            self.next_flush = Some(now + self.period);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The milliseconds at which writes that arrive at these are flushed, with a period of 10.
    fn flushes(arrivals: &[u64]) -> Vec<u64> {
        let mut linger = Linger::new(Duration::from_millis(10));
        let start = Instant::now();
        let is_flushed = |elapsed: &u64| {
            let now = start + Duration::from_millis(*elapsed);
            let is_waiting = arrivals.contains(elapsed) || linger.deadline().is_some();
            let is_due = is_waiting && linger.is_over(now);
            if is_due || !is_waiting {
                linger.end(now);
            }
            is_due
        };
        (0..100).filter(is_flushed).collect()
    }

    #[test]
    fn steady_traffic_is_flushed_once_a_period_and_a_pause_restarts_the_count() {
        assert_eq!(flushes(&[0, 6, 12, 18, 24, 30, 36]), [10, 20, 30, 40]);
        assert_eq!(flushes(&[3, 23, 70, 79]), [13, 33, 80]);
    }
}
