//! Reads the log again with the clock and the router that `run` uses. It adds the writes to the entries, and gathers
//! the evidence on each partition.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::ops::ControlFlow;

use strait_codec::mutation::{Operation, Write};
use strait_codec::record::{Partition, Record};
use strait_engine::ports::SchemaRegistry;
use strait_engine::progress::checkpoint::{Checkpoint, OffsetRange};
use strait_engine::progress::clock::{HighWaterMark, LogClock, MaxSkew, Position, Reading};
use strait_kafka::{Scanned, Scanner};
use strait_pipeline::route::{RouteError, Router, Stamp, TopicHandle};
use strait_scylla::database::DeadLetters;
use strait_shared::exit::Failure;

use super::Job;
use super::dead_letters::DeadLetterCursor;
use super::entry::{Entries, Origin, WriteContext, stamp};
use super::evidence::{LostRecords, PartitionEvidence, PartitionRoute};
use super::outcome::{Reason, RecordCounts};
use super::retry::with_retries;
use super::sums::Sums;
use super::tables::Mentions;
use crate::servers::{RegistryClient, now_ms};

/// The log, as far as it has been read.
pub(super) struct Log<'a> {
    job: &'a Job<'a>,
    router: Router,
    registry: RegistryClient,
    dead_letters: Option<DeadLetters>,
    /// The default TTL of each table of the plan.
    default_ttls_ms: Vec<Option<i64>>,
    /// The writes of the current record.
    writes: Vec<Write>,
    /// One for each of `partitions`, at the same index.
    cursors: Vec<PartitionCursor>,
    pub partitions: Vec<PartitionEvidence>,
    pub counts: RecordCounts,
}

/// How far one partition has been read.
struct PartitionCursor {
    topic: TopicHandle,
    /// The checkpoint as it was at the start.
    checkpoint: Checkpoint,
    clock: LogClock,
    dead_letters: DeadLetterCursor,
    sums: Option<Sums>,
}

impl<'a> Log<'a> {
    pub async fn new(job: &'a Job<'a>) -> Result<Self, Failure> {
        let mut default_ttls_ms = Vec::new();
        for table in &job.plan.tables {
            let seconds = with_retries(async || job.database.default_ttl_seconds(table).await).await?;
            default_ttls_ms.push(seconds.map(|seconds| i64::from(seconds) * 1_000));
        }
        Ok(Self {
            job,
            router: Router::new(job.plan.clone()),
            registry: RegistryClient::new(job.pipeline)?,
            dead_letters: with_retries(async || DeadLetters::open(&job.database).await).await?,
            default_ttls_ms,
            writes: Vec::new(),
            cursors: Vec::new(),
            partitions: Vec::new(),
            counts: RecordCounts::default(),
        })
    }

    /// Opens each partition of `offset_ranges` that is not open yet.
    pub async fn open_partitions(
        &mut self,
        offset_ranges: &BTreeMap<Partition, OffsetRange>,
        checkpoints: &BTreeMap<Partition, Checkpoint>,
    ) -> Result<(), Failure> {
        let open: BTreeSet<_> = self.partitions.iter().map(|evidence| evidence.partition.clone()).collect();
        for (partition, offset_range) in offset_ranges {
            if !open.contains(partition) {
                self.open_partition(partition, offset_range, checkpoints.get(partition)).await?;
            }
        }
        Ok(())
    }

    async fn open_partition(
        &mut self,
        partition: &Partition,
        offset_range: &OffsetRange,
        stored: Option<&Checkpoint>,
    ) -> Result<(), Failure> {
        let plan = &self.job.plan;
        let checkpoint = stored.cloned().unwrap_or_else(|| Checkpoint::first(offset_range));
        let checkpoint = checkpoint.with_routes(plan.route_ids(&partition.topic), offset_range);
        let routes = PartitionRoute::all(plan, &partition.topic, &checkpoint, self.skew_ms());
        let topic = self.router.open(&partition.topic).map_err(Failure::usage)?;
        self.partitions.push(PartitionEvidence::new(partition.clone(), routes, &checkpoint));

        // If no consumer ever read the partition, what retention deleted from it is in no table and is not counted.
        let head = if stored.is_some() { Position::default() } else { checkpoint.settled };
        let clock = LogClock { head, high_water: HighWaterMark::default() };
        let sums = Sums::open(self.job, partition, offset_range, &checkpoint).await?;
        let dead_letters = DeadLetterCursor::default();
        self.cursors.push(PartitionCursor { topic, checkpoint, clock, dead_letters, sums });
        self.skip_lost_records(self.partitions.len() - 1, offset_range.oldest);
        Ok(())
    }

    /// Reads each partition up to its checkpoint, and notes in `mentions` where to look for the rows.
    pub async fn read_to_checkpoints(
        &mut self,
        scanner: &mut Scanner,
        entries: &mut Entries,
        mentions: &mut Mentions,
    ) -> Result<(), Failure> {
        let ends = self.cursors.iter().map(|cursor| cursor.checkpoint.settled.next_offset).collect();
        self.read("reading the log", ends, scanner, entries, Some(mentions)).await?;
        for (evidence, cursor) in self.partitions.iter_mut().zip(&self.cursors) {
            let stored_tick_us = cursor.checkpoint.settled.tick_us;
            let our_tick_us = cursor.clock.head.tick_us;
            if stored_tick_us != 0 && our_tick_us != 0 {
                evidence.drift_us = stored_tick_us - our_tick_us;
            }
        }
        Ok(())
    }

    /// Reads the rest of each partition, up to its end in `offset_ranges`.
    pub async fn read_past_checkpoints(
        &mut self,
        scanner: &mut Scanner,
        entries: &mut Entries,
        offset_ranges: &BTreeMap<Partition, OffsetRange>,
    ) -> Result<(), Failure> {
        let ends = self
            .partitions
            .iter()
            .map(|evidence| offset_ranges.get(&evidence.partition).map_or(0, |offset_range| offset_range.end))
            .collect();
        self.read("reading past the checkpoints", ends, scanner, entries, None).await
    }

    /// Reads each partition from its cursor up to the offset at the same index of `ends`.
    async fn read(
        &mut self,
        step: &'static str,
        ends: Vec<i64>,
        scanner: &mut Scanner,
        entries: &mut Entries,
        mut mentions: Option<&mut Mentions>,
    ) -> Result<(), Failure> {
        let mut ranges = Vec::new();
        let mut total_offsets = 0;
        for (index, &end) in ends.iter().enumerate() {
            let start = self.cursors[index].clock.head.next_offset;
            ranges.push((self.partitions[index].partition.clone(), start..end));
            total_offsets += (end - start).max(0) as u64;
        }
        self.job.progress.begin(step, Some(total_offsets));
        let visit = async |index: usize, scanned: Scanned<'_>| {
            let before = self.cursors[index].clock.head.next_offset;
            match scanned {
                Scanned::Record(record) => {
                    self.add_record(index, &record, entries, mentions.as_deref_mut()).await?
                }
                Scanned::TrimmedTo(oldest) => self.skip_lost_records(index, oldest),
            }
            self.job.progress.advance((self.cursors[index].clock.head.next_offset - before) as u64);
            Ok::<_, Failure>(ControlFlow::Continue(()))
        };
        scanner.scan(ranges, visit).await?;
        for (cursor, end) in self.cursors.iter_mut().zip(ends) {
            cursor.clock.advance(cursor.clock.head.skipped_to(end));
        }
        Ok(())
    }

    /// Moves a cursor past the offsets before `oldest`, which retention has deleted.
    fn skip_lost_records(&mut self, index: usize, oldest: i64) {
        let PartitionCursor { clock, checkpoint, .. } = &mut self.cursors[index];
        let count = oldest - clock.head.next_offset;
        if count > 0 {
            self.counts.lost_to_retention += count as u64;
            // This bound is lowered as soon as a record after them is read.
            let high_water = checkpoint.high_water;
            let max_tick_us = if oldest > high_water.next_offset { i64::MAX } else { high_water.tick_us };
            self.partitions[index].lost = Some(LostRecords { end: oldest, max_tick_us });
        }
        clock.advance(clock.head.skipped_to(oldest));
    }

    /// Routes a record, and adds its writes to `entries` and `mentions`.
    async fn add_record(
        &mut self,
        index: usize,
        record: &Record<'_>,
        entries: &mut Entries,
        mut mentions: Option<&mut Mentions>,
    ) -> Result<(), Failure> {
        let now_ms = now_ms();
        let reading = self.advance_clock(index, record, now_ms);
        let stamp = stamp(reading, now_ms);
        let mut is_accepted = self.route(index, record, stamp).await?;
        let tables = &self.job.plan.tables;
        if let Some(sums) = &mut self.cursors[index].sums {
            is_accepted &= sums.count(record.offset, stamp, &mut self.writes, tables);
        }
        let key_hash = foldhash::fast::FixedState::default().hash_one(&record.key) as u16;
        let origin = Origin { partition_index: index as u32, offset: record.offset, key_hash };
        let has_dead_letter = self.count_record(origin, is_accepted, record.key.is_some()).await?;

        // A table's default TTL runs from the time of the write, which was no earlier than this.
        let earliest_write_ms = reading.time_ms.min(reading.tick_us / 1_000).min(now_ms);
        let sample = self.job.options.sample;
        for write in self.writes.iter().filter(|write| sample.picks(write.partition_key())) {
            let table = &tables[usize::from(write.table)];
            let inconclusive = if has_dead_letter {
                Some(Reason::DeadLetter)
            } else if write.operation == Operation::Increment {
                Some(Reason::Counter)
            } else if let Some(sums) = &self.cursors[index].sums
                && table.has_blocks()
            {
                sums.why_inconclusive(record.offset, &self.partitions[index])
            } else {
                None
            };
            let default_ttl_ms = self.default_ttls_ms[usize::from(write.table)];
            let default_expiry_ms = default_ttl_ms.map(|ttl_ms| earliest_write_ms + ttl_ms);
            let context =
                WriteContext { inconclusive, ..WriteContext::of(write, origin, reading, default_expiry_ms) };
            entries.add_write(write, table, &context)?;
            if let Some(mentions) = &mut mentions {
                mentions.add(write)?;
            }
        }
        Ok(())
    }

    fn skew_ms(&self) -> i64 {
        self.job.pipeline.limits.clock_skew.as_millis() as i64
    }

    /// Moves a partition's clock past `record`, and returns the record's tick and time.
    fn advance_clock(&mut self, index: usize, record: &Record<'_>, now_ms: i64) -> Reading {
        let skew_ms = self.skew_ms();
        let evidence = &mut self.partitions[index];
        let PartitionCursor { clock, checkpoint, .. } = &mut self.cursors[index];
        let settled = checkpoint.settled;
        let was_consumed = (evidence.skipped.end..settled.next_offset).contains(&record.offset);
        let max_skew = if was_consumed && settled.tick_us != 0 {
            // The consumer's clock is never behind a time that it accepted, so it accepted no time after its tick.
            MaxSkew { confirmed_ms: settled.tick_us / 1_000, skew_ms: 0 }
        } else {
            MaxSkew { confirmed_ms: now_ms, skew_ms }
        };
        let reading = clock.read(record.offset, record.time_ms, max_skew);
        clock.advance(Position {
            next_offset: record.offset + 1,
            tick_us: reading.tick_us,
            dead_in_a_row: 0,
        });
        if let Some(lost) = &mut evidence.lost {
            lost.max_tick_us = lost.max_tick_us.min(reading.tick_us);
        }
        // A record without a time was dated when it was first read, and its tick is all that is known of that.
        Reading { time_ms: record.time_ms.unwrap_or(reading.tick_us / 1_000), ..reading }
    }

    /// Fills `self.writes`. Returns whether the pipeline accepts the record.
    async fn route(&mut self, index: usize, record: &Record<'_>, stamp: Stamp) -> Result<bool, Failure> {
        loop {
            match self.router.route(self.cursors[index].topic, record, stamp, &mut self.writes) {
                Ok(_) => return Ok(true),
                Err(RouteError::Rejected(_)) => return Ok(false),
                Err(RouteError::NeedsSchema(request)) => {
                    let answer = with_retries(async || self.registry.schema(request.clone()).await).await?;
                    self.router.learn(&request, answer, stamp.now_ms);
                }
            }
        }
    }

    /// Counts a record by what became of it. Returns whether it has a dead letter.
    async fn count_record(
        &mut self,
        origin: Origin,
        is_accepted: bool,
        has_key: bool,
    ) -> Result<bool, Failure> {
        let evidence = &mut self.partitions[origin.partition_index as usize];
        let cursor = &mut self.cursors[origin.partition_index as usize];
        self.counts.read += 1;
        if origin.offset >= cursor.checkpoint.settled.next_offset {
            self.counts.past_checkpoint += 1;
            return Ok(false);
        }
        let has_dead_letter = match &self.dead_letters {
            Some(stored) => {
                let topic_id = &cursor.checkpoint.topic_id;
                cursor.dead_letters.contains(stored, &evidence.partition, topic_id, origin.offset).await?
            }
            None => false,
        };
        if has_dead_letter {
            self.counts.dead_letters += 1;
        } else if evidence.skipped.contains(&origin.offset) {
            self.counts.skipped += 1;
        } else if !is_accepted {
            self.counts.rejected_without_letter += 1;
            // All records without a key share one hash, so one of them would explain away every difference.
            if has_key {
                evidence.rejected_without_letter.insert(origin.key_hash, origin.offset);
            }
        }
        Ok(has_dead_letter)
    }
}
