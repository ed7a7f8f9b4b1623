//! Tables that change under a running consumer, including Strait's own.

use serde_json::json;
use strait_tests::{Case, Must, Running, Signal, wait_until_equal};

use strait_tests::trips::*;

const ITEMS: &str = "items (id int PRIMARY KEY, a text, b int)";

/// A consumer that has written item 1.
fn running_on_items(options: &str) -> (Case, Running) {
    let case = Case::with_table(ITEMS, &format!("{options}\n{QUICK}"));
    let consumer = case.start();
    case.send([json!({"id": 1, "a": "x", "b": 1})]);
    wait_until_caught_up(&case);
    (case, consumer)
}

#[test]
fn a_column_that_is_added_is_filled_from_the_very_next_record() {
    let (case, _consumer) = running_on_items("");
    case.cql("ALTER TABLE items ADD c list<int>");
    case.send([json!({"id": 2, "c": [1, 2]})]);
    wait_until_equal(|| case.rows("SELECT id, c FROM items"), json!([[1, null], [2, [1, 2]]]));
    assert_no_dead_letters(&case);
}

#[test]
fn a_column_that_is_dropped_makes_no_dead_letter() {
    let (case, mut consumer) = running_on_items("");
    case.cql("ALTER TABLE items DROP b");
    case.send([json!({"id": 2, "a": "y", "b": 2})]);
    wait_until_caught_up(&case);
    assert_eq!(case.rows("SELECT id, a FROM items"), json!([[1, "x"], [2, "y"]]));
    assert_no_dead_letters(&case);
    consumer.readiness(200).must();
}

#[test]
fn a_field_added_to_a_user_type_is_filled() {
    let case = Case::empty();
    case.cql("CREATE TYPE part (code text)");
    case.cql("CREATE TABLE kits (id int PRIMARY KEY, part frozen<part>)");
    case.create_topic("$CASE", 1, &[]);
    case.route("kits", QUICK);
    let _consumer = case.start();
    case.send([json!({"id": 1, "part": {"code": "p"}})]);
    wait_until_caught_up(&case);

    case.cql("ALTER TYPE part ADD size int");
    case.send([json!({"id": 2, "part": {"code": "q", "size": 7}})]);
    wait_until_equal(|| case.rows("SELECT id, part.size FROM kits"), json!([[1, null], [2, 7]]));
    assert_no_dead_letters(&case);
}

/// The consumer must stop before item 2, and write it once `fix` has been applied.
fn stops_until_it_is_fixed(options: &str, change: &str, named: &str, fix: &str) -> Case {
    let (case, consumer) = running_on_items(options);
    case.cql(change);
    case.send([json!({"id": 2, "a": "y", "b": 2})]);
    consumer.finish().exited(1).says(&["has changed", named]);
    assert!(checkpoints(&case, "next_offset")[0] <= 1);
    case.cql(fix);
    case.catch_up();
    assert_no_dead_letters(&case);
    case
}

#[test]
fn dropping_a_column_that_the_file_names_stops_the_consumer() {
    let options = "columns.b = 'value.b'";
    let drop = "ALTER TABLE items DROP b";
    let add = "ALTER TABLE items ADD b int";
    let case = stops_until_it_is_fixed(options, drop, "pipeline.toml:6", add);
    assert_eq!(case.rows("SELECT a, b FROM items WHERE id = 2"), json!([["y", 2]]));
}

#[test]
fn dropping_the_table_stops_the_consumer() {
    let case = stops_until_it_is_fixed("", "DROP TABLE items", "items", &format!("CREATE TABLE {ITEMS}"));
    assert_eq!(case.rows("SELECT a, b FROM items WHERE id = 2"), json!([["y", 2]]));
}

/// An `int` and a `float` are both four bytes, so the server would take the one for the other.
#[test]
fn a_table_recreated_with_other_types_gets_no_value_in_the_old_type() {
    let (case, mut consumer) = running_on_items("");
    consumer.signal(Signal::Freeze);
    case.cql("DROP TABLE items");
    case.cql("CREATE TABLE items (id int PRIMARY KEY, a text, b float)");
    case.send([json!({"id": 2, "b": 2})]);
    consumer.signal(Signal::Resume);
    wait_until_equal(|| case.rows("SELECT b FROM items WHERE id = 2"), json!([[2.0]]));
    assert_no_dead_letters(&case);
}

const DELETE_CHECKPOINT: &str = "DELETE FROM strait_checkpoints WHERE pipeline = '$CASE'";

#[test]
fn a_checkpoint_deleted_by_hand_is_named_with_a_fix_that_works() {
    let case = trips_case(1, QUICK);
    case.send(trips(0..10, "old"));
    case.catch_up();
    case.cql(DELETE_CHECKPOINT);
    case.send(trips(5..15, "new"));
    for command in ["run --until-caught-up", "offsets reset --to oldest --yes"] {
        case.consumer(command).run().exited(1).says(&["by hand", "TRUNCATE"]);
    }

    case.cql("TRUNCATE strait_checkpoints");
    case.catch_up();
    assert_trips(&case, &[(0..5, "old"), (5..15, "new")]);
}

#[test]
fn a_checkpoint_deleted_under_a_running_consumer_loses_no_record() {
    let case = trips_case(1, QUICK);
    let consumer = case.start();
    case.send(trips(0..10, "old"));
    wait_until_caught_up(&case);
    case.cql(DELETE_CHECKPOINT);
    case.send(trips(5..15, "new"));
    wait_until_equal(
        || case.cell("SELECT count(*) FROM trips WHERE note = 'new' ALLOW FILTERING"),
        json!(10),
    );
    consumer.stop();
    case.consumer("run").run().exited(1).says(&["by hand"]);
    assert_trips(&case, &[(0..5, "old"), (5..15, "new")]);
}
