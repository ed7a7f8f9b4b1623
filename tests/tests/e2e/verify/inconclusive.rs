//! A row that `verify` cannot decide on is inconclusive. It is counted by its reason, as neither equal nor different.

use serde_json::{Value, json};
use strait_tests::trips::SHORT_SYNC;
use strait_tests::{Case, Must, Record, Signal, now_ms};

use super::{Outcome, PEOPLE, person, verify};

const HOUR_MS: i64 = 3_600_000;

#[test]
fn rows_that_records_past_the_checkpoint_touch_are_inconclusive() {
    let case = Case::with_table(PEOPLE, "");
    case.send([person(1, "Oslo"), person(2, "Oslo")]);
    case.catch_up();
    case.send([person(2, "Rome"), person(3, "Rome")]);
    case.cql("UPDATE people SET city = 'Rome' WHERE id = 2");
    let outcome = verify(&case, "");
    assert_eq!(outcome.counts(), json!({"equal": 1, "past_checkpoint": 2}));
    assert_eq!(outcome.summary["records"]["past_checkpoint"], 2);
}

#[test]
fn a_checkpoint_that_goes_back_while_the_tables_are_read_makes_its_rows_inconclusive() {
    let case = Case::with_table(PEOPLE, &format!("[limits]\n{SHORT_SYNC}"));
    case.send((0..3_000).map(|id| person(id, "Oslo")));
    case.catch_up();
    case.cql("DELETE FROM people WHERE id = 2999");
    let mut verifying = case.consumer("verify --json --concurrency 1").start();
    verifying.wait_for_log("reading the log");
    verifying.signal(Signal::Freeze);
    case.consumer("offsets reset --to 2000 --yes").succeed();
    verifying.signal(Signal::Resume);

    let outcome = Outcome::of(verifying.finish().exited(0));
    assert_eq!(outcome.summary["rewound_partitions"], 1);
    assert!(outcome.summary["unjudged"]["past_checkpoint"].as_u64() >= Some(1_000), "{}", outcome.summary);
}

#[test]
fn cells_that_have_expired_or_are_about_to_are_inconclusive() {
    let by_route = Case::with_table(PEOPLE, "ttl = '1h'");
    let by_table = Case::with_table(&format!("{PEOPLE} WITH default_time_to_live = 3600"), "");
    for case in [by_route, by_table] {
        let aged = |(id, age_ms)| person(id, "Oslo").at(now_ms() - age_ms);
        case.send([(1, 2 * HOUR_MS), (2, HOUR_MS - 30_000), (3, 0), (4, 0)].map(aged));
        case.catch_up();
        case.cql("DELETE FROM people WHERE id = 4");
        assert_eq!(verify(&case, "").counts(), json!({"equal": 1, "missing": 1, "expired": 2}));
    }
}

#[test]
fn dead_letters_are_inconclusive_whatever_the_pipeline_makes_of_them_now() {
    const TRIPS: &str = "trips (id int PRIMARY KEY, day date)";
    const FIXED_ROUTE: &str = "columns = { day = { from = 'value.day', pattern = '%d/%m/%Y' } }";

    let case = Case::with_table(TRIPS, "");
    let trip = |id: i32, day: Value| Record::from(json!({"id": id, "day": day})).key(id.to_string());
    case.send([trip(1, Value::Null), trip(2, Value::Null), trip(1, "09/03/2025".into())]);
    case.catch_up();
    let records = |outcome: &Outcome| {
        ["dead_letters", "rejected_without_letter"]
            .map(|kind| outcome.summary["records"][kind].as_u64().unwrap())
    };
    let rejected = verify(&case, "");
    assert_eq!((rejected.counts(), records(&rejected)), (json!({"equal": 2}), [1, 0]));

    case.route("trips", &format!("{FIXED_ROUTE}\n[limits]\n{SHORT_SYNC}"));
    assert_eq!(verify(&case, "").counts(), json!({"equal": 1, "dead_letter": 1}));
    case.consumer("dead-letters replay --allow-old").succeed();
    assert_eq!(verify(&case, "").counts(), json!({"equal": 2}));

    // The pipeline as it was cannot tell what the replay wrote. Rows of other keys are still compared.
    case.route("trips", "");
    case.cql("DELETE FROM trips WHERE id = 2");
    let unknown = verify(&case, "");
    assert_eq!((unknown.counts(), records(&unknown)), (json!({"missing": 1, "dead_letter": 1}), [0, 1]));
}

#[test]
fn rows_that_records_lost_to_retention_may_have_changed_are_inconclusive() {
    let case = Case::with_partitions(2, PEOPLE, "");
    let dated = |partition, id, city, age_ms| person(id, city).partition(partition).at(now_ms() - age_ms);
    case.send([
        dated(1, 1, "Oslo", 9_000),
        dated(0, 1, "Rome", 6_000),
        dated(0, 2, "Rome", 3_000),
        dated(1, 3, "Oslo", 0),
    ]);
    case.catch_up();
    case.kafka.trim_topic(&case.name, 1).must();
    case.cql("DELETE FROM people WHERE id = 3");
    let outcome = verify(&case, "");
    assert_eq!(outcome.counts(), json!({"equal": 1, "missing": 1, "retention": 1}));
    assert_eq!(outcome.summary["records"]["lost_to_retention"], 1);
}

#[test]
fn a_row_that_two_partitions_write_at_once_is_inconclusive() {
    let case = Case::with_partitions(2, PEOPLE, "");
    let now = now_ms();
    case.send([person(1, "Oslo").at(now - 5), person(2, "Oslo").at(now)]);
    case.send(
        [person(1, "Rome").at(now - 5), person(2, "Rome").at(now - 1)].map(|record| record.partition(1)),
    );
    case.catch_up();
    assert_eq!(verify(&case, "").counts(), json!({"equal": 1, "too_close": 1}));
}

#[test]
fn records_that_a_reset_skipped_are_inconclusive() {
    let case = Case::with_table(PEOPLE, "");
    case.send([person(1, "Oslo"), person(2, "Oslo")]);
    case.consumer("offsets reset --to newest --yes").succeed();
    case.send([person(2, "Rome")]);
    case.catch_up();
    let outcome = verify(&case, "");
    assert_eq!(outcome.counts(), json!({"equal": 1, "skipped": 1}));
    assert_eq!(outcome.summary["records"]["skipped"], 2);
}

#[test]
fn neither_a_skip_nor_a_purged_letter_without_a_key_makes_earlier_rows_inconclusive() {
    let case = Case::with_table(PEOPLE, "");
    case.send([json!({"id": 1}), json!({"id": 2}), json!({"id": "bad"})]);
    case.catch_up();
    case.consumer("dead-letters purge --yes").succeed();
    case.send([json!({"id": 3})]);
    case.consumer("offsets reset --to newest --yes").succeed();
    case.cql("DELETE FROM people WHERE id = 1");
    assert_eq!(verify(&case, "").counts(), json!({"equal": 1, "missing": 1, "skipped": 1}));
}
