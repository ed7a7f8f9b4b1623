//! Partitions move to another consumer when one is killed, joins or leaves.

use std::time::{Duration, Instant};

use strait_tests::trips::*;
use strait_tests::wait_until_equal;

#[test]
fn a_new_consumer_writes_soon_after_a_kill() {
    let case = trips_case(2, "");
    let killed = case.start();
    case.send(trips_over(2, 0..10, "before"));
    wait_until_caught_up(&case);
    killed.kill();
    let since = Instant::now();
    let _successor = case.start();
    case.send(trips_over(2, 0..10, "after"));
    wait_until_caught_up(&case);
    // This tells Strait's session timeout of 10 s from the Kafka client's default of 45 s. The documented limit of 15 s
    // is measured by `make soak-takeover`.
    assert!(since.elapsed() < Duration::from_secs(30), "it took {:?}", since.elapsed());
    assert_trips(&case, &[(0..10, "after")]);
}

#[test]
fn a_rebalance_leaves_the_partitions_that_stay_alone_and_repeats_no_record() {
    let case = trips_case(4, QUICK);
    let moved_since = |before: &[i64]| {
        let now = checkpoints(&case, "epoch");
        (0..4).filter(|partition| now[*partition] != before[*partition]).collect::<Vec<_>>()
    };
    let mut first = case.start();
    case.send(trips_over(4, 0..40, "alone"));
    wait_until_caught_up(&case);
    let epochs = checkpoints(&case, "epoch");

    let mut second = case.start();
    wait_until_equal(|| (first.owned_partitions(), second.owned_partitions()), (2, 2));
    case.send(trips_over(4, 0..40, "together"));
    wait_until_caught_up(&case);
    let moved = moved_since(&epochs);
    assert_eq!(moved.len(), 2);
    assert_eq!(second.metric("strait_records_read_total"), 20.0);

    second.stop();
    case.send(trips_over(4, 0..40, "again"));
    wait_until_caught_up(&case);
    assert_eq!(moved_since(&epochs), moved);
    assert_eq!(first.metric("strait_records_read_total"), 100.0);
    assert_trips(&case, &[(0..40, "again")]);
}
