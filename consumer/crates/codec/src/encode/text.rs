//! Reads a value as text, which is the first step for most column types.

use std::borrow::Cow;

use super::refusal::Reason;
use crate::decode::{LogicalType, Shape, Value};

pub(super) const UNAVAILABLE: &str = "Debezium left this part out because it did not change, and the rest \
    cannot be written without it. Set REPLICA IDENTITY FULL on the source table";
const BINARY_KEY: &str = "the key is binary. Set `key_format` to \"int64\", \"int32\", \"uuid\" or \"bytes\", or \
    to \"text\" if it is text after all. For bare Protobuf, set `key_message` in `protobuf`";
pub(super) const NO_CHARACTER: &str = "it escapes half a surrogate pair, which is no character";

/// The text of a string, a header or a plain key. `None` for other shapes.
#[inline]
pub(super) fn string(value: Value<'_>) -> Result<Option<Cow<'_, str>>, Reason> {
    match value.shape {
        Shape::Text(text) => Ok(Some(text.unescaped().ok_or(NO_CHARACTER)?)),
        Shape::Raw(_) if value.logical_type == LogicalType::BinaryKey => Err(BINARY_KEY.into()),
        Shape::Raw(bytes) => str::from_utf8(bytes).map(|text| Some(text.into())).map_err(not_utf8),
        _ => Ok(None),
    }
}

/// Appends the inside of a valid JSON string. Prose is full of escapes, and unescaping straight into `out`
/// saves two copies. Returns `None` for half a surrogate pair.
#[inline]
pub(super) fn put_unescaped(mut rest: &str, out: &mut Vec<u8>) -> Option<()> {
    while let Some(at) = memchr::memchr(b'\\', rest.as_bytes()) {
        out.extend_from_slice(&rest.as_bytes()[..at]);
        let code_unit =
            |from: usize| u16::from_str_radix(rest.get(from..from + 6)?.strip_prefix("\\u")?, 16).ok();
        let (char, size) = match *rest.as_bytes().get(at + 1)? {
            b'b' => ('\u{8}', 2),
            b'f' => ('\u{c}', 2),
            b'n' => ('\n', 2),
            b'r' => ('\r', 2),
            b't' => ('\t', 2),
            b'u' => {
                // A character above U+FFFF is written as two escapes, which form a surrogate pair.
                let char = char::decode_utf16([at, at + 6].into_iter().map_while(code_unit)).next()?.ok()?;
                (char, 6 * char.len_utf16())
            }
            itself => (itself.into(), 2),
        };
        out.extend_from_slice(char.encode_utf8(&mut [0; 4]).as_bytes());
        rest = rest.get(at + size..)?;
    }
    out.extend_from_slice(rest.as_bytes());
    Some(())
}

pub(super) fn not_utf8(error: std::str::Utf8Error) -> Reason {
    format!("byte {} is not UTF-8. A blob column holds any bytes", error.valid_up_to()).into()
}

/// A string's text, and anything else as its JSON.
#[inline]
pub(super) fn as_written(value: Value<'_>) -> Result<Cow<'_, str>, Reason> {
    match string(value)? {
        Some(text) => Ok(text),
        None if has_unavailable_part(value) => Err(UNAVAILABLE.into()),
        None => Ok(value.json()),
    }
}

fn has_unavailable_part(value: Value<'_>) -> bool {
    value.logical_type == LogicalType::Unavailable
        || match value.shape {
            Shape::Array(array) => array.elements().any(has_unavailable_part),
            Shape::Object(object) => object.fields().any(|(_, field)| has_unavailable_part(field)),
            _ => false,
        }
}
