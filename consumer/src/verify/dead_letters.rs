//! Tells which records of a partition have a stored dead letter, while the records are read in order.

use std::collections::VecDeque;

use futures_util::{StreamExt, TryStreamExt};
use strait_codec::record::Partition;
use strait_engine::error::ServerError;
use strait_scylla::database::{DeadLetters, StoredLetter};

use super::retry::with_retries;

/// How many dead letters are listed at a time.
const MAX_LISTED: usize = 4_096;

/// The offsets of the next few dead letters of one partition.
#[derive(Debug, Default)]
pub(super) struct DeadLetterCursor {
    offsets: VecDeque<i64>,
    /// Every dead letter before this offset has been listed.
    listed_until: i64,
}

impl DeadLetterCursor {
    /// Whether the record at `offset` has a dead letter. The offset must not decrease from one call to the next.
    pub async fn contains(
        &mut self,
        dead_letters: &DeadLetters,
        partition: &Partition,
        topic_id: &str,
        offset: i64,
    ) -> Result<bool, ServerError> {
        if offset >= self.listed_until {
            // The list includes the dead letters of any earlier topic of the same name.
            let summarize = |letter: StoredLetter| {
                let is_of_this_topic = letter.topic_id == topic_id || letter.topic_id.is_empty();
                (letter.offset, is_of_this_topic)
            };
            let list = async || {
                let letters = dead_letters.list(partition, offset..=i64::MAX).await?;
                letters.take(MAX_LISTED).map_ok(summarize).try_collect().await
            };
            let listed: Vec<_> = with_retries(list).await?;
            self.listed_until = listed.get(MAX_LISTED - 1).map_or(i64::MAX, |(last, _)| *last);
            self.offsets = listed
                .into_iter()
                .filter_map(|(offset, is_of_this_topic)| is_of_this_topic.then_some(offset))
                .collect();
        }
        while self.offsets.front().is_some_and(|listed| *listed < offset) {
            self.offsets.pop_front();
        }
        Ok(self.offsets.front() == Some(&offset))
    }
}
