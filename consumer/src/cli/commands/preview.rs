//! `consumer preview`: shows the rows that records would become, or why they would be rejected. It writes nothing
//! and commits nothing.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde_json::value::RawValue;
use strait_codec::encode::render;
use strait_codec::mutation::{Cells, Operation, Write};
use strait_codec::record::{Header, Partition, Record};
use strait_codec::table::Table;
use strait_engine::progress::checkpoint::Checkpoint;
use strait_engine::progress::stamps::Stamps;
use strait_kafka::{Scanned, Scanner};
use strait_pipeline::config::{ConfigErrors, Pipeline};
use strait_pipeline::route::{Plan, Router, Stamp, Warning};
use strait_scylla::database::Checkpoints;
use strait_shared::exit::Failure;
use strait_shared::json_stream::{JsonStream, JsonText};
use strait_shared::lines::lines;
use strait_shared::record_line::RecordLine;

use super::offline::OfflineArgs;
use super::report::show_time;
use super::{Report, switch};
use crate::servers::{self, RegistryClient, now_ms};
use crate::setup::{missing_topics, plan};

const DEFAULT_TOPIC_RECORDS: usize = 10;
/// 2030-01-01T00:00:00Z. An offline preview gives this time to a record that has none, so that its output never changes.
const OFFLINE_TIME_MS: i64 = 1_893_456_000_000;
const PREFETCH_BYTES: usize = 4 << 20;
const FETCH_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug, clap::Args)]
pub(crate) struct PreviewArgs {
    /// A file of JSON values, or of lines for a topic of text, or - for standard input [default: the oldest records of the topics]
    file: Option<PathBuf>,
    /// The topic that the values are for, or the one to read, if the pipeline has several
    #[arg(long, env = "STRAIT_TOPIC")]
    topic: Option<String>,
    /// Each value is a whole record, as `producer --stdout` writes them. Detected automatically unless --topic is given
    #[arg(long, env = "STRAIT_RECORDS", value_parser = switch())]
    records: bool,
    /// Stop after this many records [default: all of a file, 10 of the topics]
    #[arg(long, env = "STRAIT_LIMIT", value_name = "N")]
    limit: Option<usize>,
    #[command(flatten)]
    offline: OfflineArgs,
    /// Exit 1 if there is a dead letter or a warning
    #[arg(long, env = "STRAIT_STRICT", value_parser = switch())]
    strict: bool,
}

#[derive(Default, Serialize)]
struct Line<'a> {
    topic: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<u64>,
    partition: i32,
    offset: i64,
    outcome: &'static str,
    #[serde(flatten)]
    write: Option<ShownWrite>,
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
}

/// A write, as `--json` prints it.
#[derive(Serialize)]
struct ShownWrite {
    keyspace: String,
    table: String,
    /// A column that the write leaves unchanged is absent.
    row: BTreeMap<String, Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    op: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<String>,
    /// Absent for a table that is not dated now.
    #[serde(skip_serializing_if = "Option::is_none")]
    write_time: Option<&'static str>,
}

struct Previewer {
    router: Router,
    /// They tell which tables stay dated now although the pipeline no longer asks for it.
    checkpoints: BTreeMap<Partition, Checkpoint>,
    registry: RegistryClient,
    report: Report,
    is_offline: bool,
    dead_letters: usize,
}

pub(crate) async fn preview(pipeline: &Pipeline, args: &PreviewArgs, report: Report) -> Result<(), Failure> {
    if let Some(topic) = args.topic.as_ref().filter(|topic| !pipeline.reads(topic)) {
        return Err(Failure::Usage(format!(
            "no route reads topic {topic:?}; give --topic one of the pipeline's"
        )));
    }
    let is_offline = args.offline.is_offline();
    let (plan, checkpoints) = if is_offline {
        (offline_plan(pipeline, args)?, BTreeMap::new())
    } else {
        live_plan(pipeline).await?
    };
    let registry = if is_offline { RegistryClient::offline() } else { RegistryClient::new(pipeline)? };
    let mut previewer =
        Previewer { router: Router::new(plan), checkpoints, registry, report, is_offline, dead_letters: 0 };
    match &args.file {
        Some(path) => previewer.show_file(pipeline, path, args).await?,
        None => previewer.show_topics(pipeline, args).await?,
    }
    let Previewer { mut router, dead_letters, .. } = previewer;
    let warnings = [router.take_sightings().unwrap_or_default().new, router.plan().conclusions(0)].concat();
    warnings.iter().for_each(Warning::log);
    if args.strict && dead_letters + warnings.len() > 0 {
        let warnings = warnings.len();
        return Err(Failure::Failed(format!(
            "--strict allows no dead letter and no warning, and there are {dead_letters} and {warnings}"
        )));
    }
    Ok(())
}

fn offline_plan(pipeline: &Pipeline, args: &PreviewArgs) -> Result<Arc<Plan>, Failure> {
    if args.file.is_none() {
        return Err(Failure::usage("an offline preview reads no topic; give a file of records"));
    }
    let catalog = args.offline.catalog(pipeline)?.ok_or_else(|| {
        Failure::usage(
            "the pipeline has no `migrations` to take its tables from; describe them with --schema FILE",
        )
    })?;
    Ok(Arc::new(Plan::new(pipeline, &catalog).map_err(|errors| ConfigErrors::new(&pipeline.origin, errors))?))
}

async fn live_plan(pipeline: &Pipeline) -> Result<(Arc<Plan>, BTreeMap<Partition, Checkpoint>), Failure> {
    let database = servers::connect_database(pipeline).await?;
    let plan = plan(pipeline, &database).map_err(|errors| {
        if pipeline.migrations.is_none() {
            return errors.into();
        }
        Failure::Usage(format!(
            "{errors}\nA preview changes nothing: apply migrations with `consumer migrate`, or add --offline."
        ))
    })?;
    // A user who may not read the checkpoints can still see every row.
    let checkpoints = Checkpoints::read_all(&database).await.unwrap_or_else(|error| {
        tracing::warn!(cause = %error, "cannot read the checkpoints, so a table may be dated now without a mark");
        BTreeMap::new()
    });
    Ok((plan, checkpoints))
}

impl Previewer {
    async fn show_file(
        &mut self,
        pipeline: &Pipeline,
        path: &Path,
        args: &PreviewArgs,
    ) -> Result<(), Failure> {
        let name = if path == Path::new("-") { "standard input".into() } else { path.to_string_lossy() };
        let text =
            strait_shared::text::open(path).map_err(|error| Failure::Usage(format!("{name}: {error}")))?;
        let values: Box<dyn Iterator<Item = Result<(String, u64), String>>> = if takes_lines(pipeline, args) {
            Box::new(lines(text).map(|line| line.map_err(|error| error.to_string())))
        } else {
            let with_line = |JsonText { text, line }| (text, line);
            Box::new(
                JsonStream::new(text)
                    .map(move |value| value.map(with_line).map_err(|error| error.to_string())),
            )
        };
        for (value, offset) in values.take(args.limit.unwrap_or(usize::MAX)).zip(0..) {
            let (text, line) = value.map_err(|error| Failure::Failed(format!("{name}: {error}")))?;
            let whole_record = if args.records {
                let parsed = RecordLine::parse(&text);
                Some(parsed.map_err(|error| Failure::Failed(format!("{name}: line {line}: {error}")))?)
            } else if args.topic.is_none() {
                detect_record(pipeline, &text, offset == 0)
            } else {
                None
            };
            let given = match whole_record {
                Some(record) => record,
                None => RecordLine {
                    topic: topic_for_values(pipeline, args)?,
                    value: Some(text.into()),
                    ..RecordLine::default()
                },
            };
            let time_ms = if self.is_offline { OFFLINE_TIME_MS } else { now_ms() };
            self.show(&to_record(given, offset, time_ms), Some(line)).await?;
        }
        Ok(())
    }

    async fn show_topics(&mut self, pipeline: &Pipeline, args: &PreviewArgs) -> Result<(), Failure> {
        let admin = servers::kafka_admin(pipeline).map_err(Failure::usage)?;
        let mut topics = servers::existing_topics(&admin, pipeline).await?;
        let missing = missing_topics(pipeline, &topics);
        topics.retain(|topic| args.topic.as_ref().is_none_or(|chosen| *chosen == topic.name));
        if topics.is_empty() {
            let cause = missing.unwrap_or_else(|| "that topic does not exist".to_owned());
            return Err(Failure::Failed(format!("{cause}; create it, or give a file of sample records")));
        }
        let mut offset_ranges = admin.offset_ranges(&topics).await?;
        offset_ranges.retain(|_, offset_range| offset_range.oldest < offset_range.end);
        if offset_ranges.is_empty() {
            tracing::warn!("the topics hold no records; send some, or give a file of samples");
        }
        let mut scanner =
            Scanner::new(&servers::kafka_settings(pipeline), &admin, PREFETCH_BYTES, FETCH_TIMEOUT)?;
        let mut left = args.limit.unwrap_or(DEFAULT_TOPIC_RECORDS);
        // The partitions are read one after another, so that the same records are shown each time.
        for (partition, offset_range) in offset_ranges {
            if left == 0 {
                break;
            }
            let visit = async |_, scanned: Scanned<'_>| {
                if let Scanned::Record(record) = scanned {
                    self.show(&record, None).await?;
                    left -= 1;
                }
                Ok::<_, Failure>(if left == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            };
            scanner.scan(vec![(partition, offset_range.oldest..offset_range.end)], visit).await?;
        }
        Ok(())
    }

    /// Routes `record` and prints the result. `line` is where it stands in the file, if it came from one.
    async fn show(&mut self, record: &Record<'_>, line: Option<u64>) -> Result<(), Failure> {
        let record_time_ms = record.time_ms.unwrap_or_else(now_ms);
        // An offline preview gives the same output on any day.
        let now_ms = if self.is_offline { record_time_ms.max(OFFLINE_TIME_MS) } else { now_ms() };
        let stamp = Stamp { timestamp_us: record_time_ms.saturating_mul(1_000), record_time_ms, now_ms };
        let Record { topic, partition, offset, .. } = record;
        let origin = match line {
            Some(line) => format!("line {line}"),
            None => format!("{topic}/{partition}@{offset}"),
        };
        let with_outcome = |outcome| Line {
            topic,
            line,
            partition: *partition,
            offset: *offset,
            outcome,
            ..Line::default()
        };

        let writes = match self.registry.route(&mut self.router, record, stamp).await? {
            Ok(writes) => writes,
            Err(rejection) => {
                self.dead_letters += 1;
                let code = rejection.code.name();
                let reason = &*rejection.reason;
                let result = Line { code: Some(code), reason: Some(reason), ..with_outcome("dead") };
                return self
                    .report
                    .item(&result, || vec![format!("{origin}: dead letter ({code}): {reason}")]);
            }
        };
        if writes.is_empty() {
            let handle = self.router.open(topic).map_err(Failure::usage)?;
            let reasons = self.router.explain_skip(handle, record);
            let mut text = vec![format!("{origin}: skipped, as no route makes a row of it")];
            text.extend(reasons.iter().map(|reason| format!("  {reason}")));
            return self
                .report
                .item(&Line { reason: Some(&reasons.join("; ")), ..with_outcome("skipped") }, || text);
        }
        let shown_at_ms = if self.is_offline { record_time_ms } else { now_ms };
        for write in &writes {
            let table = &self.router.plan().tables[usize::from(write.table)];
            let (shown, mut text) = show_write(write, table, self.is_dated_now(record, write), shown_at_ms)?;
            let outcome = match write.operation {
                Operation::Delete => "delete",
                Operation::Increment => "sum",
                Operation::Insert | Operation::Update | Operation::Add(_) | Operation::Remove(_) => "upsert",
            };
            text.insert(0, format!("{origin}: {outcome} {}.{}", shown.keyspace, shown.table));
            self.report.item(&Line { write: Some(shown), ..with_outcome(outcome) }, || text)?;
        }
        Ok(())
    }

    /// Whether a run would date `write`, which comes from `record`, now.
    fn is_dated_now(&self, record: &Record<'_>, write: &Write) -> bool {
        let dates_now = |stamps: &Stamps| stamps.dates_now(self.router.plan(), usize::from(write.table));
        match self.checkpoints.get(&Partition::new(&record.topic, record.partition)) {
            Some(checkpoint) => dates_now(&checkpoint.stamps),
            None => dates_now(&Stamps::default()),
        }
    }
}

/// Whether each line of the file is a value, as it is for a topic of text or bytes.
fn takes_lines(pipeline: &Pipeline, args: &PreviewArgs) -> bool {
    let lacks_fields = |topic: String| {
        pipeline.routes.iter().any(|route| route.topics.matches(&topic) && !route.format.has_fields())
    };
    !args.records && topic_for_values(pipeline, args).is_ok_and(lacks_fields)
}

/// Takes `text` for a whole record if it looks like one, and the pipeline reads its topic. Only the first value of a
/// file can cause a warning, so that it is not repeated on every line.
fn detect_record(pipeline: &Pipeline, text: &str, is_first: bool) -> Option<RecordLine> {
    let record = match RecordLine::parse(text) {
        Ok(record) => record,
        Err(error) => {
            let topic = serde_json::from_str(text).map(|value: serde_json::Value| value["topic"].clone());
            if is_first && topic.is_ok_and(|topic| topic.as_str().is_some_and(|topic| pipeline.reads(topic)))
            {
                tracing::warn!(cause = %error, "these look like records, but are not valid; taking them as values");
            }
            return None;
        }
    };
    if pipeline.reads(&record.topic) {
        return Some(record);
    }
    if is_first {
        tracing::warn!(
            topic = record.topic,
            "these look like records of a topic that no route reads; taking them as values"
        );
    }
    None
}

fn to_record(given: RecordLine, offset: i64, default_time_ms: i64) -> Record<'static> {
    let headers = given.headers.into_iter().map(|(name, value)| Header { name: name.into_bytes(), value });
    Record {
        topic: given.topic.into(),
        partition: given.partition.unwrap_or_default(),
        offset,
        time_ms: Some(given.timestamp_ms.unwrap_or(default_time_ms)),
        key: given.key.map(Into::into),
        value: given.value.map(Into::into),
        headers: headers.collect(),
    }
}

/// The topic that bare values are for: `--topic`, or else the pipeline's only topic.
fn topic_for_values(pipeline: &Pipeline, args: &PreviewArgs) -> Result<String, Failure> {
    if let Some(topic) = &args.topic {
        return Ok(topic.clone());
    }
    let mut names: Vec<_> = pipeline.routes.iter().flat_map(|route| route.topics.names()).collect();
    names.sort();
    names.dedup();
    let has_pattern = pipeline.routes.iter().any(|route| route.topics.has_pattern());
    match &names[..] {
        [only] if !has_pattern => Ok(only.clone()),
        _ => Err(Failure::usage(
            "the pipeline reads several topics; say with --topic which one these values are for",
        )),
    }
}

/// Describes `write` twice: for JSON, and as lines of text.
fn show_write(
    write: &Write,
    table: &Table,
    is_dated_now: bool,
    now_ms: i64,
) -> Result<(ShownWrite, Vec<String>), Failure> {
    let (op, sign) = match write.operation {
        Operation::Add(_) | Operation::Increment => (Some("add"), "+="),
        Operation::Remove(_) => (Some("remove"), "-="),
        Operation::Insert | Operation::Update | Operation::Delete => (None, "="),
    };
    // The last key column of a table of sums is the block, which does not come from the record's data.
    let has_block = write.operation == Operation::Increment && table.has_blocks();
    let key_columns = &table.columns[..write.key_columns() - usize::from(has_block)];
    let key = key_columns.iter().zip(Cells(write.key())).map(|(column, cell)| (column, cell, "="));
    let values = table.value_columns().iter().zip(write.values()).map(|(column, cell)| (column, cell, sign));

    let mut row = BTreeMap::new();
    let mut text = Vec::new();
    for (column, cell, sign) in key.chain(values).filter(|(_, cell, _)| cell.is_set()) {
        let column_type = if sign == "-=" { column.removal_type() } else { column.column_type.clone() };
        let json = render(&column_type, cell.value());
        text.push(format!("  {} {sign} {json}", column.name));
        row.insert(column.name.clone(), RawValue::from_string(json).map_err(Failure::failed)?);
    }
    let expires_ms = if write.operation == Operation::Delete { None } else { write.expiry.time_ms() };
    if let Some(time_ms) = expires_ms {
        let time = show_time(time_ms);
        if time_ms > now_ms {
            text.push(format!("  (expires at {time})"));
        } else {
            text.push(format!("  (expired at {time}, so it only clears these columns)"));
        }
    }
    if is_dated_now {
        text.push("  (dated now: its write timestamp comes from the consumer's clock)".to_owned());
    }
    let shown = ShownWrite {
        keyspace: table.keyspace.clone(),
        table: table.name.clone(),
        row,
        op,
        expires_at: expires_ms.map(show_time),
        write_time: is_dated_now.then_some("now"),
    };
    Ok((shown, text))
}
