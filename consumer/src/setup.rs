//! Prepares for the first record: creates the keyspace, applies the pending migrations, creates Strait's own tables,
//! and makes the plan.
//!
//! Only one process at a time changes the schema, because on Cassandra two that create a table at once can give it
//! two ids. The schema lock is held in Kafka, and is taken only if something is pending.

use std::sync::Arc;

use strait_engine::error::{ErrorKind, ServerError};
use strait_kafka::{AdminClient, SchemaLock, Topic};
use strait_pipeline::config::{ConfigErrors, Migrations, Pipeline};
use strait_pipeline::migrations::Migration;
use strait_pipeline::route::Plan;
use strait_scylla::database::{Database, MigrationState, Migrator};
use strait_shared::exit::Failure;

use crate::servers;

/// Maps the routes of `pipeline` to the live tables, or returns every error.
pub fn plan(pipeline: &Pipeline, database: &Database) -> Result<Arc<Plan>, ConfigErrors> {
    let plan = Plan::new(pipeline, &database.catalog());
    plan.map(Arc::new).map_err(|errors| ConfigErrors::new(&pipeline.origin, errors))
}

/// As [`plan`], but before it returns errors it reads the schema again, once the nodes agree on it. The last read may
/// have come in the middle of a change, or from a node that was behind.
pub(crate) async fn settled_plan(
    pipeline: &Pipeline,
    database: &Database,
) -> Result<Result<Arc<Plan>, ConfigErrors>, ServerError> {
    if let Ok(plan) = plan(pipeline, database) {
        return Ok(Ok(plan));
    }
    database.agreed_catalog().await?;
    Ok(plan(pipeline, database))
}

/// The pipeline's migrations, if it has any.
pub fn migrations(pipeline: &Pipeline) -> Result<Option<Vec<Migration>>, Failure> {
    pipeline.migrations.as_ref().map(Migration::load).transpose().map_err(Failure::usage)
}

/// A message that names the pipeline's topics that are not among `topics`, if there are any.
pub fn missing_topics(pipeline: &Pipeline, topics: &[Topic]) -> Option<String> {
    let existing: Vec<_> = topics.iter().map(|topic| topic.name.as_str()).collect();
    let missing = pipeline.missing_topics(&existing);
    (!missing.is_empty()).then(|| format!("topic {} does not exist", missing.join(", ")))
}

/// Whether any route of `plan` can leave a tombstone in table `index`.
pub(crate) async fn leaves_tombstones(
    plan: &Plan,
    index: usize,
    database: &Database,
) -> Result<bool, ServerError> {
    let has_default_ttl = database.default_ttl_seconds(&plan.tables[index]).await?.is_some();
    Ok(plan.removing_routes(index, has_default_ttl).next().is_some())
}

/// Makes the schema changes that one pipeline needs.
pub(crate) struct Setup<'a> {
    pub pipeline: &'a Pipeline,
    pub database: &'a Arc<Database>,
    /// The pipeline's migrations, if it has any.
    pub files: Option<&'a [Migration]>,
}

impl Setup<'_> {
    /// Whether there is anything to do. Fails if a migration was edited, renumbered or added out of order.
    pub async fn is_pending(&self) -> Result<bool, ServerError> {
        if let Some(migrator) = self.migrator() {
            let states = match migrator.states().await {
                // While another process creates a table, the schema lists it before the server can read it.
                Err(error) if error.kind == ErrorKind::Refused => return Ok(true),
                states => states?,
            };
            migrator.refuse_edits(&states)?;
            if states.iter().any(|state| *state != MigrationState::Applied) {
                return Ok(true);
            }
        }
        Ok(!self.database.has_own_tables())
    }

    /// Makes the pending changes under the schema lock, or waits while another process makes them.
    pub async fn complete(&self, admin: &AdminClient) -> Result<(), ServerError> {
        while self.is_pending().await? {
            let settings = servers::kafka_settings(self.pipeline);
            let topics = servers::existing_topics(admin, self.pipeline).await?;
            if let Some(lock) = SchemaLock::acquire(&settings, &topics, self.database.keyspace()).await? {
                let outcome = self.apply(&async || lock.confirm().await).await;
                lock.release().await;
                return outcome;
            }
            self.database.refresh_catalog().await?;
        }
        Ok(())
    }

    /// Makes the pending changes without the schema lock. The caller must know that no other process is migrating.
    pub async fn complete_without_lock(&self) -> Result<(), ServerError> {
        self.apply(&async || Ok(())).await
    }

    async fn apply(
        &self,
        confirm_lock: &impl AsyncFn() -> Result<(), ServerError>,
    ) -> Result<(), ServerError> {
        self.database.settle_schema().await?;
        if let Some(migrator) = self.migrator() {
            migrator.apply(self.pipeline.scylla.replication_factor, confirm_lock).await?;
        }
        // Strait's own tables come last, so that the setup stays pending until all before them is done.
        if matches!(self.pipeline.migrations, Some(Migrations::BuiltIn(_))) {
            self.keep_tombstones(confirm_lock).await?;
        }
        confirm_lock().await?;
        self.database.create_own_tables().await
    }

    /// Gives the built-in tables the `tombstone_gc` that `check` advises. A migration file cannot, because Cassandra has
    /// no such option, and on ScyllaDB the right value depends on the replication.
    async fn keep_tombstones(
        &self,
        confirm_lock: &impl AsyncFn() -> Result<(), ServerError>,
    ) -> Result<(), ServerError> {
        // The caller reports a pipeline that does not fit its tables.
        let Ok(plan) = plan(self.pipeline, self.database) else { return Ok(()) };
        for (index, table) in plan.tables.iter().enumerate() {
            if !leaves_tombstones(&plan, index, self.database).await? {
                continue;
            }
            confirm_lock().await?;
            match self.database.keep_tombstones(table).await {
                Err(error) if !error.kind.is_transient() => {
                    tracing::warn!(%table, cause = error.message, "cannot set tombstone_gc; `consumer check` has the statement");
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn migrator(&self) -> Option<Migrator<'_>> {
        self.files.map(|files| Migrator { database: self.database, files })
    }
}
