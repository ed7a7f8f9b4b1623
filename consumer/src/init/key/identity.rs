//! What a record is about: its key, or failing that an id among its fields.

use std::borrow::Cow;

use strait_codec::decode::{Shape, Value};
use strait_codec::encode::loose_name;
use strait_codec::table::{ColumnType, NativeType};

use super::{are_distinct, field_values, is_id_name};
use crate::init::columns::{Columns, path};
use crate::init::names::snake_case;
use crate::init::sample::Sample;
use crate::init::types::{
    Inferred, accepts, fields_of, has_fine_digits, is_given, is_structure, native, scalar, spelling,
};

/// Far below the database's limit, as the sample may not hold the longest.
const LONGEST_KEY_BYTES: usize = 8 << 10;
const MAX_KEY_FIELDS: usize = 8;
/// How deep in the value the key's twin is looked for.
const TWIN_DEPTH: usize = 3;

pub(super) struct Identity<'a> {
    /// The places of its columns.
    pub columns: Vec<usize>,
    /// For each row of the sample.
    pub spellings: Vec<Cow<'a, [u8]>>,
    pub is_record_key: bool,
}

impl<'a> Identity<'a> {
    /// Adds the columns that it needs.
    pub fn find(sample: &Sample<'a>, columns: &mut Columns) -> Option<Self> {
        Self::of_record_key(sample, columns).or_else(|| Self::of_id_field(sample, columns))
    }

    fn of_record_key(sample: &Sample<'a>, columns: &mut Columns) -> Option<Self> {
        let mut keys = sample.rows.iter().map(|row| row.key.filter(is_fit)).collect::<Option<Vec<_>>>()?;
        let spellings = keys.iter().map(spelling).collect();
        keys.extend(sample.deleted_keys.iter().copied().filter(is_fit));
        let fields = fields_of(&keys);
        let is_steady = |values: &[Value<'_>]| {
            values.len() == keys.len()
                && values.iter().all(|value| is_given(value) && !is_structure(value))
                && (fields.len() > 1 || values.iter().all(is_fit))
        };
        let places = if (1..=MAX_KEY_FIELDS).contains(&fields.len())
            && fields.iter().all(|field| is_steady(&field.values))
        {
            fields.iter().map(|field| key_field_column(sample, columns, &field.name, &field.values)).collect()
        } else {
            vec![whole_key_column(sample, columns, &keys)]
        };
        Some(Self { columns: places, spellings, is_record_key: true })
    }

    /// `id`, or else the first field that is named as an id if no two records share it.
    fn of_id_field(sample: &Sample<'a>, columns: &mut Columns) -> Option<Self> {
        let named = |test: fn(&str) -> bool| columns.list.iter().position(|column| test(&column.name));
        let place = named(|name| name == "id").or_else(|| named(is_id_name))?;
        let column = &mut columns.list[place];
        let values = field_values(sample, column).filter(|values| values.iter().all(is_fit))?;
        let spellings: Vec<_> = values.iter().map(spelling).collect();
        if column.name != "id" && !are_distinct(&spellings) {
            return None;
        }
        Inferred { column_type: column.column_type, notes: column.notes } = key_type(&column.name, &values);
        Some(Self { columns: vec![place], spellings, is_record_key: false })
    }
}

/// A partition key may be neither empty nor huge.
pub(super) fn is_fit(value: &Value<'_>) -> bool {
    (1..=LONGEST_KEY_BYTES).contains(&spelling(value).len())
}

/// A key cannot be a duration, and one that was rounded could stand for two.
fn key_type(name: &str, values: &[Value<'_>]) -> Inferred {
    let inferred = scalar(name, values);
    match inferred.column_type {
        ColumnType::Native(NativeType::Duration) => {
            native(NativeType::Text, Some("a key cannot be a duration"))
        }
        ColumnType::Native(NativeType::Timestamp) if has_fine_digits(values) => {
            native(NativeType::Text, Some("a timestamp would drop the digits below the millisecond"))
        }
        _ => inferred,
    }
}

fn key_field_column(
    sample: &Sample<'_>,
    columns: &mut Columns,
    name: &String,
    values: &[Value<'_>],
) -> usize {
    let (source, inferred) = (path("key", [name]), key_type(name, values));
    let is_namesake = |field: &String| loose_name(field) == loose_name(name);
    let twin = columns.list.iter_mut().enumerate().find(|(_, column)| {
        let is_twin =
            |field: &String| is_namesake(field) && mirrors(sample, std::slice::from_ref(field), values);
        column.field.as_ref().is_some_and(is_twin)
            && column.source.as_ref().is_none_or(|it| !it.starts_with("key"))
    });
    let Some((place, column)) =
        twin.filter(|(_, column)| matches!(column.column_type, ColumnType::Native(_)))
    else {
        let wish = if columns.has(name) { format!("key_{name}") } else { name.clone() };
        return columns.add(&wish, inferred, source);
    };
    (column.column_type, column.notes, column.source) = (inferred.column_type, inferred.notes, Some(source));
    place
}

/// A plain key has no name and no type, and takes both from a field that always equals it.
fn whole_key_column(sample: &Sample<'_>, columns: &mut Columns, keys: &[Value<'_>]) -> usize {
    let mut paths = Vec::new();
    scalar_paths(sample.rows[0].value, &mut Vec::new(), &mut paths);
    paths.sort_by_key(|path| (path.len(), !path.last().is_some_and(|name| is_id_name(&snake_case(name)))));
    let twin = paths.into_iter().find(|path| columns.has_fields && mirrors(sample, path, keys));
    let Some((path, name)) = twin.as_ref().and_then(|path| Some((path, path.last()?))) else {
        return columns.add("record_key", key_type("", keys), "key".into());
    };
    let values: Vec<_> = sample.rows.iter().filter_map(|row| follow(row.value, path)).collect();
    let by_twin = Some(key_type(name, &values)).filter(|inferred| accepts(&inferred.column_type, keys));
    let inferred = by_twin.unwrap_or_else(|| key_type(name, keys));
    let Some(place) = columns.of_field(name).filter(|_| path.len() == 1) else {
        let wish = if columns.has(name) { path.join("_") } else { name.clone() };
        return columns.add(&wish, inferred, "key".into());
    };
    let column = &mut columns.list[place];
    (column.column_type, column.notes) = (inferred.column_type, inferred.notes);
    if values.len() < sample.rows.len() || column.source.is_some() {
        column.source = Some("key".into());
    }
    place
}

/// Whether the field at `path` equals the row's own of `keys`, wherever it has a value.
fn mirrors(sample: &Sample<'_>, path: &[String], keys: &[Value<'_>]) -> bool {
    let mut pairs =
        sample.rows.iter().zip(keys).filter_map(|(row, key)| Some((follow(row.value, path)?, key)));
    pairs.all(|(field, key)| !is_structure(&field) && spelling(&field) == spelling(key))
}

fn follow<'a>(value: Value<'a>, path: &[String]) -> Option<Value<'a>> {
    path.iter().try_fold(value, |value, name| value.field(name)).filter(is_given)
}

fn scalar_paths(value: Value<'_>, path: &mut Vec<String>, paths: &mut Vec<Vec<String>>) {
    match value.shape {
        Shape::Object(object) if path.len() < TWIN_DEPTH => {
            for (name, field) in object.fields().filter_map(|(name, field)| Some((name.unescaped()?, field)))
            {
                path.push(name.into_owned());
                scalar_paths(field, path, paths);
                path.pop();
            }
        }
        Shape::Number(_) | Shape::Text(_) if !path.is_empty() => paths.push(path.clone()),
        _ => {}
    }
}
