//! Decodes a dead letter of a binary format, whose bytes alone tell an operator little.

use std::collections::HashMap;

use strait_codec::decode::{self, DecodeError, Format, KeyRules, Payload, Schemas, Shape, Tape, Value};
use strait_codec::record::Record;
use strait_pipeline::config::Pipeline;

use crate::servers::RegistryClient;

/// A record's key and value as JSON, each if it is binary and can be decoded.
#[derive(Default)]
pub(super) struct Decoded {
    pub key: Option<String>,
    pub value: Option<String>,
}

pub(super) struct Decoder<'p> {
    pipeline: &'p Pipeline,
    /// `None` once it has failed. The list must not wait for it again with each letter.
    registry: Option<Result<RegistryClient, String>>,
    topics: HashMap<String, Schemas>,
}

impl<'p> Decoder<'p> {
    pub fn new(pipeline: &'p Pipeline) -> Self {
        let registry = RegistryClient::new(pipeline).map_err(|failure| failure.to_string());
        Self { pipeline, registry: Some(registry), topics: HashMap::new() }
    }

    pub async fn decode(&mut self, record: &Record<'_>) -> Decoded {
        let Some(route) = self.pipeline.routes.iter().find(|route| route.topics.matches(&record.topic))
        else {
            return Decoded::default();
        };
        let Record { key, value, headers, .. } = record;
        let rules = KeyRules { key_format: route.key_format, format: route.format, ..KeyRules::default() };
        let has_registry = self.pipeline.registry.is_some();
        self.topics.entry(record.topic.to_string()).or_insert_with(|| route.schemas(has_registry));
        let decode_key = |schemas: &Schemas| {
            let Some(bytes) = key.as_deref() else { return Ok(None) };
            decode::key(bytes, headers, rules, schemas, &mut Tape::default())
                .map(|key| unless_sent(key, bytes))
        };
        // This format reads whatever has a schema, so a change event that is refused as one is shown too.
        let format = match route.format {
            Format::Avro | Format::Protobuf | Format::Debezium => Some(Format::Protobuf),
            Format::Json | Format::Text | Format::Bytes => None,
        };
        let decode_value = |schemas: &Schemas| {
            let (Some(bytes), Some(format)) = (value.as_deref(), format) else { return Ok(None) };
            Ok(match decode::payload(Some(bytes), headers, format, schemas, &mut Tape::default())? {
                Payload::Plain(value) => unless_sent(value, bytes),
                Payload::Tombstone | Payload::Change(_) | Payload::Housekeeping => None,
            })
        };
        Decoded {
            key: self.part(&record.topic, decode_key).await,
            value: self.part(&record.topic, decode_value).await,
        }
    }

    async fn part(
        &mut self,
        topic: &str,
        decode: impl Fn(&Schemas) -> Result<Option<String>, DecodeError>,
    ) -> Option<String> {
        let schemas = self.topics.get_mut(topic)?;
        if let Err(DecodeError::NeedsSchema(_)) = decode(schemas) {
            let completed = match self.registry.as_ref()? {
                Ok(registry) => {
                    let attempt = |schemas: &Schemas| decode(schemas).map(drop);
                    registry.complete(topic, schemas, attempt).await.map_err(|error| error.to_string())
                }
                Err(cause) => Err(cause.clone()),
            };
            if let Err(cause) = completed {
                tracing::warn!(cause, "cannot ask the registry, so some records are shown only as bytes");
                self.registry = None;
            }
        }
        decode(schemas).ok()?
    }
}

/// The value as JSON, unless `bytes` show as much by themselves.
fn unless_sent(value: Value<'_>, bytes: &[u8]) -> Option<String> {
    let json = value.json();
    let is_shown = matches!(value.shape, Shape::Raw(_)) || String::from_utf8_lossy(bytes).contains(&*json);
    (!is_shown).then(|| json.into_owned())
}
