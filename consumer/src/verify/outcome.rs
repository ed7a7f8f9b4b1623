//! What a verification finds.

use std::collections::BTreeMap;

use serde::Serialize;
use strait_codec::record::Partition;
use strait_codec::table::Table;

/// Why a row cannot be judged. A row with several reasons counts under the first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Doubt {
    /// A record that the checkpoint does not vouch for touches it.
    PastCheckpoint,
    /// A dead letter touches it, or may have.
    DeadLetter,
    /// A record that a reset or a takeover passed over touches it.
    Skipped,
    /// Records that retention removed could account for it.
    Retention,
    /// A cell of it has expired, or is about to.
    Expired,
    /// The order of two writes to it is not known.
    TooClose,
    /// It holds a value that no record mentions.
    NotInLog,
    /// It is in a counter table, which may have counted a write twice.
    Counter,
}

impl Doubt {
    pub const ALL: [Self; 8] = [
        Self::PastCheckpoint,
        Self::DeadLetter,
        Self::Skipped,
        Self::Retention,
        Self::Expired,
        Self::TooClose,
        Self::NotInLog,
        Self::Counter,
    ];
}

/// How a row differs from the log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    /// It should be there.
    Missing,
    /// A column holds another value.
    Different,
    /// It is there, though the log deleted it.
    Deleted,
    /// It is there, though the log never mentions it. Only a strict check minds.
    Extra,
}

/// One way in which a row differs.
#[derive(Debug)]
pub(crate) struct Difference<'a> {
    pub kind: Kind,
    pub table: &'a Table,
    /// The cells of the row's key. Static cells have only a partition key.
    pub key: &'a [u8],
    /// Set for [`Kind::Different`].
    pub column: Option<Mismatch>,
    /// The partition and offset of the record that decides it, if any mentions it.
    pub record: Option<(&'a Partition, i64)>,
    /// Whether that record was read before one of its routes into the table was added.
    pub predates_route: bool,
}

/// A column that holds another value than it should.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Mismatch {
    /// Its place among the table's value columns.
    pub column: usize,
    pub expected: Option<Vec<u8>>,
    pub found: Option<Vec<u8>>,
}

/// The rows of a table, by verdict.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Tally {
    pub equal: u64,
    pub missing: u64,
    pub different: u64,
    pub deleted: u64,
    pub extra: u64,
    pub unjudged: BTreeMap<Doubt, u64>,
}

impl Tally {
    pub fn new() -> Self {
        Self { unjudged: Doubt::ALL.map(|doubt| (doubt, 0)).into(), ..Self::default() }
    }

    /// The rows that differ in any way.
    pub fn differing(&self) -> u64 {
        self.missing + self.different + self.deleted + self.extra
    }

    pub fn add(mut self, other: &Self) -> Self {
        self.equal += other.equal;
        self.missing += other.missing;
        self.different += other.different;
        self.deleted += other.deleted;
        self.extra += other.extra;
        for (doubt, rows) in &other.unjudged {
            *self.unjudged.entry(*doubt).or_default() += rows;
        }
        self
    }
}

/// The log, by what became of its records.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub(crate) struct RecordCounts {
    /// All that were read, the following included.
    pub read: u64,
    /// Those beyond the checkpoints at the start.
    pub past_checkpoint: u64,
    /// Those that a reset or a takeover passed over.
    pub skipped: u64,
    /// Those with a stored dead letter.
    pub dead_letters: u64,
    /// Those that the pipeline rejects now, and that have no dead letter.
    pub rejected_without_letter: u64,
    /// Offsets that retention has removed.
    pub lost_to_retention: u64,
}

/// All that was found, but for the differences themselves.
#[derive(Debug)]
pub(crate) struct Summary {
    /// By table name.
    pub tables: BTreeMap<String, Tally>,
    pub records: RecordCounts,
    /// How many partitions went back, or would have to, so that less than their checkpoint was trusted.
    pub rewound_partitions: usize,
    /// How much went to temporary files.
    pub spilled_bytes: u64,
}
