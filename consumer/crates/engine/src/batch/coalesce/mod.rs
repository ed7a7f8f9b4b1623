//! Coalescing: gathers writes into one batch for each partition key, so that fewer requests give the same result.
//! No I/O.
//!
//! Every write keeps its own timestamp. So batches may land in any order, and the only cells that are ever dropped
//! are those that last-write-wins would have hidden anyway.

mod linger;
mod replica_batch;
mod supersede;

use std::collections::VecDeque;
use std::hash::BuildHasher;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
pub(crate) use linger::Linger;
pub use replica_batch::ReplicaSet;
pub(crate) use replica_batch::join_by_replica_set;
use smallvec::{SmallVec, smallvec};
use strait_codec::mutation::{Operation, Write};
use strait_codec::table::Table;

use crate::progress::watermark::Hold;

/// Roughly what the allocator and the index add to each write and to each batch.
const WRITE_OVERHEAD_BYTES: usize = size_of::<Write>() * 3 / 2 + 16;
const BATCH_OVERHEAD_BYTES: usize = 2 * size_of::<Option<Batch>>() + 32;

/// Names one epoch of one Kafka partition within a worker. Writes of two epochs never share a batch, so each
/// partition can be rewound by itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct EpochId {
    /// Where the worker keeps the partition.
    pub slot: u32,
    /// Tells this epoch from the partition's earlier ones.
    pub serial: u32,
}

/// The writes that go in one request. They share a partition key, unless [`join_by_replica_set`] has joined several.
#[derive(Debug)]
pub(crate) struct Batch {
    /// Where their records came from.
    pub epoch: EpochId,
    /// Holds the partition's watermark before the first of those records.
    pub hold: Hold,
    /// In the order of their records. Never empty.
    pub writes: SmallVec<[Write; 1]>,
    /// How many writes were added, including those that were superseded.
    pub writes_added: u32,
    table: u16,
    /// Whether no write has ranked lower than the one before it.
    is_ascending: bool,
    /// The rank of the last write. It is kept here because that write has usually left the CPU's cache by the next one.
    last_rank: u64,
    cell_bytes: usize,
    hash: u64,
}

impl Batch {
    /// The memory that it takes.
    pub fn footprint(&self) -> usize {
        BATCH_OVERHEAD_BYTES + self.cell_bytes + (self.writes.len() - 1) * WRITE_OVERHEAD_BYTES
    }

    fn push(&mut self, write: Write, table: &Table) {
        // The rows of a time series come in order. A row beyond all others supersedes none, which saves the search.
        let rank = write.rank();
        let order =
            rank.cmp(&self.last_rank).then_with(|| write.key().cmp(self.writes[self.writes.len() - 1].key()));
        self.is_ascending &= order.is_ge();
        self.last_rank = rank;
        if !(self.is_ascending && order.is_gt()) {
            self.cell_bytes -= supersede::drop_superseded(&mut self.writes, &write, table);
        }
        self.cell_bytes += write.size();
        self.writes_added = self.writes_added.saturating_add(1);
        self.writes.push(write);
    }
}

/// The bounds of a batch.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BatchLimits {
    /// The most writes.
    pub rows: usize,
    /// The most bytes of cells, unless one write alone has more.
    pub bytes: usize,
}

/// The batches that are waiting to be sent, oldest first. A batch takes more writes until it is full or sent, so the
/// longer the database makes them wait, the fewer requests it gets.
pub(crate) struct Accumulator {
    /// The bounds of its batches.
    pub limits: BatchLimits,
    /// `None` where the batch was discarded.
    queue: VecDeque<Option<Batch>>,
    /// The number of the first in `queue`. Batches are numbered in the order of their creation.
    first: u64,
    /// The batches before this number have lingered long enough.
    flushed: u64,
    /// The hashes and numbers of the batches that take more writes.
    open: HashTable<(u64, u64)>,
    hasher: foldhash::fast::RandomState,
    footprint: usize,
}

impl Accumulator {
    /// An empty accumulator.
    pub fn new(limits: BatchLimits) -> Self {
        Self {
            limits,
            queue: VecDeque::new(),
            first: 0,
            flushed: 0,
            open: HashTable::new(),
            hasher: Default::default(),
            footprint: 0,
        }
    }

    /// Puts `write` with the others of its partition key. `hold` is called if that starts a batch.
    pub fn add(&mut self, epoch: EpochId, write: Write, table: &Table, hold: impl FnOnce() -> Hold) {
        let hash = self.hasher.hash_one((epoch, write.table, write.partition_key()));
        let queue = &mut self.queue;
        let first = self.first;
        let next = first + queue.len() as u64;
        // Two partition keys with the same hash would share a batch. That is harmless, as superseding compares whole keys.
        let takes = |batch: &Batch| batch.epoch == epoch && batch.table == write.table;
        let is_its_batch = |&(own, number): &(u64, u64)| {
            own == hash && queue[(number - first) as usize].as_ref().is_some_and(takes)
        };
        match self.open.entry(hash, is_its_batch, |(hash, _)| *hash) {
            Entry::Vacant(entry) => drop(entry.insert((hash, next))),
            Entry::Occupied(mut entry) => {
                if let Some(batch) = &mut queue[(entry.get().1 - first) as usize] {
                    if write.operation == Operation::Increment
                        && supersede::add_up(&mut batch.writes, &write, table)
                    {
                        batch.writes_added = batch.writes_added.saturating_add(1);
                        return;
                    }
                    if has_room(batch, &write, table, self.limits) {
                        self.footprint -= batch.footprint();
                        batch.push(write, table);
                        self.footprint += batch.footprint();
                        return;
                    }
                }
                // The write starts a new batch, and supersedes nothing in the full one. If the database refused it,
                // the checkpoint could by then be past the record that it had superseded.
                entry.get_mut().1 = next;
            }
        }
        let batch = Batch {
            epoch,
            hold: hold(),
            table: write.table,
            last_rank: write.rank(),
            cell_bytes: write.size(),
            writes: smallvec![write],
            writes_added: 1,
            is_ascending: true,
            hash,
        };
        self.footprint += batch.footprint();
        queue.push_back(Some(batch));
    }

    /// Lets every batch that exists now be sent. Until it is sent, it still takes more writes.
    pub fn flush(&mut self) {
        self.flushed = self.first + self.queue.len() as u64;
    }

    /// Whether any batch waits for a [`flush`](Self::flush).
    pub fn is_lingering(&self) -> bool {
        self.flushed < self.first + self.queue.len() as u64
    }

    /// Takes out the oldest flushed batch.
    pub fn pop(&mut self) -> Option<Batch> {
        while self.first < self.flushed {
            let number = self.first;
            let batch = self.queue.pop_front()?;
            self.first += 1;
            if let Some(batch) = batch {
                self.unindex(number, &batch);
                return Some(batch);
            }
        }
        None
    }

    /// Drops the batches of an epoch that has ended.
    pub fn discard(&mut self, epoch: EpochId) {
        for index in 0..self.queue.len() {
            if let Some(batch) = self.queue[index].take_if(|batch| batch.epoch == epoch) {
                self.unindex(self.first + index as u64, &batch);
            }
        }
    }

    /// The memory that its batches take.
    pub fn footprint(&self) -> usize {
        self.footprint
    }

    fn unindex(&mut self, number: u64, batch: &Batch) {
        self.footprint -= batch.footprint();
        if let Ok(entry) = self.open.find_entry(batch.hash, |(_, open)| *open == number) {
            entry.remove();
        }
    }
}

/// A full batch of one write still takes a write that replaces it, so that large rows coalesce too.
fn has_room(batch: &Batch, write: &Write, table: &Table, limits: BatchLimits) -> bool {
    match batch.writes.as_slice() {
        writes if writes.len() < limits.rows && batch.cell_bytes + write.size() <= limits.bytes => true,
        [only] => supersede::replaces(write, only, table),
        _ => false,
    }
}

#[cfg(test)]
mod tests;
