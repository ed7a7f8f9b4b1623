//! Turns one record into buffered writes or a dead letter, and moves its partition's clock past it. No I/O.

use std::sync::Arc;

use prometheus::local::LocalIntCounter;
use strait_codec::mutation::{Operation, Write};
use strait_codec::record::Record;
use strait_pipeline::config::Limits;
use strait_pipeline::registry::SchemaRequest;
use strait_pipeline::route::{Plan, Rejection, RouteError, Router, Stamp};

use super::buffer::WriteBuffer;
use super::job::{UnbatchedRecord, Work};
use super::partition::{PartitionState, Partitions};
use super::pause::Wait;
use crate::dead_letter::DeadLetter;
use crate::error::FatalError;
use crate::observe::Status;
use crate::progress::clock::{MaxSkew, Position};
use crate::sum::Uncounted;

/// One record with a great many rows must not leave a large allocation behind.
const MAX_KEPT_WRITES: usize = 4_096;

pub(super) struct Intake {
    pub router: Router,
    /// The writes of the record in hand. The allocation is reused.
    writes: Vec<Write>,
    skew_ms: i64,
    max_dead_letters_in_a_row: u32,
    writes_made: LocalIntCounter,
    status: Arc<Status>,
}

/// Why reading cannot go on past a record.
pub(super) enum Obstacle {
    /// Offer the record again once the router knows this schema.
    NeedsSchema(SchemaRequest),
    /// Offer the record again once the running totals know what the row of this write holds.
    NeedsRow(Write),
    /// Pause its partition, and read the record again after this wait.
    Wait(Wait),
    /// The consumer must stop.
    Fatal(Box<FatalError>),
}

impl Intake {
    pub fn new(plan: Arc<Plan>, limits: &Limits, status: Arc<Status>) -> Self {
        Self {
            router: Router::new(plan),
            writes: Vec::new(),
            skew_ms: limits.clock_skew.as_millis() as i64,
            max_dead_letters_in_a_row: limits.dead_letters_in_a_row,
            writes_made: status.metrics.writes.local(),
            status,
        }
    }

    /// Adds what has been taken to the metrics. All workers share those counters, so this is not done for each record.
    pub fn publish_counts(&mut self, partitions: &Partitions) {
        self.writes_made.flush();
        if let Some(sightings) = self.router.take_sightings() {
            self.status.report_sightings(&sightings);
        }
        for state in partitions.states() {
            state.publish_read_count();
        }
    }

    /// Takes `record`, which is the next one of the partition of `state`.
    pub fn take(
        &mut self,
        record: &Record<'_>,
        now_ms: i64,
        state: &mut PartitionState,
        buffer: &mut WriteBuffer,
    ) -> Result<(), Obstacle> {
        if record.offset < state.clock.head.next_offset {
            return self.recount(record, now_ms, state);
        }
        if state.waits_for_failing_write(record.offset) {
            return Err(Obstacle::Wait(Wait::FailingWrite));
        }
        let max_skew = MaxSkew { confirmed_ms: state.confirmed_ms, skew_ms: self.skew_ms };
        let reading = state.clock.read(record.offset, record.time_ms, max_skew);
        // `progress::clock` explains why the epoch is added.
        let timestamp_us = reading.tick_us + i64::from(state.stored.epoch);
        let after = Position { next_offset: record.offset + 1, tick_us: reading.tick_us, dead_in_a_row: 0 };
        let stamp = Stamp { timestamp_us, record_time_ms: reading.time_ms, now_ms };
        // This comes before the routing, because the totals of sums count a record only once.
        let now_stamp_us =
            state.next_stamp(timestamp_us, now_ms).map_err(|wait| Obstacle::Wait(Wait::Stamp(wait)))?;

        if let Err(rejection) = self.route(record, stamp, state)? {
            return self.reject(record, timestamp_us, after, rejection, state, buffer);
        }
        if let Some(now_stamp_us) = now_stamp_us {
            state.stamp(&mut self.writes, timestamp_us, now_stamp_us);
        }
        self.writes_made.inc_by(self.writes.len() as u64);
        let tables = &self.router.plan().tables;
        if self.writes.is_empty() {
            state.metrics.skipped.inc();
        } else if record.offset < state.carried.unbatched_until {
            // Sums go first. A refusal drops the record's remaining writes, and its block has counted it by then.
            // Counters go last, so that a write which is retried by rewinds does not have them incremented each time.
            self.writes.sort_by_key(|write| {
                (!tables[usize::from(write.table)].has_blocks(), write.operation == Operation::Increment)
            });
            let writes = self.writes.drain(..).collect();
            let unbatched = UnbatchedRecord { record: record.clone().into_owned(), timestamp_us, writes };
            buffer.push_ready(state, Work::Unbatched(Box::new(unbatched)));
        } else {
            for write in self.writes.drain(..) {
                let table = &tables[usize::from(write.table)];
                buffer.coalesce(state, write, table);
            }
        }
        self.writes.shrink_to(MAX_KEPT_WRITES);
        state.pass_record(after);
        Ok(())
    }

    /// Fills `self.writes` with the writes of `record`, where the amounts of sums have become running totals.
    #[inline]
    fn route(
        &mut self,
        record: &Record<'_>,
        stamp: Stamp,
        state: &mut PartitionState,
    ) -> Result<Result<(), Rejection>, Obstacle> {
        let unused = match self.router.route(state.topic, record, stamp, &mut self.writes) {
            Ok(unused) => unused,
            Err(RouteError::Rejected(rejection)) => return Ok(Err(rejection)),
            Err(RouteError::NeedsSchema(schema)) => return Err(Obstacle::NeedsSchema(schema)),
        };
        if let Some(totals) = &mut state.totals {
            match totals.count(record.offset, &mut self.writes, &self.router.plan().tables) {
                Ok(()) => {}
                Err(Uncounted::Rejected(rejection)) => return Ok(Err(rejection)),
                Err(Uncounted::NeedsRow(row)) => return Err(Obstacle::NeedsRow(row)),
            }
        }
        if state.is_rereading(record.offset) {
            let increments = self.writes.iter().filter(|write| write.operation == Operation::Increment);
            self.status.metrics.counter_writes_in_doubt.inc_by(increments.count() as u64);
        }
        if unused.count > 0 {
            state.metrics.unused_fields.inc_by(unused.count);
            for name in unused.new_names {
                self.status.unused_field(&record.topic, name);
            }
        }
        Ok(Ok(()))
    }

    /// Rebuilds the running totals from a record before the checkpoint, and writes nothing: the rows already include
    /// it. Only the sums are routed, because the record was counted even if another route would reject it today.
    fn recount(
        &mut self,
        record: &Record<'_>,
        now_ms: i64,
        state: &mut PartitionState,
    ) -> Result<(), Obstacle> {
        let Some(totals) = &mut state.totals else { return Ok(()) };
        if record.offset < totals.next_offset() {
            return Ok(());
        }
        let stamp = Stamp { timestamp_us: 0, record_time_ms: record.time_ms.unwrap_or(now_ms), now_ms };
        match self.router.route_sums(state.topic, record, stamp, &mut self.writes) {
            // If the totals reject it now, they did so the first time too, and it is a dead letter already.
            Ok(_) => drop(totals.count(record.offset, &mut self.writes, &self.router.plan().tables)),
            Err(RouteError::Rejected(_)) => {}
            Err(RouteError::NeedsSchema(schema)) => return Err(Obstacle::NeedsSchema(schema)),
        }
        Ok(())
    }

    /// Queues a dead letter. The number of them in a row is part of the checkpoint. So a restart that fixes nothing
    /// stops at its first record, and a crash loop cannot move the whole topic into dead letters.
    #[cold]
    fn reject(
        &mut self,
        record: &Record<'_>,
        timestamp_us: i64,
        after: Position,
        rejection: Rejection,
        state: &mut PartitionState,
        buffer: &mut WriteBuffer,
    ) -> Result<(), Obstacle> {
        let dead_in_a_row = state.clock.head.dead_in_a_row.saturating_add(1);
        let limit = self.max_dead_letters_in_a_row;
        if dead_in_a_row <= limit {
            let letter = DeadLetter {
                record: record.clone().into_owned(),
                topic_id: state.stored.topic_id.clone(),
                timestamp_us,
                apart_in: state.totals.as_ref().map(|totals| totals.blocks().log.clone()),
                rejection: rejection.clone(),
            };
            buffer.push_ready(state, Work::DeadLetter(Box::new(letter)));
            state.pass_record(Position { dead_in_a_row, ..after });
        }
        if dead_in_a_row < limit {
            return Ok(());
        }
        Err(Obstacle::Fatal(Box::new(FatalError::TooManyDeadLetters {
            partition: state.partition.clone(),
            count: limit,
            offset: record.offset,
            reason: rejection.reason,
        })))
    }
}
