//! Several consumers of one pipeline share its partitions.

use strait_tests::{Case, Must, Running, wait_for};

/// Waits until each consumer has settled more records, which it can only do while it owns a partition.
fn all_get_work(consumers: &mut [&mut Running]) {
    let settled = |consumer: &mut Running| consumer.metric("strait_records_settled_total") as u64;
    for consumer in consumers {
        let before = settled(consumer);
        consumer.wait_until_settled(before + 50);
    }
}

#[test]
fn the_tables_equal_the_log_after_instances_join_leave_and_are_killed() {
    let case = Case::empty();
    let log = case.social_log();
    log.create(4).must();
    let consumer = |arguments| log.consumer(&case.name, arguments).must();
    let producer = log.producer("--rate 300 --duration 5m --seed 11").must().start();

    let mut first = consumer("run").start();
    all_get_work(&mut [&mut first]);
    let mut second = consumer("run").start();
    let mut third = consumer("run").start();
    all_get_work(&mut [&mut second, &mut third, &mut first]);
    second.stop();
    all_get_work(&mut [&mut first, &mut third]);
    first.kill();
    all_get_work(&mut [&mut third]);
    producer.stop();

    wait_for("the last instance to take over every partition", || {
        let offsets = consumer("offsets --json").succeed().json_lines();
        offsets.len() == 8 && offsets.iter().all(|partition| partition["lag"] == 0)
    });
    third.stop();
    log.compare(&case.database, &case.name).must().require_equal().must();
    assert_eq!(consumer("dead-letters --json").succeed().stdout, "");
}
