//! Consumers that are frozen, killed or joined by others, also while the database is away.

use std::time::{Duration, Instant};

use strait_tests::proxy::{Answer, Fate};
use strait_tests::{Must, Signal, wait_for, wait_until_equal};

use super::*;

#[test]
fn a_frozen_owner_that_wakes_moves_neither_the_checkpoint_nor_a_row_back() {
    let case = trips_case(1, &format!("[scylla]\nrequest_timeout = '1h'\n{QUICK}"));
    let proxy = proxy(&case);
    let mut stale = start_through(&case, &proxy);
    case.send(trips(0..100, "first"));
    await_ends(&case);

    // It falls asleep with a checkpoint and some rows on their way, and more rows still to send.
    proxy.rule(|request| if request.writes("strait_checkpoints") { Fate::Hold } else { Fate::Pass });
    case.send(trips(0..10, "second"));
    wait_for("a checkpoint on its way", || proxy.meddled() > 0);
    proxy.rule(|request| if request.writes("") { Fate::Hold } else { Fate::Pass });
    case.send(trips(10..100, "second"));
    wait_until_equal(|| metric(&mut stale, "strait_records_read_total"), 200.0);
    wait_for("rows on their way", || proxy.meddled() > 0);
    stale.signal(Signal::Freeze);

    let successor = case.start();
    case.send(trips(0..100, "third").chain(trips(0..100, "fourth")).chain(trips(0..50, "last")));
    case.send((50..100).map(|id| Record::tombstone(id.to_string())));
    wait_until_equal(|| checkpoints(&case, "next_offset"), vec![500]);
    // With the successor gone, nobody would mend what the stale owner breaks.
    successor.stop();
    let assert_unmoved = || {
        assert_eq!(checkpoints(&case, "next_offset"), [500]);
        assert_trips(&case, &[(0..50, "last")]);
    };

    proxy.mend();
    proxy.release().must();
    assert_unmoved();
    stale.signal(Signal::Thaw);
    stale.wait_for_log("offset=500");
    assert_unmoved();
    case.send(trips(0..1, "awake"));
    await_ends(&case);
    stale.stop();
    assert_trips(&case, &[(0..1, "awake"), (1..50, "last")]);
}

#[test]
fn a_new_consumer_writes_soon_after_a_kill() {
    let case = trips_case(2, "");
    let killed = case.start();
    case.send(trips_over(2, 0..10, "before"));
    await_ends(&case);
    killed.kill();
    let since = Instant::now();
    let _successor = case.start();
    case.send(trips_over(2, 0..10, "after"));
    await_ends(&case);
    // The promise is 15 s, which `make soak-takeover` measures. The Kafka client's own default would take 45.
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
    await_ends(&case);
    let epochs = checkpoints(&case, "epoch");

    let mut second = case.start();
    wait_until_equal(|| (owned(&mut first), owned(&mut second)), (2, 2));
    case.send(trips_over(4, 0..40, "together"));
    await_ends(&case);
    let moved = moved_since(&epochs);
    assert_eq!(moved.len(), 2);
    assert_eq!(metric(&mut second, "strait_records_read_total"), 20.0);

    second.stop();
    case.send(trips_over(4, 0..40, "again"));
    await_ends(&case);
    assert_eq!(moved_since(&epochs), moved);
    assert_eq!(metric(&mut first, "strait_records_read_total"), 100.0);
    assert_trips(&case, &[(0..40, "again")]);
}

#[test]
fn several_workers_hand_partitions_over_in_mid_backlog() {
    let case = trips_case(6, &format!("{QUICK}workers = 3\nrequests_in_flight = 12\n{SHORT_DRAIN}"));
    case.send(trips_over(6, 0..1_200, "old").chain(trips_over(6, 0..600, "new")));
    let proxy = proxy(&case);
    proxy.slow_down("trips", 10);
    let mut first = start_through(&case, &proxy);
    wait_until_equal(|| owned(&mut first), 6);
    let mut second = start_through(&case, &proxy);
    wait_until_equal(|| (owned(&mut first), owned(&mut second)), (3, 3));
    wait_for("both to write", || metric(&mut second, "strait_rows_written_total") > 0.0);
    assert!(metric(&mut first, "strait_lag_records") > 0.0);

    first.kill();
    proxy.mend();
    await_ends(&case);
    second.stop();
    assert_trips(&case, &[(0..600, "new"), (600..1_200, "old")]);
}

#[test]
fn every_partition_resumes_after_an_outage_of_six_poll_intervals_in_which_others_joined() {
    const OUTAGE: Duration = Duration::from_secs(60);
    let case = trips_case(6, "[kafka.properties]\n'max.poll.interval.ms' = 10000\n[limits]\nmemory = '4MiB'");
    let (away, half_away) = (proxy(&case), proxy(&case));
    let mut first = start_through(&case, &away);
    case.send(trips_over(6, 0..60, "before"));
    await_ends(&case);
    first.readiness(200).must();

    away.cut();
    let began = Instant::now();
    assert!(first.readiness(503).must().contains("database"));
    for sent in [60.0, 120.0] {
        case.send(trips_over(6, 0..60, "during"));
        wait_until_equal(|| metric(&mut first, "strait_lag_records"), sent);
    }
    // Twice its memory, so that it has to stop reading.
    let long = "x".repeat(40_000);
    case.send(trips_over(6, 0..120, &long).chain(trips_over(6, 0..120, "last")));
    wait_until_equal(|| metric(&mut first, "strait_lag_records"), 360.0);

    // One that cannot connect stays out of the group. One that can, and finds no replicas, gets partitions.
    half_away.rule(|request| match request.cql.contains("strait_checkpoints") {
        true => Fate::Refuse(Answer::Unavailable),
        false => Fate::Pass,
    });
    let mut consumers = [first, start_through(&case, &away), start_through(&case, &half_away)];
    wait_for("the newcomer to be given partitions", || half_away.meddled() > 0);
    std::thread::sleep(OUTAGE.saturating_sub(began.elapsed()));
    for consumer in &mut consumers {
        assert_eq!((consumer.get("/readyz").must().0, consumer.get("/healthz").must().0), (503, 200));
    }
    assert_eq!(checkpoints(&case, "next_offset"), [10; 6]);

    away.mend();
    half_away.mend();
    await_ends(&case);
    for consumer in &mut consumers {
        wait_until_equal(|| owned(consumer), 2);
        consumer.readiness(200).must();
        assert!(!consumer.log().contains("dropped this consumer"));
    }
    assert_trips(&case, &[(0..120, "last")]);
}
