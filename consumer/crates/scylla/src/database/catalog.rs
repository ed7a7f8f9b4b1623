//! Describes the live tables. Their columns come from the driver's copy of the schema, because only there does a type
//! say correctly whether it is frozen. What that copy lacks is read from `system_schema`.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use scylla::cluster::ClusterState;
use scylla::cluster::metadata::{ColumnKind, Strategy};
use strait_codec::table::{Catalog, Column, Table, TableOptions};
use strait_engine::error::{ErrorKind, ServerError};
use strait_pipeline::route::Plan;

use super::Database;
use super::rows::OwnedRow;

/// By default, ScyllaDB's `repair` mode keeps a tombstone for at least this long.
const PROPAGATION_DELAY: Duration = Duration::from_secs(3_600);

type Extensions = HashMap<String, Vec<u8>>;

/// The schema at one moment.
pub struct LiveCatalog(pub(super) Arc<ClusterState>);

/// The tables' options as they were last read.
#[derive(Default)]
#[allow(dead_code, reason = "`Database` does not hold it yet")]
pub(super) struct OptionsCache {}

impl LiveCatalog {
    /// The tables as they were last read.
    pub fn of(database: &Database) -> Self {
        Self(database.session.get_cluster_state())
    }

    /// The tables as they are now.
    pub async fn refresh(database: &Database) -> Result<Self, ServerError> {
        database.session.refresh_metadata().await.map_err(|error| database.error(error))?;
        Ok(Self::of(database))
    }
}

impl Catalog for LiveCatalog {
    fn table(&self, keyspace: &str, name: &str) -> Option<Table> {
        let table = self.0.get_keyspace(keyspace)?.tables.get(name)?;
        let key: Vec<_> = table.partition_key.iter().chain(&table.clustering_key).collect();
        let mut values: Vec<_> = table.columns.keys().filter(|name| !key.contains(name)).collect();
        values.sort();
        let column = |name: &&String| {
            let column = table.columns.get(*name)?;
            let is_static = column.kind == ColumnKind::Static;
            Some(Column { name: name.to_string(), column_type: column.typ.clone(), is_static })
        };
        Some(Table {
            keyspace: keyspace.to_owned(),
            name: name.to_owned(),
            columns: key.iter().chain(&values).map(column).collect::<Option<_>>()?,
            partition_columns: table.partition_key.len(),
            key_columns: key.len(),
            options: TableOptions::default(),
        })
    }

    fn table_names(&self, keyspace: &str) -> Option<Vec<String>> {
        Some(self.0.get_keyspace(keyspace)?.tables.keys().cloned().collect())
    }
}

impl Database {
    /// The server refuses a write to a column that is gone as it refuses a bad value. Only the schema tells
    /// the two apart.
    pub(super) async fn explain_refusal(&self, plan: &Plan, refusal: ServerError) -> ServerError {
        match self.refresh_catalog().await {
            Ok(catalog) if plan.is_current(&catalog) => refusal,
            Ok(_) => ServerError { kind: ErrorKind::SchemaChanged, ..refusal },
            // Without the schema the record cannot be blamed, so the write is tried again.
            Err(error) => ServerError { kind: ErrorKind::Interrupted, ..error },
        }
    }

    /// Fails if a column of a sum table was dropped and added again. The database discards cells whose timestamp
    /// lies before their column's drop, and the timestamp of every total does.
    pub(super) async fn refuse_readded_columns(&self, table: &Table) -> Result<(), ServerError> {
        let dropped: Vec<(String,)> = self.select_about(table, "column_name", "dropped_columns").await?;
        let was_dropped = |column: &&Column| dropped.iter().any(|(name,)| *name == column.name);
        let Some(column) = table.columns.iter().find(was_dropped) else { return Ok(()) };
        let message = format!(
            "column {column} of {table} was dropped and added again, and so can hold no sum; drop it, and add it \
             under another name"
        );
        Err(ServerError::new(ErrorKind::Misconfigured, message))
    }

    /// For each column of `table`, whether it is a clustering column in descending order.
    pub(crate) async fn descending_columns(&self, table: &Table) -> Result<Vec<bool>, ServerError> {
        let orders: Vec<(String, String)> =
            self.select_about(table, "column_name, clustering_order", "columns").await?;
        // ScyllaDB writes the order in upper case, and Cassandra in lower case.
        let descends = |column: &Column| {
            orders.iter().any(|(name, order)| *name == column.name && order.eq_ignore_ascii_case("desc"))
        };
        Ok(table.columns.iter().map(descends).collect())
    }

    /// The `default_time_to_live` of `table` in seconds, if it has one.
    pub async fn default_ttl_seconds(&self, table: &Table) -> Result<Option<i32>, ServerError> {
        let rows: Vec<(Option<i32>,)> = self.select_about(table, "default_time_to_live", "tables").await?;
        Ok(rows.first().and_then(|(seconds,)| *seconds).filter(|seconds| *seconds > 0))
    }

    /// How long `table` is sure to keep a tombstone.
    pub async fn tombstone_lifetime(&self, table: &Table) -> Result<Duration, ServerError> {
        let options: Vec<(i32, Option<Extensions>)> =
            self.select_about(table, "gc_grace_seconds, extensions", "tables").await?;
        let (grace_seconds, extensions) = options.into_iter().next().unwrap_or_default();
        let state = self.session.get_cluster_state();
        let replicas = state.get_keyspace(&table.keyspace).map_or(1, |keyspace| match &keyspace.strategy {
            Strategy::NetworkTopologyStrategy { datacenter_repfactors } => {
                datacenter_repfactors.values().sum()
            }
            Strategy::SimpleStrategy { replication_factor } => *replication_factor,
            _ => 1,
        });
        let gc_options = extensions.unwrap_or_default().remove("tombstone_gc").unwrap_or_default();
        Ok(tombstone_lifetime(grace_seconds, &gc_options, replicas))
    }

    /// Selects `columns` from the rows that describe `table` in one of the tables of `system_schema`.
    async fn select_about<R: OwnedRow>(
        &self,
        table: &Table,
        columns: &str,
        schema_table: &str,
    ) -> Result<Vec<R>, ServerError> {
        let cql = format!(
            "SELECT {columns} FROM system_schema.{schema_table} WHERE keyspace_name = ? AND table_name = ?"
        );
        self.select(&self.prepare(cql).await?, (&table.keyspace, &table.name)).await
    }
}

/// `gc_options` is ScyllaDB's `tombstone_gc`, a map of texts in a binary form. Cassandra has none.
fn tombstone_lifetime(grace_seconds: i32, gc_options: &[u8], replicas: usize) -> Duration {
    let is_mode = |mode: &str| memchr::memmem::find(gc_options, mode.as_bytes()).is_some();
    if is_mode("disabled") {
        Duration::MAX
    } else if is_mode("repair") && replicas > 1 {
        PROPAGATION_DELAY
    } else if is_mode("repair") || is_mode("immediate") {
        Duration::ZERO
    } else {
        Duration::from_secs(grace_seconds.max(0) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scylladbs_repair_mode_ignores_the_grace_period() {
        let seconds = |options: &[u8], replicas| tombstone_lifetime(864_000, options, replicas).as_secs();
        assert_eq!(seconds(b"", 1), 864_000);
        assert_eq!(seconds(b"\x04mode\x07timeout", 3), 864_000);
        assert_eq!(seconds(b"\x04mode\x06repair", 3), 3_600);
        assert_eq!(seconds(b"\x04mode\x06repair", 1), 0);
    }
}
