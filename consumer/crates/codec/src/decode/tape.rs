//! The index of a JSON text: a flat list of where each value lies, reused from record to record.

use bumpalo::Bump;

use super::arena::reset_memory;
use super::connect;
use super::error::{DecodeError, MAX_BYTES};
use super::value::Node;

/// The capacity that a tape keeps in each buffer, however small the records are.
const KEPT_BYTES: usize = 1 << 20;
/// A buffer may also keep this many times the record's size, so that a run of large records reuses it.
const KEPT_FACTOR: usize = 16;

/// The buffers for one decoded value. If a tape is reused, decoding allocates nothing.
#[derive(Debug, Default)]
pub struct Tape {
    pub(super) buffers: Buffers,
    pub(super) connect_schemas: connect::Cache,
    /// Holds a value that had to be rewritten.
    pub(super) memory: Bump,
}

/// What a decoder fills.
#[derive(Debug, Default)]
pub(super) struct Buffers {
    pub nodes: Vec<Node>,
    /// The JSON text of a record that came in another form.
    pub text: Vec<u8>,
    /// The fields of the Protobuf messages that are being read.
    pub occurrences: Vec<Occurrence>,
}

/// One occurrence of a field in a Protobuf message.
#[derive(Debug, Clone, Copy)]
pub(super) struct Occurrence {
    /// The field's position in its message.
    pub field: u32,
    /// Whether it holds a run of a list's elements.
    pub is_packed: bool,
    /// Its number, or where its bytes lie.
    pub bits: u64,
}

impl Tape {
    /// Clears the tape for `record`, and frees the memory that a much larger record took.
    #[inline]
    pub(super) fn reset(&mut self, record: &[u8]) -> Result<(), DecodeError> {
        if record.len() > MAX_BYTES {
            return Err(DecodeError::too_many_bytes());
        }
        let kept_bytes = KEPT_BYTES.max(record.len() * KEPT_FACTOR);
        clear_or_free(&mut self.buffers.nodes, kept_bytes);
        clear_or_free(&mut self.buffers.text, kept_bytes);
        clear_or_free(&mut self.buffers.occurrences, kept_bytes);
        reset_memory(&mut self.memory);
        self.connect_schemas.trim();
        Ok(())
    }
}

#[inline]
fn clear_or_free<T>(buffer: &mut Vec<T>, kept_bytes: usize) {
    if buffer.capacity() * size_of::<T>() > kept_bytes {
        *buffer = Vec::new();
    }
    buffer.clear();
}
