//! The formats that a topic can have, and what a record's value means in them.

use super::value::Value;

/// How a topic's records are written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Format {
    /// JSON: bare, in Kafka Connect's envelope, or behind a schema registry's prefix.
    #[default]
    Json,
    /// Debezium's change events, as JSON, Avro or Protobuf.
    Debezium,
    /// Avro in Confluent's framing.
    Avro,
    /// Protobuf, in Confluent's framing or bare.
    Protobuf,
    /// UTF-8 text, which is the whole value.
    Text,
    /// Any bytes, which are the whole value.
    Bytes,
}

impl Format {
    /// Each format, with its name in a pipeline file.
    pub const CHOICES: &[(&str, Self)] = &[
        ("json", Self::Json),
        ("debezium", Self::Debezium),
        ("avro", Self::Avro),
        ("protobuf", Self::Protobuf),
        ("text", Self::Text),
        ("bytes", Self::Bytes),
    ];

    /// Whether a value has fields of its own.
    #[inline]
    pub fn has_fields(self) -> bool {
        !matches!(self, Self::Text | Self::Bytes)
    }

    /// Its name in a pipeline file.
    pub fn name(self) -> &'static str {
        Self::CHOICES.iter().find(|(_, format)| *format == self).map_or("", |(name, _)| name)
    }
}

/// How a topic's keys are written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum KeyFormat {
    /// Each key's own bytes tell.
    #[default]
    Auto,
    /// UTF-8 text, even if it looks like JSON.
    Text,
    /// Any bytes.
    Bytes,
    /// JSON, which may be a bare number too.
    Json,
    /// Four bytes, as Java's `IntegerSerializer` writes them.
    Int32,
    /// Eight bytes, as Java's `LongSerializer` writes them.
    Int64,
    /// Sixteen bytes, or their text.
    Uuid,
    /// With a schema from the registry.
    Registry,
}

impl KeyFormat {
    /// Each format, with its name in a pipeline file.
    pub const CHOICES: &[(&str, Self)] = &[
        ("auto", Self::Auto),
        ("text", Self::Text),
        ("bytes", Self::Bytes),
        ("json", Self::Json),
        ("int32", Self::Int32),
        ("int64", Self::Int64),
        ("uuid", Self::Uuid),
        ("registry", Self::Registry),
    ];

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
    Change(Change<'a>),
    /// A message of the format that changes no row, such as a heartbeat.
    Housekeeping,
}

/// A change in a database's table.
#[derive(Debug, Clone, Copy)]
pub struct Change<'a> {
    /// The row after the change, or before it if it was deleted. May be null for a delete.
    pub row: Value<'a>,
    /// The event around the row, with `op`, `source` and so on.
    pub envelope: Value<'a>,
    /// What happened to the row.
    pub kind: ChangeKind,
    /// Who sent the event.
    pub connector: Connector,
    /// Whether the event came with a schema.
    pub has_schema: bool,
}

/// What a change did to its row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ChangeKind {
    /// It was inserted, or read by a snapshot.
    Insert,
    /// It was updated. A field that is absent did not change.
    Update,
    /// It is a document that was updated. A field that is absent is gone.
    Replace,
    /// It was deleted.
    Delete,
}

/// The senders of change events that need a reading of their own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Connector {
    /// The record does not say, as a tombstone cannot.
    #[default]
    Unnamed,
    /// Debezium for PostgreSQL.
    PostgreSql,
    /// Debezium for MongoDB.
    MongoDb,
    /// ScyllaDB's connector.
    Scylla,
    /// ScyllaDB's connector, in an event that has neither a schema nor a wrapped cell to show its format.
    ScyllaWithoutCells,
    /// Debezium for Cassandra or YugabyteDB.
    Cassandra,
    /// Any other.
    Other,
}

impl Payload<'_> {
    /// Who sent it, if it is a change.
    #[inline]
    pub fn connector(&self) -> Connector {
        if let Self::Change(change) = self { change.connector } else { Connector::Unnamed }
    }
}
