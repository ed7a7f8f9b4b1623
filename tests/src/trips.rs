//! Faults against the real servers. docs/fault-tests.md lists them.

mod crashes;
mod log;
mod memory;
mod owners;
mod replies;
mod reset;
mod sums;
mod tables;

use std::ops::Range;
use std::time::Duration;

use serde_json::{Value, json};
use strait_tests::proxy::Proxy;
use strait_tests::{Case, Finished, Must, Record, Running, Signal, wait_until_equal};

/// Its list is not frozen, so a write that is repeated as it is shows.
const TRIPS: &str = "trips (id int PRIMARY KEY, note text, stops list<text>)";

/// Settings that shorten the waits. More of `[limits]` may follow.
const QUICK: &str = "[kafka]\nsession_timeout = '6s'\n[limits]\ncheckpoint_interval = '50ms'\n";

/// A case that routes a topic of so many partitions into [`TRIPS`].
fn trips_case(partitions: i32, settings: &str) -> Case {
    let case = Case::empty();
    case.cql(&format!("CREATE TABLE {TRIPS}"));
    case.create_topic("$CASE", partitions, &[]);
    case.route("trips", settings);
    case
}

fn trip(id: i64, note: &str) -> Value {
    json!({"id": id, "note": note, "stops": [note, "home"]})
}

fn trips(ids: Range<i64>, note: &str) -> impl Iterator<Item = Record> {
    ids.map(move |id| Record::from(trip(id, note)).key(id.to_string()))
}

/// As [`trips`], each in the partition that its id falls to.
fn trips_over(partitions: i64, ids: Range<i64>, note: &str) -> impl Iterator<Item = Record> {
    trips(ids.clone(), note).zip(ids).map(move |(record, id)| record.partition((id % partitions) as i32))
}

/// Demands that the table holds just these trips, and that nothing is dead.
#[track_caller]
fn assert_trips(case: &Case, runs: &[(Range<i64>, &str)]) {
    let rows =
        runs.iter().flat_map(|(ids, note)| ids.clone().map(move |id| json!([id, note, [note, "home"]])));
    assert_eq!(case.rows("SELECT id, note, stops FROM $CASE.trips"), rows.collect::<Value>());
    assert_nothing_dead(case);
}

#[track_caller]
fn assert_nothing_dead(case: &Case) {
    assert_eq!(case.rows("SELECT topic, offset FROM $CASE.strait_dead_letters"), json!([]));
}

/// One column of the stored checkpoints, by partition. It is cheaper to poll than `consumer offsets`.
fn checkpoints(case: &Case, column: &str) -> Vec<i64> {
    let query =
        case.expand(&format!("SELECT {column} FROM $CASE.strait_checkpoints WHERE pipeline = '$CASE'"));
    // The table is not there before a consumer has started.
    case.database.rows(&query).unwrap_or_default().iter().filter_map(|row| row[0].as_i64()).collect()
}

/// Waits until the checkpoints are at the ends of the main topic.
#[track_caller]
fn await_ends(case: &Case) {
    wait_until_equal(|| checkpoints(case, "next_offset"), case.kafka.end_offsets(&case.name).must());
}

fn proxy(case: &Case) -> Proxy {
    Proxy::before(&case.servers.nodes).must()
}

fn start_through(case: &Case, proxy: &Proxy) -> Running {
    case.consumer(&format!("run --nodes {}", proxy.address())).start()
}

fn metric(consumer: &mut Running, name: &str) -> f64 {
    consumer.metrics().must().sum(name)
}

/// How many partitions a consumer reads.
fn owned(consumer: &mut Running) -> usize {
    consumer.metrics().must().series("strait_lag_records").count()
}

/// The setting that [`stops_in_time`] goes by.
const SHORT_DRAIN: &str = "drain = '1s'\n";

/// Sends SIGTERM, and demands exit code 0 within `drain` and five seconds, with as much again for a busy machine.
#[track_caller]
fn stops_in_time(mut consumer: Running) -> Finished {
    consumer.signal(Signal::Terminate);
    consumer.try_finish(Duration::from_secs(2 * (1 + 5))).must().exited(0)
}

/// Runs the `offsets reset` that a message names.
#[track_caller]
fn follow_advice(case: &Case, message: &str) {
    let call = message.split('`').find_map(|quoted| quoted.strip_prefix("consumer offsets reset"));
    let arguments = call.unwrap_or_else(|| panic!("no reset is named in:\n{message}"));
    case.consumer(&format!("offsets reset{arguments}")).succeed();
}
