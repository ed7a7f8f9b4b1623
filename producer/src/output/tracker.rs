//! Accounts for every record handed to Kafka: each is pending, delivered or lost.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// How long records may wait with none settling before the producer is not ready.
const STALL: Duration = Duration::from_secs(5);

/// The counts so far.
#[derive(Debug, Clone, Default)]
pub(crate) struct Account {
    pub pending: u64,
    pub delivered: u64,
    /// Refused, or never confirmed.
    pub lost: u64,
    /// The loss with the lowest tag.
    pub first_loss: Option<Loss>,
    /// When Kafka last answered, or a wait for it began. `None` until it is reached.
    heard_at: Option<Instant>,
}

impl Account {
    /// Whether records wait, and Kafka has confirmed none for a while.
    pub(crate) fn is_stalled(&self, now: Instant) -> bool {
        self.pending > 0 && self.heard_at.is_some_and(|heard| now.saturating_duration_since(heard) >= STALL)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Loss {
    /// What the record was sent with.
    pub tag: usize,
    /// With its cure.
    pub cause: String,
}

/// Shared by the thread that sends, the one that hears delivery reports, and those that show progress.
pub(crate) struct Ledger {
    account: Mutex<Account>,
    emptied: Condvar,
    /// Asked before every record, so it is not behind the lock.
    has_loss: AtomicBool,
    on_settled: Box<dyn Fn(usize, bool, Instant) + Send + Sync>,
}

impl Ledger {
    /// `on_settled` is told each record's tag, whether it was delivered, and when.
    pub(crate) fn new(on_settled: impl Fn(usize, bool, Instant) + Send + Sync + 'static) -> Self {
        Self {
            account: Mutex::default(),
            emptied: Condvar::new(),
            has_loss: AtomicBool::new(false),
            on_settled: Box::new(on_settled),
        }
    }

    pub(crate) fn account(&self) -> Account {
        self.lock().clone()
    }

    pub(crate) fn has_loss(&self) -> bool {
        self.has_loss.load(Ordering::Relaxed)
    }

    pub(crate) fn readiness(&self, now: Instant) -> Result<(), String> {
        let account = self.lock();
        match account.heard_at {
            None => Err("Kafka has not been reached yet".to_owned()),
            Some(_) if account.lost > 0 => Err("events were not delivered".to_owned()),
            Some(_) if account.is_stalled(now) => Err("Kafka is not confirming events".to_owned()),
            Some(_) => Ok(()),
        }
    }

    pub(super) fn connected(&self) {
        self.lock().heard_at = Some(Instant::now());
    }

    /// Enters a record. Exactly one of [`Self::delivered`] and [`Self::lost`] must follow.
    pub(super) fn open(&self) {
        let mut account = self.lock();
        if account.pending == 0 {
            account.heard_at = Some(Instant::now());
        }
        account.pending += 1;
    }

    pub(super) fn delivered(&self, tag: usize) {
        let now = Instant::now();
        (self.on_settled)(tag, true, now);
        let mut account = self.lock();
        account.delivered += 1;
        account.heard_at = Some(now);
        self.close(account);
    }

    pub(super) fn lost(&self, tag: usize, cause: impl FnOnce() -> String) {
        (self.on_settled)(tag, false, Instant::now());
        let mut account = self.lock();
        account.lost += 1;
        self.has_loss.store(true, Ordering::Relaxed);
        if account.first_loss.as_ref().is_none_or(|first| tag < first.tag) {
            account.first_loss = Some(Loss { tag, cause: cause() });
        }
        self.close(account);
    }

    /// Waits until nothing is pending, and tells whether that came within `limit`.
    pub(super) fn wait_until_empty(&self, limit: Duration) -> bool {
        let waited = self.emptied.wait_timeout_while(self.lock(), limit, |account| account.pending > 0);
        waited.unwrap_or_else(PoisonError::into_inner).0.pending == 0
    }

    fn close(&self, mut account: MutexGuard<Account>) {
        account.pending -= 1;
        if account.pending == 0 {
            self.emptied.notify_all();
        }
    }

    fn lock(&self) -> MutexGuard<'_, Account> {
        self.account.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_earliest_loss_is_kept_in_whatever_order_reports_come() {
        let ledger = Ledger::new(|_, _, _| {});
        (0..4).for_each(|_| ledger.open());
        [7, 3, 5].into_iter().for_each(|tag| ledger.lost(tag, || format!("cause {tag}")));
        assert!(!ledger.wait_until_empty(Duration::ZERO));
        ledger.delivered(1);
        assert!(ledger.wait_until_empty(Duration::ZERO));
        let account = ledger.account();
        assert_eq!((account.delivered, account.lost), (1, 3));
        assert_eq!(account.first_loss, Some(Loss { tag: 3, cause: "cause 3".into() }));
    }

    #[test]
    fn ready_means_connected_and_not_stalled() {
        let ledger = Ledger::new(|_, _, _| {});
        let ready_after_a_while = || ledger.readiness(Instant::now() + STALL).is_ok();
        assert!(!ready_after_a_while());
        ledger.connected();
        assert!(ready_after_a_while());
        ledger.open();
        assert!(!ready_after_a_while());
        ledger.delivered(0);
        assert!(ready_after_a_while());
    }
}
