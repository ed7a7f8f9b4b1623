//! Finds out how bytes are encoded, from the route's format and the schema that the record names.

use std::sync::Arc;

use strait_shared::record_line::Part;
use strait_shared::registry::SchemaId;

use super::avro::{self, AvroSchema};
use super::connect::{self, Cache, Opened};
use super::declared::Declared;
use super::draft::Draft;
use super::error::DecodeError;
use super::format::Format;
use super::json;
use super::protobuf::{self, MessageId, ProtobufSchema};
use super::schema_id::{Framed, split_prefix};
use super::schemas::{SchemaAnswer, SchemaRef, Schemas};
use super::tape::Buffers;
use crate::record::Headers;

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
    pub part: Part,
    pub headers: &'c Headers<'c>,
    pub schemas: &'s Schemas,
    pub buffers: &'a mut Buffers,
    pub connect_schemas: &'c mut Cache,
}

impl<'a, 's> Framing<'a, 's, '_> {
    /// Reads a record's value, in a format that has fields.
    #[inline]
    pub fn value(self, bytes: &'a [u8], format: Format) -> Result<Unwrapped<'a, 's>, DecodeError> {
        // Looking for a header is costly, and JSON needs no schema. No binary change event starts with a brace.
        match (format, bytes.first()) {
            (Format::Json, Some(1..)) | (Format::Debezium, Some(b'{')) => self.json(bytes),
            _ => self.other_value(bytes, format),
        }
    }

    fn other_value(self, bytes: &'a [u8], format: Format) -> Result<Unwrapped<'a, 's>, DecodeError> {
        let malformed = |reason: &str| Err(DecodeError::Malformed(reason.into()));
        let files = self.schemas.messages.files_for(Part::Value);
        match (format, Framed::find(bytes, Part::Value, self.headers)?, files) {
            (Format::Json, Some(framed), _) => {
                self.prefixed_json(framed.body, "set format = \"avro\" or \"protobuf\"")
            }
            (_, Some(framed), _) if self.schemas.has_registry => self.registered(framed),
            (Format::Protobuf | Format::Debezium, framed, Some(files)) => self.in_files(files, bytes, framed),
            _ if bytes.is_empty() => malformed("the value is empty; a tombstone has no value at all"),
            (Format::Json | Format::Debezium, None, _) => self.json(bytes),
            (Format::Debezium, Some(framed), _) => {
                self.prefixed_json(framed.body, "set `url` under [registry]")
            }
            (_, Some(_), _) => malformed("it cannot be read without its schema; set `url` under [registry]"),
            (Format::Protobuf, None, _) => malformed(
                "it names no schema in a registry; check the route's `format`, or for bare Protobuf set \
                 protobuf = { files = \"proto\", message = \"shop.Order\" }",
            ),
            (_, None, _) => malformed(
                "not Avro from a registry: it does not start with a zero byte and a schema id, and has none in a \
                 header; check the route's `format`",
            ),
        }
    }

    /// Reads a key whose `key_format` is not given, or gives `None` for a plain one. Keys have a serializer of their
    /// own, so in any format a key may be JSON, Avro, Protobuf or plain.
    pub fn any_key(self, bytes: &'a [u8], format: Format) -> Result<Option<Unwrapped<'a, 's>>, DecodeError> {
        // Ids start at 1, and a small binary integer starts with five zeros.
        let framed =
            Framed::find(bytes, Part::Key, self.headers)?.filter(|framed| framed.id != SchemaId::Number(0));
        let registered = framed.filter(|_| self.schemas.has_registry);
        if let (None, Some(files)) = (registered, self.schemas.messages.files_for(Part::Key)) {
            return self.in_files(files, bytes, framed).map(Some);
        }
        let body = framed.map_or(bytes, |framed| framed.body);
        let may_be_json = (registered.is_none() || format == Format::Json)
            && matches!(json::without_bom(body).trim_ascii_start().first(), Some(b'{' | b'[' | b'"'));
        if may_be_json && let Ok(text) = json::scan(body, &mut self.buffers.nodes) {
            return open(Draft::new(text, &mut self.buffers.nodes), self.connect_schemas).map(Some);
        }
        self.buffers.nodes.clear();
        let Some(framed) = registered else {
            if framed.is_some_and(|framed| framed.in_header.is_some()) {
                return Err(DecodeError::Malformed(
                    "a header names its schema; set `url` under [registry]".into(),
                ));
            }
            return Ok(None);
        };
        self.registered(framed).map(Some).map_err(|error| match error {
            DecodeError::Malformed(why) if framed.in_header.is_none() => {
                DecodeError::Malformed(format!("{why}; if it only looks like a registry's, set `key_format`"))
            }
            other => other,
        })
    }

    /// Reads a body whose schema is in the registry, which also tells its encoding.
    pub fn registered(self, framed: Framed<'a, '_>) -> Result<Unwrapped<'a, 's>, DecodeError> {
        self.with_schema(framed).map_err(|error| match error {
            DecodeError::Malformed(why) if framed.in_header.is_some() && split_prefix(framed.body).is_some() => {
                DecodeError::Malformed(format!(
                    "{why}; it was read by the schema in its header, which counts before a prefix. If that header was \
                     copied from another record, have the producer drop it"
                ))
            }
            other => other,
        })
    }

    #[inline]
    fn with_schema(self, framed: Framed<'a, '_>) -> Result<Unwrapped<'a, 's>, DecodeError> {
        let Framed { id, body, .. } = framed;
        let reference = SchemaRef { id, part: self.part };
        match self.schemas.get(reference)? {
            SchemaAnswer::Json => self.json(body),
            SchemaAnswer::Avro(schema) => {
                let value = avro::transcode(body, schema, self.buffers)?;
                Ok(Unwrapped { value, schema: Some(Schema::Avro(schema)), was_payload: false })
            }
            SchemaAnswer::Protobuf(schema) => {
                let messages = &self.schemas.messages;
                let (message, body) =
                    framed.after_indexes(|indexes| messages.in_registered(schema, self.part, indexes))?;
                self.protobuf(schema, message, body)
            }
            SchemaAnswer::Unusable(reason) | SchemaAnswer::Missing(reason) => {
                Err(DecodeError::Malformed(format!("{reference} {reason}")))
            }
        }
    }

    /// Reads Protobuf by the route's own files. No message starts with a zero, so a registry's prefix is unmistakable.
    fn in_files(
        self,
        files: &'s ProtobufSchema,
        bytes: &[u8],
        framed: Option<Framed<'_, '_>>,
    ) -> Result<Unwrapped<'a, 's>, DecodeError> {
        let message = self.schemas.messages.in_files(files, self.part, self.headers)?;
        let body = match framed {
            Some(framed) => {
                framed.after_indexes(|indexes| Ok(((), files.after_indexes_of(message, indexes)?)))?.1
            }
            None => bytes,
        };
        // It would overwrite its row with defaults.
        if files.has_only_unknown_fields(message, body) {
            return Err(DecodeError::Malformed(format!(
                "none of its fields is one of `{}`; check the message in `protobuf`, and that its files are up to date",
                files.name(message)
            )));
        }
        self.protobuf(files, message, body).map_err(|error| match error {
            DecodeError::Malformed(_)
                if body.starts_with(b"{") && json::scan(body, &mut Vec::new()).is_ok() =>
            {
                DecodeError::Malformed(
                    "it is JSON, not Protobuf; `producer send --schema` encodes JSON".into(),
                )
            }
            other => other,
        })
    }

    fn protobuf(
        self,
        schema: &'s ProtobufSchema,
        message: MessageId,
        body: &[u8],
    ) -> Result<Unwrapped<'a, 's>, DecodeError> {
        let value = protobuf::transcode(body, schema, message, self.buffers)?;
        Ok(Unwrapped { value, schema: Some(Schema::Protobuf(schema, message)), was_payload: false })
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
                "{error}, after a schema registry's prefix; if it is Avro or Protobuf, {hint}"
            ))),
            Err(other) => Err(other),
        }
    }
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
