//! Reads the events whose columns are wrapped in cells. A cell that was set is `{"value": x}`, one that was cleared is
//! `{"value": null}`, and one that was not touched is `null`.
//!
//! ScyllaDB's connector does so in its legacy format, and leaves key columns bare. Those of Cassandra and YugabyteDB wrap
//! every column, and add the field `set`.

use std::collections::BTreeMap;

use super::{is_row, row_type};
use crate::decode::builder::Builder;
use crate::decode::declared::{CELL_FIELDS, Declared};
use crate::decode::error::DecodeError;
use crate::decode::format::Connector;
use crate::decode::framing::Schema;
use crate::decode::logical::LogicalType;
use crate::decode::value::{Shape, Value};

/// Whether `row` has a cell with `set`, which no other connector sends.
pub(super) fn has_flagged_cells(row: Value<'_>) -> bool {
    row.fields().any(|(_, column)| flagged_content(column).is_some())
}

/// Whether ScyllaDB's `event` is in the legacy format. Its schema knows best, as a user type may look like a cell.
pub(super) fn has_cells(event: Value<'_>, schema: Option<&Schema<'_>>) -> bool {
    if let Some(Declared::Struct(columns)) =
        schema.and_then(|schema| row_type(&schema.declared(), Connector::Other))
    {
        return columns.values().any(|column| matches!(column, Declared::Cell(_)));
    }
    let rows = event.fields().filter(|(name, _)| is_row(name.escaped()));
    rows.flat_map(|(_, row)| row.fields()).any(|(_, column)| content(column).is_some())
}

/// Writes `row` with bare values. A cell that was not touched becomes unavailable.
pub(super) fn unwrap(builder: &mut Builder, row: Value<'_>) -> Result<(), DecodeError> {
    if !matches!(row.shape, Shape::Object(_)) {
        return builder.copy(row);
    }
    builder.copy_fields(row, |builder, _, column| match content(column) {
        Some(value) => builder.copy(value),
        None if column.is_null() => builder.copy(Value { logical_type: LogicalType::Unavailable, ..column }),
        None => builder.copy(column),
    })
}

/// The type of a row that [`unwrap`] has written.
pub(super) fn without_cells(columns: &BTreeMap<String, Declared>) -> Declared {
    let bare = |column: &Declared| {
        if let Declared::Cell(value) = column { (**value).clone() } else { column.clone() }
    };
    Declared::Struct(columns.iter().map(|(name, column)| (name.clone(), bare(column))).collect())
}

fn content(cell: Value<'_>) -> Option<Value<'_>> {
    cell.only_field()
        .filter(|(name, _)| *name == "value")
        .map(|(_, value)| value)
        .or_else(|| flagged_content(cell))
}

fn flagged_content(cell: Value<'_>) -> Option<Value<'_>> {
    let Shape::Bool(is_set) = cell.field("set")?.shape else { return None };
    let value = cell.field("value")?;
    let is_cell = cell.fields().all(|(name, _)| CELL_FIELDS.contains(&name.escaped()));
    is_cell.then_some(if is_set { value } else { Value { logical_type: LogicalType::Unavailable, ..value } })
}
