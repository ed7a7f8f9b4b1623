//! One run of one partition, in one epoch. A rewind ends the lane and starts another, so that whatever was
//! under way in the old one can no longer move an offset.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use prometheus::local::LocalIntCounter;
use strait_codec::record::Partition;
use strait_pipeline::route::TopicHandle;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::start::Started;
use crate::observe::{Status, TopicMetrics};
use crate::progress::checkpoint::{Checkpoint, Ripening};
use crate::progress::clock::{HighWaterMark, LogClock, Position};
use crate::progress::watermark::{Mark, Ticket, Watermark};
use crate::sum::Totals;

pub(super) struct Lane {
    pub partition: Partition,
    pub topic: TopicHandle,
    pub phase: Phase,
    pub clock: LogClock,
    /// Set if its topic feeds a table of sums.
    pub totals: Option<Totals>,
    /// When the group last confirmed that the partition is ours.
    pub confirmed_ms: i64,
    pub started: Instant,
    pub memory: Memory,
    /// The checkpoint last stored, but for a newer durable position.
    pub stored: Checkpoint,
    pub durable: Position,
    pub saves: u32,
    pub is_saving: bool,
    pub mirrored_offset: i64,
    /// Jobs that are waiting or under way.
    pub jobs: usize,
    pub metrics: TopicMetrics,
    /// The records that `metrics` does not show as read yet.
    pub read: LocalIntCounter,
    /// The high-water mark that the lane started with.
    first_high_water: HighWaterMark,
    watermark: Watermark,
    records_read: u64,
    records_settled: u64,
    published_offset: Arc<AtomicI64>,
}

pub(super) enum Phase {
    Reading,
    /// No more records are taken. The lane closes when its jobs are done, or at the deadline.
    Draining(Drain),
}

pub(super) struct Drain {
    pub deadline: Instant,
    /// Dropped once the last checkpoint is stored, which lets the partition go.
    pub handover: Option<oneshot::Sender<()>>,
}

/// What a partition's next lane must know of this one.
#[derive(Default)]
pub(super) struct Memory {
    pub ripening: Ripening,
    /// Records before this offset are written one by one, because the server refused one nearby.
    pub careful_until: i64,
    pub refused_in_a_row: u32,
    /// When the last write that clears by the shortest TTL has had its effect.
    pub faded: Option<Instant>,
    pub tenure: Tenure,
}

/// Lasts until its partition is assigned anew. The group would then take a mirror from an earlier lane, and
/// forget the epochs of the owners in between.
#[derive(Default, Clone)]
pub(super) struct Tenure(Weak<()>);

impl Tenure {
    /// A tenure that lasts as long as `token`.
    pub fn of(token: &Arc<()>) -> Self {
        Self(Arc::downgrade(token))
    }

    pub fn lasts(&self) -> bool {
        self.0.strong_count() > 0
    }
}

impl Lane {
    pub fn new(
        partition: Partition,
        topic: TopicHandle,
        started: Started,
        memory: Memory,
        status: &Status,
    ) -> Self {
        let (checkpoint, metrics) = (started.checkpoint, status.metrics.of_topic(&partition.topic));
        Self {
            topic,
            phase: Phase::Reading,
            clock: LogClock { head: checkpoint.settled, high_water: checkpoint.high_water },
            totals: started.totals,
            confirmed_ms: started.confirmed_ms,
            started: started.probed,
            memory,
            durable: checkpoint.durable,
            saves: 1,
            is_saving: false,
            mirrored_offset: checkpoint.settled.next_offset,
            jobs: 0,
            read: metrics.read.local(),
            metrics,
            first_high_water: checkpoint.high_water,
            watermark: Watermark::default(),
            records_read: 0,
            records_settled: 0,
            published_offset: status.track(&partition, checkpoint.settled.next_offset),
            stored: checkpoint,
            partition,
        }
    }

    /// Whether an earlier lane is known to have read the record at `offset`.
    pub fn is_rereading(&self, offset: i64) -> bool {
        offset < self.first_high_water.next_offset
    }

    pub fn is_reading(&self) -> bool {
        matches!(self.phase, Phase::Reading)
    }

    /// Holds the watermark before the record that is being taken, for a new job.
    pub fn hold(&mut self) -> Ticket {
        self.jobs += 1;
        self.watermark.hold(self.head())
    }

    /// Ends the hold of a job that is done.
    pub fn release(&mut self, ticket: Ticket) {
        self.jobs -= 1;
        self.watermark.release(ticket);
        self.publish();
    }

    /// Moves past a record, whose jobs have their holds.
    pub fn pass_record(&mut self, after: Position) {
        self.records_read += 1;
        self.read.inc();
        self.pass(after);
    }

    /// Moves to `position`.
    pub fn pass(&mut self, position: Position) {
        self.clock.advance(position);
        if self.watermark.holds() == 0 {
            self.publish();
        }
    }

    pub fn holds(&self) -> usize {
        self.watermark.holds()
    }

    /// The checkpoint as it stands.
    pub fn checkpoint(&self) -> Checkpoint {
        // The ticks of a replay may step up at the stored high-water mark. Moving the high-water mark on forgets that step, so it
        // stays for as long as a rewind can go back before it.
        let is_high_water_needed = self.durable.next_offset < self.first_high_water.next_offset;
        let high_water = if is_high_water_needed { self.first_high_water } else { self.clock.high_water };
        let settled = self.settled().position;
        Checkpoint { settled, durable: self.durable, high_water, ..self.stored.clone() }
    }

    /// The timestamp for the next save, unless the epoch has had all its saves.
    pub fn next_save(&mut self) -> Option<i64> {
        self.saves += 1;
        Checkpoint::timestamp(self.stored.epoch, self.saves)
    }

    pub fn note_settled(&mut self, now: Instant, sync_period: Duration) {
        self.memory.ripening.note(self.settled().position, now, sync_period);
    }

    fn head(&self) -> Mark {
        Mark { position: self.clock.head, records: self.records_read }
    }

    fn settled(&self) -> Mark {
        self.watermark.held_at().unwrap_or_else(|| self.head())
    }

    fn publish(&mut self) {
        let settled = self.settled();
        self.read.flush();
        self.metrics.settled.inc_by(settled.records - self.records_settled);
        self.records_settled = settled.records;
        self.published_offset.store(settled.position.next_offset, Ordering::Relaxed);
    }
}
