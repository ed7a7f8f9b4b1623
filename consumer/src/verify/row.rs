//! Folds the writes to one row as the database would, in whatever order they come. It does no I/O.

use std::collections::BTreeMap;

use strait_codec::mutation::{Cell, Operation};
use strait_codec::table::Table;

use super::entry::{Entry, WriteContext};
use super::evidence::PartitionEvidence;
use super::outcome::Reason;
use super::register::{CellWrite, Register};
use super::values::Layout;

/// The deletes of a row, a range of rows or a partition, together with those of everything that contains it.
#[derive(Debug, Clone, Default)]
pub(super) struct Deletes {
    pub tombstones: Register,
    /// Whether one of them is at or past the trusted offset.
    pub is_pending: bool,
}

/// Everything that is sorted under one key. A full primary key has a row. A partition key alone has the static
/// cells and the partition's deletes. Any other prefix has only range deletes.
#[derive(Debug, Default)]
pub(super) struct Row {
    pub table: u16,
    /// The cells of its key.
    pub key: Vec<u8>,
    /// Whether the key has every column of the primary key.
    pub has_full_key: bool,
    pub deletes: Deletes,
    /// Whether a write at or past the trusted offset touches its cells.
    pub is_pending: bool,
    /// The row marker, which an `INSERT` writes. It makes the row exist even if all its cells are null.
    pub marker: Register,
    /// The columns that the log writes, by their index among the value columns.
    pub columns: BTreeMap<usize, Column>,
    /// The value cells that the table holds, if it has the row.
    pub found: Option<Vec<u8>>,
}

/// The writes to one column of a row.
#[derive(Debug, Default)]
pub(super) struct Column {
    /// The tombstones that assigning a collection writes. They apply to all of its cells.
    pub clears: Register,
    /// By the ids that [`Layout::split`] gives them.
    pub cells: BTreeMap<Vec<u8>, NamedCell>,
}

#[derive(Debug)]
pub(super) struct NamedCell {
    /// Its set element or map key, as it was written.
    pub name: Vec<u8>,
    pub writes: Register,
}

impl Row {
    /// The row that has the key of `first`, with nothing folded into it yet.
    pub fn new(first: &Entry<'_>, table: &Table, deletes: Deletes) -> Self {
        let has_full_key = first.key_columns == table.key_columns;
        Self { table: first.table, key: first.key.into(), has_full_key, deletes, ..Self::default() }
    }

    /// Whether the value column at `index` belongs here. A static column belongs to the partition key, and any
    /// other to the full key.
    pub fn has_column(&self, table: &Table, index: usize) -> bool {
        table.value_columns()[index].is_static != self.has_full_key
    }

    pub fn fold(&mut self, entry: &Entry<'_>, table: &Table, partitions: &[PartitionEvidence]) {
        match &entry.write {
            None => self.found = Some(entry.values.0.into()),
            Some((operation, write)) => {
                let evidence = &partitions[write.origin.partition_index as usize];
                self.apply(*operation, write, entry, table, evidence);
            }
        }
    }

    fn apply(
        &mut self,
        operation: Operation,
        write: &WriteContext,
        entry: &Entry<'_>,
        table: &Table,
        evidence: &PartitionEvidence,
    ) {
        // Such a write may be sent again in any epoch, so not even a later one is sure to beat it.
        if evidence.why_inconclusive(write) == Some(Reason::PastCheckpoint) {
            if operation == Operation::Delete {
                self.deletes.is_pending = true;
            } else {
                self.is_pending = true;
            }
            return;
        }
        let tombstone = CellWrite::tombstone(self.table, write, evidence);
        if operation == Operation::Delete {
            for column in self.columns.values_mut() {
                column.remove_superseded_by(&tombstone);
            }
            self.deletes.tombstones.add(tombstone);
            return;
        }
        if operation == Operation::Insert && self.has_full_key {
            self.marker.add(tombstone.with_value(Some(&[])));
        }
        for (index, cell) in entry.values.clone().enumerate() {
            if cell.is_set() && self.has_column(table, index) {
                let layout = Layout::of(&table.value_columns()[index].column_type);
                self.columns.entry(index).or_default().apply(operation, layout, cell, &tombstone);
            }
        }
    }
}

impl Column {
    /// `write` gives the origin and the timestamp, and `cell` gives the values.
    fn apply(&mut self, operation: Operation, layout: Layout<'_>, cell: Cell<'_>, write: &CellWrite) {
        let is_assignment = matches!(operation, Operation::Insert | Operation::Update);
        if is_assignment && !matches!(layout, Layout::Whole(_)) {
            let clear = write.preceding_tombstone();
            self.remove_superseded_by(&clear);
            self.clears.add(clear);
        }
        let is_removal = matches!(operation, Operation::Remove(_));
        let layout = match layout {
            // A removal from a map carries a set of keys.
            Layout::Map(key, _) if is_removal => Layout::Set(key),
            other => other,
        };
        for (id, part) in layout.split(cell.value()) {
            let value = if is_removal { None } else { part.value };
            let new = || NamedCell { name: part.name.into(), writes: Register::default() };
            self.cells.entry(id).or_insert_with(new).writes.add(write.with_value(value));
        }
    }

    /// Drops the cells that `tombstone` deletes, so that a collection which is assigned many times does not grow.
    fn remove_superseded_by(&mut self, tombstone: &CellWrite) {
        self.cells.retain(|_, cell| {
            cell.writes.remove_superseded_by(tombstone);
            !cell.writes.is_empty()
        });
    }
}
