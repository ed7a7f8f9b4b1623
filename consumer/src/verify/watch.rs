//! Polls the checkpoints while the tables are read, and lowers a partition's trusted offset if it may have rewound.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use strait_codec::record::Partition;
use strait_engine::error::ServerError;
use strait_engine::progress::checkpoint::Checkpoint;
use strait_scylla::database::{Checkpoints, Database};
use strait_shared::exit::Failure;

use super::evidence::TrustedOffset;
use super::retry::with_retries;

/// A reset stays visible in the durable position for a sync period, which is far longer than this.
const POLL_PERIOD: Duration = Duration::from_secs(1);

pub(super) struct CheckpointWatch {
    database: Arc<Database>,
    /// The checkpoints as they were at the start.
    pub initial: BTreeMap<Partition, Checkpoint>,
    trusted: Mutex<BTreeMap<Partition, TrustedOffset>>,
}

impl CheckpointWatch {
    /// Polls in the background until the watch is dropped.
    pub async fn start(database: &Arc<Database>) -> Result<Arc<Self>, Failure> {
        let initial = with_retries(async || Checkpoints::read_all(database).await).await?;
        let trusted = initial
            .iter()
            .map(|(partition, checkpoint)| (partition.clone(), TrustedOffset::of(checkpoint)))
            .collect();
        let watch = Arc::new(Self { database: Arc::clone(database), initial, trusted: Mutex::new(trusted) });
        with_retries(async || watch.poll().await).await?;
        let weak = Arc::downgrade(&watch);
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(POLL_PERIOD).await;
                let Some(watch) = weak.upgrade() else { return };
                // If this poll fails and misses a rewind, a later one sees the new epoch.
                let _ = watch.poll().await;
            }
        });
        Ok(watch)
    }

    /// Polls once more, and returns the trusted offset of each partition.
    pub async fn trusted_offsets(&self) -> Result<BTreeMap<Partition, TrustedOffset>, Failure> {
        with_retries(async || self.poll().await).await?;
        Ok(self.lock_trusted().clone())
    }

    async fn poll(&self) -> Result<(), ServerError> {
        let current = Checkpoints::read_all(&self.database).await?;
        let probe = self.database.probe().await?;
        for (partition, trusted) in self.lock_trusted().iter_mut() {
            trusted.update(&self.initial[partition], current.get(partition), &probe);
        }
        Ok(())
    }

    fn lock_trusted(&self) -> MutexGuard<'_, BTreeMap<Partition, TrustedOffset>> {
        self.trusted.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
