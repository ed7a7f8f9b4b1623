//! `group_by_replica`: joins the batches of partition keys that live on the same replicas into one request.

use std::collections::BTreeMap;

use strait_codec::mutation::Write;

use super::{Batch, BatchLimits, EpochId};
use crate::progress::watermark::Hold;

/// Cassandra refuses a batch of several partitions beyond 50 KiB, and counts a null or a number in a list as five
/// times the size that we do.
const MAX_BYTES: usize = 8 << 10;

/// A hash of the replicas that hold a partition key, and of the shard on each.
pub type ReplicaSet = u64;

/// Joins `batches`, which are in the order of their holds, into fewer that stay within `limits`. A batch whose
/// `replica_set` is unknown stays alone. A joined batch keeps its earliest hold, and the others go to `release`.
pub(crate) fn join_by_replica_set(
    batches: impl Iterator<Item = Batch>,
    limits: BatchLimits,
    mut replica_set: impl FnMut(&Write) -> Option<ReplicaSet>,
    mut release: impl FnMut(EpochId, Hold),
) -> Vec<Batch> {
    let max_bytes = limits.bytes.min(MAX_BYTES);
    let mut joined = Vec::<Batch>::new();
    // The index in `joined` of the batch that is being filled for each destination.
    let mut filling = BTreeMap::new();
    for batch in batches {
        let first = &batch.writes[0];
        let is_small = 2 * batch.cell_bytes <= max_bytes;
        if is_small && let Some(replica_set) = replica_set(first) {
            let index = filling.entry((batch.epoch, first.table, replica_set)).or_insert(joined.len());
            if let Some(target) = joined.get_mut(*index)
                && target.writes.len() + batch.writes.len() <= limits.rows
                && target.cell_bytes + batch.cell_bytes <= max_bytes
            {
                release(batch.epoch, batch.hold);
                target.cell_bytes += batch.cell_bytes;
                target.writes_added = target.writes_added.saturating_add(batch.writes_added);
                target.writes.extend(batch.writes);
                continue;
            }
            *index = joined.len();
        }
        joined.push(batch);
    }
    joined
}
