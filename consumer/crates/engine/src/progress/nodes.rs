//! Decides whether a change in the database's nodes can have lost an acknowledged write.
//!
//! A node acknowledges a write before it syncs its commit log, so one that restarts or goes away may have lost the
//! writes of its last sync period. But every write goes to all its replicas. If the others still make a quorum, and all
//! of them were there to receive it, a quorum read still finds the write.
//!
//! So the checkpoint remembers which nodes were absent or restarted while the writes after its durable position were
//! made. One such node is harmless. With a second, the partition goes back to the durable position.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::time::Instant;
use uuid::Uuid;

/// How long a node that cannot be spared may stay silent before it counts as gone. If it answers again within this
/// time, and has not restarted, it was only slow and has lost nothing.
const MAX_SILENCE: Duration = Duration::from_secs(10);
/// If no probe is answered for this long, a node may have been absent without our noticing.
pub const MAX_PROBE_GAP: Duration = Duration::from_secs(5);

/// When each of some database nodes last started, by its host id.
pub type NodeStarts = BTreeMap<Uuid, i32>;

/// The nodes that the consistency level counts, as of one moment.
#[derive(Debug, Clone)]
pub struct Probe {
    /// No node was asked before this.
    pub began: Instant,
    /// The answers of those that answered.
    pub nodes: NodeStarts,
    /// Those that are down, or did not answer in time.
    pub absent: BTreeSet<Uuid>,
    /// Whether, in every keyspace that is written, a write needs a quorum and any one replica can be missing from it.
    pub can_spare_a_node: bool,
}

/// What happened to the nodes while the writes that are not yet durable were made.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct NodeHistory {
    /// Each node's start, as it last told it. An absent node keeps its entry, which shows later whether it restarted.
    pub starts: NodeStarts,
    /// The nodes whose absence has been allowed for.
    pub absent: BTreeSet<Uuid>,
    /// The nodes that were absent or restarted at some time, and so may lack some of those writes.
    pub changed: BTreeSet<Uuid>,
    /// Whether [`Probe::can_spare_a_node`] held throughout, and the probes had no gap.
    pub can_spare_a_node: bool,
}

/// What a probe shows of the writes that are not yet durable.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Finding {
    /// A quorum read finds every one.
    Safe,
    /// That depends on a node which has not answered.
    Unknown,
    /// Some may be lost.
    Lost,
}

impl NodeHistory {
    /// What `probe` shows, given this history.
    pub fn assess(&self, probe: &Probe) -> Finding {
        let has_restart = self.restarted(probe).next().is_some();
        if !has_restart && self.newly_gone(probe).next().is_none() {
            return Finding::Safe;
        }
        let changed: BTreeSet<_> = self.changed.iter().copied().chain(self.changed_in(probe)).collect();
        if self.can_spare_a_node && probe.can_spare_a_node && changed.len() == 1 {
            Finding::Safe
        } else if has_restart {
            Finding::Lost
        } else {
            Finding::Unknown
        }
    }

    /// The history for going on from where this one ends, after a `probe` that found the writes safe.
    pub fn continued(mut self, probe: &Probe) -> Self {
        self.note(probe);
        self.starts.retain(|id, _| probe.absent.contains(id));
        self.starts.extend(&probe.nodes);
        self.absent.clone_from(&probe.absent);
        self
    }

    /// The history for a partition that has no earlier write to lose, because it goes on from its durable position.
    pub fn begun_anew(self, probe: &Probe) -> Self {
        Self {
            changed: probe.absent.clone(),
            can_spare_a_node: probe.can_spare_a_node,
            ..self.continued(probe)
        }
    }

    /// Adds what `probe` shows to have weakened the writes. It does not yet allow for the nodes that it finds absent.
    fn note(&mut self, probe: &Probe) {
        let changed: Vec<_> = self.changed_in(probe).collect();
        self.changed.extend(changed);
        self.can_spare_a_node &= probe.can_spare_a_node;
        // A node that arrives while another is in question acknowledges writes too, so its restart must show.
        for (id, start) in &probe.nodes {
            self.starts.entry(*id).or_insert(*start);
            self.absent.remove(id);
        }
    }

    fn changed_in(&self, probe: &Probe) -> impl Iterator<Item = Uuid> {
        self.restarted(probe).chain(self.newly_gone(probe)).chain(probe.absent.iter().copied())
    }

    fn restarted(&self, probe: &Probe) -> impl Iterator<Item = Uuid> {
        let has_restarted =
            |(id, start): &(&Uuid, &i32)| probe.nodes.get(id).is_some_and(|now| now != *start);
        self.starts.iter().filter(has_restarted).map(|(id, _)| *id)
    }

    /// These have stopped answering, or have left the cluster.
    fn newly_gone(&self, probe: &Probe) -> impl Iterator<Item = Uuid> {
        self.starts.keys().copied().filter(|id| !probe.nodes.contains_key(id) && !self.absent.contains(id))
    }
}

/// Keeps a [`NodeHistory`] up to date during a run, and forgets each change once the writes of its time are durable.
/// These times are not stored, so a new owner counts from its own start.
#[derive(Debug, Default)]
pub(crate) struct NodeWatch {
    /// Since when each changed node has been answering again.
    back_since: BTreeMap<Uuid, Instant>,
    /// Since when a node could have been spared, although the history does not say so yet.
    spare_since: Option<Instant>,
    unknown_since: Option<Instant>,
}

impl NodeWatch {
    /// Adds `probe`, whose answer came at `now`, to `history`.
    pub fn observe(
        &mut self,
        history: &mut NodeHistory,
        probe: &Probe,
        now: Instant,
        sync_period: Duration,
    ) -> Finding {
        let finding = history.assess(probe);
        for id in history.changed_in(probe) {
            self.back_since.remove(&id);
        }
        if !probe.can_spare_a_node {
            self.spare_since = None;
        }
        history.note(probe);
        match finding {
            Finding::Lost => Finding::Lost,
            Finding::Unknown if now - *self.unknown_since.get_or_insert(now) >= MAX_SILENCE => Finding::Lost,
            Finding::Unknown => Finding::Unknown,
            Finding::Safe => {
                self.unknown_since = None;
                *history = std::mem::take(history).continued(probe);
                self.forget_synced(history, probe, now, sync_period);
                Finding::Safe
            }
        }
    }

    /// Notes that the probes have a gap, in which any node may have missed writes.
    pub fn miss_probes(&mut self, history: &mut NodeHistory) {
        history.can_spare_a_node = false;
        self.spare_since = None;
    }

    fn forget_synced(
        &mut self,
        history: &mut NodeHistory,
        probe: &Probe,
        now: Instant,
        sync_period: Duration,
    ) {
        let is_synced = |since: Instant| since + sync_period <= probe.began;
        history
            .changed
            .retain(|id| probe.absent.contains(id) || !is_synced(*self.back_since.entry(*id).or_insert(now)));
        self.back_since.retain(|id, _| history.changed.contains(id));
        if probe.can_spare_a_node && is_synced(*self.spare_since.get_or_insert(now)) {
            history.can_spare_a_node = true;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SYNC_PERIOD: Duration = Duration::from_secs(3);

    /// A probe from one character for each node: the number of its start, or `-` if it is absent. A `!` at the end
    /// says that no node can be spared.
    fn probe(nodes: &str, began: Instant) -> Probe {
        let named =
            || nodes.trim_end_matches('!').chars().zip(0..).map(|(node, id)| (Uuid::from_u128(id), node));
        Probe {
            began,
            nodes: named().filter_map(|(id, node)| Some((id, node.to_digit(10)? as i32))).collect(),
            absent: named().filter(|(_, node)| *node == '-').map(|(id, _)| id).collect(),
            can_spare_a_node: !nodes.ends_with('!'),
        }
    }

    /// The finding of the last of `probes`, which are a second apart. None before it may find a loss.
    fn last_finding(probes: &str) -> Finding {
        let start = Instant::now();
        let mut probes =
            probes.split(' ').zip(0..).map(|(nodes, at)| probe(nodes, start + Duration::from_secs(at)));
        let mut history = NodeHistory::default().begun_anew(&probes.next().unwrap());
        let mut watch = NodeWatch::default();
        probes.fold(Finding::Safe, |before, probe| {
            assert_ne!(before, Finding::Lost);
            watch.observe(&mut history, &probe, probe.began, SYNC_PERIOD)
        })
    }

    #[test]
    fn one_node_may_change_within_a_sync_period_if_a_quorum_can_spare_it() {
        use Finding::{Lost, Safe, Unknown};
        let cases = [
            ("one restarts", "111 211", Safe),
            ("one comes and goes", "111 -11 111 -11 211 -11", Safe),
            ("two restart", "111 221", Lost),
            ("one restarts after another", "111 211 211 211 221", Lost),
            ("a rolling restart", "111 -11 211 211 211 211 2-1 221 221 221 221 222", Safe),
            ("one restarts while another is down", "11- 11- 11- 11- 11- 21-", Lost),
            ("one restarts just after another is back", "11- 111 211", Lost),
            ("one restarts and another is silent", "111 2-1", Lost),
            ("one arrives and restarts while another is silent", "-11 1-1 211", Lost),
            ("two are silent", "111 --1", Unknown),
            ("two were only slow", "111 --1 --1 111", Safe),
            ("two stay silent", "111 --1 --1 --1 --1 --1 --1 --1 --1 --1 --1 --1", Lost),
            ("one leaves the cluster", "1111 111", Safe),
            ("nodes arrive", "1--! 11-! 1111!", Safe),
            ("too few replicas", "111! 211!", Lost),
            ("too few replicas a moment ago", "111 111! 111 111 211", Lost),
            ("too few replicas long ago", "111! 111 111 111 111 211", Safe),
        ];
        for (name, probes, finding) in cases {
            assert_eq!(last_finding(probes), finding, "{name}");
        }
    }
}
