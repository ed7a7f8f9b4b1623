//! Keeps a write that fails again and again from stopping anything but its own partition.
//!
//! A failed request is first retried in its slot, which is right for an outage. If it keeps failing although the
//! database answers, its partition is rewound and read without batching, which finds the record. That record is named
//! in the log and in `/readyz`, and the partition reads no further until it is written. Its job is **set aside**: it
//! is retried outside flow control, so it neither takes a slot from the other partitions nor narrows their limit.
//!
//! Some writes cannot be sent again as they are: a list that may have been applied, or a stamp that has grown old.
//! They are retried by a rewind, and rewinds that get no further back off and name the record in the same way.

use tokio::time::Instant;

use super::Worker;
use super::job::Job;
use crate::batch::coalesce::EpochId;
use crate::error::{ErrorKind, ServerError};
use crate::observe::{Reporter, Stage};

/// How often a request fails in its slot before its record is looked for. The back-offs add up to under a second.
const MAX_FAILURES: u32 = 5;
/// The same, for errors that more often mean trouble with the whole database. These add up to about seven seconds.
const MAX_OUTAGE_FAILURES: u32 = 10;
/// How many rewinds in a row may go back to the same offset before the write that causes them counts as failing.
const MAX_REWINDS_IN_PLACE: u32 = 2;
/// A partition that has made more jobs than this from its oldest one on is rewound, which frees their memory.
const MAX_WAITING_JOBS: usize = 16;
/// The most jobs that one worker sets aside. Further ones stay in their slots, or are retried by a rewind.
const MAX_SET_ASIDE: usize = 64;

/// A record whose write keeps failing.
pub(super) struct FailingRecord {
    pub offset: i64,
    /// Shows the failure in `/readyz` until it is dropped.
    reporter: Reporter,
}

/// Counts the rewinds for failed writes that have gone back to the same offset.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct RewindsInPlace {
    offset: i64,
    count: u32,
}

impl RewindsInPlace {
    fn count_at(self, offset: i64) -> u32 {
        if self.offset == offset { self.count } else { 0 }
    }
}

fn max_failures(kind: ErrorKind) -> u32 {
    match kind {
        ErrorKind::Unavailable | ErrorKind::Overloaded | ErrorKind::SchemaChanged => MAX_OUTAGE_FAILURES,
        _ => MAX_FAILURES,
    }
}

impl Worker {
    /// Has `job` sent again as it is.
    pub(super) fn retry(&mut self, mut job: Job, error: ServerError) {
        let Some(state) = self.partitions.get_mut(job.epoch) else { return };
        let keeps_failing = job.failures >= max_failures(error.kind) && self.periodic.is_database_answering();
        job.last_error = Some(Box::new(error.clone()));
        if !keeps_failing && state.carried.failing.is_none() {
            return self.buffer.requeue(job);
        }
        // A rewind would add to a counter again all that was acknowledged beyond the watermark.
        let has_counters = self.ports.store.plan().has_counters(&state.partition.topic);
        let holds_little = job.offset().is_some() && state.watermark_span() <= MAX_WAITING_JOBS;
        let has_room = self.requests.set_aside() < MAX_SET_ASIDE;
        job.is_set_aside = has_room && (has_counters || holds_little);
        if job.is_set_aside {
            self.name_record(&job, error);
            self.send_job(job, Instant::now());
        } else if has_counters {
            self.name_record(&job, error);
            self.buffer.requeue(job);
        } else {
            self.look_for_record(&job, error);
            self.rewind_with_back_off(job.epoch, "a write keeps failing");
        }
    }

    /// Has the records of `job` read again, because it cannot be sent again as it is.
    pub(super) fn retry_by_rewind(&mut self, job: &Job, error: ServerError, cause: &'static str) {
        let Some(state) = self.partitions.get_mut(job.epoch) else { return };
        let rewinds = state.carried.rewinds_in_place.count_at(state.settled_position().next_offset);
        if rewinds >= MAX_REWINDS_IN_PLACE || state.carried.failing.is_some() {
            self.look_for_record(job, error);
        }
        self.rewind_with_back_off(job.epoch, cause);
    }

    /// Names the record of `job`. If `job` is a batch, the next epoch sends its records one by one instead.
    fn look_for_record(&mut self, job: &Job, error: ServerError) {
        if job.offset().is_some() {
            self.name_record(job, error);
        } else if let Some(state) = self.partitions.get_mut(job.epoch) {
            state.carried.unbatched_until = state.carried.unbatched_until.max(state.clock.head.next_offset);
        }
    }

    /// Reports the record of `job` as the one that its partition waits for, unless it waits for an earlier one.
    fn name_record(&mut self, job: &Job, error: ServerError) {
        let Some(state) = self.partitions.get_mut(job.epoch) else { return };
        let offset = job.offset().unwrap_or_else(|| state.offset_held_by(job.hold));
        let known = state.carried.failing.as_ref().map(|failing| failing.offset);
        if known.is_some_and(|known| known < offset) {
            return self.status.metrics.count_error(Stage::Write, error.kind);
        }
        let table = match job.writes().first() {
            Some(write) => self.ports.store.plan().tables[usize::from(write.table)].to_string(),
            None => "strait_dead_letters".to_owned(),
        };
        let partition = &state.partition;
        if known != Some(offset) {
            tracing::warn!(
                topic = &*partition.topic,
                partition = partition.number,
                offset,
                table,
                cause = error.message,
                "a write keeps failing; its partition waits for it, and the others go on"
            );
        }
        let batch = if job.offset().is_some() { "" } else { "the batch that begins with " };
        let message = format!("{batch}record {partition}@{offset} cannot be written to {table}: {error}");
        let new = || FailingRecord { offset, reporter: self.status.reporter() };
        let failing = state.carried.failing.get_or_insert_with(new);
        failing.offset = offset;
        failing.reporter.error(Stage::Write, &ServerError { message, ..error });
    }

    fn rewind_with_back_off(&mut self, id: EpochId, cause: &'static str) {
        let Some(state) = self.partitions.get_mut(id) else { return };
        let offset = state.settled_position().next_offset;
        let before = state.carried.rewinds_in_place.count_at(offset);
        state.carried.rewinds_in_place = RewindsInPlace { offset, count: before.saturating_add(1) };
        self.rewind_after(id, before, cause);
    }
}
