//! Keeps the schemas of one topic beside the decoders, so that they need no I/O and no lock.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use foldhash::HashMap;
use strait_shared::record_line::Part;
use strait_shared::registry::SchemaId;

use super::avro::AvroSchema;
use super::error::DecodeError;
use super::messages::Messages;
use super::protobuf::ProtobufSchema;

/// The most schemas in one cache. A new one evicts the oldest.
pub const MAX_SCHEMAS: usize = 1_000;
/// How long a miss is remembered, from the first record that it rejects. Counted from the answer, it could run out
/// each time before its record is read again.
const MISS_MS: i64 = 5_000;
/// How long a miss is remembered at most, in case its record has gone to another consumer.
const UNUSED_MISS_MS: i64 = 60_000;

/// A schema as a record names it. An id counts within a registry's context, which the topic and the part decide.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SchemaRef {
    /// Its id.
    pub id: SchemaId,
    /// The part of the record that it describes.
    pub part: Part,
}

impl fmt::Display for SchemaRef {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "schema {}", self.id)
    }
}

/// What a registry says about a schema id.
#[derive(Debug, Clone)]
pub enum SchemaAnswer {
    /// Records with this id are Avro.
    Avro(Arc<AvroSchema>),
    /// Records with this id are Protobuf.
    Protobuf(Arc<ProtobufSchema>),
    /// Records with this id are JSON.
    Json,
    /// Records with this id can never be read, for this reason.
    Unusable(String),
    /// The registry lacks the schema, or one that it refers to. That can change, so it is asked again after a while.
    Missing(String),
}

/// The schemas of one topic: the route's own, and a bounded cache of the registry's answers.
#[derive(Debug, Default)]
pub struct Schemas {
    pub(super) has_registry: bool,
    pub(super) messages: Messages,
    entries: HashMap<SchemaRef, Entry>,
    oldest_first: VecDeque<SchemaRef>,
    now_ms: i64,
}

#[derive(Debug)]
struct Entry {
    answer: SchemaAnswer,
    /// When it is forgotten, if it is a miss.
    expires_ms: AtomicI64,
}

impl Schemas {
    /// An empty cache. Without a registry, no decoder answers [`DecodeError::NeedsSchema`].
    pub fn new(has_registry: bool) -> Self {
        Self { has_registry, ..Self::default() }
    }

    /// The same, with what a route says about Protobuf.
    pub fn with_messages(self, messages: Messages) -> Self {
        Self { messages, ..self }
    }

    /// Tells it the time, by which misses are forgotten.
    #[inline]
    pub fn set_time(&mut self, now_ms: i64) {
        self.now_ms = now_ms;
    }

    /// Keeps the registry's answer, as of the time that was last set.
    pub fn learn(&mut self, schema: SchemaRef, answer: SchemaAnswer) {
        let expires_ms = self.now_ms.saturating_add(UNUSED_MISS_MS).into();
        if self.entries.insert(schema, Entry { answer, expires_ms }).is_none() {
            self.oldest_first.push_back(schema);
        }
        if self.entries.len() > MAX_SCHEMAS
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.entries.remove(&oldest);
        }
    }

    /// Whether the route or the registry has given a Protobuf schema for values.
    pub fn has_protobuf(&self) -> bool {
        let is_protobuf = |(schema, entry): (&SchemaRef, &Entry)| {
            schema.part == Part::Value && matches!(entry.answer, SchemaAnswer::Protobuf(_))
        };
        self.messages.files.is_some() || self.entries.iter().any(is_protobuf)
    }

    /// The answer that still holds for `schema`.
    #[inline]
    pub(super) fn get(&self, schema: SchemaRef) -> Result<&SchemaAnswer, DecodeError> {
        let Entry { answer, expires_ms } =
            self.entries.get(&schema).ok_or(DecodeError::NeedsSchema(schema))?;
        if matches!(answer, SchemaAnswer::Missing(_))
            && expires_ms.fetch_min(self.now_ms.saturating_add(MISS_MS), Ordering::Relaxed) <= self.now_ms
        {
            return Err(DecodeError::NeedsSchema(schema));
        }
        Ok(answer)
    }
}
