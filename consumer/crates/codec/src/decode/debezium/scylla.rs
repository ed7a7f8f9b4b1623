//! Reads the legacy format of ScyllaDB's connector. There, a cell that was set is `{"value": x}`, one that was cleared
//! is `{"value": null}`, and one that was not touched is `null`. Key columns are bare.

use std::collections::BTreeMap;

use super::{is_row, row_type};
use crate::decode::builder::Builder;
use crate::decode::declared::Declared;
use crate::decode::error::DecodeError;
use crate::decode::format::Connector;
use crate::decode::framing::Schema;
use crate::decode::logical::LogicalType;
use crate::decode::value::{Shape, Value};

/// Whether `event` is in the legacy format. Its schema knows best, as a user type may look like a cell.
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
pub(super) fn unwrap_cells(builder: &mut Builder, _: &str, row: Value<'_>) -> Result<(), DecodeError> {
    if !matches!(row.shape, Shape::Object(_)) {
        return builder.copy(row);
    }
    builder.copy_fields(row, |builder, _, column| match content(column) {
        Some(value) => builder.copy(value),
        None if column.is_null() => builder.copy(Value { logical_type: LogicalType::Unavailable, ..column }),
        None => builder.copy(column),
    })
}

/// The type of a row that [`unwrap_cells`] has written.
pub(super) fn without_cells(columns: &BTreeMap<String, Declared>) -> Declared {
    let bare = |column: &Declared| {
        if let Declared::Cell(value) = column { (**value).clone() } else { column.clone() }
    };
    Declared::Struct(columns.iter().map(|(name, column)| (name.clone(), bare(column))).collect())
}

fn content(cell: Value<'_>) -> Option<Value<'_>> {
    cell.only_field().filter(|(name, _)| *name == "value").map(|(_, value)| value)
}
