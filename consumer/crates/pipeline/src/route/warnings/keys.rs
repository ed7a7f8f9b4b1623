//! Checks that a record's key, as a tombstone, would name the row that the record writes.

use strait_codec::decode::{Format, KeyFormat, LogicalType, Shape};
use strait_codec::encode::render;
use strait_codec::mutation::Cells;
use strait_codec::table::Table;

use super::{Findings, WarningKind};
use crate::route::inputs::Inputs;
use crate::route::key::{KeyPurpose, RowKey};
use crate::route::row::Row;
use crate::route::{Code, Rejection};

const FIX: &str = "Make the record's key and the row's agree, with `key_format` or a source under [route.columns], or set \
                   tombstones = \"ignore\"";

impl Findings {
    /// `written` is the whole key of `row`. The plain key of a single column is compared in every record, since that is
    /// cheap. Any other is decoded only in a sampled one.
    #[inline]
    pub fn examine_key<'a>(&mut self, inputs: &Inputs<'a>, row: &Row<'_, 'a>, written: &[u8]) {
        let route = &row.plan.route;
        let deletes_by_key = route.takes_tombstones() || route.format == Format::Debezium;
        let Some(key) = inputs.record.key.as_deref().filter(|_| deletes_by_key) else { return };
        let is_plain = row.table.key_columns == 1
            && matches!(route.key_format, KeyFormat::Auto | KeyFormat::Text)
            && !matches!(key.first(), Some(..=b' ' | b'"' | b'[' | b'{'));
        let is_as_written =
            row.slots[0].value().is_some_and(|value| match (value.shape, value.logical_type) {
                (Shape::Text(text), LogicalType::Plain | LogicalType::Hex) => {
                    text.escaped().as_bytes() == key
                }
                (Shape::Number(digits), LogicalType::Plain) => digits.as_bytes() == key,
                _ => false,
            });
        if self.is_sampled || (is_plain && !is_as_written) {
            self.compare_keys(inputs, row, key, written);
        }
    }

    #[inline(never)]
    fn compare_keys<'a>(&mut self, inputs: &Inputs<'a>, row: &Row<'_, 'a>, key: &[u8], written: &[u8]) {
        let route = &row.plan.route;
        let is_debezium = route.format == Format::Debezium;
        if row.plan.key_columns_from_value().next().is_none() {
            return;
        }
        // A binary number or uuid can look as if it named a schema, and each would name another.
        if inputs.key_needs_schema() {
            let may_be_binary = route.key_format == KeyFormat::Auto && matches!(key.len(), 8 | 16);
            if may_be_binary || std::mem::replace(&mut self.has_asked_for_key_schema, true) {
                return;
            }
        }
        let table = row.table;
        if is_debezium {
            let delete = RowKey { inputs, row, purpose: KeyPurpose::DeletedChange };
            if delete.encode(table.key_columns, &mut self.tombstone_key).is_ok()
                && self.tombstone_key != written
            {
                return self.note_missed_deletes(row, written);
            }
            if !route.takes_tombstones() || route.version.is_some() {
                return;
            }
        }
        let tombstone = RowKey { inputs, row, purpose: KeyPurpose::Tombstone };
        let outcome = match tombstone.encode(table.key_columns, &mut self.tombstone_key) {
            Ok(_) if self.tombstone_key == written => return,
            Ok(_) => Ok(self.tombstone_key.clone()),
            // Debezium's own delete comes before its tombstone, and a route that selects its records may key its rows
            // otherwise than the topic.
            Err(_) if is_debezium || inputs.needed_schema().is_some() => return,
            Err(Rejection { code: Code::MissingKey, .. }) if route.is_selective() => return,
            Err(rejection) => Err(rejection),
        };
        self.note(WarningKind::TombstoneKey, row.plan, (), || match outcome {
            Ok(named) => format!(
                "tombstones would miss, or delete another row: a record writes the row ({}) of {table}, and its key \
                 names ({}). {FIX}",
                show_key(table, written),
                show_key(table, &named)
            ),
            Err(Rejection { code: Code::MissingKey, .. }) => {
                format!("tombstones would miss: a record's key does not give the whole key of {table}. {FIX}")
            }
            Err(Rejection { reason, .. }) => {
                format!("tombstones would miss: a record's key names no row of {table} ({reason}). {FIX}")
            }
        });
    }

    #[cold]
    fn note_missed_deletes(&mut self, row: &Row<'_, '_>, written: &[u8]) {
        let named = self.tombstone_key.clone();
        self.note(WarningKind::TombstoneKey, row.plan, (), || {
            format!(
                "deletes and tombstones would miss, or delete another row: an event writes the row ({}) of {}, and its \
                 key names ({}). Under [route.columns], take each key column from the record's key, as in {} = \"key.FIELD\"",
                show_key(row.table, written),
                row.table,
                show_key(row.table, &named),
                row.table.columns[0].name
            )
        });
    }
}

fn show_key(table: &Table, key: &[u8]) -> String {
    let cells = table.columns.iter().zip(Cells(key));
    let shown = cells
        .map(|(column, cell)| format!("{} = {:.60}", column.name, render(&column.column_type, cell.value())));
    shown.collect::<Vec<_>>().join(", ")
}
