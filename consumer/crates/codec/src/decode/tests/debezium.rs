//! Debezium's change events, with and without their schema.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value as Json, json};

use super::*;

const PLACEHOLDER: &str = "__debezium_unavailable_value";

fn bare(event: Json) -> Result<String, DecodeError> {
    read(event.to_string(), Format::Debezium)
}

fn declared(event: Json) -> Result<String, DecodeError> {
    bare(json!({"schema": {"type": "struct", "fields": []}, "payload": event}))
}

#[test]
fn each_operation_gives_its_row() {
    for op in ["r", "c", "u"] {
        let event = json!({"op": op, "before": {"id": 0}, "after": {"id": 1}});
        assert_eq!(declared(event).unwrap(), r#"write {"id":1}"#);
    }
    assert_eq!(
        declared(json!({"op": "d", "before": {"id": 1}, "after": null})).unwrap(),
        r#"delete {"id":1}"#
    );
    assert_eq!(declared(json!({"op": "d", "before": null})).unwrap(), "delete null");
    assert_eq!(declared(json!(null)).unwrap(), "tombstone");
}

#[test]
fn without_a_schema_no_unit_or_scale_is_assumed() {
    let row = json!({"a": "1234", "b": [5], "c": {"scale": 3, "value": "/w=="}, "d": null});
    let expected = r#"{"a":"1234"~Undeclared,"b":[5~Undeclared],"c":{"scale":3,"value":"/w=="}~VariableDecimal,"d":null}"#;
    let event = json!({"op": "c", "after": row});
    assert_eq!(bare(event.clone()).unwrap(), format!("write {expected}"));
    assert_eq!(bare(json!({"schema": null, "payload": event})).unwrap(), format!("write {expected}"));
    assert_eq!(read_key(row.to_string(), Format::Debezium, &Schemas::new(false)).unwrap(), expected);
}

#[test]
fn the_events_own_times_have_the_unit_in_their_name() {
    let event = br#"{"op":"c","after":{"ts_us":1},"source":{"ts_us":2},"ts_ms":3}"#;
    let mut tape = Tape::default();
    let change = payload(Some(event), &Headers::default(), Format::Debezium, &Schemas::new(false), &mut tape);
    let Ok(Payload::Change(Change { envelope, .. })) = change else { panic!("{change:?}") };
    let shown = ["after", "source", "ts_ms"].map(|name| show(envelope.field(name).unwrap()));
    assert_eq!(shown, [r#"{"ts_us":1~Undeclared}"#, r#"{"ts_us":2~Instant(Micros)}"#, "3~Instant(Millis)"]);
}

#[test]
fn the_placeholder_is_known_in_every_form_and_nothing_else_is() {
    let is_unavailable = |column: &Json| {
        let event = json!({"op": "u", "after": {"column": column}});
        let found = [bare(event.clone()), declared(event)].map(|row| row.unwrap().ends_with("~Unavailable}"));
        assert_eq!(found[0], found[1]);
        found[0]
    };
    let base64 = BASE64_STANDARD.encode(PLACEHOLDER);
    let map = json!({PLACEHOLDER: PLACEHOLDER});
    let forms = json!([
        PLACEHOLDER,
        base64,
        hex::encode(PLACEHOLDER),
        [PLACEHOLDER],
        [base64],
        PLACEHOLDER.as_bytes(),
        map,
        map.to_string(),
    ]);
    for form in forms.as_array().unwrap() {
        assert!(is_unavailable(form), "{form}");
    }
    let others =
        json!([format!("{PLACEHOLDER}!"), [PLACEHOLDER, "a"], [95, 95], [], {}, {"a": PLACEHOLDER}, null]);
    for other in others.as_array().unwrap() {
        assert!(!is_unavailable(other), "{other}");
    }
}

#[test]
fn messages_that_change_no_row_are_housekeeping() {
    for event in [
        json!({"ts_ms": 1}),
        json!({"op": "m", "source": {}, "message": {"prefix": "p", "content": ""}}),
        json!({"status": "BEGIN", "id": "571:53195829", "event_count": null, "data_collections": null}),
        json!({"status": "END", "id": "571:53195832", "event_count": 2}),
        json!({"source": {}, "databaseName": "shop", "ddl": "ALTER TABLE t ADD c int"}),
    ] {
        assert_eq!(bare(event.clone()).unwrap(), "housekeeping");
        assert_eq!(declared(event).unwrap(), "housekeeping");
    }
}

#[test]
fn what_cannot_be_applied_says_why() {
    assert_malformed(bare(json!({"op": "t", "source": {}})), "TRUNCATE");
    assert_malformed(bare(json!({"op": "x", "after": {}})), "`op` is \"x\"");
    for flattened in [
        json!({"id": 1, "ts_ms": 5}),
        json!({"id": 1, "status": "END"}),
        json!({"id": 1, "op": "d"}),
        json!({"op": "u", "after": 7}),
        json!({}),
        json!(["op", "c"]),
    ] {
        assert_malformed(bare(flattened), "not a Debezium change event");
    }
}

#[test]
fn behind_a_prefix_the_registry_says_whether_it_is_json() {
    let record = framed(ID, r#"{"op":"c","after":{"id":1}}"#);
    let expected = Ok(r#"write {"id":1~Undeclared}"#.into());
    assert_eq!(read(&record, Format::Debezium), expected);
    let mut schemas = Schemas::new(true);
    assert_eq!(read_with(&record, Format::Debezium, &schemas), Err(DecodeError::NeedsSchema(of_value(ID))));
    schemas.learn(of_value(ID), SchemaAnswer::Json);
    assert_eq!(read_with(&record, Format::Debezium, &schemas), expected);
}
