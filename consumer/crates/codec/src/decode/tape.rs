//! The index of a JSON text: a flat list of where each value lies, reused from record to record.

use super::connect;
use super::error::{DecodeError, MAX_BYTES};
use super::value::Node;

/// Room that a tape keeps in each buffer, however small the records are.
const KEPT_BYTES: usize = 1 << 20;
/// Beyond that, how many times a record's size it keeps. A run of large records thus reuses its room.
const KEPT_FACTOR: usize = 16;

/// Room for one decoded value. Keep it, and decoding allocates nothing.
#[derive(Debug, Default)]
pub struct Tape {
    pub(super) nodes: Vec<Node>,
    /// The JSON text of a record that came in another form.
    pub(super) text: Vec<u8>,
    pub(super) connect_schemas: connect::Cache,
}

impl Tape {
    /// Gets ready for a record, and gives back what a much larger one took.
    #[inline]
    pub(super) fn reset(&mut self, record: &[u8]) -> Result<(), DecodeError> {
        if record.len() > MAX_BYTES {
            return Err(DecodeError::TooLarge(format!("larger than {} MiB", MAX_BYTES >> 20)));
        }
        let kept_bytes = KEPT_BYTES.max(record.len() * KEPT_FACTOR);
        empty(&mut self.nodes, kept_bytes);
        empty(&mut self.text, kept_bytes);
        self.connect_schemas.trim();
        Ok(())
    }
}

#[inline]
fn empty<T>(buffer: &mut Vec<T>, kept_bytes: usize) {
    if buffer.capacity() * size_of::<T>() > kept_bytes {
        *buffer = Vec::new();
    }
    buffer.clear();
}
