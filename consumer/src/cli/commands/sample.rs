//! Reads a sample of some topics, and tries a plan on it. It joins no group, and writes nothing.

use std::collections::{BTreeMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::ops::{ControlFlow, Range};
use std::sync::Arc;
use std::time::Duration;

use strait_codec::mutation::Operation;
use strait_codec::record::{Partition, Record};
use strait_engine::progress::checkpoint::OffsetRange;
use strait_kafka::{AdminClient, Scanned, Scanner, close_aside};
use strait_pipeline::config::Pipeline;
use strait_pipeline::route::{Plan, Rejection, Router, Stamp, Warning};
use strait_shared::exit::Failure;

use crate::servers::{self, RegistryClient, now_ms};

/// The sample is held in memory. Half of this goes to each end of the topics.
const MAX_SAMPLE_BYTES: usize = 64 << 20;
const PREFETCH_BYTES: usize = 16 << 20;
const FETCH_TIMEOUT: Duration = Duration::from_secs(30);

/// How many offsets each topic spans.
pub(super) fn topic_sizes(offset_ranges: &BTreeMap<Partition, OffsetRange>) -> BTreeMap<&str, i64> {
    let mut sizes = BTreeMap::new();
    for (partition, range) in offset_ranges {
        *sizes.entry(&*partition.topic).or_default() += (range.end - range.oldest).max(0);
    }
    sizes
}

/// Reads about `size` records of each topic.
///
/// It reads both ends of each partition. The oldest records are the first that `run` will meet, and the newest show
/// what producers send now.
pub(super) async fn read_sample(
    pipeline: &Pipeline,
    admin: &AdminClient,
    offset_ranges: &BTreeMap<Partition, OffsetRange>,
    size: i64,
) -> Result<Vec<Record<'static>>, Failure> {
    let totals = topic_sizes(offset_ranges);
    let mut heads = Vec::new();
    let mut tails = Vec::new();
    for (partition, range) in offset_ranges {
        let [head, tail] = sample_ranges(range.oldest..range.end, size, totals[&*partition.topic]);
        heads.push((partition.clone(), head));
        tails.push((partition.clone(), tail));
    }

    let mut scanner = Scanner::new(&servers::kafka_settings(pipeline), admin, PREFETCH_BYTES, FETCH_TIMEOUT)?;
    let mut records = Vec::new();
    // One scan can read only one range of a partition.
    for ranges in [heads, tails] {
        let mut bytes = 0;
        let visit = async |_, scanned: Scanned<'_>| {
            if let Scanned::Record(record) = scanned {
                bytes += record.size();
                records.push(record.into_owned());
            }
            let has_room = bytes < MAX_SAMPLE_BYTES / 2;
            Ok::<_, Failure>(if has_room { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        };
        scanner.scan(ranges, visit).await?;
    }
    close_aside(scanner);
    // Partitions arrive in any order, and one topic should always give the same result.
    records.sort_by(|a, b| (&a.topic, a.partition, a.offset).cmp(&(&b.topic, b.partition, b.offset)));
    Ok(records)
}

/// The offsets to sample at the start and at the end of a partition's `span`. Together they are the partition's
/// share of `size` records, in a topic of `total` offsets.
fn sample_ranges(span: Range<i64>, size: i64, total: i64) -> [Range<i64>; 2] {
    let length = (span.end - span.start).max(0);
    let proportional = (length as u128 * size as u128).div_ceil(total.max(1) as u128);
    if proportional >= length as u128 {
        return [span.clone(), span.end..span.end];
    }
    let share = proportional as i64;
    let tail = share / 2;
    let head = share - tail;
    [span.start..span.start + head, span.end - tail..span.end]
}

/// What came of routing a sample as `run` would.
#[derive(Default)]
pub(super) struct Trial {
    pub dead_letters: usize,
    /// The first of them, as its place in the log and its reason.
    pub first_dead_letter: Option<(Partition, i64, Rejection)>,
    /// How many rows were written, and how many different ones.
    pub upserts: usize,
    pub rows: usize,
    pub warnings: Vec<Warning>,
}

impl Trial {
    /// Routes `records` by `plan`, which must not have routed any before.
    pub async fn run(
        plan: &Arc<Plan>,
        registry: &RegistryClient,
        records: &[Record<'_>],
    ) -> Result<Self, Failure> {
        let mut router = Router::new(Arc::clone(plan));
        let mut trial = Self::default();
        let mut rows = HashSet::new();
        let row_hasher = RandomState::new();
        let now_ms = now_ms();
        for record in records {
            let stamp = Stamp {
                timestamp_us: now_ms * 1_000,
                record_time_ms: record.time_ms.unwrap_or(now_ms),
                now_ms,
            };
            match registry.route(&mut router, record, stamp).await? {
                Ok(writes) => {
                    for write in writes.iter().filter(|write| write.operation == Operation::Insert) {
                        trial.upserts += 1;
                        trial.rows +=
                            usize::from(rows.insert(row_hasher.hash_one((write.table, write.key()))));
                    }
                }
                Err(rejection) => {
                    trial.dead_letters += 1;
                    let partition = || Partition::new(&record.topic, record.partition);
                    trial.first_dead_letter.get_or_insert_with(|| (partition(), record.offset, rejection));
                }
            }
        }
        trial.warnings = [router.take_sightings().unwrap_or_default().new, plan.conclusions(0)].concat();
        Ok(trial)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_partition_gives_its_share_from_both_ends_and_no_record_twice() {
        assert_eq!(sample_ranges(100..1_100, 100, 2_000), [100..125, 1_075..1_100]);
        assert_eq!(sample_ranges(5..8, 100, 1_000_000), [5..6, 8..8]);
        assert_eq!(sample_ranges(5..8, 100, 50), [5..8, 8..8]);
        assert_eq!(sample_ranges(5..5, 100, 0), [5..5, 5..5]);
    }
}
