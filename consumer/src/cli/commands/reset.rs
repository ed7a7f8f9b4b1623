//! `consumer offsets reset`: moves the checkpoints of a pipeline that is not running.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{ControlFlow, Range};
use std::time::Duration;

use serde::Serialize;
use strait_codec::record::Partition;
use strait_engine::ports::{Commit, Store};
use strait_engine::progress::checkpoint::{Checkpoint, OffsetRange};
use strait_engine::progress::clock::{HighWaterMark, LogClock, MaxSkew, Position};
use strait_engine::progress::nodes::Probe;
use strait_engine::progress::reset::{self, ResetRequest};
use strait_engine::worker::open_epoch;
use strait_kafka::{AdminClient, GroupOffsetsClient, Scanned, Scanner};
use strait_pipeline::config::Pipeline;
use strait_scylla::database::{Checkpoints, ScyllaStore};
use strait_shared::exit::Failure;
use strait_shared::units::show_duration;
use tokio::task::block_in_place;

use super::{Report, switch};
use crate::servers::{self, now_ms};
use crate::setup::{Setup, migrations, missing_topics, plan};

/// The log clock at a target offset is rebuilt from this many offsets before it. Older records hardly matter, because
/// the clock runs ahead of the records' timestamps only in bursts, and where those timestamps go backwards.
const LOOK_BACK_OFFSETS: i64 = 100_000;
const FETCH_TIMEOUT: Duration = Duration::from_secs(30);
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
    /// Move the checkpoints. Without this, only show the plan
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
        match text {
            "oldest" => return Ok(Self::Oldest),
            "newest" => return Ok(Self::Newest),
            "group" => return Ok(Self::Group),
            _ => {}
        }
        if let Ok(offset @ 0..) = text.parse() {
            return Ok(Self::Offset(offset));
        }
        if let Some(time) = strait_shared::units::parse_moment(text) {
            return Ok(Self::TimeMs(time.as_millisecond().max(0)));
        }
        Err("write oldest, newest, group, an offset, or a time, such as 2025-03-09T10:15:30Z or '2h ago'")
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
    let database = servers::connect_database(pipeline).await?;
    let offset_ranges = select_partitions(pipeline, args, &admin).await?;
    let targets = resolve_targets(pipeline, args, &admin, &offset_ranges).await?;
    let stored = Checkpoints::read_all(&database).await?;
    let lines: Vec<_> = targets
        .iter()
        .map(|(partition, to)| describe(partition, stored.get(partition), &offset_ranges[partition], *to))
        .collect();
    report.table(&["topic", "partition", "from_offset", "next_offset", "effect"], &lines)?;
    if !args.yes {
        return Err(Failure::usage("nothing was changed; add --yes to carry this plan out"));
    }
    // A takeover from another sink comes before the pipeline's first run, so the tables may not exist yet.
    let files = migrations(pipeline)?;
    let setup = Setup { pipeline, database: &database, files: files.as_deref() };
    if setup.is_pending().await? {
        refuse_while_running(pipeline, &offset_ranges)?;
        setup.complete(&admin).await?;
    }
    let plan = plan(pipeline, &database)?;
    let store = ScyllaStore::open(&database, plan, pipeline.limits.dead_letter_retention).await?;
    let moves_back = |partition: &Partition| {
        stored.get(partition).is_some_and(|stored| targets[partition] < stored.settled.next_offset)
    };
    let mut look_backs = Vec::new();
    for (partition, &to) in &targets {
        let oldest = offset_ranges[partition].oldest;
        let from = if moves_back(partition) { oldest.max(to - LOOK_BACK_OFFSETS) } else { to };
        look_backs.push((partition.clone(), from..to));
    }
    let positions = positions_after(pipeline, &admin, look_backs).await?;
    let probe = store.probe().await?;
    move_checkpoints(pipeline, &store, &offset_ranges, targets.keys().zip(positions).collect(), &probe)
        .await?;
    if targets.keys().any(moves_back) {
        // If the database crashed, lost the new checkpoint and kept half of the replay, rows would keep old values.
        database.await_sync(pipeline.limits.sync_period, &probe.nodes).await?;
    }
    report.remark(&["done; start the consumer to continue from there"])
}

/// Commits the new positions to the Kafka group, which proves that no consumer is running, and then stores them.
async fn move_checkpoints(
    pipeline: &Pipeline,
    store: &ScyllaStore,
    offset_ranges: &OffsetRanges,
    positions: Vec<(&Partition, Position)>,
    probe: &Probe,
) -> Result<(), Failure> {
    let group = GroupOffsetsClient::new(&servers::kafka_settings(pipeline), &pipeline.name)?;
    let stored = store.checkpoints.all().await?;
    let committed = block_in_place(|| group.committed(&offset_ranges.keys().cloned().collect()))?;
    let mut planned = Vec::new();
    for (partition, to) in positions {
        let committed_epoch = committed.get(partition).map_or(0, |commit| commit.epoch);
        let request =
            ResetRequest { partition, offset_range: &offset_ranges[partition], to, committed_epoch };
        planned.push((partition, reset::plan(&request, &stored, store.plan(), probe, now_ms())));
    }
    let commits: Vec<_> =
        planned.iter().map(|(partition, checkpoint)| Commit::of(partition, checkpoint)).collect();
    commit_unless_running(pipeline, &group, &commits)?;
    for (partition, checkpoint) in &planned {
        open_epoch(store, partition, checkpoint).await?;
    }
    Ok(())
}

/// Fails if the pipeline is running. To find out, it commits the group's own offsets again, which changes nothing.
fn refuse_while_running(pipeline: &Pipeline, offset_ranges: &OffsetRanges) -> Result<(), Failure> {
    let group = GroupOffsetsClient::new(&servers::kafka_settings(pipeline), &pipeline.name)?;
    let committed = block_in_place(|| group.committed(&offset_ranges.keys().cloned().collect()))?;
    let commits: Vec<_> = committed.into_values().collect();
    if commits.is_empty() { Ok(()) } else { commit_unless_running(pipeline, &group, &commits) }
}

/// The broker accepts a commit from a client outside the group only while the group has no members.
fn commit_unless_running(
    pipeline: &Pipeline,
    group: &GroupOffsetsClient,
    commits: &[Commit],
) -> Result<(), Failure> {
    if block_in_place(|| group.commit(commits))? {
        return Ok(());
    }
    let name = &pipeline.name;
    let wait = show_duration(pipeline.kafka.session_timeout);
    Err(Failure::Failed(format!(
        "pipeline {name} is running, so nothing was changed; stop its consumers first. One that was killed stays in \
         the group for {wait}"
    )))
}

/// The partitions that `--topic` and `--partition` select, each with its offset range.
async fn select_partitions(
    pipeline: &Pipeline,
    args: &ResetArgs,
    admin: &AdminClient,
) -> Result<OffsetRanges, Failure> {
    let topics = servers::existing_topics(admin, pipeline).await?;
    let mut offset_ranges = admin.offset_ranges(&topics).await?;
    offset_ranges.retain(|partition, _| {
        args.topic.as_deref().is_none_or(|topic| topic == &*partition.topic)
            && args.partition.is_none_or(|number| number == partition.number)
    });
    if !offset_ranges.is_empty() {
        return Ok(offset_ranges);
    }
    if let Some(missing) = missing_topics(pipeline, &topics) {
        return Err(Failure::Failed(format!("{missing}; create it first")));
    }
    Err(Failure::usage("the pipeline reads no such partition; `consumer offsets` lists those that it does"))
}

/// The offset that each partition goes to.
async fn resolve_targets(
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
            // A group has no offset for a partition that it has never read.
            Target::Group => *found.get(partition).unwrap_or(oldest),
            // A time has no offset if every record is older.
            Target::TimeMs(_) => *found.get(partition).unwrap_or(end).min(end),
        };
        if !(*oldest..=*end).contains(&offset) {
            let hint = "choose another target, or narrow the reset with --topic and --partition";
            return Err(Failure::Failed(format!(
                "offset {offset} is outside {partition}, which goes from {oldest} to {end}; {hint}"
            )));
        }
        Ok((partition.clone(), offset))
    };
    offset_ranges.iter().map(target).collect()
}

/// The position at the end of each of `ranges`, with the log clock rebuilt from the records in that range.
async fn positions_after(
    pipeline: &Pipeline,
    admin: &AdminClient,
    ranges: Vec<(Partition, Range<i64>)>,
) -> Result<Vec<Position>, Failure> {
    let max_skew = MaxSkew { confirmed_ms: now_ms(), skew_ms: pipeline.limits.clock_skew.as_millis() as i64 };
    let new_clock = |next_offset| LogClock {
        head: Position { next_offset, ..Position::default() },
        high_water: HighWaterMark::default(),
    };
    let mut clocks: Vec<_> = ranges.iter().map(|(_, offsets)| new_clock(offsets.start)).collect();
    let ends: Vec<_> = ranges.iter().map(|(_, offsets)| offsets.end).collect();
    let advance_clock = async |index: usize, scanned: Scanned<'_>| {
        if let Scanned::Record(record) = scanned {
            let clock = &mut clocks[index];
            let tick_us = clock.read(record.offset, record.time_ms, max_skew).tick_us;
            clock.advance(Position { next_offset: record.offset + 1, tick_us, dead_in_a_row: 0 });
        }
        Ok::<_, Failure>(ControlFlow::Continue(()))
    };
    Scanner::new(&servers::kafka_settings(pipeline), admin, PREFETCH_BYTES, FETCH_TIMEOUT)?
        .scan(ranges, advance_clock)
        .await?;
    Ok(clocks.into_iter().zip(ends).map(|(clock, end)| clock.head.skipped_to(end)).collect())
}

/// The line of the printed plan for a partition that goes to offset `to`.
fn describe<'a>(
    partition: &'a Partition,
    stored: Option<&Checkpoint>,
    offset_range: &OffsetRange,
    to: i64,
) -> Line<'a> {
    let from_offset = stored.map(|stored| stored.settled.next_offset);
    // If the topic was recreated or truncated, the distance from the old offset means nothing.
    let is_new_log = stored.is_some_and(|stored| {
        stored.is_of_another_topic(offset_range) || stored.settled.next_offset > offset_range.end
    });
    let effect = if is_new_log {
        "goes on in the new log".to_owned()
    } else {
        match to - from_offset.unwrap_or(offset_range.oldest) {
            0 => "stays".to_owned(),
            forward @ 1.. => format!("skips {forward} offsets"),
            back => format!("reads {} offsets again", -back),
        }
    };
    Line { topic: &partition.topic, partition: partition.number, from_offset, next_offset: to, effect }
}
