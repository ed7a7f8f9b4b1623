//! The names by which Kafka Connect, Debezium and Avro say what a number or some bytes stand for.

use super::LogicalType::{self, Duration, Instant, TimeOfDay};
use super::TimeUnit::{Days, Micros, Millis, Nanos};

/// Connect's decimal. Its scale is a parameter of the schema.
pub(super) const CONNECT_DECIMAL: &str = "org.apache.kafka.connect.data.Decimal";
/// Debezium's decimal that carries its own scale.
pub(super) const VARIABLE_DECIMAL: &str = "io.debezium.data.VariableScaleDecimal";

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
pub(super) fn decimal(scale: &str) -> Result<LogicalType, String> {
    let scale = scale.trim_matches('"').parse();
    scale.map(|scale| LogicalType::Decimal { scale }).map_err(|_| {
        format!("a decimal's scale is missing, or not a whole number from {} to {}", i16::MIN, i16::MAX)
    })
}
