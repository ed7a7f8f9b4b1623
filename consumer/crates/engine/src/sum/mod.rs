//! Sums that count each record once, however often it is read. No I/O.
//!
//! Adding to a counter is not idempotent, but writing a total is. So a partition is cut into blocks, which are fixed
//! ranges of offsets, and a row holds the running total of one key in one block. Its write timestamp encodes the last
//! offset that it counts. Every owner and every replay therefore writes the same rows, and of two writes the one that
//! has counted further wins. A reader adds up a key's blocks.
//!
//! A partition that starts within a block reads that block again from its beginning, and writes nothing until it is
//! back at the checkpoint. If retention has removed that beginning, it goes on from the total that each row holds.
//!
//! A dead letter is *set apart*: no block counts it, even if a later pipeline accepts it. It then gets a row of its own.

mod totals;

pub use totals::{StoredTotal, Totals, Uncounted, count_apart, is_amount};

use crate::error::{ErrorKind, ServerError};

/// A record that no block counts.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SetApart {
    /// Its offset.
    pub offset: i64,
    /// As its dead letter has it.
    pub topic_id: String,
    /// See [`Blocks::log`](crate::progress::Blocks::log).
    pub log: String,
}

/// Fails if `topic`, which feeds a sum, `is_compacted`.
pub fn refuse_compaction(is_compacted: bool, topic: &str) -> Result<(), ServerError> {
    if !is_compacted {
        return Ok(());
    }
    let message = format!(
        "topic {topic} is compacted, which removes records that a sum must count; set its cleanup.policy to delete, \
         or sum another topic"
    );
    Err(ServerError::new(ErrorKind::Misconfigured, message))
}

#[cfg(test)]
mod tests;
