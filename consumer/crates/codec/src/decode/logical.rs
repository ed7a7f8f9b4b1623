//! Logical types say what a number or some bytes stand for. This module maps the names that Kafka Connect,
//! Debezium and Avro use for them to one enum.

use std::num::ParseIntError;

use LogicalType::{Duration, Instant, TimeOfDay};
use TimeUnit::{Days, Micros, Millis, Nanos};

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
    /// From Debezium without its schema: a decimal's scale and a time's unit must not be assumed.
    Undeclared,
    /// Debezium's placeholder for a value that did not change. It counts as absent.
    Unavailable,
    /// Bytes, as base64 text.
    Bytes,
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
        _ => return None,
    })
}

/// What a number means under an Avro `logicalType`. A local timestamp is read as UTC.
pub(super) fn avro_time(logical_type: &str) -> Option<LogicalType> {
    Some(match logical_type {
        "date" => Instant(Days),
        "timestamp-millis" | "local-timestamp-millis" => Instant(Millis),
        "timestamp-micros" | "local-timestamp-micros" => Instant(Micros),
        "timestamp-nanos" | "local-timestamp-nanos" => Instant(Nanos),
        "time-millis" => TimeOfDay(Millis),
        "time-micros" => TimeOfDay(Micros),
        _ => return None,
    })
}

/// A decimal whose scale is written as `scale`, with or without quotes.
pub(super) fn decimal(scale: &str) -> Result<LogicalType, InvalidScale> {
    let scale = scale.trim_matches('"').parse().map_err(InvalidScale)?;
    Ok(LogicalType::Decimal { scale })
}
