//! Reads the `[kafka]` section.

use std::time::Duration;

use strait_shared::access::Secret;
use strait_shared::kafka::{Given, KafkaSettings, MECHANISMS, Role};

use super::ConfigError;
use super::access::{self, KeyLines};
use super::section::{Item, Section};
use super::settings::{SECOND, addresses, set};

/// The `[kafka]` section: how to connect to the brokers.
#[derive(Clone)]
pub struct KafkaSection {
    /// How to connect.
    pub connection: KafkaSettings,
    /// How long the group waits for a silent consumer before it gives its partitions away.
    pub session_timeout: Duration,
    lines: KeyLines,
}

impl Default for KafkaSection {
    fn default() -> Self {
        let connection = KafkaSettings::new(Role::Consumer);
        Self { connection, session_timeout: 10 * SECOND, lines: KeyLines::default() }
    }
}

impl KafkaSection {
    pub(super) fn read(mut section: Section<'_>) -> Self {
        let mut kafka = Self { lines: KeyLines::of(&section), ..Self::default() };
        let connection = &mut kafka.connection;
        set(&mut connection.brokers, section.get("brokers").and_then(addresses).map(|list| list.join(",")));
        connection.access = access::read(&mut section);
        connection.sasl =
            section.get("sasl").and_then(|item| item.choice(&MECHANISMS.map(|name| (name, name))));
        if let Some(properties) = section.section("properties") {
            read_properties(&properties, "", connection);
        }
        let session_timeout =
            section.get("session_timeout").and_then(|item| item.duration(6 * SECOND..=300 * SECOND));
        set(&mut kafka.session_timeout, session_timeout);
        section.finish();
        kafka
    }

    /// Checks `connection` as a whole. A flag can fix these errors, so call this after the flags are applied.
    pub(super) fn errors(&self) -> Vec<ConfigError> {
        self.lines.locate(self.connection.faults())
    }
}

/// TOML reads an unquoted `fetch.min.bytes` as nested tables. `prefix` joins their names again.
fn read_properties(properties: &Section<'_>, prefix: &str, connection: &mut KafkaSettings) {
    for item in properties.items() {
        let key = format!("{prefix}{}", item.name);
        if item.value.is_table() {
            if let Some(inner) = item.section() {
                read_properties(&inner, &format!("{key}."), connection);
            }
        } else if let Some((name, value)) = property(&key, item) {
            item.ok_or_refuse(connection.set_property(name, value));
        }
    }
}

/// As with a password, `NAME_env` and `NAME_file` say where the value is.
fn property<'k>(key: &'k str, item: Item<'_>) -> Option<(&'k str, Given)> {
    if let Some(name) = key.strip_suffix("_env") {
        let value = item.parsed(Secret::from_variable)?;
        Some((name, Given::Hidden(value)))
    } else if let Some(name) = key.strip_suffix("_file") {
        let value = item.ok_or_refuse(Secret::from_file(&item.path()?))?;
        Some((name, Given::Hidden(value)))
    } else {
        let value = item.value.as_str().map_or_else(|| item.json(), str::to_owned);
        Some((key, Given::Written(value)))
    }
}
