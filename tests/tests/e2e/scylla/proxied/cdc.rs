//! Tables with CDC or a vector index, which refuse a timestamp that is far from the present.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::{Value, json};
use strait_tests::proxy::{Action, Distribution, Scylla};
use strait_tests::trips::*;
use strait_tests::{Case, Must, Record, now_ms, wait_for};

use super::{TABLETS, scylla_proxy};

const YEAR_MS: i64 = 365 * 86_400_000;
const IDS: i64 = 40;

/// Record number `index` of a log that updates and deletes a few rows again and again: the id, and its new note.
fn change(index: i64) -> (i64, Option<String>) {
    (index % IDS, (index % 7 != 3).then(|| format!("note {index}")))
}

fn send_dated_last_year(case: &Case, indexes: Range<i64>) {
    let start_ms = now_ms() - YEAR_MS;
    case.send(indexes.map(|index| {
        let (id, note) = change(index);
        let upsert = |note: String| {
            let mut value = trip(id, &note);
            value["embedding"] = json!([id, 0.5]);
            Record::from(value)
        };
        note.map(upsert).unwrap_or_default().key(id.to_string()).at(start_ms + index)
    }));
}

/// Asserts that `table` holds what the first `count` records leave.
#[track_caller]
fn assert_equals_log(case: &Case, table: &str, count: i64) {
    let notes: BTreeMap<_, _> = (0..count).map(change).collect();
    let rows = notes.into_iter().filter_map(|(id, note)| note.map(|note| json!([id, note, [note, "home"]])));
    assert_eq!(case.rows(&format!("SELECT id, note, stops FROM {table}")), rows.collect::<Value>());
    assert_no_dead_letters(case);
}

fn has_refused(scylla: &Scylla, table: &str) -> bool {
    scylla.take_served(table).iter().any(|request| request.is_refused)
}

/// Routes the main topic into `trips`, and also into a new table `copies` that has these further columns.
fn case_with_copies(columns: &str) -> Case {
    let case = trips_case(1, &format!("[[route]]\ntopic = '$CASE'\ntable = 'copies'\n{QUICK}"));
    case.cql(&format!("CREATE TABLE copies (id int PRIMARY KEY, note text, stops list<text>{columns})"));
    case
}

#[test]
fn an_old_topic_fills_a_table_with_cdc_and_one_with_a_vector_index_on_tablets() {
    let case = case_with_copies(", embedding vector<float, 2>");
    case.cql("CREATE CUSTOM INDEX ON copies (embedding) USING 'StorageAttachedIndex'");
    let (proxy, scylla) = scylla_proxy(&case, 2, TABLETS);
    scylla.enable_cdc("trips");
    scylla.add_vector_index("copies");
    send_dated_last_year(&case, 0..300);
    case.consumer(&format!("run --until-caught-up --nodes {}", proxy.address())).succeed();

    for table in ["trips", "copies"] {
        assert_equals_log(&case, table, 300);
        assert!(!has_refused(&scylla, table), "{table}");
    }
    assert_eq!(case.cell("SELECT embedding FROM copies WHERE id = 2"), json!([2.0, 0.5]));
    let check = case.consumer(&format!("check --nodes {}", proxy.address())).succeed();
    check.says(&["trips is dated now, because it has CDC", "copies is dated now, because it has CDC"]);
}

#[test]
fn an_old_topic_fills_a_table_with_cdc_on_vnodes() {
    let case = trips_case(1, QUICK);
    let (proxy, scylla) = scylla_proxy(&case, 2, Distribution::Vnodes);
    scylla.enable_cdc("trips");
    send_dated_last_year(&case, 0..300);
    case.consumer(&format!("run --until-caught-up --nodes {}", proxy.address())).succeed();
    assert_equals_log(&case, "trips", 300);
    assert!(!has_refused(&scylla, "trips"));
}

#[test]
fn cdc_that_is_turned_on_beside_a_running_consumer_is_noticed() {
    let case = case_with_copies("");
    // On vnodes the refusal has the code of a bad value.
    let (proxy, scylla) = scylla_proxy(&case, 2, Distribution::Vnodes);
    let mut consumer = case.start_through(&proxy);
    send_dated_last_year(&case, 0..150);
    wait_until_caught_up(&case);

    // The consumer meets a refusal before it can read the new option.
    proxy.intercept(Action::Hold, |request| request.cql.contains("extensions"));
    scylla.enable_cdc("trips");
    send_dated_last_year(&case, 150..170);
    wait_for("a refusal", || has_refused(&scylla, "trips"));
    proxy.restore();
    proxy.release().must();
    wait_until_caught_up(&case);
    assert_equals_log(&case, "trips", 170);
    assert_equals_log(&case, "copies", 170);

    // Recent records are not refused, but readers of the CDC log could miss them.
    scylla.enable_cdc("copies");
    wait_for("a write that is dated now", || {
        let sent_ms = now_ms();
        case.send([Record::from(trip(IDS, "recent")).at(sent_ms - 1_000)]);
        wait_until_caught_up(&case);
        let written_us = case.cell(&format!("SELECT writetime(note) FROM copies WHERE id = {IDS}"));
        written_us.as_i64() >= Some(sent_ms * 1_000)
    });
    consumer.readiness(200).must();
    consumer.stop();
    assert_no_dead_letters(&case);
}

#[test]
fn a_route_that_insists_on_the_logs_time_is_warned_and_its_refused_record_is_named() {
    let case = trips_case(1, &format!("write_time = 'log'\n{QUICK}{SHORT_DRAIN}"));
    send_dated_last_year(&case, 0..3);
    let answers = [(TABLETS, "could not find any CDC stream"), (Distribution::Vnodes, "from the past")];
    for (distribution, answer) in answers {
        let (proxy, scylla) = scylla_proxy(&case, 1, distribution);
        scylla.enable_cdc("trips");
        let mut consumer = case.start_through(&proxy);
        consumer.wait_for_warning("has CDC or a vector index, but is not dated now");
        let table = case.expand("$CASE.trips");
        let names_it =
            |text: &str, offset: &str| [offset, &table, answer].iter().all(|part| text.contains(part));
        wait_for("the record in /readyz", || names_it(&consumer.readiness(503).must(), "/0@0 "));
        assert!(consumer.log().lines().any(|line| names_it(line, "partition=0 offset=0 ")));
        consumer.stop();
        assert_eq!(checkpoints(&case, "next_offset"), [0]);
        assert_trips(&case, &[]);
    }
}
