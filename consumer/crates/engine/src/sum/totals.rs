//! The running totals of the block that a partition is in.

use std::collections::VecDeque;
use std::ops::Range;

use foldhash::HashMap;
use smallvec::SmallVec;
use strait_codec::amount::add_cells;
use strait_codec::encode::type_name;
use strait_codec::mutation::{Cells, Operation, Write};
use strait_codec::table::Table;
use strait_pipeline::route::{Code, Rejection};

use super::SetApart;
use crate::progress::Blocks;

/// A row's timestamp is its offset within the block, followed by this many bits of the epoch. So a later epoch replaces
/// an earlier one's total at the same offset.
const EPOCH_BITS: u32 = 26;
/// Roughly what the map and the allocator add to each row.
const ROW_OVERHEAD_BYTES: usize = 96;

/// One partition's running totals.
#[derive(Debug)]
pub struct Totals {
    blocks: Blocks,
    epoch: u32,
    block: Range<i64>,
    name: String,
    rows: Rows,
    /// Before this offset, a row that has not been seen yet may hold a total that cannot be rebuilt from the log.
    stored_until: i64,
    /// The offsets that are set apart, in rising order.
    apart: VecDeque<i64>,
    next_offset: i64,
}

/// Why a record was not counted. The totals are then as they were.
#[derive(Debug)]
pub enum Uncounted {
    /// It is a dead letter.
    Rejected(Rejection),
    /// Pass what this write's row holds to [`Totals::restore`], and try again.
    NeedsRow(Write),
}

/// What a row of a block holds.
#[derive(Debug, Clone)]
pub struct StoredTotal {
    /// When its cells were written.
    pub timestamp_us: i64,
    /// One for each value column.
    pub cells: Vec<u8>,
}

impl Totals {
    /// Totals for going on at offset `settled`, in a log that can be read again from `readable_from`.
    pub fn new(blocks: Blocks, epoch: u32, settled: i64, readable_from: i64, apart: &[SetApart]) -> Self {
        let block = blocks.around(settled);
        let counted_from = blocks.counted_from(settled);
        let can_recount = counted_from >= readable_from;
        let next_offset = if can_recount { counted_from } else { settled };
        let stored_until = if can_recount { 0 } else { block.end };
        let apart = apart.iter().filter(|it| it.log == blocks.log).map(|it| it.offset).collect();
        let name = block_name(&blocks, &block);
        Self { blocks, epoch, block, name, rows: Rows::default(), stored_until, apart, next_offset }
    }

    /// The first offset that it has yet to see.
    pub fn next_offset(&self) -> i64 {
        self.next_offset
    }

    /// See [`Blocks`].
    pub fn blocks(&self) -> &Blocks {
        &self.blocks
    }

    /// The memory that it takes.
    pub fn footprint(&self) -> usize {
        self.rows.footprint + self.apart.capacity() * size_of::<i64>()
    }

    /// Turns the amounts among the `writes` of the record at `offset` into writes of the new totals.
    pub fn count(&mut self, offset: i64, writes: &mut Vec<Write>, tables: &[Table]) -> Result<(), Uncounted> {
        if offset >= self.block.end {
            self.block = self.blocks.around(offset);
            self.name = block_name(&self.blocks, &self.block);
            self.rows = Rows::default();
        }
        while self.apart.pop_front_if(|apart| *apart < offset).is_some() {}
        if self.apart.front() == Some(&offset) {
            count_apart(&self.blocks.log, offset, writes, tables).map_err(Uncounted::Rejected)?;
        } else {
            let is_unknown = |write: &&Write| is_amount(write, tables) && !self.rows.has(write);
            if offset < self.stored_until
                && let Some(write) = writes.iter().find(is_unknown)
            {
                return Err(Uncounted::NeedsRow(write.in_block(&self.name, write.values().0)));
            }
            let epoch = i64::from(self.epoch) % (1 << EPOCH_BITS);
            let timestamp_us = Some((offset - self.block.start) << EPOCH_BITS | epoch);
            self.rows.count(offset, &self.name, timestamp_us, writes, tables).map_err(Uncounted::Rejected)?;
        }
        self.next_offset = offset + 1;
        Ok(())
    }

    /// Takes the answer to an [`Uncounted::NeedsRow`].
    pub fn restore(&mut self, write: &Write, stored: Option<StoredTotal>) {
        let amount = write.in_block("", &[]);
        if self.rows.has(&amount) || *write != write.in_block(&self.name, write.values().0) {
            return;
        }
        // This makes the row known, so that it is not asked for again if nothing is stored.
        let row = self.rows.of(&amount);
        if let Some(StoredTotal { timestamp_us, cells }) = stored {
            // A total that was written by hand is dated far beyond the block, and says nothing of offsets.
            let through = self.block.start + (timestamp_us >> EPOCH_BITS);
            *row = Row { cells, through: if through < self.block.end { through } else { -1 } };
        }
    }
}

/// Turns the amounts among `writes` into rows of their own, for a record that is set apart.
pub fn count_apart(
    log: &str,
    offset: i64,
    writes: &mut Vec<Write>,
    tables: &[Table],
) -> Result<(), Rejection> {
    Rows::default().count(offset, &format!("{log}/@{offset}"), None, writes, tables)
}

fn block_name(blocks: &Blocks, block: &Range<i64>) -> String {
    format!("{}/{}", blocks.log, block.start)
}

/// Whether `write` adds to a table of sums, and has yet to be counted.
pub fn is_amount(write: &Write, tables: &[Table]) -> bool {
    write.operation == Operation::Increment && tables[usize::from(write.table)].has_blocks()
}

/// The rows of one block, by their table and key.
#[derive(Debug, Default)]
struct Rows {
    by_key: HashMap<Box<[u8]>, Row>,
    footprint: usize,
}

#[derive(Debug)]
struct Row {
    cells: Vec<u8>,
    /// The last offset that it counts.
    through: i64,
}

fn key_of(write: &Write) -> SmallVec<[u8; 64]> {
    let mut key = SmallVec::from_slice(&write.table.to_be_bytes());
    key.extend_from_slice(write.key());
    key
}

impl Rows {
    fn has(&self, amount: &Write) -> bool {
        self.by_key.contains_key(&*key_of(amount))
    }

    fn of(&mut self, amount: &Write) -> &mut Row {
        let key = key_of(amount);
        if !self.by_key.contains_key(&*key) {
            self.footprint += ROW_OVERHEAD_BYTES + amount.size();
            self.by_key.insert((*key).into(), Row { cells: Vec::new(), through: -1 });
        }
        self.by_key.get_mut(&*key).expect("it was just made")
    }

    /// Without a `timestamp_us`, the writes keep their own.
    fn count(
        &mut self,
        offset: i64,
        block: &str,
        timestamp_us: Option<i64>,
        writes: &mut Vec<Write>,
        tables: &[Table],
    ) -> Result<(), Rejection> {
        self.add(offset, writes, tables)?;
        writes.retain_mut(|write| {
            if !is_amount(write, tables) {
                return true;
            }
            // A record may add to one row several times. The first of those writes carries them all.
            let row = self.of(write);
            let is_new = row.through < offset;
            if is_new {
                row.through = offset;
                *write = write.in_block(block, &row.cells);
                write.timestamp_us = timestamp_us.unwrap_or(write.timestamp_us);
            }
            is_new
        });
        Ok(())
    }

    /// Adds all of a record's amounts, or none.
    fn add(&mut self, offset: i64, writes: &[Write], tables: &[Table]) -> Result<(), Rejection> {
        let mut before: SmallVec<[(&Write, Vec<u8>); 2]> = SmallVec::new();
        for write in writes.iter().filter(|write| is_amount(write, tables)) {
            let table = &tables[usize::from(write.table)];
            let row = self.of(write);
            if row.through >= offset {
                continue;
            }
            match add_cells(table.value_columns(), Cells(&row.cells), write.values()) {
                Ok(sums) => before.push((write, std::mem::replace(&mut row.cells, sums))),
                Err(column) => {
                    for (write, cells) in before.into_iter().rev() {
                        self.of(write).cells = cells;
                    }
                    let reason = format!(
                        "column {column} ({}) of {table} cannot hold its block's total with this amount; sum into a \
                         wider type, such as varint",
                        type_name(&column.column_type)
                    );
                    return Err(Rejection::new(Code::BadValue, reason));
                }
            }
        }
        Ok(())
    }
}
