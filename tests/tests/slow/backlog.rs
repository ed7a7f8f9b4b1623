//! How a backlog is read: partitions get time slices, and fetches change their size. Neither may skip a record.

use serde_json::json;
use strait_tests::{Case, Must, Record, Running};

const READINGS: &str = "readings (device int, seq int, note text, PRIMARY KEY (device, seq))";

/// Fills each partition with `records` of 500 bytes, in batches of `batch_bytes`. A partition's records cycle
/// through `rows` rows.
fn backlog(partitions: i32, records: i32, rows: i32, batch_bytes: &str, limits: &str) -> Case {
    let case = Case::with_partitions(partitions, READINGS, &format!("[limits]\n{limits}"));
    let note = "n".repeat(470);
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
        let offsets = metrics.values("strait_next_offset");
        (offsets.len() == 4 && !offsets.contains(&0.0)).then_some(offsets)
    });
    let offsets = once_all_have_moved.must();
    assert!(!offsets.contains(&RECORDS.into()), "{offsets:?}");

    // The first partition that was paused is resumed, and the records that it then reads are written.
    consumer.wait_for_log("change=Resume(");
    let read = consumer.metric("strait_records_read_total");
    consumer.wait_until_settled(read as u64 + 2_000);
    consumer.stop().exited(0);
    for (device, next_offset) in case.next_offsets().into_iter().enumerate() {
        let rows = format!("SELECT count(*) FROM readings WHERE device = {device} AND seq < {next_offset}");
        assert_eq!(case.cell(&rows), json!(next_offset));
    }
}

/// The sizes that fetches have changed to.
fn fetch_sizes(consumer: &Running) -> Vec<u32> {
    let size = |line: &str| line.split_once("changed the size of fetches bytes=")?.1.parse().ok();
    consumer.log().lines().filter_map(size).collect()
}

#[test]
fn fetches_grow_on_plain_records_and_shrink_on_ones_that_compress() {
    const PLAIN: i32 = 50_000;
    const ALIKE: i32 = 4_000;
    let case = backlog(1, PLAIN, 10, "16000", "memory = '16MiB'\nworkers = 1");
    let mut consumer = case.consumer("run --log-level debug").start();
    consumer.wait_until_settled(PLAIN as u64);
    let widened = consumer.watch("wider fetches", |consumer| fetch_sizes(consumer).first().copied()).must();

    let note = "n".repeat(5_000);
    let record = |seq| Record::new(format!(r#"{{"device":1,"seq":{},"note":"{note}"}}"#, seq % 10));
    let in_one_batch = [("compression.codec", "zstd"), ("batch.size", "30000000"), ("linger.ms", "2000")];
    case.kafka.send(&case.name, (0..ALIKE).map(record), &in_one_batch).must();
    let has_shrunk = |consumer: &mut Running| fetch_sizes(consumer).pop().filter(|bytes| *bytes < widened);
    consumer.watch("narrower fetches", has_shrunk).must();

    // Each change of size replaces the Kafka client, and none of those may skip a record.
    // One scrape may show a record as settled and not yet as read.
    case.kafka.send(&case.name, [record(0)], &[]).must();
    let records = PLAIN + ALIKE + 1;
    consumer.wait_until_settled(records as u64);
    assert_eq!(consumer.metric("strait_records_read_total"), f64::from(records));
    consumer.stop();
    assert_eq!(case.next_offsets(), [i64::from(records)]);
}
