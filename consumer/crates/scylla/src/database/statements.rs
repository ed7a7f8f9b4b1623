//! Builds the CQL for each kind of write, and binds a write's cells to it. Names are quoted, and values never enter
//! the statement's text.

use scylla::serialize::SerializationError;
use scylla::serialize::row::{RowSerializationContext, SerializeRow};
use scylla::serialize::writers::RowWriter;
use strait_codec::mutation::{Cell, Cells, Operation, Write};
use strait_codec::table::Table;

pub(super) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(super) fn table_name(table: &Table) -> String {
    format!("{}.{}", quoted(&table.keyspace), quoted(&table.name))
}

/// `"a" = ? AND "b" = ?`, for the first `key_columns` of the key.
pub(super) fn key_condition(table: &Table, key_columns: usize) -> String {
    let terms = table.columns[..key_columns].iter().map(|column| format!("{} = ?", quoted(&column.name)));
    terms.collect::<Vec<_>>().join(" AND ")
}

/// Whether the statement of `operation` has a marker for value column `column`.
fn binds(table: &Table, operation: Operation, key_columns: usize, column: usize) -> bool {
    match operation {
        Operation::Insert | Operation::Update | Operation::Increment => {
            key_columns == table.key_columns || table.value_columns()[column].is_static
        }
        Operation::Add(target) | Operation::Remove(target) => usize::from(target) == column,
        Operation::Delete => false,
    }
}

pub(super) fn cql(table: &Table, operation: Operation, key_columns: usize) -> String {
    let name = table_name(table);
    let key = key_condition(table, key_columns);
    let bound = table
        .value_columns()
        .iter()
        .enumerate()
        .filter(|(index, _)| binds(table, operation, key_columns, *index));
    let values = bound.map(|(_, column)| quoted(&column.name));
    let assignments: Vec<_> = match operation {
        Operation::Delete => return format!("DELETE FROM {name} USING TIMESTAMP ? WHERE {key}"),
        Operation::Insert => {
            let columns: Vec<_> = table.columns[..key_columns]
                .iter()
                .map(|column| quoted(&column.name))
                .chain(values)
                .collect();
            let markers = vec!["?"; columns.len()].join(", ");
            let columns = columns.join(", ");
            return format!("INSERT INTO {name} ({columns}) VALUES ({markers}) USING TIMESTAMP ? AND TTL ?");
        }
        Operation::Increment => {
            let assignments: Vec<_> = values.map(|column| format!("{column} = {column} + ?")).collect();
            return format!("UPDATE {name} SET {} WHERE {key}", assignments.join(", "));
        }
        Operation::Update => values.map(|column| format!("{column} = ?")).collect(),
        Operation::Add(_) => values.map(|column| format!("{column} = {column} + ?")).collect(),
        Operation::Remove(_) => values.map(|column| format!("{column} = {column} - ?")).collect(),
    };
    format!("UPDATE {name} USING TIMESTAMP ? AND TTL ? SET {} WHERE {key}", assignments.join(", "))
}

/// A write, as the values of its statement.
pub(super) struct Bound<'a> {
    pub write: &'a Write,
    pub table: &'a Table,
    pub now_ms: i64,
}

impl SerializeRow for Bound<'_> {
    fn serialize(
        &self,
        _: &RowSerializationContext<'_>,
        row: &mut RowWriter,
    ) -> Result<(), SerializationError> {
        let Self { write, table, now_ms } = *self;
        let timestamp = write.timestamp_us.to_be_bytes();
        let ttl = write.expiry.ttl_seconds(now_ms).map(i32::to_be_bytes);
        // An unset TTL is the table's default. A null one is an error on ScyllaDB.
        let using = [Cell::Value(&timestamp), ttl.as_ref().map_or(Cell::Unset, |ttl| Cell::Value(ttl))];
        let key = Cells(write.key());
        let bound = write
            .values()
            .enumerate()
            .filter(|(column, _)| binds(table, write.operation, write.key_columns(), *column));
        let values = bound.map(|(_, cell)| cell);
        match write.operation {
            Operation::Insert => {
                put(key, row)?;
                put(values, row)?;
                put(using, row)
            }
            Operation::Update | Operation::Add(_) | Operation::Remove(_) => {
                put(using.into_iter().chain(values).chain(key), row)
            }
            Operation::Increment => put(values.chain(key), row),
            Operation::Delete => put([using[0]].into_iter().chain(key), row),
        }
    }

    fn is_empty(&self) -> bool {
        false
    }
}

/// The cells of a key, as the values of a `WHERE` clause such as [`key_condition`].
pub(super) struct BoundKey<'a>(pub &'a [u8]);

impl SerializeRow for BoundKey<'_> {
    fn serialize(
        &self,
        _: &RowSerializationContext<'_>,
        row: &mut RowWriter,
    ) -> Result<(), SerializationError> {
        put(Cells(self.0), row)
    }

    fn is_empty(&self) -> bool {
        false
    }
}

fn put<'a>(cells: impl IntoIterator<Item = Cell<'a>>, row: &mut RowWriter) -> Result<(), SerializationError> {
    cells.into_iter().try_for_each(|cell| {
        let writer = row.make_cell_writer();
        match cell {
            Cell::Unset => writer.set_unset(),
            Cell::Null => writer.set_null(),
            Cell::Value(bytes) => writer.set_value(bytes).map_err(SerializationError::new)?,
        };
        Ok(())
    })
}
