//! The built-in pipeline, fed by the producer, against the model.

use serde_json::json;
use strait_tests::social::Difference;
use strait_tests::{Case, Must};

#[test]
fn the_tables_equal_the_model_until_a_row_is_changed_deleted_or_added() {
    let case = Case::empty();
    // The pipeline has migrations, so it must make its own keyspace.
    case.cql("DROP KEYSPACE $CASE");
    let log = case.social_log();
    log.producer("--rate 0 --count 1000 --seed 7 --partitions 4").must().succeed();
    let run = log.consumer(&case.name, "run --until-caught-up").must().succeed();
    assert!(!run.log.contains("the route at line"), "{}", run.log);
    log.consumer(&case.name, "check --strict").must().succeed();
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
