//! Describes a Protobuf message in the terms that all schemas share.
//!
//! The logical types here are applied only to a change event's key that came as JSON without a schema. So they say what
//! Kafka Connect writes there for a field of the same type.

use scylla::cluster::metadata::NativeType;

use super::form::Form;
use super::schema::{Field, Kind, Label, Message, MessageId, ProtobufSchema, Scalar};
use crate::decode::declared::{Declared, MAX_DECLARED_DEPTH, MAX_DECLARED_TYPES};
use crate::decode::logical::{self, LogicalType, TimeUnit};

impl ProtobufSchema {
    pub(in crate::decode) fn declared(&self, message: MessageId) -> Declared {
        Expansion { schema: self, types_left: MAX_DECLARED_TYPES }.message(self.get(message), 0)
    }

    /// The scale that Connect's converter notes beside a decimal field.
    fn noted_scale(&self, message: &Message, field: &Field) -> Option<LogicalType> {
        let meta = self.pool.get_extension_by_name("confluent.field_meta")?;
        let options = self.pool.get_message_by_name(&message.full_name)?.get_field(field.number)?.options();
        let meta = options.has_extension(&meta).then(|| options.get_extension(&meta))?;
        let params = meta.as_message()?.get_field_by_name("params")?;
        let scale = params.as_map()?.get(&prost_reflect::MapKey::String("scale".into()))?;
        logical::decimal(scale.as_str()?).ok()
    }
}

struct Expansion<'s> {
    schema: &'s ProtobufSchema,
    types_left: usize,
}

impl Expansion<'_> {
    fn message(&mut self, message: &Message, depth: usize) -> Declared {
        let logical = |logical_type| Declared::scalar(NativeType::Decimal, logical_type);
        match message.form {
            Form::Object => {
                let fields = message.fields.iter().take(self.types_left);
                let fields = fields.map(|field| (field.name.text(), self.field(message, field, depth + 1)));
                Declared::object(&message.full_name, fields.collect())
            }
            // JSON of any shape, which only its values can describe.
            Form::Json => Declared::Unknown,
            Form::Wrapper if matches!(message.fields[0].kind, Kind::Message(_)) => Declared::Unknown,
            Form::Wrapper => self.field(message, &message.fields[0], depth),
            Form::Timestamp | Form::DateTime => logical(LogicalType::Instant(TimeUnit::Millis)),
            Form::Date => logical(LogicalType::Instant(TimeUnit::Days)),
            Form::TimeOfDay => logical(LogicalType::TimeOfDay(TimeUnit::Millis)),
            Form::Duration => Declared::Scalar(NativeType::Duration, LogicalType::Undeclared),
            Form::TextDecimal => logical(LogicalType::Plain),
            Form::BinaryDecimal | Form::VariableDecimal => logical(LogicalType::VariableDecimal),
        }
    }

    fn field(&mut self, message: &Message, field: &Field, depth: usize) -> Declared {
        // An unknown type takes memory too, so it counts.
        self.types_left = self.types_left.saturating_sub(1);
        if depth >= MAX_DECLARED_DEPTH || self.types_left == 0 {
            return Declared::Unknown;
        }
        let schema = self.schema;
        if let Label::Map(entry, key) = field.label {
            let entry = schema.get(entry);
            return Declared::Map(
                Box::new(scalar(key)),
                Box::new(self.field(entry, &entry.fields[1], depth + 1)),
            );
        }
        let one = match field.kind {
            Kind::Scalar(kind) => scalar(kind),
            Kind::Message(id) if schema.get(id).form == Form::BinaryDecimal => {
                let logical_type = schema.noted_scale(message, field).unwrap_or(LogicalType::VariableDecimal);
                Declared::Scalar(NativeType::Decimal, logical_type)
            }
            Kind::Message(id) => self.message(schema.get(id), depth),
        };
        if matches!(field.label, Label::List) { Declared::List(Box::new(one)) } else { one }
    }
}

fn scalar(scalar: Scalar) -> Declared {
    let (natural, logical_type) = match scalar {
        Scalar::Double => (NativeType::Double, LogicalType::Plain),
        Scalar::Float => (NativeType::Float, LogicalType::Plain),
        // Connect's converter drops the names that say which integers are times.
        Scalar::Int32 | Scalar::Int64 | Scalar::Uint32 | Scalar::Sint32 | Scalar::Sint64 => {
            (NativeType::BigInt, LogicalType::Undeclared)
        }
        Scalar::Uint64 => (NativeType::Varint, LogicalType::Plain),
        Scalar::Bool => (NativeType::Boolean, LogicalType::Plain),
        Scalar::String | Scalar::Enum(_) => (NativeType::Text, LogicalType::Plain),
        Scalar::Bytes => (NativeType::Blob, LogicalType::Bytes),
    };
    Declared::Scalar(natural, logical_type)
}
