//! Finds what identifies a record's entity: the record's key, or failing that an id among its fields.

use std::borrow::Cow;

use strait_codec::decode::{Shape, Value};
use strait_codec::encode::loose_name;
use strait_codec::table::{ColumnType, NativeType};

use super::{are_distinct, field_values, is_id_name};
use crate::init::columns::{Column, Columns, path};
use crate::init::names::snake_case;
use crate::init::sample::Sample;
use crate::init::scalars::{has_sub_millisecond_digits, scalar};
use crate::init::types::{Inferred, accepts, fields_of, is_given, is_structure, key_bytes, native};

/// This is far below the database's limit, because the sample may not hold the longest key.
const MAX_KEY_BYTES: usize = 8 << 10;
const MAX_KEY_FIELDS: usize = 8;
/// How deep in the value to look for a field that equals the key.
const MAX_SEARCH_DEPTH: usize = 3;

/// The columns that identify an entity, such as a user or an order. Several records may be about the same one.
pub(super) struct Identity<'a> {
    /// The indexes of its columns.
    pub columns: Vec<usize>,
    /// Its value in each row of the sample, as bytes to compare.
    pub keys: Vec<Cow<'a, [u8]>>,
    /// Whether it comes from the record's key, and not from a field of the value.
    pub is_record_key: bool,
}

impl<'a> Identity<'a> {
    /// Finds the identity, and adds to `columns` those that it needs.
    pub fn find(sample: &Sample<'a>, columns: &mut Columns) -> Option<Self> {
        Self::of_record_key(sample, columns).or_else(|| Self::of_id_field(sample, columns))
    }

    /// A key with a few scalar fields that are always present gets a column for each. Any other gets one column.
    fn of_record_key(sample: &Sample<'a>, columns: &mut Columns) -> Option<Self> {
        let mut keys =
            sample.rows.iter().map(|row| row.key.filter(is_valid_key)).collect::<Option<Vec<_>>>()?;
        let row_keys = keys.iter().map(key_bytes).collect();
        keys.extend(sample.deleted_keys.iter().copied().filter(is_valid_key));
        let fields = fields_of(&keys);
        let is_always_scalar = |values: &[Value<'_>]| {
            values.len() == keys.len()
                && values.iter().all(|value| is_given(value) && !is_structure(value))
                && (fields.len() > 1 || values.iter().all(is_valid_key))
        };
        let indexes = if (1..=MAX_KEY_FIELDS).contains(&fields.len())
            && fields.iter().all(|field| is_always_scalar(&field.values))
        {
            fields.iter().map(|field| key_field_column(sample, columns, &field.name, &field.values)).collect()
        } else {
            vec![whole_key_column(sample, columns, &keys)]
        };
        Some(Self { columns: indexes, keys: row_keys, is_record_key: true })
    }

    /// Uses the field `id`. Failing that, it uses the first field that is named like an id, provided that no two
    /// records have the same value in it.
    fn of_id_field(sample: &Sample<'a>, columns: &mut Columns) -> Option<Self> {
        let named = |test: fn(&str) -> bool| columns.list.iter().position(|column| test(&column.name));
        let index = named(|name| name == "id").or_else(|| named(is_id_name))?;
        let column = &mut columns.list[index];
        let values = field_values(sample, column).filter(|values| values.iter().all(is_valid_key))?;
        let keys: Vec<_> = values.iter().map(key_bytes).collect();
        if column.name != "id" && !are_distinct(&keys) {
            return None;
        }
        column.set_type(key_type(&column.name, &values));
        Some(Self { columns: vec![index], keys, is_record_key: false })
    }
}

/// A partition key may be neither empty nor huge.
pub(super) fn is_valid_key(value: &Value<'_>) -> bool {
    (1..=MAX_KEY_BYTES).contains(&key_bytes(value).len())
}

/// The type of a key column. It is text in place of a duration, which CQL does not allow in a key, and in place of a
/// timestamp that would be rounded, which could merge two keys.
fn key_type(name: &str, values: &[Value<'_>]) -> Inferred {
    let inferred = scalar(name, values);
    match inferred.column_type {
        ColumnType::Native(NativeType::Duration) => {
            native(NativeType::Text, Some("a key cannot be a duration"))
        }
        ColumnType::Native(NativeType::Timestamp) if has_sub_millisecond_digits(values) => {
            native(NativeType::Text, Some("a timestamp would drop the digits below the millisecond"))
        }
        _ => inferred,
    }
}

/// Returns the column for the key's field `name`. If a field of the value has the same name and always equals it,
/// that field's column is reused.
fn key_field_column(
    sample: &Sample<'_>,
    columns: &mut Columns,
    name: &String,
    values: &[Value<'_>],
) -> usize {
    let source = path("key", [name]);
    let inferred = key_type(name, values);
    let holds_same_values = |column: &Column| {
        let Some(field) = &column.field else { return false };
        let is_from_key = column.source.as_ref().is_some_and(|source| source.starts_with("key"));
        !is_from_key
            && loose_name(field) == loose_name(name)
            && equals_key(sample, std::slice::from_ref(field), values)
    };
    if let Some(index) = columns.list.iter().position(holds_same_values)
        && matches!(columns.list[index].column_type, ColumnType::Native(_))
    {
        columns.list[index].set_type(inferred);
        columns.list[index].source = Some(source);
        return index;
    }
    let wanted = if columns.has(name) { format!("key_{name}") } else { name.clone() };
    columns.add(&wanted, inferred, source)
}

/// Returns the column for a key that is stored whole. Such a key has no name and no type, so it takes both from a
/// field that always equals it, if there is one.
fn whole_key_column(sample: &Sample<'_>, columns: &mut Columns, keys: &[Value<'_>]) -> usize {
    let path = if columns.has_fields { find_field_equal_to_key(sample, keys) } else { None };
    let Some(path @ [.., name]) = path.as_deref() else {
        return columns.add("record_key", key_type("", keys), "key".into());
    };
    let values: Vec<_> = sample.rows.iter().filter_map(|row| follow(row.value, path)).collect();
    let mut inferred = key_type(name, &values);
    if !accepts(&inferred.column_type, keys) {
        inferred = key_type(name, keys);
    }
    // Only a top-level field has a column already.
    if path.len() == 1
        && let Some(index) = columns.of_field(name)
    {
        let column = &mut columns.list[index];
        column.set_type(inferred);
        if values.len() < sample.rows.len() || column.source.is_some() {
            column.source = Some("key".into());
        }
        return index;
    }
    let wanted = if columns.has(name) { path.join("_") } else { name.clone() };
    columns.add(&wanted, inferred, "key".into())
}

/// The path of a field that always equals the key. Shallow fields are preferred, and then those named like an id.
fn find_field_equal_to_key(sample: &Sample<'_>, keys: &[Value<'_>]) -> Option<Vec<String>> {
    let mut paths = Vec::new();
    scalar_paths(sample.rows[0].value, &mut Vec::new(), &mut paths);
    paths.sort_by_key(|path| {
        let is_id = path.last().is_some_and(|name| is_id_name(&snake_case(name)));
        (path.len(), !is_id)
    });
    paths.into_iter().find(|path| equals_key(sample, path, keys))
}

/// Whether, in every row that has a value at `path`, that value equals the row's entry in `keys`.
fn equals_key(sample: &Sample<'_>, path: &[String], keys: &[Value<'_>]) -> bool {
    sample.rows.iter().zip(keys).all(|(row, key)| match follow(row.value, path) {
        Some(field) => !is_structure(&field) && key_bytes(&field) == key_bytes(key),
        None => true,
    })
}

fn follow<'a>(value: Value<'a>, path: &[String]) -> Option<Value<'a>> {
    path.iter().try_fold(value, |value, name| value.field(name)).filter(is_given)
}

/// Adds to `paths` the path of each number and string within `value`, which lies at `path`.
fn scalar_paths(value: Value<'_>, path: &mut Vec<String>, paths: &mut Vec<Vec<String>>) {
    match value.shape {
        Shape::Object(object) if path.len() < MAX_SEARCH_DEPTH => {
            for (name, field) in object.fields() {
                let Some(name) = name.unescaped() else { continue };
                path.push(name.into_owned());
                scalar_paths(field, path, paths);
                path.pop();
            }
        }
        Shape::Number(_) | Shape::Text(_) if !path.is_empty() => paths.push(path.clone()),
        _ => {}
    }
}
