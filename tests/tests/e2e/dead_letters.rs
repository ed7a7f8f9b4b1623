//! `consumer dead-letters`: list, replay and purge.

use std::thread::sleep;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use strait_tests::trips::run_suggested_reset;
use strait_tests::{Case, Must, Record, Signal, now_ms, wait_until_equal};

const TRIPS: &str = "trips (id int PRIMARY KEY, state text, day date, stops list<text>)";
/// Makes `09/03/2025` a date. A replay waits for `sync_period` before it removes a letter.
const FIXED_ROUTE: &str =
    "columns = { day = { from = 'value.day', pattern = '%d/%m/%Y' } }\n[limits]\nsync_period = '1s'";
const DAY: &str = "2025-03-09";

/// Runs the statement with which `check` advises to keep tombstones for longer, and returns whether there is one. With
/// one replica, ScyllaDB's default keeps none.
fn follow_advice_on_tombstones(case: &Case) -> bool {
    let notes = case.consumer("check").succeed();
    let advice = notes.stdout.lines().find_map(|line| line.split_once("; run ALTER TABLE "));
    advice.inspect(|(_, rest)| case.cql(&format!("ALTER TABLE {rest}"))).is_some()
}

/// Four dead letters of two kinds: offsets 0 and 2 of partition 0, 0 of partition 1, and 0 of another topic.
fn four_dead_letters() -> Case {
    let case = Case::empty();
    case.cql("CREATE TABLE items (id int PRIMARY KEY, amount int)");
    case.create_topic("$CASE", 2, &[]);
    case.create_topic("$CASE.b", 1, &[]);
    case.pipeline(
        "[[route]]\ntopic = ['$CASE', '$CASE.b']\ntable = 'items'\ncolumns = { amount = 'value.total' }",
    );
    let too_large = || Record::new(r#"{"id":1,"total":5000000000}"#);
    let broken = Record::new("{\x1b[2J").key("k").header("trace", "abc");
    case.send([too_large(), r#"{"id":2}"#.into(), broken, too_large().partition(1)]);
    case.send_to("$CASE.b", [too_large()]);
    case.catch_up();
    case
}

/// The partition and offset of each letter that passes `filter`.
fn positions(case: &Case, filter: &str) -> Value {
    let letters = case.report(&format!("dead-letters --json {filter}"));
    letters.iter().map(|letter| json!([letter["partition"], letter["offset"]])).collect()
}

#[test]
fn dead_letters_are_listed_filtered_counted_and_shown() {
    let case = four_dead_letters();
    let letters = case.dead_letters();
    let too_large = &letters[0];
    let broken = &letters[1];
    for part in ["total", "5000000000", "amount", "int"] {
        assert!(too_large["reason"].as_str().unwrap().contains(part), "{too_large} should name {part}");
    }
    assert_eq!(broken["key_base64"], BASE64_STANDARD.encode("k"));
    assert_eq!(broken["value_base64"], BASE64_STANDARD.encode("{\x1b[2J"));
    assert!(broken["headers"].to_string().contains("trace"), "{broken}");

    let code = broken["code"].as_str().unwrap();
    assert_eq!(positions(&case, ""), json!([[0, 0], [0, 2], [1, 0], [0, 0]]));
    assert_eq!(positions(&case, "--topic $CASE.b"), json!([[0, 0]]));
    assert_eq!(positions(&case, "--topic $CASE --partition 1"), json!([[1, 0]]));
    assert_eq!(positions(&case, "--topic $CASE --partition 0 --offset 2"), json!([[0, 2]]));
    assert_eq!(positions(&case, &format!("--code {code}")), json!([[0, 2]]));

    let counts = case.report("dead-letters --summary --json");
    let count =
        |letter: &Value| counts.iter().find(|line| line["code"] == letter["code"]).map(|line| &line["count"]);
    assert_eq!((count(too_large), count(broken)), (Some(&json!(3)), Some(&json!(1))), "{counts:?}");

    let as_text = case.consumer("dead-letters --show").succeed().says(&[code, "5000000000"]);
    assert!(!as_text.stdout.contains('\x1b'), "a record's control characters must not reach the terminal");
}

#[test]
fn purge_needs_yes_and_removes_only_what_its_filter_names() {
    let case = four_dead_letters();
    case.consumer("dead-letters purge").run().says(&["--yes"]);
    case.consumer("dead-letters purge --topic $CASE --partition 0 --yes").succeed();
    assert_eq!(positions(&case, ""), json!([[1, 0], [0, 0]]));
    case.consumer("dead-letters purge --yes").succeed();
    assert_eq!(positions(&case, ""), json!([]));
    assert_eq!(case.rows("SELECT id FROM items"), json!([[2]]));
}

#[test]
fn replay_writes_and_removes_what_now_passes_and_keeps_the_rest() {
    let case = Case::with_table(TRIPS, "");
    follow_advice_on_tombstones(&case);
    let trip = |id, day| Record::from(json!({"id": id, "day": day}));
    case.send([
        trip(0, "09/03/2025"),
        trip(1, "10/03/2025"),
        trip(2, "soon"),
        trip(3, "11/03/2025"),
        Record::tombstone("3"),
    ]);
    case.catch_up();
    case.consumer("dead-letters replay").run().exited(1);
    case.route("trips", "when = { 'value.id' = 'matches nothing' }");
    case.consumer("dead-letters replay").run().exited(1).says(&["`when`"]);
    assert_eq!(case.dead_offsets(), [0, 1, 2, 3]);

    case.route("trips", FIXED_ROUTE);
    case.consumer("dead-letters replay --topic $CASE --partition 0 --offset 1").succeed();
    assert_eq!(case.dead_offsets(), [0, 2, 3]);
    case.consumer("dead-letters replay").run().exited(1);
    assert_eq!(case.dead_offsets(), [2]);
    assert_eq!(case.rows("SELECT id, day FROM trips"), json!([[0, "2025-03-09"], [1, "2025-03-10"]]));
}

#[test]
fn a_replay_that_is_killed_and_run_again_never_overwrites_a_newer_record() {
    const ROWS: i32 = 200;
    let case = Case::with_table(TRIPS, "[kafka]\nsession_timeout = '6s'");
    follow_advice_on_tombstones(&case);
    let now = now_ms();
    // All records have the same time, so each dead one is only one tick behind the good one after it.
    let pair = |id| {
        [
            json!({"id": id, "state": "stale", "day": "09/03/2025", "stops": ["x", "y"]}),
            json!({"id": id, "state": "new"}),
        ]
    };
    case.send((0..ROWS).flat_map(pair).map(|value| Record::from(value).at(now)));
    for _ in 0..3 {
        case.catch_up();
    }

    case.route("trips", &format!("{FIXED_ROUTE}\n[kafka]\nsession_timeout = '6s'"));
    let mut replay = case.consumer("dead-letters replay").start();
    // The replay runs only in short steps, so that it cannot finish between two reads of the table.
    let first_write = replay.watch("the first replayed write", |replay| {
        (0..20).find(|_| {
            replay.signal(Signal::Resume);
            sleep(Duration::from_millis(2));
            replay.signal(Signal::Freeze);
            case.cell("SELECT count(day) FROM trips") != 0
        })
    });
    first_write.must();
    replay.kill();
    assert_ne!(case.dead_offsets().len(), 0, "the kill should interrupt the replay");

    case.consumer("dead-letters replay").succeed();
    let expected: Value = (0..ROWS).map(|id| json!([id, "new", "2025-03-09", ["x", "y"]])).collect();
    assert_eq!(case.rows("SELECT id, state, day, stops FROM trips"), expected);
    assert_eq!(case.dead_offsets().len(), 0);
}

#[test]
fn a_letter_older_than_the_tables_tombstones_needs_a_flag_only_if_it_could_bring_data_back() {
    let case = Case::with_table(&format!("{TRIPS} WITH gc_grace_seconds = 0"), "");
    let dead = |id| Record::from(json!({"id": id, "day": "09/03/2025", "stops": ["old"]}));
    case.send((0..6).map(dead).chain([
        Record::tombstone("2"),
        json!({"id": 3, "day": null}).into(),
        json!({"id": 4, "stops": ["new"]}).into(),
        json!({"id": 5, "state": null}).into(),
    ]));
    case.catch_up();
    // Nobody can tell any more what the record after the first letter did.
    case.kafka.trim_topic(&case.name, 2).must();
    case.route("trips", FIXED_ROUTE);

    let causes = ["--allow-old", "retention", "offset 6 removes", "offset 7 removes", "offset 8 removes"];
    case.consumer("dead-letters replay").run().exited(1).says(&causes);
    assert_eq!(case.dead_offsets(), [0, 2, 3, 4]);
    assert_eq!(case.rows("SELECT id, day FROM trips"), json!([[1, DAY], [3, null], [4, null], [5, DAY]]));

    case.consumer("dead-letters replay --allow-old --offset 0").succeed();
    assert_eq!(case.cell("SELECT day FROM trips WHERE id = 0"), DAY);
    assert!(follow_advice_on_tombstones(&case));
    assert!(!follow_advice_on_tombstones(&case));
}

#[test]
fn a_letter_for_a_table_that_is_dated_now_is_held_and_the_reset_that_it_names_writes_it() {
    let case = Case::with_table(TRIPS, "write_time = 'now'");
    case.consumer("check").succeed().says(&["is dated now", "line 3 has write_time", "replay"]);
    case.send([
        json!({"id": 0}),
        json!({"id": 1, "state": "old", "day": "09/03/2025"}),
        json!({"id": 1, "state": "new"}),
    ]);
    case.catch_up();

    // Without the setting, the checkpoint still keeps the table dated now.
    case.route("trips", FIXED_ROUTE);
    case.consumer("check").succeed().says(&["is dated now", "the checkpoint of"]);
    let held = case
        .consumer("dead-letters replay --allow-old")
        .run()
        .exited(1)
        .says(&["--partition 0 --to 1 --yes"]);
    assert_eq!((case.cell("SELECT count(day) FROM trips"), case.dead_offsets()), (json!(0), vec![1]));

    run_suggested_reset(&case, &held.stdout);
    case.catch_up();
    assert_eq!(case.rows("SELECT state, day FROM trips WHERE id = 1"), json!([["new", DAY]]));
}

#[test]
fn a_retention_removes_dead_letters_stored_under_it() {
    let case = Case::with_table(TRIPS, "");
    case.send(["kept"]);
    case.catch_up();
    case.route("trips", "[limits]\ndead_letter_retention = '2s'");
    case.send(["brief"]);
    assert_eq!(case.start().wait_until_settled(1).sum("strait_dead_letters_total"), 1.0);
    wait_until_equal(|| case.dead_offsets(), vec![0]);
}
