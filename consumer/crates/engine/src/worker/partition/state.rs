//! What a worker knows of one partition during one epoch: how far it has read, and how much of that is settled.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use prometheus::local::LocalIntCounter;
use strait_codec::record::Partition;
use strait_pipeline::route::TopicHandle;
use tokio::time::Instant;

use super::AssignmentToken;
use crate::batch::coalesce::EpochId;
use crate::observe::{Status, TopicMetrics};
use crate::progress::awaiting_sync::AwaitingSync;
use crate::progress::checkpoint::Checkpoint;
use crate::progress::clock::{HighWaterMark, LogClock, Position};
use crate::progress::watermark::{Hold, Mark, Watermark};
use crate::sum::Totals;
use crate::worker::start::Started;

pub(in crate::worker) struct PartitionState {
    pub id: EpochId,
    pub partition: Partition,
    pub topic: TopicHandle,
    pub clock: LogClock,
    /// Set if its topic feeds a table of sums.
    pub totals: Option<Totals>,
    pub carried: CarriedOver,

    /// The checkpoint as it was last stored.
    pub stored: Checkpoint,
    /// The durable position, which may be ahead of the stored one.
    pub durable: Position,
    pub is_saving: bool,
    /// When the nodes in `stored` were probed. An older probe says nothing about this epoch.
    pub probed_at: Instant,
    /// The offset that was last committed to the Kafka group.
    pub committed_offset: i64,
    /// When the group last accepted a commit, and so confirmed that the partition is ours.
    pub confirmed_ms: i64,
    pub metrics: TopicMetrics,

    saves: u32,
    high_water_at_start: HighWaterMark,
    watermark: Watermark,
    /// The jobs that are waiting or in flight.
    open_jobs: usize,
    records_read: u64,
    records_settled: u64,
    /// The records that `metrics` does not show as read yet.
    unpublished_reads: LocalIntCounter,
    /// The watermark's offset, for the lag metric.
    published_offset: Arc<AtomicI64>,
}

/// What outlasts a rewind, and passes from one epoch of an assignment to the next.
#[derive(Default)]
pub(in crate::worker) struct CarriedOver {
    pub assignment: AssignmentToken,
    pub awaiting_sync: AwaitingSync,
    /// Records before this offset are not batched, because the database refused a write nearby.
    pub unbatched_until: i64,
    pub refused_in_a_row: u32,
    /// Some expired records can only be cleared by a write with the shortest TTL. The last of those is gone by then.
    pub expired_by: Option<Instant>,
}

impl PartitionState {
    pub fn new(
        id: EpochId,
        partition: Partition,
        topic: TopicHandle,
        started: Started,
        carried: CarriedOver,
        status: &Status,
    ) -> Self {
        let checkpoint = started.checkpoint;
        let metrics = status.metrics.of_topic(&partition.topic);
        Self {
            id,
            topic,
            clock: LogClock { head: checkpoint.settled, high_water: checkpoint.high_water },
            totals: started.totals,
            carried,
            durable: checkpoint.durable,
            is_saving: false,
            probed_at: started.probed_at,
            committed_offset: checkpoint.settled.next_offset,
            confirmed_ms: started.confirmed_ms,
            saves: 1,
            high_water_at_start: checkpoint.high_water,
            watermark: Watermark::default(),
            open_jobs: 0,
            records_read: 0,
            records_settled: 0,
            unpublished_reads: metrics.read.local(),
            published_offset: status.metrics.partitions.track(&partition, checkpoint.settled.next_offset),
            metrics,
            stored: checkpoint,
            partition,
        }
    }

    /// Whether an earlier epoch is known to have read the record at `offset`.
    pub fn is_rereading(&self, offset: i64) -> bool {
        offset < self.high_water_at_start.next_offset
    }

    /// Opens a job, and holds the watermark before the record that is being taken.
    pub fn hold(&mut self) -> Hold {
        self.open_jobs += 1;
        self.watermark.hold(self.head())
    }

    /// Closes a job that is done, and releases its hold.
    pub fn release(&mut self, hold: Hold) {
        self.open_jobs -= 1;
        self.watermark.release(hold);
        self.publish_settled();
    }

    /// Closes a job that can never be done. Its hold stays, so the checkpoint never passes its records.
    pub fn abandon_job(&mut self) {
        self.open_jobs -= 1;
    }

    pub fn open_jobs(&self) -> usize {
        self.open_jobs
    }

    pub fn watermark_footprint(&self) -> usize {
        self.watermark.footprint()
    }

    /// Moves past a record whose jobs have their holds.
    pub fn pass_record(&mut self, after: Position) {
        self.records_read += 1;
        self.unpublished_reads.inc();
        self.advance(after);
    }

    /// Moves past the offsets before `end`, which hold no record.
    pub fn skip_to(&mut self, end: i64) {
        self.advance(self.clock.head.skipped_to(end));
    }

    /// The position before which every record is written, skipped or stored as a dead letter.
    pub fn settled_position(&self) -> Position {
        self.settled().position
    }

    /// The checkpoint as it stands.
    pub fn checkpoint(&self) -> Checkpoint {
        // During a replay, the ticks may jump up at the offset of the old high-water mark. Another replay must make
        // the same jump, so that mark is kept for as long as a rewind can go back before it.
        let can_rewind_before_it = self.durable.next_offset < self.high_water_at_start.next_offset;
        let high_water = if can_rewind_before_it { self.high_water_at_start } else { self.clock.high_water };
        Checkpoint {
            settled: self.settled_position(),
            durable: self.durable,
            high_water,
            ..self.stored.clone()
        }
    }

    /// The write timestamp for the next save of the checkpoint, unless this epoch has used them all up.
    pub fn next_save_timestamp(&mut self) -> Option<i64> {
        self.saves += 1;
        Checkpoint::timestamp(self.stored.epoch, self.saves)
    }

    pub fn publish_read_count(&self) {
        self.unpublished_reads.flush();
    }

    fn advance(&mut self, position: Position) {
        self.clock.advance(position);
        if self.watermark.held_at().is_none() {
            self.publish_settled();
        }
    }

    fn head(&self) -> Mark {
        Mark { position: self.clock.head, records: self.records_read }
    }

    fn settled(&self) -> Mark {
        self.watermark.held_at().unwrap_or_else(|| self.head())
    }

    fn publish_settled(&mut self) {
        let settled = self.settled();
        // Otherwise a scrape could show more records settled than read.
        self.publish_read_count();
        self.metrics.settled.inc_by(settled.records - self.records_settled);
        self.records_settled = settled.records;
        self.published_offset.store(settled.position.next_offset, Ordering::Relaxed);
    }
}
