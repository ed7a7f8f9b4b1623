//! Says which replicas hold a row, and keeps the driver's knowledge of tablets current.
//!
//! The driver learns where a tablet is only from the reply to a single statement that reached the wrong node or shard.
//! Batches teach it nothing, so on their own they would go anywhere, or keep going where a tablet once was. A few of
//! them therefore send their first row as a single statement, beside the rest. That is a **lookup**. A read would do
//! as well, but the consumer's user need not be allowed to read its tables.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::fast::FixedState;
use scylla::cluster::metadata::Strategy;
use scylla::cluster::{ClusterState, Node};
use scylla::policies::load_balancing::{DefaultPolicy, LoadBalancingPolicy};
use scylla::routing::Shard;
use strait_codec::mutation::Write;
use strait_codec::table::Table;
use strait_engine::batch::coalesce::ReplicaSet;
use strait_shared::throttle::Throttle;

use crate::database::Database;
use crate::database::statements::BoundKey;

/// Tablets move, so one batch in this many has a lookup although its tablet is known.
const BATCHES_PER_LOOKUP: u32 = 64;
/// The least time between two lookups in one table. Without it, every batch that is sent before the first reply
/// would have one.
const LOOKUP_PERIOD: Duration = Duration::from_millis(10);
/// Stands for all the nodes, where each holds every row on its only shard.
const EVERY_NODE: ReplicaSet = 0;

/// How to send the first row of a batch, so that the reply says where its tablet is.
pub(super) struct Lookup {
    /// Chooses its node and shard, if the session's own policy should not.
    pub policy: Option<Arc<dyn LoadBalancingPolicy>>,
}

/// Where the rows of one table are.
pub(super) struct Placement {
    database: Arc<Database>,
    keyspace: String,
    table: String,
    lookups: Throttle,
}

impl Placement {
    pub fn new(database: &Arc<Database>, table: &Table) -> Self {
        Self {
            database: Arc::clone(database),
            keyspace: table.keyspace.clone(),
            table: table.name.clone(),
            lookups: Throttle::new(LOOKUP_PERIOD),
        }
    }

    /// None if `write` belongs to a tablet that is not located yet.
    pub fn replica_set(&self, write: &Write) -> Option<ReplicaSet> {
        let cluster = self.database.session.get_cluster_state();
        // A sum of hashes is the same in whatever order the replicas are listed.
        let hash = |(node, shard): (Arc<Node>, Shard)| FixedState::default().hash_one((node.host_id, shard));
        let known = self.replicas(&cluster, write).into_iter().map(hash).reduce(u64::wrapping_add);
        known.or_else(|| self.is_everywhere(&cluster).then_some(EVERY_NODE))
    }

    /// The lookup for the batch that begins with `first`, if one is due.
    pub fn lookup(&self, first: &Write) -> Option<Lookup> {
        let cluster = self.database.session.get_cluster_state();
        if !cluster.get_keyspace(&self.keyspace)?.tablet_based || self.is_everywhere(&cluster) {
            return None;
        }
        let is_known = !self.replicas(&cluster, first).is_empty();
        // Counting the batches instead could keep choosing the same few keys, if these come in a cycle.
        let is_wanted = !is_known || rand::random_ratio(1, BATCHES_PER_LOOKUP);
        if !is_wanted || !self.lookups.admits(Instant::now()) {
            return None;
        }
        // The lookup of a known tablet goes where its batches go, and so is answered only if those are misrouted.
        Some(Lookup { policy: (!is_known).then(|| self.any_local_shard()) })
    }

    /// The lookup of an unknown tablet must miss its replicas, and is repeated until it does. The session's policy
    /// may keep to one rack, whose only node holds every tablet.
    fn any_local_shard(&self) -> Arc<dyn LoadBalancingPolicy> {
        let policy = DefaultPolicy::builder().token_aware(false);
        let policy = match &self.database.settings.datacenter {
            Some(datacenter) => policy.prefer_datacenter(datacenter.clone()),
            None => policy.prefer_no_datacenter(),
        };
        self.database.nodes.prefer_answering(policy.build())
    }

    /// The replicas of `write` as the driver knows them.
    fn replicas(&self, cluster: &ClusterState, write: &Write) -> Vec<(Arc<Node>, Shard)> {
        let key = BoundKey(write.partition_key());
        cluster.get_endpoints(&self.keyspace, &self.table, &key).unwrap_or_default()
    }

    /// Whether no request can be misrouted. The driver then never learns of a tablet, and does not need to.
    fn is_everywhere(&self, cluster: &ClusterState) -> bool {
        // The ring leaves out the nodes that hold no data.
        let locator = cluster.replica_locator();
        let nodes = match &self.database.settings.datacenter {
            Some(datacenter) => locator.unique_nodes_in_datacenter_ring(datacenter).unwrap_or_default(),
            None => locator.unique_nodes_in_global_ring(),
        };
        let Some(keyspace) = cluster.get_keyspace(&self.keyspace) else { return false };
        let Some(datacenter) = nodes.first().and_then(|node| node.datacenter.as_ref()) else { return false };
        // The shards of a node without a connection are unknown, but no request goes to it either.
        let shards = nodes.iter().map(|node| node.sharder().map_or(1, |sharder| sharder.nr_shards.get()));
        has_replica_on_every_shard(&keyspace.strategy, datacenter, shards)
    }
}

/// `shards` has the number of shards of each node in `datacenter`. A node holds a tablet on one of its shards.
fn has_replica_on_every_shard(
    strategy: &Strategy,
    datacenter: &str,
    mut shards: impl ExactSizeIterator<Item = u16>,
) -> bool {
    // No other strategy has tablets.
    let Strategy::NetworkTopologyStrategy { datacenter_repfactors } = strategy else { return false };
    let replicas = datacenter_repfactors.get(datacenter).copied().unwrap_or(0);
    replicas >= shards.len() && shards.all(|count| count == 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_can_be_misrouted_if_there_are_more_local_shards_than_local_replicas() {
        let datacenter_repfactors = [("east".to_owned(), 3), ("west".to_owned(), 1)].into();
        let strategy = Strategy::NetworkTopologyStrategy { datacenter_repfactors };
        let cases: [(&str, &[u16], bool); 6] = [
            ("east", &[1, 1, 1], true),
            ("east", &[1, 1, 1, 1], false),
            ("east", &[1, 2, 1], false),
            ("west", &[1], true),
            ("west", &[1, 1], false),
            ("north", &[1], false),
        ];
        for (datacenter, shards, expected) in cases {
            let answer = has_replica_on_every_shard(&strategy, datacenter, shards.iter().copied());
            assert_eq!(answer, expected, "{datacenter} {shards:?}");
        }
    }
}
