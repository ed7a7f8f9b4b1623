mod changes;
mod computed;
mod reading;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use strait_codec::mutation::{Effect, Expiry, Operation, clear_if_expired};

use super::*;
use crate::testing::{describe, parse, plan_for, table};

const STAMP: Stamp = Stamp { timestamp_us: 100, record_time_ms: 5_000, now_ms: 6_000 };
const ONE_KEY: &str = "id int key, user_name text, n int";
const TWO_KEYS: &str = "id int key, seq int cluster, n int, owner text static";

fn try_route(
    plan: Plan,
    key: Option<&str>,
    value: Option<&str>,
) -> Result<(Vec<Write>, UnusedFields), RouteError> {
    let mut router = Router::new(Arc::new(plan));
    let topic = router.open("t").unwrap();
    let record = Record {
        key: key.map(|key| key.as_bytes().into()),
        value: value.map(|value| value.as_bytes().into()),
        ..Record::default()
    };
    let mut writes = Vec::new();
    router.route(topic, &record, STAMP, &mut writes).map(|unused| (writes, unused))
}

/// The writes, or `CODE: REASON`.
fn outcome(columns: &str, rest: &str, key: Option<&str>, value: Option<&str>) -> String {
    match try_route(plan_for(columns, rest), key, value) {
        Ok((writes, _)) => {
            writes.iter().map(|write| describe(write, &table(columns))).collect::<Vec<_>>().join("; ")
        }
        Err(RouteError::Rejected(Rejection { code, reason })) => format!("{}: {reason}", code.name()),
        Err(other) => panic!("{other:?}"),
    }
}

#[test]
fn a_name_matches_exactly_or_as_the_only_one_that_is_near() {
    let cases = [
        (r#"{"id":1,"userName":"a"}"#, r#"Insert@100 id=1 user_name="a""#, 0),
        (r#"{"ID":1,"User Name":"a","user_name":"b"}"#, r#"Insert@100 id=1 user_name="b""#, 1),
        (r#"{"id":1,"userName":"a","user-name":"b"}"#, "Insert@100 id=1", 2),
        (r#"{"id":1,"n":1,"n":null,"extra":[]}"#, "Insert@100 id=1 n=null", 1),
    ];
    for (value, expected, unused) in cases {
        assert_eq!(outcome(ONE_KEY, "", None, Some(value)), expected);
        assert_eq!(try_route(plan_for(ONE_KEY, ""), None, Some(value)).unwrap().1.count, unused, "{value}");
    }
}

#[test]
fn key_columns_fall_back_on_the_records_key() {
    assert_eq!(outcome(ONE_KEY, "", Some("7"), Some(r#"{"n":1}"#)), "Insert@100 id=7 n=1");
    assert_eq!(outcome(TWO_KEYS, "", Some(r#"{"Id":7}"#), Some(r#"{"seq":2}"#)), "Insert@100 id=7 seq=2");
    assert!(
        outcome(TWO_KEYS, "", Some("7"), Some(r#"{"seq":2}"#)).starts_with("missing_key: key column `id`")
    );
}

#[test]
fn a_value_that_is_not_an_object_never_becomes_an_empty_row() {
    for value in ["5", "null", "[]", r#""text""#] {
        assert!(outcome(ONE_KEY, "", Some("7"), Some(value)).starts_with("bad_value: value is"), "{value}");
    }
    assert_eq!(outcome(ONE_KEY, "columns = { n = 'value' }", Some("7"), Some("5")), "Insert@100 id=7 n=5");
}

#[test]
fn a_null_object_clears_the_columns_that_come_from_within_it() {
    let rest = "columns = { user_name = 'value.user.name' }";
    assert_eq!(
        outcome(ONE_KEY, rest, None, Some(r#"{"id":1,"user":null}"#)),
        "Insert@100 id=1 user_name=null"
    );
    assert_eq!(outcome(ONE_KEY, rest, None, Some(r#"{"id":1,"user":{}}"#)), "Insert@100 id=1");
}

#[test]
fn a_tombstone_deletes_the_whole_row_that_its_key_names_or_is_rejected() {
    let selective = "when = { 'value.type' = 'a' }";
    assert_eq!(outcome(ONE_KEY, selective, Some("7"), None), "Delete@100 id=7");
    assert_eq!(
        outcome(ONE_KEY, "columns = { id = 'value.order.no' }", Some(r#"{"no":7}"#), None),
        "Delete@100 id=7"
    );
    assert!(outcome(TWO_KEYS, "", Some(r#"{"id":7}"#), None).contains("tombstones = \"ignore\""));
    assert_eq!(outcome(TWO_KEYS, "tombstones = 'ignore'", Some(r#"{"id":7}"#), None), "");
    assert_eq!(outcome(TWO_KEYS, selective, Some(r#"{"id":7}"#), None), "");
}

#[test]
fn a_missing_field_never_widens_a_delete() {
    let value = Some(r#"{"id":1}"#);
    assert!(outcome(TWO_KEYS, "action = 'delete'", None, value).starts_with("missing_key: key column `seq`"));
    let partition = "action = 'delete'\nfields = 'none'\ncolumns = { id = 'value.id' }";
    assert_eq!(outcome(TWO_KEYS, partition, None, value), "Delete@100 id=1");
}

#[test]
fn static_cells_alone_need_no_row() {
    assert_eq!(outcome(TWO_KEYS, "", None, Some(r#"{"id":1,"owner":"a"}"#)), r#"Insert@100 id=1 owner="a""#);
    assert!(outcome(TWO_KEYS, "", None, Some(r#"{"id":1,"owner":"a","n":1}"#)).starts_with("missing_key"));
}

/// This is the example in the documentation of `overlap`.
#[test]
fn the_writes_of_one_record_take_effect_in_order() {
    let clear = "action = 'delete'\nfields = 'none'\ncolumns = { id = 'value.id' }\n[[route]]\ntopic = 't'\ntable = 't'\n";
    let value = Some(r#"{"id":1,"owner":"a","lines":[{"seq":1,"n":9},{"seq":2,"n":5},{"seq":1,"n":3}]}"#);
    assert_eq!(
        outcome(TWO_KEYS, &format!("{clear}each = 'value.lines'"), None, value),
        r#"Delete@99 id=1; Insert@100 id=1 seq=1; Insert@100 id=1 seq=2 n=5; Insert@100 id=1 seq=1 n=3 owner="a""#
    );
}

#[test]
fn the_last_change_that_a_record_makes_to_an_element_counts() {
    let next = "[[route]]\ntopic = 't'\ntable = 't'\nfields = 'none'\ncolumns.id = 'value.id'";
    let rest = format!(
        "{next}\ncolumns.s = {{ from = 'value.out', op = 'remove' }}\n{next}\ncolumns.s = {{ from = 'value.in', op = 'add' }}"
    );
    let value = Some(r#"{"id":1,"s":["a","b","c"],"out":["a","b"],"in":["b"]}"#);
    let expected = r#"Insert@100 id=1 s=["c"]; Remove(0)@100 id=1 s=["a"]; Add(0)@100 id=1 s=["b"]"#;
    assert_eq!(outcome("id int key, s set", &rest, None, value), expected);

    let rest = "each = 'value.all'\ncolumns.m = { from = 'item', op = 'add' }";
    let value = Some(r#"{"id":1,"all":[{"c":"red","d":"x"},{"c":"blue"}]}"#);
    let expected = r#"Add(0)@100 id=1 m={"d":"x"}; Add(0)@100 id=1 m={"c":"blue"}"#;
    assert_eq!(outcome("id int key, m map", rest, None, value), expected);
}

#[test]
fn of_several_objects_the_first_with_a_match_counts() {
    let value = Some(r#"{"p":{"id":1,"N":1},"q":{"n":2,"user_name":"b"}}"#);
    assert_eq!(
        outcome(ONE_KEY, "fields = ['value.p', 'value.q']", None, value),
        r#"Insert@100 id=1 user_name="b" n=1"#
    );
}

#[test]
fn an_expired_write_outranks_a_row_marker_that_may_live_longer() {
    let effect = |rest, timestamp_us| {
        let mut router = Router::new(Arc::new(plan_for(ONE_KEY, rest)));
        let topic = router.open("t").unwrap();
        let mut writes = Vec::new();
        let record = Record { value: Some(br#"{"id":1,"n":2}"#.into()), ..Record::default() };
        router.route(topic, &record, Stamp { timestamp_us, ..STAMP }, &mut writes).unwrap();
        (clear_if_expired(&mut writes[0], &table(ONE_KEY), 65_000), writes[0].operation)
    };
    assert_eq!(effect("ttl = '1m'", 5_000_999), (Effect::Immediate, Operation::Update));
    assert_eq!(effect("ttl = '1m'", 9_000_000).0, Effect::Delayed);
    assert_eq!(effect("ttl = '1m'\n[[route]]\ntopic = 'other'\ntable = 't'", 5_000_999).0, Effect::Delayed);
}

#[test]
fn a_record_that_fails_on_one_route_is_written_by_none() {
    let second = "[[route]]\ntopic = 't'\ntable = 't'\ncolumns = { n = 'value.big' }";
    let reason = outcome(ONE_KEY, second, None, Some(r#"{"id":1,"big":5000000000}"#));
    assert!(
        reason.starts_with("bad_value: value.big into column `n` (int) of ks.t: 5000000000 "),
        "{reason}"
    );
}

#[test]
fn each_cannot_multiply_a_record_without_bound() {
    let value = format!(r#"{{"id":1,"big":"{}","all":[{}0]}}"#, "x".repeat(500), "0,".repeat(40));
    for columns in ["user_name = 'value.big'", "n = { from = 'value.big', spread = 2 }"] {
        let rest = format!("each = 'value.all'\ncolumns = {{ {columns} }}\n[limits]\nrecord_bytes = '3KiB'");
        assert!(outcome(ONE_KEY, &rest, None, Some(&value)).starts_with("too_large"), "{columns}");
    }
}

#[test]
fn keys_that_the_servers_refuse_are_refused_first() {
    let with_key =
        |length| outcome("k text key", "", None, Some(&format!(r#"{{"k":"{}"}}"#, "x".repeat(length))));
    assert!(with_key(0).starts_with("bad_key") && with_key(65_534).starts_with("bad_key"));
    assert!(with_key(65_533).starts_with("Insert"));
}

#[test]
fn conditions_compare_long_ids_exactly() {
    let passes = |literal: &str, number: &str| {
        let value = format!(r#"{{"id":1,"v":{number}}}"#);
        !outcome(ONE_KEY, &format!("when = {{ value.v = {literal} }}"), None, Some(&value)).is_empty()
    };
    assert!(passes("2", "2.0") && passes("2", "\"2\"") && passes("[1, true]", "true"));
    assert!(!passes("9007199254740993", "9007199254740992") && !passes("'a'", "null"));
}

#[test]
fn expiry_counts_from_the_record_and_an_expired_write_clears_what_it_supersedes() {
    let sent_at = |rest, value, now_ms| {
        let mut write = try_route(plan_for(ONE_KEY, rest), None, Some(value)).unwrap().0.remove(0);
        let effect = clear_if_expired(&mut write, &table(ONE_KEY), now_ms);
        (describe(&write, &table(ONE_KEY)), write.expiry.ttl_seconds(now_ms), effect)
    };
    let part = r#"{"id":1,"n":2,"t":60}"#;
    let whole = r#"{"id":1,"n":2,"user_name":null}"#;
    assert_eq!(
        sent_at("ttl = '1m'", part, 25_000),
        ("Insert@100 id=1 n=2".into(), Some(40), Effect::Immediate)
    );
    assert_eq!(sent_at("ttl = '1m'", whole, 65_000).0, "Delete@100 id=1");

    assert_eq!(
        sent_at("ttl = 'value.t'", part, 65_000),
        ("Insert@100 id=1 n=null".into(), Some(1), Effect::Delayed)
    );
    assert_eq!((Expiry::Never.ttl_seconds(0), Expiry::TableDefault.ttl_seconds(0)), (Some(0), None));
}

#[test]
fn fitting_a_table_finds_every_error() {
    let rest = "fields = 'none'\nversion = 'value.t'\n[route.columns]\nnn = 'value.n'\nl = 'value.l'\nn = { from = 'key', op = 'add' }";
    let mut errors = Plan::new(&parse(rest).0, &vec![table("id int key, l list, n int")]).unwrap_err();
    errors.sort();
    let expected = [(3, "key column `id`"), (9, "no column `nn`"), (10, "frozen"), (11, "a set or a map")];
    assert_eq!(errors.len(), expected.len(), "{errors:?}");
    for (error, (line, part)) in errors.iter().zip(expected) {
        assert!(error.line == Some(line) && error.message.contains(part), "{error:?}");
    }
}

#[test]
fn two_patterns_cannot_read_one_topic_in_different_formats() {
    let rest =
        "[[route]]\ntopic = 'a*'\ntable = 't'\n[[route]]\ntopic = '*z'\ntable = 't'\nformat = 'debezium'";
    let mut router = Router::new(Arc::new(plan_for(ONE_KEY, rest)));
    assert!(router.open("ab").is_ok());
    assert_eq!(
        router.open("az").unwrap_err().to_string(),
        "the routes at lines 6 and 9 read topic az in different formats; narrow one's `topic`"
    );
}

/// Checkpoints store these ids, so a new digest would make every route look new.
#[test]
fn route_ids_are_stable() {
    let id = |rest| plan_for(ONE_KEY, rest).route_ids("t").remove(0);
    assert_eq!(id(""), "ks.t#e3b0c442");
    assert_eq!(id("when = { 'value.a' = ['y', 'x'] }\neach = 'value.l'\naction = 'delete'"), "ks.t#d5cc482c");
}

fn any_json() -> impl Strategy<Value = String> {
    let scalar = prop::sample::select(vec![
        "null",
        "1",
        "-9223372036854775808",
        "1e400",
        "\"\"",
        "\"a\"",
        "\"\\ud800\"",
        "true",
    ]);
    scalar.prop_map(String::from).prop_recursive(3, 24, 6, |inner| {
        let name = prop::sample::select(vec!["id", "ID", "seq", "l", "s", "t", "owner", "\\ud800", ""]);
        let field = (name, inner.clone()).prop_map(|(name, value)| format!("\"{name}\":{value}"));
        prop_oneof![
            1 => prop::collection::vec(inner, 0..4).prop_map(|elements| format!("[{}]", elements.join(","))),
            3 => prop::collection::vec(field, 0..7).prop_map(|fields| format!("{{{}}}", fields.join(","))),
        ]
    })
}

const TWO_EXPIRIES: &str = "ttl = '1h'\n[[route]]\ntopic = 't'\ntable = 't'\nfields = 'none'
    columns = { id = 'value.id', seq = 'value.seq' }";

proptest! {
    #![proptest_config(Config { cases: 1_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn routes_take_the_same_records_together_as_alone(
        conditions in prop::collection::vec(prop::sample::select(vec![
            "", "value.v = 'a'", "value.v = ['b', 'a', 'b']", "value.v = 2", "value.v = ['2', true]", "value.v = 'é'",
            "key = 'a'", "key = ['b', 2]", "key = 'a', value.v = 'b'", "value.v = 'a', value.id = 2",
        ]), 2..7),
        key in prop::option::of(prop::sample::select(vec!["a", "b", "2", r#""a""#, r#"{"id":1}"#])),
        field in prop::option::weighted(0.9, prop::sample::select(vec![
            r#""a""#, r#""b""#, r#""c""#, r#""\u0061""#, r#""\u00e9""#, r#""\ud800""#, r#""2""#, "2.0", "true", "null", "{",
        ])),
    ) {
        // Each route writes a row of its own.
        let routes: Vec<_> = (conditions.iter().enumerate())
            .map(|(id, when)| format!("when = {{ {when} }}\ncolumns = {{ id = {{ const = {id} }} }}\n"))
            .collect();
        let value = field.map(|field| format!(r#"{{"id":1,"v":{field}}}"#));
        let keys = |routes: &str| {
            let (writes, _) = try_route(plan_for(ONE_KEY, routes), key, value.as_deref())?;
            Ok::<Vec<_>, RouteError>(writes.iter().map(|write| write.key().to_vec()).collect())
        };
        let apart: Result<Vec<_>, _> = routes.iter().map(|route| keys(route)).collect();
        let together = keys(&routes.join("[[route]]\ntopic = 't'\ntable = 't'\n"));
        prop_assert_eq!(together, apart.map(|keys| keys.concat()));
    }

    #[test]
    fn any_record_gives_writes_that_the_plan_has_statements_for(
        rest in prop::sample::select(vec![
            "ttl = 'value.t'", "expires_at = 'value.t'", "ttl = '1s'\neach = 'value.l'", "action = 'delete'",
            "format = 'debezium'", "version = 'value.t'\ncolumns = { s = { op = 'remove' } }",
            TWO_EXPIRIES,
        ]),
        key in prop::option::of(prop_oneof![Just(r#"{"id":1,"seq":1}"#.to_owned()), any_json()]),
        value in prop::option::weighted(0.9, any_json()),
    ) {
        let columns = "id int key, seq int cluster, owner text static, s set";
        let statements = plan_for(columns, rest).statements();
        for mut write in try_route(plan_for(columns, rest), key.as_deref(), value.as_deref()).unwrap_or_default().0 {
            clear_if_expired(&mut write, &table(columns), STAMP.now_ms);
            prop_assert!(statements.contains(&(write.table, write.operation, write.key_columns())), "{write:?}");
        }
    }
}
