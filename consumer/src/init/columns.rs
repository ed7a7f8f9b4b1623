//! The proposed columns, and where each finds its value.

use strait_codec::decode::Shape;
use strait_codec::encode::{loose_name, type_name};
use strait_codec::table::{ColumnType, NativeType};
use strait_pipeline::schema::{self, Relation, Role};

use super::names::{MAX_NAME_BYTES, snake_case, unique};
use super::sample::Sample;
use super::types::{Inferred, MAX_FIELDS, Types, fields_of, is_structure, matching_name};

pub(super) struct Column {
    pub name: String,
    pub column_type: ColumnType<'static>,
    pub notes: Vec<String>,
    pub role: Role,
    /// The field of the value that it holds.
    pub field: Option<String>,
    /// The source that the pipeline file gives it, or `None` if it finds its field by name.
    pub source: Option<String>,
    /// The length of its time bucket, such as `1d`, if it is one.
    pub bucket: Option<&'static str>,
}

pub(super) struct Columns {
    pub list: Vec<Column>,
    /// Whether the values are objects whose fields are columns.
    pub has_fields: bool,
    /// The key columns, by their indexes in `list`.
    key: Vec<usize>,
}

impl Columns {
    /// Makes a column for each field of the values. If they have no fixed set of fields, one column holds each whole.
    pub fn of_values(sample: &Sample<'_>, types: &mut Types) -> Self {
        let values: Vec<_> = sample.rows.iter().map(|row| row.value).collect();
        let objects = values.iter().filter(|value| matches!(value.shape, Shape::Object(_))).count();
        let mut fields = fields_of(&values);
        // With a column, Debezium's mark of a flattened delete would pass for data, and earn no warning.
        fields.retain(|field| field.name != "__deleted");
        let has_fields = objects * 2 > values.len() && (1..=MAX_FIELDS).contains(&fields.len());
        let mut columns = Self { list: Vec::new(), has_fields, key: Vec::new() };
        if !has_fields {
            columns.add(
                "value",
                types.of_field("value", &values, sample.schemas.first(), values.len(), 0),
                "value".into(),
            );
            return columns;
        }
        // A column that finds its field by name cannot be renamed, so those names are reserved first.
        let names: Vec<_> = fields
            .iter()
            .map(|field| matching_name(field, &fields).filter(|name| name.len() <= MAX_NAME_BYTES))
            .collect();
        for (field, name) in fields.iter().zip(&names) {
            let declared = sample.schemas.iter().find_map(|schema| schema.field(&field.name));
            let Inferred { column_type, notes } =
                types.of_field(&field.name, &field.values, declared, objects, 0);
            // A source of its own says that the JSON text is meant.
            let is_json =
                column_type == ColumnType::Native(NativeType::Text) && field.values.iter().any(is_structure);
            let is_taken =
                |wanted: &str| columns.has(wanted) || names.iter().flatten().any(|name| name == wanted);
            columns.list.push(Column {
                name: name.clone().unwrap_or_else(|| unique(&column_name(&field.name), is_taken)),
                column_type,
                notes,
                role: Role::Regular,
                field: Some(field.name.clone()),
                source: (name.is_none() || is_json).then(|| path("value", [&field.name])),
                bucket: None,
            });
        }
        columns
    }

    /// Whether a column has this name, ignoring the differences that [`loose_name`] ignores.
    pub fn has(&self, name: &str) -> bool {
        self.list.iter().any(|column| loose_name(&column.name) == loose_name(name))
    }

    /// The index of the column that holds the field `name`.
    pub fn of_field(&self, name: &str) -> Option<usize> {
        self.list.iter().position(|column| column.field.as_deref() == Some(name))
    }

    /// Adds a column and returns its index. Its name is `wanted`, changed only as far as needed to be valid and unique.
    pub fn add(&mut self, wanted: &str, inferred: Inferred, source: String) -> usize {
        let name = unique(&column_name(wanted), |name| self.has(name));
        self.list.push(Column {
            name,
            column_type: inferred.column_type,
            notes: inferred.notes,
            role: Role::Regular,
            field: None,
            source: Some(source),
            bucket: None,
        });
        self.list.len() - 1
    }

    /// Appends the column at `index` to the primary key.
    pub fn add_to_key(&mut self, index: usize, role: Role) {
        self.list[index].role = role;
        self.list[index].notes.retain(|note| !note.starts_with("optional"));
        self.key.push(index);
    }

    /// Moves the key columns to the front, in the key's order. This invalidates every index.
    pub fn put_key_first(&mut self) {
        let mut indexed: Vec<_> = std::mem::take(&mut self.list).into_iter().enumerate().collect();
        indexed.sort_by_key(|(index, _)| self.key.iter().position(|key| key == index).unwrap_or(usize::MAX));
        self.list = indexed.into_iter().map(|(_, column)| column).collect();
        self.key.clear();
    }

    pub fn count(&self, has_role: impl Fn(Role) -> bool) -> usize {
        self.list.iter().filter(|column| has_role(column.role)).count()
    }

    pub fn relation(&self) -> Relation {
        let describe = |column: &Column| schema::Column {
            name: column.name.clone(),
            column_type: type_name(&column.column_type),
            role: column.role,
        };
        Relation { columns: self.list.iter().map(describe).collect(), ..Relation::default() }
    }
}

impl Column {
    /// Replaces its type, and the notes that explain the type.
    pub fn set_type(&mut self, inferred: Inferred) {
        self.column_type = inferred.column_type;
        self.notes = inferred.notes;
    }

    /// Its source, even if the pipeline file need not name it.
    pub fn full_source(&self) -> String {
        self.source.clone().unwrap_or_else(|| path("value", &self.field))
    }
}

fn column_name(field: &str) -> String {
    let name = snake_case(field);
    if name.is_empty() { "field".to_owned() } else { name }
}

/// The source that leads from `root` through the fields `names`.
pub(super) fn path<'n>(root: &str, names: impl IntoIterator<Item = &'n String>) -> String {
    let mut path = root.to_owned();
    for name in names {
        if !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_') {
            path += &format!(".{name}");
        } else {
            path += &format!("[{}]", serde_json::Value::from(name.as_str()));
        }
    }
    path
}
