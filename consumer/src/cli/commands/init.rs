//! `consumer init`: samples a topic, and writes a pipeline file and its first migration. It joins no group and
//! needs no database.

use std::fs;
use std::io::Write;
use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::json;
use strait_codec::decode::{self, DecodeError, Format, SchemaAnswer, Schemas, Tape};
use strait_codec::record::{Partition, Record};
use strait_engine::ports::SchemaRegistry;
use strait_kafka::{Scanned, Scanner, close_aside};
use strait_pipeline::config::{Name, Pipeline};
use strait_pipeline::route::{Router, Stamp};
use strait_shared::exit::Failure;
use strait_shared::record_line::parse_topic;

use super::Report;
use crate::init::{self, Keep, Proposal, Request};
use crate::servers;
use crate::servers::{RegistryClient, now_ms};
use crate::setup::missing_topics;

/// The sample is held in memory. Half of this goes to each end of the topic.
const MAX_SAMPLE_BYTES: usize = 64 << 20;
const PREFETCH_BYTES: usize = 16 << 20;
const FETCH_TIMEOUT: Duration = Duration::from_secs(30);
const DEFAULT_FILE: &str = "pipeline.toml";

#[derive(Debug, clap::Args)]
pub(crate) struct InitArgs {
    /// The topic to make a table of
    #[arg(long, env = "STRAIT_TOPIC", value_parser = parse_topic)]
    topic: String,
    /// The table's name [default: from the topic's]
    #[arg(long, env = "STRAIT_TABLE", value_name = "NAME", value_parser = parse_table)]
    table: Option<String>,
    /// Which records become rows [default: what the sample suggests]
    #[arg(long, env = "STRAIT_KEEP")]
    keep: Option<Keep>,
    /// How the records are written [default: what the sample suggests]
    #[arg(long, env = "STRAIT_FORMAT")]
    #[arg(value_parser = format_parser())]
    format: Option<Format>,
    /// How many records to read, from both ends of every partition
    #[arg(long, env = "STRAIT_SAMPLE_SIZE", value_name = "N", default_value_t = 10_000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    sample_size: u32,
}

fn parse_table(name: &str) -> Result<String, String> {
    let (name, fit) = (Name::parse(name)?.canonical(), init::keyspace_for(&name.to_lowercase()));
    if name == fit { Ok(name) } else { Err(format!("choose a plainer name, such as {fit}")) }
}

fn format_parser() -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(Format::CHOICES.iter().map(|(name, _)| name)).try_map(|chosen| {
        let choice = Format::CHOICES.iter().find(|(name, _)| *name == chosen);
        choice.map(|(_, format)| *format).ok_or("no such format")
    })
}

impl InitArgs {
    /// The text of a pipeline that reads the topic, for the flags to override.
    pub(crate) fn blank_pipeline(&self) -> String {
        let (topic, keyspace) = (&self.topic, init::keyspace_for(&self.topic));
        format!(
            "name = 'strait-{topic:.200}'\nkeyspace = '{keyspace}'\n[[route]]\ntopic = '{topic}'\ntable = 't'"
        )
    }
}

/// `file` is where the pipeline is to go.
pub(crate) async fn init(
    pipeline: &Pipeline,
    file: Option<&Path>,
    args: &InitArgs,
    report: Report,
) -> Result<(), Failure> {
    let table = args.table.clone().unwrap_or_else(|| init::table_for(&args.topic));
    let places = Places::find(file.unwrap_or(Path::new(DEFAULT_FILE)), &table)?;
    let registry = RegistryClient::new(pipeline)?;
    let (mut records, topic_records) = sample(pipeline, args.sample_size.into()).await?;
    // The file names the topic without `--topic-prefix`.
    records.iter_mut().for_each(|record| record.topic = args.topic.clone().into());
    let schemas = fetch_schemas(pipeline, &registry, &records).await?;
    let (topic, migrations) = (&*args.topic, &*places.directory);
    let request = Request {
        pipeline,
        topic,
        table: &table,
        migrations,
        format: args.format,
        keep: args.keep,
        topic_records,
    };
    let proposal = init::propose(&records, &schemas, &request)
        .map_err(|cause| Failure::Failed(format!("topic {topic}: {cause}")))?;
    let dead = rehearse(&proposal, &registry, &records).await?;
    places.write(&proposal)?;

    let (file, migration) = (places.pipeline.display(), places.migration.display());
    let (keyspace, key, sampled) = (pipeline.keyspace.canonical(), &proposal.primary_key, records.len());
    let result = json!({
        "pipeline": file.to_string(), "migration": migration.to_string(), "keyspace": keyspace, "table": table,
        "primary_key": key, "sampled": sampled, "dead_letters": dead,
    });
    report.item(&result, || {
        vec![
            format!("wrote {file} and {migration}"),
            format!(
                "table {keyspace}.{table} has {key}, and takes {} of {sampled} sampled records",
                sampled - dead
            ),
            format!("read them, and then run: consumer --pipeline {file}"),
        ]
    })
}

/// Where the files go.
struct Places {
    pipeline: PathBuf,
    /// As the pipeline file names it.
    directory: String,
    migration: PathBuf,
}

impl Places {
    /// A directory that holds anything may be another pipeline's, which would run our file as its own.
    fn find(pipeline: &Path, table: &str) -> Result<Self, Failure> {
        let taken = |path: &Path| {
            let hint = "init overwrites nothing; give --pipeline (or STRAIT_PIPELINE) a new file in another directory";
            Failure::Usage(format!("{} exists, and {hint}", path.display()))
        };
        if pipeline.symlink_metadata().is_ok() {
            return Err(taken(pipeline));
        }
        let beside = |name: &str| pipeline.with_file_name(name);
        let is_free = |name: &String| {
            beside(name).symlink_metadata().is_err()
                || fs::read_dir(beside(name)).is_ok_and(|mut it| it.next().is_none())
        };
        let names = ["migrations".to_owned(), format!("migrations-{table}")];
        let directory =
            names.iter().find(|name| is_free(name)).ok_or_else(|| taken(&beside(&names[1])))?.clone();
        let migration = beside(&directory).join(format!("001_{table}.cql"));
        Ok(Self { pipeline: pipeline.to_owned(), directory, migration })
    }

    /// Writes both files or neither.
    fn write(&self, proposal: &Proposal) -> Result<(), Failure> {
        create(&self.migration, &proposal.migration)?;
        create(&self.pipeline, &proposal.pipeline).inspect_err(|_| drop(fs::remove_file(&self.migration)))
    }
}

fn create(path: &Path, text: &str) -> Result<(), Failure> {
    let written = fs::create_dir_all(path.parent().unwrap_or(Path::new(""))).and_then(|()| {
        fs::File::create_new(path)?.write_all(text.as_bytes()).inspect_err(|_| drop(fs::remove_file(path)))
    });
    written.map_err(|error| Failure::Failed(format!("cannot write {}: {error}", path.display())))
}

/// About `size` records, and how many offsets the topic spans. The oldest are the first that `run` will meet, and
/// the newest show what the records have become.
async fn sample(pipeline: &Pipeline, size: i64) -> Result<(Vec<Record<'static>>, u64), Failure> {
    let admin = servers::kafka_admin(pipeline).map_err(Failure::usage)?;
    let topics = servers::existing_topics(&admin, pipeline).await?;
    if let Some(missing) = missing_topics(pipeline, &topics) {
        return Err(Failure::Failed(format!("{missing}; correct --topic")));
    }
    let offset_ranges = admin.offset_ranges(&topics).await?;
    let spans: Vec<_> = offset_ranges
        .into_iter()
        .map(|(partition, offset_range)| (partition, offset_range.oldest..offset_range.end))
        .collect();
    let total = spans.iter().map(|(_, span)| (span.end - span.start).max(0)).sum::<i64>();
    let mut scanner =
        Scanner::new(&servers::kafka_settings(pipeline), &admin, PREFETCH_BYTES, FETCH_TIMEOUT)?;
    let mut records = Vec::new();
    let (heads, tails) = spans
        .into_iter()
        .map(|(partition, span)| {
            let [head, tail] = ends(span, size, total);
            ((partition.clone(), head), (partition, tail))
        })
        .unzip();
    let stretches: [Vec<(Partition, Range<i64>)>; 2] = [heads, tails];
    for stretches in stretches {
        let mut bytes = 0;
        let visit = async |_, scanned: Scanned<'_>| {
            if let Scanned::Record(record) = scanned {
                bytes += record.size();
                records.push(record.into_owned());
            }
            Ok(if bytes < MAX_SAMPLE_BYTES / 2 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        };
        scanner.scan(stretches, visit).await?;
    }
    close_aside(scanner);
    if records.is_empty() {
        return Err(Failure::failed(
            "found no record in the topic to learn from; send some, or raise --sample-size",
        ));
    }
    // Partitions arrive in any order, and one topic should always give the same files.
    records.sort_by_key(|record| (record.partition, record.offset));
    Ok((records, total as u64))
}

/// The two ends of a partition's `span`, which together are its share of `size` in a topic of `total` offsets.
fn ends(span: Range<i64>, size: i64, total: i64) -> [Range<i64>; 2] {
    let length = (span.end - span.start).max(0);
    let share = (length as u128 * size as u128).div_ceil(total.max(1) as u128).min(length as u128) as i64;
    if share == length {
        return [span.clone(), span.end..span.end];
    }
    [span.start..span.start + share - share / 2, span.end - share / 2..span.end]
}

/// What the registry says of every schema that `records` name.
async fn fetch_schemas(
    pipeline: &Pipeline,
    registry: &RegistryClient,
    records: &[Record<'_>],
) -> Result<Schemas, Failure> {
    let (mut schemas, mut tape) = (Schemas::new(pipeline.registry.is_some()), Tape::default());
    for bytes in records.iter().flat_map(|record| [&record.key, &record.value]).flatten() {
        // Keys and values name a schema alike, and a key's 0 is the start of a binary number.
        if let Err(DecodeError::NeedsSchema(id)) = decode::key(bytes, Format::Avro, &schemas, &mut tape) {
            let answer = match registry.schema(id).await? {
                // Such an answer would serve only one record.
                SchemaAnswer::Missing(reason) => SchemaAnswer::Unusable(reason),
                answer => answer,
            };
            schemas.learn(id, answer);
        }
    }
    Ok(schemas)
}

/// Routes the sample as `run` will, and counts the dead letters.
async fn rehearse(
    proposal: &Proposal,
    registry: &RegistryClient,
    records: &[Record<'_>],
) -> Result<usize, Failure> {
    let (mut router, now_ms, mut dead) =
        (Router::new(Arc::new(proposal.plan().map_err(Failure::Failed)?)), now_ms(), 0);
    for record in records {
        let stamp =
            Stamp { timestamp_us: now_ms * 1_000, record_time_ms: record.time_ms.unwrap_or(now_ms), now_ms };
        if let Err(rejection) = registry.route(&mut router, record, stamp).await? {
            if dead == 0 {
                let (partition, offset, reason) = (record.partition, record.offset, rejection.reason);
                tracing::warn!(
                    partition,
                    offset,
                    reason,
                    "the first of the sampled records that will be dead letters"
                );
            }
            dead += 1;
        }
    }
    Ok(dead)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_partition_gives_its_share_from_both_ends_and_no_record_twice() {
        assert_eq!(ends(100..1_100, 100, 2_000), [100..125, 1_075..1_100]);
        assert_eq!(ends(5..8, 100, 1_000_000), [5..6, 8..8]);
        assert_eq!(ends(5..8, 100, 50), [5..8, 8..8]);
        assert_eq!(ends(5..5, 100, 0), [5..5, 5..5]);
    }
}
