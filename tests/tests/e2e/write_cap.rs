//! `writes_per_second` slows the writes down, and loses none.

use std::time::Instant;

use strait_tests::trips::{assert_trips, trips_case, trips_over};
use strait_tests::{TIMEOUT, wait_for, wait_until_equal};

/// A slow machine alone would stay below any cap. So a second pipeline without a cap writes the same records meanwhile,
/// and shows that the machine could have written them all. At the cap, that takes longer than the test may wait.
#[test]
fn writes_per_second_caps_the_rows_of_all_workers_together() {
    const CAP: f64 = 20.0;
    const WORKERS: f64 = 2.0;
    const RECORDS: i64 = 3_000;
    assert!(RECORDS as f64 > CAP * TIMEOUT.as_secs_f64() + WORKERS);
    let case =
        trips_case(2, &format!("[limits]\nworkers = {WORKERS}\nwrites_per_second = {CAP}\ndrain = '100ms'"));
    let mut capped = case.start();
    wait_until_equal(|| capped.owned_partitions(), 2);

    case.cql("CREATE TABLE control (id int PRIMARY KEY, note text, stops list<text>)");
    case.route("control", "");
    let began = Instant::now();
    case.send(trips_over(2, 0..RECORDS, "a"));
    let mut control = case.consumer("run --name $CASE-control").start();
    wait_for("the control to finish, and the capped consumer to write for three seconds", || {
        let control_has_finished = control.metric("strait_records_settled_total") == RECORDS as f64;
        let rows = capped.metric("strait_rows_written_total");
        // Each worker sends its first row without waiting.
        let allowed = CAP * began.elapsed().as_secs_f64() + WORKERS;
        assert!(rows <= allowed, "{rows} rows were written when the cap allowed {allowed:.0}");
        control_has_finished && rows >= 3.0 * CAP
    });
    capped.stop();

    // The rows that the cap held back are not lost.
    case.route("trips", "");
    case.catch_up();
    assert_trips(&case, &[(0..RECORDS, "a")]);
}

#[test]
fn a_capped_consumer_writes_every_row_in_the_end() {
    let case = trips_case(2, "[limits]\nworkers = 2\nwrites_per_second = 200");
    case.send(trips_over(2, 0..300, "a"));
    case.catch_up();
    assert_trips(&case, &[(0..300, "a")]);
}
