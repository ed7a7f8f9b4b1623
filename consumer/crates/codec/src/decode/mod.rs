//! Turns the bytes of a record's value or key into a [`Value`] that borrows them.
//!
//! Each module imports only from the rows below its own:
//!
//! ```text
//! framing                     picks the decoder for a record's bytes
//! schemas                     the cache of the registry's answers
//! avro                        rewrites Avro as JSON
//! tape                        the buffers that are reused from record to record
//! connect, debezium, json     Connect's envelope; Debezium's events; the JSON scanner
//! draft, format               sets a value's logical types; formats and payloads
//! value                       the read-only view of a value
//! error, logical              errors and limits; logical types
//! ```

mod arena;
mod avro;
mod builder;
mod connect;
mod debezium;
mod draft;
mod error;
mod format;
mod framing;
mod json;
mod logical;
mod schemas;
mod tape;
#[cfg(test)]
mod tests;
mod value;

pub use arena::Arena;
pub use avro::{AvroSchema, AvroSchemaError};
pub use builder::Builder;
use draft::Draft;
pub use error::{DecodeError, MAX_BYTES, MAX_DEPTH, MAX_NODES};
pub use format::{Format, Payload};
use framing::Unwrapped;
pub use logical::{InvalidScale, LogicalType, TimeUnit};
pub use schemas::{SchemaAnswer, Schemas};
pub use tape::Tape;
pub use value::{Container, Entry, Shape, Text, Value};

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
