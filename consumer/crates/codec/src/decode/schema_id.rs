//! Finds the id by which a key or a value names its schema in a registry.

use strait_shared::record_line::Part;
use strait_shared::registry::SchemaId;

use super::error::DecodeError;
use crate::record::Headers;

/// A key or a value that names a schema.
#[derive(Clone, Copy)]
pub(super) struct Framed<'a, 'h> {
    pub id: SchemaId,
    pub body: &'a [u8],
    /// What follows the id, if that came in a header. Protobuf's message indexes stand there, or else in `body`.
    pub in_header: Option<&'h [u8]>,
}

impl<'a, 'h> Framed<'a, 'h> {
    /// The header comes first, because the bytes that go with it may start like a prefix.
    #[inline]
    pub fn find(bytes: &'a [u8], part: Part, headers: &'h Headers<'_>) -> Result<Option<Self>, DecodeError> {
        let name = match part {
            Part::Key => "__key_schema_id",
            Part::Value => "__value_schema_id",
        };
        let Some(header) = headers.last(name.as_bytes()).flatten() else {
            let framed = |(id, body)| Self { id: SchemaId::Number(id), body, in_header: None };
            return Ok(split_prefix(bytes).map(framed));
        };
        let found = match header {
            [1, rest @ ..] => rest.split_first_chunk().map(|(guid, rest)| (SchemaId::Guid(*guid), rest)),
            _ => split_prefix(header).map(|(id, rest)| (SchemaId::Number(id), rest)),
        };
        let (id, rest) = found.ok_or_else(|| {
            DecodeError::Malformed(format!(
                "the header {name} holds neither a zero byte and an id of 4 bytes, nor a one and a GUID of 16"
            ))
        })?;
        Ok(Some(Self { id, body: bytes, in_header: Some(rest) }))
    }

    /// Lets `read` take Protobuf's message indexes from wherever they stand, and returns the message's own bytes.
    #[inline]
    pub fn after_indexes<T>(
        self,
        read: impl FnOnce(&[u8]) -> Result<(T, &[u8]), DecodeError>,
    ) -> Result<(T, &'a [u8]), DecodeError> {
        match self.in_header {
            None => read(self.body),
            // A header may leave out the indexes of the first message.
            Some(indexes) => Ok((read(if indexes.is_empty() { &[0] } else { indexes })?.0, self.body)),
        }
    }
}

/// The schema id and what follows it.
#[inline]
pub(super) fn split_prefix(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (id, body) = bytes.strip_prefix(&[0])?.split_first_chunk()?;
    Some((u32::from_be_bytes(*id), body))
}
