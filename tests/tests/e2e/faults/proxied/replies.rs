//! A database that fails requests, loses replies, answers late, or refuses a value.

use std::collections::BTreeSet;
use std::sync::mpsc;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use strait_tests::proxy::{Answer, Fate, Form, Proxy};
use strait_tests::social::SocialLog;
use strait_tests::{Case, Must, Servers, wait_for, wait_until_equal};

use super::*;

/// Every way in which a write fails and waiting helps.
const MISHAPS: [Fate; 12] = [
    Fate::Refuse(Answer::Unavailable),
    Fate::Refuse(Answer::Bootstrapping),
    Fate::Refuse(Answer::Overloaded),
    Fate::Refuse(Answer::WriteTimeout),
    Fate::Refuse(Answer::WriteFailure),
    Fate::Refuse(Answer::ServerError),
    Fate::ApplyAndAnswer(Answer::Overloaded),
    Fate::ApplyAndAnswer(Answer::WriteTimeout),
    Fate::ApplyAndAnswer(Answer::WriteFailure),
    Fate::ApplyAndAnswer(Answer::ServerError),
    Fate::ApplyAndHangUp,
    Fate::ApplyInSilence,
];

const IMPATIENT: &str = "[scylla]\nrequest_timeout = '2s'\n";

/// Deals `fate` to the first request that carries `text`.
fn once(proxy: &Proxy, text: &str, fate: Fate) {
    let (text, mut fate) = (text.to_owned(), Some(fate));
    proxy.rule(move |request| fate.take_if(|_| request.carries(&text)).unwrap_or(Fate::Pass));
}

/// Three records, of which the second gets `answer` each time.
fn second_of_three_fails(answer: Answer) -> (Case, Proxy) {
    let case = Case::with_table("notes (id int PRIMARY KEY, note text)", QUICK);
    case.send(["first", "second", "third"].iter().zip(0..).map(|(note, id)| json!({"id": id, "note": note})));
    let proxy = proxy(&case);
    proxy.rule(move |request| if request.carries("second") { Fate::Refuse(answer) } else { Fate::Pass });
    (case, proxy)
}

fn all_three_arrive_once_it_is_mended(case: &Case) {
    assert_eq!(case.rows("SELECT id FROM notes"), json!([[0], [2]]));
    assert_eq!(case.next_offsets(), [1]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id FROM notes"), json!([[0], [1], [2]]));
    assert_nothing_dead(case);
}

#[test]
fn the_checkpoint_never_passes_a_write_that_times_out() {
    let (case, proxy) = second_of_three_fails(Answer::WriteTimeout);
    let mut consumer = start_through(&case, &proxy);
    wait_until_equal(|| metric(&mut consumer, "strait_rows_written_total"), 2.0);
    wait_for("several attempts", || proxy.meddled() >= 6);
    wait_for("a checkpoint", || checkpoints(&case, "next_offset")[0] > 0);
    assert!(consumer.readiness(503).must().contains("write"));
    consumer.kill();
    all_three_arrive_once_it_is_mended(&case);
}

#[test]
fn the_checkpoint_never_passes_a_write_that_is_not_allowed() {
    let (case, proxy) = second_of_three_fails(Answer::Unauthorized);
    start_through(&case, &proxy).finish().exited(1).says(&["forged Unauthorized", "grant"]);
    all_three_arrive_once_it_is_mended(&case);
}

/// One mishap at a time, because the rewind after one would write over the harm of another.
fn each_mishap_leaves_one_copy(list_type: &str, rows_per_request: usize) -> f64 {
    let case = Case::with_table(
        &format!("legs (trip text, leg int, stops {list_type}, PRIMARY KEY (trip, leg))"),
        &format!("each = 'value.legs'\ncolumns = {{ leg = 'item' }}\n{IMPATIENT}{QUICK}"),
    );
    let proxy = proxy(&case);
    let mut consumer = start_through(&case, &proxy);
    for fate in MISHAPS {
        let (name, legs) = (format!("{fate:?}"), Vec::from_iter(0..rows_per_request));
        once(&proxy, &name, fate);
        case.send([json!({"trip": name, "legs": legs, "stops": ["x", "y"]})]);
        await_ends(&case);
        assert_eq!(proxy.meddled(), 1, "{name}");
        let expected: Value = legs.iter().map(|leg| json!([leg, ["x", "y"]])).collect();
        assert_eq!(
            case.rows(&format!("SELECT leg, stops FROM legs WHERE trip = '{name}'")),
            expected,
            "{name}"
        );
    }
    consumer.readiness(200).must();
    assert_nothing_dead(&case);
    metric(&mut consumer, "strait_rewinds_total")
}

#[test]
fn a_list_whose_write_is_in_doubt_is_there_once() {
    assert!(each_mishap_leaves_one_copy("list<text>", 1) >= 10.0);
}

#[test]
fn lists_whose_batch_is_in_doubt_are_there_once() {
    assert!(each_mishap_leaves_one_copy("list<text>", 3) >= 10.0);
}

#[test]
fn a_write_that_is_safe_to_repeat_is_retried_without_a_rewind() {
    assert_eq!(each_mishap_leaves_one_copy("frozen<list<text>>", 3), 0.0);
}

#[test]
fn a_node_that_falls_while_the_schema_is_first_read_does_not_pass_for_an_empty_database() {
    let case = trips_case(1, QUICK);
    case.send(trips(0..3, "a"));
    let (proxy, mut fate) = (proxy(&case), Some(Fate::ApplyAndHangUp));
    proxy.rule(move |request| fate.take_if(|_| request.cql.contains("system_schema")).unwrap_or(Fate::Pass));
    let mut consumer = start_through(&case, &proxy);
    consumer.wait_until_settled(3);
    assert_eq!(proxy.meddled(), 1);
    assert_trips(&case, &[(0..3, "a")]);
}

#[test]
fn a_write_that_lands_long_after_its_timeout_changes_nothing() {
    let case = trips_case(1, &format!("{IMPATIENT}{QUICK}"));
    let proxy = proxy(&case);
    let mut late = 3;
    proxy.rule(move |request| match request.writes("trips") && late > 0 {
        true => {
            late -= 1;
            Fate::Hold
        }
        false => Fate::Pass,
    });
    case.send(trips(0..3, "old"));
    let _consumer = start_through(&case, &proxy);
    await_ends(&case);
    case.send(trips(1..2, "new").chain([Record::tombstone("2")]));
    await_ends(&case);

    assert_eq!(proxy.meddled(), 3);
    proxy.release().must();
    assert_trips(&case, &[(0..1, "old"), (1..2, "new")]);
}

#[test]
fn the_tables_equal_the_log_though_requests_of_every_kind_fail_at_random() {
    let case = Case::empty();
    let proxy = proxy(&case);
    let log =
        SocialLog::named(&Servers { nodes: proxy.address(), ..case.servers.clone() }, &case.name).must();
    log.producer("--rate 0 --count 2000 --seed 17").must().succeed();
    log.consumer(&case.name, "migrate").must().succeed();
    let (mut chance, keyspace) = (SmallRng::seed_from_u64(17), case.name.clone());
    // The last two take seconds each.
    let quick = &MISHAPS[..MISHAPS.len() - 2];
    proxy.rule(move |request| {
        let is_ours = request.form != Form::Unprepared && request.cql.contains(&keyspace);
        if is_ours && chance.random_bool(0.05) { *quick.choose(&mut chance).unwrap() } else { Fate::Pass }
    });
    log.consumer(&case.name, "run --until-caught-up").must().succeed();

    assert!(proxy.meddled() > 20, "only {} requests failed", proxy.meddled());
    log.compare(&case.database, &case.name).must().require_equal().must();
    assert_nothing_dead(&case);
}

#[test]
fn a_database_that_hangs_gets_a_bounded_number_of_requests_and_does_not_hold_up_a_stop() {
    let limits = format!("{SHORT_DRAIN}workers = 1\nrequests_in_flight = 8");
    let case = trips_case(1, &format!("[scylla]\nrequest_timeout = '1h'\n{QUICK}{limits}"));
    case.send(trips(0..100, "a"));
    let proxy = proxy(&case);
    proxy.rule(|request| if request.writes("trips") { Fate::Hold } else { Fate::Pass });
    let mut consumer = start_through(&case, &proxy);
    wait_until_equal(|| metric(&mut consumer, "strait_records_read_total"), 100.0);
    wait_for("the requests", || proxy.meddled() >= 8);

    stops_in_time(consumer);
    assert_eq!((proxy.meddled(), case.next_offsets()), (8, vec![0]));
    case.catch_up();
    assert_trips(&case, &[(0..100, "a")]);
}

#[test]
fn a_write_that_only_the_server_refuses_takes_no_other_with_it() {
    let case = Case::with_table(
        "tags (shelf int, id int, tag text, n int, PRIMARY KEY (shelf, id))",
        "[limits]\nlinger = '500ms'\nbatch_bytes = '1MiB'",
    );
    // An index takes no value over 64 KiB, which the table alone would.
    case.cql("CREATE INDEX ON tags (tag)");
    let tag = |id, tag: &str, n| json!({"shelf": 1, "id": id, "tag": tag, "n": n});
    let huge = "x".repeat(70_000);
    case.send([tag(1, "covered", 1), tag(2, "beside", 2), tag(1, &huge, 3), tag(3, "after", 4)]);
    case.catch_up();

    assert_eq!(
        case.rows("SELECT id, tag, n FROM tags"),
        json!([[1, "covered", 1], [2, "beside", 2], [3, "after", 4]])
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
    let (proxy, (seen, writes)) = (proxy(&case), mpsc::channel());
    proxy.rule(move |request| {
        if request.writes("") || request.form == Form::OtherBatch {
            seen.send((request.form, request.cql.clone())).unwrap();
        }
        Fate::Pass
    });
    case.consumer(&format!("run --until-caught-up --nodes {}", proxy.address())).succeed();

    let writes: Vec<_> = writes.try_iter().collect();
    let forms: BTreeSet<_> = writes.iter().map(|(form, _)| *form).collect();
    assert_eq!(forms, [Form::Prepared, Form::UnloggedBatch].into());
    for (_, cql) in &writes {
        assert!(
            !cql.contains(" IF ") && (cql.contains("TIMESTAMP ?") || cql.contains("dead_letter")),
            "{cql}"
        );
    }
}
