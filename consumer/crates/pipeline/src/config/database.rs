//! Reads the `[scylla]` section.

use std::net::{Ipv6Addr, SocketAddr};
use std::time::Duration;

use scylla::frame::Compression;
pub use scylla::statement::Consistency;
use strait_shared::access::{Access, Side};

use super::ConfigError;
use super::access::{self, KeyLines};
use super::section::{Item, Section};
use super::settings::{HOUR, MILLISECOND, SECOND, addresses, set};

/// The levels at which both writing and reading a checkpoint work.
pub const CONSISTENCY_LEVELS: &[(&str, Consistency)] = &[
    ("local_quorum", Consistency::LocalQuorum),
    ("quorum", Consistency::Quorum),
    ("all", Consistency::All),
    ("local_one", Consistency::LocalOne),
    ("one", Consistency::One),
    ("two", Consistency::Two),
    ("three", Consistency::Three),
];

/// The `[scylla]` section: how to connect to the database.
#[derive(Clone)]
pub struct ScyllaSettings {
    /// The contact points, as `HOST:PORT`.
    pub nodes: Vec<String>,
    /// The consistency level of every read and write.
    pub consistency: Consistency,
    /// The datacenter to talk to. It is required if the cluster has several.
    pub datacenter: Option<String>,
    /// The rack of that datacenter whose replicas are asked first.
    pub rack: Option<String>,
    /// How requests and answers are compressed, if they are.
    pub compression: Option<Compression>,
    /// The address that a node advertises, and the `HOST:PORT` to dial in its place.
    pub addresses: Vec<(SocketAddr, String)>,
    /// The replication factor of a keyspace that Strait creates.
    pub replication_factor: Option<usize>,
    /// How long a request may go unanswered before it counts as failed.
    pub request_timeout: Duration,
    /// TLS, and the user to log in as.
    pub access: Access,
    /// How errors name these settings. They mention flags only once a command line has replaced this.
    #[doc(hidden)]
    pub side: Side,
    lines: KeyLines,
}

impl Default for ScyllaSettings {
    fn default() -> Self {
        Self {
            nodes: vec!["127.0.0.1:9042".to_owned()],
            consistency: Consistency::LocalQuorum,
            datacenter: None,
            rack: None,
            compression: None,
            addresses: Vec::new(),
            replication_factor: None,
            request_timeout: 10 * SECOND,
            access: Access::default(),
            side: Side { has_flags: false, ..Side::SCYLLA },
            lines: KeyLines::default(),
        }
    }
}

impl ScyllaSettings {
    /// Each value of `compression`, with its name.
    pub const COMPRESSIONS: [(&str, Option<Compression>); 3] =
        [("none", None), ("lz4", Some(Compression::Lz4)), ("snappy", Some(Compression::Snappy))];

    pub(super) fn read(mut section: Section<'_>) -> Self {
        let mut scylla =
            Self { access: access::read(&mut section), lines: KeyLines::of(&section), ..Self::default() };
        set(&mut scylla.nodes, section.get("nodes").and_then(addresses));
        let consistency = section.get("consistency").and_then(|item| item.choice(CONSISTENCY_LEVELS));
        set(&mut scylla.consistency, consistency);
        scylla.datacenter = section.get("datacenter").and_then(|item| item.text()).map(str::to_owned);
        scylla.rack = section.get("rack").and_then(|item| item.text()).map(str::to_owned);
        let compression = section.get("compression").and_then(|item| item.choice(&Self::COMPRESSIONS));
        set(&mut scylla.compression, compression);
        for item in section.section("addresses").iter().flat_map(Section::items) {
            scylla.read_address(item);
        }
        scylla.replication_factor = section.get("replication_factor").and_then(|item| item.number(1..=99));
        let timeout = section.get("request_timeout").and_then(|item| item.duration(100 * MILLISECOND..=HOUR));
        set(&mut scylla.request_timeout, timeout);
        section.finish();
        scylla
    }

    fn read_address(&mut self, item: Item<'_>) {
        // TOML reads the dots of a key that has no quotes as nested tables.
        if item.value.is_table() {
            item.refuse::<()>("put the advertised address in quotes, as in \"10.0.0.5:9042\"");
        } else {
            item.parsed(|dialled| self.add_address(item.name, dialled));
        }
    }

    /// Adds an entry to [`Self::addresses`], or says why it cannot be one.
    pub fn add_address(&mut self, advertised: &str, dialled: &str) -> Result<(), String> {
        let Ok(advertised) = advertised.parse::<SocketAddr>() else {
            return Err(
                "write the address that the node advertises as IP:PORT, such as 10.0.0.5:9042".to_owned()
            );
        };
        if !is_host_and_port(dialled) {
            return Err(format!("write {dialled:?} as HOST:PORT, such as node-a.example.com:9042"));
        }
        if self.addresses.iter().any(|(listed, _)| listed.ip() == advertised.ip()) {
            return Err(format!(
                "{} is listed twice; list each node once, with its CQL port and not its shard-aware port",
                advertised.ip()
            ));
        }
        self.addresses.push((advertised, dialled.to_owned()));
        Ok(())
    }

    /// Checks `access` as a whole. A flag can fix these errors, so call this after the flags are applied.
    pub(super) fn errors(&self) -> Vec<ConfigError> {
        self.lines.locate(self.access.faults(self.side))
    }
}

fn is_host_and_port(address: &str) -> bool {
    let Some((host, port)) = address.rsplit_once(':') else { return false };
    let is_host = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(bracketed) => bracketed.parse::<Ipv6Addr>().is_ok(),
        None => !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c)),
    };
    is_host && port.parse::<u16>().is_ok_and(|port| port != 0)
}
