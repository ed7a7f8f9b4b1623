//! `consumer offsets reset`, and the advice to backfill a route that was added late.

use serde_json::json;
use strait_tests::{BASE_TIME_MS, Case, Must, Record};

use strait_tests::trips::*;

fn short_sync() -> String {
    format!("[limits]\n{SHORT_SYNC}")
}

fn reset(case: &Case, arguments: &str) -> Vec<i64> {
    case.consumer(&format!("offsets reset --yes {arguments}")).succeed();
    checkpoints(case, "next_offset")
}

#[test]
fn each_target_moves_the_checkpoints_that_it_names() {
    let case = trips_case(2, &short_sync());
    // Ten records in each partition, one a second from BASE_TIME_MS.
    case.send(
        trips_over(2, 0..20, "a").zip(0..).map(|(record, id)| record.at(BASE_TIME_MS + id / 2 * 1_000)),
    );
    assert_eq!(reset(&case, "--to newest"), [10, 10]);
    assert_eq!(reset(&case, "--to 3 --topic $CASE --partition 1"), [10, 3]);
    assert_eq!(reset(&case, "--to oldest"), [0, 0]);
    assert_eq!(reset(&case, "--to 2030-01-01T00:00:00Z"), [10, 10]);
    assert_eq!(reset(&case, "--to 2025-03-09T12:15:36.5+02:00"), [7, 7]);
    assert_eq!(case.kafka.group_offsets(&case.name, &case.name).must(), [Some(7); 2]);

    for (arguments, code, cause) in [
        ("--to 11", 1, "outside"),
        ("--to oldest --partition 2", 2, "no such partition"),
        ("--to yesterday", 2, "oldest"),
    ] {
        case.consumer(&format!("offsets reset --yes {arguments}")).run().exited(code).says(&[cause]);
    }
    case.catch_up();
    assert_trips(&case, &[(14..20, "a")]);
}

#[test]
fn a_reset_needs_yes_and_a_pipeline_that_is_not_running() {
    let case = trips_case(1, QUICK);
    case.send(trips(0..10, "a"));
    let consumer = case.start();
    wait_until_caught_up(&case);
    let state = || (checkpoints(&case, "next_offset"), checkpoints(&case, "epoch"));
    let before = state();
    case.consumer("offsets reset --to oldest --yes").run().exited(1).says(&["running"]);
    consumer.stop();

    let shown = case.consumer("offsets reset --to 4 --json").run().exited(2).says(&["--yes"]);
    let plan = &shown.json_lines()[0];
    assert_eq!(json!([plan["from_offset"], plan["next_offset"]]), json!([10, 4]));
    assert_eq!(state(), before);
}

#[test]
fn a_pipeline_takes_over_where_another_sinks_group_stopped() {
    let case = trips_case(2, &short_sync());
    case.send(trips_over(2, 0..20, "a"));
    case.consumer("offsets reset --to group --yes").run().exited(1).says(&["no offsets"]);
    for partition in [0, 1] {
        case.kafka.set_group_offset(&case.name, &case.name, partition, 2).must();
        case.kafka.set_group_offset(&case.expand("$CASE_other"), &case.name, partition, 6).must();
    }
    assert_eq!(reset(&case, "--to group"), [2, 2]);
    assert_eq!(reset(&case, "--to group --group $CASE_other"), [6, 6]);
    case.catch_up();
    assert_trips(&case, &[(12..20, "a")]);
}

/// All records have the same time. The log clock then advances only by offsets, which is when a replay is most likely
/// to reuse a timestamp.
fn going_back_converges(list_type: &str) {
    let case =
        Case::with_table(&format!("trips (id int PRIMARY KEY, note text, stops {list_type})"), &short_sync());
    let records = trips(0..30, "z")
        .chain(trips(0..20, "y"))
        .chain((25..30).map(|id| Record::tombstone(id.to_string())));
    case.send(records.map(|record| record.at(BASE_TIME_MS)));
    case.catch_up();
    for (target, note) in [("oldest", "x"), ("29", "w"), ("1", "v")] {
        reset(&case, &format!("--to {target}"));
        case.send(trips(0..10, note).map(|record| record.at(BASE_TIME_MS)));
        case.catch_up();
        assert_trips(&case, &[(0..10, note), (10..20, "y"), (20..25, "z")]);
    }
}

#[test]
fn going_back_converges_on_the_same_rows() {
    going_back_converges("frozen<list<text>>");
}

#[test]
fn going_back_leaves_each_list_once() {
    going_back_converges("list<text>");
}

#[test]
fn a_route_added_later_is_noticed_until_the_reset_that_it_names_has_filled_its_table() {
    let case = trips_case(1, "");
    case.send(trips(0..10, "a"));
    assert!(!case.catch_up().log.contains("backfill"));
    case.cql("CREATE TABLE notes (id int PRIMARY KEY, note text)");
    case.route("trips", &format!("[[route]]\ntopic = '$CASE'\ntable = 'notes'\n{}", short_sync()));
    case.send(trips(10..12, "a"));

    let advice = ["notes", "backfill", "offsets reset"];
    case.consumer("check").succeed().says(&advice);
    case.catch_up().says(&advice);
    assert_eq!(case.cell("SELECT count(*) FROM notes"), 2);
    let mut consumer = case.start();
    consumer.wait_for_log("backfill");
    run_suggested_reset(&case, &consumer.stop().says(&advice).log);

    assert!(!case.catch_up().log.contains("backfill"));
    assert!(!case.consumer("check").succeed().stdout.contains("backfill"));
    assert_eq!(case.cell("SELECT count(*) FROM notes"), 12);
    assert_trips(&case, &[(0..12, "a")]);
}

#[test]
fn a_reset_is_carried_out_and_an_error_sets_the_exit_code_though_stdout_is_closed() {
    let case = Case::with_table("items (id int PRIMARY KEY)", "");
    case.send([r#"{"id":1}"#]);
    case.consumer("offsets reset --to newest --yes").with_closed_stdout().succeed();
    assert_eq!(case.next_offsets(), [1]);
    case.route("absent", "");
    case.consumer("check").with_closed_stdout().run().exited(2);
}

#[test]
fn a_reset_that_is_refused_applies_no_migration() {
    let case = Case::with_table("items (id int PRIMARY KEY)", "");
    case.send([r#"{"id":1}"#]);
    let mut consumer = case.start();
    consumer.wait_until_settled(1);
    case.pipeline("migrations = 'steps'\n[[route]]\ntopic = '$CASE'\ntable = 'items'");
    case.file("steps/001_note.cql", "ALTER TABLE items ADD note text");
    case.consumer("offsets reset --to 2025-03-09 --yes").run().exited(1).says(&["nothing was changed"]);
    assert_eq!(case.report("migrate status --json")[0]["state"], "pending");
}
