//! Turns the bytes of a record's value or key into a [`Value`] that borrows them.
//!
//! Each module imports only from the rows below its own:
//!
//! ```text
//! key                         reads a key by its `key_format`
//! debezium                    change events, in the dialects of their connectors
//! framing                     picks the decoder for a record's bytes
//! schemas, schema_id          a topic's schemas; the id by which a record names one
//! messages                    which Protobuf message a record is
//! avro, protobuf              rewrite Avro and Protobuf as JSON
//! writer                      writes the JSON that they become
//! tape                        the buffers that are reused from record to record
//! arena, builder, connect     values that are made on the way; Connect's envelope
//! json                        the JSON scanner
//! draft, format               sets a value's logical types; formats and payloads
//! declared, value             what a schema says; the read-only view of a value
//! error, logical              errors and limits; logical types
//! enum_number                 the number of an enum's value, in three bytes
//! ```

mod arena;
mod avro;
mod builder;
mod connect;
mod debezium;
mod declared;
mod draft;
mod enum_number;
mod error;
mod format;
mod framing;
mod json;
mod key;
mod logical;
mod messages;
mod protobuf;
mod schema_id;
mod schemas;
mod tape;
#[cfg(test)]
mod tests;
mod value;
mod writer;

pub use arena::{Arena, reset_memory};
pub use avro::{AvroSchema, AvroSchemaError};
pub use builder::Builder;
pub use debezium::PLACEHOLDER;
pub use declared::Declared;
pub use enum_number::EnumNumber;
pub use error::{DecodeError, MAX_BYTES, MAX_DEPTH, MAX_NODES};
pub use format::{Change, ChangeKind, Connector, Format, KeyFormat, Payload};
use framing::Framing;
pub use key::{KeyRules, key};
pub use logical::{InvalidScale, LogicalType, TimeUnit};
pub use messages::Messages;
pub use protobuf::{MessageId, ProtobufSchema};
pub use schemas::{MAX_SCHEMAS, SchemaAnswer, SchemaRef, Schemas};
pub use strait_shared::record_line::Part;
pub use strait_shared::registry::SchemaId;
pub use tape::Tape;
pub use value::{Container, Entry, Shape, Text, Value};

use crate::record::{Headers, Record};

/// Decodes a record's value.
pub fn payload<'a>(
    bytes: Option<&'a [u8]>,
    headers: &Headers<'_>,
    format: Format,
    schemas: &Schemas,
    tape: &'a mut Tape,
) -> Result<Payload<'a>, DecodeError> {
    let Some(bytes) = bytes else { return Ok(Payload::Tombstone) };
    tape.reset(bytes)?;
    let Tape { buffers, connect_schemas, memory } = tape;
    let framing = Framing { part: Part::Value, headers, schemas, buffers, connect_schemas };
    let mut unwrapped = match format {
        Format::Text => return text(bytes).map(Payload::Plain),
        Format::Bytes => return Ok(Payload::Plain(arena::declared_bytes(bytes, memory))),
        Format::Json | Format::Debezium | Format::Avro | Format::Protobuf => framing.value(bytes, format)?,
    };
    if format == Format::Debezium {
        unwrapped = debezium::unwrap(unwrapped, connect_schemas, memory)?;
    }
    if unwrapped.was_payload && unwrapped.value.view().is_null() {
        return Ok(Payload::Tombstone);
    }
    if format == Format::Debezium {
        debezium::event(unwrapped, memory)
    } else {
        Ok(Payload::Plain(unwrapped.value.finish()))
    }
}

fn text(bytes: &[u8]) -> Result<Value<'_>, DecodeError> {
    if let [0, 0, _, _, _, _, ..] = bytes {
        let reason = "not text: it starts with a schema registry's prefix; set format = \"avro\" or \"protobuf\", or \"bytes\"";
        return Err(DecodeError::Malformed(reason.into()));
    }
    str::from_utf8(bytes).map(|_| Value::raw(bytes)).map_err(|error| {
        let at = error.valid_up_to();
        DecodeError::Malformed(format!(
            "not text: byte {at} is not UTF-8; format = \"bytes\" takes any bytes"
        ))
    })
}

/// The type that a record's schema gives its value, or the row of its change. It decodes the record again, so it is
/// for the few callers that need more than the logical types of the values that are there.
pub fn declared(record: &Record<'_>, format: Format, schemas: &Schemas, tape: &mut Tape) -> Option<Declared> {
    let bytes = record.value.as_deref().filter(|_| format.has_fields())?;
    tape.reset(bytes).ok()?;
    let Tape { buffers, connect_schemas, memory } = tape;
    let framing = Framing { part: Part::Value, headers: &record.headers, schemas, buffers, connect_schemas };
    let unwrapped = framing.value(bytes, format).ok()?;
    if format != Format::Debezium {
        return unwrapped.schema.map(|schema| Declared::clone(&schema.declared()));
    }
    let event = debezium::unwrap(unwrapped, connect_schemas, memory).ok()?;
    debezium::row_type(&event.schema?.declared(), debezium::connector_of(event.value.view()))
}

/// Decodes bare JSON.
pub fn json<'a>(bytes: &'a [u8], tape: &'a mut Tape) -> Result<Value<'a>, DecodeError> {
    tape.reset(bytes)?;
    let text = json::scan(bytes, &mut tape.buffers.nodes)?;
    Ok(Value::at(text, &tape.buffers.nodes))
}
