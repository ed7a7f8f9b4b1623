//! Avro, written by the `apache-avro` crate, with a stand-in for the schema registry.

#[allow(dead_code, reason = "the client's own tests use the rest")]
#[path = "../../../shared/src/registry/stand_in.rs"]
pub mod stand_in;

use apache_avro::types::Value as Avro;
use apache_avro::writer::datum::GenericDatumWriter;
use apache_avro::{Days, Decimal, Duration, Millis, Months, Schema};
use serde_json::{Value, json};
use stand_in::{Fault, StandIn};
use strait_tests::{BASE_TIME_MS, Case, Must, Record, wait_until_equal};

use crate::formats::{EXAMPLES, assert_dead_letters, example, framed};

const ITEMS: &str = "items (id int PRIMARY KEY, name text)";

fn with_registry(table: &str, format: &str, settings: &str) -> (Case, StandIn) {
    let registry = StandIn::start(None);
    let options = format!("format = '{format}'\n[registry]\nurl = '{}'\n{settings}", registry.url());
    (Case::with_table(table, &options), registry)
}

fn record_schema(name: &str, fields: &[(&str, Value)]) -> Value {
    let fields: Vec<_> = fields.iter().map(|(name, kind)| json!({"name": name, "type": kind})).collect();
    json!({"type": "record", "name": name, "fields": fields})
}

fn record<const N: usize>(fields: [(&str, Avro); N]) -> Avro {
    Avro::Record(fields.map(|(name, value)| (name.to_owned(), value)).into())
}

fn encoded(id: u32, schema: &Value, value: Avro) -> Vec<u8> {
    let schema = Schema::parse_str(&schema.to_string()).must();
    let writer = GenericDatumWriter::builder(&schema).build().must();
    framed(id, writer.write_value_to_vec(value.resolve(&schema).must()).must())
}

fn item_schema() -> Value {
    record_schema("Item", &[("id", json!("int")), ("name", json!("string"))])
}

fn item(schema_id: u32, id: i32, name: &str) -> Record {
    Record::new(encoded(schema_id, &item_schema(), record([("id", id.into()), ("name", name.into())])))
}

#[test]
fn logical_types_and_containers_reach_their_columns() {
    let table = "things (id uuid PRIMARY KEY, total decimal, day date, seen timestamp, clock time, span duration, \
                 photo blob, ratio double, sizes map<text, frozen<list<int>>>)";
    let (case, registry) = with_registry(table, "avro", "");
    let id = uuid::Uuid::from_u128(7);
    let span = Duration::new(Months::new(1), Days::new(2), Millis::new(3));
    let logical =
        |base: &str, name: &str| json!({"type": base, "logicalType": name, "precision": 12, "scale": 2});
    let sizes = Avro::Map([("a".to_owned(), Avro::Array(vec![1.into(), 2.into()]))].into());
    let fields = [
        ("id", logical("string", "uuid"), Avro::Uuid(id)),
        ("total", logical("bytes", "decimal"), Avro::Decimal(Decimal::new([0x01, 0xe2, 0x3a]).must())),
        ("day", json!(["null", logical("int", "date")]), Avro::Date(20156)),
        ("seen", logical("long", "timestamp-micros"), Avro::TimestampMicros(BASE_TIME_MS * 1000)),
        ("clock", logical("int", "time-millis"), Avro::TimeMillis(36_930_500)),
        (
            "span",
            json!({"type": "fixed", "name": "D", "size": 12, "logicalType": "duration"}),
            Avro::Duration(span),
        ),
        ("photo", json!("bytes"), Avro::Bytes(vec![0xd3, 0x1c, 0x9f])),
        ("ratio", json!("double"), Avro::Double(f64::NAN)),
        ("sizes", json!({"type": "map", "values": {"type": "array", "items": "int"}}), sizes),
    ];
    let schema = record_schema("Thing", &fields.clone().map(|(name, kind, _)| (name, kind)));
    registry.register(1, &schema, &[]);
    case.send([Record::new(encoded(1, &schema, record(fields.map(|(name, _, value)| (name, value)))))]);
    case.catch_up();
    assert_dead_letters(&case, &[]);
    let expected = json!([[
        id, "1234.50", "2025-03-09", "2025-03-09T10:15:30Z", "10:15:30.5", [1, 2, 3_000_000], "0xd31c9f", "NaN",
        {"a": [1, 2]},
    ]]);
    assert_eq!(
        case.rows("SELECT id, total, day, seen, clock, span, photo, ratio, sizes FROM things"),
        expected
    );
}

#[test]
fn each_record_is_read_by_its_own_schema_and_keys_may_be_avro_or_plain() {
    let (case, registry) = with_registry("items (id int PRIMARY KEY, name text, colour text)", "avro", "");
    let colour = json!({"type": "enum", "name": "Colour", "symbols": ["RED", "BLUE"]});
    let second = |colour| record_schema("Item", &[("colour", colour)]);
    let key_schema = record_schema("Key", &[("id", json!("long"))]);
    registry.register(1, &item_schema(), &[]);
    registry.register(2, &second(json!("Colour")), &["colour"]);
    registry.register_subject("colour", &colour, &[]);
    registry.register(3, &key_schema, &[]);
    registry.register(4, &json!("int"), &[]);
    let key = |id: i64| encoded(3, &key_schema, record([("id", id.into())]));
    let blue = Record::new(encoded(2, &second(colour), record([("colour", "BLUE".into())])));
    case.send((1..=5).map(|id| item(1, id, "first")));
    case.send([
        blue.clone().key(key(1)),
        blue.key("2"),
        item(1, 2, "again"),
        Record::tombstone(key(3)),
        Record::tombstone(encoded(4, &json!("int"), 4.into())),
        Record::tombstone("5"),
    ]);
    case.catch_up();
    assert_dead_letters(&case, &[]);
    assert_eq!(
        case.rows("SELECT id, name, colour FROM items"),
        json!([[1, "first", "BLUE"], [2, "again", "BLUE"]])
    );
}

#[test]
fn debezium_may_be_avro() {
    let (case, registry) =
        with_registry("items (id int PRIMARY KEY, seen timestamp, note text)", "debezium", "");
    let seen = json!({"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"});
    let row = record_schema("Value", &[("id", json!("int")), ("seen", seen), ("note", json!("string"))]);
    let parts =
        [("before", json!(["null", row])), ("after", json!(["null", "Value"])), ("op", json!("string"))];
    let schema = record_schema("Envelope", &parts);
    registry.register(1, &schema, &[]);
    let change = |op: &str, id: i32, seen_ms: i64, note: &str| {
        let row = record([("id", id.into()), ("seen", (seen_ms * 1000).into()), ("note", note.into())]);
        let (before, after) = if op == "d" { (row, Avro::Null) } else { (Avro::Null, row) };
        let envelope = record([("before", before), ("after", after), ("op", op.into())]);
        Record::new(encoded(1, &schema, envelope))
    };
    case.send([
        change("c", 1, 0, "kept"),
        change("c", 2, 0, ""),
        change("u", 1, BASE_TIME_MS, "__debezium_unavailable_value"),
        change("d", 2, 0, ""),
    ]);
    case.catch_up();
    assert_dead_letters(&case, &[]);
    assert_eq!(case.rows("SELECT id, seen, note FROM items"), json!([[1, "2025-03-09T10:15:30Z", "kept"]]));
}

#[test]
fn a_registry_outage_delays_records_and_makes_no_dead_letter() {
    let (case, registry) = with_registry(ITEMS, "avro", "");
    registry.register(1, &item_schema(), &[]);
    registry.register(2, &item_schema(), &[]);
    case.send([item(1, 1, "before")]);
    let mut consumer = case.start();
    consumer.wait_until_settled(1);

    registry.set_fault(Some(Fault::HangUp));
    case.send([item(2, 1, "waits"), item(2, 2, "waits"), item(1, 1, "last")]);
    for fault in [Fault::HangUp, Fault::Reply(503, ""), Fault::Reply(404, "404 page not found")] {
        registry.set_fault(Some(fault));
        let asked = registry.connections();
        consumer.watch("another attempt", |_| (registry.connections() > asked).then_some(())).must();
    }
    consumer.wait_for_warning(&registry.url());
    assert_eq!(case.rows("SELECT id, name FROM items"), json!([[1, "before"]]));

    registry.set_fault(None);
    wait_until_equal(|| case.rows("SELECT id, name FROM items"), json!([[1, "last"], [2, "waits"]]));
    consumer.stop();
    assert_dead_letters(&case, &[]);
}

#[test]
fn a_stop_during_a_registry_outage_loses_nothing() {
    let (case, registry) = with_registry(ITEMS, "avro", "");
    registry.register(1, &item_schema(), &[]);
    registry.register(2, &item_schema(), &[]);
    case.send([item(1, 1, "before")]);
    let mut consumer = case.start();
    consumer.wait_until_settled(1);
    registry.set_fault(Some(Fault::Reply(503, "")));
    case.send([item(2, 2, "waits"), item(1, 3, "after")]);
    consumer.wait_for_log("HTTP 503");
    consumer.stop();
    assert_eq!(case.next_offsets(), [1]);

    registry.set_fault(None);
    case.catch_up();
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1], [2], [3]]));
}

#[test]
fn only_a_definite_answer_of_the_registry_or_bad_bytes_make_a_dead_letter() {
    let (case, registry) = with_registry(ITEMS, "avro", "");
    registry.register(1, &item_schema(), &[]);
    registry.serve("/schemas/ids/2", json!({"schemaType": "PROTOBUF", "schema": ""}));
    registry.register(3, &json!({"type": "array", "items": "null"}), &[]);
    let bomb = Record::new(encoded(3, &json!("long"), i64::MAX.into()));
    case.send([
        item(9, 1, "unknown").key(framed(8, [2])),
        item(2, 1, ""),
        Record::new(framed(1, [2])),
        bomb,
        "{}".into(),
        item(1, 2, "good"),
    ]);
    let mut consumer = case.start();
    consumer.wait_until_settled(6);

    registry.register(9, &item_schema(), &[]);
    case.send([item(9, 3, "known now")]);
    consumer.wait_until_settled(7);
    consumer.stop();
    assert_eq!(case.rows("SELECT id, name FROM items"), json!([[2, "good"], [3, "known now"]]));
    assert_dead_letters(
        &case,
        &["schema 9 is not in the registry", "PROTOBUF", "ends too soon", "more than", "`format`"],
    );
}

#[test]
fn a_wrong_password_stops_the_consumer_and_no_password_is_logged() {
    let (case, registry) = with_registry(ITEMS, "avro", "username = 'al'\npassword_file = 'password'");
    registry.register(1, &item_schema(), &[]);
    registry.require("Basic YWw6czNjcmV0");
    case.send([item(1, 1, "let in")]);
    for (password, code) in [("s3cre", 1), ("s3cret", 0)] {
        case.file("password", password);
        let log = case.consumer("--until-caught-up --log-level trace").run().exited(code).log.clone();
        assert_eq!(log.contains("check username and password"), code == 1, "{log}");
        assert!(!log.contains("s3cre") && !log.contains("YWw6czNj"), "{log}");
    }
    assert_eq!(case.rows("SELECT id, name FROM items"), json!([[1, "let in"]]));
    assert_dead_letters(&case, &[]);
}

#[test]
fn the_avro_example_runs() {
    let case = Case::empty();
    let registry = StandIn::start(None);
    let schema = std::fs::read(format!("{EXAMPLES}/avro/reading.avsc")).must();
    registry.register(1, &serde_json::from_slice(&schema).must(), &[]);
    example(&case, "avro").arg("--registry").arg(registry.url()).succeed();
    let expected = json!([
        ["cellar", "2025-03-09T10:15:30Z", "12.50", "GOOD", null],
        ["cellar", "2025-03-09T10:16:30Z", "12.75", "GOOD", null],
        ["roof", "2025-03-09T10:15:30Z", "-7.25", "DOUBTFUL", "iced over"],
    ]);
    assert_eq!(case.rows("SELECT sensor, taken_at, celsius, quality, note FROM readings"), expected);
}
