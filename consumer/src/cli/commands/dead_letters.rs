//! `consumer dead-letters`: lists, counts, shows and purges the records that could not be written.

mod decoded;

use std::collections::BTreeMap;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use clap::builder::PossibleValuesParser;
use decoded::{Decoded, Decoder};
use futures_util::TryStreamExt;
use serde::Serialize;
use serde_json::json;
use strait_codec::record::Record;
use strait_pipeline::config::Pipeline;
use strait_pipeline::route::Code;
use strait_scylla::database::{Checkpoints, Database, DeadLetters, StoredLetter};
use strait_shared::exit::Failure;

use super::replay::replay;
use super::report::show_time;
use super::{Report, examples, switch};
use crate::servers;

#[derive(Debug, clap::Args)]
pub(crate) struct DeadLetterArgs {
    #[command(subcommand)]
    action: Option<Action>,
    /// Only say how many there are of each code
    #[arg(long, env = "STRAIT_SUMMARY", value_parser = switch())]
    summary: bool,
    /// Show each record's key, value and headers too, and binary formats as JSON
    #[arg(long, env = "STRAIT_SHOW", value_parser = switch())]
    show: bool,
    #[command(flatten)]
    filter: Filter,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Sends them through the pipeline as it is now, and removes those written. Never overwrites a newer record
    #[command(after_help = examples::REPLAY)]
    Replay {
        /// Also replay those that could bring deleted data back, as they are older than their table keeps tombstones
        #[arg(long, env = "STRAIT_ALLOW_OLD", value_parser = switch())]
        allow_old: bool,
    },
    /// Removes them permanently
    #[command(after_help = examples::PURGE)]
    Purge {
        /// Remove them. Without this, only say how many would be removed
        #[arg(long, env = "STRAIT_YES", value_parser = switch())]
        yes: bool,
    },
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Which dead letters")]
pub(super) struct Filter {
    /// Only those of this topic
    #[arg(long, env = "STRAIT_TOPIC", global = true)]
    topic: Option<String>,
    /// Only those of this partition
    #[arg(long, env = "STRAIT_PARTITION", value_name = "N", global = true)]
    partition: Option<i32>,
    /// Only those at this offset
    #[arg(long, env = "STRAIT_OFFSET", value_name = "N", global = true)]
    offset: Option<i64>,
    /// Only those with this code
    #[arg(long, env = "STRAIT_CODE", global = true)]
    #[arg(value_parser = PossibleValuesParser::new(Code::ALL.map(Code::name)))]
    code: Option<String>,
}

/// The dead letters that the filter flags select.
pub(super) struct Selection<'a> {
    pub database: &'a Arc<Database>,
    pub letters: &'a DeadLetters,
    filter: &'a Filter,
}

impl Selection<'_> {
    /// Calls `visit` on each, in the order of the log.
    pub async fn for_each(
        &self,
        mut visit: impl AsyncFnMut(StoredLetter) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let Filter { topic, partition: number, offset, code } = self.filter;
        let offsets = offset.unwrap_or(0)..=offset.unwrap_or(i64::MAX);
        // A partition gets its checkpoint before any dead letter, so the checkpoints name every partition.
        for partition in Checkpoints::read_all(self.database).await?.keys() {
            if topic.as_deref().is_some_and(|topic| topic != &*partition.topic)
                || number.is_some_and(|number| number != partition.number)
            {
                continue;
            }
            let mut letters = self.letters.list(partition, offsets.clone()).await?;
            while let Some(letter) = letters.try_next().await? {
                if code.as_ref().is_none_or(|code| *code == letter.code) {
                    visit(letter).await?;
                }
            }
        }
        Ok(())
    }
}

#[derive(Serialize)]
struct Line<'a> {
    topic: &'a str,
    partition: i32,
    offset: i64,
    code: &'a str,
    reason: &'a str,
    record_time: Option<String>,
    stored_at: String,
    size_bytes: usize,
    #[serde(flatten)]
    bytes: Option<serde_json::Value>,
}

pub(crate) async fn dead_letters(
    pipeline: &Pipeline,
    args: &DeadLetterArgs,
    report: Report,
) -> Result<(), Failure> {
    let database = servers::connect_database(pipeline).await?;
    let Some(letters) = DeadLetters::open(&database).await? else {
        return report
            .remark(&[format!("no dead letters: no pipeline has run in keyspace {}", pipeline.keyspace)]);
    };
    let selection = Selection { database: &database, letters: &letters, filter: &args.filter };
    match args.action {
        None if args.summary => count(&selection, report).await,
        None => list(&selection, args.show.then(|| Decoder::new(pipeline)), report).await,
        Some(Action::Replay { allow_old }) => {
            replay(pipeline, &selection, allow_old, report.ignoring_closed_output()).await
        }
        Some(Action::Purge { yes }) => purge(&selection, yes, report).await,
    }
}

async fn count(selection: &Selection<'_>, report: Report) -> Result<(), Failure> {
    let mut counts = BTreeMap::<String, u64>::new();
    let tally = async |letter: StoredLetter| {
        *counts.entry(letter.code).or_default() += 1;
        Ok(())
    };
    selection.for_each(tally).await?;
    let lines: Vec<_> = counts.iter().map(|(code, count)| json!({ "code": code, "count": count })).collect();
    report.table(&["code", "count"], &lines)
}

/// With a `decoder`, it shows each record too.
async fn list(
    selection: &Selection<'_>,
    mut decoder: Option<Decoder<'_>>,
    report: Report,
) -> Result<(), Failure> {
    let mut is_empty = true;
    let print = async |letter: StoredLetter| {
        is_empty = false;
        let mut shown = None;
        if let Some(decoder) = &mut decoder {
            let record = selection.letters.record(&letter).await?;
            shown = Some((decoder.decode(&record).await, record));
        }
        let StoredLetter { partition, offset, code, reason, .. } = &letter;
        let line = Line {
            topic: &partition.topic,
            partition: partition.number,
            offset: *offset,
            code,
            reason,
            record_time: letter.record_time_ms.map(show_time),
            stored_at: show_time(letter.stored_at_ms),
            size_bytes: letter.size,
            bytes: shown.as_ref().map(|(decoded, record)| bytes_as_json(record, decoded)),
        };
        report.item(&line, || {
            let mut text = vec![format!("{partition}@{offset}  {code}  {reason}")];
            if let Some((decoded, record)) = &shown {
                text.extend(bytes_as_text(record, decoded));
            }
            text
        })
    };
    selection.for_each(print).await?;
    if is_empty { report.remark(&["no dead letters"]) } else { Ok(()) }
}

fn bytes_as_json(record: &Record<'_>, decoded: &Decoded) -> serde_json::Value {
    let base64 = |bytes: Option<&[u8]>| bytes.map(|bytes| STANDARD.encode(bytes));
    let headers = record.headers.iter().map(|(name, value)| {
        json!({
            "name": String::from_utf8_lossy(name),
            "name_base64": base64(Some(name)),
            "value_base64": base64(value),
        })
    });
    let mut shown = json!({
        "key_base64": base64(record.key.as_deref()),
        "value_base64": base64(record.value.as_deref()),
        "headers": headers.collect::<Vec<_>>(),
    });
    for (name, json) in [("key_decoded", &decoded.key), ("value_decoded", &decoded.value)] {
        if let Some(json) = json {
            shown[name] = json.as_str().into();
        }
    }
    shown
}

/// The record's key, value and headers, one a line. Bytes that are not UTF-8 are escaped.
fn bytes_as_text(record: &Record<'_>, decoded: &Decoded) -> Vec<String> {
    let show = |bytes: Option<&[u8]>| {
        let chunks = bytes.unwrap_or(b"(none)").utf8_chunks();
        chunks.map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii())).collect::<String>()
    };
    let mut lines = vec![
        format!("  key: {}", show(record.key.as_deref())),
        format!("  value: {}", show(record.value.as_deref())),
    ];
    lines.extend(decoded.key.iter().map(|json| format!("  key, decoded: {json}")));
    lines.extend(decoded.value.iter().map(|json| format!("  value, decoded: {json}")));
    for (name, value) in record.headers.iter() {
        lines.push(format!("  header {}: {}", show(Some(name)), show(value)));
    }
    lines
}

async fn purge(selection: &Selection<'_>, yes: bool, report: Report) -> Result<(), Failure> {
    let mut count = 0_u64;
    let remove = async |letter: StoredLetter| {
        count += 1;
        if yes {
            selection.letters.remove(&letter).await?;
        }
        Ok(())
    };
    selection.for_each(remove).await?;
    if !yes && count > 0 {
        return Err(Failure::Usage(format!(
            "this would remove {count} dead letters permanently; add --yes to do it"
        )));
    }
    report.item(&json!({ "purged": count }), || vec![format!("purged {count} dead letters")])
}
