//! The targets for the formats of records.

#[path = "../../consumer/crates/codec/src/decode/tests/protobuf/oracle.rs"]
mod oracle;

use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::IgnoredAny;
// The oracle takes the decoder's types from its parent.
use strait_codec::decode::{
    self, AvroSchema, DecodeError, Format, LogicalType, MessageId, ProtobufSchema, SchemaAnswer, Shape, Tape,
    Value,
};
use strait_shared::non_finite::StrictJson;

use self::oracle::{EVERY_TYPE, Oracle};
use crate::{columns, decoders, split_first_line};

/// The scanner takes the texts that `serde_json` takes, and no envelope or change event panics.
pub fn json(record: &[u8]) {
    let text = str::from_utf8(record).map(|text| text.strip_prefix('\u{feff}').unwrap_or(text));
    let is_json =
        text.is_ok_and(|text| serde_json::from_str::<IgnoredAny>(StrictJson::new(text).text()).is_ok());
    match decode::json(record, &mut Tape::default()) {
        Err(DecodeError::TooLarge(_)) => {}
        scanned => assert_eq!(scanned.is_ok(), is_json, "{scanned:?}"),
    }
    decoders::json(record, columns::check);
}

/// The first line is a schema, and the rest is a record.
pub fn avro(input: &[u8]) {
    let Some((schema, body)) = split_first_line(input) else { return };
    if let Ok(schema) = AvroSchema::compile(schema, &[]) {
        decoders::registered(SchemaAnswer::Avro(schema.into()), Format::Avro, body, columns::check);
    }
}

/// A message with every type of field gives what `prost-reflect` gives.
pub fn protobuf(message: &[u8]) {
    static ORACLE: LazyLock<Oracle> = LazyLock::new(|| Oracle::new(EVERY_TYPE));
    ORACLE.compare(message);
}

/// The first line is a schema, and the rest is a record with its message indexes. After an empty line comes a
/// descriptor instead.
pub fn protobuf_schema(input: &[u8]) {
    let (schema, body) = match split_first_line(input) {
        None => return,
        Some(("", descriptor)) => (BASE64_STANDARD.encode(descriptor), &[0][..]),
        Some((text, body)) => (text.to_owned(), body),
    };
    if let Ok(schema) = ProtobufSchema::compile(&schema, &[]) {
        decoders::registered(SchemaAnswer::Protobuf(schema.into()), Format::Protobuf, body, columns::check);
    }
}
