//! Reads Debezium's change events, whichever way they were encoded.

mod cells;
mod mongo;
mod placeholder;
mod wrappers;

use bumpalo::Bump;
pub use placeholder::PLACEHOLDER;
pub(super) use wrappers::unwrap;

use super::builder::Builder;
use super::declared::Declared;
use super::draft::Draft;
use super::error::DecodeError;
use super::format::{Change, ChangeKind, Connector, Payload};
use super::framing::{Schema, Unwrapped};
use super::logical::{LogicalType, TimeUnit};
use super::value::{Shape, Value};

const AVRO_AS_JSON: &str = "the event is in Avro's JSON encoding, which wraps each value in its type; send it as Avro, or \
    with Connect's JsonConverter";

/// Reads an event that has no wrapper left.
pub(super) fn event<'a>(unwrapped: Unwrapped<'a, '_>, memory: &'a Bump) -> Result<Payload<'a>, DecodeError> {
    let Unwrapped { value: mut event, schema, .. } = unwrapped;
    let mut connector = connector_of(event.view());
    mark_unknown_types(event.reborrow(), schema.as_ref(), connector);
    for (name, mut field) in event.reborrow().fields() {
        match name.escaped() {
            "before" | "after" => field.fields().for_each(|(_, column)| placeholder::mark(column)),
            "source" => field.fields().for_each(|(name, mut field)| mark_time(name.escaped(), &mut field)),
            name => mark_time(name, &mut field),
        }
    }
    let sent = event.finish();
    let Some(op) = sent.field("op").and_then(|op| op.escaped_text()) else {
        return match sent.field("op").and_then(|op| op.only_field()) {
            _ if is_housekeeping(sent) => Ok(Payload::Housekeeping),
            Some(("string", _)) => Err(DecodeError::Malformed(AVRO_AS_JSON.into())),
            _ => Err(not_an_event("`op`")),
        };
    };
    let Some(mut kind) = kind_of(op, sent)? else { return Ok(Payload::Housekeeping) };
    let mut envelope = sent;
    if connector == Connector::MongoDb {
        envelope = mongo::event(sent, memory)?;
        if kind == ChangeKind::Update && mongo::has_whole_document(sent) {
            kind = ChangeKind::Replace;
        }
    } else if connector == Connector::Cassandra {
        envelope = with_rows(sent, memory, |builder, _, row| cells::unwrap(builder, row))?;
    } else if connector == Connector::Scylla {
        if cells::has_cells(sent, schema.as_ref()) {
            envelope = with_rows(sent, memory, |builder, _, row| cells::unwrap(builder, row))?;
        } else if schema.is_none() {
            connector = Connector::ScyllaWithoutCells;
        }
    }
    let row = |name| envelope.field(name).filter(|row| matches!(row.shape, Shape::Object(_)));
    let row = match kind {
        ChangeKind::Delete => row("before").unwrap_or(Value::plain(Shape::Null)),
        _ => row("after").ok_or_else(|| lacks_after(connector))?,
    };
    Ok(Payload::Change(Change { row, envelope, kind, connector, has_schema: schema.is_some() }))
}

/// Reads the key of an event from `connector`.
pub(super) fn key<'a>(
    unwrapped: Unwrapped<'a, '_>,
    connector: Connector,
    memory: &'a Bump,
) -> Result<Value<'a>, DecodeError> {
    let Unwrapped { value: mut key, schema, .. } = unwrapped;
    if wrappers::is_bare_payload(key.view()) {
        key = key.into_field("payload").expect("it has that field");
    }
    mark_unknown_types(key.reborrow(), schema.as_ref(), connector);
    let key = key.finish();
    if cells::has_flagged_cells(key) {
        let mut bare = Builder::default();
        cells::unwrap(&mut bare, key)?;
        return Ok(bare.finish(memory));
    }
    Ok(mongo::key(key, connector, memory)?.unwrap_or(key))
}

/// The type of an event's rows, within the type of the event or of its wrappers.
pub(super) fn row_type(event: &Declared, connector: Connector) -> Option<Declared> {
    let Some(row) = event.field("after").or(event.field("before")) else {
        return row_type(event.field("payload").or(event.field("data"))?, connector);
    };
    match (row, connector) {
        (Declared::Struct(columns), Connector::Scylla | Connector::Cassandra) => {
            Some(cells::without_cells(columns))
        }
        (Declared::Struct(_), _) => Some(row.clone()),
        _ => None,
    }
}

/// The connector that `source` names. Only MongoDB's sends a row as a string.
pub(super) fn connector_of(event: Value) -> Connector {
    let mut rows = event.fields().filter(|(name, _)| is_row(name.escaped())).map(|(_, row)| row);
    match event.field("source").and_then(|source| source.field("connector")?.escaped_text()) {
        Some("mongodb") => Connector::MongoDb,
        Some("scylla") => Connector::Scylla,
        _ if rows.clone().any(|row| row.escaped_text().is_some()) => Connector::MongoDb,
        // YugabyteDB's connector can call itself PostgreSQL's.
        _ if rows.any(cells::has_flagged_cells) => Connector::Cassandra,
        Some("postgresql") => Connector::PostgreSql,
        Some(_) => Connector::Other,
        None => Connector::Unnamed,
    }
}

fn is_row(field: &str) -> bool {
    matches!(field, "before" | "after")
}

/// What `op` does to a row, if anything.
fn kind_of(op: &str, event: Value) -> Result<Option<ChangeKind>, DecodeError> {
    match op {
        "r" | "c" | "i" => Ok(Some(ChangeKind::Insert)),
        "u" => Ok(Some(ChangeKind::Update)),
        // `op` alone could be a column of a flattened row, and that must not delete anything.
        "d" if event.field("before").or(event.field("source")).is_none() => Err(not_an_event("`before`")),
        "d" => Ok(Some(ChangeKind::Delete)),
        "m" => Ok(None),
        "t" => Err(DecodeError::Malformed(
            "the source table was truncated, but its copy still has the old rows; TRUNCATE the copy and \
             have Debezium take a new snapshot"
                .into(),
        )),
        other => Err(DecodeError::Malformed(format!("Debezium's `op` is \"{other:.20}\", not r, c, u or d"))),
    }
}

/// A copy of `event` in which `rewrite` has written `before` and `after`.
fn with_rows<'a>(
    event: Value<'_>,
    memory: &'a Bump,
    mut rewrite: impl FnMut(&mut Builder, &str, Value<'_>) -> Result<(), DecodeError>,
) -> Result<Value<'a>, DecodeError> {
    let mut builder = Builder::default();
    builder.copy_fields(event, |builder, name, field| {
        if is_row(name) { rewrite(builder, name, field) } else { builder.copy(field) }
    })?;
    Ok(builder.finish(memory))
}

/// Marks the parts of `value` whose meaning its schema, if it has one, does not give.
fn mark_unknown_types(value: Draft, schema: Option<&Schema<'_>>, connector: Connector) {
    match schema {
        None => mark_undeclared(value, connector),
        Some(Schema::Protobuf(..)) => mark_bare_numbers(value),
        Some(Schema::Connect(_) | Schema::Avro(_)) => {}
    }
}

/// Connect's Protobuf converter drops the names of Debezium's types, so a bare number may count any unit.
fn mark_bare_numbers(mut value: Draft) {
    match value.view() {
        Value { shape: Shape::Number(_), logical_type: LogicalType::Plain } => {
            value.set_logical_type(LogicalType::Undeclared)
        }
        Value { logical_type: LogicalType::Plain, .. } => value.children().for_each(mark_bare_numbers),
        _ => {}
    }
}

/// Marks what came with no schema, where a number may count any unit and a string may be a decimal.
fn mark_undeclared(mut value: Draft, connector: Connector) {
    let is_scylla = matches!(connector, Connector::Scylla | Connector::ScyllaWithoutCells);
    match value.view().shape {
        // ScyllaDB's connector sends decimals as their digits. Only a blob's base64 must not be taken for hex.
        Shape::Text(text) if is_scylla && !text.escaped().starts_with("0x") => {}
        Shape::Number(_) | Shape::Text(_) => value.set_logical_type(LogicalType::Undeclared),
        Shape::Object(_) if is_variable_decimal(value.view()) => {
            value.set_logical_type(LogicalType::VariableDecimal)
        }
        Shape::Object(_) => value.fields().for_each(|(_, field)| mark_undeclared(field, connector)),
        Shape::Array(_) => value.children().for_each(|element| mark_undeclared(element, connector)),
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

fn lacks_after(connector: Connector) -> DecodeError {
    let setting = match connector {
        Connector::MongoDb => {
            "capture.mode=change_streams_update_full and capture.mode.full.update.type=post_image"
        }
        Connector::Scylla | Connector::ScyllaWithoutCells => "cdc.include.after=full",
        Connector::Unnamed | Connector::PostgreSql | Connector::Cassandra | Connector::Other => {
            return not_an_event("row in `after`");
        }
    };
    DecodeError::Malformed(format!("the event has no row in `after`; give the connector {setting}"))
}

fn not_an_event(lacking: &str) -> DecodeError {
    DecodeError::Malformed(format!(
        "not a Debezium change event: it has no {lacking}; for plain or flattened rows set `format` to \
         \"json\", \"avro\" or \"protobuf\""
    ))
}
