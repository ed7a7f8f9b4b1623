//! The built-in pipeline, fed by the producer, against the model.

use serde_json::json;
use strait_tests::social::{Comparison, Difference, SocialLog};
use strait_tests::{Case, Must, TIMEOUT};

/// Produces so many events, and lets the consumer catch up.
fn load(case: &Case, events: u64) -> SocialLog {
    let log = case.social_log();
    log.producer(&format!("--rate 0 --count {events} --seed 7 --partitions 4")).must().succeed();
    // A debug build takes minutes over the largest load, on cores that the other tests share.
    let consumer = log.consumer(&case.name, "run --until-caught-up").must().start();
    consumer.try_finish(5 * TIMEOUT).must().exited(0);
    log
}

#[test]
fn every_table_equals_the_model_after_60_000_events() {
    let case = Case::empty();
    // The pipeline has migrations, so it must make its own keyspace.
    case.cql("DROP KEYSPACE $CASE");
    let log = load(&case, 60_000);

    let model = log.model().must();
    assert_eq!(model.events.values().sum::<u64>(), 60_000);
    assert_eq!(model.events.len(), 12, "every type should occur: {:?}", model.events);
    let comparison = Comparison::of(&model, &case.database, &case.name).must().require_equal().must();
    assert!(comparison.rows.iter().all(|(_, rows)| *rows > 0), "{:?}", comparison.rows);
    assert_eq!(log.consumer(&case.name, "dead-letters --json").must().succeed().stdout, "");
}

#[test]
fn the_comparison_notices_a_changed_a_missing_and_an_extra_row() {
    let case = Case::empty();
    let log = load(&case, 1_000);
    log.compare(&case.database, &case.name).must().require_equal().must();

    let id = |query| case.cell(query).as_str().unwrap().to_owned();
    let user = id("SELECT user_id FROM users LIMIT 1");
    let post = id("SELECT post_id FROM posts LIMIT 1");
    let name = case.cell(&format!("SELECT name FROM users WHERE user_id = {user}"));
    case.cql(&format!("UPDATE users SET name = 'changed' WHERE user_id = {user}"));
    case.cql(&format!("DELETE FROM posts WHERE post_id = {post}"));
    case.cql(&format!("INSERT INTO likes_by_post (post_id, user_id) VALUES ({user}, {post})"));

    let comparison = log.compare(&case.database, &case.name).must();
    let row = format!("[user_id \"{user}\"]");
    let column = "name".to_owned();
    let expected = [
        Difference::Changed { table: "users", row, column, expected: name, found: json!("changed") },
        Difference::Missing { table: "posts", row: format!("[post_id \"{post}\"]") },
        Difference::Extra {
            table: "likes_by_post",
            row: format!("[post_id \"{user}\"][user_id \"{post}\"]"),
        },
    ];
    assert_eq!(comparison.differences, expected);
    assert!(comparison.require_equal().is_err());

    case.cql("CREATE TABLE unheard_of (id int PRIMARY KEY)");
    assert!(log.compare(&case.database, &case.name).unwrap_err().to_string().contains("unheard_of"));
}
