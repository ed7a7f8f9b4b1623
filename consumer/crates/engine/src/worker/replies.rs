//! Acts on the reply to a write: settles its job, or carries out the retry decision for its error.
//!
//! A refused batch does not say which of its records is to blame, and it has dropped the writes that later ones
//! superseded. So its partition is rewound, and read again without batching. The refusal then comes back for a
//! single record, which becomes a dead letter.

use std::time::Duration;

use strait_codec::mutation::Effect;
use strait_pipeline::route::{Code, Rejection};
use tokio::time::Instant;

use super::Worker;
use super::job::{Attempt, Failure, Job, Work};
use crate::batch::coalesce::EpochId;
use crate::dead_letter::DeadLetter;
use crate::error::{ErrorKind, FatalError, RetryDecision, ServerError};
use crate::observe::Stage;

/// A refused write is often followed by more. Writing this many offsets without batching is cheaper than a rewind
/// for each of them.
const UNBATCHED_OFFSETS: i64 = 10_000;
/// How long a write with the shortest TTL takes to expire, with a little for the server's clock.
const SHORTEST_TTL_WAIT: Duration = Duration::from_millis(1_100);

impl Worker {
    pub(super) fn on_reply(&mut self, attempt: Attempt) {
        let now = Instant::now();
        self.count_reply(&attempt, now);
        // A reply to an epoch that has ended must not move the watermark of the next one.
        let Some(state) = self.partitions.get_mut(attempt.job.epoch) else { return };
        let effect = match attempt.outcome {
            Ok(effect) => effect,
            Err(Failure::Server(error)) => return self.on_failure(attempt.job, error),
            Err(Failure::StaleStamp) => return self.on_stale_stamp(attempt.job),
        };
        self.requests.count_success(&attempt, now, self.ports.clock.now_ms());
        if effect == Effect::Delayed {
            state.carried.expired_by = Some(now + SHORTEST_TTL_WAIT);
        }
        let mut job = attempt.job;
        if let Work::Unbatched(unbatched) = &mut job.work {
            unbatched.writes.pop_front();
            if !unbatched.writes.is_empty() {
                job.begin_next_request();
                return self.buffer.requeue(job);
            }
            state.carried.refused_in_a_row = 0;
        }
        state.release(job.hold);
    }

    /// Shows a reply to flow control and to the operator.
    fn count_reply(&mut self, attempt: &Attempt, now: Instant) {
        match &attempt.outcome {
            Ok(_) => self.reporter.clear(Stage::Write),
            Err(Failure::Server(error)) if error.kind.is_transient() => {
                // A write that is known to keep failing is reported with its record, and says nothing about the load.
                let state = self.partitions.get_mut(attempt.job.epoch);
                if attempt.job.is_set_aside || state.is_some_and(|state| state.carried.failing.is_some()) {
                    return;
                }
                self.reporter.error(Stage::Write, error);
            }
            Err(Failure::Server(error)) => self.status.metrics.count_error(Stage::Write, error.kind),
            Err(Failure::StaleStamp) => {}
        }
        self.requests.adjust_limit(attempt, now);
    }

    fn on_stale_stamp(&mut self, mut job: Job) {
        let error = job.last_error.take().map(|error| *error).unwrap_or_else(|| {
            let message = "it is dated now, and its writes cannot be sent within 2 s of their timestamp; the \
                           database is too slow, or `writes_per_second` is too low";
            ServerError::new(ErrorKind::Timeout, message)
        });
        self.retry_by_rewind(
            &job,
            error,
            "a write that is dated now has waited too long, and needs a new timestamp",
        );
    }

    fn on_failure(&mut self, mut job: Job, error: ServerError) {
        job.failures = job.failures.saturating_add(1);
        match error.kind.decide(job.repeat_effect(&self.ports.store.plan().tables)) {
            RetryDecision::Retry => self.retry(job, error),
            RetryDecision::RetryCountingTwice => {
                self.status.metrics.counter_writes_in_doubt.inc_by(job.writes().len() as u64);
                self.retry(job, error);
            }
            RetryDecision::Rewind => {
                let cause = "a write of a list that is not frozen may or may not have been applied";
                self.retry_by_rewind(&job, error, cause);
            }
            RetryDecision::DeadLetter => self.on_refusal(job, error),
            RetryDecision::Stop => self.abandon(job.epoch, error.into()),
        }
    }

    fn on_refusal(&mut self, mut job: Job, error: ServerError) {
        let Some(state) = self.partitions.get_mut(job.epoch) else { return };
        let carried = &mut state.carried;
        carried.unbatched_until =
            carried.unbatched_until.max(state.clock.head.next_offset + UNBATCHED_OFFSETS);
        match job.work {
            Work::Batch(_) => self.rewind(job.epoch, "the database refused a write; looking for its record"),
            Work::Unbatched(unbatched) if carried.refused_in_a_row >= self.limits.dead_letters_in_a_row => {
                let error = FatalError::TooManyDeadLetters {
                    partition: state.partition.clone(),
                    count: carried.refused_in_a_row,
                    offset: unbatched.record.offset,
                    reason: error.message,
                };
                self.abandon(job.epoch, error);
            }
            Work::Unbatched(unbatched) => {
                carried.refused_in_a_row += 1;
                job.work = Work::DeadLetter(Box::new(DeadLetter {
                    record: unbatched.record,
                    topic_id: state.stored.topic_id.clone(),
                    timestamp_us: unbatched.timestamp_us,
                    // The running totals have counted the record already, so it is not set apart from them.
                    apart_in: None,
                    rejection: Rejection::new(Code::Refused, error.message),
                }));
                job.begin_next_request();
                self.buffer.requeue(job);
            }
            Work::DeadLetter(_) => self.abandon(job.epoch, FatalError::DeadLetterRefused(error)),
        }
    }

    /// Gives up one job of `epoch`, and stops the consumer.
    fn abandon(&mut self, epoch: EpochId, error: FatalError) {
        if let Some(state) = self.partitions.get_mut(epoch) {
            state.abandon_job();
        }
        self.status.halt(error);
        self.drain(epoch, None);
    }
}
