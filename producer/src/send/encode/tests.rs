//! The libraries' own decoders read what the encoders write.

use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::types::Value as Avro;
use apache_avro::{Days, Decimal, Duration, Millis, Months, Schema};
use prost_reflect::DynamicMessage;
use serde_json::{Value, json};

use super::*;

fn avro_bytes(schema: &Value, json: &str) -> Result<Vec<u8>, String> {
    let encoder = AvroEncoder::new(schema.to_string()).unwrap();
    encoder.encode(Json::new(json)).map_err(|mismatch| mismatch.describe("value"))
}

/// What `json` is once it is encoded and decoded as a record's field.
fn through_avro(schema: &Value, json: &str) -> Avro {
    let schema = record(json!([{"name": "field", "type": schema}]));
    let bytes = avro_bytes(&schema, &format!(r#"{{"field":{json}}}"#)).unwrap();
    let schema = Schema::parse_str(&schema.to_string()).unwrap();
    let mut rest = bytes.as_slice();
    match GenericDatumReader::builder(&schema).build().unwrap().read_value(&mut rest).unwrap() {
        Avro::Record(mut fields) if rest.is_empty() => fields.remove(0).1,
        other => panic!("{json}: {other:?} and {rest:?}"),
    }
}

fn logical(base: &str, name: &str) -> Value {
    json!({"type": base, "logicalType": name, "precision": 6, "scale": 2})
}

fn fixed(size: usize, name: &str) -> Value {
    json!({"type": "fixed", "name": "F", "size": size, "logicalType": name, "precision": 6, "scale": 2})
}

fn record(fields: Value) -> Value {
    json!({"type": "record", "name": "R", "namespace": "shop", "fields": fields})
}

#[test]
fn avro_takes_each_type_in_its_usual_form() {
    let decimal = |bytes: &[u8]| Avro::Decimal(Decimal::new(bytes).unwrap());
    let uuid = r#""0195a1b2-0000-7000-8000-00000000002a""#;
    let id = Avro::Uuid(uuid.trim_matches('"').parse().unwrap());
    let duration = Avro::Duration(Duration::new(Months::new(1), Days::new(2), Millis::new(3)));
    for (schema, json, expected) in [
        (json!("long"), "-9223372036854775808", Avro::Long(i64::MIN)),
        (json!("long"), "9007199254740993.0", Avro::Long(9_007_199_254_740_993)),
        (json!("int"), r#""1e3""#, Avro::Int(1000)),
        (json!("float"), "0.1", Avro::Float(0.1)),
        (json!("double"), "-Infinity", Avro::Double(f64::NEG_INFINITY)),
        (json!("boolean"), "true", Avro::Boolean(true)),
        (json!({"type": "enum", "name": "E", "symbols": ["A", "B"]}), r#""B""#, Avro::Enum(1, "B".into())),
        (
            json!({"type": "array", "items": "bytes"}),
            r#"["/w=="]"#,
            Avro::Array(vec![Avro::Bytes(vec![255])]),
        ),
        (
            json!({"type": "map", "values": "null"}),
            r#"{"é": null}"#,
            Avro::Map([("é".into(), Avro::Null)].into()),
        ),
        (logical("bytes", "decimal"), "1234.5", decimal(&[0x01, 0xe2, 0x3a])),
        (fixed(4, "decimal"), r#""-0.010""#, decimal(&[0xff; 4])),
        (logical("bytes", "big-decimal"), "-1.50", Avro::BigDecimal("-1.50".parse().unwrap())),
        (logical("string", "uuid"), uuid, id.clone()),
        (fixed(16, "uuid"), uuid, id),
        (fixed(12, "duration"), r#""1mo2d3ms""#, duration.clone()),
        (fixed(12, "duration"), r#""P1M2DT0.003S""#, duration),
        (logical("int", "date"), r#""1969-12-31""#, Avro::Date(-1)),
        (logical("int", "time-millis"), r#""10:15:30.5""#, Avro::TimeMillis(36_930_500)),
        (logical("long", "timestamp-millis"), "5", Avro::TimestampMillis(5)),
        (
            logical("long", "timestamp-millis"),
            r#""9999-12-31T23:59:59Z""#,
            Avro::TimestampMillis(253_402_300_799_000),
        ),
        (
            logical("long", "timestamp-nanos"),
            r#""1970-01-01T02:00:00.000000007+02:00""#,
            Avro::TimestampNanos(7),
        ),
        (
            logical("long", "local-timestamp-micros"),
            r#""1970-01-01 00:00:01""#,
            Avro::LocalTimestampMicros(1_000_000),
        ),
    ] {
        assert_eq!(through_avro(&schema, json), expected, "{schema} {json}");
    }
}

#[test]
fn a_value_that_is_all_bytes_has_no_length() {
    assert_eq!(avro_bytes(&json!("bytes"), &format!(r#""{}""#, "////".repeat(100))), Ok(vec![255; 300]));
    assert_eq!(avro_bytes(&json!("bytes"), r#""""#), Ok(vec![]));
    assert_eq!(avro_bytes(&logical("bytes", "decimal"), "0.07"), Ok(vec![7]));
}

#[test]
fn a_union_takes_the_branch_that_keeps_the_value() {
    let union = json!(["float", "double", "int", "long", "bytes", "string", "null"]);
    for (json, branch) in [("0.5", 1), ("1", 2), ("9007199254740993", 3), (r#""1234""#, 5), ("null", 6)] {
        assert!(matches!(through_avro(&union, json), Avro::Union(index, _) if index == branch), "{json}");
    }
}

#[test]
fn an_absent_field_gets_its_default_or_null() {
    let schema = record(json!([
        {"name": "raw", "type": "bytes", "default": "\u{ff}"},
        {"name": "count", "type": ["int", "null"], "default": 3},
        {"name": "next", "type": ["null", "R"]},
    ]));
    assert_eq!(avro_bytes(&schema, r#"{"next": {"count": null}}"#), Ok(vec![2, 255, 0, 6, 2, 2, 255, 2, 0]));
}

#[test]
fn what_does_not_fit_avro_is_refused_with_its_field() {
    let nested = record(
        json!([{"name": "id", "type": "int"}, {"name": "next", "type": ["null", {"type": "array", "items": "R"}]}]),
    );
    let deep = format!("{}{}", r#"{"id":1,"next":["#.repeat(200), "]}".repeat(200));
    for (schema, json, words) in [
        (
            nested.clone(),
            r#"{"id":1,"next":[{"id":2},{"id":1.5}]}"#,
            "`value.next[1].id` is 1.5, but the schema wants a signed whole",
        ),
        (
            nested.clone(),
            r#"{"id":1,"a b":2}"#,
            r#"`value["a b"]` is not a field of R, whose fields are id, next"#,
        ),
        (nested.clone(), r#"{"id":1,"id":1}"#, "`value.id` is given twice"),
        (nested.clone(), r#"{"id":1,"next":NaN}"#, "wants an array"),
        (nested.clone(), "{}", "`value.id` is missing"),
        (nested, &deep, "more than 100 levels"),
        (json!("int"), "2147483648", "32 bits"),
        (json!("long"), "1e999999999999", "64 bits"),
        (json!("float"), "1e39", "32 bits"),
        (json!("string"), "5", "a string"),
        (logical("bytes", "decimal"), "1.005", "2 digits after the point"),
        (logical("bytes", "decimal"), "10000", "4 digits before the point"),
        (logical("int", "date"), r#""2025-03-09T10:15:30""#, "a date"),
        (logical("int", "time-millis"), r#""10:15:30+02:00""#, "a time of day"),
        (logical("int", "time-millis"), "86400000", "a time of day"),
        (logical("long", "timestamp-millis"), r#""2025-03-09T10:15:30""#, "with its offset"),
        (logical("long", "timestamp-millis"), r#""2025-03-09T10:15:30.0001Z""#, "whole milliseconds"),
        (logical("long", "local-timestamp-millis"), r#""2025-03-09T10:15:30Z""#, "without an offset"),
        (fixed(12, "duration"), r#""-P1D""#, "a duration"),
        (json!({"type": "fixed", "name": "F", "size": 2}), r#""/w==""#, "2 bytes, not 1"),
    ] {
        let error = avro_bytes(&schema, json).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}

const ORDER: &str = r#"syntax = "proto2";
    import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
    import "google/protobuf/struct.proto"; import "google/type/date.proto"; import "google/type/timeofday.proto";
    import "google/type/decimal.proto"; import "confluent/type/decimal.proto";
    message Order {
        enum State { OPEN = 0; PAID = 1; }
        message Item { required sint32 count = 1; }
        optional uint64 order_id = 1; optional State state = 2; repeated Item items = 3;
        map<int64, bytes> blobs = 4; map<bool, float> weights = 5;
        oneof payment { string card = 6; bool cash = 7; }
        optional google.protobuf.Timestamp at = 8; optional google.protobuf.Int64Value views = 9;
        optional google.protobuf.Value extra = 10; optional google.type.Date day = 11;
        optional google.type.TimeOfDay clock = 12; optional google.type.Decimal net = 13;
        optional confluent.type.Decimal gross = 14;
    }"#;

/// What `json` is in Protobuf's own JSON, once it is encoded and decoded.
fn through_protobuf(json: &str) -> Result<Value, String> {
    let order = strait_shared::protobuf::compile(ORDER, &[]).unwrap().messages().next().unwrap();
    let bytes = protobuf::encode(&order, Json::new(json)).map_err(|mismatch| mismatch.describe("value"))?;
    Ok(serde_json::to_value(DynamicMessage::decode(order, bytes.as_slice()).unwrap()).unwrap())
}

#[test]
fn protobuf_takes_each_type_in_its_usual_form_and_in_its_own_mapping() {
    let usual = r#"{"order_id": 18446744073709551615, "state": 1, "items": [{"count": -2}], "blobs": {"-1": "/w=="},
        "weights": {"true": NaN}, "card": null, "cash": false, "at": "2025-03-09T12:15:30.5+02:00",
        "views": 9007199254740993.0, "extra": null, "day": "2025-03-09", "clock": "10:15:00.5",
        "net": 12345678901234567890.10, "gross": "-1.50"}"#;
    let expected = json!({
        "orderId": "18446744073709551615", "state": "PAID", "items": [{"count": -2}], "blobs": {"-1": "/w=="},
        "weights": {"true": "NaN"}, "cash": false, "at": "2025-03-09T10:15:30.500Z", "views": "9007199254740993",
        "extra": null, "day": {"year": 2025, "month": 3, "day": 9},
        "clock": {"hours": 10, "minutes": 15, "nanos": 500_000_000}, "net": {"value": "12345678901234567890.10"},
        "gross": {"value": "/2o=", "precision": 3, "scale": 2},
    });
    assert_eq!(through_protobuf(usual).as_ref(), Ok(&expected));
    assert_eq!(through_protobuf(&expected.to_string()), Ok(expected));
}

#[test]
fn what_does_not_fit_protobuf_is_refused_with_its_field() {
    for (json, words) in [
        (
            r#"{"order_id": -1}"#,
            "`value.order_id` is -1, but the schema wants an unsigned whole number of 64 bits",
        ),
        (r#"{"order_id": 1, "orderId": 2}"#, "`value.orderId` would replace `order_id`"),
        (r#"{"card": "x", "cash": true}"#, "`value.cash` would replace `card`"),
        (r#"{"state": 7}"#, "one of OPEN, PAID"),
        (r#"{"items": [{"count": 1}, {}]}"#, "`value.items[1].count` is missing"),
        (r#"{"items": [null]}"#, "`value.items[0]` is null"),
        (r#"{"blobs": {"x": ""}}"#, "`value.blobs.x`"),
        (r#"{"blobs": {"1": "", "1.0": ""}}"#, "given twice"),
        (r#"{"at": "yesterday"}"#, "`value.at` is \"yesterday\", but the schema wants a time"),
        (r#"{"colour": 1}"#, "`value.colour` is not a field of Order"),
        ("[]", "wants an object"),
    ] {
        let error = through_protobuf(json).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}
