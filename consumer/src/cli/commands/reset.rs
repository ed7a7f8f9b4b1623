//! `consumer offsets reset`: moves the checkpoints of a pipeline that is not running.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{ControlFlow, Range};
use std::time::Duration;

use serde::Serialize;
use strait_codec::record::Partition;
use strait_engine::ports::{Commit, Store};
use strait_engine::progress::checkpoint::{Checkpoint, NodeStarts, OffsetRange};
use strait_engine::progress::clock::{HighWaterMark, LogClock, MaxSkew, Position};
use strait_engine::progress::reset::{self, ResetRequest};
use strait_engine::worker::open_epoch;
use strait_kafka::{AdminClient, GroupOffsetsClient, Scanned, Scanner};
use strait_pipeline::config::Pipeline;
use strait_scylla::database::{Checkpoints, ScyllaStore};
use strait_shared::exit::Failure;
use strait_shared::units::show_duration;
use tokio::task::block_in_place;

use super::{Report, switch};
use crate::servers;
use crate::servers::now_ms;
use crate::setup::{Setup, migrations, missing_topics, plan};

/// The clock at an offset is worked out from this many before it. It runs ahead of the records' times only in
/// bursts, and where those times run backwards.
const LOOK_BACK_OFFSETS: i64 = 100_000;
const SILENCE: Duration = Duration::from_secs(30);
const PREFETCH_BYTES: usize = 16 << 20;

#[derive(Debug, clap::Args)]
pub(crate) struct ResetArgs {
    /// oldest, newest, group (the Kafka group's offsets), an offset, or a time such as 2025-03-09T10:15:30Z
    #[arg(long, env = "STRAIT_TO", value_name = "WHERE", value_parser = Target::parse)]
    to: Target,
    /// Only this topic
    #[arg(long, env = "STRAIT_TOPIC")]
    topic: Option<String>,
    /// Only this partition
    #[arg(long, env = "STRAIT_PARTITION", value_name = "N")]
    partition: Option<i32>,
    /// With --to group: the group of the sink to take over from [default: the pipeline's name]
    #[arg(long, env = "STRAIT_GROUP", value_name = "NAME")]
    group: Option<String>,
    /// Do it, rather than only show the plan
    #[arg(long, env = "STRAIT_YES", value_parser = switch())]
    yes: bool,
}

#[derive(Debug, Clone, Copy)]
enum Target {
    Oldest,
    Newest,
    Group,
    Offset(i64),
    TimeMs(i64),
}

impl Target {
    fn parse(text: &str) -> Result<Self, &'static str> {
        match (text, text.parse(), strait_shared::units::parse_moment(text)) {
            ("oldest", ..) => Ok(Self::Oldest),
            ("newest", ..) => Ok(Self::Newest),
            ("group", ..) => Ok(Self::Group),
            (_, Ok(offset @ 0..), _) => Ok(Self::Offset(offset)),
            (.., Some(time)) => Ok(Self::TimeMs(time.as_millisecond().max(0))),
            _ => Err(
                "write oldest, newest, group, an offset, or a time, such as 2025-03-09T10:15:30Z or '2h ago'",
            ),
        }
    }
}

#[derive(Serialize)]
struct Line<'a> {
    topic: &'a str,
    partition: i32,
    from_offset: Option<i64>,
    next_offset: i64,
    effect: String,
}

type OffsetRanges = BTreeMap<Partition, OffsetRange>;

pub(super) async fn reset(pipeline: &Pipeline, args: &ResetArgs, report: Report) -> Result<(), Failure> {
    if args.group.is_some() && !matches!(args.to, Target::Group) {
        return Err(Failure::usage(
            "--group goes with --to group; the pipeline to reset is chosen by --name",
        ));
    }
    let admin = servers::kafka_admin(pipeline).map_err(Failure::usage)?;
    let (database, offset_ranges) =
        (servers::connect_database(pipeline).await?, select(pipeline, args, &admin).await?);
    let targets = resolve(pipeline, args, &admin, &offset_ranges).await?;
    let stored = Checkpoints::read_all(&database).await?;
    let lines: Vec<_> = targets
        .iter()
        .map(|(partition, to)| line(partition, stored.get(partition), &offset_ranges[partition], *to))
        .collect();
    report.table(&["topic", "partition", "from_offset", "next_offset", "effect"], &lines)?;
    if !args.yes {
        return Err(Failure::usage("nothing was changed; add --yes to carry this plan out"));
    }
    // A takeover comes before the pipeline's first run, and so before its tables.
    let files = migrations(pipeline)?;
    let setup = Setup { pipeline, database: &database, files: files.as_deref() };
    if setup.is_pending().await? {
        refuse_while_running(pipeline, &offset_ranges)?;
        setup.complete(&admin).await?;
    }
    let store =
        ScyllaStore::open(&database, plan(pipeline, &database)?, pipeline.limits.dead_letter_retention)
            .await?;
    let is_back = |partition: &Partition| {
        stored.get(partition).is_some_and(|stored| targets[partition] < stored.settled.next_offset)
    };
    let stretches = targets.iter().map(|(partition, to)| {
        let from = if is_back(partition) {
            offset_ranges[partition].oldest.max(to - LOOK_BACK_OFFSETS)
        } else {
            *to
        };
        (partition.clone(), from..*to)
    });
    let positions = clocks_after(pipeline, &admin, stretches.collect()).await?;
    let nodes = store.probe().await?.nodes;
    carry_out(pipeline, &store, &offset_ranges, targets.keys().zip(positions).collect(), &nodes).await?;
    if targets.keys().any(is_back) {
        // A crash that lost the new checkpoint and kept half of the replay would leave old values on top.
        database.await_sync(pipeline.limits.sync_period, &nodes).await?;
    }
    report.remark(&["done; start the consumer to go on from there"])
}

async fn carry_out(
    pipeline: &Pipeline,
    store: &ScyllaStore,
    offset_ranges: &OffsetRanges,
    positions: Vec<(&Partition, Position)>,
    nodes: &NodeStarts,
) -> Result<(), Failure> {
    let (group, stored) = (
        GroupOffsetsClient::new(&servers::kafka_settings(pipeline), &pipeline.name)?,
        store.checkpoints.all().await?,
    );
    let committed = block_in_place(|| group.committed(&offset_ranges.keys().cloned().collect()))?;
    let planned = positions.into_iter().map(|(partition, to)| {
        let committed_epoch = committed.get(partition).map_or(0, |commit| commit.epoch);
        let wish = ResetRequest { partition, offset_range: &offset_ranges[partition], to, committed_epoch };
        (partition, reset::plan(&wish, &stored, store.plan(), nodes.clone(), now_ms()))
    });
    let planned: Vec<_> = planned.collect();
    let claims: Vec<_> =
        planned.iter().map(|(partition, checkpoint)| Commit::of(partition, checkpoint)).collect();
    claim(pipeline, &group, &claims)?;
    for (partition, checkpoint) in &planned {
        open_epoch(store, partition, checkpoint).await?;
    }
    Ok(())
}

/// Commits again what the group has committed, which changes nothing.
fn refuse_while_running(pipeline: &Pipeline, offset_ranges: &OffsetRanges) -> Result<(), Failure> {
    let group = GroupOffsetsClient::new(&servers::kafka_settings(pipeline), &pipeline.name)?;
    let committed = block_in_place(|| group.committed(&offset_ranges.keys().cloned().collect()))?;
    let commits: Vec<_> = committed.into_values().collect();
    if commits.is_empty() { Ok(()) } else { claim(pipeline, &group, &commits) }
}

/// The broker takes an group offsets client's commits only while the group is empty.
fn claim(pipeline: &Pipeline, group: &GroupOffsetsClient, commits: &[Commit]) -> Result<(), Failure> {
    if block_in_place(|| group.commit(commits))? {
        return Ok(());
    }
    let (name, wait) = (&pipeline.name, show_duration(pipeline.kafka.session_timeout));
    Err(Failure::Failed(format!(
        "pipeline {name} is running, so nothing was changed; stop its consumers first. One that was killed stays in \
         the group for {wait}"
    )))
}

/// The partitions that the reset is about.
async fn select(pipeline: &Pipeline, args: &ResetArgs, admin: &AdminClient) -> Result<OffsetRanges, Failure> {
    let topics = servers::existing_topics(admin, pipeline).await?;
    let mut offset_ranges = admin.offset_ranges(&topics).await?;
    offset_ranges.retain(|partition, _| {
        args.topic.as_deref().is_none_or(|topic| topic == &*partition.topic)
            && args.partition.is_none_or(|number| number == partition.number)
    });
    match (offset_ranges.is_empty(), missing_topics(pipeline, &topics)) {
        (false, _) => Ok(offset_ranges),
        (true, Some(missing)) => Err(Failure::Failed(format!("{missing}; create it first"))),
        (true, None) => Err(Failure::usage(
            "the pipeline reads no such partition; `consumer offsets` lists those that it does",
        )),
    }
}

/// The offset that each partition goes to.
async fn resolve(
    pipeline: &Pipeline,
    args: &ResetArgs,
    admin: &AdminClient,
    offset_ranges: &OffsetRanges,
) -> Result<BTreeMap<Partition, i64>, Failure> {
    let partitions: BTreeSet<_> = offset_ranges.keys().cloned().collect();
    let found = match args.to {
        Target::TimeMs(time_ms) => admin.offsets_at(partitions, time_ms).await?,
        Target::Group => {
            let name = args.group.as_ref().unwrap_or(&pipeline.name);
            let committed = block_in_place(|| {
                GroupOffsetsClient::new(&servers::kafka_settings(pipeline), name)?.committed(&partitions)
            })?;
            if committed.is_empty() {
                return Err(Failure::Failed(format!(
                    "group {name:?} has no offsets for these topics; name the other sink's with --group"
                )));
            }
            committed.into_iter().map(|(partition, commit)| (partition, commit.next_offset)).collect()
        }
        Target::Oldest | Target::Newest | Target::Offset(_) => BTreeMap::new(),
    };
    let target = |(partition, OffsetRange { oldest, end, .. }): (&Partition, &OffsetRange)| {
        let offset = match args.to {
            Target::Oldest => *oldest,
            Target::Newest => *end,
            Target::Offset(offset) => offset,
            // A group has no offset where it has read nothing, and a time none where all is older.
            Target::Group => *found.get(partition).unwrap_or(oldest),
            Target::TimeMs(_) => *found.get(partition).unwrap_or(end).min(end),
        };
        if !(oldest..=end).contains(&&offset) {
            let hint = "choose another target, or narrow the reset with --topic and --partition";
            return Err(Failure::Failed(format!(
                "offset {offset} is outside {partition}, which goes from {oldest} to {end}; {hint}"
            )));
        }
        Ok((partition.clone(), offset))
    };
    offset_ranges.iter().map(target).collect()
}

/// The position at the end of each stretch, going by the records within it.
async fn clocks_after(
    pipeline: &Pipeline,
    admin: &AdminClient,
    stretches: Vec<(Partition, Range<i64>)>,
) -> Result<Vec<Position>, Failure> {
    let max_skew = MaxSkew { confirmed_ms: now_ms(), skew_ms: pipeline.limits.clock_skew.as_millis() as i64 };
    let unset = |next_offset| LogClock {
        head: Position { next_offset, ..Position::default() },
        high_water: HighWaterMark::default(),
    };
    let mut clocks: Vec<_> =
        stretches.iter().map(|(_, offsets)| (unset(offsets.start), offsets.end)).collect();
    let tick = async |place: usize, scanned: Scanned<'_>| {
        if let (Scanned::Record(record), (clock, _)) = (scanned, &mut clocks[place]) {
            let tick_us = clock.read(record.offset, record.time_ms, max_skew).tick_us;
            clock.advance(Position { next_offset: record.offset + 1, tick_us, dead_in_a_row: 0 });
        }
        Ok(ControlFlow::Continue(()))
    };
    Scanner::new(&servers::kafka_settings(pipeline), admin, PREFETCH_BYTES, SILENCE)?
        .scan(stretches, tick)
        .await?;
    Ok(clocks.into_iter().map(|(clock, end)| clock.head.skipped_to(end)).collect())
}

fn line<'a>(
    partition: &'a Partition,
    stored: Option<&Checkpoint>,
    offset_range: &OffsetRange,
    to: i64,
) -> Line<'a> {
    let from_offset = stored.map(|stored| stored.settled.next_offset);
    let effect = match to - from_offset.unwrap_or(offset_range.oldest) {
        _ if stored.is_some_and(|stored| {
            stored.is_of_another_topic(offset_range) || stored.settled.next_offset > offset_range.end
        }) =>
        {
            "goes on in the new log".to_owned()
        }
        0 => "stays".to_owned(),
        forward @ 1.. => format!("skips {forward} offsets"),
        back => format!("reads {} offsets again", -back),
    };
    Line { topic: &partition.topic, partition: partition.number, from_offset, next_offset: to, effect }
}
