//! Takes records in, and holds the jobs that they become until those are sent. No I/O.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use prometheus::local::LocalIntCounter;
use strait_codec::mutation::{Operation, Write};
use strait_codec::record::{Partition, Record};
use strait_pipeline::config::Limits;
use strait_pipeline::route::{Plan, Rejection, RouteError, Router, Stamp};
use strait_shared::exit::Failure;

use super::job::{CarefulRecord, Job, Work};
use super::lane::Lane;
use crate::batch::coalesce::{GroupLimits, LaneId, Window, bundle};
use crate::dead_letter::DeadLetter;
use crate::observe::Status;
use crate::ports::Store;
use crate::progress::clock::{MaxSkew, Position};
use crate::progress::watermark::Watermark;
use crate::sum::{Totals, Uncounted};

/// One record with a great many rows must not leave its buffer behind.
const KEPT_WRITES: usize = 4_096;
/// One of so many parts of a worker's memory is bundled at a time. More would fill the bundles of a large cluster
/// better, but it all becomes jobs at once, and those take twice the memory.
const BUNDLED_SHARE: usize = 16;

pub(super) struct Backlog {
    pub router: Router,
    pub lanes: BTreeMap<LaneId, Lane>,
    pub window: Window,
    /// Jobs that take no more writes. They go first.
    pub singles: VecDeque<Job>,
    /// The memory of all jobs outside the window, waiting or in flight.
    pub job_bytes: usize,
    by_partition: BTreeMap<Partition, LaneId>,
    /// Records come in runs from one partition.
    last_lane: LaneId,
    lanes_made: u64,
    writes: Vec<Write>,
    /// How much of the window is bundled at a time, if a batch may hold several partition keys.
    bundled_bytes: Option<usize>,
    skew_ms: i64,
    dead_letters_in_a_row: u32,
    writes_made: LocalIntCounter,
    status: Arc<Status>,
}

/// Why a record was not taken.
pub(super) enum Untaken {
    /// Offer it again once the router knows this schema.
    NeedsSchema(u32),
    /// Offer it again once this lane's totals know what the row of this write holds.
    NeedsRow(LaneId, Write),
    /// Its partition has had too many dead letters in a row, and must take no more records.
    Flood(LaneId),
}

impl Backlog {
    pub fn new(plan: Arc<Plan>, limits: &Limits, status: Arc<Status>) -> Self {
        Self {
            router: Router::new(plan),
            lanes: BTreeMap::new(),
            window: Window::new(GroupLimits { rows: limits.batch_rows, bytes: limits.batch_bytes }),
            singles: VecDeque::new(),
            job_bytes: 0,
            by_partition: BTreeMap::new(),
            last_lane: LaneId(0),
            lanes_made: 0,
            writes: Vec::new(),
            bundled_bytes: limits
                .group_by_replica
                .then_some(limits.memory_bytes / limits.workers / BUNDLED_SHARE),
            skew_ms: limits.clock_skew.as_millis() as i64,
            dead_letters_in_a_row: limits.dead_letters_in_a_row,
            writes_made: status.metrics.writes.local(),
            status,
        }
    }

    pub fn add_lane(&mut self, lane: Lane) {
        self.lanes_made += 1;
        self.by_partition.insert(lane.partition.clone(), LaneId(self.lanes_made));
        self.lanes.insert(LaneId(self.lanes_made), lane);
    }

    pub fn lane_of(&self, partition: &Partition) -> Option<LaneId> {
        self.by_partition.get(partition).copied()
    }

    /// Ends a lane. Its waiting jobs go with it, and those in flight are ignored when they end.
    pub fn remove_lane(&mut self, id: LaneId) -> Option<Lane> {
        let lane = self.lanes.remove(&id)?;
        lane.read.flush();
        self.by_partition.remove(&lane.partition);
        self.window.drop_lane(id);
        self.job_bytes -=
            self.singles.iter().filter(|job| job.lane == id).map(|job| job.footprint).sum::<usize>();
        self.singles.retain(|job| job.lane != id);
        Some(lane)
    }

    /// Shows in the metrics what has been taken. All workers share those counters, so this is not done for each record.
    pub fn flush_counts(&self) {
        self.writes_made.flush();
        self.lanes.values().for_each(|lane| lane.read.flush());
    }

    /// The memory of the jobs. Quick enough to ask for each record.
    pub fn job_footprint(&self) -> usize {
        self.window.footprint() + self.job_bytes
    }

    /// The memory of the watermarks, which grow for as long as one request is stuck.
    pub fn watermark_footprint(&self) -> usize {
        self.lanes.values().map(Lane::holds).sum::<usize>() * Watermark::HOLD_BYTES
    }

    /// The memory of the running totals.
    pub fn totals_footprint(&self) -> usize {
        self.lanes.values().flat_map(|lane| &lane.totals).map(Totals::footprint).sum()
    }

    /// The job to send next.
    pub fn next_job(&mut self, store: &dyn Store) -> Option<Job> {
        if let Some(bytes) = self.bundled_bytes.filter(|_| self.singles.is_empty()) {
            self.bundle(bytes, store);
        }
        self.singles.pop_front().or_else(|| {
            let group = self.window.pop()?;
            let job = Job::new(group.lane, group.ticket, Work::Coalesced(group));
            self.job_bytes += job.footprint;
            Some(job)
        })
    }

    fn bundle(&mut self, bytes: usize, store: &dyn Store) {
        let (limits, before) = (self.window.limits, self.window.footprint());
        let groups = std::iter::from_fn(|| {
            (before - self.window.footprint() <= bytes).then(|| self.window.pop()).flatten()
        });
        // One counter write in doubt would take all the others of its batch along.
        let replica_set = |write: &Write| {
            (write.operation != Operation::Increment).then(|| store.replica_set(write)).flatten()
        };
        let release = |id, ticket| self.lanes.get_mut(&id).into_iter().for_each(|lane| lane.release(ticket));
        for group in bundle(groups, limits, replica_set, release) {
            let job = Job::new(group.lane, group.ticket, Work::Coalesced(group));
            self.job_bytes += job.footprint;
            self.singles.push_back(job);
        }
    }

    /// Passes the offsets before `end` that hold no record.
    pub fn reach_end(&mut self, partition: &Partition, end: i64) {
        let lane = self.lane_of(partition).and_then(|id| self.lanes.get_mut(&id));
        if let Some(lane) = lane.filter(|lane| lane.is_reading()) {
            lane.pass(lane.clock.head.skipped_to(end));
        }
    }

    /// Turns `record` into jobs. One of a partition that is not being read is left for whoever reads it next.
    pub fn take(&mut self, record: &Record<'_>, now_ms: i64) -> Result<(), Untaken> {
        let Some(id) = self.find_lane(record) else { return Ok(()) };
        let Some(lane) = self.lanes.get_mut(&id).filter(|lane| lane.is_reading()) else { return Ok(()) };
        if record.offset < lane.clock.head.next_offset {
            return self.recount(id, record, now_ms);
        }
        let max_skew = MaxSkew { confirmed_ms: lane.confirmed_ms, skew_ms: self.skew_ms };
        let reading = lane.clock.read(record.offset, record.time_ms, max_skew);
        let timestamp_us = reading.tick_us + i64::from(lane.stored.epoch);
        let after = Position { next_offset: record.offset + 1, tick_us: reading.tick_us, dead_in_a_row: 0 };
        let stamp = Stamp { timestamp_us, record_time_ms: reading.time_ms, now_ms };
        let unused = match self.router.route(lane.topic, record, stamp, &mut self.writes) {
            Ok(unused) => unused,
            Err(RouteError::NeedsSchema(schema)) => return Err(Untaken::NeedsSchema(schema)),
            Err(RouteError::Rejected(rejection)) => {
                return self.reject(id, record, timestamp_us, after, rejection);
            }
        };
        let tables = &self.router.plan().tables;
        match lane
            .totals
            .as_mut()
            .map_or(Ok(()), |totals| totals.count(record.offset, &mut self.writes, tables))
        {
            Ok(()) => {}
            Err(Uncounted::NeedsRow(row)) => return Err(Untaken::NeedsRow(id, row)),
            Err(Uncounted::Rejected(rejection)) => {
                return self.reject(id, record, timestamp_us, after, rejection);
            }
        }
        if lane.is_rereading(record.offset) {
            let repeated = self.writes.iter().filter(|write| write.operation == Operation::Increment).count();
            self.status.metrics.counter_writes_in_doubt.inc_by(repeated as u64);
        }
        if unused.count > 0 {
            lane.metrics.unused_fields.inc_by(unused.count);
            unused.new_names.into_iter().for_each(|name| self.status.unused_field(&record.topic, name));
        }
        self.writes_made.inc_by(self.writes.len() as u64);
        if self.writes.is_empty() {
            lane.metrics.skipped.inc();
        } else if record.offset < lane.memory.careful_until {
            // A refusal ends the record's writes, and by then its block has counted it.
            self.writes
                .sort_by_key(|write| !self.router.plan().tables[usize::from(write.table)].has_blocks());
            let writes = self.writes.drain(..).collect();
            let careful = CarefulRecord { record: record.clone().into_owned(), timestamp_us, writes };
            let job = Job::new(id, lane.hold(), Work::Careful(Box::new(careful)));
            self.job_bytes += job.footprint;
            self.singles.push_back(job);
        } else {
            for write in self.writes.drain(..) {
                let table = &self.router.plan().tables[usize::from(write.table)];
                self.window.add(id, write, table, || lane.hold());
            }
        }
        self.writes.shrink_to(KEPT_WRITES);
        lane.pass_record(after);
        Ok(())
    }

    /// Adds a settled record to the totals of its block, whose rows have it already. Whatever the other routes
    /// make of it now, it was counted unless it is set apart.
    fn recount(&mut self, id: LaneId, record: &Record<'_>, now_ms: i64) -> Result<(), Untaken> {
        let Some(Lane { topic, totals: Some(totals), .. }) = self.lanes.get_mut(&id) else { return Ok(()) };
        if record.offset < totals.next_offset() {
            return Ok(());
        }
        let stamp = Stamp { timestamp_us: 0, record_time_ms: record.time_ms.unwrap_or(now_ms), now_ms };
        match self.router.route_sums(*topic, record, stamp, &mut self.writes) {
            Ok(_) => drop(totals.count(record.offset, &mut self.writes, &self.router.plan().tables)),
            Err(RouteError::Rejected(_)) => {}
            Err(RouteError::NeedsSchema(schema)) => return Err(Untaken::NeedsSchema(schema)),
        }
        Ok(())
    }

    fn find_lane(&mut self, record: &Record<'_>) -> Option<LaneId> {
        let is_its =
            |lane: &Lane| lane.partition.number == record.partition && *lane.partition.topic == *record.topic;
        if !self.lanes.get(&self.last_lane).is_some_and(is_its) {
            self.last_lane = self.lane_of(&Partition::new(&record.topic, record.partition))?;
        }
        Some(self.last_lane)
    }

    /// The run of dead letters is part of the checkpoint, so a restart that mends nothing stops at once, and does
    /// not move the topic into dead letters a run at a time.
    #[cold]
    fn reject(
        &mut self,
        id: LaneId,
        record: &Record<'_>,
        timestamp_us: i64,
        after: Position,
        rejection: Rejection,
    ) -> Result<(), Untaken> {
        let Some(lane) = self.lanes.get_mut(&id) else { return Ok(()) };
        let (dead_in_a_row, limit) =
            (lane.clock.head.dead_in_a_row.saturating_add(1), self.dead_letters_in_a_row);
        let flood =
            (dead_in_a_row >= limit).then(|| flood(&lane.partition, limit, record.offset, &rejection));
        if dead_in_a_row <= limit {
            let (record, topic_id) = (record.clone().into_owned(), lane.stored.topic_id.clone());
            let apart_in = lane.totals.as_ref().map(|totals| totals.blocks().log.clone());
            let letter = DeadLetter { record, topic_id, timestamp_us, apart_in, rejection };
            let job = Job::new(id, lane.hold(), Work::DeadLetter(Box::new(letter)));
            self.job_bytes += job.footprint;
            self.singles.push_back(job);
            lane.pass_record(Position { dead_in_a_row, ..after });
        }
        flood.map_or(Ok(()), |failure| {
            self.status.halt(failure);
            Err(Untaken::Flood(id))
        })
    }
}

pub(super) fn flood(partition: &Partition, limit: u32, offset: i64, rejection: &Rejection) -> Failure {
    Failure::Failed(format!(
        "{limit} dead letters in a row on {partition} point to the pipeline, not to the records. At offset {offset}: {}. \
         Mend the pipeline (its `format`, columns or table), start again and run `consumer dead-letters replay`; or \
         raise `dead_letters_in_a_row` in [limits]",
        rejection.reason
    ))
}
