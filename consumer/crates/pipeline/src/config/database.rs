//! Reads the `[scylla]` section.

use std::time::Duration;

pub use scylla::statement::Consistency;
use strait_shared::access::{Access, Side};

use super::ConfigError;
use super::access::{self, KeyLines};
use super::section::Section;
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
            replication_factor: None,
            request_timeout: 10 * SECOND,
            access: Access::default(),
            side: Side { has_flags: false, ..Side::SCYLLA },
            lines: KeyLines::default(),
        }
    }
}

impl ScyllaSettings {
    pub(super) fn read(mut section: Section<'_>) -> Self {
        let mut scylla =
            Self { access: access::read(&mut section), lines: KeyLines::of(&section), ..Self::default() };
        set(&mut scylla.nodes, section.get("nodes").and_then(addresses));
        let consistency = section.get("consistency").and_then(|item| item.choice(CONSISTENCY_LEVELS));
        set(&mut scylla.consistency, consistency);
        scylla.datacenter = section.get("datacenter").and_then(|item| item.text()).map(str::to_owned);
        scylla.replication_factor = section.get("replication_factor").and_then(|item| item.number(1..=99));
        let timeout = section.get("request_timeout").and_then(|item| item.duration(100 * MILLISECOND..=HOUR));
        set(&mut scylla.request_timeout, timeout);
        section.finish();
        scylla
    }

    /// Checks `access` as a whole. A flag can fix these errors, so call this after the flags are applied.
    pub(super) fn errors(&self) -> Vec<ConfigError> {
        self.lines.locate(self.access.faults(self.side))
    }
}
