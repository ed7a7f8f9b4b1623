//! Finds out how bytes are encoded, from the route's format and the registry's five-byte prefix.

use std::sync::Arc;

use super::avro::{self, AvroSchema};
use super::connect::{self, Cache, Opened};
use super::declared::Declared;
use super::draft::Draft;
use super::error::DecodeError;
use super::format::Format;
use super::json;
use super::protobuf::{MessageId, ProtobufSchema};
use super::schemas::{Part, Schemas};
use super::tape::Buffers;

/// A value without its registry prefix or its envelope.
pub(super) struct Unwrapped<'a, 's> {
    pub value: Draft<'a>,
    /// The schema that gave it its logical types.
    pub schema: Option<Schema<'s>>,
    /// Whether it came in Connect's envelope.
    pub was_payload: bool,
}

/// The schema of a record.
pub(super) enum Schema<'s> {
    Connect(Arc<Declared>),
    Avro(&'s AvroSchema),
    Protobuf(&'s ProtobufSchema, MessageId),
}

impl Schema<'_> {
    pub fn declared(&self) -> Arc<Declared> {
        match self {
            Self::Connect(declared) => Arc::clone(declared),
            Self::Avro(schema) => Arc::new(schema.declared()),
            Self::Protobuf(schema, message) => Arc::new(schema.declared(*message)),
        }
    }
}

/// Reads one part of a record.
pub(super) struct Framing<'a, 's, 'c> {
    pub schemas: &'s Schemas,
    pub buffers: &'a mut Buffers,
    pub connect_schemas: &'c mut Cache,
}

impl<'a, 's> Framing<'a, 's, '_> {
    /// Reads a record's value.
    #[inline]
    pub fn value(self, bytes: &'a [u8], format: Format) -> Result<Unwrapped<'a, 's>, DecodeError> {
        let malformed = |reason: &str| Err(DecodeError::Malformed(reason.into()));
        match (format, split_prefix(bytes)) {
            _ if bytes.is_empty() => malformed("the value is empty; a tombstone has no value at all"),
            (Format::Json | Format::Debezium, None) => self.json(bytes),
            (Format::Avro | Format::Debezium, Some((id, body))) if self.schemas.has_registry() => {
                self.registered(id, Part::Value, body)
            }
            (Format::Json, Some((_, body))) => self.prefixed_json(body, "set `format = \"avro\"`"),
            (Format::Debezium, Some((_, body))) => self.prefixed_json(body, "set `url` under [registry]"),
            (Format::Avro, Some(_)) => {
                malformed("Avro cannot be read without its schema; set `url` under [registry]")
            }
            (Format::Avro, None) => malformed(
                "not Avro from a registry: it does not start with a zero byte and a schema id; check the route's `format`",
            ),
        }
    }

    /// Reads a key whose `key_format` is not given, or gives `None` for a plain one. Keys have a serializer of their
    /// own, so in any format a key may be JSON, Avro or plain.
    pub fn any_key(self, bytes: &'a [u8], format: Format) -> Result<Option<Unwrapped<'a, 's>>, DecodeError> {
        // Ids start at 1, and a small binary integer starts with five zeros.
        let prefix = split_prefix(bytes).filter(|(id, _)| *id != 0);
        let registered_prefix = if self.schemas.has_registry() { prefix } else { None };
        let body = prefix.map_or(bytes, |(_, body)| body);
        let may_be_json = (registered_prefix.is_none() || format == Format::Json)
            && matches!(json::without_bom(body).trim_ascii_start().first(), Some(b'{' | b'[' | b'"'));
        if may_be_json && let Ok(text) = json::scan(body, &mut self.buffers.nodes) {
            return open(Draft::new(text, &mut self.buffers.nodes), self.connect_schemas).map(Some);
        }
        self.buffers.nodes.clear();
        let Some((id, body)) = registered_prefix else { return Ok(None) };
        self.registered(id, Part::Key, body).map(Some).map_err(|error| match error {
            DecodeError::Malformed(why) => {
                DecodeError::Malformed(format!("{why}; if it only looks like a registry's, set `key_format`"))
            }
            other => other,
        })
    }

    /// Reads a body whose schema is in the registry. Without an Avro schema it is JSON.
    pub fn registered(self, id: u32, part: Part, body: &'a [u8]) -> Result<Unwrapped<'a, 's>, DecodeError> {
        let Some(schema) = self.schemas.avro(id, part, body)? else { return self.json(body) };
        let value = avro::transcode(body, schema, self.buffers)?;
        Ok(Unwrapped { value, schema: Some(Schema::Avro(schema)), was_payload: false })
    }

    /// Reads JSON, which may be in Connect's envelope.
    #[inline]
    pub fn json(self, body: &'a [u8]) -> Result<Unwrapped<'a, 's>, DecodeError> {
        let text = json::scan(body, &mut self.buffers.nodes)?;
        open(Draft::new(text, &mut self.buffers.nodes), self.connect_schemas)
    }

    fn prefixed_json(self, body: &'a [u8], hint: &str) -> Result<Unwrapped<'a, 's>, DecodeError> {
        match json::scan(body, &mut self.buffers.nodes) {
            Ok(text) => open(Draft::new(text, &mut self.buffers.nodes), self.connect_schemas),
            Err(DecodeError::Malformed(error)) => Err(DecodeError::Malformed(format!(
                "{error}, after a schema registry's prefix; if it is Avro, {hint}"
            ))),
            Err(other) => Err(other),
        }
    }
}

/// The schema id and what follows it.
#[inline]
pub(super) fn split_prefix(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (id, body) = bytes.strip_prefix(&[0])?.split_first_chunk()?;
    Some((u32::from_be_bytes(*id), body))
}

/// Takes `value` out of Connect's envelope, if it is in one.
#[inline]
pub(super) fn open<'a, 's>(value: Draft<'a>, cache: &mut Cache) -> Result<Unwrapped<'a, 's>, DecodeError> {
    Ok(match connect::open(value, cache)? {
        Opened::Bare(value) => Unwrapped { value, schema: None, was_payload: false },
        Opened::Payload { payload, schema } => {
            Unwrapped { value: payload, schema: schema.map(Schema::Connect), was_payload: true }
        }
    })
}
