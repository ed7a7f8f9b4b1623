//! The Kafka flags of both programs.

use std::path::Path;

use clap::builder::{NonEmptyStringValueParser, PossibleValuesParser};

use super::{Given, KafkaSettings, MECHANISMS};
use crate::access::{KafkaAccessArgs, Secret};

const HEADING: &str = "Access to Kafka";

/// The Kafka flags of both programs.
#[derive(Clone, Default, clap::Args)]
pub struct KafkaArgs {
    /// Kafka or Redpanda brokers, as HOST:PORT with commas between [default: 127.0.0.1:9092]
    #[arg(long, env = "STRAIT_BROKERS", value_name = "LIST", global = true)]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    brokers: Option<String>,
    #[command(flatten)]
    access: KafkaAccessArgs,
    /// The SASL mechanism to log in with [default: SCRAM-SHA-256]
    #[arg(long, env = "STRAIT_KAFKA_SASL", value_name = "MECHANISM", global = true, help_heading = HEADING)]
    #[arg(value_parser = PossibleValuesParser::new(MECHANISMS), ignore_case = true)]
    kafka_sasl: Option<String>,
    // These three are parsed later, because clap's errors would quote a value that may be a secret.
    /// A librdkafka property; repeat the flag, or put one on each line
    #[arg(long, env = "STRAIT_KAFKA_PROPERTY", value_name = "NAME=VALUE", hide_env_values = true)]
    #[arg(value_delimiter = '\n', global = true, help_heading = HEADING)]
    kafka_property: Vec<String>,
    /// A librdkafka property whose value is in an environment variable; use this for a secret
    #[arg(long, env = "STRAIT_KAFKA_PROPERTY_ENV", value_name = "NAME=VARIABLE", hide_env_values = true)]
    #[arg(value_delimiter = '\n', global = true, help_heading = HEADING)]
    kafka_property_env: Vec<String>,
    /// A librdkafka property whose value is in a file
    #[arg(long, env = "STRAIT_KAFKA_PROPERTY_FILE", value_name = "NAME=FILE", hide_env_values = true)]
    #[arg(value_delimiter = '\n', global = true, help_heading = HEADING)]
    kafka_property_file: Vec<String>,
}

impl std::fmt::Debug for KafkaArgs {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("KafkaArgs").field("brokers", &self.brokers).finish_non_exhaustive()
    }
}

/// Turns the text after a property's `=` into its value.
type ReadValue = fn(&str) -> Result<Given, String>;

impl KafkaArgs {
    /// Overrides `settings` with the flags that were given.
    pub fn apply(&self, settings: &mut KafkaSettings) -> Result<(), String> {
        settings.has_flags = true;
        if let Some(brokers) = &self.brokers {
            settings.brokers.clone_from(brokers);
        }
        settings.access.override_with(self.access.read()?);
        if let Some(chosen) = &self.kafka_sasl {
            settings.sasl = MECHANISMS.into_iter().find(|name| name.eq_ignore_ascii_case(chosen));
        }
        set_properties(settings, "--kafka-property", &self.kafka_property, |value| {
            Ok(Given::Flag(value.to_owned()))
        })?;
        set_properties(settings, "--kafka-property-env", &self.kafka_property_env, |variable| {
            Ok(Given::Hidden(Secret::from_variable(variable)?))
        })?;
        set_properties(settings, "--kafka-property-file", &self.kafka_property_file, |path| {
            Secret::from_file(Path::new(path)).map(Given::Hidden)
        })
    }
}

/// Applies the `NAME=...` pairs of one flag.
fn set_properties(
    settings: &mut KafkaSettings,
    flag: &str,
    pairs: &[String],
    read_value: ReadValue,
) -> Result<(), String> {
    for pair in pairs.iter().filter(|pair| !pair.trim().is_empty()) {
        let (name, rest) =
            split_pair(pair).ok_or_else(|| format!("{flag} takes a name, then `=`, then the rest"))?;
        read_value(rest)
            .and_then(|value| settings.set_property(name, value))
            .map_err(|cause| format!("{flag} {name}: {cause}"))?;
    }
    Ok(())
}

/// Errors quote the name. So it must look like one, or `sasl.password:c2VjcmV0==` would leak its secret.
fn split_pair(pair: &str) -> Option<(&str, &str)> {
    let (name, rest) = pair.split_once('=')?;
    let name = name.trim();
    let is_name = name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
    is_name.then_some((name, rest.trim()))
}
