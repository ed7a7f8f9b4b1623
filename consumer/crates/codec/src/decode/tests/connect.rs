//! Kafka Connect's envelope, and the logical types that its schema gives.

use serde_json::{Value as Json, json};

use super::*;

fn opened(schema: Json, payload: Json) -> Result<String, DecodeError> {
    read(format!(r#"{{"schema":{schema},"payload":{payload}}}"#), Format::Json)
}

fn decimal() -> Json {
    json!({"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}})
}

#[test]
fn the_payload_is_the_value_in_either_order_and_in_keys() {
    for envelope in [
        r#"{"schema":{"type":"struct","fields":[]},"payload":{"a":1}}"#,
        r#"{"payload":{"a":1},"schema":{"type":"struct","fields":[]}}"#,
        r#"{"schema":null,"payload":{"a":1}}"#,
    ] {
        assert_eq!(read(envelope, Format::Json).unwrap(), r#"{"a":1}"#);
        assert_eq!(read_key(envelope, Format::Json, &Schemas::new(false)).unwrap(), r#"{"a":1}"#);
    }
}

#[test]
fn a_users_own_schema_and_payload_fields_are_left_alone() {
    for text in [
        r#"{"schema":"v2","payload":{"a":1}}"#,
        r#"{"schema":{"type":"object"},"payload":null}"#,
        r#"{"schema":{"type":"struct"},"payload":1}"#,
        r#"{"schema":{"type":"string"},"payload":"a","id":1}"#,
        r#"{"payload":1,"payload":2}"#,
        r#"{"payload":null}"#,
    ] {
        assert_eq!(read(text, Format::Json).unwrap(), text);
    }
}

#[test]
fn a_null_payload_is_a_tombstone() {
    assert_eq!(opened(json!(null), json!(null)).unwrap(), "tombstone");
    assert_eq!(opened(json!({"type": "struct", "fields": []}), json!(null)).unwrap(), "tombstone");
}

#[test]
fn every_time_name_gives_its_unit() {
    for (name, logical_type) in [
        ("org.apache.kafka.connect.data.Date", "~Instant(Days)"),
        ("org.apache.kafka.connect.data.Time", "~TimeOfDay(Millis)"),
        ("org.apache.kafka.connect.data.Timestamp", "~Instant(Millis)"),
        ("io.debezium.time.Date", "~Instant(Days)"),
        ("io.debezium.time.Time", "~TimeOfDay(Millis)"),
        ("io.debezium.time.MicroTime", "~TimeOfDay(Micros)"),
        ("io.debezium.time.NanoTime", "~TimeOfDay(Nanos)"),
        ("io.debezium.time.Timestamp", "~Instant(Millis)"),
        ("io.debezium.time.MicroTimestamp", "~Instant(Micros)"),
        ("io.debezium.time.NanoTimestamp", "~Instant(Nanos)"),
        ("io.debezium.time.MicroDuration", "~Duration(Micros)"),
        ("io.debezium.time.NanoDuration", "~Duration(Nanos)"),
        ("io.debezium.time.Year", "~Year"),
    ] {
        assert_eq!(
            opened(json!({"type": "int64", "name": name}), json!(5)).unwrap(),
            format!("5{logical_type}")
        );
    }
}

#[test]
fn logical_types_reach_any_depth_and_fields_match_by_name() {
    let day = json!({"type": "int32", "name": "io.debezium.time.Date"});
    let schema = json!({"type": "struct", "fields": [
        {"field": "z", "type": "array", "items": {"type": "struct", "fields": [{"field": "é", "type": "bytes"}]}},
        {"field": "c", "type": "struct", "name": "io.debezium.data.VariableScaleDecimal", "fields": []},
        {"field": "b", "type": "map", "keys": day, "values": decimal()},
        {"field": "a", "type": "map", "keys": {"type": "string"}, "values": decimal()},
    ]});
    let payload = json!({
        "a": {"k": "AeI6"}, "b": [[1, "/Ss="]], "c": {"scale": 3, "value": "/w=="}, "d": 1, "z": [{"é": "AA=="}, null],
    });
    let expected = [
        r#"{"a":{"k":"AeI6"~Decimal(2)},"b":[[1~Instant(Days),"/Ss="~Decimal(2)]],"#,
        r#""c":{"scale":3,"value":"/w=="}~VariableDecimal,"d":1,"z":[{"é":"AA=="~Bytes},null]}"#,
    ];
    assert_eq!(opened(schema, payload).unwrap(), expected.concat());
}

#[test]
fn a_decimal_sent_as_a_number_stays_a_number() {
    assert_eq!(opened(decimal(), json!(12.5)).unwrap(), "12.5");
}

#[test]
fn a_decimal_without_its_scale_is_refused() {
    let schema = json!({"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"});
    assert_malformed(opened(schema, json!("1234")), "scale");
}

#[test]
fn each_record_is_read_by_its_own_schema() {
    let mut tape = Tape::default();
    for scale in [2, 3, 2] {
        let schema = decimal().to_string().replace('2', &scale.to_string());
        let record = format!(r#"{{"schema":{schema},"payload":"AeI6"}}"#);
        let key =
            key(record.as_bytes(), &Headers::default(), KeyRules::default(), &Schemas::new(false), &mut tape)
                .unwrap();
        assert_eq!(key.logical_type, LogicalType::Decimal { scale });
    }
}
