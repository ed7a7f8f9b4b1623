//! Caches the registry's answers beside the decoders, so that they need no I/O and no lock.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::avro::AvroSchema;
use super::error::DecodeError;

/// The most schemas in one cache. A new one evicts the oldest.
pub const MAX_SCHEMAS: usize = 1_000;

/// What a registry says about a schema id.
#[derive(Debug, Clone)]
pub enum SchemaAnswer {
    /// Records with this id are Avro.
    Avro(Arc<AvroSchema>),
    /// Records with this id are JSON.
    Json,
    /// Records with this id can never be read, for this reason.
    Unusable(String),
    /// The registry lacks the schema, or one that it refers to. That can change, so this answer serves one
    /// record, and the next asks again.
    Missing(String),
}

/// A bounded cache of the registry's answers.
#[derive(Debug, Default)]
pub struct Schemas {
    has_registry: bool,
    entries: HashMap<u32, Entry>,
    oldest_first: VecDeque<u32>,
}

#[derive(Debug)]
struct Entry {
    answer: SchemaAnswer,
    /// Indexed by [`Part`].
    uses: [Use; 2],
}

/// The parts of a record that can name a schema.
#[derive(Clone, Copy)]
pub(super) enum Part {
    Key,
    Value,
}

/// The bytes that a [`SchemaAnswer::Missing`] has been applied to, and how often.
#[derive(Debug, Default)]
struct Use {
    hash: OnceLock<u64>,
    count: AtomicU64,
}

impl Use {
    /// Whether the answer still applies to `bytes`. It applies twice to the first bytes that it is used for.
    ///
    /// A record is decoded once more if its other part needs a schema too. If the answer were used up by then, the
    /// key and the value would alternate in asking the registry for ever.
    fn applies_to(&self, bytes: &[u8]) -> bool {
        let hash = FixedState::default().hash_one(bytes);
        *self.hash.get_or_init(|| hash) == hash && self.count.fetch_add(1, Ordering::Relaxed) < 2
    }
}

impl Schemas {
    /// An empty cache. Without a registry, no decoder answers [`DecodeError::NeedsSchema`].
    pub fn new(has_registry: bool) -> Self {
        Self { has_registry, ..Self::default() }
    }

    /// Keeps the registry's answer for `id`.
    pub fn learn(&mut self, id: u32, answer: SchemaAnswer) {
        if self.entries.insert(id, Entry { answer, uses: Default::default() }).is_none() {
            self.oldest_first.push_back(id);
        }
        if self.entries.len() > MAX_SCHEMAS
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.entries.remove(&oldest);
        }
    }

    /// The last answer for `id`.
    pub fn get(&self, id: u32) -> Option<&SchemaAnswer> {
        self.entries.get(&id).map(|entry| &entry.answer)
    }

    pub(super) fn has_registry(&self) -> bool {
        self.has_registry
    }

    /// The schema that wrote `body`, or `None` if it is JSON.
    pub(super) fn avro(&self, id: u32, part: Part, body: &[u8]) -> Result<Option<&AvroSchema>, DecodeError> {
        let Entry { answer, uses } = self.entries.get(&id).ok_or(DecodeError::NeedsSchema(id))?;
        match answer {
            SchemaAnswer::Missing(_) if !uses[part as usize].applies_to(body) => {
                Err(DecodeError::NeedsSchema(id))
            }
            SchemaAnswer::Avro(schema) => Ok(Some(schema)),
            SchemaAnswer::Json => Ok(None),
            SchemaAnswer::Unusable(reason) | SchemaAnswer::Missing(reason) => {
                Err(DecodeError::Malformed(format!("schema {id} {reason}")))
            }
        }
    }
}
