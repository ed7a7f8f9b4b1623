//! Converts a CQL value to JSON. `SELECT JSON` is not used, because its output differs between servers and loses
//! digits when it is parsed.

use jiff::civil::Time;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use num_bigint::{BigInt, Sign};
use scylla::value::CqlValue;
use serde_json::{Value, json};

const DAY_OF_1970: i64 = 1 << 31;
const MAX_PLAIN_SCALE: i32 = 1000;

pub(crate) fn nullable_to_json(cell: Option<CqlValue>) -> Value {
    cell.map_or(Value::Null, to_json)
}

fn to_json(cell: CqlValue) -> Value {
    match cell {
        CqlValue::Ascii(text) | CqlValue::Text(text) => json!(text),
        CqlValue::Boolean(value) => json!(value),
        CqlValue::TinyInt(number) => json!(number),
        CqlValue::SmallInt(number) => json!(number),
        CqlValue::Int(number) => json!(number),
        CqlValue::BigInt(number) => json!(number),
        CqlValue::Counter(number) => json!(number.0),
        CqlValue::Float(number) => float(&number.to_string()),
        CqlValue::Double(number) => float(&number.to_string()),
        CqlValue::Varint(number) => json!(decimal(number.as_signed_bytes_be_slice(), 0)),
        CqlValue::Decimal(number) => {
            let (digits, scale) = number.as_signed_be_bytes_slice_and_exponent();
            json!(decimal(digits, scale))
        }
        CqlValue::Blob(bytes) => json!(format!("0x{}", hex::encode(bytes))),
        CqlValue::Inet(address) => json!(address),
        CqlValue::Uuid(id) => json!(id),
        CqlValue::Timeuuid(id) => json!(id.to_string()),
        // A time beyond the years that `jiff` supports stays a number.
        CqlValue::Timestamp(time) => {
            Timestamp::from_millisecond(time.0).map_or(json!(time.0), |time| json!(time.to_string()))
        }
        CqlValue::Date(date) => {
            let days = i64::from(date.0) - DAY_OF_1970;
            Timestamp::from_second(days * 86_400)
                .map_or(json!(days), |midnight| json!(TimeZone::UTC.to_datetime(midnight).date().to_string()))
        }
        CqlValue::Time(time) => {
            json!(Time::midnight().wrapping_add(SignedDuration::from_nanos(time.0)).to_string())
        }
        CqlValue::Duration(span) => json!([span.months, span.days, span.nanoseconds]),
        CqlValue::List(items) | CqlValue::Set(items) | CqlValue::Vector(items) => {
            items.into_iter().map(to_json).collect()
        }
        CqlValue::Tuple(items) => items.into_iter().map(nullable_to_json).collect(),
        CqlValue::Map(entries) => {
            entries.into_iter().map(|(key, value)| (name(key), to_json(value))).collect()
        }
        CqlValue::UserDefinedType { fields, .. } => {
            fields.into_iter().map(|(name, value)| (name, nullable_to_json(value))).collect()
        }
        other => json!(format!("{other:?}")),
    }
}

/// Going through text makes the `float` 21.7 equal `json!(21.7)`. NaN and the infinities stay text.
fn float(text: &str) -> Value {
    text.parse().ok().and_then(serde_json::Number::from_f64).map_or(json!(text), Value::Number)
}

fn name(key: CqlValue) -> String {
    match to_json(key) {
        Value::String(text) => text,
        other => other.to_string(),
    }
}

fn decimal(unscaled: &[u8], scale: i32) -> String {
    let number = BigInt::from_signed_bytes_be(unscaled);
    match scale {
        0 => number.to_string(),
        1..=MAX_PLAIN_SCALE => {
            let scale = scale as usize;
            let digits = format!("{:0>width$}", number.magnitude().to_string(), width = scale + 1);
            let (whole, fraction) = digits.split_at(digits.len() - scale);
            format!("{}{whole}.{fraction}", if number.sign() == Sign::Minus { "-" } else { "" })
        }
        _ => format!("{number}e{}", -i64::from(scale)),
    }
}

#[cfg(test)]
mod tests {
    use super::decimal;

    #[test]
    fn a_decimal_shows_its_scale() {
        assert_eq!(decimal(&[10], 2), "0.10");
        assert_eq!(decimal(&[0xfd, 0x2b], 2), "-7.25");
        assert_eq!(decimal(&[0xff], 3), "-0.001");
        assert_eq!(decimal(&[7], 0), "7");
        assert_eq!(decimal(&[7], -3), "7e3");
    }
}
