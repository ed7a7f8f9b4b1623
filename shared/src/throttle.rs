//! Keeps an error that repeats from flooding the log.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Lets the first report through, and then one per period.
#[derive(Debug)]
pub struct Throttle {
    period: Duration,
    last: Mutex<Option<Instant>>,
}

impl Throttle {
    /// A throttle that has let nothing through yet.
    pub const fn new(period: Duration) -> Self {
        Self { period, last: Mutex::new(None) }
    }

    /// Whether a report made at `now` should be logged.
    pub fn admits(&self, now: Instant) -> bool {
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let due = last.is_none_or(|last| now.saturating_duration_since(last) >= self.period);
        if due {
            *last = Some(now);
        }
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn admits_the_first_report_and_then_one_per_period() {
        let throttle = Throttle::new(Duration::from_secs(10));
        let start = Instant::now();
        let admitted =
            [0, 1, 9, 10, 19, 25].map(|second| throttle.admits(start + Duration::from_secs(second)));
        assert_eq!(admitted, [true, false, false, true, false, true]);
    }
}
