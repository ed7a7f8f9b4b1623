//! The target for CQL: splitting a file into statements, and working out the tables that they leave.

use strait_codec::table::Catalog;
use strait_pipeline::config::Name;
use strait_pipeline::migrations::Migration;
use strait_pipeline::offline::OfflineCatalog;

const KEYSPACE: &str = "shop";

/// The input is read as a migration, and as what `DESCRIBE` prints.
pub fn statements(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    let keyspace = Name::parse(KEYSPACE).expect("it is a name");
    let migration = Migration::parse("001_fuzz.cql", text).ok();
    let migrated =
        migration.and_then(|migration| OfflineCatalog::from_migrations(&keyspace, &[migration]).ok());
    let described = OfflineCatalog::from_schema(&keyspace, "schema.cql", text).ok();
    for catalog in migrated.iter().chain(&described) {
        for name in catalog.table_names(KEYSPACE).unwrap_or_default() {
            assert!(catalog.table(KEYSPACE, &name).is_some(), "the table {name} is listed but not described");
        }
    }
}
