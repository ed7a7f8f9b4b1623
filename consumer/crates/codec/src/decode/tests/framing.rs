//! How a record names its schema and its message, and what is remembered of the registry's answers.

use super::*;
use crate::record::Header;

const PROTO: &str =
    "syntax = 'proto3'; package shop; message Stock { int32 n = 1; } message Key { string sku = 1; }";

fn protobuf() -> Arc<ProtobufSchema> {
    Arc::new(ProtobufSchema::compile(PROTO, &[]).unwrap())
}

fn with_header(
    name: &str,
    header: &[u8],
    value: &[u8],
    format: Format,
    schemas: &Schemas,
) -> Result<String, DecodeError> {
    let headers = Headers::Listed(vec![Header { name: name.into(), value: Some(header.into()) }]);
    match payload(Some(value), &headers, format, schemas, &mut Tape::default())? {
        Payload::Plain(value) => Ok(value.json().into_owned()),
        other => panic!("{other:?}"),
    }
}

#[test]
fn text_and_bytes_are_the_whole_value_and_may_be_empty() {
    assert_eq!(read("\"quoted\"", Format::Text).unwrap(), r#"raw \"quoted\""#);
    assert_eq!(read("", Format::Text).unwrap(), "raw ");
    assert_malformed(read(b"a\xff", Format::Text), "byte 1 is not UTF-8");
    assert_eq!(read(b"\0\xff", Format::Bytes).unwrap(), "\"AP8=\"~Bytes");
    assert_eq!(read("", Format::Bytes).unwrap(), "\"\"~Bytes");
}

#[test]
fn an_id_in_a_header_comes_before_what_looks_like_a_prefix() {
    let mut schemas = registry_with(r#"{"type":"fixed","name":"F","size":6}"#);
    let read = |header: &[u8], schemas: &Schemas| {
        with_header("__value_schema_id", header, &framed(9, [1]), Format::Avro, schemas)
    };
    assert_eq!(read(&framed(ID, []), &schemas).unwrap(), "\"AAAAAAkB\"");
    let guid = SchemaRef { id: SchemaId::Guid([1; 16]), part: Part::Value };
    assert_eq!(read(&[1; 17], &schemas), Err(DecodeError::NeedsSchema(guid)));
    schemas.learn(guid, SchemaAnswer::Unusable("is odd".into()));
    assert_malformed(read(&[1; 17], &schemas), "schema 01010101-0101-0101-0101-010101010101 is odd");
    assert_malformed(read(&[1; 9], &schemas), "a GUID of 16");
}

#[test]
fn the_indexes_of_a_message_follow_its_id_wherever_that_is() {
    let schemas = answering(SchemaAnswer::Protobuf(protobuf()));
    let read = |indexes: &[u8], value: &[u8]| {
        with_header("__value_schema_id", &framed(ID, indexes), value, Format::Protobuf, &schemas)
    };
    assert_eq!(read(&[0], &[]).unwrap(), r#"{"n":0}"#);
    assert_eq!(read(&[], &[8, 5]).unwrap(), r#"{"n":5}"#);
    assert_eq!(read(&[2, 2], b"\n\x01a").unwrap(), r#"{"sku":"a"}"#);
    assert_eq!(read_key(framed(ID, b"\x02\x02\n\x01a"), Format::Json, &schemas).unwrap(), r#"{"sku":"a"}"#);

    let schemas = schemas.with_messages(Messages { value: Some("shop.Stock".into()), ..Messages::default() });
    assert_eq!(read_with(framed(ID, [0]), Format::Protobuf, &schemas).unwrap(), r#"{"n":0}"#);
    assert_malformed(read_with(framed(ID, [2, 2]), Format::Protobuf, &schemas), "it is a shop.Key");
}

#[test]
fn without_a_registry_the_route_or_a_header_names_the_message() {
    let schemas = |value: Option<&str>| {
        let value = value.map(str::to_owned);
        let messages = Messages {
            files: Some(protobuf()),
            value,
            key: Some("shop.Key".into()),
            header: Some("type".into()),
        };
        Schemas::new(false).with_messages(messages)
    };
    let (named, unnamed) = (schemas(Some("shop.Stock")), schemas(None));
    assert_eq!(read_with("", Format::Protobuf, &named).unwrap(), r#"{"n":0}"#);
    assert_eq!(read_with(framed(9, [0, 8, 5]), Format::Protobuf, &named).unwrap(), r#"{"n":5}"#);
    assert_eq!(read_key("\n\x01a", Format::Protobuf, &named).unwrap(), r#"{"sku":"a"}"#);
    let by_header = |name: &str| with_header("type", name.as_bytes(), b"", Format::Protobuf, &named);
    assert_eq!(by_header("type.googleapis.com/shop.Key").unwrap(), r#"{"sku":""}"#);
    assert_malformed(by_header("shop.Kye"), "shop.Key");
    assert_malformed(read_with("", Format::Protobuf, &unnamed), "no header \"type\"");
    assert_malformed(read("\x08\x05", Format::Protobuf), "files");
}

#[test]
fn what_is_plainly_not_the_routes_message_is_refused() {
    let messages =
        Messages { files: Some(protobuf()), value: Some("shop.Stock".into()), ..Messages::default() };
    let schemas = Schemas::new(false).with_messages(messages);
    let read_stock = |bytes: &[u8]| read_with(bytes, Format::Protobuf, &schemas);
    assert_malformed(read_stock(&framed(9, [2, 2])), "stands elsewhere");
    assert_malformed(read_stock(b"hi"), "none of its fields");
    assert_eq!(read_stock(b"hi\x08\x05").unwrap(), r#"{"n":5}"#);
    assert_malformed(read_stock(br#"{"n":5}"#), "it is JSON");
    assert_malformed(read(framed(9, "a"), Format::Text), "registry's prefix");
    let mut tape = Tape::default();
    let rules = KeyRules { format: Format::Protobuf, ..KeyRules::default() };
    let unnamed_key = key(b"\n\norder-1234", &Headers::default(), rules, &schemas, &mut tape).unwrap();
    assert_eq!(unnamed_key.logical_type, LogicalType::BinaryKey);
}

#[test]
fn a_miss_is_remembered_for_five_seconds_from_its_first_use_and_an_unusable_schema_for_good() {
    let mut schemas = Schemas::new(true);
    for id in [1, 2] {
        schemas.learn(of_value(id), SchemaAnswer::Missing("is not there".into()));
    }
    schemas.learn(of_value(3), SchemaAnswer::Unusable("is odd".into()));
    let mut read_at = |now_ms, id| {
        schemas.set_time(now_ms);
        read_with(framed(id, [0]), Format::Avro, &schemas)
    };
    assert_malformed(read_at(20_000, 1), "schema 1 is not there");
    assert_malformed(read_at(24_999, 1), "schema 1 is not there");
    assert_eq!(read_at(25_000, 1), Err(DecodeError::NeedsSchema(of_value(1))));
    assert_eq!(read_at(60_000, 2), Err(DecodeError::NeedsSchema(of_value(2))));
    assert_malformed(read_at(i64::MAX, 3), "schema 3 is odd");
}

#[test]
fn the_cache_forgets_its_oldest_schema() {
    let mut schemas = Schemas::new(true);
    let limit = MAX_SCHEMAS as u32;
    (0..=limit).for_each(|id| schemas.learn(of_value(id), SchemaAnswer::Json));
    assert_eq!([0, 1, limit].map(|id| schemas.get(of_value(id)).is_ok()), [false, true, true]);
}
