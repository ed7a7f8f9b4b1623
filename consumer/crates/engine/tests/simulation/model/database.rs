//! Models the database as the list of all changes that it has applied. A node that crashes can lose its copy of any
//! that are not yet synced. A change counts as lost as soon as some quorum read would miss it.

use std::collections::BTreeMap;

use strait_engine::dead_letter::DeadLetter;
use strait_engine::progress::checkpoint::Checkpoint;
use strait_engine::sum::SetApart;

use super::nodes::{NodeSet, Nodes};
use super::storage::{self, Atom, Statement};
use crate::workload::oracle::{CellId, Tables};

/// How long an acknowledged write may stay unsynced.
pub const SYNC_MS: i64 = 1_000;

/// A record's topic id, partition and offset.
pub type LetterId = (String, usize, i64);

/// What a crash keeps or loses as a whole.
#[derive(Debug)]
pub enum Change {
    Cells(Vec<Atom>),
    Checkpoint {
        partition: usize,
        timestamp: i64,
        checkpoint: Box<Checkpoint>,
    },
    SetApart(usize, SetApart),
    /// Stores a dead letter, or removes it if `letter` is `None`.
    Letter {
        id: LetterId,
        timestamp_us: i64,
        letter: Option<Box<DeadLetter>>,
    },
}

/// One save of a partition's checkpoint.
pub struct Save<'a> {
    synced_ms: i64,
    pub timestamp: i64,
    pub checkpoint: &'a Checkpoint,
}

struct Applied {
    change: Change,
    synced_ms: i64,
    holders: NodeSet,
}

pub struct Database {
    pub nodes: Nodes,
    pub down_until_ms: i64,
    /// Until this time the consumer lacks the permission to write rows.
    pub denied_until_ms: i64,
    /// Until this time, every write to this partition key fails.
    pub failing: (i64, i32),
    /// Whether the tables that can be dated now refuse a timestamp that is far from the present.
    pub has_cdc: bool,
    changes: Vec<Applied>,
    last_element_id: i32,
}

pub fn letter_id(letter: &DeadLetter) -> LetterId {
    (letter.topic_id.clone(), letter.record.partition as usize, letter.record.offset)
}

impl Database {
    pub fn new(nodes: Nodes) -> Self {
        Self {
            nodes,
            down_until_ms: 0,
            denied_until_ms: 0,
            failing: (0, 0),
            has_cdc: false,
            changes: Vec::new(),
            last_element_id: 0,
        }
    }

    pub fn is_up(&self, now_ms: i64) -> bool {
        self.down_until_ms <= now_ms && self.nodes.has_quorum(now_ms)
    }

    pub fn apply(&mut self, change: Change, now_ms: i64) {
        self.changes.push(Applied {
            change,
            synced_ms: now_ms + SYNC_MS,
            holders: self.nodes.receivers(now_ms),
        });
    }

    pub fn execute(&mut self, statement: &Statement, now_ms: i64) {
        let atoms = statement.atoms(now_ms, &mut self.last_element_id);
        self.apply(Change::Cells(atoms), now_ms);
    }

    /// Restarts `node`, which takes `down_ms`. Its copy of an unsynced change survives only if `keeps` returns true
    /// for it. Returns how many changes were lost.
    pub fn crash(
        &mut self,
        node: usize,
        now_ms: i64,
        down_ms: i64,
        mut keeps: impl FnMut(&Change) -> bool,
    ) -> usize {
        let is_replicated = self.nodes.is_replicated;
        let crashed = &mut self.nodes.all[node];
        crashed.restarts += 1;
        crashed.hinted_until_ms = 0;
        // Without replicas, nothing can be written while any node is down.
        let until_ms = if is_replicated { &mut crashed.absent_until_ms } else { &mut self.down_until_ms };
        *until_ms = (*until_ms).max(now_ms + down_ms);
        let before = self.changes.len();
        self.changes.retain_mut(|applied| {
            if now_ms < applied.synced_ms && !keeps(&applied.change) {
                applied.holders &= !self.nodes.copies_on(node);
            }
            self.nodes.is_quorum(applied.holders)
        });
        before - self.changes.len()
    }

    /// Every save of the checkpoint of `partition`.
    pub fn saves(&self, partition: usize) -> impl Iterator<Item = Save<'_>> {
        self.changes.iter().filter_map(move |Applied { synced_ms, change, .. }| match change {
            Change::Checkpoint { partition: number, timestamp, checkpoint } if *number == partition => {
                Some(Save { synced_ms: *synced_ms, timestamp: *timestamp, checkpoint })
            }
            _ => None,
        })
    }

    pub fn checkpoint(&self, partition: usize) -> Option<&Checkpoint> {
        self.synced_checkpoint(partition, i64::MAX)
    }

    /// The checkpoint that the worst crash at `now_ms` would leave.
    pub fn synced_checkpoint(&self, partition: usize, now_ms: i64) -> Option<&Checkpoint> {
        let synced = self.saves(partition).filter(|save| save.synced_ms <= now_ms);
        synced.max_by_key(|save| save.timestamp).map(|save| save.checkpoint)
    }

    /// The dead letters that a read finds.
    pub fn dead_letters(&self) -> BTreeMap<LetterId, DeadLetter> {
        let mut writes = Vec::new();
        for Applied { change, .. } in &self.changes {
            if let Change::Letter { id, timestamp_us, letter } = change {
                writes.push((*timestamp_us, id, letter));
            }
        }
        // The highest timestamp wins, and a removal wins a tie.
        writes.sort_by_key(|(timestamp_us, _, letter)| (*timestamp_us, letter.is_none()));
        let mut dead_letters = BTreeMap::new();
        for (_, id, letter) in writes {
            match letter {
                Some(letter) => dead_letters.insert(id.clone(), DeadLetter::clone(letter)),
                None => dead_letters.remove(id),
            };
        }
        dead_letters
    }

    /// The records of `partition` that are set apart, in order.
    pub fn set_apart(&self, partition: usize) -> Vec<SetApart> {
        let mut records = Vec::new();
        for Applied { change, .. } in &self.changes {
            if let Change::SetApart(number, record) = change
                && *number == partition
            {
                records.push(record.clone());
            }
        }
        records.sort_by_key(|record| record.offset);
        records
    }

    /// The timestamp and the value of a total in the table of sums.
    pub fn total(&self, cell_id: &CellId) -> Option<(i64, i32)> {
        storage::read_total(self.atoms(), cell_id)
    }

    pub fn tables(&self, now_ms: i64) -> Tables {
        storage::read(self.atoms(), now_ms)
    }

    fn atoms(&self) -> impl Iterator<Item = &Atom> {
        self.changes.iter().flat_map(|Applied { change, .. }| match change {
            Change::Cells(atoms) => atoms.as_slice(),
            _ => &[],
        })
    }
}
