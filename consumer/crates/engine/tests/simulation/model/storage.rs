//! The database's rules for cells. A statement becomes atoms, and a read works out which of them show.
//! The order in which they came counts for nothing, but between the elements of a list.

use std::collections::BTreeMap;

use strait_codec::mutation::{Cell, Cells, Operation, Write};
use strait_codec::table::{CollectionType, Column, ColumnType, Table};

use crate::workload::event::Key;
use crate::workload::oracle::{Held, MARKER, Place, Tables};

/// In the place of a column: all rows that start with the key.
const RANGE: char = '*';

/// A cell, or a tombstone. A collection's own tombstone has no element.
#[derive(Debug, Clone)]
pub struct Atom {
    place: Place,
    timestamp_us: i64,
    held: Option<Held>,
}

/// A write, as its statement reaches the server.
#[derive(Debug)]
pub struct Statement {
    pub table: char,
    pub operation: Operation,
    pub key: Key,
    timestamp_us: i64,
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
    Whole,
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

/// A block's name is a topic's number, a partition and an offset, with `@` before that of a record that is set apart.
fn block_number(name: &[u8]) -> i32 {
    let parts = str::from_utf8(name).expect("a name is text").split('/').zip([100, 10, 10_000]);
    parts.fold(0, |number, (part, range)| {
        let own: i32 = part.trim_start_matches('@').parse().expect("each part is a number");
        (number * range + own) * 2 + i32::from(part.starts_with('@'))
    })
}

impl Operand {
    fn new(column: &Column, cell: Cell<'_>) -> Self {
        let shape = match column.column_type {
            ColumnType::Collection { frozen: false, typ: CollectionType::List(_) } => Shape::List,
            ColumnType::Collection { frozen: false, typ: CollectionType::Set(_) } => Shape::Set,
            ColumnType::Collection { frozen: false, typ: CollectionType::Map(..) } => Shape::Map,
            _ => Shape::Whole,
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
            key: match Cells(write.key()).nth(1).and_then(Cell::value).filter(|_| table.has_blocks()) {
                Some(block) => integers(write.partition_key()).chain([block_number(block)]).collect(),
                None => integers(write.key()).collect(),
            },
            timestamp_us: write.timestamp_us,
            ttl_s: write.expiry.ttl_seconds(now_ms).filter(|ttl_s| *ttl_s > 0),
            operands: cells.map(|(column, cell)| Operand::new(column, cell)).collect(),
        }
    }

    /// The integers that it puts in single cells, but for totals.
    pub fn scalars(&self) -> impl Iterator<Item = i32> {
        let whole = self.operands.iter().filter(|operand| operand.shape == Shape::Whole && self.table != 's');
        whole.filter_map(|operand| operand.integers.as_ref()?.first().copied())
    }

    pub fn place(&self, column: char, element: Option<i32>) -> Place {
        let key = if column == 's' { self.key[..1].into() } else { self.key.clone() };
        Place { table: self.table, key, column, element }
    }

    /// What it leaves when the server applies it at `now_ms`. Each list element takes a new id from `last_id`.
    pub fn atoms(&self, now_ms: i64, last_id: &mut i32) -> Vec<Atom> {
        let expires_ms = self.ttl_s.map(|ttl_s| (now_ms / 1_000 + i64::from(ttl_s)) * 1_000);
        let atom = |column, element, value: Option<&[i32]>| Atom {
            place: self.place(column, element),
            timestamp_us: self.timestamp_us,
            held: value.map(|value| Held { value: value.to_vec(), expires_ms }),
        };
        let mut atoms = match self.operation {
            Operation::Delete => vec![atom(RANGE, None, None)],
            Operation::Insert if self.key.len() == 3 => vec![atom(MARKER, None, Some(&[]))],
            Operation::Insert | Operation::Update | Operation::Add(_) | Operation::Remove(_) => Vec::new(),
            Operation::Increment => unreachable!("no table has counters"),
        };
        for &Operand { column, shape, ref integers } in &self.operands {
            if shape != Shape::Whole && matches!(self.operation, Operation::Insert | Operation::Update) {
                atoms.push(Atom { timestamp_us: self.timestamp_us - 1, ..atom(column, None, None) });
            }
            let all = integers.as_deref().unwrap_or_default();
            match shape {
                Shape::Whole => atoms.push(atom(column, None, integers.as_deref())),
                _ if matches!(self.operation, Operation::Remove(_)) => {
                    atoms.extend(all.iter().map(|element| atom(column, Some(*element), None)));
                }
                Shape::Set => atoms.extend(all.iter().map(|element| atom(column, Some(*element), Some(&[])))),
                Shape::Map => {
                    atoms.extend(all.chunks(2).map(|entry| atom(column, Some(entry[0]), Some(&entry[1..]))))
                }
                Shape::List => atoms.extend(all.chunks(1).map(|element| {
                    *last_id += 1;
                    atom(column, Some(*last_id), Some(element))
                })),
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
            self.held.is_none(),
            self.held.as_ref().map(|held| (held.expires_ms, &held.value)),
        )
    }

    fn shadows(&self, other: &Self) -> bool {
        let (own, its) = (&self.place, &other.place);
        let reaches = match own.column {
            RANGE => its.key.starts_with(&own.key),
            column => column == its.column && own.key == its.key,
        };
        own.table == its.table && reaches && self.timestamp_us >= other.timestamp_us
    }
}

/// The timestamp and the value of the integer at `place`, in a table that has no deletes.
pub fn read_total<'a>(atoms: impl Iterator<Item = &'a Atom>, place: &Place) -> Option<(i64, i32)> {
    let winner = atoms.filter(|atom| atom.place == *place).max_by_key(|atom| atom.rank())?;
    Some((winner.timestamp_us, winner.held.as_ref()?.value[0]))
}

/// What a read at `now_ms` finds. The blocks of a sum are added up.
pub fn read<'a>(atoms: impl Iterator<Item = &'a Atom>, now_ms: i64) -> Tables {
    let mut winners: BTreeMap<&Place, &Atom> = BTreeMap::new();
    for atom in atoms {
        let winner = winners.entry(&atom.place).or_insert(atom);
        if atom.rank() > winner.rank() {
            *winner = atom;
        }
    }
    let tombstones: Vec<_> =
        winners.values().filter(|atom| atom.held.is_none() && atom.place.element.is_none()).collect();
    let mut tables = Tables::new();
    for atom in winners.values().filter(|atom| !tombstones.iter().any(|tombstone| tombstone.shadows(atom))) {
        let Some(held) =
            atom.held.as_ref().filter(|held| held.expires_ms.is_none_or(|time_ms| time_ms > now_ms))
        else {
            continue;
        };
        if atom.place.table == 's' {
            let sum = tables.entry(Place { key: atom.place.key[..1].into(), ..atom.place.clone() });
            sum.and_modify(|sum| sum.value[0] += held.value[0]).or_insert_with(|| held.clone());
            continue;
        }
        let element = atom.place.element.filter(|_| atom.place.column != 'l');
        let whole = tables.entry(Place { element, ..atom.place.clone() });
        whole.and_modify(|list| list.value.extend(&held.value)).or_insert_with(|| held.clone());
    }
    tables
}
