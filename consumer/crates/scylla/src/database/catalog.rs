//! Describes the live tables. Their columns come from the driver's copy of the schema, because only there does a type
//! say correctly whether it is frozen. What that copy lacks is read from `system_schema`.

mod changes;
mod extensions;
mod options;
mod shared_read;
mod tombstones;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

pub(super) use options::OptionsCache;
use options::StoredOptions;
use scylla::cluster::ClusterState;
use scylla::cluster::metadata::ColumnKind;
use strait_codec::cql::identifier;
use strait_codec::table::{Catalog, Column, Table, TableOptions};
use strait_engine::error::{ErrorKind, ServerError};
use strait_pipeline::route::Plan;
use strait_pipeline::schema::views::{self, ViewKey};

use super::Database;
use super::rows::OwnedRow;

/// The schema at one moment.
pub struct LiveCatalog {
    state: Arc<ClusterState>,
    options: Arc<StoredOptions>,
}

impl LiveCatalog {
    /// The tables as they were last read.
    pub fn of(database: &Database) -> Self {
        Self { state: database.session.get_cluster_state(), options: database.options.last_read() }
    }

    /// The tables as they are now.
    pub async fn refresh(database: &Database) -> Result<Self, ServerError> {
        database.session.refresh_metadata().await.map_err(|error| database.error(error))?;
        database.read_options(Duration::ZERO).await?;
        Ok(Self::of(database))
    }
}

impl Catalog for LiveCatalog {
    fn table(&self, keyspace: &str, name: &str) -> Option<Table> {
        let metadata = self.state.get_keyspace(keyspace)?;
        // The driver reads the columns before the list of tables, so a table that is being created can have none.
        let table = metadata.tables.get(name).filter(|table| !table.partition_key.is_empty())?;
        let key: Vec<_> = table.partition_key.iter().chain(&table.clustering_key).collect();
        let mut values: Vec<_> = table.columns.keys().filter(|name| !key.contains(name)).collect();
        values.sort();
        let column = |name: &&String| {
            let column = table.columns.get(*name)?;
            let is_static = column.kind == ColumnKind::Static;
            Some(Column { name: name.to_string(), column_type: column.typ.clone(), is_static })
        };
        let mut table = Table {
            keyspace: keyspace.to_owned(),
            name: name.to_owned(),
            columns: key.iter().chain(&values).map(column).collect::<Option<_>>()?,
            partition_columns: table.partition_key.len(),
            key_columns: key.len(),
            options: TableOptions::default(),
        };
        let own_views = metadata.views.iter().filter(|(_, view)| view.base_table_name == name);
        let view_keys = own_views.map(|(name, view)| ViewKey {
            name: name.clone(),
            partition_key: view.view_metadata.partition_key.clone(),
            clustering_key: view.view_metadata.clustering_key.clone(),
        });
        table.options = TableOptions {
            has_cdc: self.options.has_cdc(&table),
            views: views::of(&table, self.options.indexes(&table), view_keys),
        };
        Some(table)
    }

    fn table_names(&self, keyspace: &str) -> Option<Vec<String>> {
        Some(self.state.get_keyspace(keyspace)?.tables.keys().cloned().collect())
    }

    fn is_view(&self, keyspace: &str, name: &str) -> bool {
        self.state.get_keyspace(keyspace).is_some_and(|metadata| metadata.views.contains_key(name))
    }
}

impl Database {
    /// A warning for each keyspace without a commit log that holds a table of `plan`, or Strait's own tables.
    pub fn durability_warnings(&self, plan: &Plan) -> Vec<String> {
        let state = self.session.get_cluster_state();
        let in_use: BTreeSet<_> =
            plan.tables.iter().map(|table| &table.keyspace).chain([&self.keyspace]).collect();
        let has_no_log =
            |name: &&String| state.get_keyspace(name).is_some_and(|keyspace| !keyspace.durable_writes);
        let warning = |name: &String| {
            format!(
                "keyspace {name} has durable_writes = false, so a node that crashes loses far more than the \
                 `sync_period` that is written again; run ALTER KEYSPACE {} WITH durable_writes = true",
                identifier(name)
            )
        };
        in_use.into_iter().filter(has_no_log).map(warning).collect()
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
