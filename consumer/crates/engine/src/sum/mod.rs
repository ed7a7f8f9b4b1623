//! Sums that count each record once, however often it is read. Pure.
//!
//! A partition is cut into blocks: fixed ranges of offsets. A row holds the running total of one key in one block,
//! and its timestamp says through which offset. So every owner and every replay writes the same rows, and of two
//! writes the one that has counted further wins.
//!
//! A partition that starts within a block reads that block again from its start, and writes nothing until it is
//! back at the checkpoint. If the log no longer has that start, it goes on from what each row holds.
//!
//! A dead letter is set apart: no block counts it, even once it passes, and it then gets a row of its own.

mod totals;

use std::ops::Range;

use strait_codec::record::Partition;
pub use totals::{StoredTotal, Totals, Uncounted, count_apart, is_amount};

use crate::error::{ErrorKind, ServerError};
use crate::progress::checkpoint::OffsetRange;

/// How a partition is cut into blocks. A checkpoint keeps it, for other blocks would count the records again.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Blocks {
    /// Starts the name of each block. It tells the partition from all others, and from one that is made again.
    pub log: String,
    /// The offsets in each.
    pub size: i64,
    /// No record before it has been counted.
    pub first_offset: i64,
}

/// A record that no block counts.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SetApart {
    /// Its offset.
    pub offset: i64,
    /// As its dead letter has it.
    pub topic_id: String,
    /// See [`Blocks::log`].
    pub log: String,
}

impl Blocks {
    /// Blocks for a log in which nothing has been counted. Where the broker has no topic ids, only a
    /// `generation` that differs tells it from an earlier topic of its name.
    pub fn new(
        partition: &Partition,
        offset_range: &OffsetRange,
        generation: u32,
        size: i64,
        first_offset: i64,
    ) -> Self {
        let log = match &*offset_range.topic_id {
            "" => format!("{}~{generation}/{}", partition.topic, partition.number),
            id => format!("{id}/{}", partition.number),
        };
        Self { log, size, first_offset }
    }

    /// What to tell an operator who asks for blocks of another `size`.
    pub fn advice(&self, topic: &str, size: i64) -> Option<String> {
        (size != self.size).then(|| {
            format!(
                "the sums of {topic} keep their blocks of {} offsets, for blocks of {size} would count its records again. \
                 To change `sum_block`, truncate their tables and give the pipeline a new `name`",
                self.size
            )
        })
    }

    /// The block that holds `offset`.
    pub fn around(&self, offset: i64) -> Range<i64> {
        let start = offset - offset.rem_euclid(self.size);
        start..start + self.size
    }

    /// Where the counting of the block that holds `offset` began.
    pub fn counted_from(&self, offset: i64) -> i64 {
        self.around(offset).start.max(self.first_offset)
    }
}

/// Fails for a topic that feeds a sum and `is_compacted`.
pub fn refuse_compaction(is_compacted: bool, topic: &str) -> Result<(), ServerError> {
    let message = || {
        format!(
            "topic {topic} is compacted, which removes records that a sum must count; set its cleanup.policy to \
             delete, or sum another topic"
        )
    };
    if is_compacted { Err(ServerError::new(ErrorKind::Denied, message())) } else { Ok(()) }
}

#[cfg(test)]
mod tests;
