//! Opens Kafka Connect's JSON envelope, `{"schema": ..., "payload": ...}`.
//! The schema gives the payload its logical types.

use foldhash::HashMap;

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
    rules: HashMap<Box<str>, Rule>,
    bytes: usize,
}

impl Cache {
    #[inline]
    pub fn trim(&mut self) {
        if self.bytes > CACHE_BYTES {
            *self = Self::default();
        }
    }

    fn apply(&mut self, schema: Value, payload: Draft) -> Result<(), DecodeError> {
        let text = schema.json();
        if let Some(rule) = self.rules.get(&*text) {
            rule.apply(payload);
            return Ok(());
        }
        let rule = Rule::compile(schema)
            .map_err(|error| DecodeError::Malformed(format!("in the record's `schema`, {error}")))?;
        rule.apply(payload);
        self.bytes += text.len();
        self.rules.insert(text.into(), rule);
        Ok(())
    }
}

/// What was inside an envelope.
pub(super) enum Opened<'a> {
    /// There was no envelope. This is the whole value.
    Bare(Draft<'a>),
    /// The payload of an envelope, which had a schema or `null` for one.
    Payload { payload: Draft<'a>, has_schema: bool },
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
    if !schema.is_null() {
        cache.apply(schema, payload.reborrow())?;
    }
    Ok(Opened::Payload { payload, has_schema: !schema.is_null() })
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
    match schema.field(attribute).map(|value| value.shape) {
        Some(Shape::Text(text)) => text.escaped(),
        _ => "",
    }
}

/// The parts of a schema that give a logical type.
#[derive(Debug)]
enum Rule {
    Nothing,
    Time(LogicalType),
    Binary(LogicalType),
    VariableDecimal,
    Struct(HashMap<Box<str>, Rule>),
    Array(Box<Rule>),
    Map { keys: Box<Rule>, values: Box<Rule> },
}

impl Rule {
    fn compile(schema: Value) -> Result<Self, InvalidScale> {
        let inner = |attribute| schema.field(attribute).map_or(Ok(Self::Nothing), Self::compile);
        Ok(match (attribute_text(schema, "type"), attribute_text(schema, "name")) {
            ("bytes", logical::CONNECT_DECIMAL) => {
                let scale = schema.field("parameters").and_then(|parameters| parameters.field("scale"));
                Self::Binary(logical::decimal(&scale.map(|scale| scale.json()).unwrap_or_default())?)
            }
            ("bytes", _) => Self::Binary(LogicalType::Bytes),
            ("struct", logical::VARIABLE_DECIMAL) => Self::VariableDecimal,
            ("struct", _) => Self::compile_struct(schema)?,
            ("array", _) => Self::Array(Box::new(inner("items")?)),
            ("map", _) => Self::Map { keys: Box::new(inner("keys")?), values: Box::new(inner("values")?) },
            (_, name) => logical::connect_time(name).map_or(Self::Nothing, Self::Time),
        })
    }

    fn compile_struct(schema: Value) -> Result<Self, InvalidScale> {
        let mut rules = HashMap::default();
        if let Some(Shape::Array(fields)) = schema.field("fields").map(|fields| fields.shape) {
            for field in fields.elements() {
                let rule = Self::compile(field)?;
                if let Some(Shape::Text(name)) = field.field("field").map(|name| name.shape)
                    && let Some(name) = name.unescaped()
                    && !matches!(rule, Self::Nothing)
                {
                    rules.insert(name.into(), rule);
                }
            }
        }
        Ok(if rules.is_empty() { Self::Nothing } else { Self::Struct(rules) })
    }

    /// A value of another shape than its schema's stays plain: Connect can write a decimal as a number.
    fn apply(&self, mut value: Draft) {
        match (self, value.view().shape) {
            (Self::Time(logical_type), Shape::Number(_)) | (Self::Binary(logical_type), Shape::Text(_)) => {
                value.set_logical_type(*logical_type);
            }
            (Self::VariableDecimal, Shape::Object(_)) => value.set_logical_type(LogicalType::VariableDecimal),
            (Self::Struct(rules), Shape::Object(_)) => {
                for (name, field) in value.fields() {
                    if let Some(rule) = name.unescaped().and_then(|name| rules.get(&*name)) {
                        rule.apply(field);
                    }
                }
            }
            (Self::Array(rule), Shape::Array(_)) => value.children().for_each(|item| rule.apply(item)),
            (Self::Map { values, .. }, Shape::Object(_)) => {
                value.fields().for_each(|(_, item)| values.apply(item))
            }
            // A map whose keys are not strings is a list of pairs.
            (Self::Map { keys, values }, Shape::Array(_)) => {
                for pair in value.children() {
                    for (rule, part) in [keys, values].into_iter().zip(pair.children()) {
                        rule.apply(part);
                    }
                }
            }
            _ => {}
        }
    }
}
