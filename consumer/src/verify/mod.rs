//! Works out from the log what the tables should hold, and compares that with the tables. It writes to neither server.
//!
//! A difference is reported only if no running consumer, rewind, expiry or dead letter can explain it. So everything
//! is gathered before any row is compared, in this order:
//!
//! 1. The log up to the checkpoints, as writes ([`mod@log`]).
//! 2. The rows of the tables ([`tables`]).
//! 3. Whether a checkpoint went back meanwhile ([`watch`]), and the rest of the log. Only these records can have
//!    changed a row while it was being read.
//!
//! The writes and the rows are sorted together by table and key, on disk if they do not fit in memory ([`sort`]). Then
//! the writes to each row are folded ([`row`]), and [`compare`] finds the row equal, differing or inconclusive.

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

use compare::Comparer;
use entry::Entries;
use evidence::{PartitionEvidence, TrustedOffset};
use log::Log;
pub(crate) use outcome::{Difference, Kind, Reason, RecordCounts, Summary, Tally};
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
use watch::CheckpointWatch;

use crate::servers;
use crate::servers::now_ms;
use crate::setup::{missing_topics, plan};

/// A cell that expires this soon is inconclusive, because a TTL is rounded to seconds and runs by the server's clock.
const EXPIRY_MARGIN_MS: i64 = 60_000;

/// How to verify.
pub(crate) struct Options {
    pub sample: Sample,
    /// Whether rows and values that the log never mentions are differences.
    pub is_strict: bool,
    pub memory_bytes: usize,
    /// The maximum number of concurrent reads.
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

/// Compares the tables of `pipeline` with its log, and passes each difference to `report`.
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
        let Options { directory, memory_bytes, is_strict, .. } = self.options;
        let tables = &self.plan.tables;
        let mut entries = Entries::new(directory, memory_bytes / 2);
        let mut mentions = Mentions::new(directory, memory_bytes / 8, tables.len());

        let watch = CheckpointWatch::start(&self.database).await?;
        let mut log = Log::new(self).await?;
        let offset_ranges = self.offset_ranges(&watch.initial).await?;
        log.open_partitions(&offset_ranges, &watch.initial).await?;
        log.read_to_checkpoints(scanner, &mut entries, &mut mentions).await?;

        let spilled_mention_bytes = mentions.sorter.spilled_bytes;
        read_tables(self, mentions, memory_bytes / 4, &mut entries).await?;
        let expiry_cutoff_ms = now_ms() + EXPIRY_MARGIN_MS;
        let catalog = with_retries(async || self.database.refresh_catalog().await).await?;
        if !self.plan.is_current(&catalog) {
            return Err(Failure::failed(
                "a table was altered or dropped while it was being read; verify again",
            ));
        }

        let trusted_offsets = watch.trusted_offsets().await?;
        let offset_ranges = self.offset_ranges(&watch.initial).await?;
        drop(watch);
        // A partition that has appeared since the start had no checkpoint, so none of its records is trusted.
        log.open_partitions(&offset_ranges, &BTreeMap::new()).await?;
        log.read_past_checkpoints(scanner, &mut entries, &offset_ranges).await?;
        let rewound_partitions = set_trusted_offsets(&mut log.partitions, &trusted_offsets);

        self.progress.begin("comparing", Some(entries.sorter.items));
        let spilled_bytes = spilled_mention_bytes + entries.sorter.spilled_bytes;
        let comparer =
            Comparer { tables, partitions: &log.partitions, expiry_cutoff_ms, is_strict: *is_strict };
        let report = |difference: &Difference<'_>| progress::aside(|| report(difference));
        let tallies = walk::walk(entries.sorter.into_sorted()?, &comparer, &self.progress, report)?;
        let tables = tables.iter().map(ToString::to_string).zip(tallies).collect();
        Ok(Summary { tables, records: log.counts, rewound_partitions, spilled_bytes })
    }

    /// The offsets that the pipeline's partitions hold now. Fails if `checkpoints` were made in another log.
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
        for (partition, checkpoint) in checkpoints {
            if !self.pipeline.reads(&partition.topic) {
                continue;
            }
            // A topic that a pattern matched may have been deleted. Its records then count as lost to retention.
            let end = checkpoint.settled.next_offset;
            let deleted = || OffsetRange { topic_id: checkpoint.topic_id.clone(), oldest: end, end };
            let offset_range = offset_ranges.entry(partition.clone()).or_insert_with(deleted);
            // Retention is no reason to stop, because the records that it deleted are counted.
            let untrimmed = OffsetRange { oldest: 0, ..offset_range.clone() };
            if let Err(mismatch) = checkpoint.check_against(partition, &untrimmed) {
                return Err(Failure::Failed(format!(
                    "the tables were not written from this log, so they cannot be compared with it. {mismatch}"
                )));
            }
        }
        Ok(offset_ranges)
    }
}

/// Gives each partition its final trusted offset. Returns how many of those are lower than at the start.
fn set_trusted_offsets(
    partitions: &mut [PartitionEvidence],
    trusted_offsets: &BTreeMap<Partition, TrustedOffset>,
) -> usize {
    let mut rewound_partitions = 0;
    for evidence in partitions {
        if let Some(&trusted) = trusted_offsets.get(&evidence.partition) {
            if trusted.offset < evidence.trusted.offset {
                rewound_partitions += 1;
            }
            evidence.trusted = trusted;
        }
    }
    rewound_partitions
}
