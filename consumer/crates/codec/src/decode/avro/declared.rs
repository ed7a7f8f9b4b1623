//! Describes an Avro schema in the terms that all schemas share.

use scylla::cluster::metadata::NativeType;

use super::schema::{AvroSchema, Type, TypeId};
use crate::decode::declared::{Declared, MAX_DECLARED_DEPTH, MAX_DECLARED_TYPES};
use crate::decode::logical::LogicalType;

impl AvroSchema {
    pub(in crate::decode) fn declared(&self) -> Declared {
        Expansion { types: &self.types, types_left: MAX_DECLARED_TYPES }.expand(self.root, 0)
    }
}

struct Expansion<'s> {
    types: &'s [Type],
    types_left: usize,
}

impl Expansion<'_> {
    fn expand(&mut self, id: TypeId, depth: usize) -> Declared {
        // An unknown type takes memory too, so it counts.
        self.types_left = self.types_left.saturating_sub(1);
        if depth == MAX_DECLARED_DEPTH || self.types_left == 0 {
            return Declared::Unknown;
        }
        let types = self.types;
        let plain = |natural| Declared::Scalar(natural, LogicalType::Plain);
        match &types[id] {
            Type::Null => Declared::Unknown,
            Type::Boolean => plain(NativeType::Boolean),
            Type::Int(logical_type) | Type::Long(logical_type) => {
                Declared::scalar(NativeType::BigInt, *logical_type)
            }
            Type::Float => plain(NativeType::Float),
            Type::Double => plain(NativeType::Double),
            Type::String(natural) => Declared::text(natural.clone()),
            Type::Bytes(logical_type) | Type::Fixed(_, logical_type) => {
                Declared::scalar(NativeType::Blob, *logical_type)
            }
            Type::Uuid => Declared::text(NativeType::Uuid),
            Type::Duration => plain(NativeType::Duration),
            Type::BigDecimal | Type::Record { logical_type: LogicalType::VariableDecimal, .. } => {
                Declared::scalar(NativeType::Decimal, LogicalType::VariableDecimal)
            }
            Type::Enum(_) => plain(NativeType::Text),
            Type::Array(item) => Declared::List(Box::new(self.expand(*item, depth + 1))),
            Type::Map(item) => {
                Declared::Map(Box::new(plain(NativeType::Text)), Box::new(self.expand(*item, depth + 1)))
            }
            Type::Union(branches) => {
                let mut given = branches.iter().filter(|branch| !matches!(types[**branch], Type::Null));
                match (given.next(), given.next()) {
                    (Some(only), None) => self.expand(*only, depth),
                    _ => Declared::Unknown,
                }
            }
            Type::Record { name, fields, .. } => {
                let fields = fields
                    .iter()
                    .take(self.types_left)
                    .map(|(name, id)| (name.text(), self.expand(*id, depth + 1)));
                Declared::object(name, fields.collect())
            }
        }
    }
}
