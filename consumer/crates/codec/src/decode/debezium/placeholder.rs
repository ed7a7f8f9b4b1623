//! Recognises what Debezium sends for a large value that an update left alone, and so is not in the database's log.

use crate::decode::draft::Draft;
use crate::decode::logical::LogicalType;
use crate::decode::value::{Shape, Value};

/// The placeholder, as text.
pub const PLACEHOLDER: &str = "__debezium_unavailable_value";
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

/// Marks `column` as unavailable if it is the placeholder.
pub(super) fn mark(mut column: Draft) {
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
