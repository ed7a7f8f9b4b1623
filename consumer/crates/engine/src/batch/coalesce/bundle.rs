//! Puts the groups of partition keys that live on the same replicas into one request. Pure.

use std::collections::BTreeMap;

use strait_codec::mutation::Write;

use super::{Group, GroupLimits, LaneId};
use crate::progress::watermark::Ticket;

/// Cassandra refuses a batch of several partitions beyond 50 KiB. It counts a null or a number in a list as five
/// times what we do.
const MAX_BYTES: usize = 8 << 10;

/// Stands for the replicas, and the shard of each, that hold a partition key.
pub type ReplicaSet = u64;

/// Joins `groups`, which are in the order of their holds, into fewer within `limits`. A group whose `replica_set`
/// is not known stays alone. Each bundle keeps its earliest hold, and `release` is given the others.
pub fn bundle(
    groups: impl Iterator<Item = Group>,
    limits: GroupLimits,
    mut replica_set: impl FnMut(&Write) -> Option<ReplicaSet>,
    mut release: impl FnMut(LaneId, Ticket),
) -> Vec<Group> {
    let max_bytes = limits.bytes.min(MAX_BYTES);
    let (mut bundles, mut open) = (Vec::<Group>::new(), BTreeMap::new());
    for group in groups {
        let first = &group.writes[0];
        if let Some(replica_set) = (2 * group.cell_bytes <= max_bytes).then(|| replica_set(first)).flatten() {
            let place = open.entry((group.lane, first.table, replica_set)).or_insert(bundles.len());
            let has_room = |bundle: &&mut Group| {
                bundle.writes.len() + group.writes.len() <= limits.rows
                    && bundle.cell_bytes + group.cell_bytes <= max_bytes
            };
            if let Some(bundle) = bundles.get_mut(*place).filter(has_room) {
                release(group.lane, group.ticket);
                bundle.cell_bytes += group.cell_bytes;
                bundle.gathered = bundle.gathered.saturating_add(group.gathered);
                bundle.writes.extend(group.writes);
                continue;
            }
            *place = bundles.len();
        }
        bundles.push(group);
    }
    bundles
}
