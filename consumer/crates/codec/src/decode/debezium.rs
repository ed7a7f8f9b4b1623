//! Reads Debezium's change events, whichever way they were encoded.

use super::draft::Draft;
use super::error::DecodeError;
use super::format::Payload;
use super::logical::{LogicalType, TimeUnit};
use super::value::{Shape, Value};

/// What Debezium sends for a large value that an update left alone, and so is not in the database's log.
const PLACEHOLDER: &str = "__debezium_unavailable_value";
/// How the placeholder is written in a JSON string, by the column's type.
const PLACEHOLDER_TEXTS: [&str; 5] = [
    PLACEHOLDER,
    // Bytes, as base64 and as hex.
    "X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ==",
    "5f5f646562657a69756d5f756e617661696c61626c655f76616c7565",
    // The uuid named by those bytes, for an array of uuids.
    "b68a35a7-17ad-35b3-af2a-ae46edb4545a",
    // An hstore, as JSON.
    r#"{\"__debezium_unavailable_value\":\"__debezium_unavailable_value\"}"#,
];

/// Reads an event.
pub(super) fn event(mut event: Draft) -> Result<Payload, DecodeError> {
    for (name, mut field) in event.reborrow().fields() {
        match name.escaped() {
            "before" | "after" => field.fields().for_each(|(_, column)| mark_placeholder(column)),
            "source" => field.fields().for_each(|(name, mut field)| mark_time(name.escaped(), &mut field)),
            name => mark_time(name, &mut field),
        }
    }
    let envelope = event.finish();
    let Some(Shape::Text(op)) = envelope.field("op").map(|op| op.shape) else {
        return if is_housekeeping(envelope) { Ok(Payload::Housekeeping) } else { Err(not_an_event("`op`")) };
    };
    let row = |name| envelope.field(name).filter(|row| matches!(row.shape, Shape::Object(_)));
    match op.escaped() {
        "r" | "c" | "u" => {
            let row = row("after").ok_or_else(|| not_an_event("row in `after`"))?;
            Ok(Payload::Change { row, envelope, deleted: false })
        }
        // `op` alone could be a column of a flattened row, and that must not delete anything.
        "d" if envelope.field("before").or(envelope.field("source")).is_none() => {
            Err(not_an_event("`before`"))
        }
        "d" => {
            let row = row("before").unwrap_or(Value::plain(Shape::Null));
            Ok(Payload::Change { row, envelope, deleted: true })
        }
        "m" => Ok(Payload::Housekeeping),
        "t" => Err(DecodeError::Malformed(
            "the source table was truncated, but its copy still has the old rows; TRUNCATE the copy and \
             have Debezium take a new snapshot"
                .into(),
        )),
        other => Err(DecodeError::Malformed(format!("Debezium's `op` is \"{other:.20}\", not r, c, u or d"))),
    }
}

/// Marks what came with no schema, where a number may count any unit and a string may be a decimal.
pub(super) fn mark_undeclared(mut value: Draft) {
    match value.view().shape {
        Shape::Number(_) | Shape::Text(_) => value.set_logical_type(LogicalType::Undeclared),
        Shape::Object(_) if is_variable_decimal(value.view()) => {
            value.set_logical_type(LogicalType::VariableDecimal)
        }
        Shape::Object(_) => value.fields().for_each(|(_, field)| mark_undeclared(field)),
        Shape::Array(_) => value.children().for_each(mark_undeclared),
        Shape::Null | Shape::Bool(_) | Shape::Integer(_) | Shape::Raw(_) => {}
    }
}

fn is_variable_decimal(value: Value) -> bool {
    let Shape::Object(object) = value.shape else { return false };
    let mut fields = object.fields().map(|(name, field)| (name.escaped(), field.shape));
    matches!(
        (fields.next(), fields.next(), fields.next()),
        (Some(("scale", Shape::Number(_))), Some(("value", Shape::Text(_))), None)
    )
}

/// The event's own times have their unit in their name, and none in the schema.
fn mark_time(name: &str, field: &mut Draft) {
    let unit = match name {
        "ts_ms" => TimeUnit::Millis,
        "ts_us" => TimeUnit::Micros,
        "ts_ns" => TimeUnit::Nanos,
        _ => return,
    };
    if matches!(field.view().shape, Shape::Number(_)) {
        field.set_logical_type(LogicalType::Instant(unit));
    }
}

fn mark_placeholder(mut column: Draft) {
    let is_text = |value: Value| match value.shape {
        Shape::Text(text) => PLACEHOLDER_TEXTS.contains(&text.escaped()),
        _ => false,
    };
    let is_placeholder = match column.view().shape {
        Shape::Array(array) => {
            // An array of integers holds the placeholder's bytes.
            let bytes = array.elements().map(|element| match element.shape {
                Shape::Number(number) => number.parse().ok(),
                _ => None,
            });
            array.elements().map(is_text).eq([true]) || bytes.eq(PLACEHOLDER.bytes().map(Some))
        }
        Shape::Object(map) => {
            map.fields().map(|(name, value)| name.escaped() == PLACEHOLDER && is_text(value)).eq([true])
        }
        _ => is_text(column.view()),
    };
    if is_placeholder {
        column.set_logical_type(LogicalType::Unavailable);
    }
}

/// A heartbeat, the start or end of a transaction, or a change of the source's schema.
fn is_housekeeping(event: Value) -> bool {
    let Shape::Object(object) = event.shape else { return false };
    let has = |name| event.field(name).is_some();
    let is_heartbeat = has("ts_ms")
        && object.fields().all(|(name, _)| matches!(name.escaped(), "ts_ms" | "ts_us" | "ts_ns"));
    let is_marker =
        event.field("status").is_some_and(|status| matches!(&*status.json(), "\"BEGIN\"" | "\"END\""));
    is_heartbeat || (is_marker && has("id") && has("event_count")) || (has("source") && has("ddl"))
}

fn not_an_event(lacking: &str) -> DecodeError {
    DecodeError::Malformed(format!(
        "not a Debezium change event: it has no {lacking}; for plain or flattened rows set `format` to \
         \"json\" or \"avro\""
    ))
}
