//! One record's write fails every time, while the database takes all others.

use serde_json::{Value, json};
use strait_tests::proxy::{Action, ErrorCode};
use strait_tests::trips::*;
use strait_tests::{Case, Must, Record, wait_for, wait_until_equal};

const PARTITIONS: i64 = 3;
/// The failing record is the third in partition 0.
const FAILING_ID: i64 = 2 * PARTITIONS;

fn the_other_partitions_go_on_and_the_record_is_named(list_type: &str, options: &str) {
    let case = Case::with_partitions(
        PARTITIONS as i32,
        &format!("trips (shelf int, id int, note text, stops {list_type}, PRIMARY KEY (shelf, id))"),
        &format!("{options}\n{QUICK}workers = 1"),
    );
    let note = |id| if id == FAILING_ID { "cursed" } else { "fine" };
    // The rows of one Kafka partition share a key, so the failing one is first sent in a batch.
    let record = |id: i64| {
        let mut value = trip(id, note(id));
        value["shelf"] = json!(id % PARTITIONS);
        Record::from(value).partition((id % PARTITIONS) as i32)
    };
    let proxy = case.proxy();
    proxy.intercept(Action::Reject(ErrorCode::ServerError), |request| request.contains("cursed"));
    let mut sent = 5 * PARTITIONS;
    case.send((0..sent).map(record));
    let mut consumer = case.start_through(&proxy);
    let mut trickle = || {
        case.send((sent..sent + PARTITIONS).map(record));
        sent += PARTITIONS;
        let others = || checkpoints(&case, "next_offset").get(1..).map(<[i64]>::to_vec);
        wait_until_equal(others, Some(vec![sent / PARTITIONS; 2]));
    };

    let table = case.expand("$CASE.trips");
    let names_it = |text: &str, offset: &str| {
        [offset, &table, "forged ServerError"].iter().all(|part| text.contains(part))
    };
    wait_for("the record to be named", || {
        trickle();
        consumer.log().lines().any(|line| line.contains("WARN") && names_it(line, "partition=0 offset=2 "))
    });
    // The successes of the other partitions must not clear the report, and the failing write is still retried.
    let attempts = proxy.intercepted();
    wait_for("further attempts", || {
        trickle();
        let (status, body) = consumer.get("/readyz").must();
        assert!(status == 503 && names_it(&body, "/0@2 "), "{status} {body}");
        proxy.intercepted() > attempts + 1
    });
    assert!(checkpoints(&case, "next_offset")[0] <= 2);

    proxy.restore();
    wait_until_caught_up(&case);
    consumer.readiness(200).must();
    let expected: Value = (0..sent).map(|id| json!([id, [note(id), "home"]])).collect();
    assert_eq!(case.rows("SELECT id, stops FROM trips"), expected);
    assert_no_dead_letters(&case);
}

#[test]
fn a_write_that_is_safe_to_repeat_holds_up_only_its_partition() {
    the_other_partitions_go_on_and_the_record_is_named("frozen<list<text>>", "");
}

#[test]
fn a_write_of_a_list_holds_up_only_its_partition() {
    the_other_partitions_go_on_and_the_record_is_named("list<text>", "");
}

#[test]
fn a_write_that_is_dated_now_holds_up_only_its_partition() {
    the_other_partitions_go_on_and_the_record_is_named("frozen<list<text>>", "write_time = 'now'");
}

/// A write that is dated now is retried by rewinds, and each of those reads its record again.
#[test]
fn the_counters_of_a_record_wait_for_its_failing_write() {
    let case = Case::with_table("hits (id int PRIMARY KEY, n counter)", "");
    case.cql(&format!("CREATE TABLE {TRIPS}"));
    let counting = "counters = 'at-least-once'\ncolumns = { n = { const = 1 } }";
    let dated_now = "[[route]]\ntopic = '$CASE'\ntable = 'trips'\nwrite_time = 'now'";
    case.route("hits", &format!("{counting}\n{dated_now}\n{QUICK}"));
    let proxy = case.proxy();
    proxy.intercept(Action::Reject(ErrorCode::ServerError), |request| request.contains("cursed"));
    case.send([trip(1, "cursed")]);
    let mut consumer = case.start_through(&proxy);
    consumer.wait_for_warning("partition=0 offset=0 ");

    let counted = case.rows("SELECT n FROM hits");
    let rewinds = consumer.metric("strait_rewinds_total");
    wait_for("two more rewinds", || consumer.metric("strait_rewinds_total") >= rewinds + 2.0);
    assert_eq!(case.rows("SELECT n FROM hits"), counted);
}
