//! Reads the row that a write is about to change.

use scylla::deserialize::row::{ColumnIterator, DeserializeRow};
use scylla::deserialize::{DeserializationError, TypeCheckError};
use scylla::frame::response::result::ColumnSpec;
use strait_codec::mutation::{Cell, Write};
use strait_codec::table::Table;
use strait_engine::error::ServerError;
use strait_engine::sum::StoredTotal;

use super::Database;
use super::statements::{BoundKey, key_condition, quoted, table_name};

impl Database {
    /// The bytes that the row of `write` holds in value column `column`.
    pub(super) async fn current_value(
        &self,
        table: &Table,
        write: &Write,
        column: usize,
    ) -> Result<Option<Vec<u8>>, ServerError> {
        let column = &table.value_columns()[column];
        let (key_columns, key) = if column.is_static {
            (table.partition_columns, write.partition_key())
        } else {
            (table.key_columns, write.key())
        };
        let mut row = self.first_row(&quoted(&column.name), table, key_columns, key).await?;
        Ok(row.pop().flatten())
    }

    /// What the row of `write` holds in the columns that it adds to.
    pub(super) async fn stored_total(
        &self,
        table: &Table,
        write: &Write,
    ) -> Result<Option<StoredTotal>, ServerError> {
        let summed = table.value_columns().iter().zip(write.values()).filter(|(_, cell)| cell.is_set());
        let selection: Vec<_> =
            summed.map(|(column, _)| format!("{0}, WRITETIME({0})", quoted(&column.name))).collect();
        let row = self.first_row(&selection.join(", "), table, table.key_columns, write.key()).await?;
        let mut pairs = row.chunks_exact(2);
        let mut cells = Vec::new();
        let mut timestamp_us = None;
        for cell in write.values() {
            // Only the columns that the write sets were selected.
            let pair = if cell.is_set() { pairs.next() } else { None };
            let Some([value, written]) = pair else {
                Cell::Null.append_to(&mut cells);
                continue;
            };
            Cell::from(value.as_deref()).append_to(&mut cells);
            let written = written.as_deref().and_then(|bytes| bytes.try_into().ok()).map(i64::from_be_bytes);
            timestamp_us = timestamp_us.max(written);
        }
        Ok(timestamp_us.map(|timestamp_us| StoredTotal { timestamp_us, cells }))
    }

    /// The cells of `selection`, or none if there is no such row.
    async fn first_row(
        &self,
        selection: &str,
        table: &Table,
        key_columns: usize,
        key: &[u8],
    ) -> Result<Vec<Option<Vec<u8>>>, ServerError> {
        let from = table_name(table);
        let condition = key_condition(table, key_columns);
        let select =
            self.prepare(format!("SELECT {selection} FROM {from} WHERE {condition} LIMIT 1")).await?;
        let mut rows: Vec<RawRow> = self.select(&select, BoundKey(key)).await?;
        Ok(rows.pop().map(|row| row.0).unwrap_or_default())
    }
}

/// Values of any types, in their wire form.
struct RawRow(Vec<Option<Vec<u8>>>);

impl<'frame, 'metadata> DeserializeRow<'frame, 'metadata> for RawRow {
    fn type_check(_: &[ColumnSpec]) -> Result<(), TypeCheckError> {
        Ok(())
    }

    fn deserialize(row: ColumnIterator<'frame, 'metadata>) -> Result<Self, DeserializationError> {
        let mut values = Vec::new();
        for column in row {
            values.push(column?.slice.map(|value| value.as_slice().to_vec()));
        }
        Ok(Self(values))
    }
}
