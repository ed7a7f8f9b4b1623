//! Infers the column type that holds all the sampled values of a field.
//!
//! A sample is not the whole topic, so the widest type of a kind is taken: `bigint`, never `int`.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use scylla::frame::response::result::UserDefinedType;
use strait_codec::decode::{LogicalType, Shape, TimeUnit, Value};
use strait_codec::encode::{Conversion, Encoder, loose_name, read_instant};
use strait_codec::table::{CollectionType, ColumnType, NativeType};

use super::names::{snake_case, unique};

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
    pub fn of_field(&mut self, name: &str, values: &[Value<'_>], objects: usize, depth: usize) -> Inferred {
        let values: Vec<_> = values.iter().copied().filter(is_given).collect();
        let mut inferred = self.infer(name, &values, depth);
        if (1..objects).contains(&values.len()) {
            inferred.notes.insert(0, format!("optional: has a value in {} of {objects}", values.len()));
        }
        inferred
    }

    fn infer(&mut self, name: &str, values: &[Value<'_>], depth: usize) -> Inferred {
        let are_all = |test: fn(&Value<'_>) -> bool| !values.is_empty() && values.iter().all(test);
        if !are_all(is_structure) {
            return scalar(name, values);
        }
        let known_types = self.user_types.len();
        let nested = if depth >= MAX_DEPTH {
            Err("it is nested too deeply")
        } else if are_all(|value| matches!(value.shape, Shape::Array(_))) {
            self.list(name, values, depth)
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

    fn list(&mut self, name: &str, arrays: &[Value<'_>], depth: usize) -> Result<Inferred, &'static str> {
        let mut elements = Vec::new();
        for value in arrays {
            if let Shape::Array(array) = value.shape {
                elements.extend(array.elements());
            }
        }
        if elements.iter().any(Value::is_null) {
            return Err("a list cannot hold null");
        }
        let Inferred { column_type, notes } = self.infer(name, &elements, depth + 1);
        Ok(Inferred { column_type: frozen(CollectionType::List(Box::new(column_type))), notes })
    }

    fn object(&mut self, name: &str, objects: &[Value<'_>], depth: usize) -> Result<Inferred, &'static str> {
        let fields = fields_of(objects);
        if fields.is_empty() {
            return Err("every sampled object was empty");
        }
        let is_map_key = |Field { name, .. }: &Field<'_>| {
            name.is_empty()
                || name.len() > MAX_FIELD_NAME_BYTES
                || name.contains(char::is_control)
                || name.starts_with(|first: char| first.is_ascii_digit())
                || uuid::Uuid::try_parse(name).is_ok()
        };
        if fields.len() > MAX_FIELDS || fields.iter().any(is_map_key) {
            return self.map(name, fields.into_iter().flat_map(|field| field.values).collect(), depth);
        }
        let mut typed = Vec::new();
        for field in &fields {
            let column = matching_name(field, &fields).unwrap_or_else(|| field.name.clone());
            typed.push((column, self.of_field(&field.name, &field.values, objects.len(), depth + 1)));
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
        Ok(Inferred { column_type, notes: Vec::new() })
    }

    fn map(&mut self, name: &str, values: Vec<Value<'_>>, depth: usize) -> Result<Inferred, &'static str> {
        if values.iter().any(Value::is_null) {
            return Err("its field names look like map keys, and a map cannot hold null");
        }
        let Inferred { column_type, mut notes } = self.infer(name, &values, depth + 1);
        notes.insert(0, "a map, since its field names look like map keys".into());
        let key = Box::new(ColumnType::Native(NativeType::Text));
        Ok(Inferred { column_type: frozen(CollectionType::Map(key, Box::new(column_type))), notes })
    }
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

/// The scalar type that holds `values`, none of which may be null. Text is the fallback, as it holds anything.
pub(super) fn scalar(name: &str, values: &[Value<'_>]) -> Inferred {
    use NativeType::{BigInt, Blob, Date, Decimal, Double, Text, Timestamp, Uuid, Varint};
    if values.is_empty() {
        return native(Text, Some("a guess: the sample had no value"));
    }
    let mut kinds: Vec<_> = Vec::new();
    for kind in values.iter().map(natural_type) {
        if !kinds.contains(&kind) {
            kinds.push(kind);
        }
    }
    let only = |allowed: &[NativeType]| kinds.iter().all(|kind| allowed.contains(kind));
    let candidates = match &kinds[..] {
        [BigInt] => vec![BigInt, Varint],
        [kind] => vec![kind.clone()],
        _ if only(&[BigInt, Decimal]) => vec![Decimal],
        _ if only(&[BigInt, Decimal, Double]) => vec![Double],
        _ if only(&[Date, Timestamp]) => vec![Timestamp],
        _ if kinds.contains(&Blob) => vec![Blob],
        _ => Vec::new(),
    };
    let fits = |kind: &NativeType| accepts(&ColumnType::Native(kind.clone()), values);
    let kind = candidates.into_iter().find(fits).unwrap_or(Text);
    let note = match kind {
        BigInt if is_time_name(name) => Some("if this is a time, make it a timestamp and give it a `unit`"),
        Varint => Some("too large for bigint"),
        Decimal => Some("a decimal is exact, while a double would round"),
        Double => Some("has NaN or infinities"),
        Timestamp if has_sub_millisecond_digits(values) => {
            Some("drops the digits below the millisecond, which text would keep")
        }
        Timestamp => Some("all sampled values are times; they are stored in UTC"),
        Uuid => Some("all sampled values are UUIDs"),
        Text if kinds != [Text] => Some("no narrower type holds all its values"),
        _ => None,
    };
    native(kind, note)
}

/// The type for this one value. Digits in a string stay text, because they may have leading zeros.
fn natural_type(value: &Value<'_>) -> NativeType {
    match (value.logical_type, value.shape) {
        (LogicalType::Decimal { .. } | LogicalType::VariableDecimal, _) => NativeType::Decimal,
        (LogicalType::Bytes, _) => NativeType::Blob,
        (LogicalType::Instant(TimeUnit::Days), _) => NativeType::Date,
        (LogicalType::Instant(_), _) => NativeType::Timestamp,
        (LogicalType::TimeOfDay(_), _) => NativeType::Time,
        (LogicalType::Duration(_), _) => NativeType::Duration,
        (_, Shape::Bool(_)) => NativeType::Boolean,
        (_, Shape::Number(digits)) if digits.contains(['.', 'e', 'E']) => NativeType::Decimal,
        (_, Shape::Number(_) | Shape::Integer(_)) => NativeType::BigInt,
        (_, Shape::Text(text)) => type_of_text(text.escaped()),
        (_, Shape::Raw(bytes)) => match str::from_utf8(bytes) {
            Ok(text) if !text.contains(char::is_control) => type_of_text(text),
            _ => NativeType::Blob,
        },
        (_, Shape::Null | Shape::Array(_) | Shape::Object(_)) => NativeType::Text,
    }
}

/// Guesses from the text's shape alone. [`scalar`] then checks the guess against the encoder.
fn type_of_text(text: &str) -> NativeType {
    // In `form`, a 0 stands for any digit.
    let starts_like = |form: &str| {
        text.len() >= form.len()
            && form
                .bytes()
                .zip(text.bytes())
                .all(|(form, byte)| form == byte || (form == b'0' && byte.is_ascii_digit()))
    };
    match text.len() {
        36 if uuid::Uuid::try_parse(text).is_ok() => NativeType::Uuid,
        10 if starts_like("0000-00-00") => NativeType::Date,
        _ if starts_like("0000-00-00T00:00") || starts_like("0000-00-00 00:00") => NativeType::Timestamp,
        _ if starts_like("00:00:00") => NativeType::Time,
        _ if matches!(text, "NaN" | "Infinity" | "-Infinity") => NativeType::Double,
        _ => NativeType::Text,
    }
}

/// Whether any time has digits below the millisecond, or its schema allows them. A `timestamp` would drop those.
pub(super) fn has_sub_millisecond_digits(values: &[Value<'_>]) -> bool {
    values.iter().any(|value| {
        matches!(value.logical_type, LogicalType::Instant(TimeUnit::Micros | TimeUnit::Nanos))
            || read_instant(*value, &Conversion::default()).is_ok_and(|micros| micros % 1_000 != 0)
    })
}

pub(super) fn is_time_name(name: &str) -> bool {
    snake_case(name).split('_').any(|word| matches!(word, "at" | "ts" | "time" | "timestamp" | "date"))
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
