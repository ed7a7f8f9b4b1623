//! Handles a write whose cells have expired before it is sent, as happens in a replay or after long lag.
//!
//! Such a write cannot be dropped, because the older values that it overwrites may still be live. It is turned into
//! a write that clears them.

use super::cells::Cell;
use super::expiry::Expiry;
use super::write::{Operation, Write};
use crate::table::{Column, ColumnType, Table};

/// How soon a write has its whole effect. Only an expired one can take longer than its acknowledgement.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    /// As soon as it is acknowledged.
    Immediate,
    /// Up to a second after that. CQL cannot clear a row marker, or collection entries that are given with their
    /// values, except by writing them with the shortest TTL.
    Delayed,
}

/// Turns a write that has expired by `now_ms` into one that clears what it would have overwritten.
pub fn clear_if_expired(write: &mut Write, table: &Table, now_ms: i64) -> Effect {
    if write.expiry.time_ms().is_none_or(|time_ms| time_ms > now_ms) {
        return Effect::Immediate;
    }
    match write.operation {
        Operation::Delete | Operation::Remove(_) | Operation::Increment => return Effect::Immediate,
        Operation::Add(_) => return Effect::Delayed,
        Operation::Insert | Operation::Update => {}
    }
    let marks_row = write.marks_row(table);
    let is_whole_row = table
        .value_columns()
        .iter()
        .zip(write.values())
        .all(|(column, cell)| cell.is_set() != column.is_static);
    if marks_row && is_whole_row {
        // The same record may go on to add to a collection at the same timestamp, and a tombstone wins a tie. So
        // the delete moves one microsecond back. There it at least ties with the previous record, and so beats it.
        let is_non_frozen_collection =
            |column: &Column| matches!(column.column_type, ColumnType::Collection { frozen: false, .. });
        if table.value_columns().iter().any(is_non_frozen_collection) {
            write.timestamp_us -= 1;
        }
        write.operation = Operation::Delete;
        write.set_values(&[]);
        return Effect::Immediate;
    }
    write.change_values(|_| Some(Cell::Null));
    let has_row_cells = table.value_columns().iter().any(|column| !column.is_static);
    if marks_row && has_row_cells && matches!(write.expiry, Expiry::AfterAllEarlier(_)) {
        // The marker of an earlier record has expired too, so no new one needs to supersede it.
        write.operation = Operation::Update;
    }
    if write.marks_row(table) { Effect::Delayed } else { Effect::Immediate }
}
