//! A topic that is recreated, trimmed, compacted or given more partitions, or that has gaps from transactions.

use std::ops::Range;

use rdkafka::Message;
use serde_json::json;
use strait_tests::{BASE_TIME_MS, Case, Must, Record, Signal, now_ms, wait_for, wait_until_equal};

use strait_tests::trips::*;

fn case_at_50() -> Case {
    let case = trips_case(1, &format!("{QUICK}{SHORT_SYNC}"));
    case.send(trips(0..50, "old"));
    case.catch_up();
    case
}

/// The new records are dated long before the old ones, and must win all the same.
fn recreate(case: &Case, records: i64) {
    case.delete_topic();
    case.create_topic("$CASE", 1, &[]);
    case.send(trips(0..records, "new").map(|record| record.at(BASE_TIME_MS)));
}

/// Asserts that both kinds of run exit 1 without changing anything, and suggest a reset that works.
fn stops_until_it_is_reset(case: &Case, cause: &str) {
    case.consumer("run --until-caught-up").run().exited(1).says(&[cause, "offsets reset"]);
    let stopped = case.consumer("run").run().exited(1).says(&[cause]);
    assert_eq!(checkpoints(case, "next_offset"), [50]);
    assert_trips(case, &[(0..50, "old")]);
    run_suggested_reset(case, &stopped.log);
    case.catch_up();
}

#[test]
fn a_topic_recreated_with_fewer_records_stops_the_consumer_until_a_reset() {
    let case = case_at_50();
    recreate(&case, 10);
    stops_until_it_is_reset(&case, "recreated");
    assert_trips(&case, &[(0..10, "new"), (10..50, "old")]);
}

#[test]
fn a_topic_recreated_with_more_records_stops_the_consumer_until_a_reset() {
    let case = case_at_50();
    recreate(&case, 80);
    stops_until_it_is_reset(&case, "recreated");
    assert_trips(&case, &[(0..80, "new")]);
}

#[test]
fn retention_that_passes_the_checkpoint_stops_the_consumer_until_a_reset() {
    let case = case_at_50();
    case.send(trips(50..80, "new"));
    case.kafka.trim_topic(&case.name, 70).must();
    stops_until_it_is_reset(&case, "retention removed offsets 50 to 69");
    assert_trips(&case, &[(0..50, "old"), (70..80, "new")]);
}

/// Makes `change` while a consumer at offset 50 is frozen. It must exit 1 when it resumes, and suggest a reset.
fn changed_under_a_consumer(cause: &str, change: impl FnOnce(&Case)) -> Case {
    let case = trips_case(1, &format!("[limits]\n{SHORT_SYNC}"));
    let mut consumer = case.start();
    case.send(trips(0..50, "old"));
    wait_until_caught_up(&case);
    consumer.signal(Signal::Freeze);
    change(&case);
    consumer.signal(Signal::Resume);
    run_suggested_reset(&case, &consumer.finish().exited(1).says(&[cause]).log);
    case.catch_up();
    case
}

#[test]
fn a_topic_recreated_under_a_running_consumer_stops_it() {
    let case = changed_under_a_consumer("recreated", |case| recreate(case, 80));
    assert_trips(&case, &[(0..80, "new")]);
}

#[test]
fn retention_that_overtakes_a_running_consumer_stops_it() {
    let case = changed_under_a_consumer("retention removed", |case| {
        // The fetch that was under way may still bring the first of these.
        case.send(trips(0..1, "old"));
        case.send(trips(51..80, "new"));
        case.kafka.trim_topic(&case.name, 70).must();
    });
    assert_trips(&case, &[(0..50, "old"), (70..80, "new")]);
}

#[test]
fn partitions_added_under_a_running_consumer_are_read_from_their_start() {
    let case = trips_case(1, QUICK);
    let _consumer = case.start();
    case.send(trips(0..10, "old"));
    wait_until_caught_up(&case);
    let epoch = checkpoints(&case, "epoch")[0];

    case.kafka.grow_topic(&case.name, 3).must();
    case.send(trips_over(3, 5..20, "new"));
    wait_until_caught_up(&case);
    assert_trips(&case, &[(0..5, "old"), (5..20, "new")]);
    assert_eq!(checkpoints(&case, "epoch")[0], epoch);
}

#[test]
fn aborted_records_are_not_written_and_markers_leave_no_lag() {
    let case = trips_case(1, QUICK);
    let begin =
        |ids: Range<i64>, note| case.kafka.begin(&case.name, ids.map(|id| trip(id, note).to_string())).must();
    let await_end = |end| wait_until_equal(|| case.kafka.end_offsets(&case.name).must(), vec![end]);
    begin(0..10, "kept").commit().must();
    await_end(11);
    begin(5..15, "aborted").abort().must();
    await_end(22);
    case.catch_up();
    assert_eq!(case.report("offsets --json")[0]["lag"], 0);
    assert_trips(&case, &[(0..10, "kept")]);

    // Records behind an open transaction wait until it ends. They do not keep `--until-caught-up` from exiting.
    let open = begin(10..12, "late");
    case.send(trips(11..13, "behind"));
    case.catch_up();
    assert_eq!(checkpoints(&case, "next_offset"), [22]);
    let mut consumer = case.start();
    open.commit().must();
    wait_until_equal(|| checkpoints(&case, "next_offset"), vec![27]);
    wait_until_equal(|| consumer.metrics().must().values("strait_lag_records"), vec![0.0]);
    assert_trips(&case, &[(0..10, "kept"), (10..11, "late"), (11..13, "behind")]);
}

#[test]
fn after_compaction_and_a_reset_one_more_change_in_the_same_millisecond_wins() {
    let case = Case::empty();
    case.cql("CREATE TABLE notes (id int PRIMARY KEY, note text)");
    let settings =
        [("cleanup.policy", "compact"), ("segment.bytes", "1048576"), ("min.cleanable.dirty.ratio", "0")];
    case.create_topic("$CASE", 1, &settings);
    case.route("notes", &format!("[limits]\n{SHORT_SYNC}"));
    let change = |id: i32, note: &str| {
        Record::from(json!({"id": id, "note": note})).key(id.to_string()).at(BASE_TIME_MS)
    };
    // The first record moves the log clock a minute ahead, and compaction then removes that record.
    case.send(
        [change(0, "first").at(BASE_TIME_MS + 60_000)]
            .into_iter()
            .chain((0..5_000).map(|_| change(0, "old"))),
    );
    // These close the segment, which the cleaner waits for.
    case.send((0..2).map(|_| change(1, &"x".repeat(600_000))));
    case.catch_up();
    wait_for("compaction", || {
        let mut offsets = Vec::new();
        let read = case.kafka.read(&case.name, |record| {
            offsets.push(record.offset());
            Ok(())
        });
        read.must();
        offsets[0] == 5_000
    });

    case.consumer("offsets reset --to oldest --yes").succeed();
    case.send([change(0, "last")]);
    case.catch_up();
    assert_eq!(case.cell("SELECT note FROM notes WHERE id = 0"), "last");
    assert_eq!(case.report("offsets --json")[0]["lag"], 0);
}

#[test]
fn a_batch_with_one_broker_timestamp_is_ordered_by_its_offsets() {
    let case = Case::empty();
    case.cql(&format!("CREATE TABLE {TRIPS}"));
    case.create_topic("$CASE", 1, &[("message.timestamp.type", "LogAppendTime")]);
    case.route("trips", "");
    let before_us = now_ms() * 1_000;
    case.kafka
        .send(&case.name, trips(0..20, "a").map(|record| record.at(BASE_TIME_MS)), &[("linger.ms", "200")])
        .must();
    case.catch_up();
    let rows = case.rows("SELECT id, writetime(note) FROM trips");
    let times: Vec<_> = (0..20).map(|id| rows[id][1].as_i64().unwrap()).collect();
    assert!(times[0] >= before_us && times.is_sorted_by(|earlier, later| earlier < later), "{times:?}");
}
