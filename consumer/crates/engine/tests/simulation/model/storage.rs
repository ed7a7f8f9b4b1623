//! Models how the database reconciles cells. A statement becomes atoms, which are cells and tombstones, and a read
//! works out which of them are visible. The order in which they arrived matters only between the elements of a list.

use std::collections::BTreeMap;

use strait_codec::mutation::{Cell, Cells, Operation, Write};
use strait_codec::table::{CollectionType, Column, ColumnType, Table};

use crate::workload::event::{Key, SUMS_TABLE};
use crate::workload::oracle::{CellId, CellValue, MARKER, Tables};

/// The column name of a tombstone that deletes all rows whose key starts with its own.
const RANGE_TOMBSTONE: char = '*';

/// A cell, or a tombstone. A collection's own tombstone has no element.
#[derive(Debug, Clone)]
pub struct Atom {
    cell_id: CellId,
    timestamp_us: i64,
    /// A tombstone has none.
    content: Option<CellValue>,
}

/// A write, as its statement reaches the server.
#[derive(Debug)]
pub struct Statement {
    pub table: char,
    pub operation: Operation,
    pub key: Key,
    pub timestamp_us: i64,
    ttl_s: Option<i32>,
    operands: Vec<Operand>,
}

#[derive(Debug)]
struct Operand {
    column: char,
    shape: Shape,
    /// `None` is null.
    integers: Option<Vec<i32>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Shape {
    /// One cell: an integer, or a frozen list.
    Single,
    List,
    Set,
    Map,
}

fn initial(name: &str) -> char {
    name.chars().next().expect("a name is not empty")
}

fn integers(cells: &[u8]) -> impl Iterator<Item = i32> {
    let bytes = Cells(cells).map(|cell| cell.value().expect("keys and elements are never null"));
    bytes.map(|bytes| i32::from_be_bytes(bytes.try_into().expect("an int has four bytes")))
}

/// Packs the name of a sum's block into a number, because the model's keys hold only integers. The name consists of
/// a topic's number, a partition and an offset. The offset starts with `@` if it is that of a record that is set apart.
fn block_number(name: &[u8]) -> i32 {
    let parts = str::from_utf8(name).expect("a name is text").split('/').zip([100, 10, 10_000]);
    parts.fold(0, |number, (part, range)| {
        let digits: i32 = part.trim_start_matches('@').parse().expect("each part is a number");
        (number * range + digits) * 2 + i32::from(part.starts_with('@'))
    })
}

fn key_of(write: &Write, table: &Table) -> Key {
    if table.has_blocks()
        && let Some(block) = Cells(write.key()).nth(1).and_then(Cell::value)
    {
        return integers(write.partition_key()).chain([block_number(block)]).collect();
    }
    integers(write.key()).collect()
}

impl Operand {
    fn new(column: &Column, cell: Cell<'_>) -> Self {
        let shape = match column.column_type {
            ColumnType::Collection { frozen: false, typ: CollectionType::List(_) } => Shape::List,
            ColumnType::Collection { frozen: false, typ: CollectionType::Set(_) } => Shape::Set,
            ColumnType::Collection { frozen: false, typ: CollectionType::Map(..) } => Shape::Map,
            _ => Shape::Single,
        };
        let integers = cell.value().map(|bytes| {
            let (first, rest) = bytes.split_first_chunk().expect("an int, or a collection's count");
            let is_int = matches!(column.column_type, ColumnType::Native(_));
            if is_int { vec![i32::from_be_bytes(*first)] } else { integers(rest).collect() }
        });
        Self { column: initial(&column.name), shape, integers }
    }
}

impl Statement {
    pub fn new(write: &Write, table: &Table, now_ms: i64) -> Self {
        let cells = table.value_columns().iter().zip(write.values()).filter(|(_, cell)| cell.is_set());
        Self {
            table: initial(&table.name),
            operation: write.operation,
            key: key_of(write, table),
            timestamp_us: write.timestamp_us,
            ttl_s: write.expiry.ttl_seconds(now_ms).filter(|ttl_s| *ttl_s > 0),
            operands: cells.map(|(column, cell)| Operand::new(column, cell)).collect(),
        }
    }

    /// The first integer of each single cell that it writes. The totals of sums are left out.
    pub fn scalars(&self) -> impl Iterator<Item = i32> {
        let operands = if self.table == SUMS_TABLE { &[] } else { self.operands.as_slice() };
        let singles = operands.iter().filter(|operand| operand.shape == Shape::Single);
        singles.filter_map(|operand| operand.integers.as_ref()?.first().copied())
    }

    pub fn cell_id(&self, column: char, element: Option<i32>) -> CellId {
        CellId::new(self.table, &self.key, column, element)
    }

    /// The atoms that it leaves if it is applied at `now_ms`. Each list element takes a new id from `last_id`.
    pub fn atoms(&self, now_ms: i64, last_id: &mut i32) -> Vec<Atom> {
        let expires_ms = self.ttl_s.map(|ttl_s| (now_ms / 1_000 + i64::from(ttl_s)) * 1_000);
        let atom = |column, element, value: Option<&[i32]>| Atom {
            cell_id: self.cell_id(column, element),
            timestamp_us: self.timestamp_us,
            content: value.map(|value| CellValue { value: value.to_vec(), expires_ms }),
        };
        let mut atoms = match self.operation {
            Operation::Delete => vec![atom(RANGE_TOMBSTONE, None, None)],
            Operation::Insert if self.key.len() == 3 => vec![atom(MARKER, None, Some(&[]))],
            Operation::Insert | Operation::Update | Operation::Add(_) | Operation::Remove(_) => Vec::new(),
            Operation::Increment => unreachable!("no table has counters"),
        };
        for &Operand { column, shape, ref integers } in &self.operands {
            if shape != Shape::Single && matches!(self.operation, Operation::Insert | Operation::Update) {
                // Overwriting a collection deletes its old elements one microsecond earlier.
                atoms.push(Atom { timestamp_us: self.timestamp_us - 1, ..atom(column, None, None) });
            }
            let values = integers.as_deref().unwrap_or_default();
            match shape {
                Shape::Single => atoms.push(atom(column, None, integers.as_deref())),
                _ if matches!(self.operation, Operation::Remove(_)) => {
                    atoms.extend(values.iter().map(|element| atom(column, Some(*element), None)));
                }
                Shape::Set => {
                    atoms.extend(values.iter().map(|element| atom(column, Some(*element), Some(&[]))))
                }
                Shape::Map => atoms
                    .extend(values.chunks(2).map(|entry| atom(column, Some(entry[0]), Some(&entry[1..])))),
                Shape::List => {
                    for &element in values {
                        *last_id += 1;
                        atoms.push(atom(column, Some(*last_id), Some(&[element])));
                    }
                }
            }
        }
        atoms
    }
}

impl Atom {
    /// Between equal timestamps a tombstone wins, then a TTL, the later expiry and the larger value.
    fn rank(&self) -> impl Ord {
        (
            self.timestamp_us,
            self.content.is_none(),
            self.content.as_ref().map(|content| (content.expires_ms, &content.value)),
        )
    }

    /// Whether this tombstone deletes `other`.
    fn shadows(&self, other: &Self) -> bool {
        let is_in_scope = match self.cell_id.column {
            RANGE_TOMBSTONE => other.cell_id.key.starts_with(&self.cell_id.key),
            column => column == other.cell_id.column && self.cell_id.key == other.cell_id.key,
        };
        self.cell_id.table == other.cell_id.table && is_in_scope && self.timestamp_us >= other.timestamp_us
    }
}

/// The timestamp and the value of the integer at `cell_id`, in a table that has no deletes.
pub fn read_total<'a>(atoms: impl Iterator<Item = &'a Atom>, cell_id: &CellId) -> Option<(i64, i32)> {
    let winner = atoms.filter(|atom| atom.cell_id == *cell_id).max_by_key(|atom| atom.rank())?;
    Some((winner.timestamp_us, winner.content.as_ref()?.value[0]))
}

/// What a read at `now_ms` finds. The blocks of a sum are added up.
pub fn read<'a>(atoms: impl Iterator<Item = &'a Atom>, now_ms: i64) -> Tables {
    let mut winners: BTreeMap<&CellId, &Atom> = BTreeMap::new();
    for atom in atoms {
        let winner = winners.entry(&atom.cell_id).or_insert(atom);
        if atom.rank() > winner.rank() {
            *winner = atom;
        }
    }
    let tombstones: Vec<_> =
        winners.values().filter(|atom| atom.content.is_none() && atom.cell_id.element.is_none()).collect();
    let mut tables = Tables::new();
    for atom in winners.values() {
        if let Some(content) = &atom.content
            && content.is_live_at(now_ms)
            && !tombstones.iter().any(|tombstone| tombstone.shadows(atom))
        {
            add_visible(&mut tables, atom.cell_id.clone(), content);
        }
    }
    tables
}

/// Adds a visible cell to `tables` in the oracle's form, where a sum has no blocks and a list is one value.
fn add_visible(tables: &mut Tables, mut cell_id: CellId, content: &CellValue) {
    let is_sum = cell_id.table == SUMS_TABLE;
    if is_sum {
        cell_id.key.truncate(1);
    }
    if cell_id.column == 'l' {
        cell_id.element = None;
    }
    match tables.get_mut(&cell_id) {
        Some(sum) if is_sum => sum.value[0] += content.value[0],
        Some(list) => list.value.extend(&content.value),
        None => {
            tables.insert(cell_id, content.clone());
        }
    }
}
