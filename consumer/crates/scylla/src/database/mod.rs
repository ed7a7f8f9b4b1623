//! Holds all code that uses the driver's session. Every statement here is valid both on ScyllaDB with tablets and on
//! Cassandra.

mod addresses;
mod catalog;
mod checkpoints;
mod connection;
mod dead_letters;
mod dialer;
mod errors;
mod lookup;
mod migrator;
mod nodes;
mod prepare;
mod rows;
mod schema;
mod set_apart;
mod slice;
mod statements;
mod store;
mod table_reader;
mod topology;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub use catalog::LiveCatalog;
use catalog::OptionsCache;
pub use checkpoints::Checkpoints;
pub use dead_letters::{DeadLetters, StoredLetter};
pub use migrator::{MigrationState, Migrator};
use nodes::NodeProber;
use prepare::StatementCache;
use scylla::client::session::Session;
use scylla::cluster::Node;
use scylla::policies::load_balancing::{NodeIdentifier, SingleTargetLoadBalancingPolicy};
pub use scylla::response::PagingState;
use scylla::response::query_result::QueryResult;
use scylla::statement::{Consistency, Statement};
pub use set_apart::SetApartRecords;
pub(crate) use slice::Operator;
pub use slice::Slice;
pub use store::ScyllaStore;
use strait_codec::cql;
use strait_codec::table::Catalog;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::progress::nodes::{NodeStarts, Probe};
use strait_pipeline::config::{Name, ScyllaSettings};
use strait_shared::throttle::Throttle;
use strait_shared::units::show_duration;
pub use table_reader::{RowPage, TableReader};
use topology::Topology;

/// How often an outage is diagnosed, in case the nodes are in fact up and refuse this client.
const DIAGNOSIS_PERIOD: Duration = Duration::from_secs(5);
/// A busy server needs far more time for a schema change than for a write.
const MIN_DDL_TIMEOUT: Duration = Duration::from_secs(60);
/// The tables that [`Database::create_own_tables`] creates.
const OWN_TABLES: [&str; 4] =
    ["strait_checkpoints", "strait_dead_letters", "strait_dead_letter_chunks", "strait_set_apart"];

/// The part of the database that a pipeline uses.
#[derive(Debug, Clone)]
pub struct Scope {
    /// The pipeline's name, which keys its rows in Strait's own tables.
    pub pipeline: String,
    /// The keyspace that holds Strait's own tables.
    pub keyspace: Name,
    /// Any other keyspaces that its routes write to. The driver fetches the schema of these keyspaces only.
    pub other_keyspaces: Vec<Name>,
}

/// A connection to the database, for one pipeline.
pub struct Database {
    session: Session,
    nodes: NodeProber,
    options: OptionsCache,
    statements: StatementCache,
    settings: ScyllaSettings,
    diagnoses: Throttle,
    /// The pipeline's keyspace, as the database spells it.
    keyspace: String,
    /// Every spelling of the pipeline's keyspace and of those that its routes write to.
    keyspaces: Vec<String>,
    pipeline: String,
}

impl Database {
    /// Makes one attempt to connect.
    pub async fn connect(settings: &ScyllaSettings, scope: Scope) -> Result<Arc<Self>, ServerError> {
        let mut keyspaces: Vec<_> =
            scope.other_keyspaces.iter().chain([&scope.keyspace]).flat_map(Name::spellings).collect();
        keyspaces.sort();
        keyspaces.dedup();
        let session = connection::open(settings, &keyspaces).await?;
        // A driver that cannot read the schema still starts, with placeholder nodes and no tables. A refresh shows why.
        if session.get_cluster_state().get_nodes_info().iter().all(|node| node.datacenter.is_none()) {
            session.refresh_metadata().await.map_err(|error| errors::of_request(error.into(), settings))?;
        }
        let state = session.get_cluster_state();
        let nodes = NodeProber::new(settings);
        connection::route(&session, nodes.prefer_answering(Topology::of(&state).routing(settings)?));
        let existing = scope.keyspace.spellings().into_iter().find(|name| state.get_keyspace(name).is_some());
        let keyspace = existing.unwrap_or_else(|| scope.keyspace.canonical());
        let database = Self {
            session,
            nodes,
            options: OptionsCache::default(),
            statements: StatementCache::default(),
            settings: settings.clone(),
            diagnoses: Throttle::new(DIAGNOSIS_PERIOD),
            keyspace,
            keyspaces,
            pipeline: scope.pipeline,
        };
        if let Err(error) = database.poll_schema().await {
            // A contact point may let this client in although the nodes, at their own addresses, do not.
            return Err(database.diagnose_outage().await.unwrap_or(error));
        }
        Ok(Arc::new(database))
    }

    /// The pipeline's keyspace, as the database spells it.
    pub fn keyspace(&self) -> &str {
        &self.keyspace
    }

    /// The tables as the driver last saw them.
    pub fn catalog(&self) -> LiveCatalog {
        LiveCatalog::of(self)
    }

    /// The tables as they are now.
    pub async fn refresh_catalog(&self) -> Result<LiveCatalog, ServerError> {
        LiveCatalog::refresh(self).await
    }

    /// Waits until the nodes agree on the schema, and reads it. Whoever changed it last may not have waited.
    pub async fn settle_schema(&self) -> Result<(), ServerError> {
        self.session.await_schema_agreement().await.map_err(|error| self.error(error))?;
        self.refresh_catalog().await.map(drop)
    }

    /// Whether the tables of checkpoints and dead letters exist, as this release needs them.
    pub fn has_own_tables(&self) -> bool {
        OWN_TABLES.iter().all(|name| self.has_own_table(name)) && Checkpoints::is_upgraded(self)
    }

    /// Creates those of Strait's own tables that are missing, and upgrades those of an earlier release.
    pub async fn create_own_tables(self: &Arc<Self>) -> Result<(), ServerError> {
        Checkpoints::create(self).await?;
        SetApartRecords::create(self).await?;
        DeadLetters::create(self).await.map(drop)
    }

    /// Asks the nodes when they last started. Callers at about the same time share one answer.
    pub async fn probe(&self) -> Result<Probe, ServerError> {
        match self.nodes.probe(self).await {
            Err(error) if error.kind == ErrorKind::Unavailable => {
                Err(self.diagnose_outage().await.unwrap_or(error))
            }
            outcome => outcome,
        }
    }

    /// Finds out why no node is connected, if the cause is one that waiting cannot fix. It sends a request, because
    /// the driver reports a connection's error in no other way.
    async fn diagnose_outage(&self) -> Option<ServerError> {
        let is_connected =
            self.session.get_cluster_state().get_nodes_info().iter().any(|node| node.is_connected());
        if is_connected || !self.diagnoses.admits(Instant::now()) {
            return None;
        }
        let error = self.session.query_unpaged("SELECT key FROM system.local", ()).await.err()?;
        let refusal =
            connection::diagnose(&self.settings, errors::connection_error_of_request(&error)).await?;
        Some(errors::of_refusal(&refusal, &self.settings).caused_by(error))
    }

    /// Waits until what has been written is durable. Fails if the running nodes then differ from `nodes`.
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

    /// Runs `cql` on `node` alone. It is not prepared, because preparing asks every node.
    async fn query_node(&self, node: Arc<Node>, cql: &str) -> Result<QueryResult, ServerError> {
        let mut statement = Statement::new(cql);
        let target = SingleTargetLoadBalancingPolicy::new(NodeIdentifier::Node(node), None);
        statement.set_load_balancing_policy(Some(target));
        statement.set_consistency(Consistency::One);
        self.session.query_unpaged(statement, ()).await.map_err(|error| self.error(error))
    }

    fn topology(&self) -> Topology {
        Topology::of(&self.session.get_cluster_state())
    }

    /// One of Strait's own tables, as CQL names it.
    fn own_table(&self, name: &str) -> String {
        format!("{}.{name}", statements::quoted(&self.keyspace))
    }

    fn has_own_table(&self, name: &str) -> bool {
        self.catalog().table(&self.keyspace, name).is_some()
    }

    /// Checks first whether the table exists, so that a user who may not create tables can use those that someone
    /// else created.
    async fn create_own_table(&self, name: &str, columns: &str) -> Result<(), ServerError> {
        if self.has_own_table(name) {
            return Ok(());
        }
        if self.catalog().table_names(&self.keyspace).is_none() {
            let message =
                format!("keyspace {} does not exist; create it, or correct `keyspace`", self.keyspace);
            return Err(ServerError::new(ErrorKind::Misconfigured, message));
        }
        self.execute_ddl(&format!("CREATE TABLE IF NOT EXISTS {} ({columns})", self.own_table(name))).await
    }

    /// Runs a statement that changes the schema. The driver waits until the nodes agree on it.
    async fn execute_ddl(&self, cql: &str) -> Result<(), ServerError> {
        let mut statement = Statement::new(cql);
        statement.set_request_timeout(Some(self.settings.request_timeout.max(MIN_DDL_TIMEOUT)));
        let answer = self.session.query_unpaged(statement, ()).await.map_err(|error| self.error(error))?;
        for warning in answer.warnings() {
            tracing::warn!(
                statement = cql::summary(cql),
                warning,
                "the database warns of a schema statement"
            );
        }
        Ok(())
    }

    /// Makes `keyspace` the default for table names that have none.
    async fn use_keyspace(&self, keyspace: &str) -> Result<(), ServerError> {
        self.session.use_keyspace(keyspace, true).await.map_err(|error| self.error(error))
    }
}
