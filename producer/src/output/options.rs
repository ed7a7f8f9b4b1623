//! The flags that say how records get to Kafka.

use std::time::Duration;

use clap::{Args, FromArgMatches};
use strait_shared::exit::Failure;
use strait_shared::kafka::{KafkaArgs, KafkaSettings, Role};
use strait_shared::units;

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Kafka")]
pub(crate) struct KafkaOptions {
    #[command(flatten)]
    connection: KafkaArgs,
    /// The number of partitions of a topic that is created; its replication is the broker's default
    #[arg(long, env = "STRAIT_PARTITIONS", value_name = "N", default_value_t = 4, global = true)]
    #[arg(value_parser = clap::value_parser!(i32).range(1..=100_000))]
    pub(super) partitions: i32,
    /// How batches of records are compressed
    #[arg(long, env = "STRAIT_COMPRESSION", value_name = "CODEC", default_value = "none", global = true)]
    #[arg(value_parser = ["none", "gzip", "snappy", "lz4", "zstd"])]
    pub(super) compression: String,
    /// How long a record is retried before the run fails
    #[arg(
        long,
        env = "STRAIT_DELIVERY_TIMEOUT",
        value_name = "DURATION",
        default_value = "30s",
        global = true
    )]
    #[arg(value_parser = parse_delivery_timeout)]
    pub(super) delivery_timeout: Duration,
}

impl KafkaOptions {
    /// Options for `brokers`. All other settings come from the `STRAIT_` variables or the defaults.
    pub(super) fn for_brokers(brokers: &str) -> Result<Self, Failure> {
        let command = Self::augment_args(clap::Command::new("producer"));
        let matches = command.try_get_matches_from(["producer", &format!("--brokers={brokers}")]);
        matches.and_then(|matches| Self::from_arg_matches(&matches)).map_err(Failure::usage)
    }

    /// The connection settings. This reads the secrets and the certificates, and logs what is unsafe.
    pub(crate) fn settings(&self) -> Result<KafkaSettings, Failure> {
        let mut settings = KafkaSettings::new(Role::Producer);
        self.connection.apply(&mut settings).map_err(Failure::Usage)?;
        let errors: Vec<_> = settings.faults().into_iter().map(|error| error.message).collect();
        if !errors.is_empty() {
            return Err(Failure::Usage(errors.join("\n")));
        }
        settings.warn();
        Ok(settings)
    }
}

fn parse_delivery_timeout(text: &str) -> Result<Duration, String> {
    let timeout = units::parse_duration(text)?;
    let allowed = Duration::from_secs(1)..=Duration::from_hours(24);
    if allowed.contains(&timeout) { Ok(timeout) } else { Err("choose from 1s to 24h".to_owned()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_library_needs_only_the_brokers() {
        let options = KafkaOptions::for_brokers("localhost:1,localhost:2").unwrap();
        assert_eq!(options.settings().unwrap().brokers, "localhost:1,localhost:2");
        assert!(KafkaOptions::for_brokers("").is_err());
    }
}
