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
use strait_codec::record::Record;
use strait_engine::ports::SchemaRegistry;
use strait_kafka::{Scanned, Scanner, close_aside};
use strait_pipeline::config::{Name, Pipeline};
use strait_pipeline::route::{Router, Stamp};
use strait_shared::exit::Failure;
use strait_shared::record_line::parse_topic;

use super::Report;
use crate::init::{self, Keep, Proposal, Request};
use crate::servers::{self, RegistryClient, now_ms};
use crate::setup::missing_topics;

/// The sample is held in memory. Half of this goes to each end of the topic.
const MAX_SAMPLE_BYTES: usize = 64 << 20;
const PREFETCH_BYTES: usize = 16 << 20;
const FETCH_TIMEOUT: Duration = Duration::from_secs(30);
const DEFAULT_FILE: &str = "pipeline.toml";

#[derive(Debug, clap::Args)]
pub(crate) struct InitArgs {
    /// The topic to propose a table for
    #[arg(long, env = "STRAIT_TOPIC", value_parser = parse_topic)]
    topic: String,
    /// The table's name [default: derived from the topic]
    #[arg(long, env = "STRAIT_TABLE", value_name = "NAME", value_parser = parse_table)]
    table: Option<String>,
    /// Which records become rows [default: inferred from the sample]
    #[arg(long, env = "STRAIT_KEEP")]
    keep: Option<Keep>,
    /// The format of the records [default: inferred from the sample]
    #[arg(long, env = "STRAIT_FORMAT")]
    #[arg(value_parser = format_parser())]
    format: Option<Format>,
    /// How many records to read, from both ends of every partition
    #[arg(long, env = "STRAIT_SAMPLE_SIZE", value_name = "N", default_value_t = 10_000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    sample_size: u32,
}

fn parse_table(name: &str) -> Result<String, String> {
    let canonical = Name::parse(name)?.canonical();
    let plain = init::keyspace_for(&name.to_lowercase());
    if canonical == plain { Ok(canonical) } else { Err(format!("choose a plainer name, such as {plain}")) }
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
        let topic = &self.topic;
        let keyspace = init::keyspace_for(topic);
        format!(
            "name = 'strait-{topic:.200}'\nkeyspace = '{keyspace}'\n[[route]]\ntopic = '{topic}'\ntable = 't'"
        )
    }
}

/// `file` is the pipeline file to write, if `--pipeline` names one.
pub(crate) async fn init(
    pipeline: &Pipeline,
    file: Option<&Path>,
    args: &InitArgs,
    report: Report,
) -> Result<(), Failure> {
    let table = args.table.clone().unwrap_or_else(|| init::table_for(&args.topic));
    let paths = OutputPaths::choose(file.unwrap_or(Path::new(DEFAULT_FILE)), &table)?;
    let registry = RegistryClient::new(pipeline)?;
    let (mut records, topic_records) = sample(pipeline, args.sample_size.into()).await?;
    // The file names the topic without `--topic-prefix`.
    for record in &mut records {
        record.topic = args.topic.clone().into();
    }
    let schemas = fetch_schemas(pipeline, &registry, &records).await?;
    let request = Request {
        pipeline,
        topic: &args.topic,
        table: &table,
        migrations: &paths.directory,
        format: args.format,
        keep: args.keep,
        topic_records,
    };
    let proposal = init::propose(&records, &schemas, &request)
        .map_err(|cause| Failure::Failed(format!("topic {}: {cause}", args.topic)))?;
    let dead_letters = count_dead_letters(&proposal, &registry, &records).await?;
    paths.write(&proposal)?;

    let file = paths.pipeline.display();
    let migration = paths.migration.display();
    let keyspace = pipeline.keyspace.canonical();
    let key = &proposal.primary_key;
    let sampled = records.len();
    let accepted = sampled - dead_letters;
    let result = json!({
        "pipeline": file.to_string(),
        "migration": migration.to_string(),
        "keyspace": keyspace,
        "table": table,
        "primary_key": key,
        "sampled": sampled,
        "dead_letters": dead_letters,
    });
    report.item(&result, || {
        vec![
            format!("wrote {file} and {migration}"),
            format!("table {keyspace}.{table} has {key}, and takes {accepted} of {sampled} sampled records"),
            format!("review both files, and then run: consumer --pipeline {file}"),
        ]
    })
}

/// Where the two files go.
struct OutputPaths {
    pipeline: PathBuf,
    /// The directory of the migrations, relative to the pipeline file.
    directory: String,
    migration: PathBuf,
}

impl OutputPaths {
    /// Picks a directory for the migration that is missing or empty. One that holds anything may belong to another
    /// pipeline, which would run our migration as its own.
    fn choose(pipeline: &Path, table: &str) -> Result<Self, Failure> {
        if exists(pipeline) {
            return Err(already_exists(pipeline));
        }
        let mut directory = "migrations".to_owned();
        if !is_missing_or_empty(&pipeline.with_file_name(&directory)) {
            directory = format!("migrations-{table}");
        }
        let path = pipeline.with_file_name(&directory);
        if !is_missing_or_empty(&path) {
            return Err(already_exists(&path));
        }
        Ok(Self {
            pipeline: pipeline.to_owned(),
            directory,
            migration: path.join(format!("001_{table}.cql")),
        })
    }

    /// Writes both files or neither.
    fn write(&self, proposal: &Proposal) -> Result<(), Failure> {
        create(&self.migration, &proposal.migration)?;
        create(&self.pipeline, &proposal.pipeline).inspect_err(|_| drop(fs::remove_file(&self.migration)))
    }
}

/// Unlike [`Path::exists`], this also counts a broken symbolic link.
fn exists(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

fn is_missing_or_empty(directory: &Path) -> bool {
    !exists(directory) || fs::read_dir(directory).is_ok_and(|mut entries| entries.next().is_none())
}

fn already_exists(path: &Path) -> Failure {
    Failure::Usage(format!(
        "{} exists, and init overwrites nothing; give --pipeline (or STRAIT_PIPELINE) a new file in another directory",
        path.display()
    ))
}

/// Writes a new file, and removes it again if it cannot be written whole.
fn create(path: &Path, text: &str) -> Result<(), Failure> {
    let cannot_write = |error| Failure::Failed(format!("cannot write {}: {error}", path.display()));
    fs::create_dir_all(path.parent().unwrap_or(Path::new(""))).map_err(cannot_write)?;
    let written = fs::File::create_new(path).map_err(cannot_write)?.write_all(text.as_bytes());
    written.inspect_err(|_| drop(fs::remove_file(path))).map_err(cannot_write)
}

/// Reads about `size` records, and returns them with the number of offsets that the topic spans.
///
/// It reads both ends of each partition. The oldest records are the first that `run` will meet, and the newest show
/// what producers send now.
async fn sample(pipeline: &Pipeline, size: i64) -> Result<(Vec<Record<'static>>, u64), Failure> {
    let admin = servers::kafka_admin(pipeline).map_err(Failure::usage)?;
    let topics = servers::existing_topics(&admin, pipeline).await?;
    if let Some(missing) = missing_topics(pipeline, &topics) {
        return Err(Failure::Failed(format!("{missing}; correct --topic")));
    }
    let offset_ranges = admin.offset_ranges(&topics).await?;
    let total: i64 = offset_ranges.values().map(|range| (range.end - range.oldest).max(0)).sum();
    let mut heads = Vec::new();
    let mut tails = Vec::new();
    for (partition, range) in offset_ranges {
        let [head, tail] = sample_ranges(range.oldest..range.end, size, total);
        heads.push((partition.clone(), head));
        tails.push((partition, tail));
    }

    let mut scanner =
        Scanner::new(&servers::kafka_settings(pipeline), &admin, PREFETCH_BYTES, FETCH_TIMEOUT)?;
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
    if records.is_empty() {
        return Err(Failure::failed(
            "found no record in the topic to learn from; send some, or raise --sample-size",
        ));
    }
    // Partitions arrive in any order, and one topic should always give the same files.
    records.sort_by_key(|record| (record.partition, record.offset));
    Ok((records, total as u64))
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

/// Asks the registry for every schema that `records` name.
async fn fetch_schemas(
    pipeline: &Pipeline,
    registry: &RegistryClient,
    records: &[Record<'_>],
) -> Result<Schemas, Failure> {
    let mut schemas = Schemas::new(pipeline.registry.is_some());
    let mut tape = Tape::default();
    for bytes in records.iter().flat_map(|record| [&record.key, &record.value]).flatten() {
        // Keys and values name a schema in the same way. Both are decoded as keys here, which skips schema id 0: no
        // schema has that id, and a small binary number starts with the same bytes.
        if let Err(DecodeError::NeedsSchema(id)) = decode::key(bytes, Format::Avro, &schemas, &mut tape) {
            let answer = match registry.schema(id).await? {
                // `Missing` would be remembered for only one record, and the whole sample needs the answer.
                SchemaAnswer::Missing(reason) => SchemaAnswer::Unusable(reason),
                answer => answer,
            };
            schemas.learn(id, answer);
        }
    }
    Ok(schemas)
}

/// Routes the sample as `run` will, counts the dead letters, and logs the reason for the first.
async fn count_dead_letters(
    proposal: &Proposal,
    registry: &RegistryClient,
    records: &[Record<'_>],
) -> Result<usize, Failure> {
    let plan = proposal.plan().map_err(Failure::failed)?;
    let mut router = Router::new(Arc::new(plan));
    let now_ms = now_ms();
    let mut count = 0;
    for record in records {
        let stamp =
            Stamp { timestamp_us: now_ms * 1_000, record_time_ms: record.time_ms.unwrap_or(now_ms), now_ms };
        if let Err(rejection) = registry.route(&mut router, record, stamp).await? {
            if count == 0 {
                tracing::warn!(
                    partition = record.partition,
                    offset = record.offset,
                    reason = rejection.reason,
                    "the first of the sampled records that will be dead letters"
                );
            }
            count += 1;
        }
    }
    Ok(count)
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
