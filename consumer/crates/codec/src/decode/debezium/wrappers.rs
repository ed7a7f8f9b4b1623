//! Takes an event out of what carries it: a bare `payload`, a CloudEvent, or a string.

use bumpalo::Bump;

use crate::decode::arena::embedded;
use crate::decode::builder::Builder;
use crate::decode::connect::Cache;
use crate::decode::error::DecodeError;
use crate::decode::framing::{Unwrapped, open};
use crate::decode::logical::LogicalType;
use crate::decode::value::{Shape, Value};

const MAX_WRAPPERS: usize = 4;
/// Debezium's converter moves `op` and the fields of `source` to attributes whose names start with this.
const ATTRIBUTE_PREFIX: &str = "iodebezium";

/// The event within `outer`. If there is none, the innermost value that was found.
pub(in crate::decode) fn unwrap<'a, 's>(
    mut outer: Unwrapped<'a, 's>,
    cache: &mut Cache,
    memory: &'a Bump,
) -> Result<Unwrapped<'a, 's>, DecodeError> {
    for _ in 0..MAX_WRAPPERS {
        let view = outer.value.view();
        let has = |name| view.field(name).is_some();
        let inner = if let Shape::Text(_) = view.shape {
            let Ok(inner) = embedded(view, memory) else { break };
            open(inner, cache)?
        } else if has("op") {
            break;
        } else if has("specversion") && has("data") {
            cloud_event(view, cache, memory)?
        } else if has("payload") {
            let was_payload = view.fields().all(|(name, _)| matches!(name.escaped(), "payload" | "schema"));
            Unwrapped {
                value: outer.value.into_field("payload").expect("it has that field"),
                schema: None,
                was_payload,
            }
        } else {
            break;
        };
        outer = Unwrapped { schema: inner.schema.or(outer.schema), ..inner };
    }
    Ok(outer)
}

/// Whether `key` is Connect's envelope without a schema.
pub(super) fn is_bare_payload(key: Value<'_>) -> bool {
    matches!(key.only_field(), Some(("payload", Value { shape: Shape::Object(_), .. })))
}

/// The `data` of a CloudEvent, with the attributes that Debezium's converter took from the event put back.
fn cloud_event<'a, 's>(
    event: Value<'_>,
    cache: &mut Cache,
    memory: &'a Bump,
) -> Result<Unwrapped<'a, 's>, DecodeError> {
    let data = event.field("data").expect("it has that field");
    let data = if data.escaped_text().is_some() {
        embedded(data, memory).map_err(|_| {
            let reason = "the CloudEvent's `data` is not JSON; give the converter data.serializer.type=json";
            DecodeError::Malformed(reason.into())
        })?
    } else {
        let mut copy = Builder::default();
        copy.copy(data)?;
        copy.into_draft(memory)
    };
    let data = open(data, cache)?;
    let Some(op) = event.field("iodebeziumop") else { return Ok(data) };

    let mut builder = Builder::default();
    builder.begin_object()?;
    builder.text("op", LogicalType::Plain)?;
    builder.copy(op)?;
    builder.text("source", LogicalType::Plain)?;
    write_source(&mut builder, event)?;
    for (name, field) in data.value.view().fields() {
        builder.copy(Value::plain(Shape::Text(name)))?;
        builder.copy(field)?;
    }
    builder.end();
    Ok(Unwrapped { value: builder.into_draft(memory), ..data })
}

fn write_source(builder: &mut Builder, event: Value<'_>) -> Result<(), DecodeError> {
    builder.begin_object()?;
    for (name, attribute) in event.fields() {
        let Some(name) = name.escaped().strip_prefix(ATTRIBUTE_PREFIX) else { continue };
        // An attribute's name has no underscores, and its value is always a string.
        let time = [("tsms", "ts_ms"), ("tsus", "ts_us"), ("tsns", "ts_ns")]
            .into_iter()
            .find(|(own, _)| *own == name);
        builder.text(time.map_or(name, |(_, original)| original), LogicalType::Plain)?;
        let count = time.and_then(|_| attribute.escaped_text()?.parse().ok());
        builder.copy(count.map_or(attribute, |count| Value::plain(Shape::Integer(count))))?;
    }
    builder.end();
    Ok(())
}
