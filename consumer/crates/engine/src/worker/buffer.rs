//! Holds writes from the moment that a record yields them until they are sent. No I/O.

use std::collections::VecDeque;
use std::time::Duration;

use strait_codec::mutation::{Operation, Write};
use strait_codec::table::Table;
use strait_pipeline::config::Limits;
use tokio::time::Instant;

use super::job::{Job, Work};
use super::memory::MemoryBudget;
use super::partition::{PartitionState, Partitions};
use crate::batch::coalesce::{Accumulator, Batch, BatchLimits, EpochId, Linger, join_by_replica_set};
use crate::ports::Store;

/// `group_by_replica` joins this fraction of a worker's memory at a time. More would fill the batches of a large
/// cluster better, but it all becomes jobs at once, and those take twice the memory.
const JOINED_DIVISOR: usize = 16;

pub(super) struct WriteBuffer {
    pub memory: MemoryBudget,
    /// Batches that can still take more writes.
    accumulator: Accumulator,
    linger: Linger,
    /// Jobs that take no more writes. They are sent before anything in the accumulator.
    ready: VecDeque<Job>,
    /// With `group_by_replica`: how much of the accumulator is joined at a time.
    joined_bytes: Option<usize>,
}

impl WriteBuffer {
    pub fn new(limits: &Limits, memory: MemoryBudget) -> Self {
        let joined_bytes = limits.memory_bytes / limits.workers / JOINED_DIVISOR;
        Self {
            memory,
            accumulator: Accumulator::new(BatchLimits { rows: limits.batch_rows, bytes: limits.batch_bytes }),
            linger: Linger::new(limits.linger),
            ready: VecDeque::new(),
            joined_bytes: limits.group_by_replica.then_some(joined_bytes),
        }
    }

    /// The memory of all unacknowledged writes, including those in flight. It is cheap enough to ask for each record.
    pub fn footprint(&self) -> usize {
        self.accumulator.footprint() + self.memory.job_bytes()
    }

    /// Adds a write of the record that `state` is taking to the batch of its partition key.
    #[inline]
    pub fn coalesce(&mut self, state: &mut PartitionState, write: Write, table: &Table) {
        self.accumulator.add(state.id, write, table, || state.hold());
    }

    /// Queues `work` for the record that `state` is taking, as a job of its own.
    pub fn push_ready(&mut self, state: &mut PartitionState, work: Work) {
        self.ready.push_back(Job::new(state.id, state.hold(), work, &self.memory));
    }

    /// Puts a job that needs another request before all others.
    pub fn requeue(&mut self, job: Job) {
        self.ready.push_front(job);
    }

    /// Drops the waiting writes of an epoch that has ended.
    pub fn discard(&mut self, epoch: EpochId) {
        self.accumulator.discard(epoch);
        self.ready.retain(|job| job.epoch != epoch);
    }

    /// Lets no write linger for longer than `max_linger` from now on.
    pub fn limit_linger(&mut self, max_linger: Duration) {
        self.linger.limit_to(max_linger);
    }

    /// When the accumulator must be flushed, if anything lingers there.
    pub fn flush_deadline(&self) -> Option<Instant> {
        self.linger.deadline()
    }

    /// Lets the accumulated batches be sent once they have lingered long enough, or at once if `must_flush`.
    pub fn flush_if_due(&mut self, now: Instant, must_flush: bool) {
        if !self.accumulator.is_lingering() || self.linger.is_over(now) || must_flush {
            self.accumulator.flush();
            self.linger.end(now);
        }
    }

    /// The job to send next, if one is due and memory allows it.
    pub fn next_job(&mut self, store: &dyn Store, partitions: &mut Partitions) -> Option<Job> {
        if let Some(job) = self.ready.pop_front() {
            return Some(job);
        }
        if !self.memory.has_room_for_jobs() {
            return None;
        }
        if let Some(max_bytes) = self.joined_bytes {
            self.queue_replica_batches(max_bytes, store, partitions);
            return self.ready.pop_front();
        }
        self.accumulator.pop().map(|batch| self.job_of(batch))
    }

    /// Moves about `max_bytes` of flushed batches to the ready queue, joining those that go to the same replicas.
    fn queue_replica_batches(&mut self, max_bytes: usize, store: &dyn Store, partitions: &mut Partitions) {
        let limits = self.accumulator.limits;
        let footprint_before = self.accumulator.footprint();
        let batches = std::iter::from_fn(|| {
            let taken_bytes = footprint_before - self.accumulator.footprint();
            if taken_bytes <= max_bytes { self.accumulator.pop() } else { None }
        });
        let replica_set = |write: &Write| {
            // If a batch of counters times out, all of them may count twice. So they are never joined.
            if write.operation == Operation::Increment { None } else { store.replica_set(write) }
        };
        let release = |epoch, hold| {
            if let Some(state) = partitions.get_mut(epoch) {
                state.release(hold);
            }
        };
        for batch in join_by_replica_set(batches, limits, replica_set, release) {
            self.ready.push_back(self.job_of(batch));
        }
    }

    fn job_of(&self, batch: Batch) -> Job {
        Job::new(batch.epoch, batch.hold, Work::Batch(batch), &self.memory)
    }
}
