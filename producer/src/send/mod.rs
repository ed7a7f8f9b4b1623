//! `producer send`: sends a file of JSON or of plain lines to Kafka, in constant memory.
//!
//! It stops at the first error, waits for the records in flight, and says exactly how much was delivered.

mod encode;
mod format_args;
mod input;
mod key_path;
mod records;
mod registry_args;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use clap::builder::BoolishValueParser;
use strait_shared::exit::Failure;
use strait_shared::json_stream::{Arrays, JsonError, JsonStream, JsonText};
use strait_shared::lines::lines;
use strait_shared::progress;
use strait_shared::record_line::{self, RecordLine};
use strait_shared::shutdown::Shutdown;
use strait_shared::text::{TextError, TextReader};

use crate::output::{DeliveryCounts, DeliveryTracker, KafkaOptions, Record, Sender};
use format_args::FormatArgs;
use input::Input;
use key_path::KeyPath;
use records::RecordBuilder;

pub(crate) const EXAMPLES: &str = "\
Examples:
  producer send orders.jsonl --topic orders --key customer.id
  zcat orders.json.gz | producer send - --topic orders
  producer --stdout --count 100 | producer send - --records
  producer send app.log --topic logs --format text
  producer send orders.jsonl --topic orders --schema order.avsc --registry http://127.0.0.1:8081
  producer send orders.jsonl --topic orders --schema proto/ --message shop.Order --stdout";

const STOPPED: &str = "stopped by a signal before the end";

#[derive(Debug, clap::Args)]
pub(crate) struct SendArgs {
    /// JSON Lines, one JSON array, concatenated JSON, or plain lines; - is standard input
    file: PathBuf,
    /// Send each value to this topic
    #[arg(long, env = "STRAIT_TOPIC", value_parser = record_line::parse_topic)]
    pub topic: Option<String>,
    /// Where each value has its record's key, such as id, author.id, tags[0] or record["$type"]
    #[allow(
        rustdoc::broken_intra_doc_links,
        reason = "this is the flag's help, and its brackets are not links"
    )]
    #[arg(long, env = "STRAIT_KEY", value_name = "PATH", value_parser = KeyPath::parse)]
    pub key: Option<KeyPath>,
    /// With --format text: what stands between a line's key and its value, such as , or \t
    #[arg(long, env = "STRAIT_KEY_SEPARATOR", value_name = "TEXT", value_parser = parse_separator)]
    key_separator: Option<String>,
    /// Each value is a whole record: topic, key, value, and perhaps headers, timestamp and partition
    #[arg(long, env = "STRAIT_RECORDS", value_parser = BoolishValueParser::new())]
    pub records: bool,
    /// What an array at the top level stands for
    #[arg(long, env = "STRAIT_ARRAYS", value_enum, default_value_t)]
    arrays: Arrays,
    /// Print each record as a line for --records or `consumer preview`, and leave Kafka alone
    #[arg(long, env = "STRAIT_STDOUT", value_parser = BoolishValueParser::new())]
    stdout: bool,
    #[command(flatten)]
    format: Box<FormatArgs>,
}

/// A tab is hard to type in a shell, so `\t` stands for it.
fn parse_separator(text: &str) -> Result<String, &'static str> {
    if text.is_empty() { Err("give at least one character") } else { Ok(text.replace(r"\t", "\t")) }
}

pub(crate) fn run(args: &SendArgs, kafka: &KafkaOptions, shutdown: &Shutdown) -> Result<(), Failure> {
    let builder = RecordBuilder::new(args).map_err(Failure::Usage)?;
    let name =
        if args.file == Path::new("-") { "standard input".into() } else { args.file.to_string_lossy() };
    let tracker = Arc::new(DeliveryTracker::default());
    let should_stop = {
        let tracker = Arc::clone(&tracker);
        let shutdown = shutdown.clone();
        move || shutdown.is_requested() || tracker.has_loss()
    };
    let input = Input::open(&args.file, should_stop).map_err(|error| {
        Failure::Usage(format!("cannot read {name}: {error}; name a file, or - for standard input"))
    })?;
    let position = Arc::clone(&input.position);
    let records = records(input, args.arrays, builder, shutdown);
    if args.stdout {
        return print_all(records, &name);
    }
    let mut sender = Sender::new(kafka, Arc::clone(&tracker), shutdown)?;
    if let Some(topic) = &args.topic {
        sender.prepare(topic)?;
    }
    let start = Instant::now();
    let status_line = || {
        let delivered = tracker.counts().delivered;
        let rate = delivered as f64 / start.elapsed().as_secs_f64();
        let read = position.percent().map(|percent| format!(", {percent}% read")).unwrap_or_default();
        Some(format!("{delivered} sent, {rate:.0} a second{read}"))
    };
    let (outcome, counts) = progress::watch_during(status_line, || {
        let outcome = send_all(records, &mut sender);
        (outcome, sender.finish())
    });
    if let Some(failure) = describe_failure(outcome, &counts) {
        return Err(Failure::Failed(format!("{name}: {failure}")));
    }
    match counts.delivered {
        0 => tracing::warn!(input = %name, "the input holds no values, so nothing was sent"),
        records => tracing::info!(records, "delivered every record"),
    }
    Ok(())
}

/// A record with the line that it starts on, or an error that names its line.
type Numbered = Result<(RecordLine, u64), String>;

fn records(
    input: Input,
    arrays: Arrays,
    mut builder: RecordBuilder,
    shutdown: &Shutdown,
) -> impl Iterator<Item = Numbered> {
    let text = TextReader::new(input);
    let items: Box<dyn Iterator<Item = Result<(String, u64), String>>> = if builder.takes_lines() {
        Box::new(lines(text).map(|line| {
            line.map_err(|error| if shutdown.is_requested() { STOPPED.to_owned() } else { error.to_string() })
        }))
    } else {
        Box::new(JsonStream::new(text).with_arrays(arrays).map(|value| match value {
            Ok(JsonText { text, line }) => Ok((text, line)),
            Err(JsonError::Text(TextError::Io(_))) if shutdown.is_requested() => Err(STOPPED.to_owned()),
            Err(error @ JsonError::Ambiguous { .. }) => {
                Err(format!("{error}; choose with --arrays whole or --arrays split"))
            }
            Err(error) => Err(error.to_string()),
        }))
    };
    items.map(move |item| {
        let (item, line) = item?;
        let record = if shutdown.is_requested() { Err(STOPPED.to_owned()) } else { builder.build(item) };
        Ok((record.map_err(|error| format!("line {line}: {error}"))?, line))
    })
}

fn print_all(records: impl Iterator<Item = Numbered>, name: &str) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    for record in records {
        let (record, _) = record.map_err(|error| Failure::Failed(format!("{name}: {error}")))?;
        stdout.write_all(&record.to_line()).map_err(Failure::output)?;
    }
    Ok(())
}

/// Queues records until the input ends, or until the first error, which it returns with its line.
fn send_all(records: impl Iterator<Item = Numbered>, sender: &mut Sender) -> Result<(), String> {
    for record in records {
        let (record, line) = record?;
        if record.timestamp_ms == Some(0) {
            return Err(format!(
                "line {line}: the Kafka client would send a timestamp of 0 as now; write 1, or none"
            ));
        }
        let record = Record {
            topic: &record.topic,
            key: record.key.as_deref(),
            value: record.value.as_deref(),
            headers: &record.headers,
            timestamp_ms: record.timestamp_ms,
            partition: record.partition,
        };
        sender.send(&record, line as usize).map_err(|failure| format!("line {line}: {failure}"))?;
    }
    Ok(())
}

/// The message for a run that failed, which says how much was sent. A lost record takes precedence over the
/// `outcome` of reading, because it lies earlier in the input.
fn describe_failure(outcome: Result<(), String>, counts: &DeliveryCounts) -> Option<String> {
    let sent = match counts.delivered {
        0 => "No record was sent".to_owned(),
        1 => "1 record was sent".to_owned(),
        count => format!("{count} records were sent"),
    };
    match (&counts.first_loss, outcome) {
        (None, Ok(())) => None,
        (None, Err(error)) if counts.delivered == 0 => Some(format!("{error}. {sent}.")),
        (None, Err(error)) => Some(format!("{error}. {sent}: all before that point, and none after it.")),
        (Some(loss), _) => Some(format!(
            "line {}: {}. {sent} and {} failed; nothing before that line is missing.",
            loss.tag, loss.cause, counts.lost
        )),
    }
}
