//! The cluster's datacenters and racks: which of them this client prefers, and how a new keyspace spreads over them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use scylla::cluster::ClusterState;
use scylla::policies::load_balancing::{DefaultPolicy, LoadBalancingPolicy};
use strait_codec::cql::literal;
use strait_engine::error::{ErrorKind, ServerError};
use strait_pipeline::config::ScyllaSettings;

/// The fewest replicas of which a quorum survives the loss of one.
const SAFE_REPLICAS: usize = 3;

/// The nodes of one datacenter that hold data, and their racks. An arbiter datacenter has none.
#[derive(Default)]
struct Datacenter {
    nodes: usize,
    racks: BTreeSet<String>,
}

impl Datacenter {
    /// With tablets, ScyllaDB allows indexes and views only where each rack has one replica. So the racks decide, unless
    /// there is only one: a single replica would be too high a price.
    fn default_replicas(&self) -> usize {
        if self.racks.len() > 1 { self.racks.len() } else { self.nodes.min(SAFE_REPLICAS) }
    }
}

/// The datacenters, by name.
#[derive(Default)]
pub(super) struct Topology(BTreeMap<String, Datacenter>);

impl Topology {
    pub fn of(state: &ClusterState) -> Self {
        let owners: BTreeSet<_> =
            state.replica_locator().unique_nodes_in_global_ring().iter().map(|node| node.host_id).collect();
        let mut topology = Self::default();
        for node in state.get_nodes_info() {
            let datacenter = node.datacenter.as_deref().unwrap_or_default();
            topology.add(
                datacenter,
                node.rack.as_deref().unwrap_or_default(),
                owners.contains(&node.host_id),
            );
        }
        topology
    }

    fn add(&mut self, datacenter: &str, rack: &str, owns_tokens: bool) {
        let datacenter = self.0.entry(datacenter.to_owned()).or_default();
        if owns_tokens {
            datacenter.nodes += 1;
            datacenter.racks.insert(rack.to_owned());
        }
    }

    fn with_data(&self) -> impl Iterator<Item = (&str, &Datacenter)> {
        self.0.iter().map(|(name, datacenter)| (name.as_str(), datacenter)).filter(|(_, it)| it.nodes > 0)
    }

    /// How many nodes own tokens, in each datacenter that has any.
    pub fn sizes(&self) -> BTreeMap<&str, usize> {
        self.with_data().map(|(name, datacenter)| (name, datacenter.nodes)).collect()
    }

    /// The policy that sends requests to the datacenter and the rack of `settings`. Fails if there is no such place.
    pub fn routing(&self, settings: &ScyllaSettings) -> Result<Arc<dyn LoadBalancingPolicy>, ServerError> {
        let (name, datacenter) = self.local_datacenter(settings)?;
        let policy = match &settings.rack {
            Some(rack) if datacenter.racks.contains(rack) => {
                DefaultPolicy::builder().prefer_datacenter_and_rack(name.to_owned(), rack.clone())
            }
            Some(rack) => {
                let setting = settings.side.setting_with_flag("rack", "--rack");
                let racks = Vec::from_iter(datacenter.racks.iter().map(String::as_str)).join(", ");
                let message =
                    format!("datacenter {name} has no rack {rack:?}; set {setting} to one of: {racks}");
                return Err(ServerError::new(ErrorKind::Misconfigured, message));
            }
            None if settings.datacenter.is_some() => {
                DefaultPolicy::builder().prefer_datacenter(name.to_owned())
            }
            None => DefaultPolicy::builder(),
        };
        Ok(policy.build())
    }

    /// The one datacenter that the settings single out. A local quorum guarantees nothing if each request may go to a
    /// different datacenter.
    fn local_datacenter(&self, settings: &ScyllaSettings) -> Result<(&str, &Datacenter), ServerError> {
        let chosen = settings.datacenter.as_deref();
        let matching: Vec<_> =
            self.with_data().filter(|(name, _)| chosen.is_none_or(|chosen| chosen == *name)).collect();
        let cause = match (&matching[..], chosen) {
            ([only], _) => return Ok(*only),
            _ if self.with_data().next().is_none() => {
                return Err(ServerError::new(
                    ErrorKind::Unavailable,
                    "no node of the database owns tokens yet",
                ));
            }
            (_, Some(chosen)) if self.0.contains_key(chosen) => {
                format!("datacenter {chosen:?} holds no data")
            }
            (_, Some(chosen)) => format!("there is no datacenter {chosen:?}"),
            (_, None) => "the database has several datacenters".to_owned(),
        };
        let setting = settings.side.setting_with_flag("datacenter", "--datacenter");
        let names: Vec<_> = self.with_data().map(|(name, _)| name).collect();
        let message = format!("{cause}; set {setting} to one of: {}", names.join(", "));
        Err(ServerError::new(ErrorKind::Misconfigured, message))
    }

    /// The replication of a new keyspace. `factor` is the setting, which applies to each datacenter that holds data.
    pub fn replication(&self, factor: Option<usize>) -> Result<Replication, ServerError> {
        let mut replicas = BTreeMap::new();
        for (name, datacenter) in &self.0 {
            let count = match factor {
                _ if datacenter.nodes == 0 => 0,
                // With tablets, a table cannot be created where a datacenter has fewer nodes than replicas.
                Some(factor) if factor > datacenter.nodes => {
                    let message = format!(
                        "`replication_factor` in [scylla] is {factor}, and datacenter {name} has only {} nodes that \
                         hold data; lower it",
                        datacenter.nodes
                    );
                    return Err(ServerError::new(ErrorKind::Misconfigured, message));
                }
                Some(factor) => factor,
                None => datacenter.default_replicas(),
            };
            replicas.insert(name.clone(), count);
        }
        Ok(Replication(replicas))
    }
}

/// How many replicas a keyspace has in each datacenter.
#[derive(Debug)]
pub(super) struct Replication(BTreeMap<String, usize>);

impl Replication {
    /// The value of the keyspace's `replication` option.
    pub fn cql(&self) -> String {
        let entries = self.0.iter().map(|(name, replicas)| format!(", {}: {replicas}", literal(name)));
        format!("{{'class': 'NetworkTopologyStrategy'{}}}", entries.collect::<String>())
    }

    /// The datacenters that have replicas, but too few to spare one.
    pub fn fragile_datacenters(&self) -> Vec<&str> {
        let fragile = self.0.iter().filter(|(_, replicas)| (1..SAFE_REPLICAS).contains(replicas));
        fragile.map(|(name, _)| name.as_str()).collect()
    }
}

#[cfg(test)]
mod tests {
    use strait_shared::access::Side;

    use super::*;

    /// Each word is a node, as `datacenter/rack`. A `!` marks one that owns no tokens.
    fn topology(nodes: &str) -> Topology {
        let mut topology = Topology::default();
        for node in nodes.split(' ') {
            let (datacenter, rack) = node.trim_end_matches('!').split_once('/').unwrap();
            topology.add(datacenter, rack, !node.ends_with('!'));
        }
        topology
    }

    #[test]
    fn one_of_several_datacenters_that_hold_data_must_be_chosen() {
        let two = topology("east/a west/a arbiter/a!");
        let mut settings = ScyllaSettings::default();
        assert!(topology("east/a arbiter/a!").routing(&settings).is_ok());
        assert_eq!(
            two.routing(&settings).unwrap_err().message,
            "the database has several datacenters; set `datacenter` in [scylla] to one of: east, west"
        );
        settings.datacenter = Some("arbiter".into());
        assert!(two.routing(&settings).unwrap_err().message.contains("holds no data"));
        settings.datacenter = Some("west".into());
        assert!(two.routing(&settings).is_ok());
        settings.side = Side::SCYLLA;
        assert!(topology("east/a").routing(&settings).unwrap_err().message.contains("set --datacenter"));
    }

    #[test]
    fn the_rack_must_be_in_the_local_datacenter() {
        let mut settings = ScyllaSettings::default();
        settings.rack = Some("c".into());
        let policy = format!("{:?}", topology("east/a east/c").routing(&settings).unwrap());
        assert!(policy.contains(r#"DatacenterAndRack("east", "c")"#), "{policy}");
        settings.datacenter = Some("east".into());
        assert_eq!(
            topology("east/a east/b east/c! west/c").routing(&settings).unwrap_err().message,
            "datacenter east has no rack \"c\"; set `rack` in [scylla] to one of: a, b"
        );
    }

    #[test]
    fn a_new_keyspace_goes_by_racks_and_leaves_out_arbiters() {
        let cases = [
            ("e/a", None, "'e': 1", "e"),
            ("e/a e/b e/c!", None, "'e': 2", "e"),
            ("e/a e/a e/a e/a", None, "'e': 3", ""),
            ("e/a e/a e/b e/b", None, "'e': 2", "e"),
            ("e/a e/a e/b e/b e/c e/c e/d!", None, "'e': 3", ""),
            ("e/a e/b e/c e/d", None, "'e': 4", ""),
            ("e/a e/b e/c w/a x/a!", None, "'e': 3, 'w': 1, 'x': 0", "w"),
            ("e/a e/b e/c o'w/a o'w/b x/a!", Some(2), "'e': 2, 'o''w': 2, 'x': 0", "e o'w"),
        ];
        for (nodes, factor, replicas, fragile) in cases {
            let replication = topology(nodes).replication(factor).unwrap();
            assert_eq!(replication.cql(), format!("{{'class': 'NetworkTopologyStrategy', {replicas}}}"));
            assert_eq!(replication.fragile_datacenters().join(" "), fragile, "{nodes}");
        }
        let refusal = topology("e/a e/b e/c w/a w/b w/c!").replication(Some(3)).unwrap_err();
        assert!(refusal.message.contains("datacenter w has only 2 nodes"), "{refusal}");
    }
}
