//! A row expires at a time that the record fixes, however late or often it is written.

use serde_json::json;
use strait_tests::{Case, Record, now_ms};

const SESSIONS: &str = "sessions (id int PRIMARY KEY, note text)";
const MINUTE_MS: i64 = 60_000;
const HOUR_MS: i64 = 60 * MINUTE_MS;
/// A TTL is computed before the write is sent, but counts from when the write arrives.
const SLACK_MS: i64 = MINUTE_MS;

#[track_caller]
fn assert_expires(case: &Case, id: i32, expected_ms: i64) {
    let ttl = case.cell(&format!("SELECT TTL(note) FROM sessions WHERE id = {id}"));
    let error_ms = now_ms() + ttl.as_i64().expect("the cell should have a TTL") * 1000 - expected_ms;
    assert!(error_ms.abs() < SLACK_MS, "the TTL of row {id} is {ttl}, which is off by {error_ms} ms");
}

#[test]
fn a_ttl_counts_from_the_records_time() {
    let case = Case::with_table(SESSIONS, "ttl = '1h'");
    let now = now_ms();
    let session = |id, time| Record::from(json!({"id": id, "note": "x"})).at(time);
    // The last record is older than the log clock, and its row must still expire by the record's own time.
    case.send([session(1, now - 2 * HOUR_MS), session(2, now), session(3, now - 40 * MINUTE_MS)]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id FROM sessions"), json!([[2], [3]]));
    assert_expires(&case, 2, now + HOUR_MS);
    assert_expires(&case, 3, now + 20 * MINUTE_MS);
}

#[test]
fn a_write_that_has_already_expired_clears_the_cells_that_it_supersedes() {
    let case =
        Case::with_table("sessions (id int PRIMARY KEY, note text, other text)", "ttl = 'value.seconds'");
    let earlier = now_ms() - 3 * HOUR_MS;
    let dated = |value| Record::from(value).at(earlier);
    case.send([1, 2].map(|id| dated(json!({"id": id, "note": "old", "other": "kept", "seconds": 86_400}))));
    case.catch_up();
    case.send([
        dated(json!({"id": 1, "note": "brief", "seconds": 60})),
        dated(json!({"id": 3, "seconds": -1})),
    ]);
    case.catch_up();

    assert_eq!(
        case.rows("SELECT id, note, other FROM sessions"),
        json!([[1, null, "kept"], [2, "old", "kept"]])
    );
    assert_expires(&case, 2, earlier + 24 * HOUR_MS);
    assert_eq!(case.dead_offsets(), [3]);
}

#[test]
fn expires_at_is_kept_by_a_replay_and_never_becomes_for_ever() {
    let case = Case::with_table(SESSIONS, "expires_at = 'value.until'");
    let now = now_ms();
    let times = [now + HOUR_MS, now, now - 24 * HOUR_MS, now + 30 * 365 * 24 * HOUR_MS];
    let session =
        |(id, until)| Record::from(json!({"id": id, "note": "x", "until": until})).at(now - 20 * MINUTE_MS);
    case.send(times.into_iter().enumerate().map(session));

    // A pipeline of another name reads the log from its start.
    for replay in ["", "--name $CASE_again"] {
        case.consumer(&format!("run --until-caught-up {replay}")).succeed();
        assert_eq!(case.rows("SELECT id FROM sessions"), json!([[0]]));
        assert_expires(&case, 0, now + HOUR_MS);
    }
    assert_eq!(case.dead_offsets(), [3]);
}

#[test]
fn a_route_without_a_ttl_leaves_the_tables_default() {
    let case = Case::with_table(&format!("{SESSIONS} WITH default_time_to_live = 3600"), "");
    case.send([r#"{"id":1,"note":"x"}"#]);
    case.catch_up();
    assert_expires(&case, 1, now_ms() + HOUR_MS);
}

#[test]
fn two_routes_give_the_columns_of_one_row_different_ttls() {
    let route = |column: &str| {
        format!(
            "[[route]]\ntopic = '$CASE'\ntable = 'pairs'\nfields = 'none'\ncolumns = {{ id = 'value.id', {column} = 'value.{column}' }}\n"
        )
    };
    let case = Case::with_table("pairs (id int PRIMARY KEY, a text, b text)", "");
    case.pipeline(&format!("{}ttl = '1h'\n{}", route("a"), route("b")));
    case.send([r#"{"id":1,"a":"x","b":"y"}"#]);
    case.catch_up();
    assert_eq!(case.rows("SELECT a, b, TTL(b) FROM pairs"), json!([["x", "y", null]]));
    assert!(case.cell("SELECT TTL(a) FROM pairs").as_i64() > Some(3_000));
}
