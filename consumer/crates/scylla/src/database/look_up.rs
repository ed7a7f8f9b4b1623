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
        Ok(self.first_row(&quoted(&column.name), table, key_columns, key).await?.pop().flatten())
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
        let (mut pairs, mut cells, mut timestamp_us) = (row.chunks_exact(2), Vec::new(), None);
        for cell in write.values() {
            let [value, written] = cell.is_set().then(|| pairs.next()).flatten().unwrap_or_default() else {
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
        let (from, condition) = (table_name(table), key_condition(table, key_columns));
        let select =
            self.prepare(format!("SELECT {selection} FROM {from} WHERE {condition} LIMIT 1")).await?;
        Ok(self.select::<RawRow>(&select, BoundKey(key)).await?.pop().map(|row| row.0).unwrap_or_default())
    }
}

/// Values of any types, in their wire form.
struct RawRow(Vec<Option<Vec<u8>>>);

impl<'frame, 'metadata> DeserializeRow<'frame, 'metadata> for RawRow {
    fn type_check(_: &[ColumnSpec]) -> Result<(), TypeCheckError> {
        Ok(())
    }

    fn deserialize(row: ColumnIterator<'frame, 'metadata>) -> Result<Self, DeserializationError> {
        row.map(|column| Ok(column?.slice.map(|cell| cell.as_slice().to_vec())))
            .collect::<Result<_, _>>()
            .map(Self)
    }
}
