//! JSON with and without envelopes, Debezium's events, and the examples under `schemas/`.

use serde_json::{Value, json};
use strait_tests::{Case, Must, Program, Record};

pub const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../schemas/examples");
const ORDERS: &str = "orders (id int PRIMARY KEY, total decimal, day date, seen timestamp, note text)";
const DEBEZIUM: &str = "format = 'debezium'\n";

/// `body` behind a schema registry's prefix.
pub fn framed(id: u32, body: impl AsRef<[u8]>) -> Vec<u8> {
    [&[0], &id.to_be_bytes()[..], body.as_ref()].concat()
}

/// Asserts that there is one dead letter for each of `words`, in order, with those words in its reason.
#[track_caller]
pub fn assert_dead_letters(case: &Case, words: &[&str]) {
    let letters = case.report("dead-letters --json");
    let reasons: Vec<_> =
        letters.iter().map(|letter| letter["reason"].as_str().unwrap_or_default()).collect();
    let fits = reasons.len() == words.len()
        && reasons.iter().zip(words).all(|(reason, words)| reason.contains(words));
    assert!(fits, "{reasons:#?}");
}

/// Sends an example's records, and returns the command that consumes them under the case's names.
pub fn example(case: &Case, name: &str) -> Program {
    example_sent_with(case, name, "")
}

/// The same, with more `flags` for the producer.
pub fn example_sent_with(case: &Case, name: &str, flags: &str) -> Program {
    let records = std::fs::read_to_string(format!("{EXAMPLES}/{name}/records.jsonl")).must();
    let renamed = records.replace(r#"{"topic":""#, &case.expand(r#"{"topic":"$CASE."#));
    case.producer("send --records -").args(flags).stdin(renamed).succeed();
    case.consumer("--until-caught-up --name $CASE --keyspace $CASE --topic-prefix $CASE. --pipeline")
        .arg(format!("{EXAMPLES}/{name}/pipeline.toml"))
}

pub fn enveloped(fields: Value, payload: Value) -> Value {
    json!({"schema": {"type": "struct", "fields": fields, "optional": false}, "payload": payload})
}

pub fn event(op: &str, before: Value, after: Value) -> Value {
    json!({"before": before, "after": after, "source": {"table": "t"}, "op": op, "ts_ms": 1})
}

fn order_fields() -> Value {
    json!([
        {"field": "id", "type": "int32"},
        {"field": "total", "type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}},
        {"field": "day", "type": "int32", "name": "io.debezium.time.Date"},
        {"field": "seen", "type": "int64", "name": "io.debezium.time.MicroTimestamp"},
        {"field": "note", "type": "string"},
    ])
}

fn order(total: &str, note: &str) -> Value {
    json!({"id": 1, "total": total, "day": 20156, "seen": 1_741_515_330_000_000_i64, "note": note})
}

#[track_caller]
fn assert_order(case: &Case, total: &str) {
    let expected = json!([[1, total, "2025-03-09", "2025-03-09T10:15:30Z", "kept"]]);
    assert_eq!(case.rows("SELECT id, total, day, seen, note FROM orders"), expected);
}

#[test]
fn connects_envelope_is_opened_in_values_and_keys() {
    let case = Case::with_table(ORDERS, "");
    let key = enveloped(json!([{"field": "id", "type": "int32"}]), json!({"id": 2})).to_string();
    case.send([
        enveloped(order_fields(), order("AeI6", "kept")).into(),
        Record::from(enveloped(order_fields(), json!({"note": "by its key"}))).key(&key),
        Record::new(r#"{"schema":null,"payload":null}"#).key(&key),
    ]);
    case.catch_up();
    assert_order(&case, "1234.50");
    assert_dead_letters(&case, &[]);
}

#[test]
fn json_behind_a_prefix_or_a_byte_order_mark_needs_no_registry() {
    let case = Case::with_table("items (id int PRIMARY KEY, name text)", "");
    case.send([
        Record::new(framed(9, r#"{"name":"prefixed"}"#)).key(framed(8, r#"{"id":1}"#)),
        Record::new("\u{feff}{\"id\":2,\"name\":\"marked\"}"),
        Record::new(framed(9, b"\x06\x08avro")),
    ]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id, name FROM items"), json!([[1, "prefixed"], [2, "marked"]]));
    assert_dead_letters(&case, &["format = \"avro\""]);
}

#[test]
fn a_value_that_is_null_as_text_or_empty_deletes_nothing() {
    let case = Case::with_table("items (id int PRIMARY KEY, name text)", "");
    case.send([r#"{"name":"kept"}"#, "null", ""].map(|value| Record::new(value).key("1")));
    case.catch_up();
    assert_eq!(case.rows("SELECT id, name FROM items"), json!([[1, "kept"]]));
    assert!(case.dead_offsets().contains(&2));
}

#[test]
fn debeziums_row_appears_changes_and_goes() {
    let wrappings: [fn(Value) -> Value; 2] = [|bare| bare, |payload| enveloped(json!([]), payload)];
    for wrap in wrappings {
        let case = Case::with_table("items (id int PRIMARY KEY, name text)", DEBEZIUM);
        let key = |id: i32| wrap(json!({"id": id})).to_string();
        let write = |op, id, name| {
            Record::from(wrap(event(op, Value::Null, json!({"id": id, "name": name})))).key(key(id))
        };
        let delete = |before| Record::from(wrap(event("d", before, Value::Null)));
        for (records, rows) in [
            (vec![write("r", 1, "read"), write("c", 2, "made")], json!([[1, "read"], [2, "made"]])),
            (
                vec![write("u", 1, "changed"), wrap(json!({"ts_ms": 1})).into()],
                json!([[1, "changed"], [2, "made"]]),
            ),
            (vec![delete(json!({"id": 1, "name": null}))], json!([[2, "made"]])),
            (vec![delete(Value::Null).key(key(2)), write("c", 3, "moved")], json!([[3, "moved"]])),
            (vec![Record::tombstone(key(3))], json!([])),
        ] {
            case.send(records);
            case.catch_up();
            assert_eq!(case.rows("SELECT id, name FROM items"), rows);
        }
        assert_dead_letters(&case, &[]);
    }
}

#[test]
fn debeziums_schema_gives_scales_and_units_and_its_placeholder_changes_nothing() {
    let case = Case::with_table(ORDERS, DEBEZIUM);
    let fields = json!([{"field": "after", "type": "struct", "fields": order_fields()}]);
    for (op, row, total) in [
        ("c", order("AeI6", "kept"), "1234.50"),
        ("u", order("/Ss=", "__debezium_unavailable_value"), "-7.25"),
    ] {
        case.send([enveloped(fields.clone(), event(op, Value::Null, row))]);
        case.catch_up();
        assert_order(&case, total);
    }
    assert_dead_letters(&case, &[]);
}

#[test]
fn without_debeziums_schema_nothing_is_guessed_and_the_reason_says_what_to_set() {
    let case = Case::with_table(ORDERS, DEBEZIUM);
    let rows =
        [json!({"id": 2, "total": "1234"}), json!({"id": 2, "day": 20156}), json!({"id": 2, "seen": 5})];
    case.send(rows.map(|row| event("c", Value::Null, row)));
    case.send([event("t", Value::Null, Value::Null), json!({"id": 2})]);
    case.catch_up();
    assert_dead_letters(&case, &["`scale`", "`unit`", "`unit`", "TRUNCATE", "not a Debezium change event"]);

    let columns = r#"
        [route.columns]
        total = { from = "value.total", scale = 2 }
        day = { from = "value.day", unit = "d" }
        seen = { from = "value.seen", unit = "us" }"#;
    case.route("orders", &format!("{DEBEZIUM}{columns}"));
    case.send([event("c", Value::Null, order("AeI6", "kept"))]);
    case.catch_up();
    assert_order(&case, "1234.50");
}

#[test]
fn the_json_example_runs() {
    let case = Case::empty();
    example(&case, "json").succeed();
    let expected = json!([
        [1, "paid", "19.90", ["gift"], "Oslo", "2025-03-09T10:15:30Z", "2025-03-09T10:20:30Z"],
        [2, "placed", "250.00", null, "Rome", "2025-03-09T10:16:30Z", null],
    ]);
    assert_eq!(
        case.rows("SELECT order_id, status, total, tags, city, placed_at, paid_at FROM orders"),
        expected
    );
}

#[test]
fn the_debezium_example_runs() {
    let case = Case::empty();
    example(&case, "debezium").succeed();
    let expected = json!([
        [1, "1234.50", "2025-03-09", "2025-03-09T10:15:30Z", "net 30"],
        [3, "-7.25", "2025-03-09", "2025-03-09T10:15:30Z", "refund"],
    ]);
    assert_eq!(case.rows("SELECT id, total, due, issued_at, note FROM invoices"), expected);
}
