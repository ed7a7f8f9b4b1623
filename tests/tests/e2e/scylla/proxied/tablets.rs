//! Batches reach the shard that holds their rows, and finding it costs little.

use serde_json::json;
use strait_tests::proxy::{Action, Distribution, ErrorCode, Proxy, RequestKind, Scylla, Served};
use strait_tests::trips::{QUICK, assert_no_dead_letters};
use strait_tests::{Case, Must, Running, wait_for, wait_until_equal};

use super::{TABLETS, scylla_proxy};

/// Its list is not frozen, so a row that is sent twice shows.
const LEGS: &str = "legs (line text, trip int, leg int, stops list<text>, PRIMARY KEY ((line, trip), leg))";
const LEGS_PER_TRIP: usize = 3;
const TRIPS_PER_ROUND: usize = 200;
const GROUPED: &str = "group_by_replica = true\nlinger = '200ms'";

/// A consumer behind the proxy. Each record is a batch, so every single statement is a lookup.
struct Run<'a> {
    case: &'a Case,
    consumer: Running,
    proxy: Proxy,
    scylla: Scylla,
    trips: usize,
    lookups: usize,
}

impl<'a> Run<'a> {
    fn start(case: &'a Case, shards: u16, distribution: Distribution, limits: &str) -> Self {
        case.route("legs", &format!("each = 'value.legs'\ncolumns = {{ leg = 'item' }}\n{QUICK}{limits}"));
        let (proxy, scylla) = scylla_proxy(case, shards, distribution);
        Self { case, consumer: case.start_through(&proxy), proxy, scylla, trips: 0, lookups: 0 }
    }

    fn send(&mut self, count: usize) {
        let legs = Vec::from_iter(0..LEGS_PER_TRIP);
        let line = self.proxy.address();
        let trips = self.trips..self.trips + count;
        self.case
            .send(trips.map(|trip| json!({"line": line, "trip": trip, "legs": legs, "stops": ["home"]})));
        self.trips += count;
    }

    /// Waits until all that was sent is written, and returns the requests since the last call.
    fn settle(&mut self) -> Vec<Served> {
        self.consumer.wait_until_settled(self.trips as u64);
        self.scylla.take_served("legs")
    }

    fn round(&mut self) -> Vec<Served> {
        self.send(TRIPS_PER_ROUND);
        let requests = self.settle();
        assert_eq!(
            requests.iter().map(|request| request.rows).sum::<usize>(),
            TRIPS_PER_ROUND * LEGS_PER_TRIP
        );
        self.lookups += requests.iter().filter(|request| request.kind == RequestKind::Prepared).count();
        requests
    }

    /// Sends rounds until one has no misrouted row, and returns the number of its requests.
    fn until_routed_rightly(&mut self) -> usize {
        let mut requests = Vec::new();
        wait_for("every row to reach its shard", || {
            requests = self.round();
            misrouted(&requests) == 0
        });
        requests.len()
    }

    /// Returns the number of rows that it was sent.
    fn stop(self) -> usize {
        self.consumer.stop();
        self.trips * LEGS_PER_TRIP
    }
}

fn misrouted(requests: &[Served]) -> usize {
    requests.iter().map(|request| request.misrouted_rows).sum()
}

fn assert_rows(case: &Case, count: usize) {
    assert_eq!(case.rows("SELECT stops FROM legs"), json!(vec![[["home"]]; count]));
    assert_no_dead_letters(case);
}

#[test]
fn where_the_driver_needs_to_learn_nothing_a_batch_is_one_request_and_grouping_works() {
    let case = Case::with_table(LEGS, "");
    let mut rows = 0;
    for (shards, distribution) in [(1, TABLETS), (3, Distribution::Vnodes)] {
        let mut run = Run::start(&case, shards, distribution, GROUPED);
        wait_for("grouped batches", || run.until_routed_rightly() < TRIPS_PER_ROUND / 4);
        assert_eq!(run.lookups, 0, "{distribution:?}");
        rows += run.stop();
    }
    assert_rows(&case, rows);
}

#[test]
fn batches_find_their_tablets_and_follow_them_when_they_move() {
    let case = Case::with_table(LEGS, "");
    let mut run = Run::start(&case, 4, TABLETS, "");

    // The first batch has a lookup, and does not wait for it. If only the lookup is applied, the batch is in doubt.
    let mut is_first_batch = true;
    let mut is_first_lookup = true;
    run.proxy.set_rule(move |request| match request.kind {
        _ if !request.writes("legs") => Action::Pass,
        RequestKind::Prepared if std::mem::take(&mut is_first_lookup) => Action::Hold,
        RequestKind::UnloggedBatch if std::mem::take(&mut is_first_batch) => {
            Action::Reject(ErrorCode::Unavailable)
        }
        _ => Action::Pass,
    });
    run.send(1);
    wait_until_equal(|| run.proxy.intercepted(), 2);
    run.proxy.release().must();
    run.settle();

    run.until_routed_rightly();
    run.scylla.move_tablets();
    assert!(misrouted(&run.round()) > 0);
    run.until_routed_rightly();
    assert!(run.lookups < 20 + run.trips / 25, "{} lookups for {} batches", run.lookups, run.trips);
    let mut rows = run.stop();

    // Rows are grouped once their tablets are known, and only with rows of the same shard.
    let mut run = Run::start(&case, 4, TABLETS, GROUPED);
    wait_for("grouped batches", || run.until_routed_rightly() < TRIPS_PER_ROUND / 4);
    rows += run.stop();
    assert_rows(&case, rows);
}
