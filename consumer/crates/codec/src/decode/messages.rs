//! Decides which Protobuf message a key or a value is.

use std::sync::Arc;

use strait_shared::record_line::Part;

use super::error::DecodeError;
use super::protobuf::{MessageId, ProtobufSchema};
use crate::record::Headers;

/// A route's `protobuf`. Names are full ones, such as `shop.Order`.
#[derive(Debug, Clone, Default)]
pub struct Messages {
    /// The schema of records that name none in a registry.
    pub files: Option<Arc<ProtobufSchema>>,
    /// The message of values.
    pub value: Option<String>,
    /// The message of keys. Without it, a key is Protobuf only if the registry says so.
    pub key: Option<String>,
    /// The header that names the message of a value.
    pub header: Option<String>,
}

impl Messages {
    fn named(&self, part: Part) -> Option<&str> {
        match part {
            Part::Key => self.key.as_deref(),
            Part::Value => self.value.as_deref(),
        }
    }

    /// The files, if they are meant for `part`.
    #[inline]
    pub(super) fn files_for(&self, part: Part) -> Option<&ProtobufSchema> {
        let is_meant = self.named(part).is_some() || (part == Part::Value && self.header.is_some());
        self.files.as_deref().filter(|_| is_meant)
    }

    /// The message among `files` that the record's header names, or else the route.
    pub(super) fn in_files(
        &self,
        files: &ProtobufSchema,
        part: Part,
        headers: &Headers<'_>,
    ) -> Result<MessageId, DecodeError> {
        let header = self.header.as_deref().filter(|_| part == Part::Value);
        if let Some(header) = header
            && let Some(sent) = headers.last(header.as_bytes()).flatten()
        {
            // A type URL, as in `Any`, ends with the name.
            let sent = String::from_utf8_lossy(sent);
            let name = sent.rsplit('/').next().unwrap_or_default();
            return files
                .message(name)
                .map_err(|cause| DecodeError::Malformed(format!("header {header:?}: {cause}")));
        }
        let name = self.named(part).ok_or_else(|| {
            DecodeError::Malformed(format!(
                "the record has no header {:?} to name its message; set `message` in `protobuf` for such records",
                header.unwrap_or_default()
            ))
        })?;
        files.message(name).map_err(DecodeError::Malformed)
    }

    /// The message that the indexes at the start of `bytes` name in a registry's `schema`, and the bytes after them.
    pub(super) fn in_registered<'b>(
        &self,
        schema: &ProtobufSchema,
        part: Part,
        bytes: &'b [u8],
    ) -> Result<(MessageId, &'b [u8]), DecodeError> {
        let named = self.named(part);
        let (message, body) = schema.indexed(bytes, named)?;
        match named {
            // With a header, the topic is meant to hold several messages.
            Some(named) if schema.name(message) != named && self.header.is_none() => {
                Err(DecodeError::Malformed(format!(
                    "it is a {:.200}, and the route names {named}; remove that from `protobuf` to read every message",
                    schema.name(message)
                )))
            }
            _ => Ok((message, body)),
        }
    }
}
