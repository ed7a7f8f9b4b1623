//! Tables with `write_time = "now"`, whose write timestamps come from the consumer's clock.

use std::ops::Range;

use serde_json::{Value, json};
use strait_tests::trips::*;
use strait_tests::{BASE_TIME_MS, Case, Must, Record, now_ms};

use crate::formats::{EXAMPLES, example};
use crate::verify::verify;

const NOW: &str = "write_time = 'now'\n";
const YEAR_MS: i64 = 365 * 24 * 3_600_000;

/// Catches up, and returns the write timestamps that lie within that run.
#[track_caller]
fn timed_catch_up(case: &Case) -> Range<i64> {
    let began_ms = now_ms();
    case.catch_up();
    began_ms * 1_000..(now_ms() + 1) * 1_000
}

#[track_caller]
fn write_time(case: &Case, id: i64) -> i64 {
    case.cell(&format!("SELECT WRITETIME(note) FROM trips WHERE id = {id}")).as_i64().expect("a write time")
}

#[track_caller]
fn assert_written_within(case: &Case, run: &Range<i64>) {
    for row in case.database.rows("SELECT id, WRITETIME(note) FROM trips").must() {
        assert!(row[1].as_i64().is_some_and(|time| run.contains(&time)), "{row:?} is outside {run:?}");
    }
}

/// Asserts that `preview` and `offsets` show the table as dated now, or that neither does.
#[track_caller]
fn assert_shown_as_dated_now(case: &Case, is_dated_now: bool) {
    let (mark, tables) = if is_dated_now {
        (json!("now"), json!([case.expand("$CASE.trips")]))
    } else {
        (Value::Null, json!([]))
    };
    assert_eq!(case.report("preview --limit 1 --json")[0]["write_time"], mark);
    assert_eq!(case.report("offsets --json")[0]["dated_now"], tables);
}

#[test]
fn old_records_are_written_now_verified_and_replayed() {
    let case = trips_case(2, &format!("{NOW}[limits]\n{SHORT_SYNC}"));
    let last_year = now_ms() - YEAR_MS;
    let deletes = (30..40).map(|id| Record::tombstone(id.to_string()).partition(id % 2));
    let records = trips_over(2, 0..40, "first").chain(trips_over(2, 0..20, "second")).chain(deletes);
    case.send(records.map(|record| record.at(last_year)));
    let expected = [(0..20, "second"), (20..30, "first")];
    case.consumer("preview --limit 1").succeed().says(&["dated now"]);

    assert_written_within(&case, &timed_catch_up(&case));
    assert_trips(&case, &expected);
    assert_eq!(verify(&case, "--strict").counts(), json!({"equal": 40}));
    case.consumer("offsets").succeed().says(&[&case.expand("Dated now: $CASE.trips")]);

    case.cql("DELETE FROM trips WHERE id = 1");
    case.cql("UPDATE trips SET stops = stops + ['astray'] WHERE id = 2");
    case.cql("INSERT INTO trips (id) VALUES (30)");
    case.cql("INSERT INTO trips (id) VALUES (99)");
    assert_eq!(
        verify(&case, "--strict").list(&["kind", "key"]),
        json!([["missing", {"id": 1}], ["different", {"id": 2}], ["deleted", {"id": 30}], ["extra", {"id": 99}]])
    );
    case.cql("DELETE FROM trips WHERE id = 99");

    // A replay is dated after that damage, and so it repairs it.
    case.consumer("offsets reset --to oldest --yes").succeed();
    assert_eq!(verify(&case, "--strict").counts(), json!({"past_checkpoint": 40}));
    assert_written_within(&case, &timed_catch_up(&case));
    assert_trips(&case, &expected);
    assert_eq!(verify(&case, "--strict").counts(), json!({"equal": 40}));

    // Row 0 now has a second partition, whose record wins although it is dated earlier.
    case.send(trips(0..1, "elsewhere").map(|record| record.partition(1).at(last_year)));
    case.send(trips(0..1, "later").map(|record| record.at(last_year + 1_000)));
    case.catch_up();
    case.send(trips(0..1, "read last").map(|record| record.partition(1).at(last_year)));
    case.catch_up();
    assert_eq!(case.cell("SELECT note FROM trips WHERE id = 0"), "read last");
    assert_eq!(verify(&case, "").counts(), json!({"equal": 39, "several_partitions": 1}));
}

#[test]
fn a_table_moves_from_the_log_to_now_and_back_with_no_wrong_row() {
    let case = trips_case(1, "");
    let old = |ids, note| trips(ids, note).map(|record| record.at(BASE_TIME_MS));
    let ahead_ms = now_ms() + 6_000;
    case.send(old(0..1, "log").chain(trips(1..2, "ahead").map(|record| record.at(ahead_ms))));
    case.catch_up();
    assert_eq!([0, 1].map(|id| write_time(&case, id) / 1_000), [BASE_TIME_MS, ahead_ms]);

    case.route("trips", NOW);
    case.send(old(1..3, "now"));
    let run = timed_catch_up(&case);
    assert_trips(&case, &[(0..1, "log"), (1..3, "now")]);
    assert!(write_time(&case, 1) >= run.start.max(ahead_ms * 1_000));

    case.route("trips", "");
    case.send(old(2..4, "still"));
    let run = timed_catch_up(&case);
    assert!(run.contains(&write_time(&case, 3)), "the table should stay dated now");
    assert_shown_as_dated_now(&case, true);
    assert_eq!(verify(&case, "--strict").counts(), json!({"equal": 4}));

    case.route("trips", "write_time = 'log'");
    let sent_ms = now_ms();
    case.send(old(3..4, "back").chain(trips(4..5, "back").map(|record| record.at(sent_ms))));
    case.catch_up();
    assert_trips(&case, &[(0..1, "log"), (1..2, "now"), (2..3, "still"), (3..5, "back")]);
    assert_eq!(write_time(&case, 4) / 1_000, sent_ms);
    assert_shown_as_dated_now(&case, false);
    assert_eq!(verify(&case, "--strict").counts(), json!({"equal": 5}));
}

#[test]
fn back_at_the_logs_time_an_older_letter_is_held_and_a_reset_outranks_the_stamps() {
    let route = |settings: &str| format!("{settings}\n[limits]\n{SHORT_SYNC}");
    let case = trips_case(1, &route(NOW));
    let rejected = Record::from(json!({"id": 0, "note": "second", "stops": 7}));
    case.send(trips(0..1, "first").chain([rejected]).map(|record| record.at(BASE_TIME_MS)));
    case.catch_up();

    case.route("trips", &route("write_time = 'log'\ncolumns = { stops = 'value.none' }"));
    case.consumer("dead-letters replay").run().exited(1).says(&["was dated now"]);
    case.send(trips(1..2, "log"));
    case.catch_up();
    let held = case.consumer("dead-letters replay").run().exited(1);
    held.says(&["was dated now", "--to 1 --yes"]);
    case.consumer("offsets reset --to 1 --yes").succeed();
    case.catch_up();
    assert_eq!(case.rows("SELECT id, note FROM trips"), json!([[0, "second"], [1, "log"]]));
}

/// Either setting alone would keep writes waiting for longer than the 2 s in which they must be sent.
#[test]
fn neither_a_long_linger_nor_a_low_cap_causes_a_rewind() {
    let case = trips_case(1, &format!("{NOW}[limits]\nworkers = 1\nlinger = '5s'\nwrites_per_second = 40"));
    case.send(trips(0..160, "first").chain(trips(0..40, "second")));
    let mut consumer = case.start();
    consumer.wait_until_settled(60);
    case.consumer("verify --strict").succeed();
    consumer.wait_until_settled(200);

    // Nothing follows this record that could push it out.
    case.send(trips(0..1, "last"));
    assert_eq!(consumer.wait_until_settled(201).values("strait_rewinds_total"), [0.0]);
    consumer.stop();
    assert_trips(&case, &[(0..1, "last"), (1..40, "second"), (40..160, "first")]);
}

#[test]
fn the_embeddings_example_runs() {
    let case = Case::empty();
    example(&case, "embeddings").succeed();
    let expected = json!([
        ["compaction", "How compaction works", [0.05, 0.94, 0.31, 0.11]],
        ["sourdough", "Baking sourdough", [0.88, 0.06, 0.15, 0.44]],
        ["tides", "Reading a tide table", [0.14, 0.22, 0.96, 0.07]],
    ]);
    assert_eq!(case.rows("SELECT id, title, embedding FROM articles"), expected);
    let consumer = |command: &str| {
        case.consumer(&format!("{command} --name $CASE --keyspace $CASE --topic-prefix $CASE. --pipeline"))
            .arg(format!("{EXAMPLES}/embeddings/pipeline.toml"))
    };
    consumer("verify --strict").succeed().says(&["4 rows equal"]);
    consumer("read articles").succeed().says(&["0.88"]);
}
