//! Finds the live table that a route names.

use strait_codec::table::{Catalog, Table};

use crate::config::{Name, Route, nearest};

/// The names of Strait's own tables start with this.
const RESERVED_PREFIX: &str = "strait_";

/// Why a route has no table to write. The text says what to do.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum FindTableError {
    /// The name is reserved for Strait's own tables.
    #[error("tables named strait_* are Strait's own; give table {table} another name")]
    Reserved { table: Name },
    /// The keyspace does not exist.
    #[error("keyspace {keyspace} does not exist; create it and table {table}, or correct the name")]
    NoKeyspace { keyspace: Name, table: Name },
    /// The name is that of a materialized view.
    #[error("{keyspace}.{table} is a view, which only the database can write; name its base table instead")]
    View { keyspace: String, table: Name },
    /// The keyspace has no such table. `hint` suggests one that it has.
    #[error("table {keyspace}.{table} does not exist; create it, or name another table ({hint})")]
    NoTable { keyspace: String, table: Name, hint: String },
}

/// The live table that `route` writes. It is looked for in `keyspace`, unless the route names another.
pub fn find_table(keyspace: &Name, route: &Route, catalog: &dyn Catalog) -> Result<Table, FindTableError> {
    let keyspace = route.table.keyspace.as_ref().unwrap_or(keyspace);
    let table = route.table.table.clone();
    if table.canonical().starts_with(RESERVED_PREFIX) {
        return Err(FindTableError::Reserved { table });
    }
    let with_tables = |spelling: String| catalog.table_names(&spelling).map(|tables| (spelling, tables));
    let Some((keyspace, tables)) = keyspace.spellings().into_iter().find_map(with_tables) else {
        return Err(FindTableError::NoKeyspace { keyspace: keyspace.clone(), table });
    };
    if let Some(found) = table.spellings().iter().find_map(|spelling| catalog.table(&keyspace, spelling)) {
        return Ok(found);
    }
    if table.spellings().iter().any(|spelling| catalog.is_view(&keyspace, spelling)) {
        return Err(FindTableError::View { keyspace, table });
    }
    let others = tables.iter().map(String::as_str).filter(|other| !other.starts_with(RESERVED_PREFIX));
    let hint = nearest(&table.to_string(), others);
    Err(FindTableError::NoTable { keyspace, table, hint })
}
