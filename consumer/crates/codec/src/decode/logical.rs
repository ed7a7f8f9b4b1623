//! Logical types say what a number or some bytes stand for. This module maps the names that Kafka Connect,
//! Debezium and Avro use for them to one enum.

use std::num::ParseIntError;

use LogicalType::{Duration, Instant, TimeOfDay};
use TimeUnit::{Days, Micros, Millis, Nanos};
use scylla::cluster::metadata::NativeType;

use super::enum_number::EnumNumber;

/// Connect's decimal. Its scale is a parameter of the schema.
pub(super) const CONNECT_DECIMAL: &str = "org.apache.kafka.connect.data.Decimal";
/// Debezium's decimal that carries its own scale.
pub(super) const VARIABLE_DECIMAL: &str = "io.debezium.data.VariableScaleDecimal";

/// What a schema adds to a value's shape.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum LogicalType {
    /// Nothing.
    #[default]
    Plain,
    /// From Debezium, with no schema or one that lost its names: a decimal's scale and a time's unit must not be assumed.
    Undeclared,
    /// Debezium's placeholder for a value that did not change. It counts as absent.
    Unavailable,
    /// Bytes, as base64 text.
    Bytes,
    /// Bytes, as hex digits that may have dashes between them: a uuid, or MongoDB's ObjectId.
    Hex,
    /// An unsigned number, as base64 text of its bytes with the lowest first.
    Bits,
    /// A record's key that is plainly not text, and whose `key_format` is not given.
    BinaryKey,
    /// The name of an enum's value, for which a number column stores this number.
    Enum(EnumNumber),
    /// The number of a year, which counts nothing since 1970.
    Year,
    /// A decimal: base64 text of the unscaled value in two's complement.
    Decimal {
        /// Digits after the point.
        scale: i16,
    },
    /// A decimal as Debezium's `{"scale": 3, "value": BASE64}`.
    VariableDecimal,
    /// A whole number of units since 1970, in UTC.
    Instant(TimeUnit),
    /// A whole number of units since midnight.
    TimeOfDay(TimeUnit),
    /// A length of time, as a whole number of units.
    Duration(TimeUnit),
}

impl LogicalType {
    /// The column type that holds its values, if that follows from it alone.
    pub fn natural_type(self) -> Option<NativeType> {
        Some(match self {
            Self::Decimal { .. } | Self::VariableDecimal => NativeType::Decimal,
            Self::Bytes | Self::BinaryKey => NativeType::Blob,
            Self::Bits => NativeType::Varint,
            Self::Year => NativeType::BigInt,
            Self::Enum(_) => NativeType::Text,
            Instant(Days) => NativeType::Date,
            Instant(_) => NativeType::Timestamp,
            TimeOfDay(_) => NativeType::Time,
            Duration(_) => NativeType::Duration,
            Self::Plain | Self::Undeclared | Self::Unavailable | Self::Hex => return None,
        })
    }
}

/// What a number of time counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TimeUnit {
    /// Days of 86,400 seconds.
    Days,
    /// Seconds.
    Seconds,
    /// Milliseconds.
    Millis,
    /// Microseconds.
    Micros,
    /// Nanoseconds.
    Nanos,
}

/// A schema declares a decimal, but no usable scale for it.
#[derive(Debug, thiserror::Error)]
#[error("a decimal's scale is missing, or not a whole number from {} to {}", i16::MIN, i16::MAX)]
pub struct InvalidScale(#[source] ParseIntError);

/// What a number means under a Connect schema's name. Times that come as text need no logical type.
pub(super) fn connect_time(name: &str) -> Option<LogicalType> {
    Some(match name {
        "org.apache.kafka.connect.data.Date" | "io.debezium.time.Date" => Instant(Days),
        "org.apache.kafka.connect.data.Timestamp" | "io.debezium.time.Timestamp" => Instant(Millis),
        "io.debezium.time.MicroTimestamp" => Instant(Micros),
        "io.debezium.time.NanoTimestamp" => Instant(Nanos),
        "org.apache.kafka.connect.data.Time" | "io.debezium.time.Time" => TimeOfDay(Millis),
        "io.debezium.time.MicroTime" => TimeOfDay(Micros),
        "io.debezium.time.NanoTime" => TimeOfDay(Nanos),
        "io.debezium.time.MicroDuration" => Duration(Micros),
        "io.debezium.time.NanoDuration" => Duration(Nanos),
        "io.debezium.time.Year" => LogicalType::Year,
        _ => return None,
    })
}

/// What bytes mean under a Connect schema's name, unless they are a decimal.
pub(super) fn connect_bytes(name: &str) -> LogicalType {
    if name == "io.debezium.data.Bits" { LogicalType::Bits } else { LogicalType::Bytes }
}

/// The column type that holds a string under a Connect schema's name.
pub(super) fn connect_text(name: &str) -> NativeType {
    match name {
        "io.debezium.data.Uuid" => NativeType::Uuid,
        "io.debezium.time.ZonedTimestamp" | "io.debezium.time.IsoTimestamp" => NativeType::Timestamp,
        "io.debezium.time.IsoDate" => NativeType::Date,
        "io.debezium.time.ZonedTime" | "io.debezium.time.IsoTime" => NativeType::Time,
        "io.debezium.time.Interval" => NativeType::Duration,
        _ => NativeType::Text,
    }
}

/// The logical type of a string that a column of type `natural` holds.
pub(super) fn of_text(natural: &NativeType) -> LogicalType {
    if matches!(natural, NativeType::Uuid) { LogicalType::Hex } else { LogicalType::Plain }
}

/// What an Avro `int` or `long` means under a `logicalType`, if that is valid for it. A local timestamp is read as UTC.
pub(super) fn avro_time(number_type: &str, logical_type: &str) -> Option<LogicalType> {
    Some(match (number_type, logical_type) {
        ("int", "date") => Instant(Days),
        ("long", "timestamp-millis" | "local-timestamp-millis") => Instant(Millis),
        ("long", "timestamp-micros" | "local-timestamp-micros") => Instant(Micros),
        ("long", "timestamp-nanos" | "local-timestamp-nanos") => Instant(Nanos),
        ("int", "time-millis") => TimeOfDay(Millis),
        ("long", "time-micros") => TimeOfDay(Micros),
        _ => return None,
    })
}

/// A decimal whose scale is written as `scale`, with or without quotes.
pub(super) fn decimal(scale: &str) -> Result<LogicalType, InvalidScale> {
    let scale = scale.trim_matches('"').parse().map_err(InvalidScale)?;
    Ok(LogicalType::Decimal { scale })
}
