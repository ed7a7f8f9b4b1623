//! Protobuf schemas, compiled without `protoc`: from a registry's text, from `.proto` files or from a descriptor set.
//!
//! A schema is outside input. None can overflow the stack, and an error names the file and, where it has one, the
//! line.

mod built_in;
mod limits;
mod sources;
#[cfg(test)]
mod tests;

use std::path::Path;

use prost_reflect::{DescriptorPool, FileDescriptor, MessageDescriptor};

use self::sources::Sources;

/// What errors call a registry's schema, which has no file name of its own.
const REGISTRY_FILE: &str = "(schema)";

/// Why a schema cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SchemaError(String);

/// Compiles a registry's schema. Each of `references` is the name that a file is imported by, and its text.
pub fn compile(text: &str, references: &[(String, String)]) -> Result<FileDescriptor, SchemaError> {
    let pool = Sources::of_registry(REGISTRY_FILE, text, references).compile()?;
    Ok(pool.get_file_by_name(REGISTRY_FILE).expect("the pool holds the file that it was compiled from"))
}

/// Compiles a directory of `.proto` files, one `.proto` file, or a descriptor set. Imports are relative to the
/// directory, or to the one that holds the file.
pub fn load(path: &Path) -> Result<DescriptorPool, SchemaError> {
    Sources::at(path)?.compile()
}

/// The message of this full name, which may start with a dot.
pub fn find_message(pool: &DescriptorPool, name: &str) -> Result<MessageDescriptor, SchemaError> {
    let name = name.strip_prefix('.').unwrap_or(name);
    if let Some(message) = pool.get_message_by_name(name) {
        return Ok(message);
    }
    // A record's header may supply the name, so its length is bounded before it is compared or shown.
    let name: String = name.chars().take(200).collect();
    let distance = |message: &MessageDescriptor| {
        strsim::levenshtein(&name, message.full_name()).min(strsim::levenshtein(&name, message.name()))
    };
    let hint = match own_messages(pool).min_by_key(distance) {
        Some(nearest) => format!("the nearest is `{}`", nearest.full_name()),
        None => "it defines none".to_owned(),
    };
    Err(SchemaError(format!("the schema has no message `{}`; {hint}", name.escape_debug())))
}

/// The messages that the user's files define: not Google's or Confluent's, and not the hidden entries of maps.
pub fn own_messages(pool: &DescriptorPool) -> impl Iterator<Item = MessageDescriptor> + '_ {
    pool.all_messages()
        .filter(|message| !message.is_map_entry() && !built_in::has(message.parent_file().name()))
}
