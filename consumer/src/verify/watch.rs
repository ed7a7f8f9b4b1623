//! Watches the checkpoints while the tables are read. One that goes back takes its word back for the records between.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use strait_codec::record::Partition;
use strait_engine::error::ServerError;
use strait_engine::progress::checkpoint::Checkpoint;
use strait_scylla::database::{Checkpoints, Database};
use strait_shared::exit::Failure;

use super::evidence::Standing;
use super::retry::with_retries;

/// A reset shows in the durable position for a sync period, which is far longer.
const PERIOD: Duration = Duration::from_secs(1);

pub(super) struct Watch {
    database: Arc<Database>,
    /// The checkpoints as they were at the start.
    pub first: BTreeMap<Partition, Checkpoint>,
    standings: Mutex<BTreeMap<Partition, Standing>>,
}

impl Watch {
    /// Watches until it is dropped.
    pub async fn start(database: &Arc<Database>) -> Result<Arc<Self>, Failure> {
        let first = with_retries(async || Checkpoints::read_all(database).await).await?;
        let standings = first.iter().map(|(partition, first)| (partition.clone(), Standing::of(first)));
        let standings = Mutex::new(standings.collect());
        let watch = Arc::new(Self { database: Arc::clone(database), first, standings });
        with_retries(async || watch.look().await).await?;
        let watched = Arc::downgrade(&watch);
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(PERIOD).await;
                let Some(watch) = watched.upgrade() else { return };
                // What this look misses, a later one finds in the epoch.
                let _ = watch.look().await;
            }
        });
        Ok(watch)
    }

    /// How far each checkpoint has held until now.
    pub async fn standings(&self) -> Result<BTreeMap<Partition, Standing>, Failure> {
        with_retries(async || self.look().await).await?;
        Ok(self.standings.lock().unwrap_or_else(PoisonError::into_inner).clone())
    }

    async fn look(&self) -> Result<(), ServerError> {
        let now = Checkpoints::read_all(&self.database).await?;
        let nodes = self.database.probe().await?.nodes;
        for (partition, standing) in self.standings.lock().unwrap_or_else(PoisonError::into_inner).iter_mut()
        {
            standing.heed(&self.first[partition], now.get(partition), &nodes);
        }
        Ok(())
    }
}
