//! How a backlog is fetched: partitions take turns, and fetches grow. Neither may skip a record.

use serde_json::json;
use strait_tests::{Case, Must, Record};

const READINGS: &str = "readings (device int, seq int, note text, PRIMARY KEY (device, seq))";

/// Fills each partition with `records` of 500 bytes, in batches of `batch_bytes`. A partition has `rows` of its own.
fn backlog(partitions: i32, records: i32, rows: i32, batch_bytes: &str, limits: &str) -> Case {
    let (case, note) = (Case::empty(), "n".repeat(470));
    case.cql(&format!("CREATE TABLE {READINGS}"));
    case.pipeline(&format!("[[route]]\ntopic = '$CASE'\ntable = 'readings'\n[limits]\n{limits}"));
    case.create_topic("$CASE", partitions, &[]);
    let record = |(device, number): (i32, i32)| {
        Record::new(format!(r#"{{"device":{device},"seq":{},"note":"{note}"}}"#, number % rows))
            .partition(device)
    };
    let places = (0..partitions).flat_map(|device| (0..records).map(move |number| (device, number)));
    case.kafka.send(&case.name, places.map(record), &[("batch.size", batch_bytes)]).must();
    case
}

#[test]
fn no_partition_waits_for_the_whole_backlog_of_another() {
    const RECORDS: i32 = 15_000;
    let case =
        backlog(4, RECORDS, RECORDS, "1000000", "memory = '4MiB'\nworkers = 1\nwrites_per_second = 1000");
    let mut consumer = case.consumer("run --log-level debug").start();
    let once_all_have_moved = consumer.watch("progress on every partition", |consumer| {
        let metrics = consumer.metrics().ok()?;
        let offsets: Vec<_> = metrics.series("strait_next_offset").map(|(_, offset)| offset).collect();
        (offsets.len() == 4 && !offsets.contains(&0.0)).then_some(offsets)
    });
    let offsets = once_all_have_moved.must();
    assert!(!offsets.contains(&RECORDS.into()), "{offsets:?}");

    // The first to rest is taken up again, and what it then reads is written.
    consumer.wait_for_log("change=Fetch(");
    let read = consumer.metrics().must().sum("strait_records_read_total");
    consumer.wait_until_settled(read as u64 + 2_000);
    consumer.stop().exited(0);
    for (device, next_offset) in case.next_offsets().into_iter().enumerate() {
        let rows = format!("SELECT count(*) FROM readings WHERE device = {device} AND seq < {next_offset}");
        assert_eq!(case.cell(&rows), json!(next_offset));
    }
}

#[test]
fn fetches_of_plain_records_grow_and_go_on_at_the_next_record() {
    const RECORDS: i32 = 50_000;
    let case = backlog(1, RECORDS, 10, "16000", "memory = '16MiB'\nworkers = 1");
    let mut consumer = case.consumer("run --log-level debug").start();
    let metrics = consumer.wait_until_settled(RECORDS as u64);
    assert_eq!(metrics.sum("strait_records_read_total"), f64::from(RECORDS));
    consumer.stop().exited(0).says(&["changed the size of fetches"]);
}
