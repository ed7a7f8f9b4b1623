//! Applies the statements about materialized views.

use super::clauses::{Options, PrimaryKey};
use super::cursor::{Condition, Cursor, Outcome, Qualified, missing, taken};
use super::keyspace::{Keyspace, View};
use super::types;

/// `CREATE MATERIALIZED VIEW`, from after the name.
pub(super) fn create(
    keyspace: &mut Keyspace,
    name: &str,
    condition: Condition,
    cursor: &mut Cursor,
) -> Outcome {
    cursor.expect("AS SELECT")?;
    let selected = if cursor.take("*") { None } else { Some(cursor.list(",", Cursor::name)?) };
    cursor.expect("FROM")?;
    let Qualified { keyspace: named, name: table_name } = cursor.qualified_name()?;
    if let Some(other) = named.filter(|named| *named != keyspace.name) {
        return Err(format!("view `{name}` must be in the keyspace of its table; name it {other}.{name}"));
    }
    if cursor.take("WHERE") {
        cursor.skip_to("PRIMARY KEY")?;
    }
    cursor.expect("PRIMARY KEY")?;
    let key = PrimaryKey::read(cursor)?;
    Options::read_to_end(cursor)?;
    if keyspace.has_table_or_view(name) {
        return condition.pass_over(taken("table or view", name));
    }
    let table = keyspace.table_mut(&table_name)?;
    for column in selected.iter().flatten() {
        table.column(column)?;
    }
    for column in key.columns() {
        types::check_key(column, &table.column(column)?.column_type)?;
    }
    if let Some(column) = table.key.columns().find(|column| !key.contains(column)) {
        return Err(format!("the key of view `{name}` lacks column `{column}` of its table's key; add it"));
    }
    table.views.insert(name.to_owned(), View { key, selected });
    Ok(())
}

/// `ALTER MATERIALIZED VIEW`, from after the name. It can change only options, and none that matters here.
pub(super) fn alter(keyspace: &Keyspace, name: &str, condition: Condition, cursor: &mut Cursor) -> Outcome {
    Options::read_to_end(cursor)?;
    if keyspace.has_view(name) { Ok(()) } else { condition.pass_over(missing_view(keyspace, name)) }
}

/// `DROP MATERIALIZED VIEW`.
pub(super) fn remove(keyspace: &mut Keyspace, name: &str, condition: Condition) -> Outcome {
    if keyspace.tables.values_mut().any(|table| table.views.remove(name).is_some()) {
        return Ok(());
    }
    condition.pass_over(missing_view(keyspace, name))
}

fn missing_view(keyspace: &Keyspace, name: &str) -> String {
    let known = keyspace.tables.values().flat_map(|table| table.views.keys().map(String::as_str));
    missing("materialized view", name, known)
}
