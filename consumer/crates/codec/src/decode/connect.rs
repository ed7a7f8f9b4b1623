//! Kafka Connect's JSON envelope, `{"schema": ..., "payload": ...}`. The schema gives the payload its logical types.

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
    let Some(schema_is_first) = value.is_pair().then(|| layout(value.view())).flatten() else {
        return Ok(Opened::Bare(value));
    };
    let mut parts = value.fields().map(|(_, part)| part);
    let (first, second) = parts.next().zip(parts.next()).expect("an envelope has two fields");
    let (schema, mut payload) = if schema_is_first { (first, second) } else { (second, first) };
    let schema = schema.finish();
    if !schema.is_null() {
        cache.apply(schema, payload.reborrow())?;
    }
    Ok(Opened::Payload { payload, has_schema: !schema.is_null() })
}

/// If an object of two fields is an envelope, whether its schema comes first. Users' own objects may have fields
/// of these names, so the schema must be Connect's.
fn layout(value: Value) -> Option<bool> {
    let Shape::Object(object) = value.shape else { return None };
    let mut fields = object.fields();
    let (first, second) = (fields.next()?, fields.next()?);
    let (schema, schema_is_first) = match (first.0.escaped(), second.0.escaped()) {
        ("schema", "payload") => (first.1, true),
        ("payload", "schema") => (second.1, false),
        _ => return None,
    };
    let has = |name| schema.field(name).is_some();
    let is_schema = match word(schema, "type") {
        "struct" => has("fields"),
        "array" => has("items"),
        "map" => has("values"),
        kind => SCALAR_TYPES.contains(&kind) || schema.is_null(),
    };
    is_schema.then_some(schema_is_first)
}

/// A schema's attribute that holds a fixed word, or nothing.
fn word<'a>(schema: Value<'a>, attribute: &str) -> &'a str {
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
    /// For the keys, then the values.
    Map(Box<[Rule; 2]>),
}

impl Rule {
    fn compile(schema: Value) -> Result<Self, InvalidScale> {
        let inner = |attribute| schema.field(attribute).map_or(Ok(Self::Nothing), Self::compile);
        Ok(match (word(schema, "type"), word(schema, "name")) {
            ("bytes", logical::CONNECT_DECIMAL) => {
                let scale = schema.field("parameters").and_then(|parameters| parameters.field("scale"));
                Self::Binary(logical::decimal(&scale.map(|scale| scale.json()).unwrap_or_default())?)
            }
            ("bytes", _) => Self::Binary(LogicalType::Bytes),
            ("struct", logical::VARIABLE_DECIMAL) => Self::VariableDecimal,
            ("struct", _) => Self::compile_struct(schema)?,
            ("array", _) => Self::Array(Box::new(inner("items")?)),
            ("map", _) => Self::Map(Box::new([inner("keys")?, inner("values")?])),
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
                value.mean(*logical_type);
            }
            (Self::VariableDecimal, Shape::Object(_)) => value.mean(LogicalType::VariableDecimal),
            (Self::Struct(rules), Shape::Object(_)) => {
                for (name, field) in value.fields() {
                    if let Some(rule) = name.unescaped().and_then(|name| rules.get(&*name)) {
                        rule.apply(field);
                    }
                }
            }
            (Self::Array(rule), Shape::Array(_)) => value.children().for_each(|item| rule.apply(item)),
            (Self::Map(rules), Shape::Object(_)) => value.fields().for_each(|(_, item)| rules[1].apply(item)),
            // A map whose keys are not strings is a list of pairs.
            (Self::Map(rules), Shape::Array(_)) => {
                for pair in value.children() {
                    rules.iter().zip(pair.children()).for_each(|(rule, part)| rule.apply(part));
                }
            }
            _ => {}
        }
    }
}
