//! Infers the column type that holds all the sampled values of a field.
//!
//! A sample is not the whole topic, so the widest type of a kind is taken: `bigint`, never `int`.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use scylla::frame::response::result::UserDefinedType;
use strait_codec::decode::{Declared, LogicalType, Shape, Value};
use strait_codec::encode::{Conversion, Encoder, loose_name};
use strait_codec::table::{CollectionType, ColumnType, NativeType};

use super::names::{snake_case, unique};
use super::scalars::{declared_note, scalar};

/// Objects with more different field names than this are treated as maps.
pub(super) const MAX_FIELDS: usize = 200;
/// Anything that is nested deeper is kept as JSON text.
const MAX_DEPTH: usize = 8;
/// A longer name is taken to be a map's key.
const MAX_FIELD_NAME_BYTES: usize = 128;

/// A type, and what the user should know about it.
pub(super) struct Inferred {
    pub column_type: ColumnType<'static>,
    pub notes: Vec<String>,
}

pub(super) struct UserType {
    pub name: String,
    pub fields: Vec<(String, Inferred)>,
}

/// A field's name, and its values in the objects that have it.
pub(super) struct Field<'a> {
    pub name: String,
    pub values: Vec<Value<'a>>,
}

/// Infers types, and collects the user types among them. Each comes after those that it contains, which is the
/// order in which they must be created.
pub(super) struct Types {
    table: String,
    user_types: Vec<UserType>,
}

impl Types {
    pub fn new(table: &str) -> Self {
        Self { table: table.to_owned(), user_types: Vec::new() }
    }

    pub fn into_user_types(self) -> Vec<UserType> {
        self.user_types
    }

    /// The type of a field with these `values`. `objects` is the number of objects that could have had the field.
    pub fn of_field(
        &mut self,
        name: &str,
        values: &[Value<'_>],
        declared: Option<&Declared>,
        objects: usize,
        depth: usize,
    ) -> Inferred {
        let values: Vec<_> = values.iter().copied().filter(is_given).collect();
        let mut inferred = self.infer(name, &values, declared, depth);
        if (1..objects).contains(&values.len()) {
            inferred.notes.insert(0, format!("optional: has a value in {} of {objects}", values.len()));
        }
        inferred
    }

    /// The type that the schema asks for, unless some of `values` were written with another schema and do not fit it.
    fn infer(
        &mut self,
        name: &str,
        values: &[Value<'_>],
        declared: Option<&Declared>,
        depth: usize,
    ) -> Inferred {
        let known_types = self.user_types.len();
        let by_schema = declared.and_then(|declared| self.by_schema(name, values, declared, depth));
        if let Some(inferred) = by_schema.filter(|inferred| accepts(&inferred.column_type, values)) {
            return inferred;
        }
        self.user_types.truncate(known_types);
        let inferred = self.by_values(name, values, depth);
        match declared {
            // No type holds a value such as an infinite time. Its dead letter says what to do.
            Some(Declared::Scalar(natural, _)) if !accepts(&inferred.column_type, values) => {
                native(natural.clone(), None)
            }
            _ => inferred,
        }
    }

    fn by_schema(
        &mut self,
        name: &str,
        values: &[Value<'_>],
        declared: &Declared,
        depth: usize,
    ) -> Option<Inferred> {
        match declared {
            Declared::Scalar(natural, _) => {
                Some(native(natural.clone(), declared_note(name, natural, values)))
            }
            Declared::Unknown | Declared::Cell(_) => None,
            _ if depth >= MAX_DEPTH => None,
            Declared::List(element) => self.list(name, values, Some(element), depth).ok(),
            Declared::Map(key, entry) => {
                let Declared::Scalar(key, _) = &**key else { return None };
                // A map whose keys are not strings is a list of pairs.
                let of_pairs = elements_of(values).into_iter().filter_map(|pair| pair.element(1));
                let entries: Vec<_> =
                    values.iter().flat_map(Value::fields).map(|(_, entry)| entry).chain(of_pairs).collect();
                self.map(name, key.clone(), &entries, Some(entry), depth).ok()
            }
            Declared::Struct(declared_fields) => {
                let mut fields = fields_of(values);
                let unseen: Vec<_> = declared_fields
                    .keys()
                    .filter(|name| fields.iter().all(|field| field.name != **name))
                    .collect();
                fields
                    .extend(unseen.into_iter().map(|name| Field { name: name.clone(), values: Vec::new() }));
                let is_usable = (1..=MAX_FIELDS).contains(&fields.len())
                    && fields.iter().all(|field| is_field_name(&field.name));
                is_usable.then(|| self.user_type(name, &fields, Some(declared), values.len(), depth))
            }
        }
    }

    fn by_values(&mut self, name: &str, values: &[Value<'_>], depth: usize) -> Inferred {
        let are_all = |test: fn(&Value<'_>) -> bool| !values.is_empty() && values.iter().all(test);
        if !are_all(is_structure) {
            return scalar(name, values);
        }
        let known_types = self.user_types.len();
        let nested = if depth >= MAX_DEPTH {
            Err("it is nested too deeply")
        } else if are_all(|value| matches!(value.shape, Shape::Array(_))) {
            self.list(name, values, None, depth)
        } else if are_all(|value| matches!(value.shape, Shape::Object(_))) {
            self.object(name, values, depth)
        } else {
            Err("there are both arrays and objects")
        };
        let reason = match nested {
            Ok(inferred) if accepts(&inferred.column_type, values) => return inferred,
            Ok(_) => "no other type holds all its values",
            Err(reason) => reason,
        };
        // The user types that were made for its parts are no longer needed.
        self.user_types.truncate(known_types);
        native(NativeType::Text, Some(&format!("kept as JSON, since {reason}")))
    }

    fn list(
        &mut self,
        name: &str,
        arrays: &[Value<'_>],
        declared: Option<&Declared>,
        depth: usize,
    ) -> Result<Inferred, &'static str> {
        let elements = elements_of(arrays);
        if elements.iter().any(Value::is_null) {
            return Err("a list cannot hold null");
        }
        let Inferred { column_type, notes } = self.infer(name, &elements, declared, depth + 1);
        Ok(Inferred { column_type: frozen(CollectionType::List(Box::new(column_type))), notes })
    }

    fn object(&mut self, name: &str, objects: &[Value<'_>], depth: usize) -> Result<Inferred, &'static str> {
        let fields = fields_of(objects);
        if fields.is_empty() {
            return Err("every sampled object was empty");
        }
        let is_map_key = |Field { name, .. }: &Field<'_>| {
            !is_field_name(name)
                || name.starts_with(|first: char| first.is_ascii_digit())
                || uuid::Uuid::try_parse(name).is_ok()
        };
        if fields.len() > MAX_FIELDS || fields.iter().any(is_map_key) {
            let entries: Vec<_> = fields.into_iter().flat_map(|field| field.values).collect();
            let mut map = self.map(name, NativeType::Text, &entries, None, depth)?;
            map.notes.insert(0, "a map, since its field names look like map keys".into());
            return Ok(map);
        }
        Ok(self.user_type(name, &fields, None, objects.len(), depth))
    }

    fn user_type(
        &mut self,
        name: &str,
        fields: &[Field<'_>],
        declared: Option<&Declared>,
        objects: usize,
        depth: usize,
    ) -> Inferred {
        let mut typed = Vec::new();
        for field in fields {
            let column = matching_name(field, fields).unwrap_or_else(|| field.name.clone());
            let declared = declared.and_then(|declared| declared.field(&field.name));
            typed.push((column, self.of_field(&field.name, &field.values, declared, objects, depth + 1)));
        }
        let is_taken = |name: &str| self.user_types.iter().any(|known| known.name == name);
        let ascii = snake_case(&name.replace(|c: char| !c.is_ascii(), ""));
        let name = unique(&format!("{}_{ascii}", self.table), is_taken);
        let field_types =
            typed.iter().map(|(name, inferred)| (name.clone().into(), inferred.column_type.clone()));
        let definition = UserDefinedType {
            name: name.clone().into(),
            keyspace: "".into(),
            field_types: field_types.collect(),
        };
        self.user_types.push(UserType { name, fields: typed });
        let column_type = ColumnType::UserDefinedType { frozen: true, definition: Arc::new(definition) };
        Inferred { column_type, notes: Vec::new() }
    }

    fn map(
        &mut self,
        name: &str,
        key: NativeType,
        values: &[Value<'_>],
        declared: Option<&Declared>,
        depth: usize,
    ) -> Result<Inferred, &'static str> {
        if values.iter().any(Value::is_null) {
            return Err("its field names look like map keys, and a map cannot hold null");
        }
        let Inferred { column_type, notes } = self.infer(name, values, declared, depth + 1);
        let key = Box::new(ColumnType::Native(key));
        Ok(Inferred { column_type: frozen(CollectionType::Map(key, Box::new(column_type))), notes })
    }
}

fn is_field_name(name: &str) -> bool {
    (1..=MAX_FIELD_NAME_BYTES).contains(&name.len()) && !name.contains(char::is_control)
}

/// The elements of those `values` that are arrays.
fn elements_of<'a>(values: &[Value<'a>]) -> Vec<Value<'a>> {
    let arrays = values
        .iter()
        .filter_map(|value| if let Shape::Array(array) = value.shape { Some(array) } else { None });
    arrays.flat_map(|array| array.elements()).collect()
}

/// The fields of those `values` that are objects, in the order in which they first appear.
pub(super) fn fields_of<'a>(values: &[Value<'a>]) -> Vec<Field<'a>> {
    let mut fields = Vec::new();
    let mut indexes = HashMap::new();
    for value in values {
        let Shape::Object(object) = value.shape else { continue };
        for (name, value) in object.fields().filter_map(|(name, value)| Some((name.unescaped()?, value))) {
            let index = *indexes.entry(name).or_insert_with_key(|name| {
                fields.push(Field { name: name.to_string(), values: Vec::new() });
                fields.len() - 1
            });
            fields[index].values.push(value);
        }
    }
    fields
}

/// The field's name in snake case, if a column of that name would find this field and no other.
pub(super) fn matching_name(field: &Field<'_>, siblings: &[Field<'_>]) -> Option<String> {
    let snake = snake_case(&field.name);
    let loose = loose_name(&field.name);
    let is_alone = siblings.iter().filter(|sibling| loose_name(&sibling.name) == loose).count() == 1;
    (is_alone && !snake.is_empty() && loose_name(&snake) == loose).then_some(snake)
}

/// Whether the encoder can write every one of `values` to a column of this type.
pub(super) fn accepts(column_type: &ColumnType<'_>, values: &[Value<'_>]) -> bool {
    let Ok(encoder) = Encoder::new(column_type, &Conversion::default()) else { return false };
    let mut cell = Vec::new();
    values.iter().all(|value| {
        cell.clear();
        encoder.encode(value, &mut cell).is_ok()
    })
}

/// Whether the value is neither null nor left out by Debezium.
pub(super) fn is_given(value: &Value<'_>) -> bool {
    !value.is_null() && value.logical_type != LogicalType::Unavailable
}

/// Whether the value is an array or an object. A variable-scale decimal is sent as an object, but is one number.
pub(super) fn is_structure(value: &Value<'_>) -> bool {
    matches!(value.shape, Shape::Array(_) | Shape::Object(_))
        && value.logical_type != LogicalType::VariableDecimal
}

/// The bytes of a plain record key with this value. Values are compared this way, so that `42` equals `"42"`.
pub(super) fn key_bytes<'a>(value: &Value<'a>) -> Cow<'a, [u8]> {
    let text = match value.shape {
        Shape::Raw(bytes) => return bytes.into(),
        Shape::Text(text) => text.unescaped().unwrap_or(text.escaped().into()),
        _ => value.json(),
    };
    match text {
        Cow::Borrowed(text) => text.as_bytes().into(),
        Cow::Owned(text) => text.into_bytes().into(),
    }
}

pub(super) fn native(kind: NativeType, note: Option<&str>) -> Inferred {
    Inferred { column_type: ColumnType::Native(kind), notes: note.into_iter().map(str::to_owned).collect() }
}

/// A frozen collection is always written whole, so it leaves no tombstone and a replay cannot duplicate its elements.
fn frozen(typ: CollectionType<'static>) -> ColumnType<'static> {
    ColumnType::Collection { frozen: true, typ }
}
