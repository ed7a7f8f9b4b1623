//! Compiles an Avro schema into what reading a record takes: its types, with every name resolved.
//!
//! A record is read with the schema that wrote it, so defaults and aliases play no part.

use foldhash::HashMap;
use serde_json::Value as Json;

use crate::decode::{LogicalType, logical};

/// A compiled Avro schema.
#[derive(Debug)]
pub struct AvroSchema {
    pub(super) types: Vec<Type>,
    pub(super) root: TypeId,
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
    String,
    Bytes(LogicalType),
    Fixed(usize, LogicalType),
    /// A uuid in 16 bytes.
    Uuid,
    /// Months, days and milliseconds in 12 bytes.
    Duration,
    /// A decimal that carries its own scale.
    BigDecimal,
    /// The symbols, as JSON strings.
    Enum(Vec<String>),
    Array(TypeId),
    Map(TypeId),
    Union(Vec<TypeId>),
    /// The fields, with their names as JSON strings.
    Record(Vec<(String, TypeId)>, LogicalType),
}

impl AvroSchema {
    /// Compiles `schema`. `references` define the types that it names, each after those that it needs.
    pub fn compile(schema: &str, references: &[String]) -> Result<Self, String> {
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
    /// Types by namespace, then name. A long namespace is thus held once, not once a type.
    names: Vec<HashMap<String, TypeId>>,
    namespaces: HashMap<String, Namespace>,
}

/// A position in [`Compiler::names`].
type Namespace = usize;

impl Compiler {
    /// The parser's limit on nesting bounds the recursion below.
    fn document(&mut self, text: &str) -> Result<TypeId, String> {
        let schema = serde_json::from_str(text).map_err(|error| format!("not JSON: {error}"))?;
        let namespace = self.namespace("");
        self.any(&schema, namespace)
    }

    fn any(&mut self, schema: &Json, namespace: Namespace) -> Result<TypeId, String> {
        let (kind, attributes) = match schema {
            Json::String(kind) => (kind.as_str(), &Json::Null),
            Json::Array(branches) => return self.union(branches, namespace),
            Json::Object(_) => match &schema["type"] {
                Json::String(kind) => (kind.as_str(), schema),
                inner => return self.any(inner, namespace),
            },
            Json::Null | Json::Bool(_) | Json::Number(_) => return Err("a type is missing".into()),
        };
        let compiled = match kind {
            "null" => Type::Null,
            "boolean" => Type::Boolean,
            "int" => Type::Int(number_logical_type(attributes)),
            "long" => Type::Long(number_logical_type(attributes)),
            "float" => Type::Float,
            "double" => Type::Double,
            "string" => Type::String,
            "bytes" if attributes["logicalType"] == "big-decimal" => Type::BigDecimal,
            "bytes" => Type::Bytes(bytes_logical_type(attributes)?),
            "array" if schema.is_object() => Type::Array(self.any(&schema["items"], namespace)?),
            "map" if schema.is_object() => Type::Map(self.any(&schema["values"], namespace)?),
            "record" | "error" | "enum" | "fixed" if schema.is_object() => {
                return self.define(kind, schema, namespace);
            }
            name => return self.resolve(name, namespace),
        };
        Ok(self.add(compiled))
    }

    fn union(&mut self, branches: &[Json], namespace: Namespace) -> Result<TypeId, String> {
        let branches: Vec<_> =
            branches.iter().map(|branch| self.any(branch, namespace)).collect::<Result<_, _>>()?;
        if branches.iter().any(|&branch| matches!(self.types[branch], Type::Union(_))) {
            return Err("a union is directly inside a union".into());
        }
        Ok(self.add(Type::Union(branches)))
    }

    fn define(&mut self, kind: &str, schema: &Json, enclosing: Namespace) -> Result<TypeId, String> {
        let written = schema["name"].as_str().ok_or_else(|| format!("a type `{kind}` has no name"))?;
        let (namespace, name) = match (written.rsplit_once('.'), schema["namespace"].as_str()) {
            (Some((namespace, name)), _) => (self.namespace(namespace), name),
            (None, Some(namespace)) => (self.namespace(namespace), written),
            (None, None) => (enclosing, written),
        };
        // The name is known before the fields are, as they may use it.
        let id = self.add(Type::Null);
        self.names[namespace].insert(name.into(), id);
        let lacks = |attribute: &str| format!("`{written:.100}` has no valid `{attribute}`");
        self.types[id] = match kind {
            "enum" => {
                let symbols = schema["symbols"].as_array().and_then(|all| all.iter().map(quoted).collect());
                Type::Enum(symbols.ok_or_else(|| lacks("symbols"))?)
            }
            "fixed" => {
                let size = schema["size"].as_u64().and_then(|size| usize::try_from(size).ok());
                match (size.ok_or_else(|| lacks("size"))?, schema["logicalType"].as_str()) {
                    (16, Some("uuid")) => Type::Uuid,
                    (12, Some("duration")) => Type::Duration,
                    (size, _) => Type::Fixed(size, bytes_logical_type(schema)?),
                }
            }
            _ => {
                let mut fields = Vec::new();
                for field in schema["fields"].as_array().ok_or_else(|| lacks("fields"))? {
                    let name = quoted(&field["name"]).ok_or_else(|| lacks("fields"))?;
                    fields.push((name, self.any(&field["type"], namespace)?));
                }
                let is_decimal = schema["connect.name"] == logical::VARIABLE_DECIMAL
                    || (name == "VariableScaleDecimal" && namespace == self.namespace("io.debezium.data"));
                Type::Record(
                    fields,
                    if is_decimal { LogicalType::VariableDecimal } else { LogicalType::Plain },
                )
            }
        };
        Ok(id)
    }

    /// A short name is looked up in the enclosing namespace and then in none, as Avro's Java library does.
    fn resolve(&mut self, written: &str, enclosing: Namespace) -> Result<TypeId, String> {
        let (namespaces, name) = match written.rsplit_once('.') {
            Some((namespace, name)) => ([self.namespace(namespace); 2], name),
            None => ([enclosing, self.namespace("")], written),
        };
        let found = namespaces.iter().find_map(|&namespace| self.names[namespace].get(name));
        found.copied().ok_or_else(|| format!("the type `{written:.100}` is not defined"))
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

fn quoted(name: &Json) -> Option<String> {
    name.is_string().then(|| name.to_string())
}

/// Avro asks that an unknown logical type be ignored.
fn number_logical_type(schema: &Json) -> LogicalType {
    let by_avro = schema["logicalType"].as_str().and_then(logical::avro_time);
    by_avro.or_else(|| schema["connect.name"].as_str().and_then(logical::connect_time)).unwrap_or_default()
}

fn bytes_logical_type(schema: &Json) -> Result<LogicalType, String> {
    if schema["logicalType"] == "decimal" {
        schema
            .get("scale")
            .map_or(Ok(LogicalType::Decimal { scale: 0 }), |scale| logical::decimal(&scale.to_string()))
    } else if schema["connect.name"] == logical::CONNECT_DECIMAL {
        logical::decimal(&schema["connect.parameters"]["scale"].to_string())
    } else {
        Ok(LogicalType::Bytes)
    }
}
