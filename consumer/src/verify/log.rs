//! Reads the log again through the clock and the router that `run` uses, and files the writes.

use std::collections::BTreeMap;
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
use super::dead_letters::LettersAhead;
use super::entry::{Context, Entries, Origin, stamp};
use super::evidence::{Feed, Lane, Lost};
use super::outcome::{Doubt, RecordCounts};
use super::retry::with_retries;
use super::sums::Sums;
use super::tables::Mentions;
use crate::servers::{RegistryClient, now_ms};

/// The log, as far as it has been read.
pub(super) struct Log<'a> {
    job: &'a Job<'a>,
    router: Router,
    registry: RegistryClient,
    letters: Option<DeadLetters>,
    /// For each table of the plan.
    default_ttls_ms: Vec<Option<i64>>,
    writes: Vec<Write>,
    /// One for each lane.
    heads: Vec<Head>,
    pub lanes: Vec<Lane>,
    pub counts: RecordCounts,
}

/// Where the reading of a lane stands.
struct Head {
    topic: TopicHandle,
    /// As it was at the start.
    checkpoint: Checkpoint,
    clock: LogClock,
    letters: LettersAhead,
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
            letters: with_retries(async || DeadLetters::open(&job.database).await).await?,
            default_ttls_ms,
            writes: Vec::new(),
            heads: Vec::new(),
            lanes: Vec::new(),
            counts: RecordCounts::default(),
        })
    }

    /// Makes a lane of each partition that has none yet.
    pub async fn open_lanes(
        &mut self,
        offset_ranges: &BTreeMap<Partition, OffsetRange>,
        checkpoints: &BTreeMap<Partition, Checkpoint>,
    ) -> Result<(), Failure> {
        let mut new = offset_ranges.clone();
        self.lanes.iter().for_each(|lane| _ = new.remove(&lane.partition));
        for (partition, offset_range) in new {
            let (plan, stored) = (&self.job.plan, checkpoints.get(&partition));
            let ids = plan.route_ids(&partition.topic);
            let checkpoint = stored.cloned().unwrap_or_else(|| Checkpoint::first(&offset_range));
            let checkpoint = checkpoint.with_routes(ids.clone(), &offset_range);
            let feeds = plan.routes_of(&partition.topic).zip(&ids).map(|((route, table), id)| Feed {
                table,
                has_version: route.version.is_some(),
                since: checkpoint.routes[id],
            });
            let topic = self.router.open(&partition.topic).map_err(Failure::Usage)?;
            self.lanes.push(Lane::new(partition.clone(), feeds.collect(), &checkpoint));
            // Retention has cost nothing in a partition that was never read.
            let head = if stored.is_some() { Position::default() } else { checkpoint.settled };
            let clock = LogClock { head, high_water: HighWaterMark::default() };
            let sums = Sums::open(self.job, &partition, &offset_range, &checkpoint).await?;
            self.heads.push(Head { topic, checkpoint, clock, letters: LettersAhead::default(), sums });
            self.lose(self.lanes.len() - 1, offset_range.oldest);
        }
        Ok(())
    }

    /// Reads each lane up to its checkpoint, and notes in `mentions` where to look for its rows.
    pub async fn read_settled(
        &mut self,
        scanner: &mut Scanner,
        entries: &mut Entries,
        mentions: &mut Mentions,
    ) -> Result<(), Failure> {
        let ends = self.heads.iter().map(|head| head.checkpoint.settled.next_offset).collect();
        self.read("reading the log", ends, scanner, entries, Some(mentions)).await?;
        for (lane, Head { checkpoint: Checkpoint { settled, .. }, clock, .. }) in
            self.lanes.iter_mut().zip(&self.heads)
        {
            if clock.head.tick_us != 0 && settled.tick_us != 0 {
                lane.drift_us = settled.tick_us - clock.head.tick_us;
            }
        }
        Ok(())
    }

    /// Reads each lane on to the end that `offset_ranges` give it.
    pub async fn read_on(
        &mut self,
        scanner: &mut Scanner,
        entries: &mut Entries,
        offset_ranges: &BTreeMap<Partition, OffsetRange>,
    ) -> Result<(), Failure> {
        let ends = self
            .lanes
            .iter()
            .map(|lane| offset_ranges.get(&lane.partition).map_or(0, |offset_range| offset_range.end));
        self.read("reading past the checkpoints", ends.collect(), scanner, entries, None).await
    }

    async fn read(
        &mut self,
        step: &'static str,
        ends: Vec<i64>,
        scanner: &mut Scanner,
        entries: &mut Entries,
        mut mentions: Option<&mut Mentions>,
    ) -> Result<(), Failure> {
        let stretch = |((lane, head), end): ((&Lane, &Head), &i64)| {
            (lane.partition.clone(), head.clock.head.next_offset..*end)
        };
        let stretches: Vec<_> = self.lanes.iter().zip(&self.heads).zip(&ends).map(stretch).collect();
        let total = stretches.iter().map(|(_, offsets)| (offsets.end - offsets.start).max(0) as u64).sum();
        self.job.progress.begin(step, Some(total));
        let visit = async |place: usize, scanned: Scanned<'_>| {
            let before = self.heads[place].clock.head.next_offset;
            match scanned {
                Scanned::Record(record) => {
                    self.take(place, &record, entries, mentions.as_deref_mut()).await?
                }
                Scanned::TrimmedTo(oldest) => self.lose(place, oldest),
            }
            self.job.progress.advance((self.heads[place].clock.head.next_offset - before) as u64);
            Ok(ControlFlow::Continue(()))
        };
        scanner.scan(stretches, visit).await?;
        for (head, end) in self.heads.iter_mut().zip(ends) {
            head.clock.advance(head.clock.head.skipped_to(end));
        }
        Ok(())
    }

    /// Passes the offsets before `oldest`, which retention has removed.
    fn lose(&mut self, place: usize, oldest: i64) {
        let (lane, Head { clock, checkpoint, .. }) = (&mut self.lanes[place], &mut self.heads[place]);
        let count = oldest - clock.head.next_offset;
        if count > 0 {
            self.counts.lost_to_retention += count as u64;
            // Until a record after them says better.
            let tick_us = if oldest > checkpoint.high_water.next_offset {
                i64::MAX
            } else {
                checkpoint.high_water.tick_us
            };
            lane.lost = Some(Lost { end: oldest, tick_us });
        }
        clock.advance(clock.head.skipped_to(oldest));
    }

    async fn take(
        &mut self,
        place: usize,
        record: &Record<'_>,
        entries: &mut Entries,
        mut mentions: Option<&mut Mentions>,
    ) -> Result<(), Failure> {
        let now_ms = now_ms();
        let reading = self.tick(place, record, now_ms);
        let stamp = stamp(reading, now_ms);
        let mut is_taken = self.route(place, record, stamp).await?;
        let tables = &self.job.plan.tables;
        if let Some(sums) = &mut self.heads[place].sums {
            is_taken &= sums.count(record.offset, stamp, &mut self.writes, tables);
        }
        let key_hash = foldhash::fast::FixedState::default().hash_one(&record.key) as u16;
        let origin = Origin { lane: place as u32, offset: record.offset, key_hash };
        let has_dead_letter = self.account(origin, is_taken, record.key.is_some()).await?;
        let sample = self.job.options.sample;
        for write in self.writes.iter().filter(|write| sample.picks(write.partition_key())) {
            let table = usize::from(write.table);
            // The table's own TTL runs from the write, which came after the record.
            let made_ms = reading.time_ms.min(reading.tick_us / 1_000).min(now_ms);
            let default_ms = self.default_ttls_ms[table].map(|ttl_ms| made_ms + ttl_ms);
            let doubt = match &self.heads[place].sums {
                _ if has_dead_letter => Some(Doubt::DeadLetter),
                _ if write.operation == Operation::Increment => Some(Doubt::Counter),
                Some(sums) if tables[table].has_blocks() => sums.doubt(record.offset, &self.lanes[place]),
                Some(_) | None => None,
            };
            let context = Context { doubt, ..Context::of(write, origin, reading, default_ms) };
            entries.add_write(write, &self.job.plan.tables[table], &context)?;
            mentions.iter_mut().try_for_each(|mentions| mentions.add(write))?;
        }
        Ok(())
    }

    fn tick(&mut self, place: usize, record: &Record<'_>, now_ms: i64) -> Reading {
        let (lane, Head { clock, checkpoint, .. }) = (&mut self.lanes[place], &mut self.heads[place]);
        let settled = checkpoint.settled;
        let max_skew = if (lane.skipped.end..settled.next_offset).contains(&record.offset)
            && settled.tick_us != 0
        {
            // The clock is never behind a time that it believed, so it did not believe a later one.
            MaxSkew { confirmed_ms: settled.tick_us / 1_000, skew_ms: 0 }
        } else {
            MaxSkew { confirmed_ms: now_ms, skew_ms: self.job.pipeline.limits.clock_skew.as_millis() as i64 }
        };
        let reading = clock.read(record.offset, record.time_ms, max_skew);
        clock.advance(Position {
            next_offset: record.offset + 1,
            tick_us: reading.tick_us,
            dead_in_a_row: 0,
        });
        if let Some(lost) = &mut lane.lost {
            lost.tick_us = lost.tick_us.min(reading.tick_us);
        }
        // A record without a time was dated when it was first read, and its tick is all that is known of that.
        Reading { time_ms: record.time_ms.unwrap_or(reading.tick_us / 1_000), ..reading }
    }

    /// Fills `self.writes`. Returns whether the pipeline takes the record.
    async fn route(&mut self, place: usize, record: &Record<'_>, stamp: Stamp) -> Result<bool, Failure> {
        loop {
            match self.router.route(self.heads[place].topic, record, stamp, &mut self.writes) {
                Ok(_) => return Ok(true),
                Err(RouteError::Rejected(_)) => return Ok(false),
                Err(RouteError::NeedsSchema(id)) => {
                    let answer = with_retries(async || self.registry.schema(id).await).await?;
                    self.router.learn(id, answer);
                }
            }
        }
    }

    /// Counts a record. Returns whether it has a dead letter.
    async fn account(&mut self, origin: Origin, is_taken: bool, has_key: bool) -> Result<bool, Failure> {
        let (lane, head) = (&mut self.lanes[origin.lane as usize], &mut self.heads[origin.lane as usize]);
        self.counts.read += 1;
        if origin.offset >= head.checkpoint.settled.next_offset {
            self.counts.past_checkpoint += 1;
            return Ok(false);
        }
        let has_letter = match &self.letters {
            Some(letters) => {
                head.letters.has(letters, &lane.partition, &head.checkpoint.topic_id, origin.offset).await?
            }
            None => false,
        };
        if has_letter {
            self.counts.dead_letters += 1;
        } else if lane.skipped.contains(&origin.offset) {
            self.counts.skipped += 1;
        } else if !is_taken {
            self.counts.rejected_without_letter += 1;
            // Without a key it would excuse every row of its partition.
            lane.unaccounted.extend(has_key.then_some((origin.key_hash, origin.offset)));
        }
        Ok(has_letter)
    }
}
