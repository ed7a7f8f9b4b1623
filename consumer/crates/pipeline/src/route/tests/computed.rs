//! Expressions in each place of a route.

use super::{ONE_KEY, outcome, try_route};
use crate::testing::{parse, plan_for};

#[test]
fn an_expression_stands_wherever_a_source_does() {
    let value = Some(r#"{"id":1,"n":2,"tags":"a,b","at":3}"#);
    let cases = [
        ("when = 'value.n > 1'", "Insert@100 id=1 n=2"),
        ("when = 'value.n > 2'", ""),
        ("when = 'value.nope != 2'", ""),
        ("columns.n = { expr = 'value.nope + 1' }", "Insert@100 id=1"),
        ("columns.n = { expr = 'value.n - 2', null_if = 0 }", "Insert@100 id=1 n=null"),
        ("version = { expr = 'value.at * 2', unit = 'us' }", "Insert@6 id=1 n=2"),
        (
            "each = { expr = 'value.tags.split(\",\")' }\ncolumns = { id = { expr = 'value.id + \"ab\".indexOf(item)' } }",
            "Insert@100 id=1 n=2; Insert@100 id=2 n=2",
        ),
    ];
    for (rest, expected) in cases {
        assert_eq!(outcome(ONE_KEY, rest, None, value), expected, "{rest}");
    }
    assert!(outcome(ONE_KEY, "when = 'value.n'", None, value).starts_with("bad_value: in `value.n`"));

    let (writes, unused) =
        try_route(plan_for(ONE_KEY, "ttl = { expr = 'value.at * size(value.tags)' }"), None, value).unwrap();
    assert_eq!((writes[0].expiry.time_ms(), unused.count), (Some(14_000), 0));
    assert!(parse("when = 'item.n > 1'\neach = 'value.l'").1.list()[0].message.contains("whole record"));
}

#[test]
fn what_would_fail_on_every_record_is_an_error_in_the_file() {
    let cases = [
        ("when = 'value.n + 1'", "neither true nor false"),
        ("when = 'value.l.filter(x, x > 1)'", "neither true nor false"),
        ("when = '\"yes\"'", "true or false"),
        ("columns.n = { expr = '1 / 3' }", "round"),
    ];
    for (rest, expected) in cases {
        let errors = parse(rest).1;
        assert!(errors.list()[0].message.contains(expected), "{errors}");
    }
    assert_eq!(
        outcome(ONE_KEY, "columns.n = { expr = 'round(1 / 3)' }", Some("1"), Some("{}")),
        "Insert@100 id=1 n=0"
    );
}

#[test]
fn the_elements_of_each_share_what_was_found_outside_them() {
    let rest =
        "each = 'value.l'\ncolumns = { id = { expr = 'item + value.a' }, n = { expr = 'item * value.b' } }";
    let value = Some(r#"{"a":10,"b":3,"l":[1,2]}"#);
    assert_eq!(outcome(ONE_KEY, rest, None, value), "Insert@100 id=11 n=3; Insert@100 id=12 n=6");
}

#[test]
fn a_tombstone_fails_only_a_condition_that_no_value_could_meet() {
    let deletes = |when: &str| !outcome(ONE_KEY, &format!("when = '{when}'"), Some("7"), None).is_empty();
    for when in ["value.n > 1", "has(value.n)", "value.n.orValue(0) > 1", "key == \"7\" && value.n > 1"] {
        assert!(deletes(when), "{when}");
    }
    assert!(deletes("key == \"8\" || value.n > 1"));
    for when in [
        "key == \"8\"",
        "key == \"8\" && value.n > 1",
        "value.n.orValue(0) > 1 && key == \"8\"",
        "header.region == \"eu\"",
        "header.region == \"eu\" && value.n > 1",
        "(value.n > 1 && key == \"8\") || (has(value.n) && key == \"9\")",
    ] {
        assert!(!deletes(when), "{when}");
    }
}

#[test]
fn a_fallback_does_not_stand_for_what_a_record_leaves_unknown() {
    let version = |rest| outcome(ONE_KEY, rest, Some("7"), None);
    assert_eq!(
        version("version = { expr = 'value.at.orValue(0)', unit = 'us' }"),
        version("version = { from = 'value.at', unit = 'us' }")
    );

    let update = Some(r#"{"op":"u","after":{"id":1,"n":2,"note":"__debezium_unavailable_value"}}"#);
    let changed = |rest| outcome(ONE_KEY, &format!("format = 'debezium'\n{rest}"), None, update);
    assert_eq!(changed("columns.n = { expr = 'size(coalesce(value.note, \"\"))' }"), "Insert@100 id=1");
    assert_eq!(changed("columns.n = { expr = 'coalesce(value.note.size, 0)' }"), "Insert@100 id=1");
    assert_eq!(changed("columns.n = { expr = 'coalesce(value.nope, 0)' }"), "Insert@100 id=1 n=0");
    assert!(changed("when = 'value.note != \"spam\"'").contains("left out as unchanged"));
    assert_eq!(changed("when = 'value.note != \"spam\" && value.n > 2'"), "");
    assert_eq!(changed("when = 'value.note != \"spam\" || value.n > 1'"), "Insert@100 id=1 n=2");
}

#[test]
fn a_computed_key_serves_a_delete_only_from_what_the_record_has() {
    let doubled = "columns = { id = { expr = 'value.?id.orValue(0) * 2' }, n = { expr = '1 / value.n' } }";
    assert_eq!(
        outcome(ONE_KEY, "columns.id = { expr = 'int(key) * 2' }", Some("7"), None),
        "Delete@100 id=14"
    );
    assert_eq!(outcome(ONE_KEY, doubled, Some(r#"{"id":7}"#), None), "Delete@100 id=14");
    for key in ["7", r#"{"other":7}"#] {
        assert!(
            outcome(ONE_KEY, doubled, Some(key), None).contains("compute the column from `key`"),
            "{key}"
        );
    }
    assert!(plan_for(ONE_KEY, doubled).warnings()[0].contains("which a tombstone lacks"));
    let selective = format!("when = 'value.n > 1'\n{doubled}");
    assert!(plan_for(ONE_KEY, &selective).warnings()[0].contains("It is skipped"));

    let nested = "format = 'debezium'\ncolumns.id = { expr = 'value.customer.id + 0' }";
    let delete = Some(r#"{"op":"d","before":{"id":1,"customer":{"id":77}}}"#);
    assert_eq!(outcome(ONE_KEY, nested, Some(r#"{"id":1}"#), delete), "Delete@100 id=77");

    let changes = format!("format = 'debezium'\n{doubled}");
    let delete = Some(r#"{"op":"d","before":{"id":7,"n":0}}"#);
    assert_eq!(outcome(ONE_KEY, &changes, None, delete), "Delete@100 id=14");
    let update = Some(r#"{"op":"u","before":{"id":7,"n":0},"after":{"id":8,"n":1}}"#);
    assert_eq!(outcome(ONE_KEY, &changes, None, update), "Insert@100 id=16 n=1; Delete@100 id=14");
}

#[test]
fn a_changed_expression_is_a_changed_route() {
    let routes = [
        "",
        "when = 'value.n > 1'",
        "when = 'value.n > 2'",
        "columns.n = { expr = 'value.n + 1' }",
        "columns.n = { expr = 'value.n + 2' }",
        "columns.id = { expr = 'value.n + 2' }",
    ];
    let ids: std::collections::BTreeSet<_> =
        routes.iter().map(|rest| plan_for(ONE_KEY, rest).route_ids("t")).collect();
    assert_eq!(ids.len(), routes.len());
}
