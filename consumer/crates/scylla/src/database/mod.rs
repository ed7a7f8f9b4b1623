//! Everything that knows the driver's session. Every statement is valid on ScyllaDB with tablets and on Cassandra.

mod catalog;
mod checkpoints;
mod connection;
mod dead_letters;
mod errors;
mod look_up;
mod migrator;
mod nodes;
pub(crate) mod query;
mod rows;
mod schema;
mod set_apart;
mod statements;
mod store;
mod table_reader;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use catalog::LiveCatalog;
pub use checkpoints::Checkpoints;
pub use dead_letters::{DeadLetters, StoredLetter};
pub use migrator::{MigrationState, Migrator};
use nodes::NodeWatch;
use scylla::client::session::Session;
use scylla::statement::Statement;
use scylla::statement::prepared::PreparedStatement;
pub use set_apart::SetApartRecords;
pub use store::ScyllaStore;
use strait_codec::table::Catalog;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::Probe;
use strait_engine::progress::checkpoint::NodeStarts;
use strait_pipeline::config::{Name, ScyllaSettings};
use strait_shared::throttle::Throttle;
use strait_shared::units::show_duration;
pub use table_reader::{Cursor, TableReader};

/// How often an outage is looked into, in case it is none.
const DIAGNOSIS_PERIOD: Duration = Duration::from_secs(5);
/// A busy server takes far longer over a change of schema than over a write.
const DEFINITION_TIME: Duration = Duration::from_secs(60);
/// What [`Database::create_own_tables`] creates.
const OWN_TABLES: [&str; 4] =
    ["strait_checkpoints", "strait_dead_letters", "strait_dead_letter_chunks", "strait_set_apart"];

/// The part of the database that a pipeline uses.
#[derive(Debug, Clone)]
pub struct Scope {
    /// The pipeline's name, which keys its rows in Strait's own tables.
    pub pipeline: String,
    /// Holds Strait's own tables.
    pub keyspace: Name,
    /// Any other keyspaces that its routes write to. The driver reads the schema of no further ones.
    pub other_keyspaces: Vec<Name>,
}

/// A connection to the database, for one pipeline.
pub struct Database {
    session: Session,
    nodes: NodeWatch,
    settings: ScyllaSettings,
    diagnoses: Throttle,
    /// The contact points, for messages.
    addresses: String,
    /// The pipeline's keyspace, as the database spells it.
    keyspace: String,
    pipeline: String,
}

impl Database {
    /// Makes one attempt to connect.
    pub async fn connect(settings: &ScyllaSettings, scope: Scope) -> Result<Arc<Self>, ServerError> {
        let session = connection::open(settings, &scope).await?;
        let addresses = settings.nodes.join(",");
        // A driver that may not read the schema starts all the same, with made-up nodes and no tables.
        if session.get_cluster_state().get_nodes_info().iter().all(|node| node.datacenter.is_none()) {
            session
                .refresh_metadata()
                .await
                .map_err(|error| errors::of_request(&error.into(), &addresses))?;
        }
        let state = session.get_cluster_state();
        let existing = scope.keyspace.spellings().into_iter().find(|name| state.get_keyspace(name).is_some());
        let keyspace = existing.unwrap_or_else(|| scope.keyspace.canonical());
        let database = Self {
            session,
            nodes: NodeWatch::default(),
            settings: settings.clone(),
            diagnoses: Throttle::new(DIAGNOSIS_PERIOD),
            addresses,
            keyspace,
            pipeline: scope.pipeline,
        };
        database.check_datacenter(settings.datacenter.as_deref())?;
        Ok(Arc::new(database))
    }

    /// The pipeline's keyspace, as the database spells it.
    pub fn keyspace(&self) -> &str {
        &self.keyspace
    }

    /// The tables as the driver last saw them.
    pub fn catalog(&self) -> LiveCatalog {
        LiveCatalog(self.session.get_cluster_state())
    }

    /// The tables as they are now.
    pub async fn refresh_catalog(&self) -> Result<LiveCatalog, ServerError> {
        self.session.refresh_metadata().await.map_err(|error| self.error(&error.into()))?;
        Ok(self.catalog())
    }

    /// Waits until the nodes agree on the schema, and reads it. Whoever changed it last may not have waited.
    pub async fn settle_schema(&self) -> Result<(), ServerError> {
        self.session.await_schema_agreement().await.map_err(|error| self.error(&error.into()))?;
        self.refresh_catalog().await.map(drop)
    }

    /// Whether the tables of checkpoints and dead letters exist.
    pub fn has_own_tables(&self) -> bool {
        OWN_TABLES.iter().all(|name| self.has_own_table(name))
    }

    /// Creates those of them that are missing.
    pub async fn create_own_tables(self: &Arc<Self>) -> Result<(), ServerError> {
        Checkpoints::create(self).await?;
        SetApartRecords::create(self).await?;
        DeadLetters::create(self).await.map(drop)
    }

    /// Asks the nodes when they last started. Callers at about the same time share one answer.
    pub async fn probe(&self) -> Result<Probe, ServerError> {
        match self.nodes.probe(self).await {
            Err(error) if error.kind == ErrorKind::Unavailable => Err(self.lockout().await.unwrap_or(error)),
            outcome => outcome,
        }
    }

    /// Why no node is connected, if waiting cannot mend it. The driver tells that only to a request.
    async fn lockout(&self) -> Option<ServerError> {
        let is_connected =
            self.session.get_cluster_state().get_nodes_info().iter().any(|node| node.is_connected());
        if is_connected || !self.diagnoses.admits(Instant::now()) {
            return None;
        }
        let error = self.session.query_unpaged("SELECT key FROM system.local", ()).await.err()?;
        let refusal = connection::diagnose(&self.settings, errors::connection_of(&error)).await?;
        Some(errors::of_refusal(&refusal, &self.addresses))
    }

    /// Waits until what has been written is durable. Fails if the nodes are by then no longer `nodes`.
    pub async fn await_sync(&self, sync_period: Duration, nodes: &NodeStarts) -> Result<(), ServerError> {
        tracing::info!(wait = show_duration(sync_period), "waiting for the database to sync");
        tokio::time::sleep(sync_period).await;
        if self.probe().await?.nodes == *nodes {
            return Ok(());
        }
        let message =
            "a database node restarted or went away, and may have lost these writes; run the command again";
        Err(ServerError::new(ErrorKind::Interrupted, message))
    }

    /// How many nodes each datacenter has.
    fn datacenters(&self) -> BTreeMap<String, usize> {
        let mut sizes = BTreeMap::new();
        for node in self.session.get_cluster_state().get_nodes_info() {
            *sizes.entry(node.datacenter.clone().unwrap_or_default()).or_default() += 1;
        }
        sizes
    }

    /// A local quorum means nothing if each request may find another datacenter.
    fn check_datacenter(&self, chosen: Option<&str>) -> Result<(), ServerError> {
        let names: Vec<_> = self.datacenters().into_keys().collect();
        let cause = match chosen {
            Some(chosen) if !names.iter().any(|name| name == chosen) => {
                format!("there is no datacenter {chosen:?}")
            }
            None if names.len() > 1 => "the database has several datacenters".to_owned(),
            Some(_) | None => return Ok(()),
        };
        let message = format!(
            "{cause}; set --datacenter, or `datacenter` in [scylla], to one of: {}",
            names.join(", ")
        );
        Err(ServerError::new(ErrorKind::Misconfigured, message))
    }

    /// One of Strait's own tables, as CQL names it.
    fn own_table(&self, name: &str) -> String {
        format!("{}.{name}", statements::quoted(&self.keyspace))
    }

    fn has_own_table(&self, name: &str) -> bool {
        self.catalog().table(&self.keyspace, name).is_some()
    }

    /// Looks first, so that a user who may not create tables can use those that someone else did.
    async fn create_own_table(&self, name: &str, columns: &str) -> Result<(), ServerError> {
        if self.has_own_table(name) {
            return Ok(());
        }
        if self.catalog().table_names(&self.keyspace).is_none() {
            let message =
                format!("keyspace {} does not exist; create it, or correct `keyspace`", self.keyspace);
            return Err(ServerError::new(ErrorKind::Misconfigured, message));
        }
        self.define(&format!("CREATE TABLE IF NOT EXISTS {} ({columns})", self.own_table(name))).await
    }

    /// Runs a statement that changes the schema. The driver waits until the nodes agree on it.
    async fn define(&self, cql: &str) -> Result<(), ServerError> {
        let mut statement = Statement::new(cql);
        statement.set_request_timeout(Some(self.settings.request_timeout.max(DEFINITION_TIME)));
        self.session.query_unpaged(statement, ()).await.map(drop).map_err(|error| self.error(&error))
    }

    /// Makes names without a keyspace mean `keyspace`.
    async fn use_keyspace(&self, keyspace: &str) -> Result<(), ServerError> {
        self.session.use_keyspace(keyspace, true).await.map_err(|error| self.error(&error.into()))
    }

    async fn prepare(&self, cql: String) -> Result<PreparedStatement, ServerError> {
        let mut statement = self.session.prepare(cql).await.map_err(|error| self.error(&error.into()))?;
        // Reads change nothing, and a write to Strait's own tables is the same each time.
        statement.set_is_idempotent(true);
        Ok(statement)
    }
}
