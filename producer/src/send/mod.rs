//! `producer send`: a file of JSON into Kafka, byte for byte and in constant memory.
//!
//! It stops at the first fault, waits for what is under way, and says exactly how much was delivered.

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

use crate::output::{Account, KafkaOptions, Ledger, Record, Sender};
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
    #[arg(long, env = "STRAIT_KEY", value_name = "PATH", value_parser = KeyPath::parse)]
    pub key: Option<KeyPath>,
    /// Each value is a whole record: topic, key, value, and perhaps headers, timestamp and partition
    #[arg(long, env = "STRAIT_RECORDS", value_parser = BoolishValueParser::new())]
    pub records: bool,
    /// What an array at the top level stands for
    #[arg(long, env = "STRAIT_ARRAYS", value_enum, default_value_t)]
    arrays: Arrays,
}

/// What each value of the input is.
#[derive(Clone, Copy)]
enum Shape<'a> {
    Value { topic: &'a str, key: Option<&'a KeyPath> },
    Record,
}

impl<'a> Shape<'a> {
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
        if let Self::Value { topic, key } = self {
            let key = key.map(|path| path.key_of(json)).transpose().map_err(Failure::Failed)?;
            let record =
                Record { topic, key: key.as_deref(), value: Some(json.as_bytes()), ..Record::default() };
            return sender.send(&record, line);
        }
        let RecordLine { topic, key, value, headers, timestamp_ms, partition } =
            &RecordLine::parse(json).map_err(Failure::failed)?;
        if *timestamp_ms == Some(0) {
            return Err(Failure::failed(
                "the Kafka client would send a timestamp of 0 as now; write 1, or none",
            ));
        }
        let (key, value) = (key.as_deref(), value.as_deref());
        sender.send(
            &Record { topic, key, value, headers, timestamp_ms: *timestamp_ms, partition: *partition },
            line,
        )
    }
}

pub(crate) fn run(args: &SendArgs, kafka: &KafkaOptions, shutdown: &Shutdown) -> Result<(), Failure> {
    let shape = Shape::of(args)?;
    let name =
        if args.file == Path::new("-") { "standard input".into() } else { args.file.to_string_lossy() };
    let ledger = Arc::new(Ledger::new(|_, _, _| {}));
    let should_stop = {
        let (ledger, shutdown) = (Arc::clone(&ledger), shutdown.clone());
        move || shutdown.is_requested() || ledger.has_loss()
    };
    let input = Input::open(&args.file, should_stop).map_err(|error| {
        Failure::Usage(format!("cannot read {name}: {error}; name a file, or - for standard input"))
    })?;
    let mut sender = Sender::new(kafka, Arc::clone(&ledger), shutdown)?;
    if let Shape::Value { topic, .. } = shape {
        sender.prepare(topic)?;
    }
    let position = Arc::clone(&input.position);
    let values = JsonStream::new(TextReader::new(input)).with_arrays(args.arrays);
    let start = Instant::now();
    let describe = || {
        let delivered = ledger.account().delivered;
        let rate = delivered as f64 / start.elapsed().as_secs_f64();
        let read = position.percent().map(|percent| format!(", {percent}% read")).unwrap_or_default();
        Some(format!("{delivered} sent, {rate:.0} a second{read}"))
    };
    let (outcome, account) = progress::watch_during(describe, || {
        (send_all(values, shape, &mut sender, shutdown), sender.finish())
    });
    if let Some(fault) = describe_fault(outcome, &account) {
        return Err(Failure::Failed(format!("{name}: {fault}")));
    }
    match account.delivered {
        0 => tracing::warn!(input = %name, "the input holds no JSON values, so nothing was sent"),
        records => tracing::info!(records, "delivered every record"),
    }
    Ok(())
}

/// Queues values until the input ends or something is wrong. Gives that fault, with its line.
fn send_all(
    values: JsonStream<impl Read>,
    shape: Shape,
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
        shape.send(&text, line as usize, sender).map_err(|failure| format!("line {line}: {failure}"))?;
    }
    Ok(())
}

/// A loss comes first, since it lies earlier in the input than whatever ended the reading.
fn describe_fault(outcome: Result<(), String>, account: &Account) -> Option<String> {
    let sent = match account.delivered {
        0 => "No record was sent".to_owned(),
        1 => "1 record was sent".to_owned(),
        count => format!("{count} records were sent"),
    };
    let (fault, extent) = match (&account.first_loss, outcome) {
        (None, Ok(())) => return None,
        (None, Err(fault)) if account.delivered == 0 => (fault, String::new()),
        (None, Err(fault)) => (fault, ": all before that point, and none after it".to_owned()),
        (Some(loss), _) => (
            format!("line {}: {}", loss.tag, loss.cause),
            format!(" and {} failed; nothing before that line is missing", account.lost),
        ),
    };
    Some(format!("{fault}. {sent}{extent}."))
}
