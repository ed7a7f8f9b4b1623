//! `producer seed`: known, finite data sets. Ids and times follow from the seed, so a second run rewrites the
//! same rows.

mod guard;
mod sets;

use std::io::{self, Write};
use std::sync::Arc;

use clap::ValueEnum;
use clap::builder::BoolishValueParser;
use serde_json::json;
use sets::Seeder;
use strait_shared::exit::Failure;
use strait_shared::shutdown::Shutdown;

use crate::event::{Event, Time, Topic};
use crate::output::{KafkaOptions, KafkaOutput, LineOutput, Output, RecordTime, Sender, TopicNames};

pub(crate) const EXAMPLES: &str = "\
Examples:
  producer seed --list
  producer seed --if-empty         the demo set, unless the topics hold records
  producer seed locales viral";

#[derive(Debug, clap::Args)]
pub(crate) struct SeedArgs {
    /// The data sets to send
    #[arg(value_name = "NAME", default_value = "demo")]
    names: Vec<Seeder>,
    /// List the data sets, and send nothing
    #[arg(long, env = "STRAIT_LIST", value_parser = BoolishValueParser::new())]
    list: bool,
    /// Skip each topic that holds records
    #[arg(long, env = "STRAIT_IF_EMPTY", value_parser = BoolishValueParser::new())]
    if_empty: bool,
    /// Seed brokers that are not on loopback
    #[arg(long, env = "STRAIT_FORCE", value_parser = BoolishValueParser::new())]
    force: bool,
    /// Another seed gives other users and posts
    #[arg(long, env = "STRAIT_SEED", value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The time of the first event [default: 2025-01-01T00:00:00Z]
    #[arg(long, env = "STRAIT_START_TIME", value_name = "TIME", value_parser = Time::parse)]
    start_time: Option<Time>,
    /// Write one JSON record a line to standard output, instead of to Kafka
    #[arg(long, env = "STRAIT_STDOUT", value_parser = BoolishValueParser::new())]
    stdout: bool,
    /// Print the list, or what was sent to Kafka, as one JSON object a line
    #[arg(long, env = "STRAIT_JSON", value_parser = BoolishValueParser::new())]
    json: bool,
    /// Put this before the topics' names, `users` and `posts`
    #[arg(long, env = "STRAIT_TOPIC_PREFIX", value_name = "TEXT", value_parser = TopicNames::parse)]
    topic_prefix: Option<TopicNames>,
}

impl SeedArgs {
    /// Each chosen set once, with its name.
    fn sets(&self) -> impl Iterator<Item = (String, Vec<Event>)> {
        let chosen = Seeder::value_variants().iter().filter(|seeder| self.names.contains(seeder));
        chosen.map(|seeder| (describe(*seeder).0, seeder.events(self.seed, self.start_time)))
    }
}

pub(crate) fn run(args: &SeedArgs, kafka: &KafkaOptions, shutdown: &Shutdown) -> Result<(), Failure> {
    let mut topics = args.topic_prefix.clone().unwrap_or_default();
    if args.list {
        return list(args.json).map_err(Failure::output);
    }
    if args.stdout {
        let mut output = LineOutput::new(io::stdout().lock(), topics, |_: &[usize], _| {});
        for event in args.sets().flat_map(|(_, events)| events) {
            output.emit((&event).into())?;
        }
        return output.finish();
    }
    let settings = kafka.settings()?;
    if !args.force {
        guard::require_loopback(settings.brokers.split(','))?;
    }
    let sender = Sender::with_settings(&settings, kafka, Arc::default(), shutdown)?;
    if !args.force {
        // A tunnel on loopback may lead to a cluster that is elsewhere.
        let advertised = sender.broker_hosts(topics.of(Topic::Users.name()))?;
        guard::require_loopback(advertised.iter().map(String::as_str))?;
    }
    let mut output = KafkaOutput { sender, topics, record_time: RecordTime::WhenSent };
    let outcome = send(args, &mut output, shutdown);
    output.finish().and(outcome)
}

fn send(args: &SeedArgs, output: &mut KafkaOutput, shutdown: &Shutdown) -> Result<(), Failure> {
    output.prepare()?;
    let skipped = if args.if_empty { topics_with_records(output)? } else { Vec::new() };
    let mut reports = String::new();
    for (name, mut events) in args.sets() {
        if shutdown.is_requested() {
            return Err(Failure::Failed(format!("stopped by a signal before the set {name}; seed it again")));
        }
        events.retain(|event| !skipped.contains(&event.topic));
        output.send_by_topic(&events)?;
        output.idle()?;
        tracing::info!(name, seed = args.seed, events = events.len(), "seeded");
        reports += &format!("{}\n", json!({"name": name, "seed": args.seed, "events": events.len()}));
    }
    // This is printed last, so that a closed pipe cannot end the seeding halfway.
    if args.json {
        io::stdout().write_all(reports.as_bytes()).map_err(Failure::output)?;
    }
    Ok(())
}

/// The topics that `--if-empty` skips, without their prefix.
fn topics_with_records(output: &mut KafkaOutput) -> Result<Vec<&'static str>, Failure> {
    let mut found = Vec::new();
    for topic in Topic::ALL.map(Topic::name) {
        let full_name = output.topics.of(topic);
        if output.sender.holds_records(full_name)? {
            tracing::info!(topic = full_name, "skipping a topic that holds records");
            found.push(topic);
        }
    }
    Ok(found)
}

fn list(as_json: bool) -> io::Result<()> {
    for seeder in Seeder::value_variants() {
        let (name, about) = describe(*seeder);
        if as_json {
            writeln!(io::stdout(), "{}", json!({"name": name, "about": about}))?;
        } else {
            writeln!(io::stdout(), "{name:<8} {about}")?;
        }
    }
    Ok(())
}

/// A seeder's name and description, as `--help` shows them.
fn describe(seeder: Seeder) -> (String, String) {
    let value = seeder.to_possible_value().expect("no seeder is hidden");
    (value.get_name().to_owned(), value.get_help().map(ToString::to_string).unwrap_or_default())
}
