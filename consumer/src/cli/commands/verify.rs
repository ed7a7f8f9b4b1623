//! `consumer verify` checks that the tables hold what the log says, and prints the differences and a summary.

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
use crate::verify::{self, Difference, Kind, Options, Reason, RecordCounts, Sample, Tally};

const MIN_MEMORY_BYTES: u64 = 64 << 10;
/// The text report cuts longer values. JSON has every value in full.
const MAX_SHOWN_CHARS: usize = 200;
const BACKFILL_HINT: &str = "Some of these records were read before a route into their table was added. To backfill it, \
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
    /// The maximum number of concurrent reads of the database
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

/// A line of the text report's table. The JSON report does not have it.
#[derive(Serialize)]
struct TableLine<'a> {
    table: &'a str,
    equal: u64,
    differing: u64,
    inconclusive: u64,
}

pub(crate) async fn verify(pipeline: &Pipeline, args: &VerifyArgs, report: Report) -> Result<(), Failure> {
    let options = Options {
        sample: args.sample,
        is_strict: args.strict,
        memory_bytes: args.memory.unwrap_or(pipeline.limits.memory_bytes),
        concurrency: args.concurrency.into(),
        directory: args.temp_dir.clone().unwrap_or_else(std::env::temp_dir),
    };
    let mut differences = 0;
    let mut needs_backfill = false;
    let on_difference = |difference: &Difference<'_>| {
        differences += 1;
        needs_backfill |= difference.predates_route;
        if differences <= args.limit { print_difference(difference, report) } else { Ok(()) }
    };
    let summary = verify::verify(pipeline, &options, on_difference).await?;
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
    print_summary(&line, args.sample, report)?;
    fail_if_rows_differ(&total, needs_backfill)
}

fn fail_if_rows_differ(total: &Tally, needs_backfill: bool) -> Result<(), Failure> {
    let Tally { missing, different, deleted, extra, .. } = *total;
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
    let hint = if needs_backfill { format!(". {BACKFILL_HINT}") } else { String::new() };
    Err(Failure::Failed(format!("rows differ from the log: {}{hint}", kinds.join(", "))))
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
    let shown_key: Vec<_> =
        key.iter().map(|(name, value)| format!("{name} = {}", shortened(value))).collect();
    let finding = match (kind, &column) {
        (_, Some(ColumnLine { column, expected, found })) => {
            format!("{column} should be {}, and is {}", shortened(expected), shortened(found))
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

fn shortened(value: &RawValue) -> String {
    match value.get().char_indices().nth(MAX_SHOWN_CHARS) {
        Some((cut, _)) => format!("{}…", &value.get()[..cut]),
        None => value.get().to_owned(),
    }
}

fn print_summary(summary: &SummaryLine<'_>, sample: Sample, report: Report) -> Result<(), Failure> {
    if report.is_json() {
        return report.item(summary, Vec::new);
    }
    if summary.not_printed > 0 {
        report.remark(&[format!("... and {} more; raise --limit to see them", summary.not_printed)])?;
    }
    if summary.total.differing() > 0 {
        report.remark(&[""])?;
    }
    let tables = summary.tables.iter().map(|(table, tally)| TableLine {
        table,
        equal: tally.equal,
        differing: tally.differing(),
        inconclusive: tally.inconclusive.values().sum(),
    });
    report.table(&["table", "equal", "differing", "inconclusive"], &tables.collect::<Vec<_>>())?;
    report.remark(&lines_after_table(summary, sample))
}

fn lines_after_table(summary: &SummaryLine<'_>, sample: Sample) -> Vec<String> {
    let rows = summary.total.inconclusive.iter().map(|(reason, rows)| (*rows, describe(*reason)));
    let mut lines = count_list("Inconclusive rows:", rows);
    lines.extend(count_list("Records that could not be checked:", unchecked_records(summary.records)));
    lines.push(String::new());
    if summary.rewound_partitions > 0 {
        lines.push(format!(
            "The last records of {} partitions count as past the checkpoint, since a consumer has rewound \
             or has yet to. Let the consumer catch up, and verify again.",
            summary.rewound_partitions
        ));
    }
    let read = summary.records.read;
    let scope = if sample.is_all() { String::new() } else { format!(", in {}% of the keys", sample.percent) };
    lines.push(match (summary.total.differing(), summary.total.equal) {
        (0, 0) => format!("No row could be compared with the log of {read} records{scope}."),
        (0, 1) => format!("No difference: 1 row equals the log of {read} records{scope}."),
        (0, equal) => format!("No difference: {equal} rows equal the log of {read} records{scope}."),
        (1, equal) => format!("1 row differs from the log of {read} records and {equal} equal it{scope}."),
        (differing, equal) => {
            format!("{differing} rows differ from the log of {read} records and {equal} equal it{scope}.")
        }
    });
    lines
}

/// Lists the counts that are not zero, after an empty line and `heading`. If all are zero, there are no lines.
fn count_list<'a>(heading: &str, counts: impl IntoIterator<Item = (u64, &'a str)>) -> Vec<String> {
    let mut lines = Vec::new();
    for (count, description) in counts {
        if count > 0 {
            lines.push(format!("{count:>10}  {description}"));
        }
    }
    if lines.is_empty() {
        return lines;
    }
    [vec![String::new(), heading.to_owned()], lines].concat()
}

fn unchecked_records(records: RecordCounts) -> [(u64, &'static str); 5] {
    [
        (records.past_checkpoint, "past the checkpoints"),
        (records.skipped, "skipped by a reset or a takeover"),
        (records.dead_letters, "dead letters; see `consumer dead-letters`"),
        (
            records.rejected_without_letter,
            "rejected now, with no dead letter: purged, or written under another pipeline",
        ),
        (records.lost_to_retention, "lost to retention"),
    ]
}

fn describe(reason: Reason) -> &'static str {
    match reason {
        Reason::PastCheckpoint => "touched by records past the checkpoints",
        Reason::DeadLetter => "touched by a dead letter, or perhaps by one that is gone",
        Reason::Skipped => "touched by records that a reset or a takeover skipped",
        Reason::Retention => "perhaps changed by records lost to retention",
        Reason::Expired => "expired, or about to",
        Reason::SeveralPartitions => "dated now, and fed by several Kafka partitions; give each row one",
        Reason::TooClose => "written by records that are too close in time to tell which won",
        Reason::NotInLog => "hold values that the log never mentions; --strict reports them",
        Reason::Counter => "in counter tables, which may count a write twice",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Calls `check` with the summary of the example under "Inconclusive rows" in docs/verify.md.
    fn with_example(check: impl FnOnce(&SummaryLine<'_>)) {
        let mut total = Tally { equal: 1, ..Tally::new() };
        total.inconclusive.extend([(Reason::PastCheckpoint, 1), (Reason::DeadLetter, 1)]);
        check(&SummaryLine {
            kind: "summary",
            total: &total,
            tables: &BTreeMap::from([("shop.people".to_owned(), total.clone())]),
            records: RecordCounts { read: 5, past_checkpoint: 1, dead_letters: 1, ..RecordCounts::default() },
            sample_percent: 100.0,
            not_printed: 0,
            rewound_partitions: 0,
            spilled_bytes: 0,
        });
    }

    #[test]
    fn the_text_lists_only_the_reasons_that_occur() {
        let expected = "
Inconclusive rows:
         1  touched by records past the checkpoints
         1  touched by a dead letter, or perhaps by one that is gone

Records that could not be checked:
         1  past the checkpoints
         1  dead letters; see `consumer dead-letters`

No difference: 1 row equals the log of 5 records.";
        with_example(|summary| {
            assert_eq!(lines_after_table(summary, Sample { percent: 100.0 }).join("\n"), expected);
        });
    }

    #[test]
    fn inconclusive_rows_keep_their_released_json_key() {
        with_example(|summary| {
            let json = serde_json::to_value(summary).unwrap();
            assert_eq!(json["unjudged"]["past_checkpoint"], 1);
            assert_eq!(json["tables"]["shop.people"]["unjudged"]["dead_letter"], 1);
        });
    }
}
