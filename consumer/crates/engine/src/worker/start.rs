//! Takes a partition up: finds where to go on, and claims an epoch that nobody has written in.

use std::sync::Arc;

use strait_codec::record::Partition;
use tokio::time::Instant;

use super::Ports;
use crate::error::{ErrorKind, ServerError};
use crate::ports::{Commit, Store};
use crate::progress::checkpoint::Checkpoint;
use crate::sum::{Totals, refuse_compaction};

/// A database crash can swallow one save. If this many in a row do not show, something hides them.
const SAVES_TO_TRY: u32 = 3;

/// A partition that may be read and written.
pub(super) struct Started {
    /// As it is stored, in the new epoch.
    pub checkpoint: Checkpoint,
    pub confirmed_ms: i64,
    /// When the nodes in the checkpoint were asked.
    pub probed: Instant,
    /// Whether it goes back over writes that the database may have lost.
    pub is_in_doubt: bool,
    pub advice: Vec<String>,
    pub totals: Option<Totals>,
}

/// One attempt. `known` is the progress of the lane before, which is ahead of what is stored.
pub(super) async fn start(
    ports: &Ports,
    partition: &Partition,
    known: Option<Checkpoint>,
    sum_block: i64,
) -> Result<Started, ServerError> {
    let probe = ports.store.probe().await?;
    let stored = ports.store.load_checkpoint(partition).await?;
    let offset_range = ports.broker.offset_range(partition.clone()).await?;
    let committed_epoch = ports.broker.last_epoch(partition.clone()).await?;
    // The group remembers an epoch whose checkpoint a crash lost. The checkpoint remembers one whose commit
    // expired or was overwritten by hand.
    let epoch =
        stored.iter().chain(&known).map(|checkpoint| checkpoint.epoch).fold(committed_epoch, u32::max) + 1;
    // An owner that has been replaced must not hold its old position against a log that has moved on.
    let known = known.filter(|known| stored.as_ref().is_none_or(|stored| stored.epoch <= known.epoch));
    let last = known.or(stored).unwrap_or_else(|| Checkpoint::first(&offset_range));
    last.check_against(partition, &offset_range)
        .map_err(|mismatch| ServerError::new(ErrorKind::Denied, mismatch.to_string()))?;
    let is_in_doubt = last.may_have_lost_writes(&probe.nodes);
    let routes = ports.store.plan().route_ids(&partition.topic);
    let mut checkpoint =
        Checkpoint { epoch, ..last.resumed(&offset_range, probe.nodes).with_routes(routes, &offset_range) };
    let blocks = ports
        .store
        .plan()
        .has_sums(&partition.topic)
        .then(|| checkpoint.blocks_from_here(partition, &offset_range, sum_block));
    if blocks.is_some() {
        refuse_compaction(ports.broker.is_compacted(Arc::clone(&partition.topic)).await?, &partition.topic)?;
        checkpoint.blocks.clone_from(&blocks);
    }

    let confirmed_ms = ports.surroundings.now_ms();
    let claim = || ports.broker.commit(vec![Commit::of(partition, &checkpoint)]);
    claim().await?;
    open_epoch(&*ports.store, partition, &checkpoint).await?;
    // A successor that read the checkpoint before this save would go on from there, and leave a replay of older
    // records half done. If the partition is still ours now, every successor reads it later.
    claim().await?;
    let mut advice = checkpoint.backfill_advice(partition, &offset_range);
    let mut totals = None;
    if let Some(blocks) = blocks {
        advice.extend(blocks.advice(&partition.topic, sum_block));
        let (settled, readable_from) =
            (checkpoint.settled.next_offset, offset_range.oldest.max(checkpoint.skipped_before));
        let apart = ports.store.set_apart(partition, blocks.counted_from(settled)..=i64::MAX).await?;
        totals = Some(Totals::new(blocks, epoch, settled, readable_from, &apart));
    }
    Ok(Started { is_in_doubt, advice, totals, checkpoint, confirmed_ms, probed: probe.began })
}

/// Saves the first checkpoint of an epoch that has been claimed, and makes sure that it shows.
pub async fn open_epoch(
    store: &dyn Store,
    partition: &Partition,
    checkpoint: &Checkpoint,
) -> Result<(), ServerError> {
    let timestamp = Checkpoint::timestamp(checkpoint.epoch, 0).unwrap_or_default();
    for _ in 0..SAVES_TO_TRY {
        store.save_checkpoint(partition, checkpoint, timestamp).await?;
        match store.load_checkpoint(partition).await? {
            Some(stored) if stored.epoch > checkpoint.epoch => {
                return Err(ServerError::new(
                    ErrorKind::Interrupted,
                    format!("another consumer has taken {partition}"),
                ));
            }
            Some(stored) if stored == *checkpoint => return Ok(()),
            Some(_) | None => {}
        }
    }
    let message = format!(
        "the checkpoint of {partition} does not take writes: its row in strait_checkpoints was changed or deleted by \
         hand, which outranks them for ever. Give the pipeline a new `name`, or TRUNCATE that table, which starts all \
         pipelines of the keyspace over"
    );
    Err(ServerError::new(ErrorKind::Denied, message))
}
