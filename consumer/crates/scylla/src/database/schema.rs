//! Reads a keyspace's schema from `system_schema`, and provides a scratch keyspace in which to build
//! another.

use std::collections::BTreeMap;

use futures_util::TryStreamExt;
use scylla::value::{CqlValue, Row};
use strait_codec::cql::{self, identifier, literal};
use strait_engine::error::{ErrorKind, ServerError};
use strait_pipeline::schema::{Column, Index, Relation, Role, Schema, View};

use super::Database;
use super::statements::quoted;

/// The options that `WITH` can set. Each server has some of them, as columns of `tables` and `views`.
const OPTIONS: &str = "additional_write_policy allow_auto_snapshot bloom_filter_fp_chance caching cdc comment \
    compaction compression crc_check_chance default_time_to_live gc_grace_seconds incremental_backups \
    max_index_interval memtable memtable_flush_period_in_ms min_index_interval read_repair speculative_retry";
/// Both servers accept the class of a compaction strategy without this package.
const COMPACTION_PACKAGE: &str = "org.apache.cassandra.db.compaction.";

/// A row of `system_schema`, keyed by column name, because the columns differ between servers and releases. Null
/// cells are left out.
struct SchemaRow(BTreeMap<String, CqlValue>);

impl Database {
    /// The schema of `keyspace`, which is empty if the keyspace does not exist.
    pub async fn schema(&self, keyspace: &str) -> Result<Schema, ServerError> {
        let mut schema = Schema::default();
        let mut columns = self.describe("columns", keyspace).await?;
        let position =
            |row: &SchemaRow| (row.0.get("position").and_then(CqlValue::as_int), row.text("column_name"));
        columns.sort_by_cached_key(|row| (rank(row.role()), position(row)));
        let relation = |name: &str, row: &SchemaRow| {
            let rows = columns.iter().filter(|column| column.text("table_name") == name);
            row.relation(rows.map(SchemaRow::column).collect())
        };
        for row in self.describe("types", keyspace).await? {
            let fields = row.list("field_names").into_iter().zip(row.list("field_types"));
            schema.types.insert(row.text("type_name"), fields.collect());
        }
        for row in self.describe("tables", keyspace).await? {
            let name = row.text("table_name");
            if is_user_table(&name) {
                schema.tables.insert(name.clone(), relation(&name, &row));
            }
        }
        for row in self.describe("indexes", keyspace).await? {
            schema.indexes.insert(row.text("index_name"), index(row.text("table_name"), row.map("options")));
        }
        for row in self.describe("views", keyspace).await? {
            let name = row.text("view_name");
            // ScyllaDB implements an index as a view.
            if name.strip_suffix("_index").is_some_and(|index| schema.indexes.contains_key(index)) {
                continue;
            }
            let view = View {
                table: row.text("base_table_name"),
                has_all_columns: row.0.get("include_all_columns") == Some(&CqlValue::Boolean(true)),
                condition: row.text("where_clause"),
                relation: relation(&name, &row),
            };
            schema.views.insert(name, view);
        }
        schema.indexes.retain(|_, index| is_user_table(&index.table));
        schema.views.retain(|_, view| is_user_table(&view.table));
        Ok(schema)
    }

    /// Creates the keyspace `name`, and makes it the one that statements run in. It copies the settings of the
    /// pipeline's keyspace, because ScyllaDB's defaults, and what it accepts, depend on replication and tablets.
    pub async fn enter_scratch(
        &self,
        name: &str,
        replication_factor: Option<usize>,
    ) -> Result<(), ServerError> {
        let state = self.session.get_cluster_state();
        let is_scylla = state.get_nodes_info().iter().any(|node| node.sharder().is_some());
        let has_vnodes = state.get_keyspace(&self.keyspace).is_some_and(|keyspace| !keyspace.tablet_based);
        let tablets = if is_scylla && has_vnodes { " AND tablets = {'enabled': false}" } else { "" };
        let replication = match self.describe("keyspaces", &self.keyspace).await?.first() {
            Some(row) => cql::map(&row.map("replication")),
            None => self.topology().replication(replication_factor)?.cql(),
        };
        let cql = format!("CREATE KEYSPACE {} WITH replication = {replication}{tablets}", quoted(name));
        self.execute_ddl(&cql).await.map_err(|error| ServerError {
            message: format!("cannot create a scratch keyspace: {error}"),
            ..error
        })?;
        self.use_keyspace(name).await
    }

    /// Runs a schema statement that names no keyspace, in the scratch keyspace `name`.
    pub async fn define_in_scratch(&self, name: &str, cql: &str) -> Result<(), ServerError> {
        if self.session.get_keyspace().is_none_or(|used| *used != name) {
            return Err(ServerError::new(ErrorKind::Internal, format!("keyspace {name} is not in use")));
        }
        self.execute_ddl(cql).await
    }

    /// Drops the keyspace of [`Self::enter_scratch`], if it was created.
    pub async fn drop_scratch(&self, name: &str) -> Result<(), ServerError> {
        if self.describe("keyspaces", name).await?.is_empty() {
            return Ok(());
        }
        self.execute_ddl(&format!("DROP KEYSPACE {}", quoted(name))).await
    }

    async fn describe(&self, schema_table: &str, keyspace: &str) -> Result<Vec<SchemaRow>, ServerError> {
        let select = self
            .prepare(format!("SELECT * FROM system_schema.{schema_table} WHERE keyspace_name = ?"))
            .await?;
        let pages = self
            .session
            .execute_iter(select, (keyspace,))
            .await
            .map_err(|error| self.first_page_error(error))?;
        let names: Vec<_> = pages.column_specs().iter().map(|column| column.name().to_owned()).collect();
        let by_name = |row: Row| {
            let cells = names.iter().zip(row.columns);
            SchemaRow(cells.filter_map(|(name, cell)| Some((name.clone(), cell?))).collect())
        };
        let rows = pages.rows_stream::<Row>().map_err(|error| self.column_type_error(error))?;
        rows.map_ok(by_name).try_collect().await.map_err(|error| self.next_row_error(error))
    }
}

impl SchemaRow {
    fn text(&self, name: &str) -> String {
        self.0.get(name).map(text).unwrap_or_default()
    }

    fn list(&self, name: &str) -> Vec<String> {
        self.0.get(name).and_then(CqlValue::as_list).into_iter().flatten().map(text).collect()
    }

    fn entries(&self, name: &str) -> impl Iterator<Item = (String, &CqlValue)> {
        let entries = self.0.get(name).and_then(CqlValue::as_map).into_iter().flatten();
        entries.map(|(key, value)| (text(key), value))
    }

    fn map(&self, name: &str) -> BTreeMap<String, String> {
        self.entries(name).map(|(key, value)| (key, text(value))).collect()
    }

    fn role(&self) -> Role {
        match &*self.text("kind") {
            "partition_key" => Role::Partition,
            "clustering" if self.text("clustering_order").eq_ignore_ascii_case("desc") => Role::Descending,
            "clustering" => Role::Ascending,
            "static" => Role::Static,
            _ => Role::Regular,
        }
    }

    fn column(&self) -> Column {
        Column { name: self.text("column_name"), column_type: self.text("type"), role: self.role() }
    }

    fn relation(&self, columns: Vec<Column>) -> Relation {
        let option = |name: &str| {
            let value = match self.0.get(name)? {
                CqlValue::Text(text) => literal(text),
                CqlValue::Int(number) => number.to_string(),
                CqlValue::Double(number) => format!("{number:?}"),
                CqlValue::Boolean(flag) => flag.to_string(),
                CqlValue::Map(_) => cql::map(&self.map(name)).replace(COMPACTION_PACKAGE, ""),
                _ => return None,
            };
            Some((name.to_owned(), value))
        };
        let binary = |(name, value): (String, &CqlValue)| Some((name, value.as_blob()?.clone()));
        Relation {
            columns,
            options: OPTIONS.split(' ').filter_map(option).collect(),
            binary_options: self.entries("extensions").filter_map(binary).collect(),
        }
    }
}

fn text(value: &CqlValue) -> String {
    value.as_text().cloned().unwrap_or_default()
}

fn rank(role: Role) -> u8 {
    match role {
        Role::Partition => 0,
        Role::Ascending | Role::Descending => 1,
        Role::Static | Role::Regular => 2,
    }
}

/// Excludes Strait's own tables, and the CDC logs and Paxos state that ScyllaDB keeps beside a table.
fn is_user_table(table: &str) -> bool {
    !(table.starts_with("strait_") || table.ends_with("_scylla_cdc_log") || table.contains('$'))
}

fn index(table: String, mut options: BTreeMap<String, String>) -> Index {
    #[derive(serde::Deserialize)]
    struct Local {
        pk: Vec<String>,
        ck: Vec<String>,
    }
    let target = options.remove("target").unwrap_or_default();
    let class = options.remove("class_name");
    // ScyllaDB adds this option itself, and it differs between equal indexes.
    options.remove("index_version");
    let list = |names: Vec<String>| names.iter().map(|name| identifier(name)).collect::<Vec<_>>().join(", ");
    // ScyllaDB keeps the target of a local index as JSON.
    let local = serde_json::from_str(&target).map(|Local { pk, ck }| format!("({}), {}", list(pk), list(ck)));
    Index { table, target: local.unwrap_or(target), class, options }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_target_of_scylladbs_local_index_becomes_cql_again() {
        let target = |kept: &str| index("t".into(), [("target".to_owned(), kept.to_owned())].into()).target;
        assert_eq!(target(r#"{"pk":["a","B"],"ck":["c"]}"#), "(a, \"B\"), c");
        assert_eq!(target("\"Name\""), "\"Name\"");
        assert_eq!(target("keys(sizes)"), "keys(sizes)");
    }
}
