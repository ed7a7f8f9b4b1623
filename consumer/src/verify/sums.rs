//! Adds up a partition's blocks again, with the same running totals that `run` uses.

use strait_codec::mutation::Write;
use strait_codec::record::Partition;
use strait_codec::table::Table;
use strait_engine::progress::Blocks;
use strait_engine::progress::checkpoint::{Checkpoint, OffsetRange};
use strait_engine::sum::{Totals, is_amount};
use strait_pipeline::route::Stamp;
use strait_scylla::database::SetApartRecords;
use strait_shared::exit::Failure;

use super::Job;
use super::evidence::PartitionEvidence;
use super::outcome::Reason;
use super::retry::with_retries;

/// The running totals of one partition.
pub(super) struct Sums(Totals);

impl Sums {
    /// Returns `None` for a partition that writes no table of sums.
    pub async fn open(
        job: &Job<'_>,
        partition: &Partition,
        offset_range: &OffsetRange,
        checkpoint: &Checkpoint,
    ) -> Result<Option<Self>, Failure> {
        if !job.plan.has_sums(&partition.topic) {
            return Ok(None);
        }
        let list = async || match SetApartRecords::open(&job.database).await? {
            Some(records) => records.list(partition, offset_range.oldest..=i64::MAX).await,
            None => Ok(Vec::new()),
        };
        let blocks = checkpoint.blocks_from_here(partition, offset_range, job.pipeline.limits.sum_block);
        // Records before a takeover are not meant to be counted. Records before a route that was added late are,
        // so they are counted here and show as missing.
        let is_late = blocks.first_offset > offset_range.oldest.max(checkpoint.skipped_before);
        let first_offset = if is_late { offset_range.oldest } else { blocks.first_offset };
        let set_apart = with_retries(list).await?;
        let totals = Totals::new(Blocks { first_offset, ..blocks }, 0, first_offset, 0, &set_apart);
        Ok(Some(Self(totals)))
    }

    /// Turns the amounts among `writes` into totals. Returns whether the record is accepted.
    pub fn count(&mut self, offset: i64, stamp: Stamp, writes: &mut Vec<Write>, tables: &[Table]) -> bool {
        if offset < self.0.blocks().first_offset {
            writes.retain(|write| !is_amount(write, tables));
        }
        if self.0.count(offset, writes, tables).is_err() {
            writes.clear();
            return false;
        }
        // Only one partition writes a block, so the log clock orders its totals as their own timestamps do.
        for write in writes {
            if tables[usize::from(write.table)].has_blocks() {
                write.timestamp_us = stamp.timestamp_us;
            }
        }
        true
    }

    /// Why the block that holds `offset` may have counted other records than the log now gives it.
    pub fn why_inconclusive(&self, offset: i64, evidence: &PartitionEvidence) -> Option<Reason> {
        let counted_from = self.0.blocks().counted_from(offset);
        if offset >= evidence.skipped.start && counted_from < evidence.skipped.end {
            Some(Reason::Skipped)
        } else if evidence.lost.is_some_and(|lost| counted_from < lost.end) {
            Some(Reason::Retention)
        } else {
            None
        }
    }
}
