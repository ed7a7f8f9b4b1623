//! A database outage that lasts longer than every timeout of the Kafka client.

mod memory;
mod scylla;

use std::time::{Duration, Instant};

use strait_tests::proxy::{Action, ErrorCode};
use strait_tests::trips::*;
use strait_tests::{Must, wait_for, wait_until_equal};

#[test]
fn every_partition_resumes_after_an_outage_of_six_poll_intervals_in_which_others_joined() {
    const OUTAGE: Duration = Duration::from_secs(60);
    let case = trips_case(6, "[kafka.properties]\n'max.poll.interval.ms' = 10000\n[limits]\nmemory = '4MiB'");
    let unreachable = case.proxy();
    let unavailable = case.proxy();
    let mut first = case.start_through(&unreachable);
    case.send(trips_over(6, 0..60, "before"));
    wait_until_caught_up(&case);
    first.readiness(200).must();

    unreachable.disconnect();
    let began = Instant::now();
    assert!(first.readiness(503).must().contains("database"));
    for sent in [60.0, 120.0] {
        case.send(trips_over(6, 0..60, "during"));
        wait_until_equal(|| first.metric("strait_lag_records"), sent);
    }
    // These come to twice its memory, so it has to stop reading.
    let long = "x".repeat(40_000);
    case.send(trips_over(6, 0..120, &long).chain(trips_over(6, 0..120, "last")));
    wait_until_equal(|| first.metric("strait_lag_records"), 360.0);

    // A consumer that cannot connect stays out of the group. One that connects but finds no replicas gets partitions.
    unavailable.intercept(Action::Reject(ErrorCode::Unavailable), |request| {
        request.cql.contains("strait_checkpoints")
    });
    let mut consumers = [first, case.start_through(&unreachable), case.start_through(&unavailable)];
    wait_for("the newcomer to be given partitions", || unavailable.intercepted() > 0);
    std::thread::sleep(OUTAGE.saturating_sub(began.elapsed()));
    for consumer in &mut consumers {
        assert_eq!((consumer.get("/readyz").must().0, consumer.get("/healthz").must().0), (503, 200));
    }
    assert_eq!(checkpoints(&case, "next_offset"), [10; 6]);

    unreachable.restore();
    unavailable.restore();
    wait_until_caught_up(&case);
    for consumer in &mut consumers {
        wait_until_equal(|| consumer.owned_partitions(), 2);
        consumer.readiness(200).must();
        assert!(!consumer.log().contains("dropped this consumer"));
        assert_eq!(
            consumer.metrics().must().sum_where("strait_partition_handovers_total", "event", "lost"),
            0.0
        );
    }
    assert_trips(&case, &[(0..120, "last")]);
}
