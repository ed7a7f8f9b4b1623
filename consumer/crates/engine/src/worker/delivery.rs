//! Sends jobs, and acts on how each request ends.

use std::time::Duration;

use strait_codec::mutation::Lapse;
use strait_pipeline::route::{Code, Rejection};
use strait_shared::exit::Failure;
use tokio::task::coop::unconstrained;
use tokio::time::Instant;

use super::backlog::flood;
use super::job::{Attempt, Job, Work};
use super::{Intake, Worker};
use crate::dead_letter::DeadLetter;
use crate::error::{Remedy, ServerError};
use crate::observe::Stage;

/// Refusals come in company. Writing this many offsets after one without coalescing is cheaper than a rewind for each.
const CAREFUL_OFFSETS: i64 = 10_000;
/// Requests in flight take one of so many parts of a worker's memory.
const SHARES_OF_MEMORY: usize = 4;
/// While records wait and memory has room, reading comes first: what it adds to waiting groups saves requests.
const REQUESTS_PER_BUSY_TURN: usize = 32;
/// The shortest TTL, and a little for the server's clock.
const FADING_TIME: Duration = Duration::from_millis(1_100);

impl Worker {
    /// Sends what may go. Returns when to try again, if the cap on the rate is what holds the rest back.
    pub(super) fn send(&mut self, now: Instant, intake: Intake) -> Option<Instant> {
        let limit = match intake {
            Intake::More => self.flow.limit().min(self.requests.len() + REQUESTS_PER_BUSY_TURN),
            Intake::Empty | Intake::Full => self.flow.limit(),
        };
        while self.requests.len() < limit {
            if let Some(until) = self.pace.as_ref().and_then(|pace| pace.blocked_until(now)) {
                return Some(until);
            }
            // A job takes twice the memory that it did in the window, so a full window must not all go at once.
            if self.backlog.singles.is_empty()
                && self.backlog.job_bytes > self.share.memory_bytes / SHARES_OF_MEMORY
            {
                return None;
            }
            let mut job = self.backlog.next_job(&*self.ports.store)?;
            let rows = job.writes().len();
            self.pace.iter_mut().for_each(|pace| pace.spend(rows, now));
            self.status.metrics.requests.inc_by((rows > 0).into());
            self.status.metrics.load.retries.inc_by((job.failures > 0).into());
            // Tokio lets a task make 128 steps a turn. Each request beyond those would be polled in vain, turn after
            // turn. The limit on requests bounds a turn already.
            self.requests.push(Box::pin(unconstrained(job.attempt(self.ports.clone()))));
        }
        None
    }

    pub(super) fn finish(&mut self, Attempt { job, sent, outcome }: Attempt) {
        let now = Instant::now();
        match &outcome {
            Ok(_) => {
                self.flow.answered(sent, now, self.requests.len());
                self.reporter.fine(Stage::Write);
            }
            Err(error) if error.kind.is_transient() => {
                self.flow.failed(sent, now);
                self.reporter.error(Stage::Write, error);
            }
            Err(error) => self.status.metrics.count_error(Stage::Write, error.kind),
        }
        match outcome {
            _ if !self.backlog.lanes.contains_key(&job.lane) => self.backlog.job_bytes -= job.footprint,
            Ok(lapse) => self.succeed(job, now - sent, (lapse == Lapse::Fading).then(|| now + FADING_TIME)),
            Err(error) => self.fail(job, error),
        }
    }

    fn succeed(&mut self, mut job: Job, took: Duration, faded: Option<Instant>) {
        let Some(lane) = self.backlog.lanes.get_mut(&job.lane) else { return };
        let (metrics, now_ms) = (&self.status.metrics, self.ports.surroundings.now_ms());
        if let writes @ [first, ..] = &*job.writes() {
            metrics.write_duration.observe(took.as_secs_f64());
            metrics.load.batch_rows.observe(writes.len() as f64);
            self.rows_written[usize::from(first.table)].inc_by(writes.len() as u64);
            for write in writes {
                self.record_age.observe(now_ms.saturating_sub(write.record_time_ms).max(0) as f64 / 1e3);
            }
            self.record_age.flush();
        }
        lane.memory.faded = faded.or(lane.memory.faded);
        match &mut job.work {
            Work::Coalesced(group) => metrics.writes_saved.inc_by(u64::from(group.gathered) - 1),
            Work::DeadLetter(letter) => self.status.dead_letter(letter),
            Work::Careful(careful) => {
                careful.writes.pop_front();
                if !careful.writes.is_empty() {
                    return self.backlog.singles.push_front(Job { failures: 0, ..job });
                }
                lane.memory.refused_in_a_row = 0;
            }
        }
        self.backlog.job_bytes -= job.footprint;
        lane.release(job.ticket);
    }

    fn fail(&mut self, mut job: Job, error: ServerError) {
        let mut remedy = error.kind.remedy(job.is_repeatable(&self.ports.store.plan().tables));
        // A rewind would repeat these counts as a retry does, and many more.
        if remedy == Remedy::Rewind && job.adds_to_counters() {
            self.status.metrics.counter_writes_in_doubt.inc_by(job.writes().len() as u64);
            remedy = Remedy::Retry;
        }
        match remedy {
            Remedy::Retry => {
                self.backlog.singles.push_front(Job { failures: job.failures.saturating_add(1), ..job })
            }
            Remedy::Rewind => {
                self.backlog.job_bytes -= job.footprint;
                self.rewind(
                    job.lane,
                    "a write of a list that is not frozen may or may not have been applied",
                );
            }
            Remedy::DeadLetter => self.refuse(job, error),
            Remedy::Stop => self.abandon(&job, Failure::failed(error)),
        }
    }

    fn refuse(&mut self, job: Job, error: ServerError) {
        let Some(lane) = self.backlog.lanes.get_mut(&job.lane) else { return };
        lane.memory.careful_until =
            lane.memory.careful_until.max(lane.clock.head.next_offset + CAREFUL_OFFSETS);
        let rejection = Rejection::new(Code::Refused, error.message);
        match job.work {
            // The group has lost track of its records, and has dropped what the refused write covered.
            Work::Coalesced(_) => {
                self.backlog.job_bytes -= job.footprint;
                self.rewind(job.lane, "the database refused a write; looking for its record");
            }
            Work::Careful(ref careful)
                if lane.memory.refused_in_a_row >= self.limits.dead_letters_in_a_row =>
            {
                let failure =
                    flood(&lane.partition, lane.memory.refused_in_a_row, careful.record.offset, &rejection);
                self.abandon(&job, failure);
            }
            Work::Careful(careful) => {
                lane.memory.refused_in_a_row += 1;
                let (record, timestamp_us) = (careful.record, careful.timestamp_us);
                // Its block has counted it.
                let (topic_id, apart_in) = (lane.stored.topic_id.clone(), None);
                let letter = DeadLetter { record, topic_id, timestamp_us, apart_in, rejection };
                self.backlog.singles.push_front(Job {
                    work: Work::DeadLetter(Box::new(letter)),
                    failures: 0,
                    ..job
                });
            }
            Work::DeadLetter(_) => {
                self.abandon(
                    &job,
                    Failure::Failed(format!("a dead letter cannot be stored: {}", rejection.reason)),
                );
            }
        }
    }

    /// Gives a job up and halts. Its hold stays, so the checkpoint never passes its records.
    fn abandon(&mut self, job: &Job, failure: Failure) {
        self.backlog.job_bytes -= job.footprint;
        if let Some(lane) = self.backlog.lanes.get_mut(&job.lane) {
            lane.jobs -= 1;
        }
        self.status.halt(failure);
        self.drain(job.lane, None);
    }
}
