//! The stream's flags, and the schedule that they make.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use strait_shared::{monitor, units};

use crate::event::Time;
use crate::output::TopicNames;
use crate::schedule::{Profile, Rate, Schedule};

const DEFAULT_RATE: f64 = 1000.0;

#[derive(Debug, clap::Args)]
pub(crate) struct StreamArgs {
    /// Events a second; fractions work, and 0 is as fast as possible [default: the scenario's, or 1000]
    #[arg(long, env = "STRAIT_RATE", value_name = "N")]
    #[arg(value_parser = Rate::parse, allow_negative_numbers = true)]
    rate: Option<Rate>,
    /// Stop after this many events
    #[arg(long, env = "STRAIT_COUNT", value_name = "N")]
    count: Option<u64>,
    /// Stop after this much of the stream's time, such as 60s or 5m
    #[arg(long, env = "STRAIT_DURATION", value_name = "DURATION", value_parser = units::parse_duration)]
    duration: Option<Duration>,
    /// The same seed gives the same events, apart from their times [default: random, and logged]
    #[arg(long, env = "STRAIT_SEED", value_name = "N")]
    pub(super) seed: Option<u64>,
    /// The time of the first event, such as 2025-03-09T10:15:30Z or '7d ago'; past events are sent at full speed
    #[arg(long, env = "STRAIT_START_TIME", value_name = "TIME", value_parser = Time::parse)]
    pub(super) start_time: Option<Time>,
    /// A TOML file that shapes the mix, the population, the rate and the faults
    #[arg(long, env = "STRAIT_SCENARIO", value_name = "FILE")]
    pub(super) scenario: Option<PathBuf>,
    /// Write one JSON record a line to standard output, instead of to Kafka
    #[arg(long, env = "STRAIT_STDOUT", value_parser = BoolishValueParser::new())]
    pub(super) stdout: bool,
    /// End with the summary as JSON: on standard output, or with --stdout on standard error
    #[arg(long, env = "STRAIT_JSON", value_parser = BoolishValueParser::new())]
    pub(super) json: bool,
    /// Put this before the topics' names, `users` and `posts`
    #[arg(long, env = "STRAIT_TOPIC_PREFIX", value_name = "TEXT", value_parser = TopicNames::parse)]
    pub(super) topic_prefix: Option<TopicNames>,
    /// Where to serve /metrics, /healthz and /readyz [default: 127.0.0.1:9465; nowhere with --stdout]
    #[arg(long, env = "STRAIT_LISTEN", value_name = "ADDR", value_parser = monitor::parse_address)]
    pub(super) listen: Option<SocketAddr>,
}

impl StreamArgs {
    /// The schedule of a run that begins `now`. `--rate` overrides a scenario's `stages`.
    pub(super) fn schedule(&self, stages: Option<Profile>, now: Time) -> Schedule {
        let stages_or_default = || stages.unwrap_or_else(|| Profile::constant(DEFAULT_RATE));
        // A start in the future is not waited for.
        let age = self.start_time.map(|start| now.0.duration_since(start.0).try_into().unwrap_or_default());
        let (profile, head_start) = match (self.rate, age) {
            (None, _) => (Some(stages_or_default()), age),
            (Some(Rate::PerSecond(rate)), _) => (Some(Profile::constant(rate)), age),
            (Some(Rate::Unlimited), None) => (None, None),
            // A chosen start must give the same times on every run, so the events are dated by a rate and not by
            // the clock. The endless head start still sends them at full speed.
            (Some(Rate::Unlimited), Some(_)) => (Some(stages_or_default()), Some(Duration::MAX)),
        };
        Schedule { profile, count: self.count, duration: self.duration, head_start }
    }
}
