//! Pauses one partition while the others are read. Its prefetched records are dropped, and fetched again later.

use std::time::Duration;

use strait_codec::record::Partition;
use strait_pipeline::registry::SchemaRequest;
use tokio::time::Instant;

use super::Worker;
use crate::batch::coalesce::EpochId;
use crate::error::{ErrorKind, ServerError};
use crate::observe::{Reporter, Stage};
use crate::progress::stamps::{LEASE_MS, MAX_CLOCK_ERROR_MS, StampWait};

/// A wait for a stamp is routine up to the length of an unclean handover. A longer one shows in `/readyz`.
const MAX_ROUTINE_WAIT_MS: i64 = LEASE_MS + MAX_CLOCK_ERROR_MS;
/// With less of the lease left, the records would not be fetched again before it ends.
const MIN_LEASE_LEFT_MS: i64 = 500;
/// A shorter wait for the clock is not worth a line in the log.
const MIN_LOGGED_WAIT_MS: i64 = 1_000;

/// What a paused partition waits for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Wait {
    Stamp(StampWait),
    /// The write that keeps failing. See [`super::failing`].
    FailingWrite,
    /// The registry's answer. See [`super::blocked`].
    Schema(SchemaRequest),
}

pub(super) struct Pause {
    id: EpochId,
    wait: Wait,
    /// The offset of the record that could not be taken.
    offset: i64,
    since_ms: i64,
    reporter: Reporter,
}

impl Worker {
    /// Stops reading the partition of `id`, and goes on at `offset` when its wait is over.
    pub(super) fn pause(&mut self, id: EpochId, offset: i64, wait: Wait) {
        let Some(state) = self.partitions.reading_mut(id) else { return };
        self.reader.stop(&state.partition);
        let now_ms = self.ports.clock.now_ms();
        if let Wait::Stamp(StampWait::Clock { until_ms }) = wait
            && until_ms - now_ms >= MIN_LOGGED_WAIT_MS
        {
            tracing::info!(
                topic = &*state.partition.topic,
                partition = state.partition.number,
                wait_ms = until_ms - now_ms,
                "waiting until the clock has passed every timestamp that an earlier owner may have used"
            );
        }
        self.paused.push(Pause { id, wait, offset, since_ms: now_ms, reporter: self.status.reporter() });
    }

    /// Resumes the partitions whose wait is over, and forgets those whose epoch has ended.
    pub(super) fn resume_paused(&mut self) {
        self.paused.retain(|pause| {
            let now_ms = self.ports.clock.now_ms();
            let Some(state) = self.partitions.reading_mut(pause.id) else { return false };
            let is_over = match pause.wait {
                Wait::Stamp(StampWait::Clock { until_ms }) => now_ms >= until_ms,
                Wait::Stamp(StampWait::Lease) => now_ms + MIN_LEASE_LEFT_MS < state.confirmed_ms + LEASE_MS,
                Wait::FailingWrite => !state.waits_for_failing_write(pause.offset),
                Wait::Schema(ref request) => !self.schema_requests.contains_key(request),
            };
            if !is_over {
                return true;
            }
            let started = self.reader.start(&state.partition, pause.offset);
            started.inspect_err(|error| self.reporter.error(Stage::Kafka, error)).is_err()
        });
    }

    pub(super) fn is_paused_for(&self, request: &SchemaRequest) -> bool {
        self.paused.iter().any(|pause| matches!(&pause.wait, Wait::Schema(own) if own == request))
    }

    /// When the first wait for the clock ends. Every other wait ends with a reply, which wakes the loop anyway.
    pub(super) fn next_resumption(&self, now: Instant) -> Option<Instant> {
        let ends_ms = self.paused.iter().filter_map(|pause| match pause.wait {
            Wait::Stamp(StampWait::Clock { until_ms }) => Some(until_ms),
            Wait::Stamp(StampWait::Lease) | Wait::FailingWrite | Wait::Schema(_) => None,
        });
        let wait_ms = ends_ms.min()? - self.ports.clock.now_ms();
        Some(now + Duration::from_millis(wait_ms.max(1) as u64))
    }

    /// Reports each partition that waits for a stamp for longer than a handover explains.
    pub(super) fn report_long_pauses(&mut self) {
        let now_ms = self.ports.clock.now_ms();
        for pause in &mut self.paused {
            if let Wait::Stamp(wait) = pause.wait
                && let Some(state) = self.partitions.reading_mut(pause.id)
                && let Some(error) = long_wait(&state.partition, wait, pause.since_ms, now_ms)
            {
                pause.reporter.error(Stage::Write, &error);
            }
        }
    }
}

fn long_wait(partition: &Partition, wait: StampWait, since_ms: i64, now_ms: i64) -> Option<ServerError> {
    match wait {
        StampWait::Clock { until_ms } if until_ms - since_ms > MAX_ROUTINE_WAIT_MS => {
            let seconds = (until_ms - now_ms).max(0) / 1_000 + 1;
            let message = format!(
                "{partition} is dated now, and waits {seconds} s more, because its rows may hold a timestamp that far \
                 ahead; check the clocks of its producers and of the consumers"
            );
            Some(ServerError::new(ErrorKind::BadTimestamp, message))
        }
        StampWait::Lease if now_ms - since_ms > MAX_ROUTINE_WAIT_MS => {
            let message = format!(
                "{partition} is dated now, and waits for the Kafka group to accept a commit; check that the group's \
                 coordinator is up, and that no rebalance is stuck"
            );
            Some(ServerError::new(ErrorKind::Timeout, message))
        }
        StampWait::Clock { .. } | StampWait::Lease => None,
    }
}
