//! Reads a record's key.

use strait_shared::record_line::Part;
use uuid::Uuid;

use super::arena::{declared_bytes, string};
use super::debezium;
use super::error::DecodeError;
use super::format::{Connector, Format, KeyFormat};
use super::framing::Framing;
use super::logical::LogicalType;
use super::schema_id::{Framed, split_prefix};
use super::schemas::Schemas;
use super::tape::Tape;
use super::value::{Shape, Value};
use crate::record::Headers;

/// What decides how a key is read.
#[derive(Debug, Clone, Copy, Default)]
pub struct KeyRules {
    /// The route's `key_format`.
    pub key_format: KeyFormat,
    /// The format of the record's value.
    pub format: Format,
    /// The connector that the record's value names.
    pub connector: Connector,
}

/// Decodes a record's key. One that is plain text comes as [`Shape::Raw`].
pub fn key<'a>(
    bytes: &'a [u8],
    headers: &Headers<'_>,
    rules: KeyRules,
    schemas: &Schemas,
    tape: &'a mut Tape,
) -> Result<Value<'a>, DecodeError> {
    tape.reset(bytes)?;
    let Tape { buffers, connect_schemas, memory } = tape;
    let framing = Framing { part: Part::Key, headers, schemas, buffers, connect_schemas };
    let misfit = |expected: &str| {
        let name = rules.key_format.name();
        let size = bytes.len();
        DecodeError::Malformed(format!(
            "key_format = \"{name}\" expects {expected}, and these {size} bytes are not that"
        ))
    };
    let integer = |number| Value::plain(Shape::Integer(number));
    let unwrapped = match rules.key_format {
        KeyFormat::Auto => match framing.any_key(bytes, rules.format)? {
            Some(unwrapped) => unwrapped,
            // A message whose first field is a string starts with a line feed, and may have no other control character.
            None if is_binary(bytes) || (rules.format == Format::Protobuf && bytes.starts_with(b"\n")) => {
                return Ok(Value { logical_type: LogicalType::BinaryKey, ..Value::raw(bytes) });
            }
            None => return Ok(Value::raw(bytes)),
        },
        KeyFormat::Json => framing.json(split_prefix(bytes).map_or(bytes, |(_, body)| body))?,
        KeyFormat::Registry => {
            let framed = Framed::find(bytes, Part::Key, headers)?;
            framing.registered(framed.ok_or_else(|| misfit("a zero byte and a schema id"))?)?
        }
        KeyFormat::Text => {
            return str::from_utf8(bytes).map(|_| Value::raw(bytes)).map_err(|_| misfit("UTF-8"));
        }
        KeyFormat::Bytes => return Ok(declared_bytes(bytes, memory)),
        KeyFormat::Int32 => {
            return Ok(integer(i32::from_be_bytes(bytes.try_into().map_err(|_| misfit("4 bytes"))?).into()));
        }
        KeyFormat::Int64 => {
            return Ok(integer(i64::from_be_bytes(bytes.try_into().map_err(|_| misfit("8 bytes"))?)));
        }
        KeyFormat::Uuid => {
            // Kafka's own serializer for uuids writes their text.
            let id = Uuid::from_slice(bytes).or_else(|_| Uuid::try_parse_ascii(bytes));
            let id = id.map_err(|_| misfit("16 bytes, or a uuid's text"))?;
            return Ok(string(
                id.hyphenated().encode_lower(&mut Uuid::encode_buffer()),
                LogicalType::Hex,
                memory,
            ));
        }
    };
    match rules.format {
        Format::Debezium => debezium::key(unwrapped, rules.connector, memory),
        Format::Json | Format::Avro | Format::Protobuf | Format::Text | Format::Bytes => {
            Ok(unwrapped.value.finish())
        }
    }
}

/// Whether a key is plainly not text. A control character alone does not show that, as some keys join their parts
/// with one. It does at the very start, or in a key of the size of a binary number or uuid.
fn is_binary(key: &[u8]) -> bool {
    let has_control = key.iter().any(|byte| byte.is_ascii_control() && !b"\t\n\r".contains(byte));
    (has_control && (key[0].is_ascii_control() || matches!(key.len(), 4 | 8 | 16)))
        || str::from_utf8(key).is_err()
}
