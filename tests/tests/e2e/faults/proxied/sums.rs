//! Sums and counters whose writes lose their replies.

use serde_json::json;
use strait_tests::proxy::{Action, ErrorCode};
use strait_tests::trips::*;
use strait_tests::{Case, wait_until_equal};

use crate::faults::sums::{ones, settles_at, sum_case, total};

const LOST_REPLY: Action = Action::ApplyAndFail(ErrorCode::WriteTimeout);

#[test]
fn a_hundred_ones_make_a_hundred_despite_a_lost_reply_and_a_kill() {
    let case = sum_case("");
    let proxy = case.proxy();
    proxy.intercept_first(1, LOST_REPLY, |request| request.writes("totals"));
    let consumer = case.start_through(&proxy);
    case.send(ones(40));
    wait_until_caught_up(&case);
    assert_eq!(proxy.intercepted(), 1);

    proxy.intercept(Action::Hold, |request| request.writes("strait_checkpoints"));
    case.send(ones(35));
    wait_until_equal(|| total(&case), json!(75));
    consumer.kill();
    assert_eq!(checkpoints(&case, "next_offset"), [40]);
    case.send(ones(25));
    settles_at(&case, 100);
    assert_eq!(case.cell("SELECT count(*) FROM totals"), 4);
}

#[test]
fn a_counter_table_counts_a_write_in_doubt_at_least_once_and_says_so() {
    let case = Case::with_table(
        "hits (id int, page int, n counter, m counter, PRIMARY KEY (id, page))",
        &format!("counters = 'at-least-once'\n{QUICK}linger = '300ms'"),
    );
    case.send((0..200).map(|index| json!({"id": 1, "page": index % 2, "n": 3 - index % 2 * 4})));
    let proxy = case.proxy();
    let mut consumer = case.start_through(&proxy);
    let metrics = consumer.wait_until_settled(200);
    assert_eq!(case.rows("SELECT page, n, m FROM hits"), json!([[0, 300, 0], [1, -100, 0]]));
    assert!(metrics.sum("strait_rows_written_total") < 20.0);
    assert_eq!(metrics.sum("strait_counter_writes_in_doubt_total"), 0.0);

    proxy.intercept_first(1, LOST_REPLY, |request| request.writes("hits"));
    case.send([json!({"id": 2, "page": 0, "m": 1})]);
    assert_eq!(consumer.wait_until_settled(201).sum("strait_counter_writes_in_doubt_total"), 1.0);
    assert_eq!(case.cell("SELECT m FROM hits WHERE id = 2"), 2);
    consumer.stop();
    assert_eq!(case.report("verify --strict --json")[0]["unjudged"]["counter"], 3);
}
