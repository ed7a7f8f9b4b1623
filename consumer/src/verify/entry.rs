//! What is sorted: the log's writes and the tables' rows, each under its table and key.
//!
//! A key's cells start with their lengths. So in byte order a partition, or a run of rows, comes just before all
//! the rows within it.

use std::path::Path;

use strait_codec::mutation::{Cell, Cells, Expiry, LENGTH_BYTES, Operation, Write};
use strait_codec::table::Table;
use strait_engine::progress::clock::Reading;
use strait_pipeline::route::Stamp;
use strait_shared::exit::Failure;

use super::outcome::Doubt;
use super::sort::{Item, Sorter};
use super::values::identities;

/// A sort key starts with its table's place in the plan.
const TABLE_BYTES: usize = 2;
/// Starts a row of a table. A write starts with its operation, which is not zero.
const FOUND: u8 = 0;
const NONE: i64 = i64::MAX;
/// The epochs that records were written in are not known. Routing in one that no `version` can reach shows which
/// writes go by the log's clock.
const FAR_EPOCH_US: i64 = 1 << 62;

/// The record that a write comes from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Origin {
    /// Its partition's place among the lanes.
    pub lane: u32,
    pub offset: i64,
    /// A hash of its key.
    pub key_hash: u16,
}

/// What is known of a write beside what it does.
#[derive(Debug, Clone, Copy)]
pub(super) struct Context {
    pub origin: Origin,
    /// Why it may not have been written like this, as far as its own record and block tell.
    pub doubt: Option<Doubt>,
    /// Its `version`, or its timestamp without the epoch.
    pub timestamp_us: i64,
    /// How far its tick is ahead of its record's own time. `None` on a `version` route.
    pub lead_us: Option<i64>,
    /// The earliest that its cells can expire.
    pub expires_ms: Option<i64>,
}

/// What to route a record with, for [`Context::of`].
pub(super) fn stamp(reading: Reading, now_ms: i64) -> Stamp {
    Stamp { timestamp_us: reading.tick_us + FAR_EPOCH_US, record_time_ms: reading.time_ms, now_ms }
}

impl Context {
    /// `default_ms` is when the table's own TTL would end it.
    pub fn of(write: &Write, origin: Origin, reading: Reading, default_ms: Option<i64>) -> Self {
        let is_by_log = write.timestamp_us > FAR_EPOCH_US / 2;
        Self {
            origin,
            doubt: None,
            timestamp_us: write.timestamp_us - if is_by_log { FAR_EPOCH_US } else { 0 },
            lead_us: is_by_log
                .then(|| (reading.tick_us - reading.time_ms.max(0).saturating_mul(1_000)).max(0)),
            expires_ms: if write.expiry == Expiry::TableDefault {
                default_ms
            } else {
                write.expiry.time_ms()
            },
        }
    }
}

/// A sorted item, read back.
pub(super) struct Entry<'a> {
    pub table: u16,
    /// How many key columns it is filed under. A row's static cells are filed under its partition.
    pub depth: usize,
    /// `None` for a row of the table.
    pub write: Option<(Operation, Context)>,
    /// The cells of its key, as they were written or found.
    pub key: &'a [u8],
    pub values: Cells<'a>,
}

/// Gathers entries.
pub(super) struct Entries {
    pub sorter: Sorter,
    key: Vec<u8>,
    head: Vec<u8>,
}

impl Entries {
    pub fn new(directory: &Path, memory_bytes: usize) -> Self {
        Self { sorter: Sorter::new(directory, memory_bytes), key: Vec::new(), head: Vec::new() }
    }

    pub fn add_write(&mut self, write: &Write, table: &Table, context: &Context) -> Result<(), Failure> {
        let (operation, column): (u8, u16) = match write.operation {
            Operation::Insert | Operation::Increment => (1, 0),
            Operation::Update => (2, 0),
            Operation::Add(column) => (3, column),
            Operation::Remove(column) => (4, column),
            Operation::Delete => (5, 0),
        };
        let Context { origin, timestamp_us, lead_us, expires_ms, .. } = context;
        self.head.clear();
        self.head.extend([operation, context.doubt.map_or(u8::MAX, |doubt| doubt as u8)]);
        self.head.extend([column, origin.key_hash].map(u16::to_le_bytes).as_flattened());
        self.head.extend(origin.lane.to_le_bytes());
        let times = [origin.offset, *timestamp_us, lead_us.unwrap_or(NONE), expires_ms.unwrap_or(NONE)];
        self.head.extend(times.map(i64::to_le_bytes).as_flattened());
        self.file(write.table, table, write.key(), write.values(), |cell| cell.is_set())
    }

    /// Adds a row that has a cell for each column of `table`. Of a partition's rows, only one need bring its
    /// static cells.
    pub fn add_row(
        &mut self,
        place: u16,
        table: &Table,
        row: &[u8],
        with_static: bool,
    ) -> Result<(), Failure> {
        let (key, values) = row.split_at(cells_end(row, table.key_columns));
        // A partition that holds only static cells shows as a row whose clustering columns are null.
        let is_row = Cells(key).all(|cell| cell.value().is_some());
        let key = if is_row { key } else { partition_key(table, key) };
        self.head.clear();
        self.head.push(FOUND);
        self.file(place, table, key, Cells(values), |cell| with_static && cell.value().is_some())
    }

    fn file(
        &mut self,
        place: u16,
        table: &Table,
        key: &[u8],
        values: Cells<'_>,
        counts_as_static: impl Fn(Cell<'_>) -> bool,
    ) -> Result<(), Failure> {
        // A partition key is hashed, so only the same bytes are the same key.
        let (partition, clustering) = key.split_at(partition_key(table, key).len());
        let mut cells = table.value_columns().iter().zip(values.clone());
        let has_static = cells.any(|(column, cell)| column.is_static && counts_as_static(cell));
        let mut push = |sort_key: &[u8], key: &[u8]| {
            self.sorter.push(sort_key, &[&self.head, &(key.len() as u32).to_le_bytes(), key, values.0])
        };
        set_partition_sort_key(&mut self.key, place, partition);
        if has_static && !clustering.is_empty() {
            push(&self.key, partition)?;
        }
        let types = table.columns[table.partition_columns..].iter().map(|column| &column.column_type);
        self.key.extend(identities(types, Cells(clustering)));
        push(&self.key, key)
    }
}

impl<'a> Entry<'a> {
    pub fn read(item: &'a Item) -> Self {
        let (table, sort_key) = split_sort_key(&item.key);
        let rest = &mut &item.value[..];
        let [kind] = take(rest);
        let write = (kind != FOUND).then(|| {
            let doubt = Doubt::ALL.get(usize::from(u8::from_le_bytes(take(rest)))).copied();
            let [column, key_hash] = [(); 2].map(|()| u16::from_le_bytes(take(rest)));
            let lane = u32::from_le_bytes(take(rest));
            let [offset, timestamp_us, lead_us, expires_ms] =
                [(); 4].map(|()| i64::from_le_bytes(take(rest)));
            let [lead_us, expires_ms] = [lead_us, expires_ms].map(|time| (time != NONE).then_some(time));
            let operations = [
                Operation::Insert,
                Operation::Update,
                Operation::Add(column),
                Operation::Remove(column),
                Operation::Delete,
            ];
            let origin = Origin { lane, offset, key_hash };
            (operations[usize::from(kind) - 1], Context { origin, doubt, timestamp_us, lead_us, expires_ms })
        });
        let key_bytes = u32::from_le_bytes(take(rest)) as usize;
        let (key, values) = rest.split_at(key_bytes);
        Self { table, depth: Cells(sort_key).count(), write, key, values: Cells(values) }
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> [u8; N] {
    let (taken, rest) = bytes.split_first_chunk().expect("an entry is read as it was written");
    *bytes = rest;
    *taken
}

pub(super) fn set_partition_sort_key(sort_key: &mut Vec<u8>, table: u16, partition_key: &[u8]) {
    sort_key.clear();
    sort_key.extend_from_slice(&table.to_be_bytes());
    sort_key.extend_from_slice(partition_key);
}

/// The table's place, and the cells after it.
pub(super) fn split_sort_key(mut sort_key: &[u8]) -> (u16, &[u8]) {
    (u16::from_be_bytes(take::<TABLE_BYTES>(&mut sort_key)), sort_key)
}

/// The cells of the partition key, which lead `cells`.
pub(super) fn partition_key<'a>(table: &Table, cells: &'a [u8]) -> &'a [u8] {
    &cells[..cells_end(cells, table.partition_columns)]
}

fn cells_end(cells: &[u8], count: usize) -> usize {
    Cells(cells).take(count).map(|cell| LENGTH_BYTES + cell.value().map_or(0, <[u8]>::len)).sum()
}
