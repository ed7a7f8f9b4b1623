//! The records that Confluent's own serializers wrote, in `fixtures/confluent`, with their schemas in a real registry.

use serde_json::{Value, json};
use strait_tests::{Case, Must, Record, Registry};

use crate::avro::with_registry;
use crate::formats::assert_dead_letters;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/fixtures/confluent");

fn fixture(name: &str) -> String {
    std::fs::read_to_string(format!("{FIXTURES}/{name}")).must()
}

fn unhex(digits: &Value) -> Vec<u8> {
    hex::decode(digits.as_str().expect("hex is text")).must()
}

/// Registers a fixture's schema, after the one that it refers to. Protobuf's is as its serializer registered it.
fn register(case: &Case, registry: &Registry, file: &str) -> u32 {
    let (text, reference) = match file {
        "payment.avsc" => (fixture(file), Some(("shop.Place", "place.avsc"))),
        "order.proto" => {
            (fixture("order.proto.base64").trim().to_owned(), Some(("place.proto", "place.proto")))
        }
        _ => (fixture(file), None),
    };
    let subject = |file: &str| format!("{}-{file}", case.name);
    let reference = reference.map(|(name, file)| {
        register(case, registry, file);
        (name, subject(file))
    });
    let references: Vec<_> = reference.iter().map(|(name, subject)| (*name, &**subject)).collect();
    let kind = if file.ends_with(".avsc") { "AVRO" } else { "PROTOBUF" };
    registry.register(&subject(file), kind, &text, &references).must()
}

/// Sends the fixtures of these names, with the ids that their schemas have now.
fn send(case: &Case, registry: &Registry, names: &[&str]) {
    let lines: Vec<Value> =
        fixture("records.jsonl").lines().map(|line| serde_json::from_str(line).must()).collect();
    for name in names {
        let line = lines.iter().find(|line| line["name"] == *name).expect(name);
        let with_id = |digits: &Value, part: &str| {
            let mut bytes = unhex(digits);
            let id = register(case, registry, line[part]["schema"].as_str().expect("a file"));
            bytes[1..5].copy_from_slice(&id.to_be_bytes());
            bytes
        };
        let value = &line["value"]["hex"];
        let mut record = match line["headers"].get("__value_schema_id") {
            Some(header) => Record::new(unhex(value)).header("__value_schema_id", with_id(header, "value")),
            None => Record::new(with_id(value, "value")),
        };
        if let Some(key) = line.get("key") {
            record = record.key(with_id(&key["hex"], "key"));
        }
        case.send([record]);
    }
}

#[test]
fn avro_with_a_reference_and_logical_types() {
    let table =
        "payments (id int PRIMARY KEY, total decimal, day date, clock time, paid_at timestamp, city text)";
    let (case, registry) = with_registry(table, "avro", "columns.city = 'value.place.city'");
    send(&case, &registry, &["avro", "avro_nulls", "avro_id_in_header"]);
    case.catch_up();
    assert_dead_letters(&case, &[]);
    let (total, clock, time) = ("12345678901234567890.10", "10:15:30.5", "2025-03-09T10:15:30.25Z");
    let expected = json!([
        [1, total, "2025-03-09", clock, time, "Tromsø"],
        [2, "-0.01", null, clock, time, ""],
        [3, total, "2025-03-09", clock, time, "Tromsø"],
    ]);
    assert_eq!(case.rows("SELECT id, total, day, clock, paid_at, city FROM payments"), expected);
}

#[test]
fn avro_whose_whole_schema_is_bytes() {
    let columns = "columns = { id = 'meta.offset', body = 'value' }";
    let (case, registry) = with_registry("files (id int PRIMARY KEY, body blob)", "avro", columns);
    send(&case, &registry, &["avro_bytes"]);
    case.catch_up();
    assert_eq!(case.rows("SELECT body FROM files"), json!([["0xcafe0001"]]));
}

#[test]
fn protobuf_with_a_reference_a_key_and_defaults() {
    let table = "orders (id int PRIMARY KEY, state text, stock int, views varint, sizes frozen<list<int>>, floor int, \
                 placed_at timestamp)";
    let (case, registry) =
        with_registry(table, "protobuf", "columns = { id = 'key.id', floor = 'value.place.floor' }");
    send(&case, &registry, &["protobuf", "protobuf_all_default", "protobuf_all_default_id_in_header"]);
    case.catch_up();
    assert_dead_letters(&case, &[]);
    let expected = json!([
        [1, "PAID", 5, "18446744073709551615", [-1, 2], 0, "2025-03-09T10:15:30.25Z"],
        [2, "OPEN", 0, "0", [], null, null],
        [8, "OPEN", 0, "0", [], null, null],
    ]);
    assert_eq!(case.rows("SELECT id, state, stock, views, sizes, floor, placed_at FROM orders"), expected);
}

#[test]
fn a_nested_message_that_java_would_number_otherwise_needs_its_name() {
    let table = "things (id int PRIMARY KEY, reason text, product text, weight int)";
    let (case, registry) = with_registry(table, "protobuf", "");
    let names = [
        "protobuf_second_message",
        "protobuf_nested_after_map",
        "protobuf_ambiguous",
        "protobuf_id_in_header",
    ];
    send(&case, &registry, &names);
    case.catch_up();
    assert_dead_letters(&case, &["shop.Shipment.Bag"]);

    let named = "format = 'protobuf'\nprotobuf.message = 'shop.Shipment.Box'";
    case.route(
        "things",
        &format!("{named}\n[limits]\nsync_period = '0s'\n[registry]\nurl = '{}'", registry.url),
    );
    case.consumer("dead-letters replay").succeed();
    let expected = json!([
        [3, "late", null, null],
        [4, null, "tea", null],
        [5, null, null, 12],
        [6, "broken", null, null]
    ]);
    assert_eq!(case.rows("SELECT id, reason, product, weight FROM things"), expected);
}
