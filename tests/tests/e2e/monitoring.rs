//! Metrics, probes and logs, and the files under `deploy/` that depend on them.

mod dashboards;
mod prometheus;
mod proxied;
mod reference;

use serde_json::{Value, json};
use strait_tests::{Case, Must, Signal, wait_until_equal};

#[test]
fn metrics_account_for_every_record() {
    let case = Case::with_table(
        "items (id int PRIMARY KEY, n int)",
        "when = { 'value.keep' = true }\n[limits]\nlinger = '500ms'",
    );
    let updates = (0..100).map(|n| json!({"keep": true, "id": n % 2, "n": n}));
    let others = [json!({"keep": false}), json!({"keep": false}), json!({"keep": true, "id": "bad"})];
    case.send(updates.chain(others));
    let mut consumer = case.start();
    consumer.wait_until_settled(103);
    wait_until_equal(|| consumer.metrics().must().values("strait_lag_records"), vec![0.0]);

    let metrics = consumer.metrics().must();
    let of_topic = |name| metrics.sum_where(name, "topic", &case.name);
    assert_eq!(of_topic("strait_records_read_total"), 103.0);
    assert_eq!(of_topic("strait_records_settled_total"), 103.0);
    assert_eq!(of_topic("strait_records_skipped_total"), 2.0);
    let code = case.dead_letters()[0]["code"].as_str().unwrap().to_owned();
    assert_eq!(metrics.sum_where("strait_dead_letters_total", "code", &code), 1.0);
    assert_eq!(metrics.labels("strait_lag_records", "partition"), ["0"]);

    let saved = metrics.sum("strait_writes_saved_total");
    let requests = metrics.sum("strait_requests_total");
    assert_eq!(metrics.sum("strait_writes_total"), 100.0);
    assert!(
        saved >= 50.0 && requests >= 2.0 && saved + requests >= 100.0,
        "{saved} saved, {requests} requests"
    );
    assert!((2.0..=100.0).contains(&metrics.sum("strait_rows_written_total")));
    assert!(metrics.labels("strait_rows_written_total", "table")[0].ends_with("items"));
    for histogram in ["strait_write_duration_seconds", "strait_record_age_seconds"] {
        assert!(metrics.quantile(histogram, 0.5) > Some(0.0), "{histogram} is empty");
    }
    assert_eq!(metrics.sum("strait_batch_rows_sum"), metrics.sum("strait_rows_written_total"));
    assert!(metrics.sum("strait_requests_in_flight_limit") > 0.0);
    let three_quarters_of_40_mib = 30.0 * 1024.0 * 1024.0;
    assert!((metrics.sum("strait_buffer_limit_bytes") - three_quarters_of_40_mib).abs() < 1_000.0);
    assert!(metrics.sum("process_resident_memory_bytes") > 0.0);

    let (_, text) = consumer.get("/metrics").must();
    let label = format!("pipeline=\"{}\"", case.name);
    let mut own =
        text.lines().filter(|line| line.starts_with("strait_") && !line.starts_with("strait_build"));
    assert_eq!(own.find(|line| !line.contains(&label)), None);
}

#[test]
fn lag_counts_the_records_that_are_not_yet_written() {
    let case = Case::with_table("items (id int PRIMARY KEY)", "[limits]\nlinger = '1h'");
    case.send((0..7).map(|id| json!({"id": id})));
    let mut consumer = case.start();
    wait_until_equal(|| consumer.metric("strait_lag_records"), 7.0);
}

#[test]
fn an_unused_field_is_counted_and_named_once() {
    let case = Case::with_table("items (id int PRIMARY KEY)", "");
    case.send((0..5).map(|id| json!({"id": id, "stray_field": 1})));
    let mut consumer = case.start();
    consumer.wait_until_settled(5);
    wait_until_equal(|| consumer.metric("strait_unused_fields_total"), 5.0);
    assert_eq!(consumer.stop().log.matches("stray_field").count(), 1);
}

#[test]
fn a_working_consumer_is_healthy_and_ready_and_logs_json_on_request() {
    let case = Case::with_table("items (id int PRIMARY KEY)", "");
    case.send([r#"{"id":1,"line\nbreak":2}"#, "{\n\"id\":"]);
    let mut consumer = case.consumer("run --log-format json").start();
    consumer.wait_until_settled(2);
    consumer.readiness(200).must();
    assert_eq!(consumer.get("/healthz").must().0, 200);
    assert_eq!(consumer.get("/other").must().0, 404);
    consumer.signal(Signal::Terminate);
    let stopped = consumer.finish().exited(0);
    assert_eq!(stopped.stdout, "");

    let failed = case.consumer("run --log-format json --pipeline missing.toml").run().exited(2);
    for log in [&stopped.log, &failed.log] {
        assert_ne!(log, "");
        for line in log.lines() {
            let entry: Value = serde_json::from_str(line).unwrap_or_else(|_| panic!("not JSON: {line}"));
            assert!(["timestamp", "level", "message"].iter().all(|field| entry[field].is_string()), "{line}");
        }
    }
}

#[test]
fn the_log_level_error_silences_a_good_run() {
    let case = Case::with_table("items (id int PRIMARY KEY)", "");
    case.send([r#"{"id":1}"#]);
    assert_eq!(case.consumer("run --until-caught-up --log-level error").succeed().log, "");
}
