//! Folds the writes to one row, in any order, as the database would. Pure.

use std::collections::BTreeMap;

use strait_codec::mutation::{Cell, Operation};
use strait_codec::table::Table;

use super::entry::{Context, Entry};
use super::evidence::Lane;
use super::outcome::Doubt;
use super::register::{Claim, Register};
use super::values::Layout;

/// The deletes of a row, a run of rows or a partition, with those of all that it lies within.
#[derive(Debug, Clone, Default)]
pub(super) struct Deletes {
    pub claims: Register,
    /// Whether one is past the checkpoint.
    pub is_pending: bool,
}

/// All that is filed under one key. Under a partition key that is its static cells, and under a key that is cut
/// short nothing but deletes.
#[derive(Debug, Default)]
pub(super) struct Row {
    pub table: u16,
    /// The cells of its key.
    pub key: Vec<u8>,
    /// Whether the key is whole.
    pub is_whole: bool,
    pub deletes: Deletes,
    /// Whether a write past the checkpoint touches its cells.
    pub is_pending: bool,
    /// What makes a row exist whatever its cells.
    pub marker: Register,
    /// By their places among the value columns.
    pub columns: BTreeMap<usize, Column>,
    /// Its value cells in the table, if it is there.
    pub found: Option<Vec<u8>>,
}

#[derive(Debug, Default)]
pub(super) struct Column {
    /// The tombstones of assignments, which cover every cell of a collection.
    pub clears: Register,
    /// See [`Layout::split`].
    pub cells: BTreeMap<Vec<u8>, NamedCell>,
}

#[derive(Debug)]
pub(super) struct NamedCell {
    pub name: Vec<u8>,
    pub claims: Register,
}

impl Row {
    /// The row that `first` is filed under, with nothing folded yet.
    pub fn new(first: &Entry<'_>, table: &Table, deletes: Deletes) -> Self {
        let is_whole = first.depth == table.key_columns;
        Self { table: first.table, key: first.key.into(), is_whole, deletes, ..Self::default() }
    }

    /// Whether the value column at `place` is filed here.
    pub fn has_column(&self, table: &Table, place: usize) -> bool {
        table.value_columns()[place].is_static != self.is_whole
    }

    pub fn fold(&mut self, entry: &Entry<'_>, table: &Table, lanes: &[Lane]) {
        match &entry.write {
            None => self.found = Some(entry.values.0.into()),
            Some((operation, write)) => {
                self.apply(*operation, write, entry, table, &lanes[write.origin.lane as usize])
            }
        }
    }

    fn apply(
        &mut self,
        operation: Operation,
        write: &Context,
        entry: &Entry<'_>,
        table: &Table,
        lane: &Lane,
    ) {
        // Such a write may be sent again in any epoch, so not even a later one is sure to beat it.
        if lane.doubt(write) == Some(Doubt::PastCheckpoint) {
            *(if operation == Operation::Delete {
                &mut self.deletes.is_pending
            } else {
                &mut self.is_pending
            }) = true;
            return;
        }
        let claim = Claim::tombstone(write, lane);
        if operation == Operation::Delete {
            self.columns.values_mut().for_each(|column| column.forget_under(&claim));
            return self.deletes.claims.add(claim);
        }
        if operation == Operation::Insert && self.is_whole {
            self.marker.add(claim.with(Some(&[])));
        }
        for (place, cell) in entry.values.clone().enumerate() {
            if cell.is_set() && self.has_column(table, place) {
                let layout = Layout::of(&table.value_columns()[place].column_type);
                self.columns.entry(place).or_default().apply(operation, layout, cell, &claim);
            }
        }
    }
}

impl Column {
    fn apply(&mut self, operation: Operation, layout: Layout<'_>, cell: Cell<'_>, claim: &Claim) {
        let removes = matches!(operation, Operation::Remove(_));
        if matches!(operation, Operation::Insert | Operation::Update) && !matches!(layout, Layout::Whole(_)) {
            let clear = claim.just_before();
            self.forget_under(&clear);
            self.clears.add(clear);
        }
        let layout = match layout {
            Layout::Map(key, _) if removes => Layout::Set(key),
            other => other,
        };
        for (id, part) in layout.split(cell.value()) {
            let new = || NamedCell { name: part.name.into(), claims: Register::default() };
            self.cells.entry(id).or_insert_with(new).claims.add(claim.with(part.value.filter(|_| !removes)));
        }
    }

    /// Keeps a collection that is assigned again and again from growing.
    fn forget_under(&mut self, tombstone: &Claim) {
        self.cells.retain(|_, cell| {
            cell.claims.forget_under(tombstone);
            !cell.claims.is_empty()
        });
    }
}
