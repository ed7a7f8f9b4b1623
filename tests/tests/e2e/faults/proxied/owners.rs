//! Partitions move to another consumer while the first one still has writes under way.

use strait_tests::proxy::Action;
use strait_tests::trips::*;
use strait_tests::{Must, Record, Signal, wait_for, wait_until_equal};

#[test]
fn a_frozen_owner_that_resumes_moves_neither_the_checkpoint_nor_a_row_back() {
    let case = trips_case(1, &format!("[scylla]\nrequest_timeout = '1h'\n{QUICK}"));
    let proxy = case.proxy();
    let mut stale = case.start_through(&proxy);
    case.send(trips(0..100, "first"));
    wait_until_caught_up(&case);

    // It is frozen with a checkpoint and some rows in flight, and more rows still to send.
    proxy.intercept(Action::Hold, |request| request.writes("strait_checkpoints"));
    case.send(trips(0..10, "second"));
    wait_for("a checkpoint on its way", || proxy.intercepted() > 0);
    proxy.intercept(Action::Hold, |request| request.writes(""));
    case.send(trips(10..100, "second"));
    wait_until_equal(|| stale.metric("strait_records_read_total"), 200.0);
    wait_for("rows on their way", || proxy.intercepted() > 0);
    stale.signal(Signal::Freeze);

    let successor = case.start();
    case.send(trips(0..100, "third").chain(trips(0..100, "fourth")).chain(trips(0..50, "last")));
    case.send((50..100).map(|id| Record::tombstone(id.to_string())));
    wait_until_equal(|| checkpoints(&case, "next_offset"), vec![500]);
    // With the successor gone, nothing could repair what the stale owner breaks.
    successor.stop();
    let assert_unmoved = || {
        assert_eq!(checkpoints(&case, "next_offset"), [500]);
        assert_trips(&case, &[(0..50, "last")]);
    };

    proxy.restore();
    proxy.release().must();
    assert_unmoved();
    stale.signal(Signal::Resume);
    stale.wait_for_log("offset=500");
    assert_unmoved();
    case.send(trips(0..1, "awake"));
    wait_until_caught_up(&case);
    stale.stop();
    assert_trips(&case, &[(0..1, "awake"), (1..50, "last")]);
}

#[test]
fn several_workers_hand_partitions_over_in_mid_backlog() {
    let case = trips_case(6, &format!("{QUICK}workers = 3\nrequests_in_flight = 12\n{SHORT_DRAIN}"));
    case.send(trips_over(6, 0..1_200, "old").chain(trips_over(6, 0..600, "new")));
    let proxy = case.proxy();
    proxy.throttle("trips", 10);
    let mut first = case.start_through(&proxy);
    wait_until_equal(|| first.owned_partitions(), 6);
    let mut second = case.start_through(&proxy);
    wait_until_equal(|| (first.owned_partitions(), second.owned_partitions()), (3, 3));
    wait_for("both to write", || second.metric("strait_rows_written_total") > 0.0);
    assert!(first.metric("strait_lag_records") > 0.0);

    first.kill();
    proxy.restore();
    wait_until_caught_up(&case);
    second.stop();
    assert_trips(&case, &[(0..600, "new"), (600..1_200, "old")]);
}
