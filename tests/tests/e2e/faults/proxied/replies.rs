//! A database that fails requests, loses replies, answers late, or refuses a value.

use std::collections::BTreeSet;
use std::sync::mpsc;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use strait_tests::proxy::{Action, ErrorCode, Proxy, RequestKind};
use strait_tests::social::SocialLog;
use strait_tests::{Case, Must, Record, Servers, wait_for, wait_until_equal};

use strait_tests::trips::*;

/// Every transient way in which a write can fail.
const WRITE_FAILURES: [Action; 12] = [
    Action::Reject(ErrorCode::Unavailable),
    Action::Reject(ErrorCode::Bootstrapping),
    Action::Reject(ErrorCode::Overloaded),
    Action::Reject(ErrorCode::WriteTimeout),
    Action::Reject(ErrorCode::WriteFailure),
    Action::Reject(ErrorCode::ServerError),
    Action::ApplyAndFail(ErrorCode::Overloaded),
    Action::ApplyAndFail(ErrorCode::WriteTimeout),
    Action::ApplyAndFail(ErrorCode::WriteFailure),
    Action::ApplyAndFail(ErrorCode::ServerError),
    Action::ApplyAndDisconnect,
    Action::ApplyAndDropReply,
];

const SHORT_TIMEOUT: &str = "[scylla]\nrequest_timeout = '2s'\n";

/// Three records, of which the second is rejected with `code` each time.
fn second_of_three_fails(code: ErrorCode) -> (Case, Proxy) {
    let case = Case::with_table("notes (id int PRIMARY KEY, note text)", QUICK);
    case.send(["first", "second", "third"].iter().zip(0..).map(|(note, id)| json!({"id": id, "note": note})));
    let proxy = case.proxy();
    proxy.intercept(Action::Reject(code), |request| request.contains("second"));
    (case, proxy)
}

fn all_three_arrive_without_the_proxy(case: &Case) {
    assert_eq!(case.rows("SELECT id FROM notes"), json!([[0], [2]]));
    assert_eq!(case.next_offsets(), [1]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id FROM notes"), json!([[0], [1], [2]]));
    assert_no_dead_letters(case);
}

#[test]
fn the_checkpoint_never_passes_a_write_that_times_out() {
    let (case, proxy) = second_of_three_fails(ErrorCode::WriteTimeout);
    let mut consumer = case.start_through(&proxy);
    wait_until_equal(|| consumer.metric("strait_rows_written_total"), 2.0);
    wait_for("several attempts", || proxy.intercepted() >= 6);
    wait_for("a checkpoint", || checkpoints(&case, "next_offset")[0] > 0);
    assert!(consumer.readiness(503).must().contains("write"));
    consumer.kill();
    all_three_arrive_without_the_proxy(&case);
}

#[test]
fn the_checkpoint_never_passes_a_write_that_is_not_allowed() {
    let (case, proxy) = second_of_three_fails(ErrorCode::Unauthorized);
    case.start_through(&proxy).finish().exited(1).says(&["forged Unauthorized", "grant"]);
    all_three_arrive_without_the_proxy(&case);
}

/// Injects each failure separately, because the rewind after one would overwrite the damage of another. Returns the
/// number of rewinds.
fn each_failure_leaves_one_copy(list_type: &str, rows_per_request: usize) -> f64 {
    let case = Case::with_table(
        &format!("legs (trip text, leg int, stops {list_type}, PRIMARY KEY (trip, leg))"),
        &format!("each = 'value.legs'\ncolumns = {{ leg = 'item' }}\n{SHORT_TIMEOUT}{QUICK}"),
    );
    let proxy = case.proxy();
    let mut consumer = case.start_through(&proxy);
    for action in WRITE_FAILURES {
        let name = format!("{action:?}");
        let legs = Vec::from_iter(0..rows_per_request);
        let marker = name.clone();
        proxy.intercept_first(1, action, move |request| request.contains(&marker));
        case.send([json!({"trip": name, "legs": legs, "stops": ["x", "y"]})]);
        wait_until_caught_up(&case);
        assert_eq!(proxy.intercepted(), 1, "{name}");
        let expected: Value = legs.iter().map(|leg| json!([leg, ["x", "y"]])).collect();
        assert_eq!(
            case.rows(&format!("SELECT leg, stops FROM legs WHERE trip = '{name}'")),
            expected,
            "{name}"
        );
    }
    consumer.readiness(200).must();
    assert_no_dead_letters(&case);
    consumer.metric("strait_rewinds_total")
}

#[test]
fn a_list_whose_write_is_in_doubt_is_there_once() {
    assert!(each_failure_leaves_one_copy("list<text>", 1) >= 10.0);
}

#[test]
fn lists_whose_batch_is_in_doubt_are_there_once() {
    assert!(each_failure_leaves_one_copy("list<text>", 3) >= 10.0);
}

#[test]
fn a_write_that_is_safe_to_repeat_is_retried_without_a_rewind() {
    assert_eq!(each_failure_leaves_one_copy("frozen<list<text>>", 3), 0.0);
}

#[test]
fn a_node_that_fails_while_the_schema_is_first_read_is_not_taken_for_an_empty_database() {
    let case = trips_case(1, QUICK);
    case.send(trips(0..3, "a"));
    let proxy = case.proxy();
    proxy.intercept_first(1, Action::ApplyAndDisconnect, |request| request.cql.contains("system_schema"));
    let mut consumer = case.start_through(&proxy);
    consumer.wait_until_settled(3);
    assert_eq!(proxy.intercepted(), 1);
    assert_trips(&case, &[(0..3, "a")]);
}

#[test]
fn a_write_that_lands_long_after_its_timeout_changes_nothing() {
    let case = trips_case(1, &format!("{SHORT_TIMEOUT}{QUICK}"));
    let proxy = case.proxy();
    proxy.intercept_first(3, Action::Hold, |request| request.writes("trips"));
    case.send(trips(0..3, "old"));
    let _consumer = case.start_through(&proxy);
    wait_until_caught_up(&case);
    case.send(trips(1..2, "new").chain([Record::tombstone("2")]));
    wait_until_caught_up(&case);

    assert_eq!(proxy.intercepted(), 3);
    proxy.release().must();
    assert_trips(&case, &[(0..1, "old"), (1..2, "new")]);
}

#[test]
fn the_tables_equal_the_log_though_requests_of_every_kind_fail_at_random() {
    let case = Case::empty();
    let proxy = case.proxy();
    let log =
        SocialLog::named(&Servers { nodes: proxy.address(), ..case.servers.clone() }, &case.name).must();
    log.producer("--rate 0 --count 2000 --seed 17").must().succeed();
    log.consumer(&case.name, "migrate").must().succeed();
    let mut rng = SmallRng::seed_from_u64(17);
    let keyspace = case.name.clone();
    // The last two are left out, because each costs seconds.
    let quick = &WRITE_FAILURES[..WRITE_FAILURES.len() - 2];
    proxy.set_rule(move |request| {
        let is_ours = request.kind != RequestKind::Unprepared && request.cql.contains(&keyspace);
        if is_ours && rng.random_bool(0.05) { *quick.choose(&mut rng).unwrap() } else { Action::Pass }
    });
    log.consumer(&case.name, "run --until-caught-up").must().succeed();

    assert!(proxy.intercepted() > 20, "only {} requests failed", proxy.intercepted());
    log.compare(&case.database, &case.name).must().require_equal().must();
    assert_no_dead_letters(&case);
}

#[test]
fn a_database_that_hangs_gets_a_bounded_number_of_requests_and_does_not_delay_a_stop() {
    let limits = format!("{SHORT_DRAIN}workers = 1\nrequests_in_flight = 8");
    let case = trips_case(1, &format!("[scylla]\nrequest_timeout = '1h'\n{QUICK}{limits}"));
    case.send(trips(0..100, "a"));
    let proxy = case.proxy();
    proxy.intercept(Action::Hold, |request| request.writes("trips"));
    let mut consumer = case.start_through(&proxy);
    wait_until_equal(|| consumer.metric("strait_records_read_total"), 100.0);
    wait_for("the requests", || proxy.intercepted() >= 8);

    stops_in_time(consumer);
    assert_eq!((proxy.intercepted(), case.next_offsets()), (8, vec![0]));
    case.catch_up();
    assert_trips(&case, &[(0..100, "a")]);
}

#[test]
fn a_write_that_only_the_server_refuses_takes_no_other_with_it() {
    let case = Case::with_table(
        "tags (shelf int, id int, tag text, n int, PRIMARY KEY (shelf, id))",
        "[limits]\nlinger = '500ms'",
    );
    let proxy = case.proxy();
    proxy.intercept(Action::Reject(ErrorCode::Invalid), |request| {
        request.writes("tags") && request.contains("odd")
    });
    let tag = |id, tag: &str, n| json!({"shelf": 1, "id": id, "tag": tag, "n": n});
    case.send([tag(1, "superseded", 1), tag(2, "beside", 2), tag(1, "odd", 3), tag(3, "after", 4)]);
    case.consumer(&format!("run --until-caught-up --nodes {}", proxy.address())).succeed();

    assert_eq!(
        case.rows("SELECT id, tag, n FROM tags"),
        json!([[1, "superseded", 1], [2, "beside", 2], [3, "after", 4]])
    );
    let letters = case.dead_letters();
    assert_eq!(
        letters.iter().map(|letter| json!([letter["offset"], letter["code"]])).collect::<Value>(),
        json!([[2, "refused"]])
    );
}

/// ScyllaDB refuses lightweight transactions on tablets up to 2025.3, which Cassandra would never show.
#[test]
fn every_write_is_prepared_unlogged_timestamped_and_unconditional() {
    let case =
        Case::with_table("legs (trip int, leg int, PRIMARY KEY (trip, leg))", "[limits]\nlinger = '500ms'");
    case.send([
        json!({"trip": 1, "leg": 1}),
        json!({"trip": 1, "leg": 2}),
        json!({"trip": 2, "leg": 1}),
        json!({}),
    ]);
    let proxy = case.proxy();
    let (seen, writes) = mpsc::channel();
    proxy.set_rule(move |request| {
        if request.writes("") || request.kind == RequestKind::OtherBatch {
            seen.send((request.kind, request.cql.clone())).unwrap();
        }
        Action::Pass
    });
    case.consumer(&format!("run --until-caught-up --nodes {}", proxy.address())).succeed();

    let writes: Vec<_> = writes.try_iter().collect();
    let kinds: BTreeSet<_> = writes.iter().map(|(kind, _)| *kind).collect();
    assert_eq!(kinds, [RequestKind::Prepared, RequestKind::UnloggedBatch].into());
    for (_, cql) in &writes {
        assert!(
            !cql.contains(" IF ") && (cql.contains("TIMESTAMP ?") || cql.contains("dead_letter")),
            "{cql}"
        );
    }
}
