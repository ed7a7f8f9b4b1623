//! Which topics a pipeline reads, and in what shape their records may arrive.

use serde_json::{Value, json};
use strait_tests::{Case, Must, Record, wait_until_equal};

const ITEMS: &str = "items (id int PRIMARY KEY, note text)";

#[test]
fn a_missing_topic_is_named_and_awaited_or_fails_a_run_that_should_end() {
    let case = Case::empty();
    case.cql(&format!("CREATE TABLE {ITEMS}"));
    case.pipeline("[[route]]\ntopic = '$CASE.late'\ntable = 'items'");
    let topic = case.expand("$CASE.late");
    case.consumer("run --until-caught-up").run().exited(1).says(&[&topic]);

    let mut consumer = case.start();
    consumer.wait_for_warning(&topic);
    case.create_topic(&topic, 1, &[]);
    case.send_to(&topic, [r#"{"id":1}"#]);
    consumer.wait_until_settled(1);
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1]]));
}

#[test]
fn a_list_a_glob_and_a_regex_each_feed_several_topics_into_one_table() {
    let case = Case::empty();
    case.cql("CREATE TABLE seen (route text, id int, PRIMARY KEY (route, id))");
    // The last would match the glob if its dot stood for any character.
    for (id, topic) in ["$CASE.eu.v1", "$CASE.eu.v2", "$CASE.us.v1", "$CASE.euXv1"].into_iter().enumerate() {
        case.create_topic(topic, 1, &[]);
        case.send_to(topic, [json!({"id": id})]);
    }
    let route = |name, topic| {
        format!(
            "[[route]]\ntopic = {topic}\ntable = 'seen'\ncolumns = {{ route = {{ const = '{name}' }} }}\n"
        )
    };
    let routes = [
        route("glob", "'$CASE.eu.*'"),
        route("list", "['$CASE.eu.v2', '$CASE.us.v1']"),
        route("regex", r"'^$CASE\.(eu|us)\.v1$'"),
    ];
    case.pipeline(&routes.concat());
    case.catch_up();
    let expected = json!([["glob", 0], ["glob", 1], ["list", 1], ["list", 2], ["regex", 0], ["regex", 2]]);
    assert_eq!(case.rows("SELECT route, id FROM seen"), expected);
}

#[test]
fn a_pattern_takes_in_a_topic_that_appears_later() {
    let case = Case::empty();
    case.cql(&format!("CREATE TABLE {ITEMS}"));
    case.pipeline("[[route]]\ntopic = '$CASE.*'\ntable = 'items'");
    case.create_topic("$CASE.first", 1, &[]);
    case.send_to("$CASE.first", [r#"{"id":1}"#]);
    let mut consumer = case.start();
    consumer.wait_until_settled(1);

    case.create_topic("$CASE.second", 1, &[]);
    case.send_to("$CASE.second", [r#"{"id":2}"#]);
    wait_until_equal(|| case.rows("SELECT id FROM items"), json!([[1], [2]]));
}

#[test]
fn every_compression_codec_is_read() {
    let case = Case::with_table(ITEMS, "");
    // A client sends a batch as it is unless compression makes it smaller.
    let note = |codec: &str| codec.repeat(200);
    let mut expected = Vec::new();
    for codec in ["none", "gzip", "snappy", "lz4", "zstd"] {
        let ids = expected.len()..expected.len() + 20;
        let records = ids.clone().map(|id| Record::from(json!({"id": id, "note": note(codec)})));
        case.kafka.send(&case.name, records, &[("compression.codec", codec)]).must();
        expected.extend(ids.map(|id| json!([id, note(codec)])));
    }
    case.catch_up();
    assert_eq!(case.rows("SELECT id, note FROM items"), Value::from(expected));
}
