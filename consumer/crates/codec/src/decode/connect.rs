//! Opens Kafka Connect's JSON envelope, `{"schema": ..., "payload": ...}`.
//! The schema gives the payload its logical types.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use scylla::cluster::metadata::NativeType;

use super::declared::Declared;
use super::draft::Draft;
use super::error::DecodeError;
use super::logical::{self, InvalidScale, LogicalType};
use super::value::{Shape, Value};

/// The most schema text that a tape remembers.
const CACHE_BYTES: usize = 1 << 20;
const SCALAR_TYPES: [&str; 11] = [
    "boolean", "int8", "int16", "int32", "int64", "float", "double", "float32", "float64", "string", "bytes",
];

/// Compiled schemas, by their text. Every record repeats its schema, and a topic has few.
#[derive(Debug, Default)]
pub(super) struct Cache {
    schemas: HashMap<Box<str>, Arc<Declared>>,
    bytes: usize,
}

impl Cache {
    #[inline]
    pub fn trim(&mut self) {
        if self.bytes > CACHE_BYTES {
            *self = Self::default();
        }
    }

    fn compiled(&mut self, schema: Value) -> Result<Arc<Declared>, DecodeError> {
        let text = schema.json();
        if let Some(declared) = self.schemas.get(&*text) {
            return Ok(Arc::clone(declared));
        }
        let declared = compile(schema)
            .map(Arc::new)
            .map_err(|error| DecodeError::Malformed(format!("in the record's `schema`, {error}")))?;
        self.bytes += text.len();
        self.schemas.insert(text.into(), Arc::clone(&declared));
        Ok(declared)
    }
}

/// What was inside an envelope.
pub(super) enum Opened<'a> {
    /// There was no envelope. This is the whole value.
    Bare(Draft<'a>),
    /// The payload of an envelope, which had a schema or `null` for one.
    Payload { payload: Draft<'a>, schema: Option<Arc<Declared>> },
}

/// Takes the payload out of `value` if it is an envelope.
#[inline]
pub(super) fn open<'a>(value: Draft<'a>, cache: &mut Cache) -> Result<Opened<'a>, DecodeError> {
    if !value.is_pair() {
        return Ok(Opened::Bare(value));
    }
    let Some(schema_is_first) = is_schema_first(value.view()) else { return Ok(Opened::Bare(value)) };
    let mut parts = value.fields().map(|(_, part)| part);
    let (first, second) = parts.next().zip(parts.next()).expect("an envelope has two fields");
    let (schema, mut payload) = if schema_is_first { (first, second) } else { (second, first) };
    let schema = schema.finish();
    let schema = (!schema.is_null()).then(|| cache.compiled(schema)).transpose()?;
    if let Some(declared) = &schema {
        apply(declared, payload.reborrow());
    }
    Ok(Opened::Payload { payload, schema })
}

/// Whether the schema comes first in an object of two fields, or `None` if the object is not an envelope. Users'
/// own objects may have fields of these names, so the schema must look like one of Connect's.
fn is_schema_first(value: Value) -> Option<bool> {
    let Shape::Object(object) = value.shape else { return None };
    let mut fields = object.fields();
    let (first_name, first) = fields.next()?;
    let (second_name, second) = fields.next()?;
    let (schema, schema_is_first) = match (first_name.escaped(), second_name.escaped()) {
        ("schema", "payload") => (first, true),
        ("payload", "schema") => (second, false),
        _ => return None,
    };
    let has = |name| schema.field(name).is_some();
    let is_schema = match attribute_text(schema, "type") {
        "struct" => has("fields"),
        "array" => has("items"),
        "map" => has("values"),
        kind => SCALAR_TYPES.contains(&kind) || schema.is_null(),
    };
    is_schema.then_some(schema_is_first)
}

/// The text of a schema's attribute, or an empty string if it has none.
fn attribute_text<'a>(schema: Value<'a>, attribute: &str) -> &'a str {
    schema.field(attribute).and_then(|value| value.escaped_text()).unwrap_or_default()
}

fn compile(schema: Value) -> Result<Declared, InvalidScale> {
    let inner = |attribute| schema.field(attribute).map_or(Ok(Declared::Unknown), compile).map(Box::new);
    let plain = |natural| Declared::Scalar(natural, LogicalType::Plain);
    Ok(match (attribute_text(schema, "type"), attribute_text(schema, "name")) {
        ("bytes", logical::CONNECT_DECIMAL) => {
            let scale = schema.field("parameters").and_then(|parameters| parameters.field("scale"));
            let decimal = logical::decimal(&scale.map(|scale| scale.json()).unwrap_or_default())?;
            Declared::scalar(NativeType::Decimal, decimal)
        }
        ("bytes", name) => Declared::scalar(NativeType::Blob, logical::connect_bytes(name)),
        ("struct", logical::VARIABLE_DECIMAL) => {
            Declared::scalar(NativeType::Decimal, LogicalType::VariableDecimal)
        }
        ("struct", name) => Declared::object(name, compile_fields(schema)?),
        ("array", _) => Declared::List(inner("items")?),
        ("map", _) => Declared::Map(inner("keys")?, inner("values")?),
        ("string", name) => Declared::text(logical::connect_text(name)),
        ("boolean", _) => plain(NativeType::Boolean),
        (kind, name) => {
            let natural = match kind {
                "int8" | "int16" | "int32" | "int64" => NativeType::BigInt,
                "float" | "float32" => NativeType::Float,
                "double" | "float64" => NativeType::Double,
                _ => return Ok(Declared::Unknown),
            };
            Declared::scalar(natural, logical::connect_time(name).unwrap_or_default())
        }
    })
}

fn compile_fields(schema: Value) -> Result<BTreeMap<String, Declared>, InvalidScale> {
    let mut compiled = BTreeMap::new();
    if let Some(Shape::Array(fields)) = schema.field("fields").map(|fields| fields.shape) {
        for field in fields.elements() {
            let declared = compile(field)?;
            if let Some(Shape::Text(name)) = field.field("field").map(|name| name.shape)
                && let Some(name) = name.unescaped()
            {
                compiled.insert(name.into_owned(), declared);
            }
        }
    }
    Ok(compiled)
}

/// Gives `value` and its parts their logical types.
fn apply(declared: &Declared, mut value: Draft) {
    match (declared, value.view().shape) {
        (Declared::Scalar(_, logical_type), shape) if logical_type.describes(shape) => {
            value.set_logical_type(*logical_type);
        }
        (Declared::Struct(_) | Declared::Cell(_), Shape::Object(_)) => {
            for (name, field) in value.fields() {
                if let Some(declared) = name.unescaped().and_then(|name| declared.field(&name)) {
                    apply(declared, field);
                }
            }
        }
        (Declared::List(element), Shape::Array(_)) => value.children().for_each(|item| apply(element, item)),
        (Declared::Map(_, values), Shape::Object(_)) => {
            value.fields().for_each(|(_, item)| apply(values, item))
        }
        // A map whose keys are not strings is a list of pairs.
        (Declared::Map(keys, values), Shape::Array(_)) => {
            for pair in value.children() {
                for (declared, part) in [keys, values].into_iter().zip(pair.children()) {
                    apply(declared, part);
                }
            }
        }
        _ => {}
    }
}
