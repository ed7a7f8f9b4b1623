//! `consumer preview`: the rows that records would become, or why not. It writes nothing and commits nothing.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;
use serde_json::value::RawValue;
use strait_codec::encode::render;
use strait_codec::mutation::{Cells, Operation, Write};
use strait_codec::record::{Header, Record};
use strait_codec::table::Table;
use strait_kafka::{Scanned, Scanner};
use strait_pipeline::config::Pipeline;
use strait_pipeline::route::{Router, Stamp};
use strait_shared::exit::Failure;
use strait_shared::json_stream::{JsonStream, JsonText};
use strait_shared::record_line::RecordLine;

use super::report::show_time;
use super::{Report, switch};
use crate::servers;
use crate::servers::{RegistryClient, now_ms};
use crate::setup::{missing_topics, plan};

const RECORDS_FROM_TOPIC: usize = 10;
const PREFETCH_BYTES: usize = 4 << 20;
const FETCH_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug, clap::Args)]
pub(crate) struct PreviewArgs {
    /// A file of JSON values, or - for standard input [default: the oldest records of the topics]
    file: Option<PathBuf>,
    /// The topic that the values are for, or the one to read, where the pipeline has several
    #[arg(long, env = "STRAIT_TOPIC")]
    topic: Option<String>,
    /// Each value is a whole record, as `producer --stdout` writes them. Found out by itself without --topic
    #[arg(long, env = "STRAIT_RECORDS", value_parser = switch())]
    records: bool,
    /// Stop after this many records [default: all of a file, 10 of the topics]
    #[arg(long, env = "STRAIT_LIMIT", value_name = "N")]
    limit: Option<usize>,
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
    write: Option<Shown>,
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
}

/// A write, for people and for JSON.
#[derive(Serialize)]
struct Shown {
    keyspace: String,
    table: String,
    /// A column that the write leaves alone is absent.
    row: BTreeMap<String, Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    op: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<String>,
}

struct Previewer {
    router: Router,
    registry: RegistryClient,
    report: Report,
}

pub(crate) async fn preview(pipeline: &Pipeline, args: &PreviewArgs, report: Report) -> Result<(), Failure> {
    if let Some(topic) = args.topic.as_ref().filter(|topic| !pipeline.reads(topic)) {
        return Err(Failure::Usage(format!(
            "no route reads topic {topic:?}; give --topic one of the pipeline's"
        )));
    }
    let plan =
        plan(pipeline, &*servers::connect_database(pipeline).await?).map_err(|errors| {
            match pipeline.migrations {
                Some(_) => Failure::Usage(format!(
                    "{errors}\nA preview changes nothing: apply migrations with `consumer migrate`."
                )),
                None => errors.into(),
            }
        })?;
    let mut previewer =
        Previewer { router: Router::new(plan), registry: RegistryClient::new(pipeline)?, report };
    match &args.file {
        Some(path) => previewer.show_file(pipeline, path, args).await,
        None => previewer.show_topics(pipeline, args).await,
    }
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
        for (value, offset) in JsonStream::new(text).take(args.limit.unwrap_or(usize::MAX)).zip(0..) {
            let JsonText { text, line } =
                value.map_err(|error| Failure::Failed(format!("{name}: {error}")))?;
            let parsed = RecordLine::parse(&text);
            if let (Ok(record), 0, None, false) = (&parsed, offset, &args.topic, args.records)
                && !pipeline.reads(&record.topic)
            {
                tracing::warn!(
                    topic = record.topic,
                    "these look like records of a topic that no route reads; taking them as values"
                );
            }
            let given = match parsed {
                Ok(record) if args.records || (args.topic.is_none() && pipeline.reads(&record.topic)) => {
                    record
                }
                Err(error) if args.records => {
                    return Err(Failure::Failed(format!("{name}: line {line}: {error}")));
                }
                _ => RecordLine {
                    topic: only_topic(pipeline, args)?,
                    value: Some(text.into()),
                    ..RecordLine::default()
                },
            };
            let header = |(name, value): (String, _)| Header { name: name.into_bytes(), value };
            let record = Record {
                topic: given.topic.into(),
                partition: given.partition.unwrap_or_default(),
                offset,
                time_ms: Some(given.timestamp_ms.unwrap_or_else(now_ms)),
                key: given.key.map(Into::into),
                value: given.value.map(Into::into),
                headers: given.headers.into_iter().map(header).collect(),
            };
            self.show(&record, Some(line)).await?;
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
        let mut left = args.limit.unwrap_or(RECORDS_FROM_TOPIC);
        // One partition after another, so that the same records are shown each time.
        for (partition, offset_range) in offset_ranges {
            if left == 0 {
                break;
            }
            let visit = async |_, scanned: Scanned<'_>| {
                if let Scanned::Record(record) = scanned {
                    self.show(&record, None).await?;
                    left -= 1;
                }
                Ok(if left == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            };
            scanner.scan(vec![(partition, offset_range.oldest..offset_range.end)], visit).await?;
        }
        Ok(())
    }

    async fn show(&mut self, record: &Record<'_>, line: Option<u64>) -> Result<(), Failure> {
        let (now_ms, topic, partition, offset) = (now_ms(), &*record.topic, record.partition, record.offset);
        let record_time_ms = record.time_ms.unwrap_or(now_ms);
        let stamp = Stamp { timestamp_us: record_time_ms.saturating_mul(1_000), record_time_ms, now_ms };
        let place =
            line.map_or_else(|| format!("{topic}/{partition}@{offset}"), |line| format!("line {line}"));
        let bare = |outcome| Line { topic, line, partition, offset, outcome, ..Line::default() };
        match self.registry.route(&mut self.router, record, stamp).await? {
            Err(rejection) => {
                let (code, reason) = (rejection.code.name(), &*rejection.reason);
                let line = Line { code: Some(code), reason: Some(reason), ..bare("dead") };
                self.report.item(&line, || vec![format!("{place}: dead letter ({code}): {reason}")])
            }
            Ok(writes) if writes.is_empty() => self
                .report
                .item(&bare("skipped"), || vec![format!("{place}: skipped, as no route makes a row of it")]),
            Ok(writes) => writes.iter().try_for_each(|write| {
                let (shown, text) =
                    show_write(write, &self.router.plan().tables[usize::from(write.table)], now_ms)?;
                let outcome = match write.operation {
                    Operation::Delete => "delete",
                    Operation::Increment => "sum",
                    Operation::Insert | Operation::Update | Operation::Add(_) | Operation::Remove(_) => {
                        "upsert"
                    }
                };
                let heading = format!("{place}: {outcome} {}.{}", shown.keyspace, shown.table);
                self.report
                    .item(&Line { write: Some(shown), ..bare(outcome) }, || [vec![heading], text].concat())
            }),
        }
    }
}

fn only_topic(pipeline: &Pipeline, args: &PreviewArgs) -> Result<String, Failure> {
    let mut names: Vec<_> = pipeline.routes.iter().flat_map(|route| route.topics.names()).collect();
    names.sort();
    names.dedup();
    let only = names
        .first()
        .filter(|_| names.len() == 1 && !pipeline.routes.iter().any(|route| route.topics.has_pattern()));
    let several = || {
        Failure::usage("the pipeline reads several topics; say with --topic which one these values are for")
    };
    args.topic.as_ref().or(only).cloned().ok_or_else(several)
}

fn show_write(write: &Write, table: &Table, now_ms: i64) -> Result<(Shown, Vec<String>), Failure> {
    let (op, sign) = match write.operation {
        Operation::Add(_) | Operation::Increment => (Some("add"), "+="),
        Operation::Remove(_) => (Some("remove"), "-="),
        Operation::Insert | Operation::Update | Operation::Delete => (None, "="),
    };
    let has_block = write.operation == Operation::Increment && table.has_blocks();
    let named = &table.columns[..write.key_columns() - usize::from(has_block)];
    let key = named.iter().zip(Cells(write.key())).map(|(column, cell)| (column, cell, "="));
    let values = table.value_columns().iter().zip(write.values()).map(|(column, cell)| (column, cell, sign));
    let (mut row, mut text) = (BTreeMap::new(), Vec::new());
    for (column, cell, sign) in key.chain(values).filter(|(_, cell, _)| cell.is_set()) {
        let column_type = if sign == "-=" { column.removal_type() } else { column.column_type.clone() };
        let json = render(&column_type, cell.value());
        text.push(format!("  {} {sign} {json}", column.name));
        row.insert(column.name.clone(), RawValue::from_string(json).map_err(Failure::failed)?);
    }
    let expires_ms = write.expiry.time_ms().filter(|_| write.operation != Operation::Delete);
    text.extend(expires_ms.map(|time_ms| match time_ms > now_ms {
        true => format!("  (expires at {})", show_time(time_ms)),
        false => format!("  (expired at {}, so it only clears these columns)", show_time(time_ms)),
    }));
    let (keyspace, table) = (table.keyspace.clone(), table.name.clone());
    Ok((Shown { keyspace, table, row, op, expires_at: expires_ms.map(show_time) }, text))
}
