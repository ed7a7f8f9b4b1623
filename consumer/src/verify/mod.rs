//! Works out from the log what the tables should hold, and compares. It writes nothing to either server.
//!
//! A difference is reported only if no running consumer, rewind, expiry or dead letter can explain it. To that end
//! all is gathered before anything is judged, in this order:
//!
//! 1. the log up to the checkpoints, as writes;
//! 2. the rows of the tables;
//! 3. how far the checkpoints held meanwhile, and the log from them on, which is all that can have changed a row.
//!
//! These are sorted by table and key, on disk if need be. Each row is then folded and judged by itself.

mod compare;
mod dead_letters;
mod entry;
mod evidence;
mod log;
mod outcome;
mod register;
mod retry;
mod row;
mod sample;
mod sort;
mod sums;
mod tables;
#[cfg(test)]
mod tests;
mod values;
mod walk;
mod watch;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use compare::Judge;
use entry::Entries;
use log::Log;
pub(crate) use outcome::{Difference, Doubt, Kind, RecordCounts, Summary, Tally};
use retry::{OUTAGE_TIMEOUT, with_retries};
pub(crate) use sample::Sample;
use strait_codec::record::Partition;
use strait_engine::progress::checkpoint::{Checkpoint, OffsetRange};
use strait_kafka::{AdminClient, Scanner, close_aside};
use strait_pipeline::config::Pipeline;
use strait_pipeline::route::Plan;
use strait_scylla::database::{Checkpoints, Database};
use strait_shared::exit::Failure;
use strait_shared::progress::{self, Progress};
use tables::{Mentions, read_tables};
use watch::Watch;

use crate::servers;
use crate::servers::now_ms;
use crate::setup::{missing_topics, plan};

/// A TTL is rounded to seconds, and runs by the server's clock.
const EXPIRY_MARGIN_MS: i64 = 60_000;

/// How to verify.
pub(crate) struct Options {
    pub sample: Sample,
    /// Whether rows and values that the log never mentions are differences.
    pub is_strict: bool,
    pub memory_bytes: usize,
    /// The most reads that await an answer.
    pub concurrency: usize,
    /// Where to keep what does not fit in memory.
    pub directory: PathBuf,
}

/// What the steps of a verification share.
struct Job<'a> {
    pipeline: &'a Pipeline,
    options: &'a Options,
    database: Arc<Database>,
    admin: AdminClient,
    plan: Arc<Plan>,
    progress: Progress,
}

/// Compares the tables of `pipeline` with its log, and tells `report` of each difference.
pub(crate) async fn verify(
    pipeline: &Pipeline,
    options: &Options,
    report: impl FnMut(&Difference<'_>) -> Result<(), Failure>,
) -> Result<Summary, Failure> {
    let admin = servers::kafka_admin(pipeline).map_err(Failure::usage)?;
    // A server that was never reached is more likely misnamed than restarting, so this is tried once.
    let (database, _) =
        tokio::try_join!(servers::connect_database(pipeline), servers::existing_topics(&admin, pipeline))?;
    let checkpoints = with_retries(async || Checkpoints::read_all(&database).await).await?;
    if !checkpoints.keys().any(|partition| pipeline.reads(&partition.topic)) {
        return Err(Failure::Failed(format!(
            "pipeline {} has no checkpoint for its topics in keyspace {}, so it has never run and there is nothing \
             to verify; run it first, or check --pipeline, --name and --keyspace",
            pipeline.name, pipeline.keyspace
        )));
    }
    let plan = plan(pipeline, &database)?;
    let mut scanner =
        Scanner::new(&servers::kafka_settings(pipeline), &admin, options.memory_bytes / 8, OUTAGE_TIMEOUT)?;
    let job = Job { pipeline, options, database, admin, plan, progress: Progress::shown() };
    let outcome = job.run(&mut scanner, report).await;
    close_aside(scanner);
    outcome
}

impl Job<'_> {
    async fn run(
        &self,
        scanner: &mut Scanner,
        mut report: impl FnMut(&Difference<'_>) -> Result<(), Failure>,
    ) -> Result<Summary, Failure> {
        let (Options { directory, memory_bytes, is_strict, .. }, tables) = (self.options, &self.plan.tables);
        let mut entries = Entries::new(directory, memory_bytes / 2);
        let mut mentions = Mentions::new(directory, memory_bytes / 8, tables.len());
        let (watch, mut log) = (Watch::start(&self.database).await?, Log::new(self).await?);
        log.open_lanes(&self.offset_ranges(&watch.first).await?, &watch.first).await?;
        log.read_settled(scanner, &mut entries, &mut mentions).await?;

        let spilled_bytes = mentions.sorter.spilled_bytes;
        read_tables(self, mentions, memory_bytes / 4, &mut entries).await?;
        let safe_ms = now_ms() + EXPIRY_MARGIN_MS;
        if !self.plan.is_current(&with_retries(async || self.database.refresh_catalog().await).await?) {
            return Err(Failure::failed(
                "a table was altered or dropped while it was being read; verify again",
            ));
        }

        let (standings, offset_ranges) = (watch.standings().await?, self.offset_ranges(&watch.first).await?);
        drop(watch);
        log.open_lanes(&offset_ranges, &BTreeMap::new()).await?;
        log.read_on(scanner, &mut entries, &offset_ranges).await?;
        let mut rewound_partitions = 0;
        for lane in &mut log.lanes {
            let standing = standings.get(&lane.partition).copied().unwrap_or(lane.standing);
            rewound_partitions += usize::from(standing.trusted_until < lane.standing.trusted_until);
            lane.standing = standing;
        }

        self.progress.begin("comparing", Some(entries.sorter.items));
        let spilled_bytes = spilled_bytes + entries.sorter.spilled_bytes;
        let judge = Judge { tables, lanes: &log.lanes, safe_ms, is_strict: *is_strict };
        let report = |difference: &Difference<'_>| progress::aside(|| report(difference));
        let tallies = walk::walk(entries.sorter.into_sorted()?, &judge, &self.progress, report)?;
        let tables = tables.iter().map(ToString::to_string).zip(tallies).collect();
        Ok(Summary { tables, records: log.counts, rewound_partitions, spilled_bytes })
    }

    /// What the pipeline's partitions hold now. Fails if that is not the log which `checkpoints` were made in.
    async fn offset_ranges(
        &self,
        checkpoints: &BTreeMap<Partition, Checkpoint>,
    ) -> Result<BTreeMap<Partition, OffsetRange>, Failure> {
        let topics =
            with_retries(async || servers::existing_topics(&self.admin, self.pipeline).await).await?;
        if let Some(missing) = missing_topics(self.pipeline, &topics) {
            return Err(Failure::Failed(format!(
                "{missing}, so there is no log to compare with; create it, or correct `topic` in the pipeline"
            )));
        }
        let mut offset_ranges = with_retries(async || self.admin.offset_ranges(&topics).await).await?;
        for (partition, checkpoint) in
            checkpoints.iter().filter(|(partition, _)| self.pipeline.reads(&partition.topic))
        {
            // A topic that a pattern matched may be gone. Its records are then lost, as if to retention.
            let end = checkpoint.settled.next_offset;
            let gone = || OffsetRange { topic_id: checkpoint.topic_id.clone(), oldest: end, end };
            let offset_range = offset_ranges.entry(partition.clone()).or_insert_with(gone);
            // Retention is no reason to stop: what it took is counted.
            checkpoint.check_against(partition, &OffsetRange { oldest: 0, ..offset_range.clone() }).map_err(
                |mismatch| {
                    Failure::Failed(format!(
                        "the tables were not written from this log, so it cannot judge them. {mismatch}"
                    ))
                },
            )?;
        }
        Ok(offset_ranges)
    }
}
