//! Starts a partition: finds where to resume, and claims an epoch that nobody has written in.
//!
//! # Fencing
//!
//! An old owner may still be alive: frozen, cut off, or with writes on the wire. Nothing can stop it from writing, and
//! no lightweight transaction is used. Instead the epoch acts as a fencing token. It is part of every write timestamp,
//! so last-write-wins makes the old owner's writes lose to ours, both in the rows and in the checkpoint.
//!
//! That works only if a replaced owner cannot get a new epoch. So an epoch is claimed by committing it to the Kafka
//! group, which accepts a commit only from the partition's current owner.
//!
//! ```text
//!    Kafka group                  new owner                     database
//!         | --- last epoch, 7 ------> | <--- checkpoint, epoch 7 --- |
//!    1    | <-- commit epoch 8 ------ |                              |   a replaced owner is refused here
//!    2    |                           | ---- save in epoch 8 ------> |   outranks every save of epoch 7
//!         |                           | <--- read it back ---------- |
//!    3    | <-- commit epoch 8 ------ |                              |   it was still the owner during 2
//!         |                           | ---- rows, at tick + 8 ----> |
//! ```
//!
//! Step 3 closes a gap. Suppose that this owner goes back from offset 500 to 300, and freezes after step 1. A
//! successor reads the old checkpoint and resumes at 500. If this owner woke and replayed from 300 in epoch 8, those
//! old records could outrank newer ones that were written in epoch 7, and nobody would finish the replay. If step 3
//! succeeds, no successor existed during step 2, so every successor reads this checkpoint or a later one.

use std::sync::Arc;

use strait_codec::record::Partition;
use strait_pipeline::config::Limits;
use strait_pipeline::route::Plan;
use tokio::time::Instant;

use super::Ports;
use crate::error::{ErrorKind, ServerError};
use crate::ports::{Commit, Store};
use crate::progress::checkpoint::{Checkpoint, OffsetRange};
use crate::progress::stamps::Claim;
use crate::sum::{Totals, refuse_compaction};

/// A database crash can swallow one save. If this many in a row cannot be read back, something outranks them.
const MAX_SAVE_ATTEMPTS: u32 = 3;

/// A partition that may be read and written.
pub(super) struct Started {
    /// The plan that it was started for.
    pub plan: Arc<Plan>,
    /// As it is now stored, in the new epoch.
    pub checkpoint: Checkpoint,
    /// The group has confirmed our ownership since this time.
    pub confirmed_ms: i64,
    /// When the nodes in the checkpoint were probed.
    pub probed_at: Instant,
    /// Why it resumes at the durable position, if it does.
    pub loss: Option<&'static str>,
    pub warnings: Vec<String>,
    pub totals: Option<Totals>,
}

/// Makes one attempt. After a rewind, `own` is the progress of the epoch before, which is ahead of what is stored.
pub(super) async fn start(
    ports: &Ports,
    partition: &Partition,
    own: Option<Checkpoint>,
    limits: &Limits,
) -> Result<Started, ServerError> {
    let sum_block = limits.sum_block;
    let probe = ports.store.probe().await?;
    let stored = ports.store.load_checkpoint(partition).await?;
    let log = ports.broker.offset_range(partition.clone()).await?;
    let committed_epoch = ports.broker.last_epoch(partition.clone()).await?;

    // Either place can forget an epoch: a database crash can lose a checkpoint, and a commit can expire or be
    // overwritten by hand. The other one then remembers it.
    let saved_epochs = stored.iter().chain(&own).map(|checkpoint| checkpoint.epoch);
    let previous_epoch = saved_epochs.fold(committed_epoch, u32::max);

    let last = latest(own, stored).unwrap_or_else(|| Checkpoint::first(&log));
    last.check_against(partition, &log)?;
    let loss = last.may_have_lost_writes(&probe).then(|| cause_of_loss(&last));
    let saved_epoch = last.epoch;
    let plan = ports.store.plan();
    let mut checkpoint = last.resumed(&log, &probe).with_routes(plan.route_ids(&partition.topic), &log);
    checkpoint.epoch = previous_epoch + 1;
    let has_sums = plan.has_sums(&partition.topic);
    if has_sums {
        refuse_compaction(ports.broker.is_compacted(Arc::clone(&partition.topic)).await?, &partition.topic)?;
        checkpoint.blocks = Some(checkpoint.blocks_from_here(partition, &log, sum_block));
    }

    // Steps 1 to 3 of the module's diagram.
    let confirmed_ms = ports.clock.now_ms();
    claim(ports, partition, &checkpoint).await?;
    let skew_ms = limits.clock_skew.as_millis() as i64;
    let claimed = Claim { previous_epoch, saved_epoch, now_ms: ports.clock.now_ms(), skew_ms };
    checkpoint.take_over_stamps(plan, &partition.topic, claimed);
    open_epoch(&*ports.store, partition, &checkpoint).await?;
    claim(ports, partition, &checkpoint).await?;

    let mut warnings = checkpoint.backfill_warnings(partition, &log);
    let totals =
        if has_sums { load_totals(&*ports.store, partition, &checkpoint, &log).await? } else { None };
    if let Some(totals) = &totals {
        warnings.extend(totals.blocks().size_warning(&partition.topic, sum_block));
    }
    Ok(Started {
        plan: Arc::clone(plan),
        checkpoint,
        confirmed_ms,
        probed_at: probe.began,
        loss,
        warnings,
        totals,
    })
}

fn cause_of_loss(checkpoint: &Checkpoint) -> &'static str {
    if checkpoint.stamps.has_log_writes {
        "a release that cannot date writes now has had this partition"
    } else {
        "the database may have lost acknowledged writes"
    }
}

/// Our own progress counts only if no other owner has stored a later epoch since.
fn latest(own: Option<Checkpoint>, stored: Option<Checkpoint>) -> Option<Checkpoint> {
    match (own, stored) {
        (Some(own), Some(stored)) if stored.epoch > own.epoch => Some(stored),
        (own, stored) => own.or(stored),
    }
}

/// Fails unless the group still takes us for the owner of `partition`.
async fn claim(ports: &Ports, partition: &Partition, checkpoint: &Checkpoint) -> Result<(), ServerError> {
    ports.broker.commit(vec![Commit::of(partition, checkpoint)]).await
}

/// Saves the first checkpoint of an epoch that has been claimed, and makes sure that it can be read back.
pub async fn open_epoch(
    store: &dyn Store,
    partition: &Partition,
    checkpoint: &Checkpoint,
) -> Result<(), ServerError> {
    let timestamp = Checkpoint::timestamp(checkpoint.epoch, 0).unwrap_or_default();
    for _ in 0..MAX_SAVE_ATTEMPTS {
        store.save_checkpoint(partition, checkpoint, timestamp).await?;
        match store.load_checkpoint(partition).await? {
            Some(stored) if stored.epoch > checkpoint.epoch => {
                let message = format!("another consumer has taken {partition}");
                return Err(ServerError::new(ErrorKind::Interrupted, message));
            }
            Some(stored) if stored == *checkpoint => return Ok(()),
            Some(_) | None => {}
        }
    }
    let message = format!(
        "the checkpoint of {partition} does not take writes: its row in strait_checkpoints was changed or deleted by \
         hand, and that write's timestamp is higher than any that Strait uses. Give the pipeline a new `name`, or \
         TRUNCATE that table, which starts all pipelines of the keyspace over"
    );
    Err(ServerError::new(ErrorKind::Corrupt, message))
}

/// The running totals for going on from `checkpoint`, if it has blocks.
async fn load_totals(
    store: &dyn Store,
    partition: &Partition,
    checkpoint: &Checkpoint,
    log: &OffsetRange,
) -> Result<Option<Totals>, ServerError> {
    let Some(blocks) = checkpoint.blocks.clone() else { return Ok(None) };
    let settled = checkpoint.settled.next_offset;
    let readable_from = log.oldest.max(checkpoint.skipped_before);
    let apart = store.set_apart(partition, blocks.counted_from(settled)..=i64::MAX).await?;
    Ok(Some(Totals::new(blocks, checkpoint.epoch, settled, readable_from, &apart)))
}
