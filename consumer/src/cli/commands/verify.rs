//! `consumer verify`: whether the tables hold what the log says.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Serialize;
use serde_json::value::RawValue;
use strait_codec::encode::render;
use strait_codec::mutation::Cells;
use strait_pipeline::config::Pipeline;
use strait_shared::exit::Failure;
use strait_shared::units::parse_size;

use super::{Report, switch};
use crate::verify::{self, Difference, Kind, Options, Reason, RecordCounts, Sample, Summary, Tally};

const MIN_MEMORY_BYTES: u64 = 64 << 10;
/// For people. JSON has every value whole.
const MAX_SHOWN_CHARS: usize = 200;
const BACKFILL: &str = "Some of these records were read before a route into their table was added. To backfill it, \
    stop the pipeline, run `consumer offsets reset --to oldest --yes`, and start it again.";

#[derive(Debug, clap::Args)]
pub(crate) struct VerifyArgs {
    /// Check only this share of the partition keys, such as 1%: the same ones each time
    #[arg(long, env = "STRAIT_SAMPLE", value_name = "SHARE", default_value = "100%")]
    sample: Sample,
    /// Read the tables whole, and count rows and values that the log never mentions as differences
    #[arg(long, env = "STRAIT_STRICT", value_parser = switch())]
    strict: bool,
    /// Print at most this many differences. All are counted
    #[arg(long, env = "STRAIT_LIMIT", value_name = "N", default_value_t = 100)]
    limit: u64,
    /// Hold about this much, and the rest in temporary files [default: `memory` in [limits]]
    #[arg(long, env = "STRAIT_MEMORY", value_name = "SIZE", value_parser = parse_memory)]
    memory: Option<usize>,
    /// Where the temporary files go [default: TMPDIR, or /tmp]
    #[arg(long, env = "STRAIT_TEMP_DIR", value_name = "DIR")]
    temp_dir: Option<PathBuf>,
    /// The most reads of the database that await an answer
    #[arg(long, env = "STRAIT_CONCURRENCY", value_name = "N", default_value_t = 128)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=4_096))]
    concurrency: u16,
}

fn parse_memory(text: &str) -> Result<usize, String> {
    match parse_size(text)? {
        ..MIN_MEMORY_BYTES => Err("give at least 64KiB".to_owned()),
        bytes => Ok(usize::try_from(bytes).unwrap_or(usize::MAX)),
    }
}

#[derive(Serialize)]
struct DifferenceLine<'a> {
    kind: Kind,
    keyspace: &'a str,
    table: &'a str,
    key: BTreeMap<&'a str, Box<RawValue>>,
    #[serde(flatten)]
    column: Option<ColumnLine<'a>>,
    topic: Option<&'a str>,
    partition: Option<i32>,
    offset: Option<i64>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    needs_backfill: bool,
}

#[derive(Serialize)]
struct ColumnLine<'a> {
    column: &'a str,
    expected: Box<RawValue>,
    found: Box<RawValue>,
}

#[derive(Serialize)]
struct SummaryLine<'a> {
    kind: &'static str,
    #[serde(flatten)]
    total: &'a Tally,
    tables: &'a BTreeMap<String, Tally>,
    records: RecordCounts,
    sample_percent: f64,
    not_printed: u64,
    rewound_partitions: usize,
    spilled_bytes: u64,
}

#[derive(Serialize)]
struct TableLine<'a> {
    table: &'a str,
    equal: u64,
    differing: u64,
    unjudged: u64,
}

pub(crate) async fn verify(pipeline: &Pipeline, args: &VerifyArgs, report: Report) -> Result<(), Failure> {
    let options = Options {
        sample: args.sample,
        is_strict: args.strict,
        memory_bytes: args.memory.unwrap_or(pipeline.limits.memory_bytes),
        concurrency: args.concurrency.into(),
        directory: args.temp_dir.clone().unwrap_or_else(std::env::temp_dir),
    };
    let (mut differences, mut needs_backfill) = (0, false);
    let tell = |difference: &Difference<'_>| {
        (differences, needs_backfill) = (differences + 1, needs_backfill || difference.predates_route);
        if differences <= args.limit { print_difference(difference, report) } else { Ok(()) }
    };
    let summary = verify::verify(pipeline, &options, tell).await?;
    let total = summary.tables.values().fold(Tally::new(), Tally::add);
    let line = SummaryLine {
        kind: "summary",
        total: &total,
        tables: &summary.tables,
        records: summary.records,
        sample_percent: args.sample.percent,
        not_printed: differences.saturating_sub(args.limit),
        rewound_partitions: summary.rewound_partitions,
        spilled_bytes: summary.spilled_bytes,
    };
    print_summary(&summary, &line, args, report)?;
    let Tally { missing, different, deleted, extra, .. } = total;
    let kinds = [
        (missing, "missing"),
        (different, "different"),
        (deleted, "present though deleted"),
        (extra, "extra"),
    ];
    let kinds: Vec<_> =
        kinds.iter().filter(|(rows, _)| *rows > 0).map(|(rows, kind)| format!("{rows} {kind}")).collect();
    if kinds.is_empty() {
        return Ok(());
    }
    let advice = if needs_backfill { format!(". {BACKFILL}") } else { String::new() };
    Err(Failure::Failed(format!("rows differ from the log: {}{advice}", kinds.join(", "))))
}

fn print_difference(difference: &Difference<'_>, report: Report) -> Result<(), Failure> {
    let Difference { kind, table, record, .. } = *difference;
    let json = |text| RawValue::from_string(text).map_err(Failure::failed);
    let mut key = Vec::new();
    for (column, cell) in table.columns.iter().zip(Cells(difference.key)) {
        key.push((&*column.name, json(render(&column.column_type, cell.value()))?));
    }
    let column = match &difference.column {
        None => None,
        Some(mismatch) => {
            let column = &table.value_columns()[mismatch.column];
            let value = |bytes: &Option<Vec<u8>>| json(render(&column.column_type, bytes.as_deref()));
            Some(ColumnLine {
                column: &column.name,
                expected: value(&mismatch.expected)?,
                found: value(&mismatch.found)?,
            })
        }
    };
    let shown_key: Vec<_> = key.iter().map(|(name, value)| format!("{name} = {}", brief(value))).collect();
    let finding = match (kind, &column) {
        (_, Some(ColumnLine { column, expected, found })) => {
            format!("{column} should be {}, and is {}", brief(expected), brief(found))
        }
        (Kind::Missing | Kind::Different, None) => "missing".to_owned(),
        (Kind::Deleted, None) => "present though deleted".to_owned(),
        (Kind::Extra, None) => "extra".to_owned(),
    };
    let cause = record.map_or("no record".to_owned(), |(partition, offset)| format!("{partition}@{offset}"));
    let line = DifferenceLine {
        kind,
        keyspace: &table.keyspace,
        table: &table.name,
        key: key.into_iter().collect(),
        column,
        topic: record.map(|(partition, _)| &*partition.topic),
        partition: record.map(|(partition, _)| partition.number),
        offset: record.map(|(_, offset)| offset),
        needs_backfill: difference.predates_route,
    };
    report.item(&line, || vec![format!("{table} ({}): {finding}  [{cause}]", shown_key.join(", "))])
}

fn brief(value: &RawValue) -> String {
    match value.get().char_indices().nth(MAX_SHOWN_CHARS) {
        Some((cut, _)) => format!("{}…", &value.get()[..cut]),
        None => value.get().to_owned(),
    }
}

fn print_summary(
    summary: &Summary,
    line: &SummaryLine<'_>,
    args: &VerifyArgs,
    report: Report,
) -> Result<(), Failure> {
    if report.is_json() {
        return report.item(line, Vec::new);
    }
    let total = line.total;
    if line.not_printed > 0 {
        report.remark(&[format!("... and {} more; raise --limit to see them", line.not_printed)])?;
    }
    if total.differing() > 0 {
        report.remark(&[""])?;
    }
    let tables = summary.tables.iter().map(|(table, tally)| TableLine {
        table,
        equal: tally.equal,
        differing: tally.differing(),
        unjudged: tally.inconclusive.values().sum(),
    });
    report.table(&["table", "equal", "differing", "unjudged"], &tables.collect::<Vec<_>>())?;
    let unjudged = total.inconclusive.iter().map(|(reason, rows)| (*rows, explain(*reason)));
    report.remark(&counted("Rows not judged:", unjudged))?;
    let RecordCounts {
        read,
        past_checkpoint,
        skipped,
        dead_letters,
        rejected_without_letter,
        lost_to_retention,
    } = summary.records;
    let records = [
        (past_checkpoint, "past the checkpoints"),
        (skipped, "passed over by a reset or a takeover"),
        (dead_letters, "dead letters; see `consumer dead-letters`"),
        (
            rejected_without_letter,
            "rejected now, with no dead letter: purged, or written under another pipeline",
        ),
        (lost_to_retention, "lost to retention"),
    ];
    report.remark(&counted("Records not vouched for:", records.into_iter()))?;
    let mut closing = vec![String::new()];
    if summary.rewound_partitions > 0 {
        closing.push(format!(
            "The last records of {} partitions count as past the checkpoint, since a consumer or a database node \
             restarted. Let the consumer catch up, and verify again.",
            summary.rewound_partitions
        ));
    }
    let scope = if args.sample.is_all() {
        String::new()
    } else {
        format!(", in {}% of the keys", args.sample.percent)
    };
    closing.push(match (total.differing(), total.equal) {
        (0, 0) => format!("No row could be judged by the log of {read} records{scope}."),
        (0, equal) => format!("No difference: {equal} rows equal the log of {read} records{scope}."),
        (differing, equal) => {
            format!("{differing} rows differ from the log of {read} records and {equal} equal it{scope}.")
        }
    });
    report.remark(&closing)
}

/// A list of the counts that are not zero, if any.
fn counted<'a>(heading: &str, counts: impl Iterator<Item = (u64, &'a str)>) -> Vec<String> {
    let lines: Vec<_> =
        counts.filter(|(count, _)| *count > 0).map(|(count, what)| format!("{count:>10}  {what}")).collect();
    if lines.is_empty() { lines } else { [vec![String::new(), heading.to_owned()], lines].concat() }
}

fn explain(reason: Reason) -> &'static str {
    match reason {
        Reason::PastCheckpoint => "touched by records past the checkpoints",
        Reason::DeadLetter => "touched by a dead letter, or perhaps by one that is gone",
        Reason::Skipped => "touched by records that a reset or a takeover passed over",
        Reason::Retention => "perhaps changed by records lost to retention",
        Reason::Expired => "expired, or about to",
        Reason::TooClose => "written by records whose order is too close to call",
        Reason::NotInLog => "hold values that the log never mentions; --strict reports them",
        Reason::Counter => "in counter tables, which may count a write twice",
    }
}
