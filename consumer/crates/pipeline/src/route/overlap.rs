//! Makes the writes of one record take effect in their order, although they share one timestamp.
//!
//! # The problem
//!
//! A record gives several writes if it takes several routes, or a route with `each`. They all carry the record's
//! timestamp, so last-write-wins cannot order them. Where two of them overlap, the database breaks the tie by rules of
//! its own: a tombstone beats a value, and a greater value beats a lesser one. The order of arrival plays no part.
//!
//! So the writes are edited before they are sent, until no tie is left that the wrong one could win.
//!
//! # An example
//!
//! A table has the key `(id, seq)` and a static column `owner`. One route deletes the partition, and the next writes a
//! row for each element of `lines`. This record has timestamp 100, and lists `seq` 1 twice:
//!
//! ```text
//! {"id": 1, "owner": "a", "lines": [{"seq": 1, "n": 9}, {"seq": 2, "n": 5}, {"seq": 1, "n": 3}]}
//!
//!     what the routes give                       what is sent
//! 1.  DELETE id=1                    at 100      DELETE id=1                    at  99
//! 2.  INSERT id=1 seq=1 n=9 owner=a  at 100      INSERT id=1 seq=1              at 100
//! 3.  INSERT id=1 seq=2 n=5 owner=a  at 100      INSERT id=1 seq=2 n=5          at 100
//! 4.  INSERT id=1 seq=1 n=3 owner=a  at 100      INSERT id=1 seq=1 n=3 owner=a  at 100
//! ```
//!
//! Sent as on the left, the delete would erase all three inserts. Even without it, `n=9` would beat `n=3`.
//!
//! # The method
//!
//! [`resolve`] goes from the last write to the first. [`LaterWrites`] remembers what the writes after the current one
//! do, and the current one gives way to them:
//!
//! - Write 4 is the last, so it stays whole. It sets `n` in row 1, and `owner` in the partition.
//! - Write 3 loses `owner`, which write 4 sets.
//! - Write 2 loses both `n` and `owner`. It still makes its row exist.
//! - Write 1 deletes what later writes fill again, so it moves back one microsecond, where they beat it. It still
//!   erases every earlier record: those have timestamp 99 at most, and a tombstone wins a tie.
//!
//! These are all the rules:
//!
//! | This write            | A later write                          | So this write                  |
//! |-----------------------|----------------------------------------|--------------------------------|
//! | deletes rows          | writes to one of them                  | moves back one microsecond     |
//! | deletes rows          | is the same delete                     | is dropped                     |
//! | sets a cell           | sets that cell too, or deletes it      | loses the cell                 |
//! | has an element or key | adds or removes that element or key    | loses the element              |
//! | makes a row exist     | deletes it, or gives it another expiry | loses its row marker           |
//!
//! A row marker is what an `INSERT` writes beside its cells, and an `UPDATE` does not. A write that has neither cells
//! nor a marker left is dropped. Increments are never changed, because they add up in any order.

use foldhash::{HashMap, HashSet};
use strait_codec::mutation::{Cell, Cells, Expiry, LENGTH_BYTES, Operation, Write};
use strait_codec::table::{CollectionType, ColumnType, Table};

/// For this many writes or fewer, comparing every pair is cheaper than hashing.
const MAX_COMPARED_PAIRWISE: usize = 16;

/// Edits the `writes` of one record so that, in any order, they leave what applying them one by one would.
pub(super) fn resolve(writes: &mut Vec<Write>, tables: &[Table]) {
    if writes.len() <= MAX_COMPARED_PAIRWISE && !any_share_a_partition(writes) {
        return;
    }
    let mut later = LaterWrites::default();
    writes.reverse();
    writes.retain_mut(|write| later.prepend(write, &tables[usize::from(write.table)]));
    writes.reverse();
}

#[inline]
fn any_share_a_partition(writes: &[Write]) -> bool {
    let share_partition = |a: &Write, b: &Write| a.table == b.table && a.partition_key() == b.partition_key();
    (1..writes.len())
        .any(|index| writes[..index].iter().any(|earlier| share_partition(earlier, &writes[index])))
}

/// The rows whose keys start with a prefix: a partition, a range of its rows, or one row.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Scope {
    table: u16,
    /// A `version` can give each write a timestamp of its own. Such writes do not tie, so their scopes differ.
    timestamp_us: i64,
    key_prefix: Vec<u8>,
}

/// The scopes that contain one write, from the widest to the narrowest. For a row with the key `((a), b, c)` they
/// are `a`, `a b` and `a b c`.
struct Scopes(Vec<Scope>);

impl Scopes {
    fn of(write: &Write, table: &Table) -> Self {
        let mut scopes = Vec::new();
        let mut end = 0;
        for (column, cell) in Cells(write.key()).enumerate() {
            end += LENGTH_BYTES + cell.value().map_or(0, <[u8]>::len);
            if column + 1 >= table.partition_columns {
                let key_prefix = write.key()[..end].to_vec();
                scopes.push(Scope { table: write.table, timestamp_us: write.timestamp_us, key_prefix });
            }
        }
        Self(scopes)
    }

    fn partition(&self) -> &Scope {
        &self.0[0]
    }

    /// The scope of the write's whole key.
    fn own(&self) -> &Scope {
        &self.0[self.0.len() - 1]
    }

    /// The scope that holds the cell of value column `column`. A static cell belongs to the partition.
    fn of_cell(&self, table: &Table, column: usize) -> &Scope {
        if table.value_columns()[column].is_static { self.partition() } else { self.own() }
    }
}

/// What the writes after the current one do.
#[derive(Default)]
struct LaterWrites {
    /// The scopes that they delete.
    deleted: HashSet<Scope>,
    /// Every scope that contains something that they write.
    written: HashSet<Scope>,
    /// The value columns that they set.
    assigned: HashMap<Scope, HashSet<usize>>,
    /// For each set or map column, the elements or keys that they add or remove.
    changed_elements: HashMap<(Scope, usize), HashSet<Vec<u8>>>,
    /// The rows that they make exist, and until when.
    row_markers: HashMap<Scope, Expiry>,
}

impl LaterWrites {
    /// Makes `write` give way to the later writes, and then counts it among them. Returns whether anything is left
    /// of it.
    fn prepend(&mut self, write: &mut Write, table: &Table) -> bool {
        match write.operation {
            Operation::Increment => true,
            Operation::Delete => self.prepend_delete(write, table),
            Operation::Insert | Operation::Update | Operation::Add(_) | Operation::Remove(_) => {
                self.prepend_upsert(write, table)
            }
        }
    }

    fn prepend_delete(&mut self, write: &mut Write, table: &Table) -> bool {
        let scopes = Scopes::of(write, table);
        if self.written.contains(scopes.own()) {
            write.timestamp_us -= 1;
        }
        // The scope keeps the original timestamp, so the earlier writes of this record still see that they are deleted.
        self.deleted.insert(scopes.own().clone())
    }

    fn prepend_upsert(&mut self, write: &mut Write, table: &Table) -> bool {
        let scopes = Scopes::of(write, table);
        // A later delete may have moved back a microsecond, so it cannot be left to erase this write by itself.
        let is_row_deleted = scopes.0.iter().any(|scope| self.deleted.contains(scope));
        let has_cells = write.drop_cells(|column| {
            let scope = scopes.of_cell(table, column);
            // A static cell outlives its row, and goes only with its partition.
            let is_deleted =
                if scope == scopes.own() { is_row_deleted } else { self.deleted.contains(scope) };
            is_deleted || self.assigned.get(scope).is_some_and(|columns| columns.contains(&column))
        });
        let keeps_marker =
            write.marks_row(table) && !is_row_deleted && self.claim_marker(&scopes, write.expiry);
        if !has_cells && !keeps_marker {
            return false;
        }
        self.drop_changed_elements(write, table, &scopes);
        self.record_cells(write, table, &scopes);
        if write.marks_row(table) && !keeps_marker {
            write.drop_marker(table);
        }
        if is_row_deleted {
            // Only static cells are left.
            self.written.insert(scopes.partition().clone());
        } else {
            self.written.extend(scopes.0);
        }
        true
    }

    /// Whether a write may keep its row marker, which it may unless a later one has another expiry. Between two such
    /// markers the database would choose the one with a TTL, or else the one that expires later.
    fn claim_marker(&mut self, scopes: &Scopes, expiry: Expiry) -> bool {
        let last_expiry = self.row_markers.entry(scopes.own().clone()).or_insert(expiry);
        *last_expiry == expiry
    }

    /// Takes the elements that later writes add or remove out of the collections of `write`.
    fn drop_changed_elements(&self, write: &mut Write, table: &Table, scopes: &Scopes) {
        if self.changed_elements.is_empty() {
            return;
        }
        for column in 0..table.value_columns().len() {
            if let Some(keys) = self.changed_elements.get(&(scopes.of_cell(table, column).clone(), column)) {
                drop_elements(write, table, column, keys);
            }
        }
    }

    /// Remembers the cells that `write` sets, or the elements that it adds or removes.
    fn record_cells(&mut self, write: &Write, table: &Table, scopes: &Scopes) {
        match write.operation {
            Operation::Insert => {
                for (column, _) in write.values().enumerate().filter(|(_, cell)| cell.is_set()) {
                    self.assigned.entry(scopes.of_cell(table, column).clone()).or_default().insert(column);
                }
            }
            Operation::Add(column) | Operation::Remove(column) => {
                let column = usize::from(column);
                let scope = scopes.of_cell(table, column).clone();
                let keys = elements(write, table, column).into_iter().map(|(key, _)| key.to_vec());
                self.changed_elements.entry((scope, column)).or_default().extend(keys);
            }
            // Routes give no updates, and the other two never get here.
            Operation::Update | Operation::Increment | Operation::Delete => {}
        }
    }
}

/// The elements that `write` has for the set or map in value column `column`: each one's key, and any value.
fn elements<'w>(write: &'w Write, table: &Table, column: usize) -> Vec<(&'w [u8], Option<Cell<'w>>)> {
    let is_map = matches!(
        table.value_columns()[column].column_type,
        ColumnType::Collection { typ: CollectionType::Map(..), .. }
    );
    // A removal from a map lists only keys.
    let has_values = is_map && !matches!(write.operation, Operation::Remove(_));
    let collection = write.values().nth(column).and_then(Cell::value).unwrap_or_default();
    // A collection is encoded as its count, and then its cells.
    let mut cells = Cells(collection.get(LENGTH_BYTES..).unwrap_or_default());
    let mut elements = Vec::new();
    while let Some(key) = cells.next().and_then(Cell::value) {
        let value = if has_values { cells.next() } else { None };
        elements.push((key, value));
    }
    elements
}

/// Encodes the collection in value column `column` again, without `keys`.
fn drop_elements(write: &mut Write, table: &Table, column: usize, keys: &HashSet<Vec<u8>>) {
    let mut kept = elements(write, table, column);
    let count = kept.len();
    kept.retain(|(key, _)| !keys.contains(*key));
    if kept.len() == count {
        return;
    }
    let mut collection = (kept.len() as i32).to_be_bytes().to_vec();
    for (key, value) in kept {
        Cell::Value(key).append_to(&mut collection);
        if let Some(value) = value {
            value.append_to(&mut collection);
        }
    }
    write.change_values(|index| (index == column).then_some(Cell::Value(&collection)));
}
