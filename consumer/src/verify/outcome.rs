//! What a verification finds.

use std::collections::BTreeMap;

use serde::Serialize;
use strait_codec::record::Partition;
use strait_codec::table::Table;

/// Why a row is inconclusive. A row with several reasons is counted under the first in this list.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reason {
    /// A record at or past its partition's trusted offset touches it.
    PastCheckpoint,
    /// A dead letter touches it, or may have.
    DeadLetter,
    /// A record that a reset or a takeover skipped touches it.
    Skipped,
    /// Records that retention deleted could explain it.
    Retention,
    /// A cell of it has expired, or is about to.
    Expired,
    /// Its table is dated now, and more than one partition writes it.
    SeveralPartitions,
    /// The order of two writes to it is not known.
    TooClose,
    /// It holds a value that no record mentions.
    NotInLog,
    /// It is in a counter table, which may have counted a write twice.
    Counter,
}

impl Reason {
    /// In the order of declaration, so that `reason as u8` is an index into it.
    pub const ALL: [Self; 9] = [
        Self::PastCheckpoint,
        Self::DeadLetter,
        Self::Skipped,
        Self::Retention,
        Self::Expired,
        Self::SeveralPartitions,
        Self::TooClose,
        Self::NotInLog,
        Self::Counter,
    ];
}

/// How a row differs from the log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    /// The row should exist, and does not.
    Missing,
    /// A column holds another value.
    Different,
    /// The row exists, although the log deleted it.
    Deleted,
    /// The row exists, although the log never mentions it. Only a strict check reports this.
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
    /// The partition and offset of the record that the expected state comes from, if there is one.
    pub record: Option<(&'a Partition, i64)>,
    /// Whether that record was read before one of its routes into the table was added.
    pub predates_route: bool,
}

/// A column that holds the wrong value.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Mismatch {
    /// Its index among the table's value columns.
    pub column: usize,
    pub expected: Option<Vec<u8>>,
    pub found: Option<Vec<u8>>,
}

/// The number of rows of a table with each verdict.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Tally {
    pub equal: u64,
    pub missing: u64,
    pub different: u64,
    pub deleted: u64,
    pub extra: u64,
    #[serde(rename = "unjudged")]
    pub inconclusive: BTreeMap<Reason, u64>,
}

impl Tally {
    /// A tally of no rows. It lists every reason, so that the JSON always has the same keys.
    pub fn new() -> Self {
        Self { inconclusive: Reason::ALL.map(|reason| (reason, 0)).into(), ..Self::default() }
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
        for (reason, rows) in &other.inconclusive {
            *self.inconclusive.entry(*reason).or_default() += rows;
        }
        self
    }
}

/// The number of records in the log, by what became of them.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub(crate) struct RecordCounts {
    /// All that were read, including those that are also counted below.
    pub read: u64,
    /// Those at or past the checkpoints, as these were at the start.
    pub past_checkpoint: u64,
    /// Those that a reset or a takeover skipped.
    pub skipped: u64,
    /// Those with a stored dead letter.
    pub dead_letters: u64,
    /// Those that the pipeline rejects now, and that have no dead letter.
    pub rejected_without_letter: u64,
    /// Offsets that retention has deleted.
    pub lost_to_retention: u64,
}

/// Everything that was found, except the differences themselves.
#[derive(Debug)]
pub(crate) struct Summary {
    /// By table name.
    pub tables: BTreeMap<String, Tally>,
    pub records: RecordCounts,
    /// How many partitions were rewound, or would have to be, so that their trusted offset is before their checkpoint.
    pub rewound_partitions: usize,
    /// How much was written to temporary files.
    pub spilled_bytes: u64,
}
