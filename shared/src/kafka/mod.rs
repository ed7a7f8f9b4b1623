//! How both programs connect to Kafka, and how they report a broker that rejects them.
//!
//! All that needs the client library is behind the feature `librdkafka`, so that a pipeline file can be read without it.

mod args;
#[cfg(feature = "librdkafka")]
mod client;
#[cfg(feature = "librdkafka")]
mod diagnosis;
mod properties;
#[cfg(feature = "librdkafka")]
mod spelling;
#[cfg(feature = "librdkafka")]
mod watch;

use std::collections::BTreeMap;
use std::fmt;

pub use args::KafkaArgs;
#[cfg(feature = "librdkafka")]
pub use diagnosis::refusal_in;
pub use properties::{Given, Role};
#[cfg(feature = "librdkafka")]
pub use watch::BrokerWatch;

use crate::access::{Access, BadSetting, Side, Verify};

/// The broker that is used when none is named.
pub const DEFAULT_BROKERS: &str = "127.0.0.1:9092";

/// The SASL mechanisms that take a user and a password, as librdkafka spells them.
pub const MECHANISMS: [&str; 3] = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"];
/// SCRAM never sends the password itself, and this variant is Redpanda's default.
const DEFAULT_MECHANISM: &str = "SCRAM-SHA-256";

const PROTOCOL: &str = "security.protocol";
const MECHANISM: &str = "sasl.mechanisms";

/// The connection settings that all of a program's Kafka clients share.
#[derive(Clone)]
pub struct KafkaSettings {
    /// `HOST:PORT`, with commas between.
    pub brokers: String,
    /// TLS, and the user for SASL.
    pub access: Access,
    /// One of [`MECHANISMS`].
    pub sasl: Option<&'static str>,
    /// The librdkafka properties that [`Self::set_property`] accepted. They may hold secrets.
    properties: BTreeMap<String, String>,
    role: Role,
    /// Whether a command line can override these settings. [`KafkaArgs::apply`] sets it.
    has_flags: bool,
}

impl fmt::Debug for KafkaSettings {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("KafkaSettings")
            .field("brokers", &self.brokers)
            .field("access", &self.access)
            .finish_non_exhaustive()
    }
}

impl KafkaSettings {
    /// The defaults of a program.
    pub fn new(role: Role) -> Self {
        Self {
            brokers: DEFAULT_BROKERS.to_owned(),
            access: Access::default(),
            sasl: None,
            properties: BTreeMap::new(),
            role,
            has_flags: false,
        }
    }

    /// Passes a setting through to librdkafka, or says why not. No error quotes a secret.
    pub fn set_property(&mut self, name: &str, value: Given) -> Result<(), String> {
        let (name, value) = properties::accept(self.role, self.side(), name, value)?;
        self.properties.insert(name.to_owned(), value.expose().to_owned());
        Ok(())
    }

    /// Every error in the settings, including conflicts between Strait's own settings and the properties.
    pub fn faults(&self) -> Vec<BadSetting> {
        let side = self.side();
        let mut errors = self.access.faults(side);
        let mut refuse = |key, message| errors.push(BadSetting { key, message });
        if self.sasl.is_some() && self.access.username.is_none() && self.property("sasl.username").is_none() {
            refuse("sasl", format!("{} needs {}", side.setting("sasl"), side.setting("username")));
        }
        for (key, name, _) in self.as_properties() {
            if self.property(name).is_some() {
                refuse(key, format!("the property {name} duplicates Strait's own setting `{key}`; keep one"));
            }
        }
        if let Some(protocol) = self.property(PROTOCOL) {
            let undoes = |key| {
                format!("the property {PROTOCOL}={protocol} would undo {}; remove it", side.setting(key))
            };
            if self.access.tls.is_on() && !self.uses_tls() {
                refuse("tls", undoes("tls"));
            }
            if self.logs_in() && !self.uses_sasl() {
                refuse("username", undoes("username"));
            }
        }
        errors
    }

    /// Logs each way in which the settings are unsafe.
    pub fn warn(&self) {
        let sends_plain_password = self.has_password() && !self.uses_tls() && self.mechanism() == "PLAIN";
        self.access.warn(self.side(), sends_plain_password);
    }

    /// Whether a password is given, by Strait's own setting or as a property.
    pub fn has_password(&self) -> bool {
        self.access.password.is_some() || self.property("sasl.password").is_some()
    }

    /// How messages name these settings.
    pub fn side(&self) -> Side {
        Side { has_flags: self.has_flags || self.role == Role::Producer, ..self.role.side() }
    }

    fn property(&self, name: &str) -> Option<&str> {
        self.properties.get(name).map(String::as_str)
    }

    fn mechanism(&self) -> &str {
        self.sasl.or(self.property(MECHANISM)).unwrap_or(DEFAULT_MECHANISM)
    }

    fn logs_in(&self) -> bool {
        self.access.username.is_some() || self.sasl.is_some()
    }

    /// Whether connections use `layer`, which is `ssl` or `sasl`. Unless `security.protocol` decides, any property
    /// of the layer turns it on, because librdkafka would otherwise ignore the property and connect without it.
    fn uses(&self, layer: &str, is_set: bool) -> bool {
        match self.property(PROTOCOL) {
            Some(protocol) => protocol.to_lowercase().split('_').any(|part| part == layer),
            None => is_set || self.has_properties_of(layer),
        }
    }

    fn has_properties_of(&self, layer: &str) -> bool {
        self.properties.keys().any(|name| name.split('.').next() == Some(layer))
    }

    fn uses_sasl(&self) -> bool {
        self.uses("sasl", self.logs_in())
    }

    fn uses_tls(&self) -> bool {
        self.uses("ssl", self.access.tls.is_on())
    }

    /// Strait's own settings that were given: each one's key, and its name and value in librdkafka.
    fn as_properties(&self) -> impl Iterator<Item = (&'static str, &'static str, String)> {
        let Access { tls, username, password } = &self.access;
        let path = |file: &Option<std::path::PathBuf>| file.as_ref().map(|file| file.display().to_string());
        let verify = tls.verify.unwrap_or_default();
        let hostname_check = (verify != Verify::Full).then(|| "none".to_owned());
        let certificate_check = (verify == Verify::None).then(|| "false".to_owned());
        let given = [
            ("ca_file", "ssl.ca.location", path(&tls.ca_file)),
            ("cert_file", "ssl.certificate.location", path(&tls.cert_file)),
            ("key_file", "ssl.key.location", path(&tls.key_file)),
            ("tls_verify", "ssl.endpoint.identification.algorithm", hostname_check),
            ("tls_verify", "enable.ssl.certificate.verification", certificate_check),
            ("sasl", MECHANISM, self.sasl.map(str::to_owned)),
            ("username", "sasl.username", username.clone()),
            ("password", "sasl.password", password.as_ref().map(|password| password.expose().to_owned())),
        ];
        given.into_iter().filter_map(|(key, name, value)| Some((key, name, value?)))
    }
}

#[cfg(test)]
#[cfg(feature = "librdkafka")]
mod tests;
