//! Writes the types that have no parts.

use std::borrow::Cow;
use std::net::IpAddr;

use uuid::Uuid;

use super::bytes::{self, Scratch};
use super::conversion::Conversion;
use super::kind::Scalar;
use super::refusal::Reason;
use super::text::{NO_CHARACTER, as_written, not_utf8, put_unescaped, string};
use super::{clock, duration, instant, numeric, spread};
use crate::decode::{LogicalType, Shape, TimeUnit, Value};

/// Appends the bytes of a value that is not null.
#[inline]
pub(super) fn write(
    scalar: Scalar,
    value: Value<'_>,
    conversion: &Conversion,
    out: &mut Vec<u8>,
) -> Result<(), Reason> {
    match scalar {
        Scalar::Text => match (value.shape, value.logical_type) {
            (
                Shape::Text(text),
                LogicalType::Plain | LogicalType::Undeclared | LogicalType::Hex | LogicalType::Enum(_),
            ) => {
                put_unescaped(text.escaped(), out).ok_or(NO_CHARACTER)?;
            }
            _ => out.extend_from_slice(text(value)?.as_bytes()),
        },
        Scalar::Ascii => {
            let text = text(value)?;
            if !text.is_ascii() {
                return Err("expected ASCII characters only. A text column holds any".into());
            }
            out.extend_from_slice(text.as_bytes());
        }
        Scalar::Blob => bytes::blob(value, conversion, out)?,
        Scalar::Boolean => out.push(boolean(value)?.into()),
        Scalar::Integer(width) => numeric::integer(value, width, conversion, out)?,
        Scalar::Float => out.extend(numeric::float::<f32>(value, conversion)?.to_be_bytes()),
        Scalar::Double => out.extend(numeric::float::<f64>(value, conversion)?.to_be_bytes()),
        Scalar::Decimal => numeric::decimal(value, conversion, out)?,
        Scalar::Timestamp => out.extend(instant::count(value, conversion, TimeUnit::Millis)?.to_be_bytes()),
        Scalar::Date => out.extend(instant::date(value, conversion)?.to_be_bytes()),
        Scalar::Time => out.extend(clock::time_of_day(value, conversion)?.to_be_bytes()),
        Scalar::Duration => duration::read(value, conversion.unit)?.write(out),
        Scalar::Uuid => out.extend(uuid(value)?.into_bytes()),
        Scalar::Timeuuid => out.extend(timeuuid(value)?.into_bytes()),
        Scalar::Inet => inet(value, out)?,
        Scalar::Bucket(width) => {
            let start = instant::count(value, conversion, conversion.unit.unwrap_or(TimeUnit::Millis))?;
            numeric::put_integer(start, width, out)
                .map_err(|reason| format!("its bucket starts at {start}; {reason}"))?;
        }
        Scalar::Spread(width, count) => {
            numeric::put_integer(spread::shard(value, count)?.into(), width, out)?
        }
    }
    Ok(())
}

/// What a text column holds: the value as written, unless its schema says that this is only an encoding.
#[inline]
fn text(value: Value<'_>) -> Result<Cow<'_, str>, Reason> {
    let plain = Conversion::default;
    let decoded = match (value.logical_type, value.shape) {
        (LogicalType::Plain, _) => return as_written(value),
        (LogicalType::Bits, _) => {
            return Err("the schema says that these are bits. A varint or blob column holds them".into());
        }
        (LogicalType::Instant(unit), Shape::Number(_) | Shape::Integer(_)) => instant::text(value, unit)?,
        (LogicalType::TimeOfDay(_), Shape::Number(_)) => {
            clock::time_text(clock::time_of_day(value, &plain())?).ok_or(clock::EXPECTED_TIME)?
        }
        (LogicalType::Duration(_), Shape::Number(_)) => duration::read(value, None)?.to_string(),
        _ if numeric::is_packed_decimal(value) => numeric::read(value, &plain())?.to_string(),
        _ => match bytes::declared(value, &mut Scratch::new())? {
            Some(bytes) => str::from_utf8(bytes).map_err(not_utf8)?.to_owned(),
            None => return as_written(value),
        },
    };
    Ok(decoded.into())
}

fn boolean(value: Value<'_>) -> Result<bool, Reason> {
    if let Shape::Bool(flag) = value.shape {
        return Ok(flag);
    }
    match &*as_written(value)? {
        word if word == "1" || word.eq_ignore_ascii_case("true") => Ok(true),
        word if word == "0" || word.eq_ignore_ascii_case("false") => Ok(false),
        _ => Err("expected true, false, 1 or 0".into()),
    }
}

#[inline]
fn uuid(value: Value<'_>) -> Result<Uuid, Reason> {
    if let Some(bytes) = bytes::declared(value, &mut Scratch::new())? {
        return Uuid::from_slice(bytes).map_err(|_| "expected 16 bytes".into());
    }
    let id = string(value)?.and_then(|text| Uuid::try_parse(&text).ok());
    id.ok_or_else(|| "expected 32 hex digits, such as \"f81d4fae-7dec-11d0-a765-00a0c91e6bf6\"".into())
}

#[inline]
fn timeuuid(value: Value<'_>) -> Result<Uuid, Reason> {
    let id = uuid(value)?;
    match id.get_version_num() {
        1 => Ok(id),
        version => Err(format!("expected version 1, not {version}. A uuid column holds any").into()),
    }
}

fn inet(value: Value<'_>, out: &mut Vec<u8>) -> Result<(), Reason> {
    match bytes::declared(value, &mut Scratch::new())? {
        Some(bytes) if matches!(bytes.len(), 4 | 16) => out.extend_from_slice(bytes),
        Some(_) => return Err("expected 4 or 16 bytes".into()),
        None => match string(value)?.and_then(|text| text.parse().ok()) {
            Some(IpAddr::V4(address)) => out.extend(address.octets()),
            Some(IpAddr::V6(address)) => out.extend(address.octets()),
            None => return Err("expected an IPv4 or IPv6 address, without a port or a mask".into()),
        },
    }
    Ok(())
}
