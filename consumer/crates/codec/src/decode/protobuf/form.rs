//! Recognises the messages that stand for something other than an object of their fields.

use prost_reflect::{Cardinality, FieldDescriptor, Kind, MessageDescriptor};

/// What a message is written as.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Object,
    /// Its only field: a wrapper, a `Struct` or a `ListValue`.
    Wrapper,
    /// `google.protobuf.Value`, which is any JSON value.
    Json,
    Timestamp,
    Duration,
    Date,
    TimeOfDay,
    DateTime,
    /// Google's decimal, which is text.
    TextDecimal,
    /// Confluent's decimal, which is unscaled bytes, a precision and a scale.
    BinaryDecimal,
    /// Debezium's decimal, which stays an object of its scale and its unscaled bytes.
    VariableDecimal,
}

impl Form {
    /// A schema may bring its own file of any name, so the fields are checked as well as the name.
    pub fn of(message: &MessageDescriptor) -> Self {
        let has_names =
            |names: &[&str]| message.fields().zip(names).all(|(field, name)| field.name() == *name);
        let (form, expected) = match (message.package_name(), message.name()) {
            (_, "VariableScaleDecimal") if has_names(&["scale", "value"]) => {
                (Self::VariableDecimal, "int32 bytes")
            }
            _ if message.parent_message().is_some() => return Self::Object,
            ("google.protobuf", "Timestamp") => (Self::Timestamp, "int64 int32"),
            ("google.protobuf", "Duration") => (Self::Duration, "int64 int32"),
            ("google.protobuf", "Value") => (Self::Json, "enum double string bool Struct ListValue"),
            ("google.protobuf", "Struct") => (Self::Wrapper, "[FieldsEntry]"),
            ("google.protobuf", "ListValue") => (Self::Wrapper, "[Value]"),
            ("google.protobuf", "DoubleValue") => (Self::Wrapper, "double"),
            ("google.protobuf", "FloatValue") => (Self::Wrapper, "float"),
            ("google.protobuf", "Int64Value") => (Self::Wrapper, "int64"),
            ("google.protobuf", "UInt64Value") => (Self::Wrapper, "uint64"),
            ("google.protobuf", "Int32Value") => (Self::Wrapper, "int32"),
            ("google.protobuf", "UInt32Value") => (Self::Wrapper, "uint32"),
            ("google.protobuf", "BoolValue") => (Self::Wrapper, "bool"),
            ("google.protobuf", "StringValue") => (Self::Wrapper, "string"),
            ("google.protobuf", "BytesValue") => (Self::Wrapper, "bytes"),
            ("google.type", "Date") => (Self::Date, "int32 int32 int32"),
            ("google.type", "TimeOfDay") => (Self::TimeOfDay, "int32 int32 int32 int32"),
            ("google.type", "DateTime") => {
                (Self::DateTime, "int32 int32 int32 int32 int32 int32 int32 Duration TimeZone")
            }
            ("google.type", "Decimal") => (Self::TextDecimal, "string"),
            ("confluent.type", "Decimal") => (Self::BinaryDecimal, "bytes uint32 int32"),
            _ => return Self::Object,
        };
        if signature(message) == expected { form } else { Self::Object }
    }
}

/// The types of the fields, in the order of their numbers.
fn signature(message: &MessageDescriptor) -> String {
    let type_of = |field: FieldDescriptor| {
        let name = match field.kind() {
            // The name alone could be that of a scalar, or of a message with other fields.
            Kind::Message(inner) if is_googles(&inner) => inner.name().to_owned(),
            Kind::Message(_) => "message".to_owned(),
            Kind::Enum(_) => "enum".to_owned(),
            scalar => format!("{scalar:?}"),
        };
        if field.cardinality() == Cardinality::Repeated { format!("[{name}]") } else { name }
    };
    message.fields().map(type_of).collect::<Vec<_>>().join(" ")
}

/// Whether a message that a well-known type contains is sure to have the fields that Google gave it.
fn is_googles(message: &MessageDescriptor) -> bool {
    if message.full_name() == "google.type.TimeZone" {
        return message
            .fields()
            .map(|field| (field.kind(), field.is_list()))
            .eq(vec![(Kind::String, false); 2]);
    }
    // No schema can replace these files.
    matches!(message.parent_file().name(), "google/protobuf/struct.proto" | "google/protobuf/duration.proto")
}
