//! Infers the type of a field whose values have no parts.

use strait_codec::decode::{LogicalType, Shape, TimeUnit, Value};
use strait_codec::encode::{Conversion, read_instant};
use strait_codec::table::{ColumnType, NativeType};

use super::names::snake_case;
use super::types::{Inferred, accepts, native};

/// The scalar type that holds `values`, none of which may be null. Text is the fallback, as it holds anything.
pub(super) fn scalar(name: &str, values: &[Value<'_>]) -> Inferred {
    use NativeType::{BigInt, Blob, Date, Decimal, Double, Text, Timestamp, Uuid, Varint};
    if values.is_empty() {
        return native(Text, Some("a guess: the sample had no value"));
    }
    let mut kinds: Vec<_> = Vec::new();
    for kind in values.iter().map(natural_type) {
        if !kinds.contains(&kind) {
            kinds.push(kind);
        }
    }
    let only = |allowed: &[NativeType]| kinds.iter().all(|kind| allowed.contains(kind));
    let candidates = match &kinds[..] {
        [BigInt] => vec![BigInt, Varint],
        [kind] => vec![kind.clone()],
        _ if only(&[BigInt, Decimal]) => vec![Decimal],
        _ if only(&[BigInt, Decimal, Double]) => vec![Double],
        _ if only(&[Date, Timestamp]) => vec![Timestamp],
        _ if kinds.contains(&Blob) => vec![Blob],
        _ => Vec::new(),
    };
    let fits = |kind: &NativeType| accepts(&ColumnType::Native(kind.clone()), values);
    let kind = candidates.into_iter().find(fits).unwrap_or(Text);
    let note = match kind {
        Varint => Some("too large for bigint"),
        Decimal => Some("a decimal is exact, while a double would round"),
        Double => Some("has NaN or infinities"),
        Timestamp => Some("all sampled values are times; they are stored in UTC"),
        Uuid => Some("all sampled values are UUIDs"),
        Text if kinds != [Text] => Some("no narrower type holds all its values"),
        _ => None,
    };
    native(kind.clone(), declared_note(name, &kind, values).or(note))
}

/// What the user should know about a column of type `kind`, even if a schema chose that.
pub(super) fn declared_note(name: &str, kind: &NativeType, values: &[Value<'_>]) -> Option<&'static str> {
    match kind {
        NativeType::BigInt if is_time_name(name) => {
            Some("if this is a time, make it a timestamp and give it a `unit`")
        }
        NativeType::Timestamp if has_sub_millisecond_digits(values) => {
            Some("drops the digits below the millisecond, which text would keep")
        }
        _ => None,
    }
}

/// The type for this one value. Digits in a string stay text, because they may have leading zeros.
fn natural_type(value: &Value<'_>) -> NativeType {
    if let Some(natural) = value.logical_type.natural_type() {
        return natural;
    }
    match value.shape {
        Shape::Bool(_) => NativeType::Boolean,
        Shape::Number("NaN" | "Infinity" | "-Infinity") => NativeType::Double,
        Shape::Number(digits) if digits.contains(['.', 'e', 'E']) => NativeType::Decimal,
        Shape::Number(_) | Shape::Integer(_) => NativeType::BigInt,
        Shape::Text(text) => type_of_text(text.escaped()),
        Shape::Raw(bytes) => match str::from_utf8(bytes) {
            Ok(text) if !text.contains(char::is_control) => type_of_text(text),
            _ => NativeType::Blob,
        },
        Shape::Null | Shape::Array(_) | Shape::Object(_) => NativeType::Text,
    }
}

/// Guesses from the text's shape alone. [`scalar`] then checks the guess against the encoder.
fn type_of_text(text: &str) -> NativeType {
    // In `form`, a 0 stands for any digit.
    let starts_like = |form: &str| {
        text.len() >= form.len()
            && form
                .bytes()
                .zip(text.bytes())
                .all(|(form, byte)| form == byte || (form == b'0' && byte.is_ascii_digit()))
    };
    match text.len() {
        36 if uuid::Uuid::try_parse(text).is_ok() => NativeType::Uuid,
        10 if starts_like("0000-00-00") => NativeType::Date,
        _ if starts_like("0000-00-00T00:00") || starts_like("0000-00-00 00:00") => NativeType::Timestamp,
        _ if starts_like("00:00:00") => NativeType::Time,
        _ if matches!(text, "NaN" | "Infinity" | "-Infinity") => NativeType::Double,
        _ => NativeType::Text,
    }
}

/// Whether any time has digits below the millisecond, or its schema allows them. A `timestamp` would drop those.
pub(super) fn has_sub_millisecond_digits(values: &[Value<'_>]) -> bool {
    values.iter().any(|value| {
        matches!(value.logical_type, LogicalType::Instant(TimeUnit::Micros | TimeUnit::Nanos))
            || read_instant(*value, &Conversion::default()).is_ok_and(|micros| micros % 1_000 != 0)
    })
}

pub(super) fn is_time_name(name: &str) -> bool {
    snake_case(name).split('_').any(|word| matches!(word, "at" | "ts" | "time" | "timestamp" | "date"))
}
