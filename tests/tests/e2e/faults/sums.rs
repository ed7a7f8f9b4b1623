//! Each record counts once, whatever is lost, killed, trimmed, reset or replayed.

use serde_json::{Value, json};
use strait_tests::{Case, Must};

use strait_tests::trips::*;

const SUM: &str = "action = 'sum'\n";

/// A sum into `totals`, in blocks of 30 offsets.
pub fn sum_case(route: &str) -> Case {
    let case =
        Case::with_table("totals (id int, strait_block text, n bigint, PRIMARY KEY (id, strait_block))", "");
    route_sums(&case, route);
    case
}

fn route_sums(case: &Case, route: &str) {
    case.route("totals", &format!("{SUM}{route}\n{QUICK}sum_block = 30\n{SHORT_SYNC}"));
}

pub fn ones(count: usize) -> impl Iterator<Item = Value> {
    std::iter::repeat_n(json!({"id": 1, "n": 1}), count)
}

pub fn total(case: &Case) -> Value {
    case.cell("SELECT sum(n) FROM totals WHERE id = 1")
}

#[track_caller]
pub fn settles_at(case: &Case, expected: i64) {
    case.catch_up();
    assert_eq!(total(case), expected);
    case.consumer("verify").succeed();
}

#[test]
fn a_column_that_was_dropped_and_added_again_is_refused_and_does_not_stay_at_zero() {
    let case = sum_case("");
    case.cql("ALTER TABLE totals DROP n");
    case.cql("ALTER TABLE totals ADD n bigint");
    case.send(ones(1));
    case.consumer("run --until-caught-up").run().exited(1).says(&["dropped and added again", "another name"]);
}

#[test]
fn retention_that_takes_the_start_of_a_block_loses_and_doubles_nothing() {
    let case = sum_case("");
    case.send(ones(40));
    settles_at(&case, 40);
    case.kafka.trim_topic(&case.name, 40).must();
    case.send(ones(5).chain([json!({"id": 2, "n": 7})]).chain(ones(20)));
    settles_at(&case, 65);
    case.consumer("offsets reset --to oldest --yes").succeed();
    settles_at(&case, 65);
    assert_eq!(case.cell("SELECT sum(n) FROM totals WHERE id = 2"), 7);
}

#[test]
fn a_takeover_within_a_block_counts_from_there_and_a_reset_adds_the_rest() {
    let case = sum_case("");
    case.send(ones(50));
    case.consumer("offsets reset --to 35 --yes").succeed();
    settles_at(&case, 15);
    case.send(ones(3));
    settles_at(&case, 18);
    case.consumer("offsets reset --to oldest --yes").succeed();
    settles_at(&case, 53);
}

#[test]
fn a_recreated_topic_adds_to_what_the_old_one_gave() {
    let case = sum_case("");
    case.send(ones(10));
    settles_at(&case, 10);
    case.delete_topic();
    case.create_topic("$CASE", 1, &[]);
    case.send(ones(12));
    case.consumer("offsets reset --to oldest --yes").succeed();
    settles_at(&case, 22);
}

#[test]
fn a_dead_letter_counts_once_though_its_block_is_read_again_before_and_after_its_replay() {
    let case = sum_case("");
    case.send(ones(3).chain([json!({"key": 1, "n": 100})]).chain(ones(3)));
    settles_at(&case, 6);
    assert_eq!(case.dead_offsets(), [3]);

    // With a second route, the pipeline finds the key under either name.
    let second = "[[route]]\ntopic = '$CASE'\ntable = 'totals'\naction = 'sum'\nwhen = { 'value.key' = 1 }";
    route_sums(&case, &format!("when = {{ 'value.id' = 1 }}\n{second}\ncolumns = {{ id = 'value.key' }}"));
    case.send(ones(1));
    settles_at(&case, 7);
    case.consumer("dead-letters replay").succeed();
    assert_eq!(total(&case), 107);
    case.consumer("offsets reset --to oldest --yes").succeed();
    settles_at(&case, 107);
}

mod proxied {
    use strait_tests::proxy::{Action, ErrorCode};

    use super::*;

    #[test]
    fn a_record_that_the_server_refuses_for_another_table_counts_once() {
        let case = sum_case("");
        case.cql("CREATE TABLE tags (id int PRIMARY KEY, tag text)");
        case.route(
            "tags",
            &format!("[[route]]\ntopic = '$CASE'\ntable = 'totals'\n{SUM}{QUICK}{SHORT_SYNC}"),
        );
        case.send(ones(2).chain([json!({"id": 1, "n": 1, "tag": "unwelcome"})]));
        let proxy = case.proxy();
        proxy.intercept(Action::Reject(ErrorCode::Invalid), |request| {
            request.writes("tags") && request.contains("unwelcome")
        });
        case.consumer(&format!("run --until-caught-up --nodes {}", proxy.address())).succeed();
        assert_eq!((total(&case), case.dead_offsets()), (json!(3), vec![2]));

        case.consumer("dead-letters replay").succeed();
        settles_at(&case, 3);
    }
}
