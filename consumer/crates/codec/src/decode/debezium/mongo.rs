//! Reads Debezium for MongoDB, whose documents and ids are strings of Extended JSON. Both versions of that are read.

use base64::prelude::{BASE64_STANDARD, Engine};
use bumpalo::Bump;
use uuid::Uuid;

use super::with_rows;
use crate::decode::arena::embedded;
use crate::decode::builder::Builder;
use crate::decode::error::DecodeError;
use crate::decode::format::Connector;
use crate::decode::json;
use crate::decode::logical::{LogicalType, TimeUnit};
use crate::decode::value::{Shape, Value};

type Step = Result<(), DecodeError>;

/// The subtype of binary data that is a uuid in the standard byte order.
const UUID_SUBTYPE: u8 = 4;

/// A copy of `sent` whose `before` and `after` are objects.
pub(super) fn event<'a>(sent: Value<'_>, memory: &'a Bump) -> Result<Value<'a>, DecodeError> {
    let changes = sent.field("updateDescription").filter(|changes| !changes.is_null());
    with_rows(sent, memory, |builder, name, row| match (row.shape, changes) {
        (_, Some(changes)) if name == "after" && !is_given(&row) => write_changes(builder, changes, memory),
        _ if !is_given(&row) => builder.copy(Value::plain(Shape::Null)),
        (Shape::Text(_), _) => write(builder, document(name, row, memory)?),
        _ => write(builder, row),
    })
}

/// Whether the event of an update is sure to hold every field of its document.
pub(super) fn has_whole_document(sent: Value<'_>) -> bool {
    sent.field("updateDescription").is_some() && sent.field("after").is_some_and(|after| is_given(&after))
}

/// In Protobuf, a document that is null comes as an empty string, unless the converter is told otherwise.
fn is_given(document: &Value<'_>) -> bool {
    !document.is_null() && document.escaped_text() != Some("")
}

/// The key `{"id": EXTENDED_JSON}` as `{"_id": VALUE}`, or `None` if `key` is not MongoDB's. A tombstone names no
/// connector, so there the id must look like nothing else: a tagged value, or a string in quotes of its own.
pub(super) fn key<'a>(
    key: Value<'_>,
    connector: Connector,
    memory: &'a Bump,
) -> Result<Option<Value<'a>>, DecodeError> {
    let (Connector::MongoDb | Connector::Unnamed, Some(("id", id))) = (connector, key.only_field()) else {
        return Ok(None);
    };
    let Ok(id) = embedded(id, memory).map(|id| id.finish()) else { return Ok(None) };
    let is_tagged = id.fields().next().is_some_and(|(name, _)| name.escaped().starts_with('$'));
    if connector == Connector::Unnamed && !is_tagged && id.escaped_text().is_none() {
        return Ok(None);
    }
    let mut builder = Builder::default();
    builder.begin_object()?;
    builder.text("_id", LogicalType::Plain)?;
    write(&mut builder, id)?;
    builder.end();
    Ok(Some(builder.finish(memory)))
}

fn document<'a>(name: &str, text: Value<'_>, memory: &'a Bump) -> Result<Value<'a>, DecodeError> {
    embedded(text, memory).map(|document| document.finish()).map_err(|error| match error {
        DecodeError::Malformed(why) => DecodeError::Malformed(format!("the document in `{name}` is {why}")),
        other => other,
    })
}

/// Writes the fields that an update set or removed, for an event that lacks the document. A change within a field
/// cannot be applied without the rest of that field, so that gives no row.
fn write_changes(builder: &mut Builder, changes: Value<'_>, memory: &Bump) -> Step {
    let null = Value::plain(Shape::Null);
    let list = |name| match changes.field(name).map(|list| list.shape) {
        Some(Shape::Array(array)) => array.elements().collect(),
        _ => Vec::new(),
    };
    let updated = changes.field("updatedFields").filter(is_given);
    let updated = updated.map_or(Ok(null), |text| document("updatedFields", text, memory))?;
    let mut fields: Vec<_> =
        updated.fields().map(|(name, value)| (Value::plain(Shape::Text(name)), value)).collect();
    fields.extend(list("removedFields").into_iter().map(|name| (name, null)));
    let is_top_level =
        |(name, _): &(Value, Value)| name.escaped_text().is_some_and(|name| !name.contains('.'));
    if !fields.iter().all(is_top_level) || !list("truncatedArrays").is_empty() {
        return builder.copy(null);
    }
    builder.begin_object()?;
    for (name, value) in fields {
        builder.copy(name)?;
        write(builder, value)?;
    }
    builder.end();
    Ok(())
}

/// Writes `value` with each tagged value as what it stands for. One that has no plain form stays an object.
fn write(builder: &mut Builder, value: Value<'_>) -> Step {
    match value.shape {
        Shape::Array(array) => {
            builder.begin_array()?;
            array.elements().try_for_each(|element| write(builder, element))?;
            builder.end();
            Ok(())
        }
        Shape::Object(_) => match (uuid(value), untagged(value)) {
            (Some(id), _) => builder.text(&id.to_string(), LogicalType::Hex),
            (None, Some(plain)) => builder.copy(plain),
            (None, None) => builder.copy_fields(value, |builder, _, field| write(builder, field)),
        },
        _ => builder.copy(value),
    }
}

fn untagged(tagged: Value<'_>) -> Option<Value<'_>> {
    let typed = |value, logical_type: LogicalType| {
        let value = Value { logical_type, ..value };
        logical_type.describes(value.shape).then_some(value)
    };
    if let Some((bytes, _)) = binary(tagged) {
        return typed(bytes, LogicalType::Bytes);
    }
    let (tag, inner) = tagged.only_field()?;
    match (tag, inner.escaped_text()) {
        ("$oid" | "$uuid", _) => typed(inner, LogicalType::Hex),
        ("$numberInt" | "$numberLong" | "$numberDouble" | "$numberDecimal", Some(digits)) => {
            Some(if json::is_number(digits) { Value::plain(Shape::Number(digits)) } else { inner })
        }
        ("$date" | "$symbol", Some(_)) => Some(inner),
        ("$date", None) => typed(untagged(inner).unwrap_or(inner), LogicalType::Instant(TimeUnit::Millis)),
        ("$undefined", _) => Some(Value::plain(Shape::Null)),
        _ => None,
    }
}

/// The base64 text and the subtype of binary data.
fn binary(tagged: Value<'_>) -> Option<(Value<'_>, u8)> {
    let inner = tagged.field("$binary")?;
    let (bytes, subtype) = match inner.shape {
        Shape::Object(_) => (inner.field("base64")?, inner.field("subType")?),
        _ => (inner, tagged.field("$type")?),
    };
    Some((bytes, u8::from_str_radix(subtype.escaped_text()?, 16).ok()?))
}

fn uuid(tagged: Value<'_>) -> Option<Uuid> {
    let (Value { shape: Shape::Text(text), .. }, UUID_SUBTYPE) = binary(tagged)? else { return None };
    Uuid::from_slice(&BASE64_STANDARD.decode(&*text.unescaped()?).ok()?).ok()
}
