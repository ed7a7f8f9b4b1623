//! Tracks every record that was handed to the Kafka client: each is pending, delivered or lost.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// If records are pending and Kafka confirms none for this long, the producer reports that it is not ready.
const STALL_TIMEOUT: Duration = Duration::from_secs(5);

/// The counts so far.
#[derive(Debug, Clone, Default)]
pub(crate) struct DeliveryCounts {
    pub pending: u64,
    pub delivered: u64,
    /// Records that Kafka refused, or never confirmed.
    pub lost: u64,
    /// The loss with the lowest tag.
    pub first_loss: Option<Loss>,
    /// When Kafka last confirmed a record, or when the first of the pending records was queued, whichever is later.
    /// `None` until Kafka has been reached.
    last_progress: Option<Instant>,
}

impl DeliveryCounts {
    /// Whether records wait, and Kafka has confirmed none for a while.
    pub(crate) fn is_stalled(&self, now: Instant) -> bool {
        self.pending > 0
            && self.last_progress.is_some_and(|last| now.saturating_duration_since(last) >= STALL_TIMEOUT)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Loss {
    /// The tag that the record was sent with, such as its line in the input.
    pub tag: usize,
    /// What went wrong, and how to fix it.
    pub cause: String,
}

/// Shared by the thread that sends, the one that receives delivery reports, and those that show progress.
pub(crate) struct DeliveryTracker {
    counts: Mutex<DeliveryCounts>,
    emptied: Condvar,
    /// This is read before every record is sent, so it is kept outside the lock.
    has_loss: AtomicBool,
    on_settled: Box<dyn Fn(usize, bool, Instant) + Send + Sync>,
}

impl Default for DeliveryTracker {
    fn default() -> Self {
        Self::new(|_, _, _| {})
    }
}

impl DeliveryTracker {
    /// `on_settled` is called with each record's tag, whether it was delivered, and when that became known.
    pub(crate) fn new(on_settled: impl Fn(usize, bool, Instant) + Send + Sync + 'static) -> Self {
        Self {
            counts: Mutex::default(),
            emptied: Condvar::new(),
            has_loss: AtomicBool::new(false),
            on_settled: Box::new(on_settled),
        }
    }

    pub(crate) fn counts(&self) -> DeliveryCounts {
        self.lock().clone()
    }

    pub(crate) fn has_loss(&self) -> bool {
        self.has_loss.load(Ordering::Relaxed)
    }

    pub(crate) fn readiness(&self, now: Instant) -> Result<(), String> {
        let counts = self.lock();
        match counts.last_progress {
            None => Err("Kafka has not been reached yet".to_owned()),
            Some(_) if counts.lost > 0 => Err("events were not delivered".to_owned()),
            Some(_) if counts.is_stalled(now) => Err("Kafka is not confirming events".to_owned()),
            Some(_) => Ok(()),
        }
    }

    pub(super) fn connected(&self) {
        self.lock().last_progress = Some(Instant::now());
    }

    /// Counts a record as pending. Exactly one of [`Self::delivered`] and [`Self::lost`] must follow.
    pub(super) fn queued(&self) {
        let mut counts = self.lock();
        if counts.pending == 0 {
            counts.last_progress = Some(Instant::now());
        }
        counts.pending += 1;
    }

    pub(super) fn delivered(&self, tag: usize) {
        let now = Instant::now();
        (self.on_settled)(tag, true, now);
        let mut counts = self.lock();
        counts.delivered += 1;
        counts.last_progress = Some(now);
        self.settle(counts);
    }

    pub(super) fn lost(&self, tag: usize, cause: impl FnOnce() -> String) {
        (self.on_settled)(tag, false, Instant::now());
        let mut counts = self.lock();
        counts.lost += 1;
        self.has_loss.store(true, Ordering::Relaxed);
        if counts.first_loss.as_ref().is_none_or(|first| tag < first.tag) {
            counts.first_loss = Some(Loss { tag, cause: cause() });
        }
        self.settle(counts);
    }

    /// Waits until nothing is pending. Returns false if that takes longer than `timeout`.
    pub(super) fn wait_until_empty(&self, timeout: Duration) -> bool {
        let waited = self.emptied.wait_timeout_while(self.lock(), timeout, |counts| counts.pending > 0);
        waited.unwrap_or_else(PoisonError::into_inner).0.pending == 0
    }

    fn settle(&self, mut counts: MutexGuard<DeliveryCounts>) {
        counts.pending -= 1;
        if counts.pending == 0 {
            self.emptied.notify_all();
        }
    }

    fn lock(&self) -> MutexGuard<'_, DeliveryCounts> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_earliest_loss_is_kept_in_whatever_order_reports_come() {
        let tracker = DeliveryTracker::default();
        for _ in 0..4 {
            tracker.queued();
        }
        for tag in [7, 3, 5] {
            tracker.lost(tag, || format!("cause {tag}"));
        }
        assert!(!tracker.wait_until_empty(Duration::ZERO));
        tracker.delivered(1);
        assert!(tracker.wait_until_empty(Duration::ZERO));
        let counts = tracker.counts();
        assert_eq!((counts.delivered, counts.lost), (1, 3));
        assert_eq!(counts.first_loss, Some(Loss { tag: 3, cause: "cause 3".into() }));
    }

    #[test]
    fn ready_means_connected_and_not_stalled() {
        let tracker = DeliveryTracker::default();
        let ready_after_a_while = || tracker.readiness(Instant::now() + STALL_TIMEOUT).is_ok();
        assert!(!ready_after_a_while());
        tracker.connected();
        assert!(ready_after_a_while());
        tracker.queued();
        assert!(!ready_after_a_while());
        tracker.delivered(0);
        assert!(ready_after_a_while());
    }
}
