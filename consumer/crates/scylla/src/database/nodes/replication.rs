//! Works out which nodes can acknowledge a write, and whether one of them may lose it without harm.

use std::collections::BTreeMap;

use scylla::cluster::metadata::Strategy;
use scylla::statement::Consistency;

/// With fewer replicas, those that remain without one are no quorum.
const MIN_REPLICAS_TO_SPARE_ONE: usize = 3;

/// Where a pipeline's writes go, and how many acknowledgements they wait for.
pub(super) struct Replication<'a> {
    pub consistency: Consistency,
    /// The datacenter that the settings choose.
    pub datacenter: Option<&'a str>,
    /// How many nodes of each datacenter own tokens.
    pub sizes: BTreeMap<&'a str, usize>,
    /// Those of the keyspaces in use. ScyllaDB reports a list of racks as the number of its replicas.
    pub strategies: Vec<&'a Strategy>,
}

impl Replication<'_> {
    /// Whether an acknowledgement from `datacenter` can count towards the consistency level.
    pub fn counts(&self, datacenter: &str) -> bool {
        if self.is_local() {
            return self.datacenter.is_none_or(|chosen| chosen == datacenter);
        }
        // Before the keyspaces exist, any datacenter may come to hold them.
        self.has_replicas_in(datacenter) || !self.sizes.keys().any(|name| self.has_replicas_in(name))
    }

    /// Whether, in every keyspace, a write waits for a quorum and the replicas but one still make a quorum.
    pub fn can_spare_a_node(&self) -> bool {
        let can_spare_one =
            |replicas| replicas >= MIN_REPLICAS_TO_SPARE_ONE && self.awaits_quorum_of(replicas);
        !self.strategies.is_empty()
            && self
                .strategies
                .iter()
                .all(|strategy| self.counted_replicas(strategy).is_some_and(can_spare_one))
    }

    fn is_local(&self) -> bool {
        matches!(self.consistency, Consistency::LocalOne | Consistency::LocalQuorum)
    }

    fn has_replicas_in(&self, datacenter: &str) -> bool {
        self.strategies.iter().any(|strategy| match strategy {
            Strategy::NetworkTopologyStrategy { datacenter_repfactors } => {
                datacenter_repfactors.get(datacenter).is_some_and(|factor| *factor > 0)
            }
            _ => true,
        })
    }

    /// How many replicas of each row the level counts. None if that is unknown, or some of them have no node.
    fn counted_replicas(&self, strategy: &Strategy) -> Option<usize> {
        let is_local_among_several = self.is_local() && self.sizes.len() > 1;
        match strategy {
            // It ignores datacenters, so the number of local replicas differs from row to row.
            Strategy::SimpleStrategy { .. } if is_local_among_several => None,
            Strategy::SimpleStrategy { replication_factor } => {
                Some(*replication_factor).filter(|factor| *factor <= self.sizes.values().sum())
            }
            // Each request may have its quorum in another datacenter.
            Strategy::NetworkTopologyStrategy { .. }
                if is_local_among_several && self.datacenter.is_none() =>
            {
                None
            }
            Strategy::NetworkTopologyStrategy { datacenter_repfactors } => {
                let size_of = |name: &str| self.sizes.get(name).copied().unwrap_or_default();
                let is_counted = |name: &str| !self.is_local() || (self.counts(name) && size_of(name) > 0);
                let counted = datacenter_repfactors.iter().filter(|(name, _)| is_counted(name));
                counted.map(|(name, factor)| (*factor <= size_of(name)).then_some(*factor)).sum()
            }
            _ => None,
        }
    }

    fn awaits_quorum_of(&self, replicas: usize) -> bool {
        let quorum = replicas / 2 + 1;
        match self.consistency {
            Consistency::LocalQuorum | Consistency::Quorum | Consistency::All => true,
            Consistency::Two => quorum <= 2,
            Consistency::Three => quorum <= 3,
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use Consistency::{All, LocalOne, LocalQuorum, One, Quorum, Three, Two};

    use super::*;

    /// From `east=3 west=2`.
    fn numbers(text: &str) -> impl Iterator<Item = (&str, usize)> {
        let pairs = text.split(' ').filter_map(|pair| pair.split_once('='));
        pairs.map(|(name, number)| (name, number.parse().unwrap()))
    }

    /// From keyspaces with commas between them: `3` is SimpleStrategy, and `east=3` is NetworkTopologyStrategy.
    fn strategies(keyspaces: &str) -> Vec<Strategy> {
        let strategy = |text: &str| match text.parse() {
            Ok(replication_factor) => Strategy::SimpleStrategy { replication_factor },
            Err(_) if text.contains('=') => Strategy::NetworkTopologyStrategy {
                datacenter_repfactors: numbers(text)
                    .map(|(name, factor)| (name.to_owned(), factor))
                    .collect(),
            },
            Err(_) => Strategy::Other { name: text.to_owned(), data: [].into() },
        };
        keyspaces.split_terminator(", ").map(strategy).collect()
    }

    fn replication<'a>(
        consistency: Consistency,
        nodes: &'a str,
        strategies: &'a [Strategy],
    ) -> Replication<'a> {
        let sizes = numbers(nodes).collect();
        Replication { consistency, datacenter: Some("east"), sizes, strategies: strategies.iter().collect() }
    }

    #[test]
    fn a_node_can_be_spared_only_if_every_keyspace_keeps_a_quorum_without_it() {
        let cases = [
            (LocalQuorum, "east=3", "east=3", true),
            (LocalQuorum, "east=9", "east=3, east=4, 5", true),
            (LocalQuorum, "east=3", "east=2", false),
            (LocalQuorum, "east=3", "east=3, east=1", false),
            (LocalQuorum, "east=2", "east=3", false),
            (LocalQuorum, "east=2", "3", false),
            (LocalQuorum, "east=3", "", false),
            (LocalQuorum, "east=3", "east=3, EverywhereStrategy", false),
            (LocalQuorum, "east=3 west=1", "east=3 west=3", true),
            (LocalQuorum, "east=3 west=3", "east=2 west=3", false),
            (LocalQuorum, "east=3 west=3", "east=3, west=3", false),
            (LocalQuorum, "east=3 west=3", "3", false),
            (Quorum, "east=2 west=1", "3", true),
            (Quorum, "east=2 west=1", "east=2 west=1 arbiter=0", true),
            (Quorum, "east=5 west=1", "east=2 west=2", false),
            (Quorum, "east=3", "east=3 gone=1", false),
            (All, "east=3", "east=3", true),
            (All, "east=3", "east=2", false),
            (Two, "east=5", "east=3", true),
            (Two, "east=5", "east=4", false),
            (Two, "east=3 west=3", "east=3 west=3", false),
            (Three, "east=6", "east=5", true),
            (Three, "east=6", "east=6", false),
            (One, "east=3", "east=3", false),
            (LocalOne, "east=3", "east=3", false),
        ];
        for (level, nodes, keyspaces, can_spare) in cases {
            let found = replication(level, nodes, &strategies(keyspaces)).can_spare_a_node();
            assert_eq!(found, can_spare, "{level} on the nodes {nodes}, with the keyspaces {keyspaces}");
        }
    }

    #[test]
    fn a_local_quorum_needs_a_single_datacenter_or_a_chosen_one() {
        let keyspaces = strategies("east=3 west=3");
        let can_spare = |nodes| {
            Replication { datacenter: None, ..replication(LocalQuorum, nodes, &keyspaces) }.can_spare_a_node()
        };
        assert!(can_spare("east=3"));
        assert!(!can_spare("east=3 west=3"));
    }

    #[test]
    fn a_level_counts_its_own_datacenter_or_those_with_replicas() {
        let cases = [
            (LocalQuorum, "east=3 west=3", "east"),
            (LocalOne, "3", "east"),
            (Quorum, "east=3 west=0", "east"),
            (One, "west=1, north=1", "north west"),
            (Quorum, "east=3, 1", "east north west"),
            (Quorum, "EverywhereStrategy", "east north west"),
            (Quorum, "", "east north west"),
        ];
        for (level, keyspaces, counted) in cases {
            let strategies = strategies(keyspaces);
            let replication = replication(level, "east=3 north=3 west=3", &strategies);
            let found: Vec<_> =
                replication.sizes.keys().copied().filter(|name| replication.counts(name)).collect();
            assert_eq!(found.join(" "), counted, "{level} with the keyspaces {keyspaces}");
        }
    }
}
