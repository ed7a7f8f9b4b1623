//! Finds out how bytes are encoded, from the route's format and the registry's five-byte prefix.

use super::avro::{self, AvroSchema};
use super::connect::{self, Opened};
use super::draft::Draft;
use super::error::DecodeError;
use super::format::Format;
use super::json;
use super::schemas::{Part, Schemas};
use super::tape::Tape;

/// A value without its registry prefix or its envelope.
pub(super) struct Unwrapped<'a> {
    pub value: Draft<'a>,
    /// Whether a schema gave it its logical types.
    pub has_schema: bool,
    /// Whether it came in Connect's envelope.
    pub was_payload: bool,
}

/// Reads a record's value.
#[inline]
pub(super) fn value<'a>(
    bytes: &'a [u8],
    format: Format,
    schemas: &Schemas,
    tape: &'a mut Tape,
) -> Result<Unwrapped<'a>, DecodeError> {
    let malformed = |reason: &str| Err(DecodeError::Malformed(reason.into()));
    match (format, split_prefix(bytes)) {
        _ if bytes.is_empty() => malformed("the value is empty; a tombstone has no value at all"),
        (Format::Json | Format::Debezium, None) => open(json::scan(bytes, &mut tape.nodes)?, tape),
        (Format::Avro | Format::Debezium, Some((id, body))) if schemas.has_registry() => {
            registered(schemas.avro(id, Part::Value, body)?, body, tape)
        }
        (Format::Json, Some((_, body))) => prefixed_json(body, "set `format = \"avro\"`", tape),
        (Format::Debezium, Some((_, body))) => prefixed_json(body, "set `url` under [registry]", tape),
        (Format::Avro, Some(_)) => {
            malformed("Avro cannot be read without its schema; set `url` under [registry]")
        }
        (Format::Avro, None) => malformed(
            "not Avro from a registry: it does not start with a zero byte and a schema id; check the route's `format`",
        ),
    }
}

/// Reads a record's key, or gives `None` for a plain one. Keys have a serializer of their own, so in any
/// format a key may be JSON, Avro or plain.
#[inline]
pub(super) fn key<'a>(
    bytes: &'a [u8],
    format: Format,
    schemas: &Schemas,
    tape: &'a mut Tape,
) -> Result<Option<Unwrapped<'a>>, DecodeError> {
    // Ids start at 1, and a small binary integer starts with five zeros.
    let prefix = split_prefix(bytes).filter(|(id, _)| *id != 0);
    let registered_prefix = if schemas.has_registry() { prefix } else { None };
    let body = prefix.map_or(bytes, |(_, body)| body);
    let may_be_json = (registered_prefix.is_none() || format == Format::Json)
        && matches!(json::without_bom(body).trim_ascii_start().first(), Some(b'{' | b'[' | b'"'));
    if may_be_json && let Ok(text) = json::scan(body, &mut tape.nodes) {
        return open(text, tape).map(Some);
    }
    tape.nodes.clear();
    let Some((id, body)) = registered_prefix else { return Ok(None) };
    registered(schemas.avro(id, Part::Key, body)?, body, tape).map(Some)
}

/// The schema id and what follows it.
#[inline]
fn split_prefix(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (id, body) = bytes.strip_prefix(&[0])?.split_first_chunk()?;
    Some((u32::from_be_bytes(*id), body))
}

/// Reads a body whose schema is in the registry. Without an Avro schema it is JSON.
fn registered<'a>(
    schema: Option<&AvroSchema>,
    body: &'a [u8],
    tape: &'a mut Tape,
) -> Result<Unwrapped<'a>, DecodeError> {
    match schema {
        Some(schema) => Ok(Unwrapped {
            value: avro::transcode(body, schema, tape)?,
            has_schema: true,
            was_payload: false,
        }),
        None => open(json::scan(body, &mut tape.nodes)?, tape),
    }
}

fn prefixed_json<'a>(body: &'a [u8], hint: &str, tape: &'a mut Tape) -> Result<Unwrapped<'a>, DecodeError> {
    match json::scan(body, &mut tape.nodes) {
        Ok(text) => open(text, tape),
        Err(DecodeError::Malformed(error)) => Err(DecodeError::Malformed(format!(
            "{error}, after a schema registry's prefix; if it is Avro, {hint}"
        ))),
        Err(other) => Err(other),
    }
}

/// Takes the JSON that was just scanned out of Connect's envelope, if it is in one.
#[inline]
fn open<'a>(text: &'a str, tape: &'a mut Tape) -> Result<Unwrapped<'a>, DecodeError> {
    Ok(match connect::open(Draft::new(text, &mut tape.nodes), &mut tape.connect_schemas)? {
        Opened::Bare(value) => Unwrapped { value, has_schema: false, was_payload: false },
        Opened::Payload { payload, has_schema } => {
            Unwrapped { value: payload, has_schema, was_payload: true }
        }
    })
}
