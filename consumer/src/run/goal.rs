//! `--until-caught-up`: the ends of the partitions at the start, and the wait until the checkpoints are there.

use std::collections::BTreeMap;
use std::time::Duration;

use strait_codec::record::Partition;
use strait_engine::error::ServerError;
use strait_engine::observe::Stage;
use strait_engine::ports::Store;
use strait_engine::progress::checkpoint::OffsetRange;
use strait_scylla::database::ScyllaStore;
use strait_shared::exit::Failure;

use super::Run;

const PERIOD: Duration = Duration::from_millis(50);

pub(super) struct Goal(pub BTreeMap<Partition, OffsetRange>);

impl Goal {
    /// Ends once `goal` is reached, so never without one. It reads the stored checkpoints, and so also counts
    /// the work of other consumers.
    pub async fn reached(goal: Option<Self>, run: &Run, store: &ScyllaStore) {
        let Some(goal) = goal else { return std::future::pending().await };
        let mut reporter = run.status.reporter();
        let mut is_first_look = true;
        loop {
            match reporter.note(Stage::Checkpoint, goal.is_reached(run, store, is_first_look).await) {
                Some(true) => return tracing::info!("caught up"),
                Some(false) => is_first_look = false,
                None => {}
            }
            tokio::time::sleep(PERIOD).await;
        }
    }

    async fn is_reached(
        &self,
        run: &Run,
        store: &ScyllaStore,
        is_first_look: bool,
    ) -> Result<bool, ServerError> {
        let checkpoints = store.checkpoints.all().await?;
        let mut reached = Vec::new();
        for (partition, offset_range) in &self.0 {
            let Some(checkpoint) = checkpoints.get(partition) else { continue };
            // A checkpoint beyond the end is one of another log, unless its consumer has read on since our start.
            let is_suspect = checkpoint.is_of_another_topic(offset_range)
                || (is_first_look && checkpoint.settled.next_offset > offset_range.end);
            if is_suspect
                && let Err(mismatch) =
                    checkpoint.check_against(partition, &run.admin.offset_range(partition.clone()).await?)
            {
                run.status.halt(Failure::failed(mismatch));
                return Ok(false);
            }
            if is_first_look {
                // A pipeline that is caught up already starts no partition, which would have said this.
                let routed =
                    checkpoint.clone().with_routes(store.plan().route_ids(&partition.topic), offset_range);
                routed
                    .backfill_advice(partition, offset_range)
                    .iter()
                    .for_each(|advice| run.status.advise(advice));
            }
            reached.extend((checkpoint.settled.next_offset >= offset_range.end).then_some(checkpoint));
        }
        if reached.len() < self.0.len() {
            return Ok(false);
        }
        let nodes = store.probe().await?.nodes;
        Ok(!reached.iter().any(|checkpoint| checkpoint.may_have_lost_writes(&nodes)))
    }
}
