//! Reads the keys for TLS and for logging in, which `[kafka]` and `[scylla]` share.

use std::collections::BTreeMap;

use strait_shared::access::{Access, BadSetting, Tls, Verify};

use super::ConfigError;
use super::section::Section;

pub(super) fn read(section: &mut Section<'_>) -> Access {
    let tls = Tls {
        enabled: section.get("tls").and_then(|item| item.flag()),
        ca_file: section.get("ca_file").and_then(|item| item.path()),
        cert_file: section.get("cert_file").and_then(|item| item.path()),
        key_file: section.get("key_file").and_then(|item| item.path()),
        verify: section.get("tls_verify").and_then(|item| item.choice(&Verify::CHOICES)),
    };
    let username = section.get("username").and_then(|item| item.text()).map(str::to_owned);
    Access { tls, username, password: section.secret("password") }
}

/// The line of each key of a section. The settings are checked only after the flags are applied, and by then the
/// file's text is gone.
#[derive(Debug, Clone, Default)]
pub(super) struct KeyLines(BTreeMap<String, usize>);

impl KeyLines {
    pub fn of(section: &Section<'_>) -> Self {
        Self(section.items().map(|item| (item.name.to_owned(), item.line)).collect())
    }

    /// Gives each error the line of its key, if the file has that key.
    pub fn locate(&self, settings: Vec<BadSetting>) -> Vec<ConfigError> {
        let locate = |BadSetting { key, message }| ConfigError { line: self.0.get(key).copied(), message };
        settings.into_iter().map(locate).collect()
    }
}
