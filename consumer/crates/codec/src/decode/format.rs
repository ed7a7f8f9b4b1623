//! The formats that a topic can have, and what a record's value means in them.

use super::value::Value;

/// How a topic's records are written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Format {
    /// JSON: bare, in Kafka Connect's envelope, or behind a schema registry's prefix.
    #[default]
    Json,
    /// Debezium's change events, as JSON or Avro.
    Debezium,
    /// Avro in Confluent's framing.
    Avro,
}

impl Format {
    /// Each format, with its name in a pipeline file.
    pub const CHOICES: &[(&str, Self)] =
        &[("json", Self::Json), ("debezium", Self::Debezium), ("avro", Self::Avro)];

    /// Its name in a pipeline file.
    pub fn name(self) -> &'static str {
        Self::CHOICES.iter().find(|(_, format)| *format == self).map_or("", |(name, _)| name)
    }
}

/// What a record's value says.
#[derive(Debug, Clone, Copy)]
pub enum Payload<'a> {
    /// No value at all: the row that the key names is gone.
    Tombstone,
    /// An ordinary value.
    Plain(Value<'a>),
    /// A change in a database's table.
    Change {
        /// The row after the change, or before it if it was deleted. May be null for a delete.
        row: Value<'a>,
        /// The event around the row, with `op`, `source` and so on.
        envelope: Value<'a>,
        /// Whether the change removed the row.
        deleted: bool,
    },
    /// A message of the format that changes no row, such as a heartbeat.
    Housekeeping,
}
