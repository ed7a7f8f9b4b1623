//! Checks a decoded value, and hands its parts to the readers of numbers, times and collections.

use std::sync::LazyLock;

use serde::de::IgnoredAny;
use strait_codec::decode::{Shape, Value};
use strait_codec::encode::{Conversion, Encoder, render};
use strait_codec::table::{CollectionType, ColumnType, NativeType};
use strait_shared::non_finite::StrictJson;

/// More would make a large input slow without reaching anything new.
const MAX_PARTS: usize = 12;

static COLUMNS: LazyLock<Vec<(ColumnType<'static>, Encoder)>> = LazyLock::new(|| {
    use NativeType::*;
    let part = |native| Box::new(ColumnType::Native(native));
    let collections = [CollectionType::Set(part(Decimal)), CollectionType::Map(part(Int), part(Text))];
    let natives = [Text, Blob, Int, Varint, Float, Decimal, Timestamp, Date, Time, Duration, Uuid];
    let types = natives.map(ColumnType::Native).into_iter();
    let types = types.chain(collections.map(|typ| ColumnType::Collection { frozen: false, typ }));
    let column = |column_type| {
        let encoder = Encoder::new(&column_type, &Conversion::default()).expect("the type can be written");
        (column_type, encoder)
    };
    types.map(column).collect()
});

/// The text of `value` is JSON, and no column panics on a part of it.
pub fn check(value: Value<'_>) {
    let json = value.json();
    serde_json::from_str::<IgnoredAny>(StrictJson::new(&json).text()).expect("a value's text is JSON");
    let mut pending = vec![value];
    let mut cell = Vec::new();
    for _ in 0..MAX_PARTS {
        let Some(part) = pending.pop() else { return };
        match part.shape {
            Shape::Array(array) => pending.extend(array.elements()),
            _ => pending.extend(part.fields().map(|(_, field)| field)),
        }
        for (column_type, encoder) in COLUMNS.iter() {
            cell.clear();
            if encoder.encode(&part, &mut cell).is_ok() && !part.is_null() {
                render(column_type, Some(&cell[4..]));
            }
        }
    }
}
