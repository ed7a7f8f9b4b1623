//! The live tables, from the driver's copy of the schema. Only there is `frozen` true to the table.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use scylla::cluster::ClusterState;
use scylla::cluster::metadata::{ColumnKind, Strategy};
use strait_codec::table::{Catalog, Column, Table};
use strait_engine::error::{ErrorKind, ServerError};

use super::Database;

/// How long ScyllaDB's `repair` mode keeps a tombstone at the least, by default.
const PROPAGATION_DELAY: Duration = Duration::from_secs(3_600);

type Extensions = HashMap<String, Vec<u8>>;

/// The schema at one moment.
pub struct LiveCatalog(pub(super) Arc<ClusterState>);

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
        })
    }

    fn table_names(&self, keyspace: &str) -> Option<Vec<String>> {
        Some(self.0.get_keyspace(keyspace)?.tables.keys().cloned().collect())
    }
}

impl Database {
    /// The database discards cells that are older than their column's drop, and every total of a sum is.
    pub(super) async fn refuse_revived_columns(&self, table: &Table) -> Result<(), ServerError> {
        let cql = "SELECT column_name FROM system_schema.dropped_columns WHERE keyspace_name = ? AND table_name = ?";
        let dropped: Vec<(String,)> =
            self.select(&self.prepare(cql.to_owned()).await?, (&table.keyspace, &table.name)).await?;
        let revived = table.columns.iter().find(|column| dropped.iter().any(|(name,)| *name == column.name));
        revived.map_or(Ok(()), |column| {
            let cause =
                format!("column {column} of {table} was dropped and added again, and so can hold no sum");
            Err(ServerError::new(
                ErrorKind::Misconfigured,
                format!("{cause}; drop it, and add it under another name"),
            ))
        })
    }

    /// How long `table` is sure to keep a tombstone.
    pub async fn tombstone_lifetime(&self, table: &Table) -> Result<Duration, ServerError> {
        let cql = "SELECT gc_grace_seconds, extensions FROM system_schema.tables WHERE keyspace_name = ? AND table_name = ?";
        let options: Vec<(i32, Option<Extensions>)> =
            self.select(&self.prepare(cql.to_owned()).await?, (&table.keyspace, &table.name)).await?;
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
}

/// `gc_options` is ScyllaDB's `tombstone_gc`, a map of texts in a binary form. Cassandra has none.
fn tombstone_lifetime(grace_seconds: i32, gc_options: &[u8], replicas: usize) -> Duration {
    let is_mode = |mode: &str| memchr::memmem::find(gc_options, mode.as_bytes()).is_some();
    match replicas {
        _ if is_mode("disabled") => Duration::MAX,
        2.. if is_mode("repair") => PROPAGATION_DELAY,
        _ if is_mode("repair") || is_mode("immediate") => Duration::ZERO,
        _ => Duration::from_secs(grace_seconds.max(0) as u64),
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
