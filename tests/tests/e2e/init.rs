//! From `consumer init` to rows takes two commands, with no edit and no dead letter.

use std::path::PathBuf;

use serde_json::{Value, json};
use strait_tests::{BASE_TIME_MS, Case, Must, Record};

use crate::formats::framed;
use crate::registry::stand_in::StandIn;

/// A case with a topic, and neither a keyspace nor a pipeline.
fn with_topic(partitions: i32) -> Case {
    let case = Case::empty();
    case.cql("DROP KEYSPACE $CASE");
    case.create_topic("$CASE", partitions, &[]);
    case
}

/// Runs both commands, the second with no flag but the file, and returns what the first printed.
fn init_and_run(case: &Case, flags: &str) -> Value {
    let init = case.consumer(&format!("init --topic $CASE --keyspace $CASE --json {flags}"));
    let result = init.succeed().json_lines().remove(0);
    case.consumer("--until-caught-up").without_env("STRAIT_BROKERS").without_env("STRAIT_NODES").succeed();
    assert_eq!((&result["dead_letters"], case.dead_offsets()), (&json!(0), vec![]));
    result
}

fn column_types(case: &Case, table: &str) -> Value {
    case.rows(&format!(
        "SELECT column_name, type FROM system_schema.columns WHERE keyspace_name = '$CASE' AND table_name = '{table}'"
    ))
}

#[test]
fn every_event_of_the_producer_becomes_a_row() {
    let case = with_topic(1);
    let events = case.producer("--stdout --rate 0 --count 1500 --seed 5").succeed();
    let lines = events.json_lines();
    let keyed = |line: &Value| Record::new(line["value"].to_string()).key(line["key"].as_str().unwrap());
    let posts: Vec<_> = lines.iter().filter(|line| line["topic"] == "posts").collect();
    case.send(posts.iter().map(|line| keyed(line)));
    let result = init_and_run(&case, "--table events");
    assert_eq!(result["primary_key"], "PRIMARY KEY ((post_id, day), occurred_at, id)");
    assert_eq!(case.cell("SELECT count(*) FROM $CASE.events"), posts.len());
    let expected = json!([
        ["data", "frozen<events_data>"],
        ["day", "date"],
        ["id", "uuid"],
        ["occurred_at", "timestamp"],
        ["post_id", "uuid"],
        ["type", "text"],
    ]);
    assert_eq!(column_types(&case, "events"), expected);

    // The lines themselves, without keys.
    let case = with_topic(3);
    case.producer("send - --topic $CASE").stdin(&events.stdout).succeed();
    init_and_run(&case, "--table lines");
    assert_eq!(case.cell("SELECT count(*) FROM $CASE.lines"), lines.len());
}

#[test]
fn nested_values_with_nulls_and_long_ids_arrive_exactly_and_no_file_is_overwritten() {
    let case = with_topic(1);
    let first = r#"{"id":1234567890123456789,"order":9999999999999999999,"total":12345678901234567.891,"note":null,
        "@at":"2025-03-09T10:15:30Z","buyer":{"fullName":"Al","home":{"zip":"007","$floor":null}},
        "lines":[{"sku":"a","qty":1},{"sku":"b","qty":null}],"scores":[1,null],"byYear":{"2024":1}}"#;
    let second = r#"{"id":1234567890123456788,"order":1,"total":0.10,"buyer":{"home":null},"lines":[]}"#;
    case.send([
        Record::new(first).key("1234567890123456789"),
        Record::new(second).key("1234567890123456788"),
        Record::new(r#"{"id":3,"buyer":null}"#).key("3"),
        Record::tombstone("3"),
    ]);
    let others = case.file("migrations/001_other.cql", "another pipeline's");
    let result = init_and_run(&case, "--table orders");
    let query = r#"SELECT id, "order", total, note, at, buyer, lines, scores, by_year FROM $CASE.orders"#;
    let expected = json!([
        [1234567890123456788_i64, "1", "0.10", null, null, {"full_name": null, "home": null}, [], null, null],
        [
            1234567890123456789_i64, "9999999999999999999", "12345678901234567.891", null, "2025-03-09T10:15:30Z",
            {"full_name": "Al", "home": {"zip": "007", "$floor": null}},
            [{"sku": "a", "qty": 1}, {"sku": "b", "qty": null}], "[1,null]", {"2024": 1},
        ],
    ]);
    assert_eq!(case.rows(query), expected);

    let [pipeline, migration] =
        ["pipeline", "migration"].map(|name| PathBuf::from(result[name].as_str().unwrap()));
    let texts = || [&migration, &others].map(|path| std::fs::read_to_string(path).must());
    let before = texts();
    assert!(before[0].contains("optional: has a value in 2 of 3") && before[1] == "another pipeline's");
    case.consumer("init --topic $CASE").run().exited(2).says(&["pipeline.toml exists"]);
    std::fs::remove_file(&pipeline).must();
    case.consumer("init --topic $CASE --table orders").run().exited(2).says(&["migrations-orders exists"]);
    assert_eq!((texts(), pipeline.exists()), (before, false));
}

#[test]
fn debeziums_changes_in_avro_are_typed_by_the_registrys_schemas() {
    let case = with_topic(1);
    let registry = StandIn::start(None);
    let record = |name, fields: Value| json!({"type": "record", "name": name, "fields": fields});
    let total = json!({"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2});
    let id = json!({"name": "id", "type": "int"});
    let seen = json!({"type": "long", "logicalType": "timestamp-millis"});
    let row = record("Row", json!([id, {"name": "total", "type": total}, {"name": "seen", "type": seen}]));
    let change = json!([
        {"name": "before", "type": "null"}, {"name": "after", "type": ["null", row]}, {"name": "op", "type": "string"},
    ]);
    registry.register(1, &record("Key", json!([id])), &[]);
    registry.register(2, &record("Change", change), &[]);
    registry.register(3, &row, &[]);
    // Avro's zigzag encoding doubles a whole number. These are `id`, the two bytes of 12.34, and 1 ms.
    let row = |id: u8| vec![id * 2, 4, 0x04, 0xd2, 2];
    let key = |id: u8| framed(1, [id * 2]);
    let create =
        |id| Record::new(framed(2, [&[2], &*row(id), b"\x02c"].concat())).key(key(id)).at(BASE_TIME_MS);
    case.send([
        create(1),
        create(2),
        Record::new(framed(2, b"\x00\x02d")).key(key(1)),
        Record::tombstone(key(1)),
    ]);
    case.consumer("init --topic $CASE").run().exited(1).says(&["--registry"]);
    let flags = format!("--table copy --registry {}", registry.url());
    init_and_run(&case, &flags);
    let expected = json!([[2, "12.34", "1970-01-01T00:00:00.001Z"]]);
    assert_eq!(case.rows("SELECT id, total, seen FROM $CASE.copy"), expected);

    let case = with_topic(1);
    case.send([Record::new(framed(3, row(2))).key("2")]);
    init_and_run(&case, &flags);
    assert_eq!(case.rows("SELECT id, total, seen FROM $CASE.copy"), expected);
}

#[test]
fn a_topic_with_nothing_to_learn_from_leaves_no_file() {
    let case = with_topic(2);
    let init = |topic: &str| case.consumer(&format!("init --topic {topic}")).run();
    init("$CASE-missing").exited(1).says(&["does not exist"]);
    init("$CASE").exited(1).says(&["no record"]);
    case.send(["plain words"]);
    init("$CASE --format json").exited(1).says(&["no sampled value can be read as json"]);
    // One good record is enough, and the bad one is reported.
    case.send([json!({"id": 1})]);
    init("$CASE").exited(0).says(&["takes 1 of 2 sampled records", "will be dead letters"]);
}

#[test]
fn a_schema_decides_before_the_sample_and_rows_that_collapse_are_named() {
    let case = with_topic(1);
    let registry = StandIn::start(None);
    let fields = json!([
        {"name": "id", "type": "long"},
        {"name": "labels", "type": {"type": "map", "values": "string"}},
        {"name": "photo", "type": ["null", "bytes"]},
    ]);
    registry.register(1, &json!({"type": "record", "name": "R", "fields": fields}), &[]);
    // Each has the id 7, the label a=b and no photo.
    case.send((0..3).map(|_| Record::new(framed(1, b"\x0e\x02\x02a\x02b\0\0")).key(7_i64.to_be_bytes())));
    case.send([Record::tombstone(7_i64.to_be_bytes())]);
    let init = format!("init --topic $CASE --keyspace $CASE --table t --registry {}", registry.url());
    case.consumer(&init).succeed().says(&["3 of them collapse into 1 row"]);
    case.catch_up();
    assert_eq!(
        column_types(&case, "t"),
        json!([["id", "bigint"], ["labels", "frozen<map<text, text>>"], ["photo", "blob"]])
    );
    assert_eq!((case.rows("SELECT id FROM $CASE.t"), case.dead_offsets()), (json!([]), vec![]));
}
