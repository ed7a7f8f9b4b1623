//! What a schema says about a value, whether the schema is Kafka Connect's, Avro's or Protobuf's.

use std::collections::BTreeMap;

use scylla::cluster::metadata::NativeType;

use super::logical::{self, LogicalType};

/// The fields that a cell of Debezium for Cassandra or YugabyteDB can have.
pub(super) const CELL_FIELDS: [&str; 3] = ["value", "set", "deletion_ts"];

/// A type may contain itself, or the same type many times over. What lies beyond these limits is unknown.
pub(super) const MAX_DECLARED_DEPTH: usize = 12;
pub(super) const MAX_DECLARED_TYPES: usize = 20_000;

/// The type that a schema gives a value.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Declared {
    /// One of several types, or one that Strait does not know.
    Unknown,
    /// A single value, with the column type that holds all values of its kind.
    Scalar(NativeType, LogicalType),
    /// An array.
    List(Box<Declared>),
    /// A map, with the types of its keys and its values.
    Map(Box<Declared>, Box<Declared>),
    /// An object with these fields.
    Struct(BTreeMap<String, Declared>),
    /// An object that wraps a column in its field `value`, as some connectors send it.
    Cell(Box<Declared>),
}

impl Declared {
    /// A scalar whose column type is `plain`, unless its logical type asks for another.
    pub(super) fn scalar(plain: NativeType, logical_type: LogicalType) -> Self {
        Self::Scalar(logical_type.natural_type().unwrap_or(plain), logical_type)
    }

    /// A string that a column of type `natural` holds.
    pub(super) fn text(natural: NativeType) -> Self {
        let logical_type = logical::of_text(&natural);
        Self::Scalar(natural, logical_type)
    }

    /// An object whose schema has `name`, which may be empty.
    pub(super) fn object(name: &str, mut fields: BTreeMap<String, Self>) -> Self {
        let is_flagged =
            fields.contains_key("set") && fields.keys().all(|name| CELL_FIELDS.contains(&name.as_str()));
        let may_be_cell =
            is_flagged || (fields.len() == 1 && matches!(name.rsplit('.').next(), Some("Cell" | "")));
        match may_be_cell.then(|| fields.remove("value")).flatten() {
            Some(value) => Self::Cell(Box::new(value)),
            None => Self::Struct(fields),
        }
    }

    /// The type of an object's field.
    pub fn field(&self, name: &str) -> Option<&Self> {
        match self {
            Self::Struct(fields) => fields.get(name),
            Self::Cell(value) if name == "value" => Some(value),
            _ => None,
        }
    }
}
