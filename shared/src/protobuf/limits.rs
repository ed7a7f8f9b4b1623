//! What a schema must keep to before the compiler, which recurses freely, may see it.

use prost_reflect::prost_types::field_descriptor_proto::{Label, Type};
use prost_reflect::prost_types::{DescriptorProto, FileDescriptorProto};
use prost_reflect::{DynamicMessage, ReflectMessage, Value};

use super::SchemaError;

/// Of one `.proto` file.
pub(super) const MAX_TEXT_BYTES: usize = 2 << 20;
/// Of a descriptor set.
pub(super) const MAX_SET_BYTES: usize = 32 << 20;
pub(super) const MAX_FILES: usize = 2_000;
const MAX_DEPTH: usize = 32;
const MAX_NAME_PARTS: usize = 64;
/// The parser skips closing braces as it recovers from an error, so only their total bounds its recursion.
const MAX_BLOCKS: usize = 10_000;
/// Unoptimised, the lexer recurses for each character of a comment or a string.
const MAX_LINE_BYTES: usize = 256 << 10;
/// Enough for the worst schema within these limits. Only the part that is used takes memory.
pub(super) const STACK_BYTES: usize = 256 << 20;

/// The most bytes that the compiler may scan to find the lines of a file's errors.
const MAX_LOCATING_BYTES: usize = 1 << 28;

const NO_EDITIONS: &str = "Protobuf editions are not supported; use `syntax = \"proto3\"` or `\"proto2\"`";

/// Checks the text of a `.proto` file.
pub(super) fn check_text(name: &str, text: &str) -> Result<(), SchemaError> {
    if text.len() > MAX_TEXT_BYTES {
        return Err(SchemaError(format!("{name}: the file is larger than {} MiB", MAX_TEXT_BYTES >> 20)));
    }
    if let Some(line) = text.split('\n').position(|line| line.len() > MAX_LINE_BYTES) {
        return Err(SchemaError(format!(
            "{name}:{}: the line is longer than {} KiB",
            line + 1,
            MAX_LINE_BYTES >> 10
        )));
    }
    // Comments count too, so that this holds however the parser reads a broken file.
    if text.bytes().filter(|byte| *byte == b'{').count() > MAX_BLOCKS {
        return Err(SchemaError(format!("{name}: the file has more than {MAX_BLOCKS} blocks; split it")));
    }
    check_structure(text.as_bytes()).map_err(|(at, reason)| {
        let line = 1 + memchr::memchr_iter(b'\n', &text.as_bytes()[..at]).count();
        SchemaError(format!("{name}:{line}: {reason}"))
    })
}

/// Whether errors in `text` can be given their lines. The compiler scans the file for each, and each statement may
/// have one.
pub(super) fn can_locate_errors(text: &str) -> bool {
    let statements = text.bytes().filter(|byte| matches!(byte, b';' | b'{' | b',')).count();
    statements.saturating_mul(text.len()) <= MAX_LOCATING_BYTES
}

/// Fails with a position and a reason.
fn check_structure(text: &[u8]) -> Result<(), (usize, String)> {
    let (mut at, mut depth, mut name_parts) = (0, 0usize, 1);
    let mut is_first_token = true;
    while at < text.len() {
        let rest = &text[at..];
        if let Some(length) = ignored_length(rest) {
            at += length;
            continue;
        }
        if std::mem::take(&mut is_first_token) && rest.starts_with(b"edition") {
            return Err((at, NO_EDITIONS.to_owned()));
        }
        match rest[0] {
            b'{' | b'[' | b'<' => depth += 1,
            b'}' | b']' | b'>' => depth = depth.saturating_sub(1),
            // Each part of an option's name is one more level of its value.
            b'.' => name_parts += 1,
            b';' | b'=' | b':' | b',' => name_parts = 1,
            _ => {}
        }
        if depth > MAX_DEPTH {
            return Err((at, format!("nested more than {MAX_DEPTH} levels deep")));
        }
        if name_parts > MAX_NAME_PARTS {
            return Err((at, format!("a name has more than {MAX_NAME_PARTS} parts")));
        }
        at += 1;
    }
    Ok(())
}

/// The length of the space, comment or string that `text` starts with.
fn ignored_length(text: &[u8]) -> Option<usize> {
    let end = match text {
        [b'/', b'/', ..] | [b'#', ..] => memchr::memchr(b'\n', text),
        [b'/', b'*', rest @ ..] => memchr::memmem::find(rest, b"*/").map(|at| at + 4),
        [quote @ (b'"' | b'\''), rest @ ..] => {
            let mut is_escaped = false;
            let closes = |byte: &u8| {
                let closes = !is_escaped && byte == quote;
                is_escaped = !is_escaped && *byte == b'\\';
                closes
            };
            rest.iter().position(closes).map(|at| at + 2)
        }
        [space, ..] if space.is_ascii_whitespace() => Some(1),
        _ => return None,
    };
    Some(end.unwrap_or(text.len()))
}

/// Checks a file that came compiled. Decoding it has bounded its depth already.
pub(super) fn check_descriptor(name: &str, file: &FileDescriptorProto) -> Result<(), SchemaError> {
    match file.syntax.as_deref() {
        None | Some("proto2" | "proto3") => {}
        Some("editions") => return Err(SchemaError(format!("{name}: {NO_EDITIONS}"))),
        // The library panics as it reports this.
        Some(other) => {
            return Err(SchemaError(format!("{name}: its syntax is \"{other:.20}\", not proto2 or proto3")));
        }
    }
    if has_unparsed_option(&file.transcode_to_dynamic()) {
        return Err(SchemaError(format!(
            "{name}: its options are not compiled; make the descriptor with `protoc`"
        )));
    }
    check_map_entries(name, &file.message_type)
}

/// A message may call itself the entry of a map. The library panics on one that lacks an entry's fields.
pub(super) fn check_map_entries(name: &str, messages: &[DescriptorProto]) -> Result<(), SchemaError> {
    for message in messages {
        if calls_itself_map_entry(message) && !has_key_and_value(message) {
            let entry = message.name();
            return Err(SchemaError(format!(
                "{name}: `{entry}` has `map_entry`, but not the key and value of a map"
            )));
        }
        check_map_entries(name, &message.nested_type)?;
    }
    Ok(())
}

fn calls_itself_map_entry(message: &DescriptorProto) -> bool {
    message.options.as_ref().is_some_and(|options| {
        let mut as_written =
            options.uninterpreted_option.iter().filter(|option| option.identifier_value() != "false");
        options.map_entry()
            || as_written.any(|option| option.name.iter().any(|part| part.name_part == "map_entry"))
    })
}

fn has_key_and_value(entry: &DescriptorProto) -> bool {
    let [key, value] = &entry.field[..] else { return false };
    let is_key_type = key.r#type.is_some()
        && !matches!(
            key.r#type(),
            Type::Double | Type::Float | Type::Bytes | Type::Enum | Type::Message | Type::Group
        )
        && key.type_name.is_none();
    is_key_type
        && [key, value].map(|field| (field.number(), field.label()))
            == [(1, Label::Optional), (2, Label::Optional)]
}

/// Such an option holds text, which would reach the parser unchecked.
fn has_unparsed_option(message: &DynamicMessage) -> bool {
    let within = |value: &Value| value.as_message().is_some_and(has_unparsed_option);
    message.fields().any(|(field, value)| {
        field.name() == "uninterpreted_option"
            || within(value)
            || value.as_list().is_some_and(|items| items.iter().any(within))
    })
}
