//! Encodes the log's writes and the tables' rows as entries, which sort by table and key.
//!
//! Each cell of a key starts with its length. So in byte order, a partition or a range of rows comes just before all
//! the rows within it.
//!
//! ```text
//! sort key   table index, partition key, clustering key
//! value      tag, the write's column and context (not for a row), length of the key, key cells, value cells
//! ```

use std::path::Path;

use strait_codec::mutation::{Cell, Cells, Expiry, LENGTH_BYTES, Operation, Write};
use strait_codec::table::Table;
use strait_engine::progress::clock::Reading;
use strait_pipeline::route::Stamp;
use strait_shared::exit::Failure;

use super::outcome::Reason;
use super::sort::{Item, Sorter};
use super::values::identities;

/// A sort key starts with its table's index in the plan.
const TABLE_BYTES: usize = 2;

// An entry's value starts with one of these tags.
const TAG_ROW: u8 = 0;
const TAG_INSERT: u8 = 1;
const TAG_UPDATE: u8 = 2;
const TAG_ADD: u8 = 3;
const TAG_REMOVE: u8 = 4;
const TAG_DELETE: u8 = 5;

// These encode `None`.
const NO_REASON: u8 = u8::MAX;
const NO_TIME: i64 = i64::MAX;

/// The epochs that records were written in are not known. Records are routed in this one instead, which no `version`
/// can reach, so that a write's timestamp shows whether it comes from the log clock.
const SENTINEL_EPOCH_US: i64 = 1 << 62;

/// The record that a write comes from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Origin {
    /// The index of its partition's evidence. This is not Kafka's partition number.
    pub partition_index: u32,
    pub offset: i64,
    /// A hash of the record's key.
    pub key_hash: u16,
}

/// What is known of a write, apart from its cells.
#[derive(Debug, Clone, Copy)]
pub(super) struct WriteContext {
    pub origin: Origin,
    /// Why it may not have been written like this, as far as its own record and block can tell.
    pub inconclusive: Option<Reason>,
    /// Its `version`, or its timestamp without the epoch.
    pub timestamp_us: i64,
    /// How far its tick is ahead of its record's own time. `None` on a `version` route.
    pub lead_us: Option<i64>,
    /// The earliest time at which its cells can expire.
    pub expires_ms: Option<i64>,
}

/// The stamp to route a record with, so that [`WriteContext::of`] can read its writes.
pub(super) fn stamp(reading: Reading, now_ms: i64) -> Stamp {
    Stamp { timestamp_us: reading.tick_us + SENTINEL_EPOCH_US, record_time_ms: reading.time_ms, now_ms }
}

impl WriteContext {
    /// `default_expiry_ms` is when the write expires if it takes the table's default TTL.
    pub fn of(write: &Write, origin: Origin, reading: Reading, default_expiry_ms: Option<i64>) -> Self {
        let expires_ms =
            if write.expiry == Expiry::TableDefault { default_expiry_ms } else { write.expiry.time_ms() };
        let mut context =
            Self { origin, inconclusive: None, timestamp_us: write.timestamp_us, lead_us: None, expires_ms };
        let uses_log_clock = write.timestamp_us > SENTINEL_EPOCH_US / 2;
        if uses_log_clock {
            let record_time_us = reading.time_ms.max(0).saturating_mul(1_000);
            context.timestamp_us -= SENTINEL_EPOCH_US;
            context.lead_us = Some((reading.tick_us - record_time_us).max(0));
        }
        context
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.extend(self.origin.partition_index.to_le_bytes());
        bytes.extend(self.origin.offset.to_le_bytes());
        bytes.extend(self.origin.key_hash.to_le_bytes());
        bytes.push(self.inconclusive.map_or(NO_REASON, |reason| reason as u8));
        bytes.extend(self.timestamp_us.to_le_bytes());
        bytes.extend(self.lead_us.unwrap_or(NO_TIME).to_le_bytes());
        bytes.extend(self.expires_ms.unwrap_or(NO_TIME).to_le_bytes());
    }

    fn decode(bytes: &mut &[u8]) -> Self {
        let partition_index = u32::from_le_bytes(take(bytes));
        let offset = i64::from_le_bytes(take(bytes));
        let key_hash = u16::from_le_bytes(take(bytes));
        let [reason] = take(bytes);
        let timestamp_us = i64::from_le_bytes(take(bytes));
        let lead_us = i64::from_le_bytes(take(bytes));
        let expires_ms = i64::from_le_bytes(take(bytes));
        Self {
            origin: Origin { partition_index, offset, key_hash },
            inconclusive: Reason::ALL.get(usize::from(reason)).copied(),
            timestamp_us,
            lead_us: (lead_us != NO_TIME).then_some(lead_us),
            expires_ms: (expires_ms != NO_TIME).then_some(expires_ms),
        }
    }
}

/// A write or a row, decoded from a sorted item.
pub(super) struct Entry<'a> {
    pub table: u16,
    /// How many columns its sort key has. Static cells are sorted under the partition key alone.
    pub key_columns: usize,
    /// `None` for a row of the table.
    pub write: Option<(Operation, WriteContext)>,
    /// The cells of its key, as they were written or found.
    pub key: &'a [u8],
    pub values: Cells<'a>,
}

/// Encodes entries, and hands them to a sorter.
pub(super) struct Entries {
    pub sorter: Sorter,
    /// The sort key of the entry that is being added.
    sort_key: Vec<u8>,
    /// Its tag and, for a write, its column and context.
    header: Vec<u8>,
}

impl Entries {
    pub fn new(directory: &Path, memory_bytes: usize) -> Self {
        Self { sorter: Sorter::new(directory, memory_bytes), sort_key: Vec::new(), header: Vec::new() }
    }

    pub fn add_write(&mut self, write: &Write, table: &Table, context: &WriteContext) -> Result<(), Failure> {
        let (tag, column): (u8, u16) = match write.operation {
            Operation::Insert | Operation::Increment => (TAG_INSERT, 0),
            Operation::Update => (TAG_UPDATE, 0),
            Operation::Add(column) => (TAG_ADD, column),
            Operation::Remove(column) => (TAG_REMOVE, column),
            Operation::Delete => (TAG_DELETE, 0),
        };
        self.header.clear();
        self.header.push(tag);
        self.header.extend(column.to_le_bytes());
        context.encode(&mut self.header);
        self.push(write.table, table, write.key(), write.values(), |cell| cell.is_set())
    }

    /// Adds a row that has a cell for each column of `table`. All rows of a partition have the same static cells,
    /// so only one of them needs `with_static`.
    pub fn add_row(
        &mut self,
        table_index: u16,
        table: &Table,
        row: &[u8],
        with_static: bool,
    ) -> Result<(), Failure> {
        let (key, values) = row.split_at(cells_end(row, table.key_columns));
        // A partition that holds only static cells shows as a row whose clustering columns are null.
        let is_row = Cells(key).all(|cell| cell.value().is_some());
        let key = if is_row { key } else { partition_key(table, key) };
        self.header.clear();
        self.header.push(TAG_ROW);
        self.push(table_index, table, key, Cells(values), |cell| with_static && cell.value().is_some())
    }

    /// Adds an entry under `key`. If `is_present` holds for one of its static cells, it is also added under its
    /// partition key, where static cells are compared.
    fn push(
        &mut self,
        table_index: u16,
        table: &Table,
        key: &[u8],
        values: Cells<'_>,
        is_present: impl Fn(Cell<'_>) -> bool,
    ) -> Result<(), Failure> {
        let (partition, clustering) = key.split_at(partition_key(table, key).len());
        let mut cells = table.value_columns().iter().zip(values.clone());
        let has_static = cells.any(|(column, cell)| column.is_static && is_present(cell));
        let mut push = |sort_key: &[u8], key: &[u8]| {
            self.sorter.push(sort_key, &[&self.header, &(key.len() as u32).to_le_bytes(), key, values.0])
        };
        // The database hashes a partition key, so it is sorted by its bytes. It compares a clustering key by value.
        set_partition_sort_key(&mut self.sort_key, table_index, partition);
        if has_static && !clustering.is_empty() {
            push(&self.sort_key, partition)?;
        }
        let types = table.columns[table.partition_columns..].iter().map(|column| &column.column_type);
        self.sort_key.extend(identities(types, Cells(clustering)));
        push(&self.sort_key, key)
    }
}

impl<'a> Entry<'a> {
    pub fn read(item: &'a Item) -> Self {
        let (table, sort_key) = split_sort_key(&item.key);
        let mut rest = item.value.as_slice();
        let [tag] = take(&mut rest);
        let write = if tag == TAG_ROW { None } else { Some(decode_write(tag, &mut rest)) };
        let key_bytes = u32::from_le_bytes(take(&mut rest)) as usize;
        let (key, values) = rest.split_at(key_bytes);
        Self { table, key_columns: Cells(sort_key).count(), write, key, values: Cells(values) }
    }
}

fn decode_write(tag: u8, bytes: &mut &[u8]) -> (Operation, WriteContext) {
    let column = u16::from_le_bytes(take(bytes));
    let operation = match tag {
        TAG_INSERT => Operation::Insert,
        TAG_UPDATE => Operation::Update,
        TAG_ADD => Operation::Add(column),
        TAG_REMOVE => Operation::Remove(column),
        TAG_DELETE => Operation::Delete,
        _ => unreachable!("an entry is read as it was written"),
    };
    (operation, WriteContext::decode(bytes))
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

/// Returns the table's index, and the cells after it.
pub(super) fn split_sort_key(mut sort_key: &[u8]) -> (u16, &[u8]) {
    let table = u16::from_be_bytes(take::<TABLE_BYTES>(&mut sort_key));
    (table, sort_key)
}

/// The cells of the partition key, which come first in `cells`.
pub(super) fn partition_key<'a>(table: &Table, cells: &'a [u8]) -> &'a [u8] {
    &cells[..cells_end(cells, table.partition_columns)]
}

/// The length in bytes of the first `count` cells.
fn cells_end(cells: &[u8], count: usize) -> usize {
    Cells(cells).take(count).map(|cell| LENGTH_BYTES + cell.value().map_or(0, <[u8]>::len)).sum()
}
