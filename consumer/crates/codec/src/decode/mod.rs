//! Turns the bytes of a record's value or key into a [`Value`] that borrows them. Pure.

mod avro;
mod connect;
mod debezium;
mod framing;
mod json;
mod logical;
mod schemas;
mod tape;
#[cfg(test)]
mod tests;
mod value;

pub use avro::AvroSchema;
use framing::Unwrapped;
pub use schemas::{SchemaAnswer, Schemas};
use tape::Draft;
pub use tape::{MAX_BYTES, MAX_DEPTH, MAX_NODES, Tape};
pub use value::{Container, Entry, LogicalType, Shape, Text, TimeUnit, Value};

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
    /// Each under its name in a pipeline file.
    pub const CHOICES: &[(&str, Self)] =
        &[("json", Self::Json), ("debezium", Self::Debezium), ("avro", Self::Avro)];

    /// Its name in a pipeline file.
    pub fn name(self) -> &'static str {
        Self::CHOICES.iter().find(|(_, format)| *format == self).map_or("", |(name, _)| name)
    }
}

/// Why bytes gave no value.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum DecodeError {
    /// The bytes are not in the format. The text says where and why.
    Malformed(String),
    /// The record passes a limit, which the text names.
    TooLarge(String),
    /// The registry has not been asked for this schema yet. Ask it, then decode again.
    NeedsSchema(u32),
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

/// Decodes a record's value.
pub fn payload<'a>(
    bytes: Option<&'a [u8]>,
    format: Format,
    schemas: &Schemas,
    tape: &'a mut Tape,
) -> Result<Payload<'a>, DecodeError> {
    let Some(bytes) = bytes else { return Ok(Payload::Tombstone) };
    tape.reset(bytes)?;
    let unwrapped = framing::value(bytes, format, schemas, tape)?;
    if unwrapped.was_payload && unwrapped.value.view().is_null() {
        return Ok(Payload::Tombstone);
    }
    match format {
        Format::Json | Format::Avro => Ok(Payload::Plain(unwrapped.value.finish())),
        Format::Debezium => debezium::event(from_debezium(unwrapped)),
    }
}

/// Decodes a record's key. One that is not structured comes as [`Shape::Raw`].
pub fn key<'a>(
    bytes: &'a [u8],
    format: Format,
    schemas: &Schemas,
    tape: &'a mut Tape,
) -> Result<Value<'a>, DecodeError> {
    tape.reset(bytes)?;
    Ok(match (framing::key(bytes, format, schemas, tape)?, format) {
        (None, _) => Value::raw(bytes),
        (Some(unwrapped), Format::Json | Format::Avro) => unwrapped.value.finish(),
        (Some(unwrapped), Format::Debezium) => from_debezium(unwrapped).finish(),
    })
}

/// Decodes bare JSON.
pub fn json<'a>(bytes: &'a [u8], tape: &'a mut Tape) -> Result<Value<'a>, DecodeError> {
    tape.reset(bytes)?;
    let text = json::scan(bytes, &mut tape.nodes)?;
    Ok(Value::at(text, &tape.nodes))
}

fn from_debezium(mut unwrapped: Unwrapped) -> Draft {
    if !unwrapped.has_schema {
        debezium::mark_undeclared(unwrapped.value.reborrow());
    }
    unwrapped.value
}
