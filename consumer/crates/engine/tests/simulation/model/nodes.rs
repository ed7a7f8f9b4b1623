//! Models the database's nodes: which of them are there, and which receive a write.

use strait_engine::progress::nodes::{MAX_PROBE_GAP, Probe};
use tokio::time::Instant;
use uuid::Uuid;

/// How long a node can be absent before a consumer is sure to allow for it. That is the longest gap between probes,
/// and the time until the worker's timer sees that gap.
pub const UNNOTICED_MS: i64 = MAX_PROBE_GAP.as_millis() as i64 + 2_000;

/// A set of nodes, with one bit for each.
pub type NodeSet = u8;

#[derive(Default)]
pub struct Node {
    /// How often it has restarted.
    pub restarts: i32,
    pub absent_until_ms: i64,
    /// While it is absent, the writes before this time still reach it later, as hints.
    pub hinted_until_ms: i64,
}

pub struct Nodes {
    pub all: Vec<Node>,
    /// Whether every node has a replica of everything, and a request needs two of them. Otherwise a change has one
    /// copy, which the crash of any node can lose.
    pub is_replicated: bool,
}

impl Nodes {
    pub fn new(count: usize, is_replicated: bool) -> Self {
        Self { all: (0..count).map(|_| Node::default()).collect(), is_replicated }
    }

    /// Makes `node` unreachable, without a restart.
    ///
    /// A write that it misses before any consumer could notice is a known exception, so hints make up for those.
    pub fn cut_off(&mut self, node: usize, now_ms: i64, duration_ms: i64) {
        let node = &mut self.all[node];
        if node.absent_until_ms <= now_ms {
            node.hinted_until_ms = now_ms + UNNOTICED_MS;
        }
        node.absent_until_ms = node.absent_until_ms.max(now_ms + duration_ms);
    }

    /// Whether enough nodes are there to serve a request.
    pub fn has_quorum(&self, now_ms: i64) -> bool {
        !self.is_replicated || self.is_quorum(self.set_of(|node| node.absent_until_ms <= now_ms))
    }

    /// Whether every quorum read finds a change that `holders` have.
    pub fn is_quorum(&self, holders: NodeSet) -> bool {
        holders.count_ones() > u32::from(self.is_replicated)
    }

    /// The nodes that get a change which is applied now.
    pub fn receivers(&self, now_ms: i64) -> NodeSet {
        if !self.is_replicated {
            return 1;
        }
        self.set_of(|node| node.absent_until_ms <= now_ms || now_ms < node.hinted_until_ms)
    }

    /// The copies that a crash of `node` can lose.
    pub fn copies_on(&self, node: usize) -> NodeSet {
        if self.is_replicated { 1 << node } else { 1 }
    }

    pub fn probe(&self, began: Instant, now_ms: i64) -> Probe {
        let named = || self.all.iter().zip(0..).map(|(node, id)| (Uuid::from_u128(id), node));
        let is_absent = |node: &Node| now_ms < node.absent_until_ms;
        Probe {
            began,
            nodes: named()
                .filter(|(_, node)| !is_absent(node))
                .map(|(id, node)| (id, node.restarts))
                .collect(),
            absent: named().filter(|(_, node)| is_absent(node)).map(|(id, _)| id).collect(),
            can_spare_a_node: self.is_replicated,
        }
    }

    fn set_of(&self, is_in: impl Fn(&Node) -> bool) -> NodeSet {
        self.all.iter().enumerate().filter(|(_, node)| is_in(node)).map(|(index, _)| 1 << index).sum()
    }
}
