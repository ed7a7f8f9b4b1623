//! Reads `[registry]`. Most commands never ask the registry, so a secret that cannot be read is set aside for those
//! that do.

use std::fmt::Display;

use strait_shared::access::Secret;
use strait_shared::registry::{RegistrySettings, Token};

use super::ConfigError;
use super::section::{Item, SecretPlace, Section};

/// `missing` gets an error for each secret that cannot be read.
pub(super) fn read(mut section: Section<'_>, missing: &mut Vec<ConfigError>) -> RegistrySettings {
    let url = section.require("url", "url = \"http://127.0.0.1:8081\"").and_then(|item| item.text());
    let password =
        section.secret_place("password").and_then(|(item, place)| or_missing(item, place.read(), missing));
    let token = section.secret_place("token").and_then(|(item, place)| match place {
        SecretPlace::File(path) => or_missing(item, Token::file(path), missing),
        _ => or_missing(item, place.read(), missing).map(Token::fixed),
    });
    let headers = section
        .section("headers")
        .iter()
        .flat_map(Section::items)
        .filter_map(|item| header(item, missing))
        .collect();
    let registry = RegistrySettings {
        url: url.unwrap_or_default().to_owned(),
        username: section.get("username").and_then(|item| item.text()).map(str::to_owned),
        password,
        token,
        headers,
        context: section.get("context").and_then(|item| item.text()).map(str::to_owned),
        ca_file: section.get("ca_file").and_then(|item| item.path()),
        cert_file: section.get("cert_file").and_then(|item| item.path()),
        key_file: section.get("key_file").and_then(|item| item.path()),
    };
    section.finish();
    registry
}

/// A header's value is a text, or `{ env = "NAME" }` or `{ file = "path" }`.
fn header(item: Item<'_>, missing: &mut Vec<ConfigError>) -> Option<(String, Secret)> {
    let place = if item.value.is_table() { item.secret_place()? } else { SecretPlace::Plain(item.text()?) };
    Some((item.name.to_owned(), or_missing(item, place.read(), missing)?))
}

fn or_missing<T>(item: Item<'_>, read: Result<T, impl Display>, missing: &mut Vec<ConfigError>) -> Option<T> {
    read.map_err(|cause| missing.push(item.error(cause))).ok()
}
