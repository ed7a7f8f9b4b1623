//! The change streams of ScyllaDB and MongoDB, query tables, and events inside something else.

use serde_json::{Value, json};
use strait_tests::{BASE_TIME_MS, Record};

use super::{Stream, case_of, keyed};
use crate::formats::{assert_dead_letters, enveloped, event};

const DEBEZIUM: &str = "format = 'debezium'";
const NULL: Value = Value::Null;

fn from(connector: &str, op: &str, after: Value) -> Value {
    json!({"op": op, "before": null, "after": after, "source": {"connector": connector}})
}

#[test]
fn scyllas_cells_and_mongos_documents_are_unwrapped() {
    let cells = vec![
        from("scylla", "c", json!({"id": 1, "a": {"value": "y"}, "n": {"value": 7}, "b": {"value": "x"}}))
            .into(),
        from("scylla", "u", json!({"id": 1, "a": {"value": "z"}, "n": null, "b": {"value": null}})).into(),
        from("scylla", "c", json!({"id": 2, "a": "y", "n": 7, "b": "x"})).into(),
        from("scylla", "u", json!({"id": 2, "a": "z", "n": null, "b": "x"})).into(),
    ];
    let id = |last: char| json!({"$oid": format!("596e275826f08b2730779e1{last}")});
    let key = |last| json!({"id": id(last).to_string()}).to_string();
    let document = |last, big: Value| {
        let after = json!({"_id": id(last), "big": big, "at": {"$date": BASE_TIME_MS}});
        keyed(key(last), from("mongodb", "c", after.to_string().into()))
    };
    let documents = vec![
        document('a', json!({"$numberLong": "5000000000"})),
        document('b', json!(4)),
        document('c', json!(5)),
        keyed(key('c'), from("mongodb", "d", NULL)),
        document('d', json!(6)),
        Record::tombstone(key('d')),
    ];
    let case = case_of(vec![
        Stream("cells (id int PRIMARY KEY, a text, n int, b text)", DEBEZIUM, cells),
        Stream("documents (id text PRIMARY KEY, big bigint, at timestamp)", DEBEZIUM, documents),
    ]);
    case.consumer("check --strict").succeed();
    case.catch_up();
    assert_eq!(case.rows("SELECT id, a, n, b FROM cells"), json!([[1, "z", 7, null], [2, "z", null, "x"]]));
    assert_eq!(
        case.rows("SELECT id, big, toUnixTimestamp(at) FROM documents"),
        json!([
            ["596e275826f08b2730779e1a", 5_000_000_000_i64, BASE_TIME_MS],
            ["596e275826f08b2730779e1b", 4, BASE_TIME_MS]
        ])
    );
    assert_dead_letters(&case, &[]);
}

#[test]
fn an_update_of_the_tables_key_moves_the_row_and_wrapped_events_are_read() {
    let person = |city| json!({"id": 1, "city": city});
    let moves = |before| {
        vec![
            keyed(r#"{"id":1}"#, event("c", NULL, person("Oslo"))),
            keyed(r#"{"id":1}"#, event("u", before, person("Rome"))),
        ]
    };
    let bits = json!({"type": "bytes", "name": "io.debezium.data.Bits", "parameters": {"length": "9"}, "field": "flags"});
    let row = json!({"type": "struct", "field": "after", "fields": [{"type": "int32", "field": "id"}, bits]});
    let wrapped = vec![
        enveloped(json!([row]), event("c", NULL, json!({"id": 1, "flags": "VQE="}))).into(),
        json!({"payload": event("c", NULL, json!({"id": 2, "flags": 2}))}).into(),
        json!({"specversion": "1.0", "iodebeziumop": "c", "data": {"before": null, "after": {"id": 3, "flags": 3}}}).into(),
    ];
    let case = case_of(vec![
        Stream("moved (city text, id int, PRIMARY KEY (city, id))", DEBEZIUM, moves(person("Oslo"))),
        Stream("stale (city text, id int, PRIMARY KEY (city, id))", DEBEZIUM, moves(NULL)),
        Stream("wrapped (id int PRIMARY KEY, flags int)", DEBEZIUM, wrapped),
    ]);
    let log = &case.catch_up().log;
    let warnings: Vec<_> = log.lines().filter(|line| line.contains("REPLICA IDENTITY FULL")).collect();
    assert!(matches!(warnings[..], [only] if only.contains(".stale")), "{log}");
    assert_eq!(case.rows("SELECT city, id FROM moved"), json!([["Rome", 1]]));
    assert_eq!(case.rows("SELECT id, flags FROM wrapped"), json!([[1, 341], [2, 2], [3, 3]]));
    case.consumer("verify").succeed();
}
