//! What is known of each Kafka partition: which of its writes are sure to be in the tables, and which writes it may
//! have made that the log no longer shows. It does no I/O.

use std::ops::{Range, RangeInclusive};

use foldhash::HashMap;
use strait_codec::record::Partition;
use strait_engine::progress::checkpoint::Checkpoint;
use strait_engine::progress::nodes::Probe;
use strait_engine::progress::stamps::Stamps;
use strait_pipeline::route::Plan;

use super::entry::{Origin, WriteContext};
use super::outcome::Reason;

/// What is known of one partition of the log.
#[derive(Debug)]
pub(super) struct PartitionEvidence {
    pub partition: Partition,
    /// The routes that read it.
    pub routes: Vec<PartitionRoute>,
    /// From the first record that a reset skipped to the last.
    pub skipped: Range<i64>,
    pub trusted: TrustedOffset,
    /// How far the checkpoint's tick is ahead of the one that we got by reading the log again.
    pub drift_us: i64,
    /// Set if retention has deleted records.
    pub lost: Option<LostRecords>,
    /// For each key hash, the offset of the last record that is rejected now and has no dead letter. An earlier
    /// version of the pipeline may have written it.
    pub rejected_without_letter: HashMap<u16, i64>,
}

/// A route, as it applies to one partition.
#[derive(Debug, Clone, Copy)]
pub(super) struct PartitionRoute {
    pub table: u16,
    pub has_version: bool,
    /// The offset at which it was added.
    pub since_offset: i64,
    /// Set if its table is dated now, or may once have been. It bounds the ticks of the records that were written
    /// that way, and their stamps too.
    pub dated_now_until_us: Option<i64>,
}

/// The records that retention has deleted from the start of a partition.
#[derive(Debug, Clone, Copy)]
pub(super) struct LostRecords {
    /// The first offset after them.
    pub end: i64,
    /// None of them had a later tick.
    pub max_tick_us: i64,
}

/// How much of a partition stayed written for as long as the tables were being read.
///
/// It starts at the checkpoint. It drops to the durable position if there is any sign that a consumer may write the
/// records after that position again, or that they may be lost. The nodes are assessed as at a consumer's start,
/// so the absence or restart of one that a quorum can spare is no such sign.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct TrustedOffset {
    /// The records before this offset were in the tables throughout.
    pub offset: i64,
    /// No write had a higher epoch.
    pub max_epoch: u32,
}

/// The write that determines a cell, as far as the log still shows.
#[derive(Debug, Clone, Copy)]
pub(super) struct LastKnownWrite {
    pub origin: Origin,
    /// The lowest timestamp that it can have had.
    pub earliest_us: i64,
    pub has_version: bool,
}

impl PartitionRoute {
    /// The routes of `plan` that read `topic`. `checkpoint` must have an offset for each of them.
    pub fn all(plan: &Plan, topic: &str, checkpoint: &Checkpoint, skew_ms: i64) -> Vec<Self> {
        let routes = plan.routes_of(topic).zip(plan.route_ids(topic)).map(|((route, table), id)| Self {
            table,
            has_version: route.version.is_some(),
            since_offset: checkpoint.routes[&id],
            dated_now_until_us: dated_now_until_us(plan, usize::from(table), &checkpoint.stamps, skew_ms),
        });
        routes.collect()
    }
}

fn dated_now_until_us(plan: &Plan, table: usize, stamps: &Stamps, skew_ms: i64) -> Option<i64> {
    let name = plan.tables[table].to_string();
    // A route that asks for the log's time changes nothing until a consumer has started with it.
    if stamps.dates_now(plan, table) || stamps.tables.contains(&name) {
        return Some(i64::MAX);
    }
    stamps
        .former_tables
        .contains(&name)
        .then(|| stamps.highest_us.saturating_add(skew_ms.saturating_mul(1_000)))
}

impl TrustedOffset {
    pub fn of(initial: &Checkpoint) -> Self {
        Self { offset: initial.settled.next_offset, max_epoch: initial.epoch }
    }

    /// Takes account of the checkpoint and the database nodes as they are now.
    ///
    /// A consumer can rewind and catch up again between two polls, so every new epoch counts as a rewind. A rewind
    /// goes back no further than the durable position, and a reset moves that position too.
    pub fn update(&mut self, initial: &Checkpoint, current: Option<&Checkpoint>, probe: &Probe) {
        let may_have_rewound = current.is_none_or(|current| {
            current.epoch != initial.epoch || current.settled.next_offset < initial.settled.next_offset
        });
        if may_have_rewound || initial.may_have_lost_writes(probe) {
            let durable = current.map_or(0, |current| current.durable.next_offset);
            self.offset = self.offset.min(durable).min(initial.durable.next_offset);
        }
        if let Some(current) = current {
            self.max_epoch = self.max_epoch.max(current.epoch);
        }
    }
}

impl PartitionEvidence {
    pub fn new(partition: Partition, routes: Vec<PartitionRoute>, checkpoint: &Checkpoint) -> Self {
        Self {
            partition,
            routes,
            skipped: checkpoint.skipped_from..checkpoint.skipped_before,
            trusted: TrustedOffset::of(checkpoint),
            drift_us: 0,
            lost: None,
            rejected_without_letter: HashMap::default(),
        }
    }

    /// Why a write of this partition may or may not be in its table. `None` means that it was surely made.
    pub fn why_inconclusive(&self, write: &WriteContext) -> Option<Reason> {
        let offset = write.origin.offset;
        if offset >= self.trusted.offset {
            Some(Reason::PastCheckpoint)
        } else if write.inconclusive.is_some() {
            write.inconclusive
        } else if self.skipped.contains(&offset) {
            Some(Reason::Skipped)
        } else {
            None
        }
    }

    /// If a write of this partition to `table` may have been dated now, the highest stamp that it can have had.
    pub fn max_stamp_us(&self, table: u16, write: &WriteContext) -> Option<i64> {
        let until_us = self.routes_into(table).next()?.dated_now_until_us?;
        let has_version = write.lead_us.is_none();
        (!has_version && write.timestamp_us <= until_us).then_some(until_us)
    }

    /// The timestamps that a write of this partition can have been sent with, if it was dated by the log.
    pub fn possible_timestamps(&self, write: &WriteContext) -> RangeInclusive<i64> {
        let Some(lead_us) = write.lead_us else { return write.timestamp_us..=write.timestamp_us };
        // An earlier record drove the clock ahead of this record's own time. When the consumer read that record,
        // it may have found its time too far in the future and ignored it.
        let earliest = write.timestamp_us.saturating_sub(lead_us).saturating_add(self.drift_us.min(0));
        earliest..=self.max_timestamp_us(write.timestamp_us)
    }

    fn max_timestamp_us(&self, tick_us: i64) -> i64 {
        tick_us.saturating_add(self.drift_us.max(0)).saturating_add(self.trusted.max_epoch.into())
    }

    /// Whether the record at `offset` was read before one of its routes into `table` was added.
    pub fn predates_route(&self, table: u16, offset: i64) -> bool {
        self.routes_into(table).any(|route| offset < route.since_offset)
    }

    fn routes_into(&self, table: u16) -> impl Iterator<Item = &PartitionRoute> {
        self.routes.iter().filter(move |route| route.table == table)
    }

    /// Why this partition may have made any write that the log does not show.
    fn may_have_unknown_writes(&self) -> Option<Reason> {
        if !self.rejected_without_letter.is_empty() {
            Some(Reason::DeadLetter)
        } else if self.lost.is_some() {
            Some(Reason::Retention)
        } else {
            None
        }
    }

    /// Why this partition, which is at `index`, may have overwritten `write` with one that the log does not show.
    fn may_have_overwritten(&self, index: u32, table: u16, write: LastKnownWrite) -> Option<Reason> {
        let is_same_partition = index == write.origin.partition_index;
        // On a `version` route, a record can win wherever it is in the log.
        let has_version_route = self.routes_into(table).any(|route| route.has_version);
        if is_same_partition
            && let Some(&rejected_offset) = self.rejected_without_letter.get(&write.origin.key_hash)
            && (has_version_route || rejected_offset > write.origin.offset)
        {
            return Some(Reason::DeadLetter);
        }
        // Ticks decide this even for a table that is dated now, where only one partition should feed a row. Otherwise
        // retention in any other partition would explain every difference.
        let lost = self.lost?;
        let may_be_later = if is_same_partition && !write.has_version {
            write.origin.offset < lost.end
        } else {
            write.earliest_us <= self.max_timestamp_us(lost.max_tick_us)
        };
        (has_version_route || may_be_later).then_some(Reason::Retention)
    }
}

/// Why a record whose writes are unknown could have changed a cell of `table`: after `last_known`, or at any time
/// if no known write sets the cell.
pub(super) fn explain_by_unknown_writes(
    partitions: &[PartitionEvidence],
    table: u16,
    last_known: Option<LastKnownWrite>,
) -> Option<Reason> {
    (0..)
        .zip(partitions)
        .filter(|(_, evidence)| evidence.routes_into(table).next().is_some())
        .filter_map(|(index, evidence)| match last_known {
            Some(write) => evidence.may_have_overwritten(index, table, write),
            None => evidence.may_have_unknown_writes(),
        })
        .min()
}
