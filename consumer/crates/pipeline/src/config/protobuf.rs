//! Reads a route's `protobuf`, and compiles the files that it names.

use std::path::PathBuf;
use std::sync::Arc;

use strait_codec::decode::{Format, KeyFormat, Messages, ProtobufSchema};

use super::section::{Item, Section};

/// A route's `protobuf`.
#[derive(Debug, Clone, Default)]
pub struct ProtobufSettings {
    /// Where the files are.
    pub path: Option<PathBuf>,
    /// The files, compiled, and the names of the messages.
    pub messages: Messages,
}

impl PartialEq for ProtobufSettings {
    fn eq(&self, other: &Self) -> bool {
        let (own, others) = (&self.messages, &other.messages);
        self.path == other.path
            && own.value == others.value
            && own.key == others.key
            && own.header == others.header
    }
}

impl ProtobufSettings {
    pub(super) fn read(mut section: Section<'_>, format: Format, key_format: KeyFormat) -> Self {
        let files_item = section.get("files");
        let path = files_item.and_then(|item| item.path());
        let files = files_item
            .zip(path.as_ref())
            .and_then(|(item, path)| item.ok_or_refuse(ProtobufSchema::load(path)));
        let name = |item: Item<'_>| {
            let name = item.text()?.trim_start_matches('.');
            if let Some(files) = &files {
                item.ok_or_refuse(files.message(name));
            }
            Some(name.to_owned())
        };
        let mut value = section.get("message").and_then(name);
        let key = section.get("key_message").and_then(name);
        let header = section.get("header").and_then(|item| item.text()).map(str::to_owned);

        let is_for_values =
            value.is_some() || header.is_some() || key.is_none() || format == Format::Protobuf;
        if is_for_values && !matches!(format, Format::Protobuf | Format::Debezium) {
            section.refuse::<()>(
                "`protobuf` is for values in Protobuf; set format = \"protobuf\", or give only `key_message`",
            );
        } else if key.is_some() && !matches!(key_format, KeyFormat::Auto | KeyFormat::Registry) {
            section.refuse::<()>("`key_message` says that keys are Protobuf; remove `key_format`");
        } else if header.is_some() && path.is_none() {
            section.refuse::<()>(
                "`header` names a message in `files`; add those, or remove it for a registry's records",
            );
        } else if let (Some(files), None, None, true) = (&files, &value, &header, is_for_values) {
            value = files.only_message().map(|only| files.name(only).to_owned()).or_else(|| {
                section.refuse("the files have several messages; name one, as in message = \"shop.Order\", or set `header`. For init, that is --protobuf-message")
            });
        }
        section.finish();
        Self { path, messages: Messages { files: files.map(Arc::new), value, key, header } }
    }
}
