//! Makes one Cassandra node answer as a ScyllaDB 2026.2 node with its default settings does. Each part names the file
//! of ScyllaDB's source that it follows.

mod placement;
mod schema;
mod tables;

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
pub use placement::Distribution;
use placement::{Placement, token};
use tables::{Refusal, Table};

use super::lock;
use super::statement::{Execution, RequestKind};
use super::wire::{Frame, OPTIONS, PREPARE, QUERY, Reader, STARTUP, long_bytes, string};
use crate::Database;

const TABLETS_EXTENSION: &str = "TABLETS_ROUTING_V1";

/// A request that wrote rows with prepared statements.
#[derive(Debug, Clone)]
pub struct Served {
    /// How it carried them.
    pub kind: RequestKind,
    /// How many statements it had.
    pub rows: usize,
    /// How many of those belong to another shard than the one that they reached.
    pub misrouted_rows: usize,
    /// Whether it got an error that Cassandra would not have given.
    pub is_refused: bool,
}

/// The node that a proxy imitates. Tables are known by their names alone, whatever their keyspace.
///
/// A change to a table takes effect at once, but no client is told. To tell them, also alter the real table.
#[derive(Clone)]
pub struct Scylla(Arc<Mutex<Node>>);

struct Node {
    placement: Placement,
    started_us: i64,
    connections: usize,
    tables: HashMap<String, Table>,
    served: HashMap<String, Vec<Served>>,
}

impl Scylla {
    pub(super) fn new(database: &Database, shards: u16, distribution: Distribution) -> Result<Self> {
        let rows = database.rows("SELECT host_id FROM system.local")?;
        let host_id = rows.first().and_then(|row| row[0].as_str()).context("the node has no host id")?;
        let host_id = u128::from_str_radix(&host_id.replace('-', ""), 16)?;
        Ok(Self(Arc::new(Mutex::new(Node {
            placement: Placement { host_id, shards, distribution, moves: 0 },
            started_us: now_us(),
            connections: 0,
            tables: HashMap::new(),
            served: HashMap::new(),
        }))))
    }

    /// Moves every tablet to the next shard.
    pub fn move_tablets(&self) {
        lock(&self.0).placement.moves += 1;
    }

    /// As `WITH cdc = {'enabled': true}`.
    pub fn enable_cdc(&self, table: &str) {
        self.change(table, |table| {
            table.has_cdc_option = true;
            table.cdc_since_us.get_or_insert_with(now_us);
        });
    }

    /// Takes the custom indexes that `table` has on Cassandra for vector indexes, which turn CDC on.
    pub fn add_vector_index(&self, table: &str) {
        self.change(table, |table| {
            table.has_vector_index = true;
            table.cdc_since_us.get_or_insert_with(now_us);
        });
    }

    /// Limits the size of `column` as an index on it does.
    pub fn add_index(&self, table: &str, column: &str) {
        self.change(table, |table| table.indexed_columns.push(column.to_owned()));
    }

    /// As `WITH tombstone_gc = {'mode': ...}`. The default is `repair`.
    pub fn set_tombstone_gc(&self, table: &str, mode: &'static str) {
        self.change(table, |table| table.tombstone_gc = Some(mode));
    }

    /// The writes to `table` since the last call, in the order of their arrival.
    pub fn take_served(&self, table: &str) -> Vec<Served> {
        lock(&self.0).served.remove(table).unwrap_or_default()
    }

    fn change(&self, table: &str, change: impl FnOnce(&mut Table)) {
        change(lock(&self.0).tables.entry(table.to_owned()).or_default());
    }

    /// Gives a new connection the next shard. The driver opens connections until it has one to each shard, so it
    /// needs no shard-aware port.
    pub(super) fn accept(&self) -> Connection {
        let mut node = lock(&self.0);
        node.connections += 1;
        let shard = (node.connections % usize::from(node.placement.shards)) as u16;
        Connection { scylla: self.clone(), shard, wants_tablets: AtomicBool::new(false) }
    }
}

/// What ScyllaDB's response has, and Cassandra's lacks.
pub(super) enum Amendment {
    /// The options in the answer to OPTIONS.
    Supported,
    /// The location of a tablet.
    Tablet(Vec<u8>),
    /// The options in rows of `system_schema`. Holds the table that the request names, if it does.
    Schema(Option<String>),
}

/// A connection to one shard.
pub(super) struct Connection {
    scylla: Scylla,
    shard: u16,
    wants_tablets: AtomicBool,
}

impl Connection {
    /// Counts a request, and decides whether it is refused or what its response needs.
    pub fn serve(
        &self,
        request: &Frame,
        execution: Option<&Execution>,
    ) -> Result<Option<Amendment>, Refusal> {
        if request.opcode() == STARTUP {
            let wants_tablets = String::from_utf8_lossy(request.body()).contains(TABLETS_EXTENSION);
            self.wants_tablets.store(wants_tablets, Ordering::Relaxed);
        }
        match execution {
            None => Ok((request.opcode() == OPTIONS).then_some(Amendment::Supported)),
            Some(execution) if execution.cql.contains("system_schema.") => {
                let table = execution.statements.first().and_then(|only| only.value("table_name"));
                Ok(Some(Amendment::Schema(table.map(|name| String::from_utf8_lossy(name).into_owned()))))
            }
            Some(execution) => self.execute(execution),
        }
    }

    /// Only the result of a lone statement that was misrouted says where its tablet is: see
    /// `cql3/statements/modification_statement.cc` and `select_statement.cc`.
    fn execute(&self, execution: &Execution) -> Result<Option<Amendment>, Refusal> {
        let keys = execution.statements.iter().filter_map(|statement| statement.partition_key());
        let tokens: Vec<_> = keys.map(|key| token(&key)).collect();
        let Some(first_token) = tokens.first() else { return Ok(None) };
        let name = execution.statements[0].table();
        let mut node = lock(&self.scylla.0);
        let placement = node.placement;
        let misrouted_rows = tokens.iter().filter(|token| placement.shard_of(**token) != self.shard).count();
        let kind = execution.kind;
        if !execution.cql.starts_with("SELECT") {
            let check = |table: &Table| table.check(execution, placement.distribution, node.started_us);
            let outcome = node.tables.get(name).map_or(Ok(()), check);
            let served = Served { kind, rows: tokens.len(), misrouted_rows, is_refused: outcome.is_err() };
            node.served.entry(name.to_owned()).or_default().push(served);
            outcome?;
        }
        let tells =
            kind == RequestKind::Prepared && misrouted_rows > 0 && self.wants_tablets.load(Ordering::Relaxed);
        Ok(placement.tablet_location(*first_token).filter(|_| tells).map(Amendment::Tablet))
    }

    /// Puts the statements that the driver sends only to ScyllaDB into words that Cassandra knows.
    pub fn translate(&self, request: Frame) -> Frame {
        let mut body = Reader(request.body());
        let cql = if matches!(request.opcode(), QUERY | PREPARE) { body.long_string() } else { None };
        let Some(cql) = cql.filter(|cql| cql.starts_with("SELECT")) else { return request };
        let mut cql = cql.split(" USING TIMEOUT ").next().unwrap_or_default().to_owned();
        if lock(&self.scylla.0).placement.distribution != Distribution::Vnodes {
            // The driver takes a keyspace for one with tablets if this column is not null.
            cql = cql.replace(
                "initial_tablets FROM system_schema.scylla_keyspaces",
                "(int) 0 AS initial_tablets FROM system_schema.keyspaces",
            );
        }
        request.with_body(&[&long_bytes(cql.as_bytes()), body.0].concat())
    }

    /// None if `response` stays as it is, as an error does.
    pub fn amend(&self, response: &Frame, amendment: Amendment) -> Option<Frame> {
        match amendment {
            Amendment::Supported => self.supported(response),
            Amendment::Tablet(location) => response.with_custom_payload("tablets-routing-v1", &location),
            Amendment::Schema(table) => {
                schema::amend(response, table.as_deref(), &lock(&self.scylla.0).tables)
            }
        }
    }

    /// Follows `make_supported` in `transport/server.cc`.
    fn supported(&self, response: &Frame) -> Option<Frame> {
        let options = [
            ("SCYLLA_SHARD", self.shard.to_string()),
            ("SCYLLA_NR_SHARDS", lock(&self.scylla.0).placement.shards.to_string()),
            ("SCYLLA_SHARDING_ALGORITHM", "biased-token-round-robin".to_owned()),
            ("SCYLLA_SHARDING_IGNORE_MSB", placement::IGNORED_BITS.to_string()),
            ("SCYLLA_PARTITIONER", "org.apache.cassandra.dht.Murmur3Partitioner".to_owned()),
            (TABLETS_EXTENSION, String::new()),
        ];
        let mut theirs = Reader(response.body());
        let count = theirs.short()? + options.len() as u16;
        let ours = options.map(|(name, value)| [string(name), vec![0, 1], string(&value)].concat()).concat();
        Some(response.with_body(&[&count.to_be_bytes(), theirs.0, &ours].concat()))
    }
}

fn now_us() -> i64 {
    jiff::Timestamp::now().as_microsecond()
}
