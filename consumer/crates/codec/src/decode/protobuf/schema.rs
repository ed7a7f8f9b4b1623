//! Compiles descriptors into what reading a message takes: its fields by number, with every type resolved.

use std::path::Path;

use foldhash::HashMap;
use prost_reflect::{
    Cardinality, DescriptorPool, EnumDescriptor, FieldDescriptor, FileDescriptor, MessageDescriptor,
};
use strait_shared::protobuf::{self, SchemaError};

use super::form::Form;
use super::wire::{Raw, Reader, WireType};
use crate::decode::enum_number::EnumNumber;
use crate::decode::logical::LogicalType;
use crate::decode::writer::Name;

/// A compiled Protobuf schema, with every message of its files.
#[derive(Debug)]
pub struct ProtobufSchema {
    pub(super) pool: DescriptorPool,
    messages: Vec<Message>,
    enums: Vec<Enum>,
    ids: HashMap<String, MessageId>,
    /// The messages at the top of a registry's schema, which a record's first index chooses from.
    pub(super) top_level: Vec<MessageId>,
}

/// A message of one [`ProtobufSchema`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MessageId(u32);

#[derive(Debug)]
pub(super) struct Message {
    pub full_name: String,
    pub form: Form,
    /// In the order of their numbers.
    pub fields: Vec<Field>,
    pub oneofs: usize,
    pub nested: Vec<MessageId>,
    pub origin: Origin,
}

/// What declared a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Message,
    Map,
    Group,
}

#[derive(Debug)]
pub(super) struct Field {
    pub number: u32,
    pub name: Name,
    pub kind: Kind,
    pub wire_type: WireType,
    pub label: Label,
    /// The position of its `oneof` in the message, if that has other members.
    pub oneof: Option<u32>,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Kind {
    Scalar(Scalar),
    Message(MessageId),
}

/// What the bits or the bytes of a value mean. A fixed-size integer differs only in its wire type.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Scalar {
    Double,
    Float,
    Int32,
    Int64,
    Uint32,
    Uint64,
    Sint32,
    Sint64,
    Bool,
    String,
    Bytes,
    Enum(u32),
}

/// How many values a field has, and what it is if it is not on the wire.
#[derive(Debug)]
pub(super) enum Label {
    /// Null.
    Optional,
    /// This value.
    Defaulted(Raw),
    /// An error.
    Required,
    List,
    /// Entries of this message, whose key is of this type.
    Map(MessageId, Scalar),
}

/// The values of an enum, in the order of their numbers.
#[derive(Debug)]
struct Enum(Vec<(i32, Name, LogicalType)>);

impl ProtobufSchema {
    /// Compiles a registry's schema. Each of `references` is the name that a file is imported by, and its text.
    pub fn compile(text: &str, references: &[(String, String)]) -> Result<Self, SchemaError> {
        let file = protobuf::compile(text, references)?;
        let mut schema = Self::new(file.parent_pool().clone());
        schema.top_level =
            indexed_file(file).messages().map(|message| schema.ids[message.full_name()]).collect();
        Ok(schema)
    }

    /// Compiles a directory of `.proto` files, one such file, or a descriptor set.
    pub fn load(path: &Path) -> Result<Self, SchemaError> {
        protobuf::load(path).map(Self::new)
    }

    fn new(pool: DescriptorPool) -> Self {
        let compiler = Compiler {
            messages: pool
                .all_messages()
                .zip(0..)
                .map(|(it, id)| (it.full_name().into(), MessageId(id)))
                .collect(),
            enums: pool.all_enums().zip(0..).map(|(it, id)| (it.full_name().into(), id)).collect(),
        };
        let mut messages: Vec<_> = pool.all_messages().map(|message| compiler.message(&message)).collect();
        for field in pool.all_messages().flat_map(|message| message.fields().collect::<Vec<_>>()) {
            if let (true, (Kind::Message(MessageId(id)), _)) = (field.is_group(), compiler.kind(&field)) {
                messages[id as usize].origin = Origin::Group;
            }
        }
        let enums = pool.all_enums().map(|values| Enum::new(&values)).collect();
        Self { messages, enums, ids: compiler.messages, top_level: Vec::new(), pool }
    }

    /// The message of this full name, which may start with a dot. The error names the nearest one.
    pub fn message(&self, full_name: &str) -> Result<MessageId, String> {
        match self.ids.get(full_name.strip_prefix('.').unwrap_or(full_name)) {
            Some(id) => Ok(*id),
            None => protobuf::find_message(&self.pool, full_name)
                .map(|message| self.ids[message.full_name()])
                .map_err(|error| error.to_string()),
        }
    }

    /// The message of the user's own files, if they define only one beside those that are nested in it.
    pub fn only_message(&self) -> Option<MessageId> {
        let mut own = protobuf::own_messages(&self.pool).filter(|message| message.parent_message().is_none());
        own.next().filter(|_| own.next().is_none()).map(|message| self.ids[message.full_name()])
    }

    /// Whether `bytes` hold fields, and none of them is one of `message`.
    #[inline]
    pub(in crate::decode) fn has_only_unknown_fields(&self, message: MessageId, bytes: &[u8]) -> bool {
        let mut reader = Reader::new(bytes, Raw::span(0, bytes.len()));
        while !reader.is_done()
            && let Ok((number, wire_type)) = reader.tag()
            && self.get(message).position(number).is_none()
            && reader.value(number, wire_type).is_ok()
        {
            if reader.is_done() {
                return true;
            }
        }
        false
    }

    /// The full name of `message`.
    pub fn name(&self, message: MessageId) -> &str {
        &self.get(message).full_name
    }

    #[inline]
    pub(super) fn get(&self, MessageId(id): MessageId) -> &Message {
        &self.messages[id as usize]
    }

    /// The name of an enum's value, with the logical type that holds its number.
    #[inline]
    pub(super) fn enum_value(&self, id: u32, number: i32) -> Option<(&Name, LogicalType)> {
        let Enum(values) = &self.enums[id as usize];
        let (_, name, logical_type) = &values[values.binary_search_by_key(&number, |value| value.0).ok()?];
        Some((name, *logical_type))
    }
}

impl Message {
    /// The position of the field with this number. Most messages number their fields from 1 without a gap.
    #[inline]
    pub fn position(&self, number: u32) -> Option<usize> {
        let guess = (number as usize).wrapping_sub(1);
        if self.fields.get(guess).is_some_and(|field| field.number == number) {
            return Some(guess);
        }
        self.fields.binary_search_by_key(&number, |field| field.number).ok()
    }
}

impl Enum {
    fn new(descriptor: &EnumDescriptor) -> Self {
        // Of several names for one number, the one that is declared first counts.
        let mut declared: Vec<_> = descriptor.enum_descriptor_proto().value.iter().collect();
        declared.sort_by_key(|value| value.number());
        declared.dedup_by_key(|value| value.number());
        let values = declared.into_iter().map(|value| {
            let logical_type = EnumNumber::new(value.number()).map_or(LogicalType::Plain, LogicalType::Enum);
            (value.number(), Name::new(value.name()), logical_type)
        });
        Self(values.collect())
    }
}

/// A schema that only imports one file publicly stands for that file, as it does for Confluent's serializers.
fn indexed_file(file: FileDescriptor) -> FileDescriptor {
    let is_alias = file.messages().len() == 0 && file.enums().len() == 0 && file.dependencies().len() == 1;
    let imported = file.public_dependencies().next();
    imported.filter(|_| is_alias).unwrap_or(file)
}

/// The position of each type, by its full name.
struct Compiler {
    messages: HashMap<String, MessageId>,
    enums: HashMap<String, u32>,
}

impl Compiler {
    fn message(&self, message: &MessageDescriptor) -> Message {
        let mut fields: Vec<_> = message.fields().map(|field| self.field(&field)).collect();
        fields.sort_by_key(|field| field.number);
        Message {
            full_name: message.full_name().to_owned(),
            form: Form::of(message),
            fields,
            oneofs: message.oneofs().len(),
            nested: message.child_messages().map(|nested| self.messages[nested.full_name()]).collect(),
            origin: if message.is_map_entry() { Origin::Map } else { Origin::Message },
        }
    }

    fn field(&self, field: &FieldDescriptor) -> Field {
        let (kind, wire_type) = self.kind(field);
        let has_rivals = field.containing_oneof().is_some_and(|oneof| oneof.fields().len() > 1);
        let oneof = field.field_descriptor_proto().oneof_index.filter(|_| has_rivals).map(i32::cast_unsigned);
        let label = match field.cardinality() {
            Cardinality::Repeated => self.map(field).unwrap_or(Label::List),
            Cardinality::Required => Label::Required,
            Cardinality::Optional if field.containing_oneof().is_some() => Label::Optional,
            Cardinality::Optional => {
                let is_nullable = field.supports_presence() && !field.parent_message().is_map_entry();
                if is_nullable { Label::Optional } else { default_of(field) }
            }
        };
        Field { number: field.number(), name: Name::new(field.name()), kind, wire_type, label, oneof }
    }

    fn kind(&self, field: &FieldDescriptor) -> (Kind, WireType) {
        use prost_reflect::Kind as Type;
        let (scalar, wire_type) = match field.kind() {
            Type::Message(message) => {
                let wire_type = if field.is_group() { WireType::Group } else { WireType::Delimited };
                return (Kind::Message(self.messages[message.full_name()]), wire_type);
            }
            Type::Double => (Scalar::Double, WireType::Fixed64),
            Type::Float => (Scalar::Float, WireType::Fixed32),
            Type::Int32 => (Scalar::Int32, WireType::Varint),
            Type::Int64 => (Scalar::Int64, WireType::Varint),
            Type::Uint32 => (Scalar::Uint32, WireType::Varint),
            Type::Uint64 => (Scalar::Uint64, WireType::Varint),
            Type::Sint32 => (Scalar::Sint32, WireType::Varint),
            Type::Sint64 => (Scalar::Sint64, WireType::Varint),
            Type::Fixed32 => (Scalar::Uint32, WireType::Fixed32),
            Type::Fixed64 => (Scalar::Uint64, WireType::Fixed64),
            Type::Sfixed32 => (Scalar::Int32, WireType::Fixed32),
            Type::Sfixed64 => (Scalar::Int64, WireType::Fixed64),
            Type::Bool => (Scalar::Bool, WireType::Varint),
            Type::String => (Scalar::String, WireType::Delimited),
            Type::Bytes => (Scalar::Bytes, WireType::Delimited),
            Type::Enum(values) => (Scalar::Enum(self.enums[values.full_name()]), WireType::Varint),
        };
        (Kind::Scalar(scalar), wire_type)
    }

    /// The label of a repeated field that is a map. Kafka Connect's converter writes a map as a list of entries,
    /// which only their name marks.
    fn map(&self, field: &FieldDescriptor) -> Option<Label> {
        let prost_reflect::Kind::Message(entry) = field.kind() else { return None };
        let is_connects = entry.name().starts_with("ConnectDefault") && entry.name().ends_with("Entry");
        let key = entry.get_field(1).filter(|key| key.cardinality() == Cardinality::Optional)?;
        let is_map = (entry.is_map_entry() || is_connects) && entry.fields().map(|it| it.number()).eq([1, 2]);
        match self.kind(&key).0 {
            Kind::Scalar(Scalar::Double | Scalar::Float | Scalar::Bytes | Scalar::Enum(_))
            | Kind::Message(_) => None,
            Kind::Scalar(key) => is_map.then(|| Label::Map(self.messages[entry.full_name()], key)),
        }
    }
}

/// The default of `field`, as it would be on the wire. Only an enum of proto2, as a map's value, has one that is not zero.
fn default_of(field: &FieldDescriptor) -> Label {
    let number = field.default_value().as_enum_number().unwrap_or(0);
    Label::Defaulted(Raw(i64::from(number).cast_unsigned()))
}
