//! Hands the settings to librdkafka.

use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use rdkafka::types::RDKafkaConfRes;

use super::{KafkaSettings, MECHANISM, PROTOCOL, properties, spelling};
use crate::access::Secret;

impl KafkaSettings {
    /// A client's configuration: its `defaults`, overridden by the user's settings.
    pub fn client_config(&self, defaults: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        // librdkafka reports a broker that hangs up only in a log line, at the level Info.
        let is_debugging = tracing::enabled!(tracing::Level::DEBUG);
        config.set_log_level(if is_debugging { RDKafkaLogLevel::Debug } else { RDKafkaLogLevel::Info });
        config.set("client.id", "strait").set("bootstrap.servers", &self.brokers);
        // Short limits, so that an unreachable broker is reported within seconds, and found again as quickly.
        config.set("socket.connection.setup.timeout.ms", "5000").set("reconnect.backoff.max.ms", "2000");
        // The client applies its settings in any order. A default under an alias could thus beat the user's value.
        for (name, value) in defaults {
            config.set(properties::canonical_name(name), *value);
        }
        let protocol = match (self.uses_sasl(), self.uses_tls()) {
            (false, false) => "plaintext",
            (false, true) => "ssl",
            (true, false) => "sasl_plaintext",
            (true, true) => "sasl_ssl",
        };
        config.set(PROTOCOL, protocol);
        if self.uses_sasl() {
            config.set(MECHANISM, self.mechanism());
        }
        config.extend(self.as_properties().map(|(_, name, value)| (name.to_owned(), value)));
        config.extend(self.properties.clone());
        config
    }
}

/// Asks librdkafka whether it knows the property `name` and accepts `value`. Its own reason may quote the value, and
/// so is left out if that `is_hidden`.
pub(super) fn check_property(name: &str, value: &Secret, is_hidden: bool) -> Result<(), String> {
    match ClientConfig::new().set(name, value.expose()).create_native_config() {
        Ok(_) => Ok(()),
        Err(KafkaError::ClientConfig(RDKafkaConfRes::RD_KAFKA_CONF_UNKNOWN, ..)) => {
            Err(format!("librdkafka has no setting {name:?}; {}", spelling::hint(name)))
        }
        Err(KafkaError::ClientConfig(_, cause, ..)) if !is_hidden => {
            Err(format!("librdkafka refuses it: {cause}"))
        }
        Err(_) => Err("librdkafka refuses its value; its CONFIGURATION.md says what it takes".to_owned()),
    }
}
