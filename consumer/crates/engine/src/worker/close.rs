//! Stores the last checkpoint of a partition that is leaving this consumer.

use std::sync::Arc;
use std::time::Duration;

use strait_codec::record::Partition;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::Ports;
use super::partition::{AssignmentToken, PartitionState};
use crate::error::{ErrorKind, ServerError};
use crate::ports::Commit;
use crate::progress::checkpoint::Checkpoint;
use crate::retry::RetryPolicy;

/// How long a partition that has drained may take to store its last checkpoint.
pub const CLOSING_TIME: Duration = Duration::from_secs(3);

pub(super) struct LastCheckpoint {
    partition: Partition,
    checkpoint: Checkpoint,
    timestamp: i64,
    assignment: AssignmentToken,
    expired_by: Option<Instant>,
    abandoned_jobs: usize,
}

impl LastCheckpoint {
    /// `None` if the epoch of `state` can save no more.
    pub fn of(state: &mut PartitionState, checkpoint: Checkpoint) -> Option<Self> {
        Some(Self {
            partition: state.partition.clone(),
            checkpoint,
            timestamp: state.next_save_timestamp()?,
            assignment: state.carried.assignment.clone(),
            expired_by: state.carried.expired_by,
            abandoned_jobs: state.open_jobs(),
        })
    }

    /// Fails only if the consumer must stop. An outage just leaves the next owner some records to write again.
    pub async fn store(self, ports: Arc<Ports>) -> Result<(), ServerError> {
        // A run that has ended must leave no row in view whose record had expired.
        let expiry = sleep_until(self.expired_by.unwrap_or_else(Instant::now));
        let (saved, ()) = tokio::join!(self.save_and_commit(&ports), expiry);
        let topic = &*self.partition.topic;
        let partition = self.partition.number;
        match saved {
            Ok(()) => {
                let offset = self.checkpoint.settled.next_offset;
                tracing::info!(
                    topic,
                    partition,
                    offset,
                    abandoned = self.abandoned_jobs,
                    "checkpointed and let go"
                );
            }
            Err(error) if error.kind.is_transient() => tracing::warn!(
                topic,
                partition,
                cause = error.message,
                "the last checkpoint was not stored; the next owner will write some records again"
            ),
            Err(error) => return Err(error),
        }
        Ok(())
    }

    async fn save_and_commit(&self, ports: &Ports) -> Result<(), ServerError> {
        let deadline = Instant::now() + CLOSING_TIME;
        let mut last_error = ServerError::new(ErrorKind::Timeout, "the database did not answer in time");
        let save = RetryPolicy::FOREVER.run_reporting(
            || ports.clock.jitter(),
            |error| last_error = error.clone(),
            || ports.store.save_checkpoint(&self.partition, &self.checkpoint, self.timestamp),
        );
        timeout_at(deadline, save).await.unwrap_or(Err(last_error))?;
        // This commit only serves tools that watch lag, and the next owner's claim renews it. So it may fail.
        if self.assignment.is_current() {
            let commit = ports.broker.commit(vec![Commit::of(&self.partition, &self.checkpoint)]);
            let _ = timeout_at(deadline, commit).await;
        }
        Ok(())
    }
}
