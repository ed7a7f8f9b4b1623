//! The requests that `consumer read` sends, counted by a proxy.

use std::sync::{Arc, Mutex};

use strait_tests::Case;
use strait_tests::proxy::{Action, ErrorCode};

use super::{DERIVED, events_case, ids, json_of, last_days};

const SHARDS: usize = 3;

/// Runs `command` through a proxy, where `action` chooses by its number what happens to each request for rows.
/// Returns the ids that were read, and the statement of each request.
fn watched(case: &Case, command: &str, action: fn(usize) -> Action) -> (Vec<i64>, Vec<String>) {
    let proxy = case.proxy();
    let seen = Arc::new(Mutex::new(Vec::new()));
    let requests = Arc::clone(&seen);
    proxy.set_rule(move |request| {
        if !request.cql.contains("\"events\"") {
            return Action::Pass;
        }
        let mut requests = requests.lock().expect("no rule panics");
        requests.push(request.cql.clone());
        action(requests.len() - 1)
    });
    let read = json_of(case, &format!("{command} --nodes {}", proxy.address()));
    (ids(&read.json_lines()), seen.lock().expect("no rule panics").clone())
}

#[test]
fn a_read_sends_the_requests_that_it_needs_and_repeats_the_slow_and_the_failed() {
    let case = events_case();
    let cost = |command: &str, action| {
        let (ids, requests) = watched(&case, &format!("{command} --hedge-after 1h"), action);
        (ids, requests.len())
    };
    let pass: fn(usize) -> Action = |_| Action::Pass;
    let newest: Vec<_> = (0..20).collect();
    let day = format!("{} --limit 20", last_days(1));
    let month = format!("{} --limit 20", last_days(30));
    assert_eq!(cost(&day, pass), (newest.clone(), SHARDS));
    assert_eq!(cost(&month, pass), (newest.clone(), SHARDS));
    assert_eq!(cost(&format!("{} --limit 21", last_days(30)), pass), ((0..21).collect(), 2 * SHARDS));
    assert_eq!(cost(&format!("{} --where id=27", last_days(2)), pass), (vec![27], 2));

    let overloaded_once =
        |number| if number == 0 { Action::Reject(ErrorCode::Overloaded) } else { Action::Pass };
    assert_eq!(cost(&day, overloaded_once), (newest.clone(), SHARDS + 1));

    // Only a second request can end this read: the first gets no answer, and has an hour to time out.
    case.route("events", &format!("{DERIVED}\n[scylla]\nrequest_timeout = '1h'"));
    let (ids, requests) =
        watched(&case, &day, |number| if number == 0 { Action::Hold } else { Action::Pass });
    assert_eq!(ids, newest);
    let bound = r#" WHERE "user" = ? AND "day" = ? AND "shard" = ? AND "at" >= ? AND "at" <= ?"#;
    assert!(requests.len() > SHARDS && requests.iter().all(|cql| cql.ends_with(bound)), "{requests:?}");
}
