//! `consumer init`: samples a topic, and writes a pipeline file and its first migration. It joins no group and
//! needs no database.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::json;
use strait_codec::decode::{self, DecodeError, Format, KeyRules, Schemas, Tape};
use strait_codec::record::Record;
use strait_pipeline::config::{Name, Pipeline};
use strait_pipeline::route::Warning;
use strait_shared::exit::Failure;
use strait_shared::record_line::parse_topic;

use super::Report;
use super::sample::{Trial, read_sample, topic_sizes};
use crate::init::{self, Keep, Proposal, Request};
use crate::servers::{self, RegistryClient};
use crate::setup::missing_topics;

/// A binary number can look as if it named a schema, and each names another.
const MAX_UNREADABLE_KEYS: usize = 3;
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
    /// For Protobuf without a registry: a directory of .proto files, one such file, or a descriptor set
    #[arg(long, env = "STRAIT_PROTOBUF_FILES", value_name = "PATH")]
    protobuf_files: Option<PathBuf>,
    /// The Protobuf message of the values, such as shop.Order
    #[arg(long, env = "STRAIT_PROTOBUF_MESSAGE", value_name = "NAME")]
    protobuf_message: Option<String>,
    /// The Protobuf message of the keys
    #[arg(long, env = "STRAIT_PROTOBUF_KEY_MESSAGE", value_name = "NAME")]
    protobuf_key_message: Option<String>,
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
        let mut text = format!(
            "name = 'strait-{topic:.200}'\nkeyspace = '{keyspace}'\n[[route]]\ntopic = '{topic}'\ntable = 't'"
        );
        if let Some(setting) = self.protobuf_setting(self.protobuf_files.as_deref()) {
            let format = self.format.unwrap_or(Format::Protobuf).name();
            text += &format!("\nformat = '{format}'\nfields = 'value'\n{setting}");
        }
        text
    }

    /// The route's `protobuf`, if any flag gives a part of it.
    fn protobuf_setting(&self, files: Option<&Path>) -> Option<String> {
        let files = files.map(|path| path.to_string_lossy().into_owned());
        init::inline_table(
            "protobuf",
            &[
                ("files", &files),
                ("message", &self.protobuf_message),
                ("key_message", &self.protobuf_key_message),
            ],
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
    let (records, topic_records) = sample(pipeline, args.sample_size.into()).await?;
    let schemas = fetch_schemas(pipeline, &registry, &records).await?;
    // A path in the file starts from the file's own directory.
    let is_here = paths.pipeline.parent() == Some(Path::new(""));
    let protobuf_files = args
        .protobuf_files
        .as_ref()
        .map(|path| if is_here { Ok(path.clone()) } else { std::path::absolute(path) });
    let request = Request {
        protobuf: args.protobuf_setting(protobuf_files.transpose().map_err(Failure::failed)?.as_deref()),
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
    // The file names the topic without `--topic-prefix`.
    let topic_prefix = records[0].topic.strip_suffix(&args.topic).unwrap_or_default();
    let Trial { dead_letters, upserts, rows, .. } =
        try_out(&proposal, topic_prefix, &registry, &records).await?;
    paths.write(&proposal)?;
    if proposal.format == Format::Bytes && args.format.is_none() {
        tracing::warn!(
            "the values are kept as bytes; if they are Protobuf, run init again with --protobuf-files"
        );
    }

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
        "rows": rows,
    });
    report.item(&result, || {
        let mut lines = vec![
            format!("wrote {file} and {migration}"),
            format!("table {keyspace}.{table} has {key}, and takes {accepted} of {sampled} sampled records"),
        ];
        if rows < upserts {
            let noun = if rows == 1 { "row" } else { "rows" };
            lines.push(format!(
                "records with the same key share a row, so {upserts} of them collapse into {rows} {noun}; if each should \
                 stay, add a column to the primary key"
            ));
        }
        lines.push(format!("review both files, and then run: consumer --pipeline {file}"));
        lines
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
async fn sample(pipeline: &Pipeline, size: i64) -> Result<(Vec<Record<'static>>, u64), Failure> {
    let admin = servers::kafka_admin(pipeline).map_err(Failure::usage)?;
    let topics = servers::existing_topics(&admin, pipeline).await?;
    if let Some(missing) = missing_topics(pipeline, &topics) {
        return Err(Failure::Failed(format!("{missing}; correct --topic")));
    }
    let offset_ranges = admin.offset_ranges(&topics).await?;
    let records = read_sample(pipeline, &admin, &offset_ranges, size).await?;
    if records.is_empty() {
        return Err(Failure::failed(
            "found no record in the topic to learn from; send some, or raise --sample-size",
        ));
    }
    Ok((records, topic_sizes(&offset_ranges).values().sum::<i64>() as u64))
}

/// Asks the registry for every schema that `records` name.
async fn fetch_schemas(
    pipeline: &Pipeline,
    registry: &RegistryClient,
    records: &[Record<'_>],
) -> Result<Schemas, Failure> {
    let route = &pipeline.routes[0];
    let mut schemas = route.schemas(pipeline.registry.is_some());
    let mut tape = Tape::default();
    for Record { topic, value, headers, .. } in records {
        let decode = |schemas: &Schemas| {
            decode::payload(value.as_deref(), headers, Format::Avro, schemas, &mut tape).map(drop)
        };
        registry.complete(topic, &mut schemas, decode).await?;
    }
    let rules = KeyRules { format: Format::Avro, ..KeyRules::default() };
    let mut unreadable = 0;
    for Record { topic, key, headers, .. } in records {
        let Some(key) = key.as_deref() else { continue };
        let mut decode = |schemas: &Schemas| decode::key(key, headers, rules, schemas, &mut tape).map(drop);
        if unreadable < MAX_UNREADABLE_KEYS && matches!(decode(&schemas), Err(DecodeError::NeedsSchema(_))) {
            registry.complete(topic, &mut schemas, &mut decode).await?;
            unreadable += usize::from(decode(&schemas).is_err());
        }
    }
    Ok(schemas)
}

/// Routes the sample as `run` will, and logs what the user should know of the outcome.
async fn try_out(
    proposal: &Proposal,
    topic_prefix: &str,
    registry: &RegistryClient,
    records: &[Record<'_>],
) -> Result<Trial, Failure> {
    let plan = Arc::new(proposal.plan(topic_prefix).map_err(Failure::failed)?);
    let trial = Trial::run(&plan, registry, records).await?;
    if let Some((partition, offset, rejection)) = &trial.first_dead_letter {
        tracing::warn!(
            partition = partition.number,
            offset,
            reason = rejection.reason,
            "the first of the sampled records that will be dead letters"
        );
    }
    trial.warnings.iter().for_each(Warning::log);
    Ok(trial)
}
