//! Decides which write to a cell wins, by the database's last-write-wins rules. It does no I/O.
//!
//! The writes of one Kafka partition can be ordered exactly, and so can writes that have a `version`. Otherwise a
//! timestamp is known only within a range, mainly because the epoch that was added to it is not stored. Where two
//! ranges overlap, either write may have won.
//!
//! The stamps of a table that is dated now rise with the offset, as ticks do, so ticks order the writes of one
//! partition there too. But a stamp tells when its record was read, so nothing orders it against another partition's.

use std::ops::RangeInclusive;

use smallvec::SmallVec;

use super::entry::{Origin, WriteContext};
use super::evidence::{LastKnownWrite, PartitionEvidence};
use super::outcome::Reason;

/// What one write does to one cell.
#[derive(Debug, Clone)]
pub(super) struct CellWrite {
    pub origin: Origin,
    /// `None` for a tombstone.
    pub value: Option<Vec<u8>>,
    /// Orders it exactly among the writes of the same clock.
    timestamp_us: i64,
    /// Orders it against the writes of other clocks.
    possible_timestamps: RangeInclusive<i64>,
    /// Set if it may have been dated now. Its timestamp can then also be anything up to this.
    max_stamp_us: Option<i64>,
    clock: Clock,
    expires_ms: Option<i64>,
    /// Why it may not have been made, or may not have won.
    inconclusive: Option<Reason>,
}

/// Where a write's timestamp comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Clock {
    /// The log clock of the partition at this index.
    Log(u32),
    /// The `version` of its route.
    Version,
}

impl CellWrite {
    /// The tombstone that `write` leaves if it clears a cell of `table`.
    pub fn tombstone(table: u16, write: &WriteContext, evidence: &PartitionEvidence) -> Self {
        Self {
            origin: write.origin,
            value: None,
            timestamp_us: write.timestamp_us,
            possible_timestamps: evidence.possible_timestamps(write),
            max_stamp_us: evidence.max_stamp_us(table, write),
            clock: if write.lead_us.is_some() {
                Clock::Log(write.origin.partition_index)
            } else {
                Clock::Version
            },
            expires_ms: write.expires_ms,
            inconclusive: evidence.why_inconclusive(write),
        }
    }

    pub fn with_value(&self, value: Option<&[u8]>) -> Self {
        Self { value: value.map(Into::into), ..self.clone() }
    }

    /// The tombstone that the database writes one microsecond earlier when a collection is assigned.
    pub fn preceding_tombstone(&self) -> Self {
        let earliest = self.possible_timestamps.start().saturating_sub(1);
        let latest = self.possible_timestamps.end().saturating_sub(1);
        Self {
            timestamp_us: self.timestamp_us - 1,
            possible_timestamps: earliest..=latest,
            ..self.with_value(None)
        }
    }

    pub fn as_last_known(&self) -> LastKnownWrite {
        LastKnownWrite {
            origin: self.origin,
            earliest_us: *self.possible_timestamps.start(),
            has_version: self.clock == Clock::Version,
        }
    }

    /// When a report could name several writes, it names the one for which this is greatest.
    pub fn recency(&self) -> (i64, Origin) {
        (self.timestamp_us, self.origin)
    }

    /// When its value expires. A tombstone does not.
    fn expiry_ms(&self) -> Option<i64> {
        if self.value.is_some() { self.expires_ms } else { None }
    }

    /// At equal timestamps a tombstone wins, then a cell that expires, then the greater bytes.
    fn rank(&self) -> impl Ord {
        (self.timestamp_us, self.value.is_none(), self.expiry_ms().is_some(), &self.value, self.origin)
    }

    /// Whether `other` can be forgotten. An inconclusive write may never have been made, so it does not supersede
    /// a sure one. It does supersede an earlier inconclusive write, as it keeps the cell inconclusive just as long.
    fn supersedes(&self, other: &Self) -> bool {
        let outranks = if self.clock == other.clock {
            self.rank() > other.rank()
        } else {
            let earliest_us = *self.possible_timestamps.start();
            self.max_stamp_us.is_none()
                && earliest_us > *other.possible_timestamps.end()
                && other.max_stamp_us.is_none_or(|max_stamp_us| earliest_us > max_stamp_us)
        };
        outranks && (self.inconclusive.is_none() || other.inconclusive.is_some())
    }

    /// When two cells with a TTL tie, the one that expires later wins. That depends on when each reached the
    /// server, which the log does not tell.
    fn ties_by_expiry(&self, other: &Self) -> bool {
        self.clock == other.clock
            && self.timestamp_us == other.timestamp_us
            && self.expiry_ms().is_some()
            && other.expiry_ms().is_some()
            && self.value != other.value
    }

    /// Why this write, which no other supersedes, keeps the cell from surely holding the value of `latest`.
    fn why_inconclusive(&self, latest: &Self, expiry_cutoff_ms: i64) -> Option<Reason> {
        if self.inconclusive.is_some() {
            self.inconclusive
        } else if self.expiry_ms().is_some_and(|expiry_ms| expiry_ms < expiry_cutoff_ms) {
            Some(Reason::Expired)
        } else if self.clock != latest.clock && (self.max_stamp_us.is_some() || latest.max_stamp_us.is_some())
        {
            Some(Reason::SeveralPartitions)
        } else if self.value != latest.value {
            Some(Reason::TooClose)
        } else {
            None
        }
    }
}

/// A last-write-wins register that keeps every write which may have won. Whatever order they are added in, that is
/// at most two for each clock: the last sure write, and an inconclusive one after it.
#[derive(Debug, Clone, Default)]
pub(super) struct Register(SmallVec<[CellWrite; 1]>);

impl Register {
    pub fn add(&mut self, mut write: CellWrite) {
        for known in &mut self.0 {
            if known.ties_by_expiry(&write) {
                known.inconclusive.get_or_insert(Reason::TooClose);
                write.inconclusive.get_or_insert(Reason::TooClose);
            }
        }
        if !self.0.iter().any(|known| known.supersedes(&write)) {
            self.remove_superseded_by(&write);
            self.0.push(write);
        }
    }

    pub fn remove_superseded_by(&mut self, write: &CellWrite) {
        self.0.retain(|known| !write.supersedes(known));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// What the log says that a cell holds.
#[derive(Debug, Clone, Copy)]
pub(super) enum Decision<'a> {
    /// The log never mentions the cell.
    Unmentioned,
    /// The log allows more than one value.
    Inconclusive(Reason),
    /// The cell is as this write left it.
    Determined(&'a CellWrite),
}

impl<'a> Decision<'a> {
    pub fn write(self) -> Option<&'a CellWrite> {
        match self {
            Self::Determined(write) => Some(write),
            Self::Unmentioned | Self::Inconclusive(_) => None,
        }
    }

    pub fn reason(self) -> Option<Reason> {
        match self {
            Self::Inconclusive(reason) => Some(reason),
            Self::Unmentioned | Self::Determined(_) => None,
        }
    }
}

/// Decides a cell from the writes of all `registers`. It is determined if every write that may have won was surely
/// made, does not expire before `expiry_cutoff_ms`, and sets the same value. Writes that are dated now must also come
/// from one partition, even if they agree: two partitions often use the same stamp, and that doubles a list.
pub(super) fn decide<'a>(registers: &[&'a Register], expiry_cutoff_ms: i64) -> Decision<'a> {
    let writes = || registers.iter().flat_map(|register| &register.0);
    let possible_winners: SmallVec<[&CellWrite; 4]> =
        writes().filter(|write| !writes().any(|other| other.supersedes(write))).collect();
    let Some(&latest) = possible_winners.iter().max_by_key(|write| write.recency()) else {
        return Decision::Unmentioned;
    };
    let reasons =
        possible_winners.iter().filter_map(|write| write.why_inconclusive(latest, expiry_cutoff_ms));
    reasons.min().map_or(Decision::Determined(latest), Decision::Inconclusive)
}
