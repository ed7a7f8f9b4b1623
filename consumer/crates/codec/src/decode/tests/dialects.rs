//! The change events of other connectors than the relational ones, and events inside something else.

use serde_json::json;

use super::*;

fn change(event: serde_json::Value) -> String {
    read(event.to_string(), Format::Debezium).unwrap_or_else(|error| error.to_string())
}

#[test]
fn extended_json_becomes_plain_values() {
    let uuid = "\"00112233-4455-6677-8899-aabbccddeeff\"~Hex";
    let cases = [
        (r#"{"$oid": "596e"}"#, "\"596e\"~Hex"),
        (r#"{"$numberLong": "-5000000000"}"#, "-5000000000"),
        (r#"{"$numberDecimal": "1.50E+3"}"#, "1.50E+3"),
        (r#"{"$numberDouble": "-Infinity"}"#, "\"-Infinity\""),
        (r#"{"$numberInt": "{"}"#, "\"{\""),
        (r#"{"$date": 5}"#, "5~Instant(Millis)"),
        (r#"{"$date": {"$numberLong": "-5"}}"#, "-5~Instant(Millis)"),
        (r#"{"$date": "2025-03-09T10:15:30Z"}"#, "\"2025-03-09T10:15:30Z\""),
        (r#"{"$binary": "yv4=", "$type": "00"}"#, "\"yv4=\"~Bytes"),
        (r#"{"$binary": "ABEiM0RVZneImaq7zN3u/w==", "$type": "04"}"#, uuid),
        (r#"{"$binary": {"base64": "ABEiM0RVZneImaq7zN3u/w==", "subType": "4"}}"#, uuid),
        (r#"{"$undefined": true}"#, "null"),
        (r#"{"$timestamp": {"t": 1, "i": 2}}"#, r#"{"$timestamp":{"t":1,"i":2}}"#),
        (r#"[{"a": {"$numberInt": "1"}}, []]"#, r#"[{"a":1},[]]"#),
    ];
    for (sent, expected) in cases {
        assert_eq!(
            change(json!({"op": "c", "after": format!(r#"{{"v": {sent}}}"#)})),
            format!(r#"write {{"v":{expected}}}"#)
        );
    }
    assert!(change(json!({"op": "c", "after": "{"})).starts_with("the document in `after` is not JSON"));
}

#[test]
fn a_key_is_taken_for_mongos_only_if_its_event_or_its_id_says_so() {
    let read = |id: &str, connector| {
        let rules = KeyRules { format: Format::Debezium, connector, ..KeyRules::default() };
        show(
            key(
                json!({"id": id}).to_string().as_bytes(),
                &Headers::default(),
                rules,
                &Schemas::new(false),
                &mut Tape::default(),
            )
            .unwrap(),
        )
    };
    assert_eq!(read("7", Connector::MongoDb), r#"{"_id":7}"#);
    assert_eq!(read("7", Connector::Unnamed), r#"{"id":"7"~Undeclared}"#);
    assert_eq!(read(r#"{"$numberLong": "7"}"#, Connector::Unnamed), r#"{"_id":7}"#);
    assert_eq!(read(r#""a""#, Connector::Unnamed), r#"{"_id":"a"}"#);
    assert_eq!(read(r#""a""#, Connector::PostgreSql), r#"{"id":"\"a\""~Undeclared}"#);
}

#[test]
fn scyllas_schema_tells_a_cell_from_a_user_type() {
    let with_schema = |name: &str, column| {
        let day = json!({"type": "int32", "name": "org.apache.kafka.connect.data.Date", "field": "value"});
        let wrapper = json!({"type": "struct", "name": name, "field": "v", "fields": [day]});
        let schema =
            json!({"type": "struct", "fields": [{"type": "struct", "field": "after", "fields": [wrapper]}]});
        change(
            json!({"schema": schema, "payload": {"op": "u", "source": {"connector": "scylla"}, "after": {"v": column}}}),
        )
    };
    assert_eq!(with_schema("ks.t.v.Cell", json!({"value": 1})), r#"write {"v":1~Instant(Days)}"#);
    assert_eq!(with_schema("ks.t.v.Cell", json!(null)), r#"write {"v":null~Unavailable}"#);
    assert_eq!(with_schema("ks.amount", json!({"value": 1})), r#"write {"v":{"value":1~Instant(Days)}}"#);
    assert!(change(json!({"op": "c", "source": {"connector": "scylla"}})).contains("cdc.include.after=full"));
}

#[test]
fn the_cells_of_cassandra_and_yugabyte_are_unwrapped_in_rows_and_keys() {
    let cell = |value, is_set: bool| json!({"value": value, "set": is_set, "deletion_ts": null});
    let after = json!({"a": cell(json!(true), true), "b": null, "c": cell(json!(null), true), "d": cell(json!(null), false)});
    let event = json!({"op": "u", "source": {"connector": "postgresql"}, "after": after});
    assert_eq!(change(event), r#"write {"a":true,"b":null~Unavailable,"c":null,"d":null~Unavailable}"#);
    let key =
        read_key(json!({"id": cell(json!(true), true)}).to_string(), Format::Debezium, &Schemas::new(false));
    assert_eq!(key.unwrap(), r#"{"id":true}"#);
}

#[test]
fn an_event_is_found_in_a_payload_a_cloud_event_or_a_string() {
    let event = json!({"op": "c", "after": {"v": true}});
    let rows = json!({"before": null, "after": {"v": true}});
    let cloud_event = |data| json!({"specversion": "1.0", "iodebeziumop": "c", "data": data});
    for wrapped in [
        json!({"payload": event}),
        json!({"schema": {}, "payload": event}),
        json!({"payload": event.to_string()}),
        json!({"specversion": "1.0", "data": event}),
        cloud_event(rows.clone()),
        cloud_event(json!({"schema": {"type": "struct", "fields": []}, "payload": rows})),
    ] {
        assert_eq!(change(wrapped.clone()), r#"write {"v":true}"#, "{wrapped}");
    }
    assert_eq!(change(json!({"payload": null})), "tombstone");
    assert!(change(cloud_event(json!("AAAAAAEA"))).contains("data.serializer.type=json"));

    let timed =
        json!({"specversion": "1.0", "iodebeziumop": "c", "iodebeziumtsms": "5", "data": rows}).to_string();
    let mut tape = Tape::default();
    let decoded = payload(
        Some(timed.as_bytes()),
        &Headers::default(),
        Format::Debezium,
        &Schemas::new(false),
        &mut tape,
    );
    let Ok(Payload::Change(Change { envelope, .. })) = decoded else { panic!("{decoded:?}") };
    assert_eq!(show(envelope.field("source").unwrap().field("ts_ms").unwrap()), "5~Instant(Millis)");
}
