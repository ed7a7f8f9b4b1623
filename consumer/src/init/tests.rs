//! Tests of the proposals. Each proposal is also run on its own sample, which must give no dead letter.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};
use strait_codec::encode::type_name;
use strait_pipeline::route::{Router, Stamp};

use super::*;

const TIME_MS: i64 = 1_741_515_330_000;
const ID: &str = "5f0c1a52-93d4-4c0e-8b6a-0d2f7c9e41b3";

/// An empty key or value stands for none.
fn records<K: AsRef<[u8]>, V: AsRef<[u8]>>(pairs: impl IntoIterator<Item = (K, V)>) -> Vec<Record<'static>> {
    let bytes = |bytes: &[u8]| (!bytes.is_empty()).then(|| bytes.to_vec().into());
    let record = |((key, value), offset): ((K, V), i64)| Record {
        topic: "t".into(),
        offset,
        time_ms: Some(TIME_MS + offset),
        key: bytes(key.as_ref()),
        value: bytes(value.as_ref()),
        ..Record::default()
    };
    pairs.into_iter().zip(0..).map(record).collect()
}

fn try_propose(records: &[Record<'_>], keep: Option<Keep>, topic_records: u64) -> Result<Proposal, String> {
    let pipeline = &strait_pipeline::testing::parse("").0;
    let request = Request {
        pipeline,
        topic: "t",
        table: "t",
        migrations: "m",
        format: None,
        protobuf: None,
        keep,
        topic_records,
    };
    let proposal = propose(records, &Schemas::new(false), &request)?;
    let mut router = Router::new(Arc::new(proposal.plan("").unwrap()));
    let topic = router.open("t").unwrap();
    let stamp = Stamp { timestamp_us: 1, record_time_ms: TIME_MS, now_ms: TIME_MS };
    for record in records {
        let routed = router.route(topic, record, stamp, &mut Vec::new());
        assert!(routed.is_ok(), "{routed:?}\n{}\n{}", proposal.migration, proposal.pipeline);
    }
    Ok(proposal)
}

fn proposed(records: &[Record<'_>]) -> Proposal {
    try_propose(records, None, records.len() as u64).unwrap()
}

fn types(proposal: &Proposal) -> String {
    let columns = proposal.table.columns.iter();
    columns
        .map(|column| format!("{} {}", column.name, type_name(&column.column_type)))
        .collect::<Vec<_>>()
        .join(", ")
}

#[test]
fn a_type_holds_every_sampled_value() {
    let cases: [(&[&str], &str); 23] = [
        (&["1", "null", "9223372036854775807"], "bigint"),
        (&["1", "9223372036854775808"], "varint"),
        (&["1", "0.10"], "decimal"),
        (&["1.5", "\"NaN\""], "double"),
        (&["9007199254740993", "\"NaN\""], "text"),
        (&["1e999999999"], "text"),
        (&["true", "false"], "boolean"),
        (&["true", "1"], "text"),
        (&["\"007\""], "text"),
        (&["\"5f0c1a52-93d4-4c0e-8b6a-0d2f7c9e41b3\""], "uuid"),
        (&["\"5f0c1a5293d44c0e8b6a0d2f7c9e41b3\""], "text"),
        (&["\"2025-03-09\""], "date"),
        (&["\"2025-03-09\"", "\"2025-02-30\""], "text"),
        (&["\"2025-03-09\"", "\"2025-03-09 10:15:30+02:00\""], "timestamp"),
        (&["\"10:15:30\""], "time"),
        (&["null"], "text"),
        (&["[]", "[[1]]"], "frozen<list<frozen<list<bigint>>>>"),
        (&["[1, null]"], "text"),
        (&["[1]", "{\"a\": 1}"], "text"),
        (&["{}"], "text"),
        (&["{}", "{\"a\": null}"], "frozen<t_v>"),
        (&["{\"2024\": 1}", "{\"2025\": 2}"], "frozen<map<text, bigint>>"),
        (&["{\"2024\": null}"], "text"),
    ];
    for (values, expected) in cases {
        let sample = records(
            values.iter().zip(0..).map(|(value, key)| (format!("k{key}"), format!("{{\"v\": {value}}}"))),
        );
        assert_eq!(types(&proposed(&sample)), format!("record_key text, v {expected}"), "{values:?}");
    }
}

#[test]
fn the_primary_key_depends_on_whether_the_records_are_updates_or_events() {
    let at = |second: u8| format!("\"2025-03-09T10:15:0{second}Z\"");
    let cases: [(&[(&str, &str)], &str); 13] = [
        (&[("1", r#"{"id":1,"n":1}"#), ("1", r#"{"n":2}"#), ("2", "")], "(id)"),
        (&[("a", r#"{"n":1}"#), ("a", r#"{"n":2}"#)], "(record_key)"),
        (&[("a", r#"{"sku":"a","updatedAt":$1}"#), ("a", r#"{"sku":"a","updatedAt":$2}"#)], "(sku)"),
        (&[(r#"{"shop":1,"id":2}"#, r#"{"id":3}"#)], "((shop, key_id))"),
        (&[(r#"{"a":{"b":1}}"#, "[1]")], "(record_key)"),
        (&[(r#"{"probe":1,"at":$1}"#, r#"{"n":1}"#)], "((probe, day), at)"),
        (&[("u", r#"{"id":"e1","at":$1,"data":{"userId":"u"}}"#)], "((user_id, day), at, id)"),
        (
            &[("c", r#"{"order_id":1}"#), ("c", r#"{"order_id":2}"#)],
            "((record_key, day), record_time, order_id)",
        ),
        (
            &[("p", r#"{"probe":"p","born":$1,"at":$1}"#), ("p", r#"{"probe":"p","born":$1,"at":$2}"#)],
            "((probe, day), at, kafka_partition, kafka_offset)",
        ),
        (
            &[("p", r#"{"ts":1,"day":1}"#), ("p", r#"{"ts":2,"day":1}"#)],
            "((record_key, day_2), record_time, kafka_partition, kafka_offset)",
        ),
        (&[("", r#"{"id":1}"#), ("2", r#"{"id":2}"#), ("3", "")], "(id)"),
        (
            &[("", r#"{"id":1}"#), ("", r#"{"id":1}"#)],
            "((id, day), record_time, kafka_partition, kafka_offset)",
        ),
        (
            &[("", r#"{"id":""}"#), ("", r#"{"id":"a"}"#)],
            "((kafka_partition, day), record_time, kafka_offset)",
        ),
    ];
    for (pairs, key) in cases {
        let fill = |text: &str| text.replace("$1", &at(1)).replace("$2", &at(2));
        let proposal = proposed(&records(pairs.iter().map(|(key, value)| (fill(key), fill(value)))));
        assert_eq!(proposal.primary_key, format!("PRIMARY KEY {key}"), "{pairs:?}");
    }
}

#[test]
fn the_user_can_override_the_key_and_a_busy_key_gets_a_shorter_bucket() {
    let sample = records([("a", r#"{"id":1}"#), ("a", r#"{"id":2}"#)]);
    let key = |keep, topic_records| try_propose(&sample, Some(keep), topic_records).unwrap().primary_key;
    assert_eq!(key(Keep::Latest, 2), "PRIMARY KEY (record_key)");
    assert_eq!(key(Keep::All, 4_000), "PRIMARY KEY ((record_key, day), record_time, id)");
    assert_eq!(key(Keep::All, 5_000), "PRIMARY KEY ((record_key, hour), record_time, id)");
    assert!(
        try_propose(&records([("", "{}")]), Some(Keep::Latest), 1)
            .is_err_and(|cause| cause.contains("--keep"))
    );
}

#[test]
fn a_key_is_never_rounded_and_a_binary_one_is_read_by_its_size() {
    let fine = records([("\"2025-03-09T10:15:30.000001Z\"", "1")]);
    assert_eq!(types(&proposed(&fine)), "record_key text, value bigint");
    assert_eq!(types(&proposed(&records([([0, 0, 0, 7], "1")]))), "record_key bigint, value bigint");
    assert_eq!(types(&proposed(&records([(ID, "1")]))), "record_key uuid, value bigint");
}

#[test]
fn debezium_is_recognised_and_its_schema_gives_the_types() {
    let field = |name, kind, logical| {
        let parameters = json!({"scale": "2"});
        json!({"field": name, "type": kind, "name": logical, "parameters": parameters})
    };
    let fields = [
        json!({"field": "id", "type": "int32"}),
        field("total", "bytes", "org.apache.kafka.connect.data.Decimal"),
        field("due", "int32", "io.debezium.time.Date"),
        field("seen", "int64", "io.debezium.time.MicroTimestamp"),
        json!({"field": "photo", "type": "bytes"}),
    ];
    let row = json!({"id": 1, "total": "AeI6", "due": 20156, "seen": TIME_MS * 1000, "photo": "yv4="});
    let row_schema = json!({"type": "struct", "field": "after", "fields": fields});
    let change = json!({"op": "c", "before": null, "after": row});
    let declared = json!({"schema": {"type": "struct", "fields": [row_schema]}, "payload": change});
    let sorted = |value: &Value| {
        let proposal =
            proposed(&records([(r#"{"id":1}"#, value.to_string()), (r#"{"id":1}"#, String::new())]));
        let mut columns: Vec<_> = types(&proposal).split(", ").map(str::to_owned).collect();
        columns.sort();
        (
            columns.join(", "),
            proposal.pipeline.contains("debezium"),
            proposal.pipeline.contains("sent no schema"),
        )
    };
    let exact = "due date, id bigint, photo blob, seen timestamp, total decimal".to_owned();
    assert_eq!(sorted(&declared), (exact.clone(), true, false));
    assert_eq!(sorted(&json!({"schema": row_schema, "payload": row})), (exact, false, false));
    assert_eq!(
        sorted(&change),
        ("due bigint, id bigint, photo text, seen bigint, total text".into(), true, true)
    );
}

#[test]
fn a_sample_without_rows_is_explained() {
    let cause = |value: &[u8]| try_propose(&records([("k", value)]), None, 1).err().unwrap();
    assert!(cause(b"").contains("only deletes"));
    assert!(cause(&[0, 0, 0, 0, 1, 2]).contains("--registry"));
}

#[test]
fn what_is_not_json_is_text_or_else_bytes() {
    let cases: [(&[&[u8]], _, _); 3] = [
        (&[b"plain words", b"17", b"[INFO] more"], "format = \"text\"", "value text"),
        (&[b"\x08\x05", b"\x08\x06"], "--protobuf-files", "value blob"),
        (&[b"\xff"], "format = \"bytes\"", "value blob"),
    ];
    for (values, setting, column) in cases {
        let proposal = proposed(&records(values.iter().map(|value| ("", value))));
        assert!(proposal.pipeline.contains(setting), "{}", proposal.pipeline);
        assert!(proposal.migration.contains(column), "{}", proposal.migration);
    }
}

#[test]
fn topics_give_names_that_the_database_accepts() {
    let names = |topic| [keyspace_for(topic), table_for(topic)];
    assert_eq!(names("eu.userEvents.v1"), ["eu_user_events_v1", "user_events"]);
    assert_eq!(names("2025"), ["topic_2025", "topic_2025"]);
    assert_eq!(names("system.strait-log"), ["topic_system_strait_log", "topic_strait_log"]);
    assert_eq!(names(&"a".repeat(249)), ["a".repeat(48), "a".repeat(48)]);
}

fn name() -> impl Strategy<Value = String> {
    let awkward =
        ["id", "ID", "userId", "user_id", "at", "day", "value", "order", "", "_", "$type", "1", "İ", "a.b"];
    let awkward = proptest::sample::select(awkward.to_vec()).prop_map(str::to_owned);
    prop_oneof![4 => awkward, 1 => "[a'\"\\\\\n\u{7f};é-]{1,60}"]
}

fn value() -> impl Strategy<Value = Value> {
    let scalars = json!([
        null,
        true,
        0,
        1,
        u64::MAX,
        0.5,
        "",
        "1",
        "NaN",
        ID,
        "2025-03-09",
        "2025-03-09T10:15:30.1234Z"
    ]);
    let scalar = proptest::sample::select(scalars.as_array().unwrap().clone());
    scalar.prop_recursive(3, 12, 3, |inner| {
        prop_oneof![proptest::collection::vec(inner.clone(), 0..3).prop_map(Value::from), object(inner)]
    })
}

fn object(inner: impl Strategy<Value = Value>) -> impl Strategy<Value = Value> {
    proptest::collection::vec((name(), inner), 0..5).prop_map(Value::from_iter)
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::with_cases(400) })]

    #[test]
    fn any_objects_fit_their_proposal_and_no_name_breaks_out_of_its_statement(
        pairs in proptest::collection::vec((proptest::option::weighted(0.9, value()), object(value())), 1..4),
        keep in proptest::option::of(Just(Keep::All)),
    ) {
        let text = |value: &Option<Value>| value.as_ref().map(Value::to_string).unwrap_or_default();
        let sample = records(pairs.iter().map(|(key, value)| (text(key), value.to_string())));
        let proposal = try_propose(&sample, keep, 3).unwrap();
        let statements = strait_pipeline::migrations::split(&proposal.migration).unwrap();
        let (table, types) = statements.split_last().unwrap();
        prop_assert!(table.cql.starts_with("CREATE TABLE t ("), "{}", proposal.migration);
        prop_assert!(types.iter().all(|statement| statement.cql.starts_with("CREATE TYPE t_")));
    }
}
