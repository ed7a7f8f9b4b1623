//! `--until-caught-up`: waits until the checkpoints reach the offsets at which the partitions ended when the run began.

use std::collections::BTreeMap;
use std::time::Duration;

use strait_codec::record::Partition;
use strait_engine::error::ServerError;
use strait_engine::observe::Stage;
use strait_engine::ports::Store;
use strait_engine::progress::checkpoint::OffsetRange;
use strait_scylla::database::ScyllaStore;

use super::Run;

const POLL_PERIOD: Duration = Duration::from_millis(50);

/// What each partition held when the run began.
pub(super) type Targets = BTreeMap<Partition, OffsetRange>;

impl Run {
    /// Returns once the pipeline has caught up, and never if there are no `targets`. It reads the stored checkpoints,
    /// so the work of other consumers counts too.
    pub(super) async fn until_caught_up(&self, targets: Option<Targets>, store: &ScyllaStore) {
        let Some(targets) = targets else { return std::future::pending().await };
        let mut reporter = self.status.reporter();
        let mut is_first_poll = true;
        loop {
            match reporter.report(Stage::Checkpoint, self.is_caught_up(&targets, store, is_first_poll).await)
            {
                Some(true) => return tracing::info!("caught up"),
                Some(false) => is_first_poll = false,
                None => {}
            }
            tokio::time::sleep(POLL_PERIOD).await;
        }
    }

    async fn is_caught_up(
        &self,
        targets: &Targets,
        store: &ScyllaStore,
        is_first_poll: bool,
    ) -> Result<bool, ServerError> {
        let checkpoints = store.checkpoints.all().await?;
        let mut reached = Vec::new();
        for (partition, target) in targets {
            let Some(checkpoint) = checkpoints.get(partition) else { continue };
            // A checkpoint beyond the end belongs to another log, unless its consumer has read on since we began.
            let is_beyond_end = is_first_poll && checkpoint.settled.next_offset > target.end;
            if is_beyond_end || checkpoint.is_of_another_topic(target) {
                checkpoint.check_against(partition, &self.admin.offset_range(partition.clone()).await?)?;
            }
            if is_first_poll {
                // Starting a partition gives these warnings, but a pipeline that has caught up already starts none.
                let routed = checkpoint.clone().with_routes(store.plan().route_ids(&partition.topic), target);
                for warning in routed.backfill_warnings(partition, target) {
                    self.status.warn_once(&warning);
                }
            }
            if checkpoint.settled.next_offset >= target.end {
                reached.push(checkpoint);
            }
        }
        if reached.len() < targets.len() {
            return Ok(false);
        }
        let probe = store.probe().await?;
        Ok(!reached.iter().any(|checkpoint| checkpoint.may_have_lost_writes(&probe)))
    }
}
