//! Gathers writes per partition key, so that fewer requests give the same result. Pure.
//!
//! Every write keeps its own timestamp. So groups may land in any order, and all that is ever dropped is
//! what the database itself would have hidden.

mod bundle;
mod cover;
mod linger;

use std::collections::VecDeque;
use std::hash::BuildHasher;

pub use bundle::{ReplicaSet, bundle};
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
pub use linger::Linger;
use smallvec::{SmallVec, smallvec};
use strait_codec::mutation::{Operation, Write};
use strait_codec::table::Table;

use crate::progress::watermark::Ticket;

/// What the allocator and the index add to each write and each group, about.
const WRITE_OVERHEAD_BYTES: usize = size_of::<Write>() * 3 / 2 + 16;
const GROUP_OVERHEAD_BYTES: usize = 2 * size_of::<Option<Group>>() + 32;

/// Stands for one run of one Kafka partition. Writes of two never share a group, so each can be rewound alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LaneId(pub u64);

/// The writes that go in one request: those to one partition key, until `bundle` joins several.
#[derive(Debug)]
pub struct Group {
    /// Where their records came from.
    pub lane: LaneId,
    /// Holds the lane's watermark before the first of those records.
    pub ticket: Ticket,
    /// In the order of their records. Never empty.
    pub writes: SmallVec<[Write; 1]>,
    /// How many writes went in, the dropped ones included.
    pub gathered: u32,
    table: u16,
    /// Whether no write has ranked lower than the one before it.
    is_ascending: bool,
    /// Of the last write, whose own memory has mostly left the cache when the next one comes.
    last_rank: u64,
    cell_bytes: usize,
    hash: u64,
}

impl Group {
    /// The memory that it takes.
    pub fn footprint(&self) -> usize {
        GROUP_OVERHEAD_BYTES + self.cell_bytes + (self.writes.len() - 1) * WRITE_OVERHEAD_BYTES
    }

    fn push(&mut self, write: Write, table: &Table) {
        // The rows of a time series come in order. One beyond all others covers none, which spares the search.
        let rank = write.rank();
        let order =
            rank.cmp(&self.last_rank).then_with(|| write.key().cmp(self.writes[self.writes.len() - 1].key()));
        self.is_ascending &= order.is_ge();
        self.last_rank = rank;
        if !(self.is_ascending && order.is_gt()) {
            self.cell_bytes -= cover::drop_covered(&mut self.writes, &write, table);
        }
        self.cell_bytes += write.size();
        self.gathered = self.gathered.saturating_add(1);
        self.writes.push(write);
    }
}

/// The bounds of a group.
#[derive(Debug, Clone, Copy)]
pub struct GroupLimits {
    /// The most writes.
    pub rows: usize,
    /// The most bytes of cells, unless one write alone has more.
    pub bytes: usize,
}

/// The groups that wait to be sent, oldest first. A group takes more writes until it is full or sent, so the
/// longer the database makes them wait, the fewer requests it gets.
pub struct Window {
    /// The bounds of its groups.
    pub limits: GroupLimits,
    /// `None` where the group's lane has ended.
    queue: VecDeque<Option<Group>>,
    /// The number of the first in `queue`. Numbers count from the window's start.
    first: u64,
    /// The groups before this number have lingered long enough.
    released: u64,
    /// The hashes and numbers of the groups that take more writes.
    open: HashTable<(u64, u64)>,
    hasher: foldhash::fast::RandomState,
    footprint: usize,
}

impl Window {
    /// An empty window.
    pub fn new(limits: GroupLimits) -> Self {
        let (queue, open, hasher) = Default::default();
        Self { limits, queue, first: 0, released: 0, open, hasher, footprint: 0 }
    }

    /// Puts `write` with the others of its partition key. `hold` is called if that starts a group.
    pub fn add(&mut self, lane: LaneId, write: Write, table: &Table, hold: impl FnOnce() -> Ticket) {
        let hash = self.hasher.hash_one((lane, write.table, write.partition_key()));
        let (queue, first) = (&mut self.queue, self.first);
        let next = first + queue.len() as u64;
        // Two partition keys of one hash would share a batch, which does no harm: covering compares whole keys.
        let takes = |group: &Group| group.lane == lane && group.table == write.table;
        let is_its_group = |&(own, number): &(u64, u64)| {
            own == hash && queue[(number - first) as usize].as_ref().is_some_and(takes)
        };
        match self.open.entry(hash, is_its_group, |(hash, _)| *hash) {
            Entry::Vacant(entry) => drop(entry.insert((hash, next))),
            Entry::Occupied(mut entry) => {
                if let Some(group) = &mut queue[(entry.get().1 - first) as usize] {
                    if write.operation == Operation::Increment
                        && cover::add_up(&mut group.writes, &write, table)
                    {
                        group.gathered = group.gathered.saturating_add(1);
                        return;
                    }
                    if has_room(group, &write, table, self.limits) {
                        self.footprint -= group.footprint();
                        group.push(write, table);
                        self.footprint += group.footprint();
                        return;
                    }
                }
                // A write covers nothing in another group: were it refused, the checkpoint could by then be
                // past the record that it covered.
                entry.get_mut().1 = next;
            }
        }
        let group = Group {
            lane,
            ticket: hold(),
            table: write.table,
            last_rank: write.rank(),
            cell_bytes: write.size(),
            writes: smallvec![write],
            gathered: 1,
            is_ascending: true,
            hash,
        };
        self.footprint += group.footprint();
        queue.push_back(Some(group));
    }

    /// Lets all that has gathered so far be sent.
    pub fn release(&mut self) {
        self.released = self.first + self.queue.len() as u64;
    }

    /// Whether any group waits for a [`release`](Self::release).
    pub fn is_lingering(&self) -> bool {
        self.released < self.first + self.queue.len() as u64
    }

    /// Takes out the oldest released group.
    pub fn pop(&mut self) -> Option<Group> {
        while self.first < self.released {
            let (number, group) = (self.first, self.queue.pop_front()?);
            self.first += 1;
            if let Some(group) = group {
                self.forget(number, &group);
                return Some(group);
            }
        }
        None
    }

    /// Drops the groups of a lane that has ended.
    pub fn drop_lane(&mut self, lane: LaneId) {
        for index in 0..self.queue.len() {
            if let Some(group) = self.queue[index].take_if(|group| group.lane == lane) {
                self.forget(self.first + index as u64, &group);
            }
        }
    }

    /// The memory that its groups take.
    pub fn footprint(&self) -> usize {
        self.footprint
    }

    fn forget(&mut self, number: u64, group: &Group) {
        self.footprint -= group.footprint();
        if let Ok(entry) = self.open.find_entry(group.hash, |(_, open)| *open == number) {
            entry.remove();
        }
    }
}

fn has_room(group: &Group, write: &Write, table: &Table, limits: GroupLimits) -> bool {
    match group.writes.as_slice() {
        writes if writes.len() < limits.rows && group.cell_bytes + write.size() <= limits.bytes => true,
        [only] => cover::replaces(write, only, table),
        _ => false,
    }
}

#[cfg(test)]
mod tests;
