//! What indexes, views and the options of tables and keyspaces mean for a write.

use serde_json::{Value, json};
use strait_tests::Case;
use strait_tests::trips::*;

/// The longest value of a key of one column.
const LONGEST: usize = 65_533;

#[test]
fn a_value_too_long_for_a_view_or_for_a_new_index_is_a_dead_letter_and_the_longest_is_written() {
    let case =
        Case::with_table("notes (id int PRIMARY KEY, city text, body text, tags map<text, text>)", QUICK);
    case.cql(
        "CREATE MATERIALIZED VIEW by_city AS SELECT id, city FROM notes WHERE city IS NOT NULL AND id IS NOT NULL \
         PRIMARY KEY (city, id)",
    );
    let text = |length| "x".repeat(length);
    let mut consumer = case.start();
    case.send([
        json!({"id": 0, "city": text(LONGEST), "body": text(70_000)}),
        json!({"id": 1, "city": text(LONGEST + 1)}),
    ]);
    wait_until_caught_up(&case);

    case.cql("CREATE INDEX by_tag ON notes (VALUES(tags))");
    consumer.wait_for_log("a table has changed");
    case.send([
        json!({"id": 2, "tags": {"a": text(LONGEST), "b": text(LONGEST)}}),
        json!({"id": 3, "tags": {"a": "short", "b": text(LONGEST + 1)}}),
    ]);
    wait_until_caught_up(&case);

    assert_eq!(case.rows("SELECT id FROM notes"), json!([[0], [2]]));
    let letters = case.report("dead-letters --json");
    let found: Value = letters.iter().map(|letter| json!([letter["offset"], letter["code"]])).collect();
    assert_eq!(found, json!([[1, "bad_key"], [3, "bad_key"]]));
    for (letter, parts) in letters.iter().zip([["view by_city", "`city`"], ["index by_tag", "`tags`"]]) {
        let reason = letter["reason"].as_str().unwrap();
        assert!(parts.iter().chain(&["65534", "65533"]).all(|part| reason.contains(part)), "{reason}");
    }
}

#[test]
fn a_keyspace_without_durable_writes_is_named_with_a_fix_that_works() {
    let case = Case::with_table("items (id int PRIMARY KEY)", "");
    case.cql("ALTER KEYSPACE $CASE WITH durable_writes = false");
    let fix = case.expand("ALTER KEYSPACE $CASE WITH durable_writes = true");
    case.consumer("check").succeed().says(&[&fix]);
    case.catch_up().says(&[&fix]);

    case.cql(&fix);
    let checked = case.consumer("check").succeed();
    assert!(!checked.stdout.contains("durable_writes"), "{}", checked.stdout);
}

mod proxied {
    use strait_tests::proxy::{Action, ErrorCode};
    use strait_tests::wait_until_equal;

    use super::*;

    #[test]
    fn a_refusal_from_a_node_that_does_not_know_a_change_yet_makes_no_dead_letter() {
        let case = Case::with_table("items (id int PRIMARY KEY)", QUICK);
        let proxy = case.proxy();
        proxy.intercept_first(3, Action::Reject(ErrorCode::Invalid), |request| {
            request.writes("items") && request.cql.contains("note")
        });
        let _consumer = case.start_through(&proxy);
        case.send([json!({"id": 1, "note": "a"})]);
        wait_until_caught_up(&case);

        case.cql("ALTER TABLE items ADD note text");
        case.send([json!({"id": 1, "note": "b"})]);
        wait_until_equal(|| case.rows("SELECT note FROM items"), json!([["b"]]));
        assert_eq!(proxy.intercepted(), 3);
        assert_no_dead_letters(&case);
    }
}
