//! Compiles an Avro schema into what reading a record takes: its types, with every name resolved.
//!
//! A record is read with the schema that wrote it, so defaults and aliases play no part.

use std::f64::consts::LOG10_2;

use foldhash::HashMap;
use scylla::cluster::metadata::NativeType;
use serde_json::Value as Json;

use crate::decode::logical::{self, InvalidScale, LogicalType};
use crate::decode::writer::Name;

/// A compiled Avro schema.
#[derive(Debug)]
pub struct AvroSchema {
    pub(super) types: Vec<Type>,
    pub(super) root: TypeId,
}

/// Why a text is not an Avro schema. A message shows at most 100 characters of a name.
#[derive(Debug, thiserror::Error)]
pub enum AvroSchemaError {
    /// The text is not JSON, or nests too deeply.
    #[error("not JSON: {0}")]
    NotJson(#[source] serde_json::Error),
    /// Nothing that could be a type stands where one is required.
    #[error("a type is missing")]
    MissingType,
    /// A branch of a union is itself a union, which Avro forbids.
    #[error("a union is directly inside a union")]
    NestedUnion,
    /// A type that needs a name has none.
    #[error("a type `{kind}` has no name")]
    Unnamed {
        /// `record`, `error`, `enum` or `fixed`.
        kind: String,
    },
    /// A required attribute of a named type is missing or malformed.
    #[error("`{type_name:.100}` has no valid `{attribute}`")]
    InvalidAttribute {
        /// The type's name, as written.
        type_name: String,
        /// `symbols`, `size` or `fields`.
        attribute: &'static str,
    },
    /// A name is used that neither the schema nor its references have defined by then.
    #[error("the type `{type_name:.100}` is not defined")]
    UndefinedType {
        /// The name, as written.
        type_name: String,
    },
    /// A decimal of Kafka Connect has no usable scale.
    #[error(transparent)]
    InvalidScale(#[from] InvalidScale),
}

/// A position in [`AvroSchema::types`], which lets a type contain itself.
pub(super) type TypeId = usize;

#[derive(Debug)]
pub(super) enum Type {
    Null,
    Boolean,
    Int(LogicalType),
    Long(LogicalType),
    Float,
    Double,
    /// A string, with the column type that holds it.
    String(NativeType),
    Bytes(LogicalType),
    Fixed(usize, LogicalType),
    /// A uuid in 16 bytes.
    Uuid,
    /// Months, days and milliseconds in 12 bytes.
    Duration,
    /// A decimal that carries its own scale.
    BigDecimal,
    Enum(Vec<Name>),
    Array(TypeId),
    Map(TypeId),
    Union(Vec<TypeId>),
    Record {
        /// Its name, without the namespace.
        name: String,
        fields: Vec<(Name, TypeId)>,
        logical_type: LogicalType,
    },
}

impl AvroSchema {
    /// Compiles `schema`. `references` define the types that it names, each after those that it needs.
    pub fn compile(schema: &str, references: &[String]) -> Result<Self, AvroSchemaError> {
        let mut compiler = Compiler::default();
        for reference in references {
            compiler.document(reference)?;
        }
        let root = compiler.document(schema)?;
        Ok(Self { types: compiler.types, root })
    }
}

#[derive(Default)]
struct Compiler {
    types: Vec<Type>,
    /// Types by namespace, then name. A long namespace is thus stored once, not once for each type.
    names: Vec<HashMap<String, TypeId>>,
    namespaces: HashMap<String, Namespace>,
}

/// A position in [`Compiler::names`].
type Namespace = usize;

impl Compiler {
    /// The parser's limit on nesting bounds the recursion below.
    fn document(&mut self, text: &str) -> Result<TypeId, AvroSchemaError> {
        let schema = serde_json::from_str(text).map_err(AvroSchemaError::NotJson)?;
        let namespace = self.namespace("");
        self.compile_type(&schema, namespace)
    }

    fn compile_type(&mut self, schema: &Json, namespace: Namespace) -> Result<TypeId, AvroSchemaError> {
        let (kind, attributes) = match schema {
            Json::String(kind) => (kind.as_str(), &Json::Null),
            Json::Array(branches) => return self.union(branches, namespace),
            Json::Object(_) => match &schema["type"] {
                Json::String(kind) => (kind.as_str(), schema),
                inner => return self.compile_type(inner, namespace),
            },
            Json::Null | Json::Bool(_) | Json::Number(_) => return Err(AvroSchemaError::MissingType),
        };
        let compiled = match kind {
            "null" => Type::Null,
            "boolean" => Type::Boolean,
            "int" => Type::Int(number_logical_type(kind, attributes)),
            "long" => Type::Long(number_logical_type(kind, attributes)),
            "float" => Type::Float,
            "double" => Type::Double,
            "string" if attributes["logicalType"] == "uuid" => Type::String(NativeType::Uuid),
            "string" => Type::String(logical::connect_text(connect_name(attributes))),
            "bytes" if attributes["logicalType"] == "big-decimal" => Type::BigDecimal,
            "bytes" => Type::Bytes(bytes_logical_type(attributes, None)?),
            "array" if schema.is_object() => Type::Array(self.compile_type(&schema["items"], namespace)?),
            "map" if schema.is_object() => Type::Map(self.compile_type(&schema["values"], namespace)?),
            "record" | "error" | "enum" | "fixed" if schema.is_object() => {
                return self.define(kind, schema, namespace);
            }
            name => return self.resolve(name, namespace),
        };
        Ok(self.add(compiled))
    }

    fn union(&mut self, branches: &[Json], namespace: Namespace) -> Result<TypeId, AvroSchemaError> {
        let branches: Vec<_> =
            branches.iter().map(|branch| self.compile_type(branch, namespace)).collect::<Result<_, _>>()?;
        if branches.iter().any(|&branch| matches!(self.types[branch], Type::Union(_))) {
            return Err(AvroSchemaError::NestedUnion);
        }
        Ok(self.add(Type::Union(branches)))
    }

    fn define(&mut self, kind: &str, schema: &Json, enclosing: Namespace) -> Result<TypeId, AvroSchemaError> {
        let written =
            schema["name"].as_str().ok_or_else(|| AvroSchemaError::Unnamed { kind: kind.into() })?;
        let (namespace, name) = match (written.rsplit_once('.'), schema["namespace"].as_str()) {
            (Some((namespace, name)), _) => (self.namespace(namespace), name),
            (None, Some(namespace)) => (self.namespace(namespace), written),
            (None, None) => (enclosing, written),
        };
        // The name is known before the fields are, as they may use it.
        let id = self.add(Type::Null);
        self.names[namespace].insert(name.into(), id);
        let invalid = |attribute| AvroSchemaError::InvalidAttribute { type_name: written.into(), attribute };
        self.types[id] = match kind {
            "enum" => {
                let symbols = schema["symbols"].as_array().and_then(|all| all.iter().map(name_of).collect());
                Type::Enum(symbols.ok_or_else(|| invalid("symbols"))?)
            }
            "fixed" => {
                let size = schema["size"].as_u64().and_then(|size| usize::try_from(size).ok());
                let size = size.ok_or_else(|| invalid("size"))?;
                match (size, schema["logicalType"].as_str()) {
                    (16, Some("uuid")) => Type::Uuid,
                    (12, Some("duration")) => Type::Duration,
                    _ => Type::Fixed(size, bytes_logical_type(schema, Some(size))?),
                }
            }
            _ => {
                let mut fields = Vec::new();
                for field in schema["fields"].as_array().ok_or_else(|| invalid("fields"))? {
                    let name = name_of(&field["name"]).ok_or_else(|| invalid("fields"))?;
                    fields.push((name, self.compile_type(&field["type"], namespace)?));
                }
                let is_decimal = schema["connect.name"] == logical::VARIABLE_DECIMAL
                    || (name == "VariableScaleDecimal" && namespace == self.namespace("io.debezium.data"));
                let logical_type = if is_decimal { LogicalType::VariableDecimal } else { LogicalType::Plain };
                Type::Record { name: name.into(), fields, logical_type }
            }
        };
        Ok(id)
    }

    /// A short name is looked up in the enclosing namespace and then in none, as Avro's Java library does.
    fn resolve(&mut self, written: &str, enclosing: Namespace) -> Result<TypeId, AvroSchemaError> {
        let (namespaces, name) = match written.rsplit_once('.') {
            Some((namespace, name)) => ([self.namespace(namespace); 2], name),
            None => ([enclosing, self.namespace("")], written),
        };
        let found = namespaces.iter().find_map(|&namespace| self.names[namespace].get(name));
        found.copied().ok_or_else(|| AvroSchemaError::UndefinedType { type_name: written.into() })
    }

    fn namespace(&mut self, name: &str) -> Namespace {
        *self.namespaces.entry(name.into()).or_insert_with(|| {
            self.names.push(HashMap::default());
            self.names.len() - 1
        })
    }

    fn add(&mut self, compiled: Type) -> TypeId {
        self.types.push(compiled);
        self.types.len() - 1
    }
}

fn name_of(name: &Json) -> Option<Name> {
    name.as_str().map(Name::new)
}

fn connect_name(schema: &Json) -> &str {
    schema["connect.name"].as_str().unwrap_or_default()
}

/// Avro asks that a logical type be ignored if it is unknown or invalid.
fn number_logical_type(kind: &str, schema: &Json) -> LogicalType {
    let by_avro = schema["logicalType"].as_str().and_then(|name| logical::avro_time(kind, name));
    by_avro.or_else(|| logical::connect_time(connect_name(schema))).unwrap_or_default()
}

/// `size` is that of a `fixed`.
fn bytes_logical_type(schema: &Json, size: Option<usize>) -> Result<LogicalType, InvalidScale> {
    match valid_decimal(schema, size) {
        Some(decimal) => Ok(decimal),
        // Connect also allows a scale that is negative, or above the precision.
        None if schema["connect.name"] == logical::CONNECT_DECIMAL => {
            let scale = schema["connect.parameters"].get("scale").unwrap_or(&schema["scale"]);
            logical::decimal(&scale.to_string())
        }
        None => Ok(logical::connect_bytes(connect_name(schema))),
    }
}

/// Avro's decimal needs a precision that its bytes can hold, and a scale from zero to that precision. Some
/// writers leave the precision out, which changes no value.
fn valid_decimal(schema: &Json, size: Option<usize>) -> Option<LogicalType> {
    let whole = |number: &Json| number.as_u64().or_else(|| number.as_str()?.parse().ok());
    let scale = schema.get("scale").map_or(Some(0), whole)?;
    let max_precision = size.map_or(u64::MAX, |size| ((8.0 * size as f64 - 1.0) * LOG10_2) as u64);
    let precision = schema.get("precision").map_or(Some(max_precision), whole)?;
    let is_valid =
        schema["logicalType"] == "decimal" && (1..=max_precision).contains(&precision) && scale <= precision;
    is_valid.then_some(LogicalType::Decimal { scale: scale.try_into().ok()? })
}
