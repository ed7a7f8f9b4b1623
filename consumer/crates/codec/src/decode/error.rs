//! Why a record cannot be decoded, and the limits that it must stay within.

use super::schemas::SchemaRef;

/// The deepest that arrays and objects may nest.
pub const MAX_DEPTH: usize = 100;
/// The most values and field names in one record.
pub const MAX_NODES: usize = 2_000_000;
/// The most bytes in a record's value or key, and in the JSON text that an Avro or Protobuf record becomes.
pub const MAX_BYTES: usize = 64 << 20;

/// Why bytes gave no value. Bad records are routine, so this holds only the text that a dead letter needs.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// The bytes are not in the format. The text says where and why.
    #[error("{0}")]
    Malformed(String),
    /// The record exceeds a limit, which the text names.
    #[error("{0}")]
    TooLarge(String),
    /// The registry has not been asked for this schema yet. Ask it, then decode again.
    #[error("{0} is not known")]
    NeedsSchema(SchemaRef),
}

impl DecodeError {
    #[cold]
    pub(super) fn too_deep() -> Self {
        Self::TooLarge(format!("nested more than {MAX_DEPTH} deep"))
    }

    #[cold]
    pub(super) fn too_many_bytes() -> Self {
        Self::TooLarge(format!("larger than {} MiB", MAX_BYTES >> 20))
    }

    #[cold]
    pub(super) fn too_many_nodes() -> Self {
        Self::TooLarge(format!("more than {MAX_NODES} values and field names"))
    }
}
