//! Which cells of an earlier write a later one supersedes, so that they need not be sent.

use smallvec::SmallVec;
use strait_codec::amount::add_cells;
use strait_codec::mutation::{Operation, Write};
use strait_codec::table::Table;

/// Removes from `writes` everything that `later` supersedes. Returns how many bytes of cells that was.
pub(super) fn drop_superseded(writes: &mut SmallVec<[Write; 1]>, later: &Write, table: &Table) -> usize {
    let mut dropped_bytes = 0;
    if !writes.iter().any(|earlier| can_supersede(later, earlier)) {
        return 0;
    }
    writes.retain(|earlier| {
        if !can_supersede(later, earlier) {
            return true;
        }
        dropped_bytes += earlier.size();
        if replaces(later, earlier, table) {
            return false;
        }
        let is_superseded: SmallVec<[bool; 32]> = superseded_columns(later, table).collect();
        earlier.drop_cells(|column| is_superseded[column]);
        dropped_bytes -= earlier.size();
        true
    });
    dropped_bytes
}

/// Adds the amounts of `later` to those of a write to the same counters, if there is one that can hold them.
pub(super) fn add_up(writes: &mut [Write], later: &Write, table: &Table) -> bool {
    writes.iter_mut().rfind(|earlier| earlier.same_row(later)).is_some_and(|earlier| {
        let sums = add_cells(table.value_columns(), earlier.values(), later.values());
        sums.map(|sums| earlier.set_values(&sums)).is_ok()
    })
}

/// Whether `later` leaves nothing of `earlier`.
pub(super) fn replaces(later: &Write, earlier: &Write, table: &Table) -> bool {
    let supersedes_all_cells = || {
        earlier
            .values()
            .zip(superseded_columns(later, table))
            .all(|(cell, is_superseded)| is_superseded || !cell.is_set())
    };
    can_supersede(later, earlier) && supersedes_all_cells()
}

/// Whether `later` can supersede any part of `earlier`. If so, it supersedes the row marker too.
#[inline]
fn can_supersede(later: &Write, earlier: &Write) -> bool {
    let is_in_reach = match later.operation {
        Operation::Delete => earlier.key().starts_with(later.key()),
        // An earlier delete stays, because it also removes what the table held before.
        Operation::Insert => later.same_row(earlier) && earlier.operation != Operation::Delete,
        Operation::Update | Operation::Add(_) | Operation::Remove(_) | Operation::Increment => false,
    };
    // On a `version` route a later record may carry the same timestamp, or an older one.
    is_in_reach && later.timestamp_us > earlier.timestamp_us
}

/// For each value column, whether `later` overwrites or deletes it.
fn superseded_columns<'a>(later: &'a Write, table: &'a Table) -> impl Iterator<Item = bool> + 'a {
    let takes_partition = later.key_columns() == table.partition_columns;
    let mut cells = later.values();
    table.value_columns().iter().map(move |column| match cells.next() {
        Some(cell) => cell.is_set(),
        // A delete has no cells, and spares the static ones unless it takes the whole partition.
        None => takes_partition || !column.is_static,
    })
}
