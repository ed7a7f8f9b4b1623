//! Tells which records of a partition have a stored dead letter, as those go by in order.

use std::collections::VecDeque;

use futures_util::{StreamExt, TryStreamExt};
use strait_codec::record::Partition;
use strait_engine::error::ServerError;
use strait_scylla::database::{DeadLetters, StoredLetter};

use super::retry::with_retries;

const LETTERS_AHEAD: usize = 4_096;

/// The next few dead letters of one partition.
#[derive(Debug, Default)]
pub(super) struct LettersAhead {
    offsets: VecDeque<i64>,
    /// Every letter before this offset has been listed.
    listed_until: i64,
}

impl LettersAhead {
    /// Whether the record at `offset` has a letter. Offsets must not go back.
    pub async fn has(
        &mut self,
        letters: &DeadLetters,
        partition: &Partition,
        topic_id: &str,
        offset: i64,
    ) -> Result<bool, ServerError> {
        if offset >= self.listed_until {
            // The letters of an earlier topic of the same name lie among them.
            let brief = |letter: StoredLetter| {
                (letter.offset, letter.topic_id == topic_id || letter.topic_id.is_empty())
            };
            let list = async || {
                let listed = letters.list(partition, offset..=i64::MAX).await?;
                listed.take(LETTERS_AHEAD).map_ok(brief).try_collect().await
            };
            let listed: Vec<_> = with_retries(list).await?;
            self.listed_until = listed.get(LETTERS_AHEAD - 1).map_or(i64::MAX, |(last, _)| *last);
            self.offsets =
                listed.into_iter().filter_map(|(offset, is_ours)| is_ours.then_some(offset)).collect();
        }
        while self.offsets.pop_front_if(|listed| *listed < offset).is_some() {}
        Ok(self.offsets.front() == Some(&offset))
    }
}
