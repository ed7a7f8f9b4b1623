//! The database: all that it has applied, and how much of that a crash can take.

use std::collections::BTreeMap;

use strait_engine::dead_letter::DeadLetter;
use strait_engine::progress::checkpoint::{Checkpoint, NodeStarts};
use strait_engine::sum::SetApart;
use uuid::Uuid;

use super::storage::{self, Atom, Statement};
use crate::workload::oracle::{Place, Tables};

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
    /// Without a letter, its removal.
    Letter {
        id: LetterId,
        timestamp_us: i64,
        letter: Option<Box<DeadLetter>>,
    },
}

pub struct Node {
    pub starts: i32,
    pub away_until_ms: i64,
}

pub struct Database {
    pub nodes: Vec<Node>,
    pub down_until_ms: i64,
    /// Until then the consumer lacks the right to write rows.
    pub denied_until_ms: i64,
    /// Each with the time at which it is synced.
    changes: Vec<(i64, Change)>,
    last_element_id: i32,
}

pub fn letter_id(letter: &DeadLetter) -> LetterId {
    (letter.topic_id.clone(), letter.record.partition as usize, letter.record.offset)
}

impl Database {
    pub fn new(nodes: usize) -> Self {
        let nodes = (0..nodes).map(|_| Node { starts: 1, away_until_ms: 0 }).collect();
        Self { nodes, down_until_ms: 0, denied_until_ms: 0, changes: Vec::new(), last_element_id: 0 }
    }

    pub fn apply(&mut self, change: Change, now_ms: i64) {
        self.changes.push((now_ms + SYNC_MS, change));
    }

    pub fn execute(&mut self, statement: &Statement, now_ms: i64) {
        let atoms = statement.atoms(now_ms, &mut self.last_element_id);
        self.apply(Change::Cells(atoms), now_ms);
    }

    /// Restarts `node`. Of the unsynced changes, only those stay that `keeps` picks. Returns how many went.
    pub fn crash(&mut self, node: usize, now_ms: i64, mut keeps: impl FnMut(&Change) -> bool) -> usize {
        let before = self.changes.len();
        self.nodes[node].starts += 1;
        self.changes.retain(|(synced_ms, change)| *synced_ms <= now_ms || keeps(change));
        before - self.changes.len()
    }

    pub fn node_starts(&self, now_ms: i64) -> NodeStarts {
        let present = self.nodes.iter().zip(0..).filter(|(node, _)| node.away_until_ms <= now_ms);
        present.map(|(node, id)| (Uuid::from_u128(id), node.starts)).collect()
    }

    /// Every save for `partition`, with the time at which it is synced and its timestamp.
    pub fn saves(&self, partition: usize) -> impl Iterator<Item = (i64, i64, &Checkpoint)> {
        self.changes.iter().filter_map(move |(synced_ms, change)| match change {
            Change::Checkpoint { partition: own, timestamp, checkpoint } if *own == partition => {
                Some((*synced_ms, *timestamp, &**checkpoint))
            }
            _ => None,
        })
    }

    pub fn checkpoint(&self, partition: usize) -> Option<&Checkpoint> {
        self.synced_checkpoint(partition, i64::MAX)
    }

    /// The checkpoint that the worst crash at `now_ms` would leave.
    pub fn synced_checkpoint(&self, partition: usize, now_ms: i64) -> Option<&Checkpoint> {
        let synced = self.saves(partition).filter(|(synced_ms, ..)| *synced_ms <= now_ms);
        synced.max_by_key(|(_, timestamp, _)| *timestamp).map(|(.., checkpoint)| checkpoint)
    }

    pub fn letters(&self) -> BTreeMap<LetterId, DeadLetter> {
        let mut rows: Vec<_> = (self.changes.iter())
            .filter_map(|(_, change)| match change {
                Change::Letter { id, timestamp_us, letter } => Some((*timestamp_us, id, letter)),
                _ => None,
            })
            .collect();
        rows.sort_by_key(|(timestamp_us, _, letter)| (*timestamp_us, letter.is_none()));
        let winners: BTreeMap<_, _> = rows.into_iter().map(|(_, id, letter)| (id, letter)).collect();
        winners
            .into_iter()
            .filter_map(|(id, letter)| Some((id.clone(), letter.as_deref()?.clone())))
            .collect()
    }

    /// The records of `partition` that are set apart, in order.
    pub fn set_apart(&self, partition: usize) -> Vec<SetApart> {
        let mut records: Vec<_> = (self.changes.iter())
            .filter_map(|(_, change)| match change {
                Change::SetApart(own, record) if *own == partition => Some(record.clone()),
                _ => None,
            })
            .collect();
        records.sort_by_key(|record| record.offset);
        records
    }

    pub fn total(&self, place: &Place) -> Option<(i64, i32)> {
        storage::read_total(self.atoms(), place)
    }

    pub fn tables(&self, now_ms: i64) -> Tables {
        storage::read(self.atoms(), now_ms)
    }

    fn atoms(&self) -> impl Iterator<Item = &Atom> {
        self.changes.iter().flat_map(|(_, change)| match change {
            Change::Cells(atoms) => atoms.as_slice(),
            _ => &[],
        })
    }
}
