//! Deletes name the rows that upserts wrote, however the keys are written.

use serde_json::json;
use strait_tests::{BASE_TIME_MS, Case, Record};

use super::{Stream, case_of, keyed};
use crate::formats::{assert_dead_letters, event, framed};
use crate::registry::stand_in::StandIn;

#[test]
fn a_binary_key_deletes_its_row_or_asks_for_key_format() {
    let long = 42_i64.to_be_bytes();
    let records = || vec![keyed(long, json!({"id": "42"})), Record::tombstone(long)];
    let changes = vec![
        keyed("Struct{id=a1}", event("c", json!(null), json!({"id": "a1"}))),
        keyed("Struct{id=a1}", event("d", json!({"id": "a1"}), json!(null))),
    ];
    let case = case_of(vec![
        Stream("told (id text PRIMARY KEY)", "key_format = 'int64'", records()),
        Stream("untold (id text PRIMARY KEY)", "", records()),
        Stream("structs (id text PRIMARY KEY)", "format = 'debezium'", changes),
    ]);
    case.catch_up().says(&["tombstones would miss"]);
    assert_eq!(case.rows("SELECT id FROM told"), json!([]));
    assert_eq!(case.rows("SELECT id FROM structs"), json!([]));
    assert_eq!(case.rows("SELECT id FROM untold"), json!([["42"]]));
    assert_dead_letters(&case, &["`key_format`"]);
}

/// Each of these numbers starts with a zero byte and another schema id.
#[test]
fn a_key_that_nothing_reads_costs_no_request_to_the_registry() {
    let registry = StandIn::start(None);
    registry.register(
        1,
        &json!({"type": "record", "name": "R", "fields": [{"name": "id", "type": "int"}]}),
        &[],
    );
    let options = format!("format = 'avro'\n[registry]\nurl = '{}'", registry.url());
    let case = Case::with_table("items (id int PRIMARY KEY)", &options);
    case.send((0..50_u8).map(|id| {
        Record::new(framed(1, [id * 2])).key((BASE_TIME_MS + (i64::from(id) << 24)).to_be_bytes())
    }));
    case.catch_up();
    assert_eq!(case.cell("SELECT count(*) FROM items"), 50);
    assert_eq!(registry.connections(), 1);
}
