//! The writes of one record share a timestamp, so the database would break their ties by its own rules.
//! This makes them mean what applying them in order would.

use foldhash::{HashMap, HashSet};
use strait_codec::mutation::{Cell, Cells, Expiry, LENGTH_BYTES, Operation, Write};
use strait_codec::table::{CollectionType, ColumnType, Table};

/// Up to here, comparing every pair is cheaper than hashing.
const MAX_COMPARED_PAIRWISE: usize = 16;

/// A row, a run of rows or a partition, at one timestamp.
type Place = (u16, i64, Vec<u8>);

/// What the writes after the one in hand do.
#[derive(Default)]
struct Later {
    deleted: HashSet<Place>,
    /// Every place that holds something written.
    written: HashSet<Place>,
    /// The value columns that are assigned. Static ones are filed under their partition.
    assigned: HashMap<Place, HashSet<usize>>,
    /// For a set or a map, the elements or keys that are added or removed.
    changed: HashMap<(Place, usize), HashSet<Vec<u8>>>,
    /// The rows that are made to exist, and until when.
    marked: HashMap<Place, Expiry>,
}

pub(super) fn put_in_order(writes: &mut Vec<Write>, tables: &[Table]) {
    let share_partition = |a: &Write, b: &Write| a.table == b.table && a.partition_key() == b.partition_key();
    let meets_earlier =
        |(index, write)| writes[..index].iter().any(|earlier| share_partition(earlier, write));
    if writes.len() <= MAX_COMPARED_PAIRWISE && !writes.iter().enumerate().any(meets_earlier) {
        return;
    }
    let mut later = Later::default();
    writes.reverse();
    writes.retain_mut(|write| later.precede(write, &tables[usize::from(write.table)]));
    writes.reverse();
}

impl Later {
    /// Fits `write` before the later ones. Returns whether anything is left of it.
    fn precede(&mut self, write: &mut Write, table: &Table) -> bool {
        if write.operation == Operation::Increment {
            return true;
        }
        let places = enclosing_places(write, table);
        let (partition, own) = (&places[0], &places[places.len() - 1]);
        if write.operation == Operation::Delete {
            // A tombstone wins a tie. One microsecond earlier it still ties with, and so beats, the record before.
            write.timestamp_us -= i64::from(self.written.contains(own));
            return self.deleted.insert(own.clone());
        }
        let row_deleted = places.iter().any(|place| self.deleted.contains(place));
        let place_of = |column: usize| if table.value_columns()[column].is_static { partition } else { own };
        let is_covered = |column: usize| {
            let deleted =
                if place_of(column) == own { row_deleted } else { self.deleted.contains(partition) };
            deleted || self.assigned.get(place_of(column)).is_some_and(|columns| columns.contains(&column))
        };
        let has_cells = write.drop_cells(is_covered);
        // Between two markers the one with a TTL would win, or else the later to expire.
        let keeps_marker = write.marks_row(table)
            && !row_deleted
            && *self.marked.entry(own.clone()).or_insert(write.expiry) == write.expiry;
        if !has_cells && !keeps_marker {
            return false;
        }
        for column in (0..table.value_columns().len()).filter(|_| !self.changed.is_empty()) {
            if let Some(later) = self.changed.get(&(place_of(column).clone(), column)) {
                drop_elements(write, table, column, later);
            }
        }
        if let Operation::Add(column) | Operation::Remove(column) = write.operation {
            let column = usize::from(column);
            let keys = elements(write, table, column).into_iter().map(|(key, _)| key.to_vec());
            self.changed.entry((place_of(column).clone(), column)).or_default().extend(keys);
        }
        if write.operation == Operation::Insert {
            for (column, _) in write.values().enumerate().filter(|(_, cell)| cell.is_set()) {
                self.assigned.entry(place_of(column).clone()).or_default().insert(column);
            }
        }
        if write.marks_row(table) && !keeps_marker {
            write.drop_marker(table);
        }
        let written = if row_deleted { &places[..1] } else { &places[..] };
        self.written.extend(written.iter().cloned());
        true
    }
}

/// The elements that `write` gives the set or map in value column `column`: each one's key, and any value.
fn elements<'w>(write: &'w Write, table: &Table, column: usize) -> Vec<(&'w [u8], Option<Cell<'w>>)> {
    let is_map = matches!(
        table.value_columns()[column].column_type,
        ColumnType::Collection { typ: CollectionType::Map(..), .. }
    );
    let has_values = is_map && !matches!(write.operation, Operation::Remove(_));
    // A collection is its count, and then its cells.
    let collection =
        write.values().nth(column).and_then(Cell::value).and_then(|bytes| bytes.get(LENGTH_BYTES..));
    let mut cells = Cells(collection.unwrap_or_default());
    std::iter::from_fn(|| Some((cells.next()?.value()?, if has_values { cells.next() } else { None })))
        .collect()
}

fn drop_elements(write: &mut Write, table: &Table, column: usize, keys: &HashSet<Vec<u8>>) {
    let mut kept = elements(write, table, column);
    let count = kept.len();
    kept.retain(|(key, _)| !keys.contains(*key));
    if kept.len() < count {
        let mut collection = (kept.len() as i32).to_be_bytes().to_vec();
        for (key, value) in kept {
            std::iter::once(Cell::Value(key)).chain(value).for_each(|cell| cell.append_to(&mut collection));
        }
        write.change_values(|index| (index == column).then_some(Cell::Value(&collection)));
    }
}

/// The write's partition, each longer prefix of its key, and last the key itself.
fn enclosing_places(write: &Write, table: &Table) -> Vec<Place> {
    let ends = Cells(write.key()).scan(0, |end, cell| {
        *end += LENGTH_BYTES + cell.value().map_or(0, <[u8]>::len);
        Some(*end)
    });
    let place = |end| (write.table, write.timestamp_us, write.key()[..end].to_vec());
    ends.skip(table.partition_columns - 1).map(place).collect()
}
