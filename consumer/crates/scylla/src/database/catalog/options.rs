//! Reads what the driver's copy of the schema lacks: which tables have CDC, and their indexes. Two queries cover all
//! the keyspaces in use.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use strait_codec::table::Table;
use strait_engine::error::ServerError;
use strait_pipeline::schema::views::{KeyedIndex, turns_on_cdc};

use super::changes::SchemaChanges;
use super::extensions::{self, Extensions};
use super::shared_read::SharedRead;
use crate::database::Database;
use crate::database::rows::OwnedRow;

/// A keyspace's name and a table's.
type TableName = (String, String);
type TableRow = (String, String, Option<Extensions>);
type IndexRow = (String, String, String, Option<BTreeMap<String, String>>);

/// The tables' options as they were last read, and what is known of changes that are under way.
#[derive(Default)]
pub(in crate::database) struct OptionsCache {
    stored: Mutex<Arc<StoredOptions>>,
    read: SharedRead,
    pub(super) changes: SchemaChanges,
}

#[derive(Default)]
pub(super) struct StoredOptions {
    with_cdc: BTreeSet<TableName>,
    indexes: BTreeMap<TableName, Vec<KeyedIndex>>,
}

impl OptionsCache {
    pub(super) fn last_read(&self) -> Arc<StoredOptions> {
        Arc::clone(&self.stored.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl StoredOptions {
    fn new(tables: Vec<TableRow>, indexes: Vec<IndexRow>) -> Self {
        let mut stored = Self::default();
        for (keyspace, table, extensions) in tables {
            // The option stays in place when CDC is turned off.
            let cdc = extensions::option(&extensions.unwrap_or_default(), "cdc");
            if cdc.get("enabled").is_some_and(|enabled| enabled == "true") {
                stored.with_cdc.insert((keyspace, table));
            }
        }
        for (keyspace, table, name, options) in indexes {
            let mut options = options.unwrap_or_default();
            match options.remove("class_name") {
                Some(class) if turns_on_cdc(&class) => {
                    stored.with_cdc.insert((keyspace, table));
                }
                Some(_) => {}
                None => {
                    let target = options.remove("target").unwrap_or_default();
                    stored.indexes.entry((keyspace, table)).or_default().push(KeyedIndex { name, target });
                }
            }
        }
        stored
    }

    pub fn has_cdc(&self, table: &Table) -> bool {
        self.with_cdc.contains(&name_of(table))
    }

    pub fn indexes(&self, table: &Table) -> &[KeyedIndex] {
        self.indexes.get(&name_of(table)).map_or(&[], Vec::as_slice)
    }
}

fn name_of(table: &Table) -> TableName {
    (table.keyspace.clone(), table.name.clone())
}

impl Database {
    /// Reads the options again, unless they are less than `max_age` old.
    pub(super) async fn read_options(&self, max_age: Duration) -> Result<(), ServerError> {
        let read = async {
            let (tables, indexes) = tokio::try_join!(
                self.select_in_use("extensions", "tables"),
                self.select_in_use("index_name, options", "indexes"),
            )?;
            let stored = Arc::new(StoredOptions::new(tables, indexes));
            *self.options.stored.lock().unwrap_or_else(PoisonError::into_inner) = stored;
            Ok(())
        };
        self.options.read.run(max_age, Box::pin(read)).await
    }

    /// Selects the table's name and `columns` from the rows of `schema_table` about the keyspaces in use.
    async fn select_in_use<R: OwnedRow>(
        &self,
        columns: &str,
        schema_table: &str,
    ) -> Result<Vec<R>, ServerError> {
        let cql = format!(
            "SELECT keyspace_name, table_name, {columns} FROM system_schema.{schema_table} WHERE keyspace_name IN ?"
        );
        self.select(&self.prepare(cql).await?, (&self.keyspaces,)).await
    }
}

#[cfg(test)]
mod tests {
    use strait_pipeline::testing::table;

    use super::*;

    #[test]
    fn cdc_counts_only_while_it_is_enabled() {
        let has_cdc = |option: &[u8]| {
            let extensions = [("cdc".to_owned(), option.to_vec())].into();
            let row = ("ks".to_owned(), "t".to_owned(), Some(extensions));
            StoredOptions::new(vec![row], Vec::new()).has_cdc(&table("id int key"))
        };
        assert!(has_cdc(b"\x01\0\0\0\x07\0\0\0enabled\x04\0\0\0true"));
        assert!(!has_cdc(b"\x02\0\0\0\x07\0\0\0enabled\x05\0\0\0false\x09\0\0\0postimage\x04\0\0\0true"));
        assert!(!has_cdc(b"\0\0\0\0"));
    }

    #[test]
    fn the_class_of_an_index_decides_whether_it_means_cdc_or_a_key() {
        let table = table("id int key");
        let cases = [
            (None, false, 1),
            (Some("Vector_Index"), true, 0),
            (Some("fulltext_index"), true, 0),
            (Some("sai"), false, 0),
        ];
        for (class, has_cdc, keyed) in cases {
            let options =
                class.map(|class| ("class_name".to_owned(), class.to_owned())).into_iter().collect();
            let row = ("ks".to_owned(), "t".to_owned(), "i".to_owned(), Some(options));
            let stored = StoredOptions::new(Vec::new(), vec![row]);
            assert_eq!((stored.has_cdc(&table), stored.indexes(&table).len()), (has_cdc, keyed), "{class:?}");
        }
    }
}
