//! The built-in pipeline under a load that takes a debug build most of a minute, against the model.

use strait_tests::social::Comparison;
use strait_tests::{Case, Must, TIMEOUT, wait_for};

#[test]
fn every_table_equals_the_model_after_60_000_events() {
    let case = Case::empty();
    let log = case.social_log();
    log.producer("--rate 0 --count 60000 --seed 7 --partitions 4").must().succeed();
    let consumer = log.consumer(&case.name, "run --until-caught-up").must().start();
    consumer.try_finish(5 * TIMEOUT).must().exited(0);

    let model = log.model().must();
    assert_eq!(model.events.values().sum::<u64>(), 60_000);
    assert_eq!(model.events.len(), 12, "every type should occur: {:?}", model.events);
    let comparison = Comparison::of(&model, &case.database, &case.name).must().require_equal().must();
    assert!(comparison.rows.iter().all(|(_, rows)| *rows > 0), "{:?}", comparison.rows);
    assert_eq!(log.consumer(&case.name, "dead-letters --json").must().succeed().stdout, "");
}

#[test]
fn every_posts_totals_equal_the_logs_after_kills() {
    let case = Case::empty();
    let log = case.social_log();
    for round in 0..2 {
        log.producer(&format!("--rate 0 --count 4000 --seed {round}")).must().succeed();
        let mut consumer = log.consumer(&case.name, "run").must().start();
        wait_for("some writes", || consumer.metric("strait_records_settled_total") > 500.0);
        consumer.kill();
    }
    log.consumer(&case.name, "run --until-caught-up").must().succeed();
    log.compare(&case.database, &case.name).must().require_equal().must();
    assert!(case.cell("SELECT sum(likes) FROM post_stats").as_i64() > Some(100));
}
