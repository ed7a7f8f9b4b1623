//! Reads numbers in all their spellings, and writes the number types.

use std::fmt::{Display, LowerExp};
use std::str::FromStr;

use super::bytes::{self, Scratch};
use super::conversion::{Conversion, Encoding};
use super::kind::Width;
use super::number::{MAX_DIGITS, Number, NumberError, is_digits, split_sign};
use super::refusal::Reason;
use super::text::string;
use super::wire;
use crate::decode::{LogicalType, Shape, Value};

/// Longer numbers skip the fast path, which does not check the limits.
const SHORT_NUMBER_BYTES: usize = 40;

const UNDECLARED: &str = "without its schema, Debezium's text may be bytes. For a BIT column, set \
    `encoding = \"bits\"`. For a decimal, set `scale` to the digits after the point, or `encoding = \"utf8\"` if the \
    connector has decimal.handling.mode=string";

/// The number that a value holds.
pub(super) fn read(value: Value<'_>, conversion: &Conversion) -> Result<Number, Reason> {
    match value.shape {
        Shape::Number(text) => return Ok(Number::parse(text)?),
        Shape::Integer(integer) => return Ok(i128::from(integer).into()),
        Shape::Object(_) => return variable_decimal(value),
        Shape::Null | Shape::Bool(_) | Shape::Array(_) => return Err(NumberError::Syntax.into()),
        Shape::Text(_) | Shape::Raw(_) => {}
    }
    let text = string(value)?.ok_or(NumberError::Syntax)?;
    match (value.logical_type, conversion.scale, conversion.encoding) {
        (LogicalType::Enum(number), ..) => Ok(i128::from(number.get()).into()),
        (LogicalType::Bits, ..) | (_, _, Some(Encoding::Bits)) => bits(&text),
        (LogicalType::Hex, ..) => {
            Err("the schema says that it is an id. A text or blob column holds it".into())
        }
        (LogicalType::Decimal { scale }, ..) | (LogicalType::Bytes, Some(scale), _) => {
            unscaled(&text, Encoding::Base64, scale.into())
        }
        (LogicalType::Bytes, None, _) => {
            Err("the schema says that these are bytes. Set `scale` if they are a decimal's".into())
        }
        (_, Some(scale), encoding) => unscaled(&text, encoding.unwrap_or(Encoding::Base64), scale.into()),
        (LogicalType::Undeclared, None, encoding) if encoding != Some(Encoding::Utf8) => {
            Err(UNDECLARED.into())
        }
        _ => Ok(Number::parse(&text)?),
    }
}

/// Whether the schema says that the value is a decimal in one of Connect's encodings.
pub(super) fn is_packed_decimal(value: Value<'_>) -> bool {
    matches!(
        (value.logical_type, value.shape),
        (LogicalType::Decimal { .. }, Shape::Text(_)) | (LogicalType::VariableDecimal, Shape::Object(_))
    )
}

fn unscaled(text: &str, encoding: Encoding, scale: i64) -> Result<Number, Reason> {
    let mut scratch = Scratch::new();
    let bytes = bytes::decode_small(text, encoding, &mut scratch)
        .map_err(|reason| format!("a decimal with a `scale` comes as its unscaled bytes; {reason}"))?;
    Ok(Number::from_unscaled(bytes, scale)?)
}

fn bits(text: &str) -> Result<Number, Reason> {
    let mut scratch = Scratch::new();
    let lowest_first = bytes::decode_small(text, Encoding::Base64, &mut scratch)?;
    // The leading zero keeps the highest bit from being a sign.
    let unsigned: Scratch = [0].into_iter().chain(lowest_first.iter().rev().copied()).collect();
    Ok(Number::from_unscaled(&unsigned, 0)?)
}

fn variable_decimal(value: Value<'_>) -> Result<Number, Reason> {
    let shapes = ["scale", "value"].map(|name| value.field(name).map(|field| field.shape));
    match (value.shape, shapes) {
        (Shape::Object(object), [Some(Shape::Number(scale)), Some(Shape::Text(text))])
            if object.fields().count() == 2 =>
        {
            let scale = scale.parse().map_err(|_| NumberError::Syntax)?;
            unscaled(&text.unescaped().ok_or(NumberError::Syntax)?, Encoding::Base64, scale)
        }
        _ => Err(NumberError::Syntax.into()),
    }
}

#[inline]
pub(super) fn integer(
    value: Value<'_>,
    width: Width,
    conversion: &Conversion,
    out: &mut Vec<u8>,
) -> Result<(), Reason> {
    if let Shape::Number(text) = value.shape
        && let Ok(small) = text.parse()
    {
        return put_integer(small, width, out);
    }
    let number = read(value, conversion)?;
    if width == Width::Varint {
        return number.put_varint(0, out).ok_or_else(|| expected_integer(width));
    }
    let small = number.whole(0).and_then(|whole| i64::try_from(whole).ok());
    put_integer(small.ok_or_else(|| expected_integer(width))?, width, out)
}

#[inline]
pub(super) fn put_integer(value: i64, width: Width, out: &mut Vec<u8>) -> Result<(), Reason> {
    match width {
        Width::Varint => wire::put_varint(value.into(), out),
        Width::Bytes(8) => out.extend_from_slice(&value.to_be_bytes()),
        Width::Bytes(size) if matches!(value >> (8 * size - 1), 0 | -1) => {
            out.extend_from_slice(&value.to_be_bytes()[8 - size..]);
        }
        Width::Bytes(_) => return Err(expected_integer(width)),
    }
    Ok(())
}

#[cold]
fn expected_integer(width: Width) -> Reason {
    match width.max() {
        Some(max) => format!("expected a whole number from {} to {max}", -max - 1).into(),
        None => format!("expected a whole number of at most {MAX_DIGITS} digits").into(),
    }
}

pub(super) fn decimal(value: Value<'_>, conversion: &Conversion, out: &mut Vec<u8>) -> Result<(), Reason> {
    let number = read(value, conversion)?;
    out.extend_from_slice(&number.scale.to_be_bytes());
    Ok(number.put_varint(number.scale, out).ok_or(NumberError::TooLarge)?)
}

/// `f32` or `f64`.
pub(super) trait Float: FromStr + Display + LowerExp + Into<f64> + Copy {
    /// Every whole number below this is held exactly.
    const EXACT_BELOW: f64;
    const MAX: Self;
}

impl Float for f32 {
    const EXACT_BELOW: f64 = (1_u64 << Self::MANTISSA_DIGITS) as f64;
    const MAX: Self = Self::MAX;
}

impl Float for f64 {
    const EXACT_BELOW: f64 = (1_u64 << Self::MANTISSA_DIGITS) as f64;
    const MAX: Self = Self::MAX;
}

/// The nearest float, rounded once. Whole numbers are often ids or counts, and are never rounded.
#[inline]
pub(super) fn float<F: Float>(value: Value<'_>, conversion: &Conversion) -> Result<F, Reason> {
    if let Shape::Number(text) = value.shape
        && let Some(nearest) = plain_float(text)
    {
        return Ok(nearest);
    }
    checked_float(value, conversion)
}

/// The nearest float to a JSON number that needs no further checks: it is short, it is too small for a whole
/// number to be rounded, and it did not underflow to zero.
#[inline]
pub(super) fn plain_float<F: Float>(text: &str) -> Option<F> {
    if text.len() > SHORT_NUMBER_BYTES {
        return None;
    }
    let nearest: F = text.parse().ok()?;
    let magnitude = nearest.into().abs();
    (magnitude < F::EXACT_BELOW && (magnitude > 0.0 || matches!(text, "0" | "0.0"))).then_some(nearest)
}

/// Reads `NaN`, `inf` and `Infinity`, which Rust accepts in any case and with a sign.
fn non_finite<F: Float>(text: &str) -> Option<F> {
    let (_, unsigned) = split_sign(text);
    if !unsigned.starts_with(char::is_alphabetic) {
        return None;
    }
    // The sign of a NaN is dropped, so that every NaN is stored as the same bytes.
    let word = if unsigned.eq_ignore_ascii_case("nan") { "NaN" } else { text };
    word.parse().ok()
}

fn checked_float<F: Float>(value: Value<'_>, conversion: &Conversion) -> Result<F, Reason> {
    let is_packed = is_packed_decimal(value)
        || matches!(value.logical_type, LogicalType::Bytes | LogicalType::Bits | LogicalType::Enum(_))
        || conversion.scale.is_some()
        || conversion.encoding == Some(Encoding::Bits);
    let text = match value.shape {
        Shape::Number(text) => Some(text.into()),
        _ if is_packed => None,
        _ => string(value)?,
    };
    if let Some(special) = text.as_deref().and_then(non_finite) {
        return Ok(special);
    }
    let number = read(value, conversion)?;
    let text = text.unwrap_or_else(|| number.to_string().into());
    let nearest: F = text.parse().map_err(|_| NumberError::Syntax)?;
    let magnitude = nearest.into().abs();
    if magnitude.is_infinite() {
        return Err(format!("expected a number from -{0:e} to {0:e}", F::MAX).into());
    }
    if magnitude == 0.0 && !number.is_zero() {
        return Err("it is so small that it would become 0. A decimal column holds it".into());
    }
    // JavaScript writes a large float as its shortest digits and then zeros, which is not its exact value.
    let reads_back =
        |written: String| Number::parse(&written).is_ok_and(|back| back.compare(&number).is_eq());
    if magnitude >= F::EXACT_BELOW
        && is_digits(split_sign(&text).1)
        && !reads_back(format!("{nearest:e}"))
        && !reads_back(format!("{nearest:.0}"))
    {
        return Err(
            format!("it would become {nearest:.0}. A bigint, varint or decimal column holds it").into()
        );
    }
    Ok(nearest)
}
