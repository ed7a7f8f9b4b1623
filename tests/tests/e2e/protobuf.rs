//! Protobuf, with its schemas in local files or in a real registry.

use serde_json::json;
use strait_tests::{Case, Must, Record, Registry};

use crate::avro::with_registry;
use crate::formats::{EXAMPLES, assert_dead_letters, example_sent_with, framed};

const SHOP: &str = "syntax = 'proto3'; package shop;
    message Item { int32 stock = 1; optional string note = 2; Size size = 3; }
    message Key { int32 id = 1; }
    message Recount { int32 stock = 7; }
    enum Size { SMALL = 0; LARGE = 1; }";

#[test]
fn a_field_that_is_not_on_the_wire_is_its_default_and_no_bytes_are_a_record() {
    let table = "items (id int PRIMARY KEY, stock int, note text, size text, size_number int, noted boolean)";
    let protobuf =
        "{ files = 'shop.proto', message = 'shop.Item', key_message = 'shop.Key', header = 'type' }";
    let case = Case::with_table(
        table,
        &format!(
            "format = 'protobuf'\nprotobuf = {protobuf}\ncolumns = {{ size_number = 'value.size', noted.expr = 'has(value.note)' }}"
        ),
    );
    case.file("shop.proto", SHOP);
    let item = |id: u8, value: &[u8]| Record::new(value).key([8, id]);
    let five_large = b"\x08\x05\x12\x01n\x18\x01";
    case.send([1, 2, 3, 5].map(|id| item(id, five_large)));
    case.send([
        item(1, b""),
        item(2, b"\x38\x09").header("type", "shop.Recount"),
        Record::tombstone([8, 3]),
        item(4, b"\x12\x05cut"),
    ]);
    case.catch_up();
    let expected = json!([
        [1, 0, null, "SMALL", 0, false],
        [2, 9, "n", "LARGE", 1, false],
        [5, 5, "n", "LARGE", 1, true]
    ]);
    assert_eq!(case.rows("SELECT id, stock, note, size, size_number, noted FROM items"), expected);
    assert_dead_letters(&case, &["Protobuf"]);
    case.consumer("dead-letters --show").succeed().says(&[r#"key, decoded: {"id":4}"#]);
    case.consumer("verify").succeed();
}

#[test]
fn a_field_that_the_writers_schema_lacks_keeps_its_column() {
    let (case, registry) =
        with_registry("items (id int PRIMARY KEY, stock int, colour text)", "protobuf", "");
    let register = |fields: &str| {
        let schema =
            format!("syntax = \"proto3\"; message Item {{ int32 id = 1; int32 stock = 2; {fields} }}");
        registry.register(&case.expand("$CASE-value"), "PROTOBUF", &schema, &[]).must()
    };
    let (old, new) = (register(""), register("string colour = 3;"));
    case.send([
        Record::new(framed(new, b"\0\x08\x01\x10\x05\x1a\x03red")),
        Record::new(framed(old, b"\0\x08\x01")),
    ]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id, stock, colour FROM items"), json!([[1, 0, "red"]]));
}

#[test]
fn debezium_may_be_protobuf() {
    let options = "columns.seen = { unit = 'us' }";
    let (case, registry) =
        with_registry("items (id int PRIMARY KEY, seen timestamp, note text)", "debezium", options);
    let schema = r#"syntax = "proto3";
        message Envelope {
            Value before = 1; Value after = 2; string op = 3;
            message Value { int32 id = 1; int64 seen = 2; string note = 3; }
        }"#;
    let file = case.file("envelope.proto", schema);
    let events = [
        json!({"op": "c", "after": {"id": 1, "note": "kept"}}),
        json!({"op": "c", "after": {"id": 2}}),
        json!({"op": "u", "after": {"id": 1, "seen": 1_741_515_330_000_000_i64, "note": "__debezium_unavailable_value"}}),
        json!({"op": "d", "before": {"id": 2}}),
    ];
    let send = format!("send - --topic $CASE --message Envelope --registry {}", registry.url);
    case.producer(&send)
        .arg("--schema")
        .arg(file)
        .stdin(events.map(|event| event.to_string()).join("\n"))
        .succeed();
    case.catch_up();
    assert_dead_letters(&case, &[]);
    assert_eq!(case.rows("SELECT id, seen, note FROM items"), json!([[1, "2025-03-09T10:15:30Z", "kept"]]));
}

#[test]
fn the_example_runs_from_its_files_and_from_a_registry() {
    for registry in [String::new(), format!("--registry {}", Registry::from_env().must().url)] {
        let case = Case::empty();
        let flags = format!("--schema {EXAMPLES}/protobuf/proto {registry}");
        example_sent_with(&case, "protobuf", &flags).args(&registry).succeed();
        let expected = json!([
            ["kettle", 0, "SOLD_OUT", "2025-03-09T18:00:00Z", null, {}],
            ["teapot", 2, "ON_SALE", "2025-03-09T10:15:30Z", null, {"b7": 2}],
        ]);
        assert_eq!(case.rows("SELECT sku, units, state, counted_at, note, by_shelf FROM stock"), expected);
    }
}

#[test]
fn init_types_its_columns_by_the_message() {
    let files = format!("{EXAMPLES}/protobuf/proto");
    let registry = format!("--registry {}", Registry::from_env().must().url);
    for (to_send, to_init) in [("", format!("--protobuf-files {files}")), (&*registry, registry.clone())] {
        let case = Case::empty();
        let value = r#"{"sku":"kettle","state":"ON_SALE"}"#;
        case.producer(&format!("send - --topic $CASE --key sku --schema {files} {to_send}"))
            .stdin(value)
            .succeed();
        case.consumer(&format!("init --topic $CASE --name $CASE --keyspace $CASE --table stock {to_init}"))
            .succeed();
        let migration = std::fs::read_to_string(case.directory().join("migrations/001_stock.cql")).must();
        for column in ["counted_at timestamp", "state text", "map<text, "] {
            assert!(migration.contains(column), "{migration}");
        }
        case.consumer("--until-caught-up").succeed();
        assert_eq!(case.rows("SELECT sku, units, state FROM stock"), json!([["kettle", 0, "ON_SALE"]]));
    }
}
