//! Reads a value as a number, a time or bytes, exactly as a column would, for callers that compute with it.

use jiff::civil::DateTime;
use num_bigint::BigInt;

use super::bytes::{self, Scratch};
use super::clock::{self, NANOS_PER_DAY, NEEDS_UNIT, TimeInput};
use super::conversion::{Conversion, Encoding};
pub use super::number::{MAX_DIGITS, MAX_SCALE};
use super::number::{Number, NumberError};
use super::refusal::{self, Reason, Refusal};
use super::{duration, instant, numeric, wire};
use crate::decode::{LogicalType, Shape, TimeUnit, Value};

const TOO_MANY_UNITS: &str = "the count is too large, or has a fraction of a day";
const MAX_COUNT_NANOS: u128 = 10_u128.pow(34);

/// What a value stands for, once its schema is taken into account.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Meaning {
    /// What its shape says.
    AsSent,
    /// A number in an encoding, which [`number`] reads.
    Number,
    /// A point in time, which [`instant_nanos`] reads.
    Instant,
    /// A length of time or a time of day, which [`duration_nanos`] reads.
    Duration,
    /// Bytes in an encoding, which [`declared_bytes`] reads.
    Bytes,
}

/// What `value` stands for.
#[inline]
pub fn meaning(value: Value<'_>) -> Meaning {
    match (value.logical_type, value.shape) {
        (LogicalType::Instant(_), Shape::Number(_) | Shape::Integer(_)) => Meaning::Instant,
        (LogicalType::Duration(_) | LogicalType::TimeOfDay(_), Shape::Number(_) | Shape::Integer(_)) => {
            Meaning::Duration
        }
        (LogicalType::Bytes, Shape::Text(_)) => Meaning::Bytes,
        (LogicalType::Bits, Shape::Text(_)) => Meaning::Number,
        _ if numeric::is_packed_decimal(value) => Meaning::Number,
        _ => Meaning::AsSent,
    }
}

/// A decimal as its unscaled value, and the digits after its point.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Exact {
    /// The unscaled value fits a machine integer.
    Small(i64, i32),
    /// It does not.
    Big(BigInt, i32),
}

/// The number that a value holds. With `scale`, a string is a decimal's unscaled bytes in base64.
pub fn number(value: Value<'_>, scale: Option<i16>) -> Result<Exact, Refusal> {
    let exact = |number: Number| {
        if let Some(small) = number.whole(number.scale).and_then(|whole| i64::try_from(whole).ok()) {
            return Ok(Exact::Small(small, number.scale));
        }
        let magnitude = BigInt::parse_bytes(number.digits(), 10).ok_or(NumberError::Syntax)?;
        Ok(Exact::Big(if number.negative { -magnitude } else { magnitude }, number.scale))
    };
    numeric::read(value, &Conversion { scale, ..Conversion::default() })
        .and_then(exact)
        .map_err(|reason| Refusal::new(value, "number", reason))
}

/// A point in time as nanoseconds since 1970. A count needs a unit, from its schema or from `conversion`.
pub fn instant_nanos(value: Value<'_>, conversion: &Conversion) -> Result<i128, Refusal> {
    let read = || {
        let unit = match value.logical_type {
            LogicalType::Instant(unit) => Some(unit),
            _ => conversion.unit,
        };
        let text = match clock::classify(value, !conversion.patterns.is_empty(), unit.is_some())? {
            TimeInput::Count(count) => return count_nanos(&count, unit),
            TimeInput::Text(text) => text,
            TimeInput::Other => "".into(),
        };
        // Nanoseconds overflow a column's count outside the years 1677 to 2262.
        instant::count(value, conversion, TimeUnit::Nanos).map(i128::from).or_else(|_| {
            let micros = instant::count(value, conversion, TimeUnit::Micros)?;
            Ok(i128::from(micros) * 1_000 + nanos_below_a_micro(&text))
        })
    };
    read().map_err(|reason: Reason| Refusal::new(value, "timestamp", reason))
}

/// The seventh to ninth digits of the fraction in a time's text.
fn nanos_below_a_micro(text: &str) -> i128 {
    let fraction = text.rsplit_once(['.', ',']).map_or("", |(_, fraction)| fraction);
    let digits = fraction.bytes().take_while(u8::is_ascii_digit).skip(6);
    digits.zip([100, 10, 1]).map(|(digit, weight)| i128::from(digit - b'0') * weight).sum()
}

/// A length of time as nanoseconds, with days of 24 hours. A count needs a unit, from its schema or `unit`.
pub fn duration_nanos(value: Value<'_>, unit: Option<TimeUnit>) -> Result<i128, Refusal> {
    let read = || {
        if let TimeInput::Count(count) = clock::classify(value, false, true)? {
            return count_nanos(&count, clock::length_unit(value, unit)?);
        }
        let mut parts = Vec::new();
        duration::read(value, unit)?.write(&mut parts);
        let mut parts = wire::Reader(&parts);
        match [parts.signed_vint(), parts.signed_vint(), parts.signed_vint()] {
            [Some(0), Some(days), Some(nanos)] => Ok(i128::from(days) * NANOS_PER_DAY + i128::from(nanos)),
            _ => Err("months and years vary in length. Give it in days".into()),
        }
    };
    read().map_err(|reason: Reason| Refusal::new(value, "duration", reason))
}

/// The result is small enough that adding two of them cannot overflow.
fn count_nanos(count: &Number, unit: Option<TimeUnit>) -> Result<i128, Reason> {
    match clock::nanos(count, unit.ok_or(NEEDS_UNIT)?) {
        Some((_, false)) => Err("it has digits below a nanosecond".into()),
        Some((nanos, true)) if nanos.unsigned_abs() < MAX_COUNT_NANOS => Ok(nanos),
        _ => Err(TOO_MANY_UNITS.into()),
    }
}

/// The nanoseconds in one `unit`.
pub fn nanos_in(unit: TimeUnit) -> i128 {
    clock::nanos_in(unit)
}

/// The date and time at `nanos` since 1970, within the years -9999 to 9999.
pub fn civil(nanos: i128) -> Option<DateTime> {
    instant::civil(nanos)
}

/// The bytes of a value whose [`meaning`] is bytes.
pub fn declared_bytes(value: Value<'_>) -> Result<Vec<u8>, Refusal> {
    let mut bytes = Vec::new();
    bytes::blob(value, &Conversion::default(), &mut bytes)
        .map_err(|reason| Refusal::new(value, "blob", reason))?;
    Ok(bytes)
}

/// The bytes that `text` spells in `encoding`.
pub fn decode_bytes(text: &str, encoding: Encoding) -> Result<Vec<u8>, Refusal> {
    bytes::decode_small(text, encoding, &mut Scratch::new())
        .map(<[u8]>::to_vec)
        .map_err(|reason| Refusal::new(Value::raw(text.as_bytes()), "blob", reason))
}

/// The start of `text`, in a form that is safe to log.
pub fn excerpt(text: &str) -> String {
    refusal::excerpt(text)
}
