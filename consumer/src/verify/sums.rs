//! Counts a partition's blocks again, through the totals that `run` keeps.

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
use super::evidence::Lane;
use super::outcome::Doubt;
use super::retry::with_retries;

pub(super) struct Sums(Totals);

impl Sums {
    /// `None` for a partition that feeds no table of sums.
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
        // What came before a takeover is rightly not counted. What came before a late route is missing.
        let is_late = blocks.first_offset > offset_range.oldest.max(checkpoint.skipped_before);
        let first_offset = if is_late { offset_range.oldest } else { blocks.first_offset };
        Ok(Some(Self(Totals::new(
            Blocks { first_offset, ..blocks },
            0,
            first_offset,
            0,
            &with_retries(list).await?,
        ))))
    }

    /// Turns the amounts among `writes` into totals. Returns whether the record is taken.
    pub fn count(&mut self, offset: i64, stamp: Stamp, writes: &mut Vec<Write>, tables: &[Table]) -> bool {
        if offset < self.0.blocks().first_offset {
            writes.retain(|write| !is_amount(write, tables));
        }
        if self.0.count(offset, writes, tables).is_err() {
            writes.clear();
            return false;
        }
        // One partition alone writes a block, so the log's clock orders its totals as their own timestamps do.
        let totals = writes.iter_mut().filter(|write| tables[usize::from(write.table)].has_blocks());
        totals.for_each(|write| write.timestamp_us = stamp.timestamp_us);
        true
    }

    /// Why the block that holds `offset` may have counted other records than the log now gives it.
    pub fn doubt(&self, offset: i64, lane: &Lane) -> Option<Doubt> {
        let counted_from = self.0.blocks().counted_from(offset);
        let skipped =
            (offset >= lane.skipped.start && counted_from < lane.skipped.end).then_some(Doubt::Skipped);
        skipped.or(lane.lost.filter(|lost| counted_from < lost.end).map(|_| Doubt::Retention))
    }
}
