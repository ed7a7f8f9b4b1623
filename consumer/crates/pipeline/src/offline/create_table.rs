//! Applies `CREATE TABLE`.

use std::collections::BTreeMap;

use strait_codec::table::Column;

use super::clauses::{Options, PrimaryKey, repeated, skip_mask};
use super::cursor::{Condition, Cursor, Outcome, taken};
use super::keyspace::{BaseTable, Keyspace};
use super::user_types::UserTypes;

/// Applies the statement from after the table's name.
pub(super) fn apply(
    keyspace: &mut Keyspace,
    name: &str,
    condition: Condition,
    cursor: &mut Cursor,
) -> Outcome {
    let mut columns = Vec::new();
    let mut keys = Vec::new();
    cursor.definitions(|cursor| {
        if cursor.take("PRIMARY KEY") {
            keys.push(PrimaryKey::read(cursor)?);
            return Ok(());
        }
        let column = read_column(&keyspace.types, cursor)?;
        if cursor.take("PRIMARY KEY") {
            keys.push(PrimaryKey { partition: vec![column.name.clone()], clustering: Vec::new() });
        }
        columns.push(column);
        Ok(())
    })?;
    let options = Options::read_to_end(cursor)?;
    let key = match <[_; 1]>::try_from(keys) {
        Ok([key]) => key,
        Err(keys) if keys.is_empty() => {
            return Err(format!("table `{name}` has no PRIMARY KEY; give it one"));
        }
        Err(_) => {
            return Err(format!(
                "table `{name}` has several primary keys; write one, as in PRIMARY KEY (a, b)"
            ));
        }
    };
    if let Some(column) = repeated(columns.iter().map(|column| &column.name)) {
        return Err(taken("column", column));
    }
    if !key.clustering.starts_with(&options.ordered) {
        return Err(
            "CLUSTERING ORDER BY does not follow the key; list the clustering columns in their order".into(),
        );
    }
    let has_cdc = options.has_cdc.unwrap_or(false);
    let table = BaseTable {
        columns,
        key,
        has_cdc_option: has_cdc,
        has_cdc_log: has_cdc,
        indexes: BTreeMap::new(),
        views: BTreeMap::new(),
    };
    table.check_columns()?;
    if keyspace.has_table_or_view(name) {
        return condition.pass_over(taken("table or view", name));
    }
    keyspace.tables.insert(name.to_owned(), table);
    Ok(())
}

/// Reads a column's definition, up to any `PRIMARY KEY`.
pub(super) fn read_column(types: &UserTypes, cursor: &mut Cursor) -> Outcome<Column> {
    let name = cursor.name()?;
    let column_type = types.read_type(cursor)?;
    // ScyllaDB marks the column that says when its row expires. It is written like any other.
    cursor.take("TTL");
    let is_static = cursor.take("STATIC");
    skip_mask(cursor)?;
    Ok(Column { name, column_type, is_static })
}
