//! `consumer offsets`: shows each partition's checkpoint, and its lag behind the end of the log.

use std::collections::BTreeSet;

use serde::Serialize;
use strait_pipeline::config::Pipeline;
use strait_scylla::database::Checkpoints;
use strait_shared::exit::Failure;

use super::reset::{ResetArgs, reset};
use super::{Report, examples};
use crate::servers;
use crate::setup::missing_topics;

#[derive(Debug, clap::Args)]
pub(crate) struct OffsetsArgs {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Moves the checkpoints of a pipeline that is not running. Shows its plan, and needs --yes
    #[command(after_help = examples::RESET)]
    Reset(ResetArgs),
}

#[derive(Serialize)]
struct Line<'a> {
    topic: &'a str,
    partition: i32,
    /// Before the pipeline's first run, this is the offset of the oldest record.
    next_offset: i64,
    end_offset: i64,
    lag: i64,
    durable_offset: Option<i64>,
    epoch: Option<u32>,
    /// The tables that the checkpoint has as dated now.
    dated_now: Vec<&'a str>,
}

pub(crate) async fn offsets(pipeline: &Pipeline, args: &OffsetsArgs, report: Report) -> Result<(), Failure> {
    if let Some(Action::Reset(args)) = &args.action {
        return reset(pipeline, args, report).await;
    }
    let admin = servers::kafka_admin(pipeline).map_err(Failure::usage)?;
    let stored = async { Checkpoints::read_all(&servers::connect_database(pipeline).await?).await };
    let (checkpoints, topics) = tokio::try_join!(stored, servers::existing_topics(&admin, pipeline))?;
    // The ends are read second, so that no checkpoint of a running consumer lies beyond them.
    let offset_ranges = admin.offset_ranges(&topics).await?;
    if let Some(cause) = missing_topics(pipeline, &topics) {
        tracing::warn!(cause, "a topic is not listed");
    }
    let mut lines = Vec::new();
    for (partition, offset_range) in &offset_ranges {
        let checkpoint = checkpoints.get(partition);
        if let Some(checkpoint) = checkpoint
            && let Err(mismatch) = checkpoint.check_against(partition, offset_range)
        {
            tracing::warn!(cause = %mismatch, "the pipeline cannot go on from this checkpoint");
        }
        if let Some(checkpoint) = checkpoint.filter(|checkpoint| checkpoint.stamps.has_log_writes) {
            tracing::warn!(
                topic = &*partition.topic,
                partition = partition.number,
                offset = checkpoint.durable.next_offset,
                "a release that cannot date writes now has had this partition; the next run goes back to this offset"
            );
        }
        let dated_now = checkpoint.into_iter().flat_map(|checkpoint| &checkpoint.stamps.tables);
        let next_offset = checkpoint.map_or(offset_range.oldest, |checkpoint| checkpoint.settled.next_offset);
        lines.push(Line {
            topic: &partition.topic,
            partition: partition.number,
            next_offset,
            end_offset: offset_range.end,
            lag: (offset_range.end - next_offset).max(0),
            durable_offset: checkpoint.map(|checkpoint| checkpoint.durable.next_offset),
            epoch: checkpoint.map(|checkpoint| checkpoint.epoch),
            dated_now: dated_now.map(String::as_str).collect(),
        });
    }
    let columns = ["topic", "partition", "next_offset", "end_offset", "lag", "durable_offset", "epoch"];
    report.table(&columns, &lines)?;
    let dated_now: BTreeSet<_> = lines.iter().flat_map(|line| &line.dated_now).copied().collect();
    if dated_now.is_empty() {
        return Ok(());
    }
    report.remark(&[String::new(), format!("Dated now: {}", Vec::from_iter(dated_now).join(", "))])
}
