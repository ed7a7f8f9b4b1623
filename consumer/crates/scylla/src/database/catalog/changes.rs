//! Keeps a change of schema from being taken for a bad record, or for a broken pipeline.
//!
//! A change reaches the nodes one by one, and on Cassandra it shows in `system_schema` before that same node accepts
//! statements for it. So a node can be ahead of the plan or behind it, and refuses a write in both cases as it refuses
//! a bad value. A refusal is therefore believed only if
//!
//! - it is not for an unknown table or column, which no record can cause,
//! - the nodes agree on the schema, and the plan fits that schema, and
//! - no table has changed in the last few seconds.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use strait_engine::error::{ErrorKind, ServerError};
use strait_pipeline::route::Plan;
use tokio::time::{Instant, timeout};

use super::LiveCatalog;
use super::shared_read::SharedRead;
use crate::database::Database;
use crate::database::errors::is_about_unknown_name;

/// For this long after a change or a disagreement was seen, a refusal may come from a node that was behind.
const SETTLING_TIME: Duration = Duration::from_secs(5);
/// A disagreement that lasts longer is taken to be about something else, as in an upgrade of the cluster.
const MAX_DISAGREEMENT: Duration = Duration::from_secs(30);
/// A node that does not tell its schema version in this time is not waited for.
const AGREEMENT_TIMEOUT: Duration = Duration::from_secs(2);
/// However many writes CDC refuses, they cause one read of the options in this time.
const MIN_OPTIONS_PERIOD: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct SchemaChanges {
    /// Whether a running consumer makes a new plan whenever a table changes.
    are_followed: AtomicBool,
    /// Whether a node has met an unknown name since the last poll.
    has_unknown_name: AtomicBool,
    sightings: Mutex<Sightings>,
    read: SharedRead,
}

#[derive(Default)]
struct Sightings {
    last_change: Option<Instant>,
    /// When the nodes were first and last seen to disagree, with no longer gap than [`SETTLING_TIME`] between.
    disagreement: Option<(Instant, Instant)>,
}

impl Sightings {
    fn note_disagreement(&mut self, now: Instant) {
        let ongoing = self.disagreement.filter(|(_, last)| now < *last + SETTLING_TIME);
        self.disagreement = Some((ongoing.map_or(now, |(first, _)| first), now));
    }

    fn awaits_agreement(&self, now: Instant) -> bool {
        self.disagreement
            .is_some_and(|(first, last)| now < (last + SETTLING_TIME).min(first + MAX_DISAGREEMENT))
    }

    fn has_recent_change(&self, now: Instant) -> bool {
        self.last_change.is_some_and(|seen| now < seen + SETTLING_TIME)
    }
}

impl Database {
    /// Says that from now on the caller makes a new plan whenever a table changes, or stops. So a statement that names
    /// an unknown table or column fails with [`ErrorKind::SchemaChanged`], and is tried again.
    pub fn expect_schema_changes(&self) {
        self.options.changes.are_followed.store(true, Ordering::Relaxed);
    }

    /// Notes that a table has just changed, which some node may not know yet.
    pub fn note_table_change(&self) {
        self.sightings().last_change = Some(Instant::now());
    }

    /// Reads the part of the schema that the driver does not follow by itself. After an unknown name it reads all of
    /// it, in case the driver has missed an event.
    pub async fn poll_schema(&self) -> Result<(), ServerError> {
        if self.options.changes.has_unknown_name.swap(false, Ordering::Relaxed) {
            return LiveCatalog::refresh(self).await.map(drop);
        }
        self.read_options(Duration::ZERO).await
    }

    /// The tables as they are now on every node. Fails with [`ErrorKind::SchemaChanged`] while the nodes disagree.
    pub async fn agreed_catalog(&self) -> Result<LiveCatalog, ServerError> {
        let read = async {
            if let Ok(Ok(None)) = timeout(AGREEMENT_TIMEOUT, self.session.check_schema_agreement()).await {
                self.sightings().note_disagreement(Instant::now());
            }
            LiveCatalog::refresh(self).await.map(drop)
        };
        self.options.changes.read.run(Duration::ZERO, Box::pin(read)).await?;
        if self.sightings().awaits_agreement(Instant::now()) {
            let message = "the database's nodes do not agree on the schema yet";
            return Err(ServerError::new(ErrorKind::SchemaChanged, message));
        }
        Ok(LiveCatalog::of(self))
    }

    /// Returns `refusal` as it is if a statement of `plan` or its values are to blame, and otherwise with a kind that
    /// has the statement tried again.
    pub async fn explain_refusal(&self, plan: &Plan, refusal: ServerError) -> ServerError {
        if refusal.kind == ErrorKind::BadTimestamp {
            // CDC may have just been turned on. The refusal is retried in any case, so a failed read does no harm.
            let _ = self.read_options(MIN_OPTIONS_PERIOD).await;
            return refusal;
        }
        if self.sightings().has_recent_change(Instant::now()) {
            return ServerError { kind: ErrorKind::SchemaChanged, ..refusal };
        }
        match self.agreed_catalog().await {
            Ok(catalog) if plan.is_current(&catalog) => refusal,
            // Without the schema the record cannot be blamed, so the write is tried again.
            Err(error) if error.kind != ErrorKind::SchemaChanged => {
                ServerError { kind: ErrorKind::Interrupted, ..error }
            }
            Ok(_) | Err(_) => ServerError { kind: ErrorKind::SchemaChanged, ..refusal },
        }
    }

    /// Applies [`Self::expect_schema_changes`] to the error of any request. No new plan brings back one of Strait's own
    /// tables, so the error stands while one is missing.
    pub(in crate::database) fn allow_for_schema_change(&self, error: ServerError) -> ServerError {
        let changes = &self.options.changes;
        if !(changes.are_followed.load(Ordering::Relaxed)
            && is_about_unknown_name(&error)
            && self.has_own_tables())
        {
            return error;
        }
        changes.has_unknown_name.store(true, Ordering::Relaxed);
        ServerError { kind: ErrorKind::SchemaChanged, ..error }
    }

    fn sightings(&self) -> MutexGuard<'_, Sightings> {
        self.options.changes.sightings.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_disagreement_is_waited_out_unless_it_never_ends() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let awaits = |seen: &[u64], now| {
            let mut sightings = Sightings::default();
            for seconds in seen {
                sightings.note_disagreement(at(*seconds));
            }
            sightings.awaits_agreement(at(now))
        };
        let lasting: Vec<_> = (0..=40).collect();
        assert!(!awaits(&[], 0));
        assert!(awaits(&[0], 4));
        assert!(!awaits(&[0], 5));
        assert!(awaits(&lasting[..29], 29));
        assert!(!awaits(&lasting, 40));
        assert!(awaits(&[&lasting[..], &[50]].concat(), 50));
    }
}
