//! Change events in the schemas that Confluent's `ProtobufConverter` makes, as its source lays them out.

use serde_json::json;

use super::*;
use crate::decode::framing::{Schema, Unwrapped};
use crate::decode::tape::Buffers;
use crate::decode::{Connector, Declared, Payload, debezium, protobuf};

const ENVELOPE: &str = r#"syntax = "proto3"; package shop.public.orders;
import "confluent/type/decimal.proto"; import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
message Envelope {
  Value before = 1; Value after = 2; Source source = 3; string op = 4; optional int64 ts_ms = 5;
  message Value {
    int32 id = 1 [(confluent.field_meta) = { params: [ { key: "connect.type", value: "int16" } ] }];
    optional int64 seen = 2;
    google.protobuf.Timestamp paid = 3;
    confluent.type.Decimal total = 4 [(confluent.field_meta) = {
      params: [ { key: "precision", value: "12" }, { key: "scale", value: "2" } ] }];
    VariableScaleDecimal rate = 5;
    google.protobuf.StringValue note = 6;
    repeated ConnectDefault1Entry tags = 7;
    message VariableScaleDecimal { int32 scale = 1; bytes value = 2; }
    message ConnectDefault1Entry { string key = 1; optional string value = 2; }
  }
  message Source { string connector = 1; }
}"#;

fn unwrapped<'a, 's>(sample: &'s Sample, message: Json, buffers: &'a mut Buffers) -> Unwrapped<'a, 's> {
    let value =
        protobuf::transcode(&sample.encoded(message), &sample.schema, sample.message, buffers).unwrap();
    Unwrapped { value, schema: Some(Schema::Protobuf(&sample.schema, sample.message)), was_payload: false }
}

fn event(sample: &Sample, message: Json) -> String {
    let Tape { buffers, connect_schemas, memory } = &mut Tape::default();
    let event = debezium::unwrap(unwrapped(sample, message, buffers), connect_schemas, memory).unwrap();
    match debezium::event(event, memory).unwrap() {
        Payload::Change(change) => format!("{:?} {}", change.kind, show(change.row)),
        other => format!("{other:?}"),
    }
}

#[test]
fn a_row_keeps_the_types_that_the_converter_keeps_and_assumes_no_unit() {
    let after = json!({
        "id": 1, "seen": 5, "paid": "1970-01-01T00:00:01Z", "total": {"value": "AeI6", "scale": 2},
        "rate": {"scale": 3, "value": "/w=="}, "note": "__debezium_unavailable_value", "tags": [{"key": "a"}],
    });
    let expected = [
        r#"Update {"id":1~Undeclared,"seen":5~Undeclared,"paid":1000000000~Instant(Nanos),"total":"AeI6"~Decimal(2),"#,
        r#""rate":{"scale":3,"value":"/w=="~Bytes}~VariableDecimal,"note":"__debezium_unavailable_value"~Unavailable,"#,
        r#""tags":{"a":null}}"#,
    ];
    assert_eq!(event(&Sample::new(ENVELOPE), json!({"op": "u", "after": after})), expected.concat());
}

#[test]
fn deletes_keys_and_heartbeats_are_read() {
    let delete = event(&Sample::new(ENVELOPE), json!({"op": "d", "before": {"id": 7}}));
    assert!(delete.starts_with(r#"Delete {"id":7~Undeclared,"seen":null,"#), "{delete}");
    assert_eq!(event(&Sample::with_fields("int64 ts_ms = 1;"), json!({"ts_ms": 5})), "Housekeeping");

    let sample = Sample::with_fields("int32 id = 1; string region = 2;");
    let Tape { buffers, memory, .. } = &mut Tape::default();
    let key = debezium::key(unwrapped(&sample, json!({}), buffers), Connector::PostgreSql, memory).unwrap();
    assert_eq!(show(key), r#"{"id":0~Undeclared,"region":""}"#);
}

#[test]
fn the_row_type_has_the_scale_that_the_converter_notes() {
    let sample = Sample::new(ENVELOPE);
    let row = debezium::row_type(&sample.schema.declared(sample.message), Connector::PostgreSql).unwrap();
    assert!(matches!(row.field("total"), Some(Declared::Scalar(_, LogicalType::Decimal { scale: 2 }))));
    assert!(matches!(row.field("tags"), Some(Declared::Map(..))));
}

#[test]
fn an_empty_string_is_no_document_of_mongodb() {
    let sample = Sample::with_fields(
        "string before = 1; string after = 2; U updateDescription = 3; string op = 4;
         message U { repeated string removedFields = 1; string updatedFields = 2; }",
    );
    assert_eq!(event(&sample, json!({"op": "c", "after": r#"{"a":1}"#})), r#"Insert {"a":1}"#);
    assert_eq!(event(&sample, json!({"op": "d"})), "Delete null");
    let removal = json!({"op": "u", "updateDescription": {"removedFields": ["a"]}});
    assert_eq!(event(&sample, removal), r#"Update {"a":null}"#);
}
