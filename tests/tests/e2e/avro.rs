//! Avro, written by the `apache-avro` crate, with its schemas in a real registry.

use apache_avro::types::Value as Avro;
use apache_avro::writer::datum::GenericDatumWriter;
use apache_avro::{Days, Decimal, Duration, Millis, Months, Schema};
use serde_json::{Value, json};
use strait_tests::{BASE_TIME_MS, Case, Must, Record, Registry};

use crate::formats::{EXAMPLES, assert_dead_letters, example_sent_with, framed};

/// A case whose route has `format` and `options`, with the shared registry.
pub fn with_registry(table: &str, format: &str, options: &str) -> (Case, Registry) {
    let registry = Registry::from_env().must();
    let options = format!("format = '{format}'\n{options}\n[registry]\nurl = '{}'", registry.url);
    (Case::with_table(table, &options), registry)
}

/// Registers `schema` under a subject of the case's own.
fn register(case: &Case, registry: &Registry, subject: &str, schema: &Value) -> u32 {
    registry.register(&format!("{}-{subject}", case.name), "AVRO", &schema.to_string(), &[]).must()
}

fn record_schema(name: &str, fields: &[(&str, Value)]) -> Value {
    let fields: Vec<_> = fields.iter().map(|(name, kind)| json!({"name": name, "type": kind})).collect();
    json!({"type": "record", "name": name, "fields": fields})
}

fn record<const N: usize>(fields: [(&str, Avro); N]) -> Avro {
    Avro::Record(fields.map(|(name, value)| (name.to_owned(), value)).into())
}

pub fn encoded(id: u32, schema: &Value, value: Avro) -> Vec<u8> {
    let schema = Schema::parse_str(&schema.to_string()).must();
    let writer = GenericDatumWriter::builder(&schema).build().must();
    framed(id, writer.write_value_to_vec(value.resolve(&schema).must()).must())
}

pub fn item_schema() -> Value {
    record_schema("Item", &[("id", json!("int")), ("name", json!("string"))])
}

pub fn item(schema_id: u32, id: i32, name: &str) -> Record {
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
    let schema_id = register(&case, &registry, "value", &schema);
    case.send([Record::new(encoded(
        schema_id,
        &schema,
        record(fields.map(|(name, _, value)| (name, value))),
    ))]);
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
    let first_id = register(&case, &registry, "value", &item_schema());
    register(&case, &registry, "colour", &colour);
    let subject = case.expand("$CASE-colour");
    let references = [("Colour", &*subject)];
    let second_id = registry
        .register(&case.expand("$CASE-value"), "AVRO", &second(json!("Colour")).to_string(), &references)
        .must();
    let key_id = register(&case, &registry, "key", &key_schema);
    let int_id = register(&case, &registry, "key", &json!("int"));
    let key = |id: i64| encoded(key_id, &key_schema, record([("id", id.into())]));
    let blue = Record::new(encoded(second_id, &second(colour), record([("colour", "BLUE".into())])));
    case.send((1..=5).map(|id| item(first_id, id, "first")));
    case.send([
        blue.clone().key(key(1)),
        blue.key("2"),
        item(first_id, 2, "again"),
        Record::tombstone(key(3)),
        Record::tombstone(encoded(int_id, &json!("int"), 4.into())),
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
    let schema_id = register(&case, &registry, "value", &schema);
    let change = |op: &str, id: i32, seen_ms: i64, note: &str| {
        let row = record([("id", id.into()), ("seen", (seen_ms * 1000).into()), ("note", note.into())]);
        let (before, after) = if op == "d" { (row, Avro::Null) } else { (Avro::Null, row) };
        let envelope = record([("before", before), ("after", after), ("op", op.into())]);
        Record::new(encoded(schema_id, &schema, envelope))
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
fn a_schema_of_only_bytes_is_sent_raw_and_an_id_may_stand_in_a_header() {
    let (case, registry) =
        with_registry("files (id int PRIMARY KEY, body blob)", "avro", "columns.body = 'value'");
    let id = register(&case, &registry, "value", &json!("bytes"));
    case.send([
        Record::new(framed(id, [0xca, 0xfe])).key("1"),
        Record::new([0, 0, 0, 0, 1, 2]).key("2").header("__value_schema_id", framed(id, [])),
        Record::new([]).key("3").header("__value_schema_id", framed(id, [])),
    ]);
    case.catch_up();
    assert_dead_letters(&case, &[]);
    assert_eq!(
        case.rows("SELECT id, body FROM files"),
        json!([[1, "0xcafe"], [2, "0x000000000102"], [3, "0x"]])
    );
}

#[test]
fn a_stray_record_is_a_dead_letter_and_a_dead_letter_is_shown_decoded() {
    let (case, registry) = with_registry("items (id int PRIMARY KEY, name int)", "avro", "");
    let id = register(&case, &registry, "value", &item_schema());
    let by_guid = Record::new([2, 0]).header("__value_schema_id", [1; 17]);
    case.send([item(2_000_000, 1, "1"), by_guid, item(id, 2, "two"), item(id, 3, "3")]);
    case.catch_up();
    assert_dead_letters(&case, &["schema 2000000", "schema 01010101-", "column `name`"]);
    assert_eq!(case.rows("SELECT id, name FROM items"), json!([[3, 3]]));
    case.consumer("dead-letters --show").succeed().says(&[r#"value, decoded: {"id":2,"name":"two"}"#]);
    case.consumer("verify").succeed();
}

#[test]
fn the_avro_example_runs() {
    let case = Case::empty();
    let registry = format!("--registry {}", Registry::from_env().must().url);
    example_sent_with(&case, "avro", &format!("--schema {EXAMPLES}/avro/reading.avsc {registry}"))
        .args(&registry)
        .succeed();
    let expected = json!([
        ["cellar", "2025-03-09T10:15:30Z", "12.50", "GOOD", null],
        ["cellar", "2025-03-09T10:16:30Z", "12.75", "GOOD", null],
        ["roof", "2025-03-09T10:15:30Z", "-7.25", "DOUBTFUL", "iced over"],
    ]);
    assert_eq!(case.rows("SELECT sensor, taken_at, celsius, quality, note FROM readings"), expected);
}
