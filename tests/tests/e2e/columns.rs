//! Where a column's value comes from.

use std::collections::BTreeSet;

use serde_json::json;
use strait_tests::{BASE_TIME_MS, Case, Must, Record};

#[test]
fn a_column_takes_the_field_of_its_name_or_the_only_one_like_it() {
    let case = Case::with_table("people (user_id int PRIMARY KEY, first_name text)", "");
    case.send([
        r#"{"userId":1,"FirstName":"case"}"#,
        r#"{"USER-ID":2,"first name":"space"}"#,
        r#"{"user_id":3,"firstName":"alike","first_name":"exact","FIRST_NAME":"alike"}"#,
        r#"{"user_id":4,"firstName":"one","FirstName":"other"}"#,
    ]);
    case.catch_up();
    let named = case.rows("SELECT user_id, first_name FROM people WHERE user_id IN (1, 2, 3)");
    assert_eq!(named, json!([[1, "case"], [2, "space"], [3, "exact"]]));
    let guessed = case.cell("SELECT count(first_name) FROM people WHERE user_id = 4");
    assert_eq!(guessed, 0, "of two names alike, neither may be chosen");
}

#[test]
fn a_key_column_falls_back_on_the_record_key() {
    let case = Case::with_table("notes (id text PRIMARY KEY, note text)", "");
    case.send([
        Record::new(r#"{"note":"plain"}"#).key("abc"),
        Record::new(r#"{"note":"digits"}"#).key("42"),
        Record::new("{}").key(r#"{"id":"object","note":"only key columns come from the key"}"#),
        Record::new(r#"{"id":"value","note":"first"}"#).key("ignored"),
        Record::new(r#"{"note":"deleted"}"#).key("gone"),
        Record::tombstone("gone"),
    ]);
    case.catch_up();
    let expected = json!([["42", "digits"], ["abc", "plain"], ["object", null], ["value", "first"]]);
    assert_eq!(case.rows("SELECT id, note FROM notes"), expected);
}

#[test]
fn a_source_is_a_path_a_key_a_header_metadata_or_a_constant() {
    let case = Case::empty();
    case.cql(
        "CREATE TABLE events (id int PRIMARY KEY, author int, first_tag text, kind text, trace text, tries int, \
         topic text, part int, position bigint, sent timestamp, origin text, weight int)",
    );
    case.create_topic("$CASE", 2, &[]);
    case.route(
        "events",
        r#"
        [route.columns]
        id = "key.order.id"
        author = "value.by.id"
        first_tag = "value.tags[0]"
        kind = 'value.record["$type"]'
        trace = "header.trace-id"
        tries = "header.tries"
        topic = "meta.topic"
        part = "meta.partition"
        position = "meta.offset"
        sent = "meta.timestamp"
        origin = { const = "it's; --" }
        weight = { const = 7 }
        "#,
    );
    let full =
        Record::new(r#"{"id":99,"by":{"id":5},"tags":["a","b"],"record":{"$type":"like"},"origin":"no"}"#);
    let full = full.key(r#"{"order":{"id":2}}"#).header("trace-id", "abc").header("tries", "3");
    let bare = Record::new(r#"{"tags":[]}"#).key(r#"{"order":{"id":1}}"#);
    case.send([bare, full].map(|record| record.partition(1).at(BASE_TIME_MS)));
    case.catch_up();

    let from_the_record = json!([[1, null, null, null, null, null], [2, 5, "a", "like", "abc", 3]]);
    assert_eq!(case.rows("SELECT id, author, first_tag, kind, trace, tries FROM events"), from_the_record);
    assert_eq!(
        case.rows("SELECT topic, part, position, sent, origin, weight FROM events WHERE id = 2"),
        json!([[case.name, 1, 1, "2025-03-09T10:15:30Z", "it's; --", 7]])
    );
}

#[test]
fn a_bucket_is_the_start_of_the_period_that_holds_the_time() {
    let options = "[route.columns]\nday = { from = 'value.at', bucket = '1d' }\nslot = { from = 'value.at', bucket = '15m' }";
    let case = Case::with_table("slots (id int PRIMARY KEY, day date, slot timestamp)", options);
    case.send([
        json!({"id": 1, "at": BASE_TIME_MS}),
        json!({"id": 2, "at": "2025-03-10T01:59:59.999+02:00"}),
        json!({"id": 3, "at": "2025-03-10T00:00:00Z"}),
        json!({"id": 4, "at": -1}),
    ]);
    case.consumer("run --until-caught-up").env("TZ", "America/Los_Angeles").succeed();
    let expected = json!([
        [1, "2025-03-09", "2025-03-09T10:15:00Z"],
        [2, "2025-03-09", "2025-03-09T23:45:00Z"],
        [3, "2025-03-10", "2025-03-10T00:00:00Z"],
        [4, "1969-12-31", "1969-12-31T23:45:00Z"],
    ]);
    assert_eq!(case.rows("SELECT id, day, slot FROM slots"), expected);
}

#[test]
fn spread_uses_every_shard_and_gives_a_value_the_same_one_in_every_run() {
    let options = "columns = { shard = { from = 'value.id', spread = 4 } }";
    let case = Case::with_table("hot (shard int, id text, round int, PRIMARY KEY (shard, id))", options);
    for round in 1..=2 {
        case.send((0..100).map(|id| json!({"id": format!("id-{id}"), "round": round})));
        case.catch_up();
    }
    assert_eq!(case.rows("SELECT count(*), min(round) FROM hot"), json!([[100, 2]]));
    let shards = case.database.rows("SELECT shard FROM hot").must();
    assert_eq!(shards.iter().filter_map(|row| row[0].as_i64()).collect::<BTreeSet<_>>(), (0..4).collect());
}

#[test]
fn op_adds_to_and_removes_from_sets_and_maps_in_the_order_of_the_log() {
    let case = Case::with_table("things (id int PRIMARY KEY, labels set<text>, sizes map<text, int>)", "");
    case.pipeline(
        r#"
        [[route]]
        topic = "$CASE"
        table = "things"
        when = { "value.do" = "set" }

        [[route]]
        topic = "$CASE"
        table = "things"
        when = { "value.do" = "add" }
        columns = { labels = { from = "value.labels", op = "add" }, sizes = { from = "value.sizes", op = "add" } }

        [[route]]
        topic = "$CASE"
        table = "things"
        when = { "value.do" = "remove" }
        columns = { labels = { from = "value.labels", op = "remove" }, sizes = { from = "value.sizes", op = "remove" } }
        "#,
    );
    let changes = [
        json!({"do": "set", "id": 1, "labels": ["a", "b"], "sizes": {"s": 1, "m": 2}}),
        json!({"do": "add", "id": 1, "labels": ["c"], "sizes": {"m": 0, "l": 3}}),
        json!({"do": "remove", "id": 1, "labels": ["a", "c"], "sizes": ["s"]}),
        json!({"do": "add", "id": 1, "labels": ["a"]}),
        json!({"do": "add", "id": 2, "labels": ["replaced"]}),
        json!({"do": "set", "id": 2, "labels": ["z"]}),
    ];
    case.send(changes.map(|change| Record::from(change).at(BASE_TIME_MS)));
    case.catch_up();
    let expected = json!([[1, ["a", "b"], {"l": 3, "m": 0}], [2, ["z"], null]]);
    assert_eq!(case.rows("SELECT id, labels, sizes FROM things"), expected);
}
