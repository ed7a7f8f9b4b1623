//! The proposed columns, and where each finds its value.

use strait_codec::decode::Shape;
use strait_codec::encode::{loose_name, type_name};
use strait_codec::table::ColumnType;
use strait_pipeline::schema::{self, Relation, Role};

use super::names::{snake_case, unique};
use super::sample::Sample;
use super::types::{Inferred, MAX_FIELDS, Types, fields_of, matching_name};

pub(super) struct Column {
    pub name: String,
    pub column_type: ColumnType<'static>,
    pub notes: Vec<String>,
    pub role: Role,
    /// The field of the value that it holds.
    pub field: Option<String>,
    /// `None` where it finds its field by name.
    pub source: Option<String>,
    pub bucket: Option<&'static str>,
}

pub(super) struct Columns {
    pub list: Vec<Column>,
    /// Whether the values are objects whose fields are columns.
    pub has_fields: bool,
    /// The key columns, by their places in `list`.
    key: Vec<usize>,
}

impl Columns {
    /// A column for each field of the values, or one for the whole of a value that has no steady fields.
    pub fn of_values(sample: &Sample<'_>, types: &mut Types) -> Self {
        let values: Vec<_> = sample.rows.iter().map(|row| row.value).collect();
        let objects = values.iter().filter(|value| matches!(value.shape, Shape::Object(_))).count();
        let fields = fields_of(&values);
        let has_fields = objects * 2 > values.len() && (1..=MAX_FIELDS).contains(&fields.len());
        let mut columns = Self { list: Vec::new(), has_fields, key: Vec::new() };
        if !has_fields {
            columns.add("value", types.of_field("value", &values, values.len(), 0), "value".into());
            return columns;
        }
        // Those that find their fields by name cannot give way.
        let names: Vec<_> = fields
            .iter()
            .map(|field| matching_name(field, &fields).filter(|name| unique(name, |_| false) == *name))
            .collect();
        for (field, name) in fields.iter().zip(&names) {
            let Inferred { column_type, notes } = types.of_field(&field.name, &field.values, objects, 0);
            let is_taken = |wish: &str| columns.has(wish) || names.iter().flatten().any(|name| name == wish);
            columns.list.push(Column {
                name: name.clone().unwrap_or_else(|| unique(&column_name(&field.name), is_taken)),
                column_type,
                notes,
                role: Role::Regular,
                field: Some(field.name.clone()),
                source: name.is_none().then(|| path("value", [&field.name])),
                bucket: None,
            });
        }
        columns
    }

    /// Whether a column has this name, or nearly.
    pub fn has(&self, name: &str) -> bool {
        self.list.iter().any(|column| loose_name(&column.name) == loose_name(name))
    }

    pub fn of_field(&self, name: &str) -> Option<usize> {
        self.list.iter().position(|column| column.field.as_deref() == Some(name))
    }

    /// Adds a column, named as near to `wish` as may be, and gives its place.
    pub fn add(&mut self, wish: &str, Inferred { column_type, notes }: Inferred, source: String) -> usize {
        let (name, source) = (unique(&column_name(wish), |name| self.has(name)), Some(source));
        self.list.push(Column {
            name,
            column_type,
            notes,
            role: Role::Regular,
            field: None,
            source,
            bucket: None,
        });
        self.list.len() - 1
    }

    /// Makes the column at `place` the next of the primary key.
    pub fn add_to_key(&mut self, place: usize, role: Role) {
        self.list[place].role = role;
        self.list[place].notes.retain(|note| !note.starts_with("optional"));
        self.key.push(place);
    }

    /// After this, places no longer hold.
    pub fn put_key_first(&mut self) {
        let mut placed: Vec<_> = std::mem::take(&mut self.list).into_iter().enumerate().collect();
        placed.sort_by_key(|(place, _)| self.key.iter().position(|key| key == place).unwrap_or(usize::MAX));
        self.list = placed.into_iter().map(|(_, column)| column).collect();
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
    /// Its source, also where the file need not name it.
    pub fn full_source(&self) -> String {
        self.source.clone().unwrap_or_else(|| path("value", &self.field))
    }
}

fn column_name(field: &str) -> String {
    Some(snake_case(field)).filter(|name| !name.is_empty()).unwrap_or_else(|| "field".to_owned())
}

/// The source that leads from `root` through the fields `names`.
pub(super) fn path<'n>(root: &str, names: impl IntoIterator<Item = &'n String>) -> String {
    let step = |name: &String| match !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_')
    {
        true => format!(".{name}"),
        false => format!("[{}]", serde_json::Value::from(name.as_str())),
    };
    names.into_iter().map(step).fold(root.to_owned(), |path, step| path + &step)
}
