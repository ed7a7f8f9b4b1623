//! `producer seed`.

use strait_tests::{Case, Must};

use super::{stored, values};

#[test]
fn seeding_twice_leaves_the_same_users_and_posts() {
    let case = Case::empty();
    let log = case.social_log();
    let seed = || {
        log.producer("seed locales viral --partitions 1").must().succeed();
        log.consumer(&case.name, "run --until-caught-up").must().succeed();
        ["users", "posts", "posts_by_user"].map(|table| case.rows(&format!("SELECT * FROM {table}")))
    };
    let first = seed();
    assert_eq!(first.each_ref().map(|rows| rows.as_array().unwrap().len()), [100, 8, 8]);
    assert_eq!(seed(), first);
}

#[test]
fn if_empty_skips_only_the_topics_that_hold_records() {
    let case = Case::empty();
    case.create_topic("$CASE.users", 3, &[]);
    case.producer("send - --topic $CASE.users").stdin("1").succeed();
    for events in [14, 0] {
        let seeded = case.producer("seed locales --if-empty --json --topic-prefix $CASE.").succeed();
        assert_eq!(seeded.json_lines()[0]["events"], events);
        assert_eq!(
            (values(&case, "$CASE.users"), stored(&case, "$CASE.posts").len()),
            (vec!["1".into()], 14)
        );
    }
}
