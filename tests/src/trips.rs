//! The table, the records and the assertions that the fault tests share.

use std::ops::Range;
use std::time::Duration;

use serde_json::{Value, json};

use crate::{Case, Finished, Must, Record, Running, Signal, wait_until_equal};

/// The table. Its list is not frozen, so a write that is repeated with the same timestamp doubles the list.
pub const TRIPS: &str = "trips (id int PRIMARY KEY, note text, stops list<text>)";

/// Settings that shorten the waits. More of `[limits]` may follow.
pub const QUICK: &str = "[kafka]\nsession_timeout = '6s'\n[limits]\ncheckpoint_interval = '50ms'\n";

/// A line for `[limits]`. A backward reset and a replay of dead letters wait for `sync_period`, by default 15 s.
pub const SHORT_SYNC: &str = "sync_period = '100ms'\n";

/// A case that routes its main topic into [`TRIPS`].
pub fn trips_case(partitions: i32, settings: &str) -> Case {
    Case::with_partitions(partitions, TRIPS, settings)
}

/// The value of one record.
pub fn trip(id: i64, note: &str) -> Value {
    json!({"id": id, "note": note, "stops": [note, "home"]})
}

/// One record for each of `ids`, in partition 0.
pub fn trips(ids: Range<i64>, note: &str) -> impl Iterator<Item = Record> {
    ids.map(move |id| Record::from(trip(id, note)).key(id.to_string()))
}

/// As [`trips`], but spread over the partitions by id.
pub fn trips_over(partitions: i64, ids: Range<i64>, note: &str) -> impl Iterator<Item = Record> {
    trips(ids.clone(), note).zip(ids).map(move |(record, id)| record.partition((id % partitions) as i32))
}

/// Asserts that the table holds exactly these ids with these notes, and that there is no dead letter.
#[track_caller]
pub fn assert_trips(case: &Case, runs: &[(Range<i64>, &str)]) {
    let rows =
        runs.iter().flat_map(|(ids, note)| ids.clone().map(move |id| json!([id, note, [note, "home"]])));
    assert_eq!(case.rows("SELECT id, note, stops FROM $CASE.trips"), rows.collect::<Value>());
    assert_no_dead_letters(case);
}

/// Asserts that the keyspace holds no dead letter.
#[track_caller]
pub fn assert_no_dead_letters(case: &Case) {
    assert_eq!(case.rows("SELECT topic, offset FROM $CASE.strait_dead_letters"), json!([]));
}

/// One column of the stored checkpoints, by partition. It is cheaper to poll than `consumer offsets`.
pub fn checkpoints(case: &Case, column: &str) -> Vec<i64> {
    let query =
        case.expand(&format!("SELECT {column} FROM $CASE.strait_checkpoints WHERE pipeline = '$CASE'"));
    // The table is not there before a consumer has started.
    case.database.rows(&query).unwrap_or_default().iter().filter_map(|row| row[0].as_i64()).collect()
}

/// Waits until the checkpoints are at the ends of the main topic.
#[track_caller]
pub fn wait_until_caught_up(case: &Case) {
    wait_until_equal(|| checkpoints(case, "next_offset"), case.kafka.end_offsets(&case.name).must());
}

/// The line for `[limits]` that [`stops_in_time`] assumes.
pub const SHORT_DRAIN: &str = "drain = '1s'\n";

/// Sends SIGTERM, and asserts exit code 0 within `drain` plus five seconds, doubled to allow for a busy machine.
#[track_caller]
pub fn stops_in_time(mut consumer: Running) -> Finished {
    consumer.signal(Signal::Terminate);
    consumer.try_finish(Duration::from_secs(2 * (1 + 5))).must().exited(0)
}

/// Runs the `offsets reset` that a message suggests.
#[track_caller]
pub fn run_suggested_reset(case: &Case, message: &str) {
    let call = message.split('`').find_map(|quoted| quoted.strip_prefix("consumer offsets reset"));
    let arguments = call.unwrap_or_else(|| panic!("no reset is named in:\n{message}"));
    case.consumer(&format!("offsets reset{arguments}")).succeed();
}
