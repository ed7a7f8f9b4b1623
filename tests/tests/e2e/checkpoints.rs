//! Where a consumer resumes, and what it leaves behind when it stops.

use std::collections::BTreeSet;
use std::ops::Range;

use serde_json::{Value, json};
use strait_tests::{Case, Must, Record, Signal, wait_for, wait_until_equal};

const ITEMS: &str = "items (id int PRIMARY KEY)";

fn items(ids: Range<i64>) -> impl Iterator<Item = Record> {
    ids.map(|id| json!({"id": id}).into())
}

fn rows(ids: Range<i64>) -> Value {
    ids.map(|id| json!([id])).collect()
}

#[test]
fn a_restart_resumes_from_the_checkpoint() {
    let case = Case::with_table(ITEMS, "");
    case.send(items(0..10));
    case.catch_up();
    case.send(items(10..15));

    let mut consumer = case.start();
    wait_until_equal(|| case.next_offsets(), vec![15]);
    assert_eq!(consumer.metric("strait_records_read_total"), 5.0);
    assert_eq!(case.rows("SELECT id FROM items"), rows(0..15));
}

#[test]
fn a_group_offset_set_ahead_by_hand_skips_nothing() {
    let case = Case::with_table(ITEMS, "");
    case.send(items(0..10));
    // Before the pipeline has a checkpoint, and after.
    case.kafka.set_group_offset(&case.name, &case.name, 0, 7).must();
    case.catch_up();
    case.send(items(10..30));
    case.kafka.set_group_offset(&case.name, &case.name, 0, 25).must();
    assert_eq!(case.kafka.group_offsets(&case.name, &case.name).must(), [Some(25)]);
    assert_eq!(case.next_offsets(), [10]);

    case.catch_up();
    assert_eq!(case.rows("SELECT id FROM items"), rows(0..30));
}

#[test]
fn offsets_are_reported_with_their_lag_and_mirrored_to_the_group() {
    let case = Case::with_partitions(2, ITEMS, "");
    let mirrored = || case.kafka.group_offsets(&case.name, &case.name).must();
    case.send(items(0..3).chain(items(3..8).map(|record| record.partition(1))));

    let consumer = case.start();
    wait_until_equal(mirrored, vec![Some(3), Some(5)]);
    consumer.stop();

    case.send(items(8..10));
    let report = case.report("offsets --json");
    let fields = |line: &Value| json!([line["topic"], line["partition"], line["next_offset"], line["lag"]]);
    assert_eq!(
        report.iter().map(fields).collect::<Value>(),
        json!([[case.name, 0, 3, 2], [case.name, 1, 5, 0]])
    );
    case.consumer("offsets").succeed().says(&[&case.name]);

    case.catch_up();
    assert_eq!(mirrored(), [Some(5), Some(5)]);
}

#[test]
fn an_empty_topic_is_caught_up_at_once() {
    let case = Case::with_table(ITEMS, "");
    case.catch_up();
    assert_eq!(case.report("offsets --json")[0]["lag"], 0);
}

#[test]
fn a_signal_drains_what_was_read_and_checkpoints_it() {
    // Only the drain can write these records, or move the checkpoint.
    let case = Case::with_table(ITEMS, "[limits]\nlinger = '1h'\ncheckpoint_interval = '1h'");
    for (signal, ids) in [(Signal::Terminate, 0..20), (Signal::Interrupt, 20..40)] {
        case.send(items(ids.clone()));
        let mut consumer = case.start();
        wait_until_equal(|| consumer.metric("strait_writes_total"), 20.0);
        assert_eq!(case.rows("SELECT id FROM items"), rows(0..ids.start));

        consumer.signal(signal);
        consumer.finish().exited(0);
        assert_eq!(case.rows("SELECT id FROM items"), rows(0..ids.end));
        assert_eq!(case.next_offsets(), [ids.end]);
    }
}

#[test]
fn after_a_kill_every_record_below_the_checkpoint_is_a_row_or_a_dead_letter() {
    const RECORDS: i64 = 10_000;
    let settings = "[kafka]\nsession_timeout = '6s'\n[limits]\ncheckpoint_interval = '20ms'";
    // The cap keeps a fast machine from finishing before the kill.
    let case = Case::with_table(ITEMS, &format!("{settings}\nwrites_per_second = 400"));
    case.send((0..RECORDS).map(|id| if id % 50 == 0 { json!({"id": "bad"}) } else { json!({"id": id}) }));
    let settled = || -> BTreeSet<i64> {
        let rows = case.database.rows("SELECT id FROM items").must();
        rows.iter().filter_map(|row| row[0].as_i64()).chain(case.dead_offsets()).collect()
    };

    let mut consumer = case.start();
    consumer.wait_until_settled(500);
    wait_for("a checkpoint", || case.kafka.group_offsets(&case.name, &case.name).must()[0] > Some(0));
    consumer.kill();
    let checkpoint = case.next_offsets()[0];
    let kept = settled();
    assert!((1..RECORDS).contains(&checkpoint), "the kill should come mid-backlog, not at {checkpoint}");
    assert_eq!((0..checkpoint).find(|offset| !kept.contains(offset)), None, "the checkpoint is {checkpoint}");

    case.route("items", settings);

    case.catch_up();
    assert_eq!(settled(), (0..RECORDS).collect());
    assert_eq!(case.dead_offsets(), (0..RECORDS).step_by(50).collect::<Vec<_>>());
}
