//! What a worker knows of one partition during one epoch: how far it has read, and how much of that is settled.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use prometheus::local::LocalIntCounter;
use strait_codec::mutation::Write;
use strait_codec::record::Partition;
use strait_pipeline::route::{Plan, TopicHandle};
use tokio::time::Instant;

use super::AssignmentToken;
use crate::batch::coalesce::EpochId;
use crate::observe::{Status, TopicMetrics};
use crate::progress::awaiting_sync::AwaitingSync;
use crate::progress::checkpoint::Checkpoint;
use crate::progress::clock::{HighWaterMark, LogClock, Position};
use crate::progress::nodes::{NodeHistory, NodeWatch};
use crate::progress::stamps::{MAX_STAMP_AGE_MS, StampWait, Stamps};
use crate::progress::watermark::{Hold, Mark, Watermark};
use crate::sum::Totals;
use crate::worker::failing::{FailingRecord, RewindsInPlace};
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
    /// The history of the nodes, which may be ahead of the stored one.
    pub nodes: NodeHistory,
    /// When the last probe that `nodes` includes began. An older probe says nothing new.
    pub probed_at: Instant,
    /// The offset that was last committed to the Kafka group.
    pub committed_offset: i64,
    /// When the group last accepted a commit, and so confirmed that the partition is ours.
    pub confirmed_ms: i64,
    pub metrics: TopicMetrics,

    /// For each table of the plan, whether it is dated now. Empty if none that this partition writes is.
    dated_now: Vec<bool>,
    stamps: Stamps,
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
    pub node_watch: NodeWatch,
    pub failing: Option<FailingRecord>,
    pub rewinds_in_place: RewindsInPlace,
    /// Records before this offset are not batched, because a write nearby was refused or keeps failing.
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
            dated_now: tables_dated_now(&started.plan, &partition.topic, &checkpoint.stamps),
            stamps: checkpoint.stamps.clone(),
            nodes: checkpoint.nodes.clone(),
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

    /// Whether any table that it writes is dated now.
    pub fn is_dated_now(&self) -> bool {
        !self.dated_now.is_empty()
    }

    /// The stamp for the next record, if any table is dated now.
    #[inline]
    pub fn next_stamp(&self, log_timestamp_us: i64, now_ms: i64) -> Result<Option<i64>, StampWait> {
        if !self.is_dated_now() {
            return Ok(None);
        }
        self.stamps.next(log_timestamp_us, now_ms, self.confirmed_ms).map(Some)
    }

    /// Moves those of a record's `writes` that are dated now from `log_timestamp_us` to `stamp_us`. Some lie just
    /// below the record's timestamp, and keep that distance.
    pub fn stamp(&mut self, writes: &mut [Write], log_timestamp_us: i64, stamp_us: i64) {
        self.stamps.highest_us = stamp_us;
        for write in writes.iter_mut().filter(|write| self.dated_now[usize::from(write.table)]) {
            write.timestamp_us += stamp_us - log_timestamp_us;
        }
    }

    /// When `writes`, which share a table, will be too old to send, if they are dated now.
    pub fn send_by_ms(&self, writes: &[Write]) -> Option<i64> {
        self.dated_now.get(usize::from(writes.first()?.table)).filter(|is_dated_now| **is_dated_now)?;
        let oldest_us = writes.iter().map(|write| write.timestamp_us).min()?;
        Some(oldest_us / 1_000 + MAX_STAMP_AGE_MS)
    }

    /// Whether the record at `offset` lies beyond one whose write keeps failing, and is still being tried.
    #[inline]
    pub fn waits_for_failing_write(&self, offset: i64) -> bool {
        self.carried.failing.as_ref().is_some_and(|failing| offset > failing.offset && self.open_jobs > 0)
    }

    /// The offset before which `hold` keeps the watermark.
    pub fn offset_held_by(&self, hold: Hold) -> i64 {
        self.watermark.mark_of(hold).unwrap_or_else(|| self.settled()).position.next_offset
    }

    /// How many jobs were opened from the oldest open one on.
    pub fn watermark_span(&self) -> usize {
        self.watermark.span()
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
            nodes: self.nodes.clone(),
            stamps: self.stamps.clone(),
            ..self.stored.clone()
        }
    }

    /// The checkpoint of an epoch that has ended, and so will stamp nothing more.
    pub fn final_checkpoint(&self) -> Checkpoint {
        let mut checkpoint = self.checkpoint();
        let highest_tick_us = self.clock.high_water.tick_us.max(self.clock.head.tick_us);
        let stamps = &mut checkpoint.stamps;
        stamps.log_bound_us = stamps.log_bound_us.max(highest_tick_us + i64::from(checkpoint.epoch));
        stamps.is_final = true;
        checkpoint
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
        self.carried.failing.take_if(|failing| failing.offset < settled.position.next_offset);
    }
}

fn tables_dated_now(plan: &Plan, topic: &str, stamps: &Stamps) -> Vec<bool> {
    let dated_now: Vec<_> = (0..plan.tables.len()).map(|index| stamps.dates_now(plan, index)).collect();
    let writes_any = plan.routes_of(topic).any(|(_, index)| dated_now[usize::from(index)]);
    if writes_any { dated_now } else { Vec::new() }
}
