use std::sync::Arc;

use strait_codec::record::Record;

use crate::route::{Router, Stamp};
use crate::testing::plan_for;

const ONE_KEY: &str = "id int key, name text, n int";
const TWO_KEYS: &str = "city text key, id int cluster, n int";
const DEBEZIUM: &str = "format = 'debezium'";

/// The warnings that `records` earn, each as `KIND: MESSAGE`. A record is `KEY => VALUE`, or only its value.
fn warnings(columns: &str, rest: &str, records: &[&str]) -> Vec<String> {
    let mut router = Router::new(Arc::new(plan_for(columns, rest)));
    let topic = router.open("t").unwrap();
    for text in records {
        let (key, value) = text.split_once(" => ").map_or((None, *text), |(key, value)| (Some(key), value));
        let record = Record {
            key: key.map(|key| key.as_bytes().into()),
            value: Some(value.as_bytes().into()),
            ..Record::default()
        };
        let _ = router.route(
            topic,
            &record,
            Stamp { timestamp_us: 1, record_time_ms: 1, now_ms: 1 },
            &mut Vec::new(),
        );
    }
    let all = [router.take_sightings().unwrap_or_default().new, router.plan().conclusions(0)].concat();
    all.iter().map(|warning| format!("{}: {}", warning.kind.name(), warning.message)).collect()
}

const UPDATE: &str = r#"{"id":1} => {"op":"u","before":null,"after":{"id":1,"city":"Rome"}}"#;
const BLANK_DELETE: &str = r#"{"id":1} => {"op":"d","before":{"id":1,"city":"","n":0}}"#;
const LOSSY_MOVE: &str = r#"{"op":"u","before":{"id":1,"city":"a"},"after":{"id":1,"city":"b","n":"__debezium_unavailable_value"}}"#;
const GEOMETRY: &str = r#"{"op":"c","after":{"id":1,"name":{"wkb":"AQ==","srid":null}}}"#;

/// A table, its route, a record, and the kind and some words of the warning.
const SIGNS: &[(&str, &str, &str, &str, &str)] = &[
    (
        ONE_KEY,
        "columns.n = { expr = 'value.l.filter(i, has(i.gift) || true).map(i, i.m.map(j, j.prise).sum()).sum()' }",
        r#"{"id":1,"l":[{"m":[{"price":1}]}]}"#,
        "absent_source",
        "value.l[].m[].prise is in none of 2 records (did you mean value.l[].m[].price?)",
    ),
    (
        ONE_KEY,
        "when = 'value.l.exists(i, i.a.prise > 0)'",
        r#"{"id":1,"l":[{"a":{"price":1}}]}"#,
        "idle_route",
        "value.l[].a.prise is never there",
    ),
    ("id int key, tags set", "", r#"{"id":1,"tags":[{"string":"a"}]}"#, "object_as_text", "Avro's JSON"),
    (
        ONE_KEY,
        DEBEZIUM,
        r#"{"op":"u","source":{"connector":"scylla"},"after":{"id":1,"name":null,"n":null}}"#,
        "unchanged_as_null",
        "legacy",
    ),
    (
        TWO_KEYS,
        "format = 'debezium'\neach = 'value.l'\ncolumns.city = 'item'",
        r#"{"id":1} => {"op":"d","before":{"id":1,"l":null}}"#,
        "missing_before",
        "`city`",
    ),
    (
        ONE_KEY,
        "format = 'debezium'\ntombstones = 'ignore'",
        r#"{"id":2} => {"op":"c","after":{"id":1}}"#,
        "tombstone_key",
        "= \"key.FIELD\"",
    ),
    (
        ONE_KEY,
        "columns = { name = 'value.a.nmae' }",
        r#"{"id":1,"a":{"name":"x"}}"#,
        "absent_source",
        "mean value.a.name?",
    ),
    (
        ONE_KEY,
        "columns = { name = 'header.trace' }",
        r#"{"id":1}"#,
        "absent_source",
        "header.trace is in none",
    ),
    (ONE_KEY, "each = 'value.lnies'", r#"{"id":1,"lines":[]}"#, "absent_source", "mean value.lines?"),
    (
        ONE_KEY,
        "each = 'value.l'\ncolumns = { n = 'item.x' }",
        r#"{"id":1,"l":[{}]}"#,
        "absent_source",
        "item.x",
    ),
    (
        ONE_KEY,
        "columns.n = { expr = 'value.cuont + 1' }",
        r#"{"id":1,"count":1}"#,
        "absent_source",
        "mean value.count?",
    ),
    (ONE_KEY, "when = 'value.id > 0 || value.x'", r#"{"id":1}"#, "absent_source", "value.x is in none"),
    (ONE_KEY, "when = 'value.totl > 0'", r#"{"id":1,"total":1}"#, "idle_route", "mean value.total?"),
    (ONE_KEY, "ttl = 'value.tll'", r#"{"id":1}"#, "absent_source", "value.tll"),
    (ONE_KEY, "columns = { name = 'value.a.b' }", r#"{"id":1,"a":"x"}"#, "scalar_in_path", "value.a is text"),
    (
        ONE_KEY,
        "columns = { name = 'value.a.b' }",
        r#"{"id":1,"a":[{"b":1}]}"#,
        "scalar_in_path",
        "is an array",
    ),
    (ONE_KEY, "columns = { n = 'value.n + 1' }", r#"{"id":1,"n":1}"#, "operator_in_path", "\"value.n + 1\""),
    (ONE_KEY, "when = { 'value.n > 1' = true }", r#"{"id":1,"n":2}"#, "operator_in_path", "takes no record"),
    (ONE_KEY, "when = { 'value.kind' = 'a' }", r#"{"id":1,"kind":"b"}"#, "idle_route", "value.kind = \"a\""),
    (ONE_KEY, "when = { 'value.knid' = 'a' }", r#"{"id":1,"kind":"a"}"#, "idle_route", "mean value.kind?"),
    (ONE_KEY, "each = 'value.l'", r#"{"id":1,"l":[{"id":2}]}"#, "shadowed_field", "id = \"item.id\""),
    (ONE_KEY, "", r#"{"id":1,"Name":{"string":"x"}}"#, "object_as_text", "'value.Name.string'"),
    (ONE_KEY, "expires_at = 'value.n'", r#"{"id":1,"n":1741515330}"#, "epoch_unit", "`expires_at` value.n"),
    (ONE_KEY, "", r#"2 => {"id":1}"#, "tombstone_key", "(id = 1) of ks.t, and its key names (id = 2)"),
    (ONE_KEY, "", "\0\0\0\x01 => {\"id\":1}", "tombstone_key", "the key is binary"),
    (TWO_KEYS, "", r#"1 => {"id":1,"city":"a"}"#, "tombstone_key", "does not give the whole key"),
    (TWO_KEYS, DEBEZIUM, UPDATE, "missing_before", "REPLICA IDENTITY FULL"),
    (TWO_KEYS, DEBEZIUM, BLANK_DELETE, "missing_before", "key column `city`"),
    (TWO_KEYS, DEBEZIUM, LOSSY_MOVE, "missing_before", "without its column `n`"),
    (ONE_KEY, "", r#"{"id":1,"__op":"d"}"#, "unread_change", "action = \"delete\""),
    (ONE_KEY, "", r#"{"id":1,"name":"__debezium_unavailable_value"}"#, "unread_change", "null_if"),
    (ONE_KEY, "", r#"{"id":1} => {"op":"c","after":{"id":1}}"#, "unread_change", "format = \"debezium\""),
    (
        ONE_KEY,
        "format = 'debezium'\ncolumns = { name = 'value.name' }",
        GEOMETRY,
        "unchanged_as_null",
        "nulls = \"unset\"",
    ),
];

#[test]
fn each_sign_of_a_misreading_earns_one_warning() {
    for (columns, rest, record, kind, words) in SIGNS {
        let found = warnings(columns, rest, &[*record; 2]);
        assert!(
            matches!(&found[..], [only] if only.starts_with(kind) && only.contains(words)),
            "{rest} {record}: {found:#?}"
        );
    }
}

#[test]
fn a_delete_that_a_stand_in_keeps_from_its_route_is_noticed_unless_its_tombstone_follows() {
    let records = [r#"{"id":1} => {"op":"c","after":{"id":1,"n":1}}"#, BLANK_DELETE];
    let found =
        |rest: &str| warnings(ONE_KEY, &format!("{DEBEZIUM}\nwhen = 'value.n > 0'\n{rest}"), &records);
    let with_version = found("version = { from = 'value.n', unit = 'us' }");
    assert!(matches!(&with_version[..], [only] if only.contains("a delete was skipped")), "{with_version:?}");
    assert_eq!(found(""), [""; 0]);
}

#[test]
fn a_correct_route_earns_none() {
    let by_kind = "when = { 'value.kind' = 'made' }\n[[route]]\ntopic = 't'\ntable = 't'\nwhen = { 'value.kind' = 'rare' }";
    let geometry = r#"{"op":"c","after":{"id":1,"name":{"wkb":"AQ=="}}}"#;
    let cases: [(&str, &str, &[&str]); 13] = [
        (ONE_KEY, "", &[r#"1 => {"id":"1"}"#, r#"{"id":2} => {"id":2}"#, r#"{"id":3}"#]),
        (ONE_KEY, "columns.n = { expr = 'value.?count.orValue(0)' }", &[r#"{"id":1}"#]),
        (ONE_KEY, "tombstones = 'ignore'", &[r#"2 => {"id":1}"#]),
        (ONE_KEY, "columns = { name = 'value.a.b' }", &[r#"{"id":1}"#, r#"{"id":1,"a":{"b":null}}"#]),
        (ONE_KEY, "columns = { name = 'value.a.b' }", &[r#"{"id":1,"a":null}"#]),
        (
            ONE_KEY,
            "columns = { name = 'value.name', n = 'value.a+b' }",
            &[r#"{"id":1,"name":{"x":1},"a+b":1}"#],
        ),
        (ONE_KEY, "each = 'value.l'\nfields = ['item', 'value']", &[r#"{"id":1,"l":[{"id":2}]}"#]),
        (ONE_KEY, by_kind, &[r#"{"id":1,"kind":"made"}"#]),
        (TWO_KEYS, "when = { 'value.n' = 1 }", &[r#"1 => {"id":1,"city":"a","n":1}"#]),
        (
            ONE_KEY,
            DEBEZIUM,
            &[r#"{"id":0} => {"op":"u","after":{"id":0}}"#, r#"{"id":0} => {"op":"d","before":{"id":0}}"#],
        ),
        (
            TWO_KEYS,
            DEBEZIUM,
            &[r#"{"id":1} => {"op":"u","before":{"id":1,"city":"a"},"after":{"id":1,"city":"b"}}"#],
        ),
        (
            TWO_KEYS,
            "format = 'debezium'\ncolumns = { city = 'value.op' }",
            &[r#"{"id":1} => {"op":"u","after":{"id":1}}"#],
        ),
        (
            ONE_KEY,
            "format = 'debezium'\ncolumns = { name = { from = 'value.name', nulls = 'unset' } }",
            &[geometry],
        ),
    ];
    for (columns, rest, records) in cases {
        assert_eq!(warnings(columns, rest, records), [""; 0], "{rest} {records:?}");
    }
    assert_eq!(
        warnings(ONE_KEY, by_kind, &[r#"{"id":1,"kind":"made"}"#, r#"{"id":1,"kind":"other"}"#]).len(),
        1
    );
}

#[test]
fn a_plain_key_that_differs_is_noticed_long_after_the_sample() {
    let mut records = vec![r#"1 => {"id":1}"#; super::ENOUGH_RECORDS as usize + 1];
    records.push(r#"2 => {"id":1}"#);
    assert_eq!(warnings(ONE_KEY, "", &records).len(), 1);
}

#[test]
fn a_key_that_is_computed_from_a_stand_in_earns_a_warning() {
    let rest = format!("{DEBEZIUM}\ncolumns.city = {{ expr = 'hex(sha256(value.city))' }}");
    let found = warnings(TWO_KEYS, &rest, &[BLANK_DELETE]);
    assert!(found.iter().any(|warning| warning.starts_with("missing_before")), "{found:?}");
}
