//! A cell expires at a time that its record sets, whenever it is written: a replay neither extends nor revives it.

use super::{Cell, Operation, Write};
use crate::table::{Column, ColumnType, Table};

/// When a write's cells expire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Expiry {
    /// As the table's `default_time_to_live` says.
    TableDefault,
    /// Never, whatever the table says.
    Never,
    /// At this millisecond.
    At(i64),
    /// At this millisecond, by which every write to the row with a lower timestamp has expired too.
    AfterAllEarlier(i64),
}

impl Expiry {
    /// The millisecond, if there is one.
    pub fn time_ms(self) -> Option<i64> {
        match self {
            Self::At(time_ms) | Self::AfterAllEarlier(time_ms) => Some(time_ms),
            Self::TableDefault | Self::Never => None,
        }
    }

    /// The TTL to send at `now_ms`. A time gives at least 1, because 0 means for ever.
    pub fn ttl_seconds(self, now_ms: i64) -> Option<i32> {
        let seconds_left = |time_ms: i64| time_ms.div_euclid(1_000) - now_ms.div_euclid(1_000);
        let ttl = self.time_ms().map(|time_ms| seconds_left(time_ms).clamp(1, i32::MAX.into()) as i32);
        ttl.or((self == Self::Never).then_some(0))
    }
}

/// How soon a lapsed write has its whole effect.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lapse {
    /// Once acknowledged.
    AtOnce,
    /// Within a second more. CQL cannot clear a row's marker, or entries given with their values, except
    /// by writing them with the shortest TTL.
    Fading,
}

/// Turns a write that has expired by `now_ms` into one that clears what it covers.
pub fn lapse_expired(write: &mut Write, table: &Table, now_ms: i64) -> Lapse {
    if write.expiry.time_ms().is_none_or(|time_ms| time_ms > now_ms) {
        return Lapse::AtOnce;
    }
    match write.operation {
        Operation::Delete | Operation::Remove(_) | Operation::Increment => return Lapse::AtOnce,
        Operation::Add(_) => return Lapse::Fading,
        Operation::Insert | Operation::Update => {}
    }
    let marks_row = write.marks_row(table);
    let is_whole_row = table
        .value_columns()
        .iter()
        .zip(write.values())
        .all(|(column, cell)| cell.is_set() != column.is_static);
    if marks_row && is_whole_row {
        // Its record may go on to add to a collection, and a tombstone would win that tie. One microsecond
        // earlier it still ties with, and so beats, the record before.
        let is_open =
            |column: &Column| matches!(column.column_type, ColumnType::Collection { frozen: false, .. });
        write.timestamp_us -= i64::from(table.value_columns().iter().any(is_open));
        write.operation = Operation::Delete;
        write.cells = write.key().into();
        return Lapse::AtOnce;
    }
    write.change_values(|_| Some(Cell::Null));
    let has_row_cells = table.value_columns().iter().any(|column| !column.is_static);
    if marks_row && has_row_cells && matches!(write.expiry, Expiry::AfterAllEarlier(_)) {
        // The marker of an earlier record has expired too, so no new one needs to cover it.
        write.operation = Operation::Update;
    }
    if write.marks_row(table) { Lapse::Fading } else { Lapse::AtOnce }
}
