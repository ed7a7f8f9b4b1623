//! Reads bytes that were sent as text: in base64, in hex, or as the text itself.

use base64::Engine;
use base64::alphabet::{STANDARD, URL_SAFE};
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use smallvec::SmallVec;

use super::conversion::{Conversion, Encoding};
use super::refusal::Reason;
use super::text::{as_written, string};
use crate::decode::{LogicalType, Shape, Value};

const ANY_PADDING: GeneralPurposeConfig =
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
static BASE64: GeneralPurpose = GeneralPurpose::new(&STANDARD, ANY_PADDING);
static BASE64_URL: GeneralPurpose = GeneralPurpose::new(&URL_SAFE, ANY_PADDING);

const ENCODING_HINT: &str = "`encoding` says how the bytes are written: \"base64\", \"hex\" or \"utf8\"";

/// A buffer for decoded bytes that are then read as a number or an id.
pub(super) type Scratch = SmallVec<[u8; 48]>;

pub(super) fn blob(value: Value<'_>, conversion: &Conversion, out: &mut Vec<u8>) -> Result<(), Reason> {
    if let (Shape::Raw(bytes), None | Some(Encoding::Utf8)) = (value.shape, conversion.encoding) {
        out.extend_from_slice(bytes);
        return Ok(());
    }
    let Some(mut text) = string(value)? else {
        if conversion.encoding != Some(Encoding::Utf8) {
            return Err("expected a string. `encoding = \"utf8\"` stores any value as its JSON text".into());
        }
        out.extend_from_slice(as_written(value)?.as_bytes());
        return Ok(());
    };
    let encoding = match (value.logical_type, conversion.encoding) {
        (LogicalType::Decimal { .. }, _) => return Err("the schema says that it is a decimal".into()),
        (LogicalType::Enum(_), Some(Encoding::Utf8)) => Encoding::Utf8,
        (LogicalType::Enum(_), _) => {
            return Err("the schema says that it is an enum. A text or int column holds it".into());
        }
        (LogicalType::Bytes | LogicalType::Bits, _) => Encoding::Base64,
        (_, Some(encoding)) => encoding,
        (LogicalType::Hex, None) => {
            text = text.replace('-', "").into();
            Encoding::Hex
        }
        // Debezium never writes `0x` for hex, and base64 can start so.
        (LogicalType::Plain, None) if text.starts_with("0x") => Encoding::Hex,
        (_, None) => Encoding::Base64,
    };
    let start = out.len();
    out.resize(start + text.len(), 0);
    let size =
        decode(&text, encoding, &mut out[start..]).map_err(|reason| format!("{reason}. {ENCODING_HINT}"))?;
    out.truncate(start + size);
    Ok(())
}

pub(super) fn decode_small<'a>(
    text: &str,
    encoding: Encoding,
    scratch: &'a mut Scratch,
) -> Result<&'a [u8], Reason> {
    scratch.resize(text.len(), 0);
    let size = decode(text, encoding, scratch)?;
    Ok(&scratch[..size])
}

/// The value's bytes, if its schema says that it is bytes.
pub(super) fn declared<'a>(value: Value<'_>, scratch: &'a mut Scratch) -> Result<Option<&'a [u8]>, Reason> {
    if value.logical_type != LogicalType::Bytes {
        return Ok(None);
    }
    match string(value)? {
        Some(text) => decode_small(&text, Encoding::Base64, scratch).map(Some),
        None => Ok(None),
    }
}

/// Decodes into `buffer`, which is as long as `text`, and returns how much of it is used.
fn decode(text: &str, encoding: Encoding, buffer: &mut [u8]) -> Result<usize, Reason> {
    match encoding {
        Encoding::Utf8 => {
            buffer.copy_from_slice(text.as_bytes());
            Ok(text.len())
        }
        Encoding::Hex => {
            let digits = text.strip_prefix("0x").unwrap_or(text);
            let size = digits.len() / 2;
            hex::decode_to_slice(digits, &mut buffer[..size]).map_err(|_| "expected pairs of hex digits")?;
            Ok(size)
        }
        Encoding::Base64 | Encoding::Bits => BASE64
            .decode_slice(text, buffer)
            .or_else(|_| BASE64_URL.decode_slice(text, buffer))
            .map_err(|_| "expected base64".into()),
    }
}
