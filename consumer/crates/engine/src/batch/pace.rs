//! Slows reading down to the database's pace, so that a write which is dated now is sent soon after its stamp. No I/O.
//!
//! By Little's law, a queue that holds what the database took in the last half second is sent in about half a second.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

/// A quarter of the age at which a stamp is too old, which leaves room for a database that slows down.
pub(crate) const MAX_QUEUE_TIME: Duration = Duration::from_millis(500);
/// Acknowledgements within this time of each other are counted together.
const BUCKET: Duration = Duration::from_millis(25);

/// How much the database has acknowledged lately.
#[derive(Debug, Default)]
pub(crate) struct Pace {
    /// The start of each bucket, and its bytes, oldest first.
    buckets: VecDeque<(Instant, usize)>,
}

impl Pace {
    /// Records that writes of this size were acknowledged.
    pub fn on_success(&mut self, bytes: usize, sent: Instant, now: Instant) {
        // Slow replies come in bursts, and the writes that a burst lets in would wait for the next one.
        if now - sent > MAX_QUEUE_TIME {
            return;
        }
        while self.buckets.pop_front_if(|(began, _)| now - *began > MAX_QUEUE_TIME).is_some() {}
        match self.buckets.back_mut() {
            Some((began, total)) if now - *began < BUCKET => *total += bytes,
            _ => self.buckets.push_back((now, bytes)),
        }
    }

    /// How many bytes of writes may wait to be sent.
    pub fn queue_bytes(&self, now: Instant) -> usize {
        self.buckets.iter().filter(|(began, _)| now - *began <= MAX_QUEUE_TIME).map(|(_, bytes)| bytes).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_quick_and_recent_replies_let_writes_wait() {
        let start = Instant::now();
        let at = |milliseconds| start + Duration::from_millis(milliseconds);
        let mut pace = Pace::default();
        pace.on_success(1, at(0), at(600));
        pace.on_success(10, at(590), at(600));
        pace.on_success(100, at(890), at(900));
        assert_eq!([900, 1_200, 1_500].map(|now| pace.queue_bytes(at(now))), [110, 100, 0]);
    }
}
