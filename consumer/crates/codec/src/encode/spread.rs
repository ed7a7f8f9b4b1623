//! The hash behind `spread`. Its results are in users' primary keys, so it must never change.

use sha2::{Digest, Sha256};
use uuid::Uuid;

use super::bytes::{self, Scratch};
use super::conversion::Conversion;
use super::number::Number;
use super::numeric;
use super::refusal::Reason;
use super::text::as_written;
use crate::decode::{Shape, Value};

/// The first eight bytes of the value's SHA-256, big-endian, modulo `count`. Readers can compute it in any
/// language.
pub(super) fn shard(value: Value<'_>, count: u32) -> Result<u32, Reason> {
    let digest = match value.shape {
        _ if numeric::is_packed_decimal(value) => {
            digest(numeric::read(value, &Conversion::default())?.to_string().as_bytes())
        }
        Shape::Array(_) | Shape::Object(_) => {
            return Err("`spread` takes a string, a number or a boolean: point `from` at one".into());
        }
        Shape::Raw(bytes) => digest(bytes),
        _ => match bytes::declared(value, &mut Scratch::new())? {
            Some(bytes) => digest(bytes),
            None => digest(as_written(value)?.as_bytes()),
        },
    };
    let head = digest[..8].iter().fold(0, |head, &byte| head << 8 | u64::from(byte));
    Ok((head % u64::from(count)) as u32)
}

/// All spellings of one id must have the same hash, or a delete could miss the shard that its row went to.
fn digest(bytes: &[u8]) -> [u8; 32] {
    if let Ok(id) = Uuid::try_parse_ascii(bytes) {
        Sha256::digest(id.hyphenated().encode_lower(&mut Uuid::encode_buffer()).as_bytes()).into()
    } else if let Some(whole) = whole_number(bytes) {
        let number = Number::from(i128::from(whole));
        let sign = if number.negative { "-" } else { "" };
        Sha256::new_with_prefix(sign).chain_update(number.digits()).finalize().into()
    } else {
        Sha256::digest(bytes).into()
    }
}

/// The number that `bytes` spell, if it is whole and fits a `bigint`.
fn whole_number(bytes: &[u8]) -> Option<i64> {
    let text = str::from_utf8(bytes).ok()?;
    let whole = Number::parse(text).ok()?.whole(0)?;
    i64::try_from(whole).ok()
}
