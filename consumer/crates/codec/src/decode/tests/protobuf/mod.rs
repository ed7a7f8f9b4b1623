//! Protobuf messages and schemas.

mod debezium;
mod hostile;
mod indexes;
mod oracle;
mod random;
mod values;

use prost_reflect::DynamicMessage;
use prost_reflect::prost::Message;
use serde_json::Value as Json;

use super::{assert_malformed, assert_too_large, show};
use crate::decode::{self, DecodeError, LogicalType, MessageId, ProtobufSchema, Shape, Tape, Value};

/// A schema whose first message is read.
struct Sample {
    schema: ProtobufSchema,
    message: MessageId,
    text: String,
}

impl Sample {
    fn new(text: &str) -> Self {
        let schema = ProtobufSchema::compile(text, &[]).unwrap();
        let (message, _) = schema.indexed(&[0], None).unwrap();
        Self { schema, message, text: text.to_owned() }
    }

    /// A proto3 message with these fields, which may be of the well-known types.
    fn with_fields(fields: &str) -> Self {
        let files = "google/protobuf/duration google/protobuf/struct google/protobuf/timestamp \
            google/protobuf/wrappers google/type/date google/type/datetime google/type/decimal \
            google/type/timeofday confluent/type/decimal";
        let imports: String = files.split(' ').map(|file| format!("import \"{file}.proto\";")).collect();
        Self::new(&format!("syntax = \"proto3\"; {imports} message M {{ {fields} }}"))
    }

    /// The message that Protobuf's JSON mapping gives for `json`, as `prost-reflect` writes it.
    fn encoded(&self, json: Json) -> Vec<u8> {
        let file = strait_shared::protobuf::compile(&self.text, &[]).unwrap();
        let descriptor = file.parent_pool().get_message_by_name(self.schema.name(self.message)).unwrap();
        DynamicMessage::deserialize(descriptor, json).unwrap().encode_to_vec()
    }

    fn read(&self, bytes: &[u8]) -> Result<String, DecodeError> {
        self.schema.decode(bytes, self.message, &mut Tape::default()).map(show)
    }

    fn round_trip(&self, json: Json) -> String {
        self.read(&self.encoded(json)).unwrap()
    }
}

/// Field `number` with these bytes.
fn delimited(number: u8, bytes: &[u8]) -> Vec<u8> {
    let mut field = vec![number << 3 | 2];
    prost_reflect::prost::encode_length_delimiter(bytes.len(), &mut field).unwrap();
    field.extend(bytes);
    field
}
