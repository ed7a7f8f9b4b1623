//! The README's `consumer read` examples return the rows that it describes.

use strait_tests::{Case, Must, repository};

#[test]
fn the_readme_reads_a_profile_a_timeline_a_thread_and_totals_of_the_seeded_set() {
    let case = Case::empty();
    let readme = repository::read("README.md");
    let log = case.social_log();
    log.producer("seed").must().succeed();
    log.consumer(&case.name, "run --until-caught-up").must().succeed();
    assert_eq!(log.consumer(&case.name, "dead-letters --json").must().succeed().stdout, "");

    let ids = readme.lines().find_map(|line| line.strip_prefix("user=")?.split_once(" post="));
    let (user, post) = ids.unwrap();
    let reads = readme.lines().filter_map(|line| line.strip_prefix("consumer read ")?.split('#').next());
    let rows = |read: &str| {
        let read = format!("read {read} --json").replace("$user", user).replace("$post", post);
        log.consumer(&case.name, &read).must().succeed().json_lines()
    };
    let [profile, timeline, thread, totals] = &reads.map(rows).collect::<Vec<_>>()[..] else {
        panic!("the README should have four `consumer read` lines")
    };
    assert!(profile[0]["user_id"] == user && timeline.len() > 1 && thread.len() > 1);
    assert_eq!(totals[0]["comments"], thread.len());
}
