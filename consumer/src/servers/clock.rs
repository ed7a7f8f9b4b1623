//! This machine's wall clock.

use strait_engine::ports::Clock;

/// Milliseconds since 1970.
pub(crate) fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

/// The [`Clock`] of a running consumer.
pub(crate) struct SystemClock;

impl Clock for SystemClock {
    fn now_ms(&self) -> i64 {
        now_ms()
    }

    fn jitter(&self) -> f64 {
        rand::random()
    }
}
