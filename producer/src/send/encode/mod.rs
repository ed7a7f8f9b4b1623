//! Turns the JSON of a key or a value into its bytes. A value fits its schema exactly, or is refused.

mod avro;
mod descriptor;
mod json;
mod protobuf;
mod scalar;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::path::Path;

use avro::AvroEncoder;
use json::Json;
use prost_reflect::MessageDescriptor;
use strait_shared::record_line::{self, Part};
use strait_shared::registry::{Registry, SchemaKind};

/// The byte with which Confluent's framing starts.
const MAGIC: u8 = 0;

enum Encoding {
    /// The JSON as it was written.
    Json,
    /// A string without its quotes, and anything else as it was written.
    Text,
    Avro(Box<AvroEncoder>),
    Protobuf(MessageDescriptor),
}

/// Encodes either the keys or the values of records.
pub(super) struct Encoder {
    part: Part,
    encoding: Encoding,
    registry: Option<Registry>,
    /// What goes before the bytes, for each topic whose subject has been registered.
    prefixes: HashMap<String, Vec<u8>>,
}

impl Encoder {
    pub fn json(part: Part) -> Self {
        Self::new(part, Encoding::Json, None)
    }

    pub fn text(part: Part) -> Self {
        Self::new(part, Encoding::Text, None)
    }

    pub fn avro(part: Part, schema: &Path, registry: Registry) -> Result<Self, String> {
        Ok(Self::new(part, Encoding::Avro(AvroEncoder::load(schema)?.into()), Some(registry)))
    }

    /// Without a registry, the messages are bare.
    pub fn protobuf(
        part: Part,
        schema: &Path,
        message: Option<&str>,
        registry: Option<Registry>,
    ) -> Result<Self, String> {
        let flag = if part == Part::Key { "--key-message" } else { "--message" };
        Ok(Self::new(part, Encoding::Protobuf(descriptor::find(schema, message, flag)?), registry))
    }

    fn new(part: Part, encoding: Encoding, registry: Option<Registry>) -> Self {
        Self { part, encoding, registry, prefixes: HashMap::new() }
    }

    /// The bytes for `json`, which must be valid. A topic's schema is registered with its first record that fits.
    pub fn encode(&mut self, topic: &str, json: &str) -> Result<Vec<u8>, String> {
        let wrapped = self.wrapped_key(json);
        let value = Json::new(wrapped.as_deref().unwrap_or(json));
        let payload = match &self.encoding {
            Encoding::Json => return Ok(json.into()),
            Encoding::Text => return record_line::plain_bytes(json).map_err(|error| error.to_string()),
            Encoding::Avro(avro) => avro.encode(value),
            Encoding::Protobuf(message) => protobuf::encode(message, value),
        };
        let payload = payload.map_err(|mismatch| mismatch.describe(self.part))?;
        if !self.prefixes.contains_key(topic) {
            self.prefixes.insert(topic.to_owned(), self.register(topic)?);
        }
        Ok([self.prefixes[topic].as_slice(), &payload].concat())
    }

    /// Whether the schema is a record or a message.
    pub fn has_fields(&self) -> bool {
        self.fields().is_some()
    }

    /// The object of those fields of `json` that the schema also has.
    pub fn select_fields(&self, json: &str) -> Result<String, String> {
        let wanted = self.fields().unwrap_or_default();
        let fields = Json::new(json).fields().map_err(|mismatch| mismatch.describe(Part::Value))?;
        let is_wanted = |name: &String| match &self.encoding {
            Encoding::Protobuf(message) if message.get_field_by_json_name(name).is_some() => true,
            _ => wanted.contains(name),
        };
        let selected = fields.iter().filter(|(name, _)| is_wanted(name));
        let selected: Vec<_> = selected.map(|(name, value)| member(name, value.written)).collect();
        // Defaults would otherwise give every record the same key.
        if selected.is_empty() {
            return Err(format!(
                "the value has no field of the key's schema ({}); give --key",
                wanted.join(", ")
            ));
        }
        Ok(format!("{{{}}}", selected.join(",")))
    }

    fn fields(&self) -> Option<Vec<String>> {
        match &self.encoding {
            Encoding::Json | Encoding::Text => None,
            Encoding::Avro(avro) => avro.fields(),
            Encoding::Protobuf(message) => {
                Some(message.fields().map(|field| field.name().to_owned()).collect())
            }
        }
    }

    /// A key such as `42` as `{"id":42}`, if its schema is a record of that one field.
    fn wrapped_key(&self, json: &str) -> Option<String> {
        if self.part != Part::Key || Json::new(json).is_object() {
            return None;
        }
        match (&self.encoding, &self.fields()?[..]) {
            // The JSON of a wrapper such as `Int64Value` is bare already.
            (Encoding::Protobuf(message), _) if message.package_name() == "google.protobuf" => None,
            (_, [only]) => Some(format!("{{{}}}", member(only, json))),
            _ => None,
        }
    }

    /// Registers the schema under the topic's subject, and returns the prefix that names it.
    fn register(&self, topic: &str) -> Result<Vec<u8>, String> {
        let subject = format!("{topic}-{}", self.part);
        let id = match (&self.registry, &self.encoding) {
            (None, _) | (_, Encoding::Json | Encoding::Text) => return Ok(Vec::new()),
            (Some(registry), Encoding::Avro(avro)) => {
                registry.register(&subject, SchemaKind::Avro, &avro.text, &[])
            }
            (Some(registry), Encoding::Protobuf(message)) => {
                descriptor::register(registry, &subject, &message.parent_file())
            }
        };
        let id = id.map_err(|error| format!("cannot register the subject `{subject}`: {error}"))?;
        tracing::info!(subject, id, "the schema is registered");
        let mut prefix = vec![MAGIC];
        prefix.extend(id.to_be_bytes());
        if let Encoding::Protobuf(message) = &self.encoding {
            descriptor::write_indexes(&mut prefix, message);
        }
        Ok(prefix)
    }
}

/// One field of a JSON object.
fn member(name: &str, json: &str) -> String {
    format!("{}:{json}", serde_json::Value::from(name))
}

/// Appends a zigzag varint, which is how Avro writes a number and Confluent's framing an index.
fn write_long(out: &mut Vec<u8>, value: i64) {
    prost_reflect::prost::encoding::encode_varint(((value << 1) ^ (value >> 63)).cast_unsigned(), out);
}
