//! A write is one execution of a prepared statement, with its values ready to send.

use std::hash::BuildHasher;

use super::cells::{Cell, Cells, LENGTH_BYTES};
use super::expiry::Expiry;
use crate::table::Table;

const CACHE_LINE_BYTES: usize = 64;

/// What a write does. With its table and the number of its key columns, this picks its statement.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operation {
    /// Sets cells, and makes the row exist. With only a partition key, sets static cells.
    Insert,
    /// Sets cells of a row without making it exist.
    Update,
    /// Adds elements to the collection in this value column.
    Add(u16),
    /// Takes elements from the collection in this value column.
    Remove(u16),
    /// Adds amounts to counters. For a table of sums, the engine makes it an insert of the new totals.
    Increment,
    /// Deletes every row that starts with the key.
    Delete,
}

/// One change to one row, or the deletion of several.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Write {
    /// Its table's index in the plan.
    pub table: u16,
    /// What it does.
    pub operation: Operation,
    /// Sent as `USING TIMESTAMP`.
    pub timestamp_us: i64,
    /// When its cells expire.
    pub expiry: Expiry,
    /// When its record was made, to measure the delay.
    pub record_time_ms: i64,
    key_columns: u16,
    key_hash: u32,
    partition_key_end: u32,
    key_end: u32,
    /// The key's cells. Unless it is a delete, one cell for each value column follows.
    cells: Box<[u8]>,
}

/// What the writes of one row of a route have in common.
#[derive(Debug, Clone, Copy)]
pub struct Target {
    /// The table's index in the plan.
    pub table: u16,
    /// How many key columns lead the cells.
    pub key_columns: usize,
    /// Where the partition key's cells end.
    pub partition_key_end: usize,
    /// Where the key's cells end.
    pub key_end: usize,
    /// See [`Write::timestamp_us`].
    pub timestamp_us: i64,
    /// See [`Write::expiry`].
    pub expiry: Expiry,
    /// See [`Write::record_time_ms`].
    pub record_time_ms: i64,
}

impl Write {
    /// A write of `cells`, which start with the key of `target`.
    pub fn new(target: &Target, operation: Operation, cells: &[u8]) -> Self {
        let clustering = &cells[target.partition_key_end..target.key_end];
        Self {
            table: target.table,
            operation,
            timestamp_us: target.timestamp_us,
            expiry: target.expiry,
            record_time_ms: target.record_time_ms,
            key_columns: target.key_columns as u16,
            key_hash: hash_of(clustering),
            partition_key_end: target.partition_key_end as u32,
            key_end: target.key_end as u32,
            cells: cells.into(),
        }
    }

    /// How many key columns it gives.
    pub fn key_columns(&self) -> usize {
        self.key_columns.into()
    }

    /// The cells of its partition key.
    pub fn partition_key(&self) -> &[u8] {
        &self.cells[..self.partition_key_end as usize]
    }

    /// The cells of its key. Each starts with its length, so a prefix of bytes is a prefix of columns.
    pub fn key(&self) -> &[u8] {
        &self.cells[..self.key_end as usize]
    }

    /// The first bytes of its first clustering value, as a number. A delete never ranks above a row that it
    /// deletes.
    #[inline]
    pub fn rank(&self) -> u64 {
        let clustering = &self.key()[self.partition_key_end as usize..];
        let value = Cells(clustering).next().and_then(Cell::value).unwrap_or_default();
        match value.first_chunk() {
            Some(start) => u64::from_be_bytes(*start),
            None => value.iter().fold(0, |rank, byte| rank << 8 | u64::from(*byte)),
        }
    }

    /// Brings the start of its cells into the CPU cache.
    #[inline]
    pub fn prefetch(&self) {
        let bytes = [0, 1, 2, 3].map(|line| self.cells.get(line * CACHE_LINE_BYTES).copied().unwrap_or(0));
        std::hint::black_box(bytes);
    }

    /// Whether both writes have the same key.
    #[inline]
    pub fn same_row(&self, other: &Self) -> bool {
        self.key_hash == other.key_hash && self.key() == other.key()
    }

    /// One cell for each value column of its table. A delete has none.
    pub fn values(&self) -> Cells<'_> {
        Cells(&self.cells[self.key_end as usize..])
    }

    /// Replaces each cell that is set by what `change` gives for its value column, if anything.
    pub fn change_values<'a>(&mut self, change: impl Fn(usize) -> Option<Cell<'a>>) {
        let mut cells = Vec::with_capacity(self.cells.len());
        cells.extend_from_slice(self.key());
        for (column, cell) in self.values().enumerate() {
            match change(column) {
                Some(changed) if cell.is_set() => changed.append_to(&mut cells),
                _ => cell.append_to(&mut cells),
            }
        }
        self.cells = cells.into();
    }

    /// Unsets the cells whose value columns are hidden. Returns whether any cell is still set.
    pub fn drop_cells(&mut self, is_hidden: impl Fn(usize) -> bool) -> bool {
        if self.values().enumerate().any(|(column, cell)| cell.is_set() && is_hidden(column)) {
            self.change_values(|column| is_hidden(column).then_some(Cell::Unset));
        }
        self.values().any(Cell::is_set)
    }

    /// Turns an insert into a write of the same cells that does not make its row exist.
    pub fn drop_marker(&mut self, table: &Table) {
        let mut cells = table.value_columns().iter().zip(self.values());
        if cells.any(|(column, cell)| cell.is_set() && !column.is_static) {
            self.operation = Operation::Update;
            return;
        }
        // A write of only static cells must give only the partition key.
        let key_end = self.partition_key().len();
        let target = Target {
            table: self.table,
            key_columns: table.partition_columns,
            partition_key_end: key_end,
            key_end,
            timestamp_us: self.timestamp_us,
            expiry: self.expiry,
            record_time_ms: self.record_time_ms,
        };
        *self = Self::new(&target, Operation::Insert, &[self.partition_key(), self.values().0].concat());
    }

    /// An insert of `values` into a table of sums. It has the same key, except that the last column is `block`.
    pub fn in_block(&self, block: &str, values: &[u8]) -> Self {
        let old_block = Cells(self.key()).last().and_then(Cell::value).unwrap_or_default();
        let rest = &self.key()[..self.key().len() - LENGTH_BYTES - old_block.len()];
        let mut cells = Vec::with_capacity(rest.len() + LENGTH_BYTES + block.len() + values.len());
        cells.extend_from_slice(rest);
        Cell::Value(block.as_bytes()).append_to(&mut cells);
        let key_hash = hash_of(&cells[self.partition_key().len()..]);
        let key_end = cells.len() as u32;
        cells.extend_from_slice(values);
        Self { operation: Operation::Insert, key_hash, key_end, cells: cells.into(), ..*self }
    }

    /// Gives it these cells for its value columns.
    pub fn set_values(&mut self, values: &[u8]) {
        self.cells = [self.key(), values].concat().into();
    }

    /// The bytes of its cells.
    pub fn size(&self) -> usize {
        self.cells.len()
    }

    /// Whether it makes its row exist, whatever its cells.
    pub fn marks_row(&self, table: &Table) -> bool {
        self.operation == Operation::Insert && self.key_columns() == table.key_columns
    }

    /// Whether it is idempotent. Its fixed timestamp makes it so, unless it changes a counter or a non-frozen list.
    pub fn is_repeatable(&self, table: &Table) -> bool {
        let mut cells = table.value_columns().iter().zip(self.values());
        self.operation != Operation::Increment
            && !cells.any(|(column, cell)| column.is_non_frozen_list() && cell.value().is_some())
    }
}

fn hash_of(clustering_key: &[u8]) -> u32 {
    foldhash::fast::FixedState::default().hash_one(clustering_key) as u32
}
