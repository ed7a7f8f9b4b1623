//! What is known of each Kafka partition, and so how far each of its writes can be believed. Pure.

use std::ops::{Range, RangeInclusive};

use foldhash::HashMap;
use strait_codec::record::Partition;
use strait_engine::progress::checkpoint::{Checkpoint, NodeStarts};

use super::entry::{Context, Origin};
use super::outcome::Doubt;

/// One partition of the log.
#[derive(Debug)]
pub(super) struct Lane {
    pub partition: Partition,
    /// The routes that read it.
    pub feeds: Vec<Feed>,
    /// From the first record that a reset passed over to the last.
    pub skipped: Range<i64>,
    pub standing: Standing,
    /// How far the checkpoint's tick is ahead of the one that reading the log again gave.
    pub drift_us: i64,
    /// What retention has taken.
    pub lost: Option<Lost>,
    /// By the hash of their keys, the last records that are rejected now and have no dead letter.
    pub unaccounted: HashMap<u16, i64>,
}

/// A route, as one partition knows it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Feed {
    pub table: u16,
    pub has_version: bool,
    /// The offset at which it was added.
    pub since: i64,
}

/// The records at a partition's start that are gone.
#[derive(Debug, Clone, Copy)]
pub(super) struct Lost {
    /// The first offset after them.
    pub end: i64,
    /// None of them had a later tick.
    pub tick_us: i64,
}

/// How far a checkpoint has held while the tables were read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Standing {
    /// The records before it were in the tables throughout.
    pub trusted_until: i64,
    /// No write had a higher epoch.
    pub epoch: u32,
}

impl Standing {
    pub fn of(first: &Checkpoint) -> Self {
        Self { trusted_until: first.settled.next_offset, epoch: first.epoch }
    }

    /// Takes in another look at the checkpoint and the nodes. A rewind can come and go between two looks, so a new
    /// epoch counts as one. It goes back to the durable position at most, and a reset takes that position along.
    pub fn heed(&mut self, first: &Checkpoint, now: Option<&Checkpoint>, nodes: &NodeStarts) {
        let holds = now.is_some_and(|now| {
            now.epoch == first.epoch && now.settled.next_offset >= first.settled.next_offset
        });
        if !holds || *nodes != first.nodes {
            let durable = now.map_or(0, |now| now.durable.next_offset).min(first.durable.next_offset);
            self.trusted_until = self.trusted_until.min(durable);
        }
        self.epoch = self.epoch.max(now.map_or(0, |now| now.epoch));
    }
}

impl Lane {
    pub fn new(partition: Partition, feeds: Vec<Feed>, checkpoint: &Checkpoint) -> Self {
        Self {
            partition,
            feeds,
            skipped: checkpoint.skipped_from..checkpoint.skipped_before,
            standing: Standing::of(checkpoint),
            drift_us: 0,
            lost: None,
            unaccounted: HashMap::default(),
        }
    }

    /// Why a write of this lane may or may not be in its table.
    pub fn doubt(&self, write: &Context) -> Option<Doubt> {
        match write.origin.offset {
            offset if offset >= self.standing.trusted_until => Some(Doubt::PastCheckpoint),
            _ if write.doubt.is_some() => write.doubt,
            offset if self.skipped.contains(&offset) => Some(Doubt::Skipped),
            _ => None,
        }
    }

    /// The timestamps that a write of this lane can have been sent with.
    pub fn span(&self, write: &Context) -> RangeInclusive<i64> {
        let Some(lead_us) = write.lead_us else { return write.timestamp_us..=write.timestamp_us };
        // What drove the clock ahead of the record's own time may not have been believed when it was first read.
        let earliest = write.timestamp_us.saturating_sub(lead_us).saturating_add(self.drift_us.min(0));
        earliest..=self.latest(write.timestamp_us)
    }

    fn latest(&self, tick_us: i64) -> i64 {
        tick_us.saturating_add(self.drift_us.max(0)).saturating_add(self.standing.epoch.into())
    }

    /// Whether the record at `offset` was read before one of its routes into `table` was added.
    pub fn predates_route(&self, table: u16, offset: i64) -> bool {
        self.feeds.iter().any(|feed| feed.table == table && offset < feed.since)
    }
}

/// A write that would decide a cell, if the log still said all.
#[derive(Debug, Clone, Copy)]
pub(super) struct Decider {
    pub origin: Origin,
    pub earliest_us: i64,
    pub has_version: bool,
}

/// How records whose writes are unknown could have changed a cell of `table` after `decider`, or at all.
pub(super) fn excuse(lanes: &[Lane], table: u16, decider: Option<Decider>) -> Option<Doubt> {
    let of_lane = |(place, lane): (u32, &Lane)| {
        let mut feeds = lane.feeds.iter().filter(|feed| feed.table == table).peekable();
        feeds.peek()?;
        let Some(Decider { origin, earliest_us, has_version }) = decider else {
            let unaccounted = (!lane.unaccounted.is_empty()).then_some(Doubt::DeadLetter);
            return unaccounted.or(lane.lost.map(|_| Doubt::Retention));
        };
        let is_own = place == origin.lane;
        let is_by_version = feeds.any(|feed| feed.has_version);
        let unaccounted = lane.unaccounted.get(&origin.key_hash).filter(|_| is_own);
        if unaccounted.is_some_and(|offset| is_by_version || *offset > origin.offset) {
            return Some(Doubt::DeadLetter);
        }
        let lost = lane.lost?;
        let may_be_later = match is_own && !has_version {
            true => origin.offset < lost.end,
            false => earliest_us <= lane.latest(lost.tick_us),
        };
        (is_by_version || may_be_later).then_some(Doubt::Retention)
    };
    (0..).zip(lanes).filter_map(of_lane).min()
}
