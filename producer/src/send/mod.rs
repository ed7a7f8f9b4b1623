//! `producer send`: sends a file of JSON to Kafka, byte for byte and in constant memory.
//!
//! It stops at the first error, waits for the records in flight, and says exactly how much was delivered.

mod input;
mod key_path;

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use clap::builder::BoolishValueParser;
use strait_shared::exit::Failure;
use strait_shared::json_stream::{Arrays, JsonError, JsonStream, JsonText};
use strait_shared::progress;
use strait_shared::record_line::{self, RecordLine};
use strait_shared::shutdown::Shutdown;
use strait_shared::text::{TextError, TextReader};

use crate::output::{DeliveryCounts, DeliveryTracker, KafkaOptions, Record, Sender};
use input::Input;
use key_path::KeyPath;

pub(crate) const EXAMPLES: &str = "\
Examples:
  producer send orders.jsonl --topic orders --key customer.id
  zcat orders.json.gz | producer send - --topic orders
  producer --stdout --count 100 | producer send - --records";

const STOPPED: &str = "stopped by a signal before the end";

#[derive(Debug, clap::Args)]
pub(crate) struct SendArgs {
    /// JSON Lines, one JSON array or concatenated JSON; - is standard input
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
    /// Each value is a whole record: topic, key, value, and perhaps headers, timestamp and partition
    #[arg(long, env = "STRAIT_RECORDS", value_parser = BoolishValueParser::new())]
    pub records: bool,
    /// What an array at the top level stands for
    #[arg(long, env = "STRAIT_ARRAYS", value_enum, default_value_t)]
    arrays: Arrays,
}

/// Whether each JSON value of the input is a record's value or a whole record.
#[derive(Clone, Copy)]
enum Mode<'a> {
    Value { topic: &'a str, key: Option<&'a KeyPath> },
    Record,
}

impl<'a> Mode<'a> {
    fn of(args: &'a SendArgs) -> Result<Self, Failure> {
        match (&args.topic, &args.key, args.records) {
            (Some(topic), key, false) => Ok(Self::Value { topic, key: key.as_ref() }),
            (None, None, true) => Ok(Self::Record),
            (None, _, false) => {
                Err(Failure::usage("name a topic with --topic, or give --records if each line names its own"))
            }
            (_, _, true) => {
                Err(Failure::usage("--records takes topics and keys from the file; drop --topic and --key"))
            }
        }
    }

    fn send(self, json: &str, line: usize, sender: &mut Sender) -> Result<(), Failure> {
        match self {
            Self::Value { topic, key } => {
                let key = key.map(|path| path.key_of(json)).transpose().map_err(Failure::Failed)?;
                let record =
                    Record { topic, key: key.as_deref(), value: Some(json.as_bytes()), ..Record::default() };
                sender.send(&record, line)
            }
            Self::Record => {
                let parsed = RecordLine::parse(json).map_err(Failure::failed)?;
                if parsed.timestamp_ms == Some(0) {
                    return Err(Failure::failed(
                        "the Kafka client would send a timestamp of 0 as now; write 1, or none",
                    ));
                }
                let record = Record {
                    topic: &parsed.topic,
                    key: parsed.key.as_deref(),
                    value: parsed.value.as_deref(),
                    headers: &parsed.headers,
                    timestamp_ms: parsed.timestamp_ms,
                    partition: parsed.partition,
                };
                sender.send(&record, line)
            }
        }
    }
}

pub(crate) fn run(args: &SendArgs, kafka: &KafkaOptions, shutdown: &Shutdown) -> Result<(), Failure> {
    let mode = Mode::of(args)?;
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
    let mut sender = Sender::new(kafka, Arc::clone(&tracker), shutdown)?;
    if let Mode::Value { topic, .. } = mode {
        sender.prepare(topic)?;
    }
    let position = Arc::clone(&input.position);
    let values = JsonStream::new(TextReader::new(input)).with_arrays(args.arrays);
    let start = Instant::now();
    let status_line = || {
        let delivered = tracker.counts().delivered;
        let rate = delivered as f64 / start.elapsed().as_secs_f64();
        let read = position.percent().map(|percent| format!(", {percent}% read")).unwrap_or_default();
        Some(format!("{delivered} sent, {rate:.0} a second{read}"))
    };
    let (outcome, counts) = progress::watch_during(status_line, || {
        let outcome = send_all(values, mode, &mut sender, shutdown);
        (outcome, sender.finish())
    });
    if let Some(failure) = describe_failure(outcome, &counts) {
        return Err(Failure::Failed(format!("{name}: {failure}")));
    }
    match counts.delivered {
        0 => tracing::warn!(input = %name, "the input holds no JSON values, so nothing was sent"),
        records => tracing::info!(records, "delivered every record"),
    }
    Ok(())
}

/// Queues values until the input ends, or until the first error, which it returns with its line.
fn send_all(
    values: JsonStream<impl Read>,
    mode: Mode,
    sender: &mut Sender,
    shutdown: &Shutdown,
) -> Result<(), String> {
    for value in values {
        let JsonText { text, line } = value.map_err(|error| match error {
            JsonError::Text(TextError::Io(_)) if shutdown.is_requested() => STOPPED.to_owned(),
            JsonError::Ambiguous { .. } => format!("{error}; choose with --arrays whole or --arrays split"),
            _ => error.to_string(),
        })?;
        if shutdown.is_requested() {
            return Err(format!("line {line}: {STOPPED}"));
        }
        mode.send(&text, line as usize, sender).map_err(|failure| format!("line {line}: {failure}"))?;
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
