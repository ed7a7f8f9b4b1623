//! Sums and time series without faults.

use serde_json::json;
use strait_tests::{BASE_TIME_MS, Case, Record};

use crate::formats::{assert_dead_letters, example};

const SALES: &str =
    "sales (shop int, strait_block text, n int, paid decimal, note text, PRIMARY KEY (shop, strait_block))";

#[test]
fn fields_and_constants_of_several_routes_and_partitions_add_up() {
    let case = Case::with_partitions(2, SALES, "");
    let route = |kind, n| {
        format!(
            "action = 'sum'\nwhen = {{ 'value.kind' = '{kind}' }}\ncolumns = {{ n = {{ const = {n} }} }}\n"
        )
    };
    case.route(
        "sales",
        &format!("{}[[route]]\ntopic = '$CASE'\ntable = 'sales'\n{}", route("sale", 1), route("refund", -1)),
    );
    let record = |kind, paid, partition| {
        Record::from(json!({"kind": kind, "paid": paid})).key("7").partition(partition)
    };
    case.send([
        record("sale", "0.10", 0),
        record("sale", "0.20", 1),
        record("sale", "9.99", 0),
        record("refund", "-9.99", 1),
    ]);
    case.send([Record::tombstone("7")]);
    case.catch_up();
    assert_eq!(case.rows("SELECT sum(n), sum(paid) FROM sales WHERE shop = 7"), json!([[2, "0.30"]]));
    case.consumer("preview").succeed().says(&["sum", "paid += 0.10"]);
    case.consumer("verify --strict").succeed();

    let block = case.cell("SELECT strait_block FROM sales LIMIT 1");
    case.cql(&format!(
        "UPDATE sales SET n = 5 WHERE shop = 7 AND strait_block = '{}'",
        block.as_str().unwrap()
    ));
    case.consumer("verify").run().exited(1).says(&["n should be", "and is 5"]);
}

#[test]
fn what_could_not_be_counted_exactly_is_refused() {
    let case = Case::with_table(SALES, "");
    case.cql("CREATE TABLE plain (shop int PRIMARY KEY, n bigint)");
    let second = "action = 'sum'\n[[route]]\ntopic = '$CASE'\ntable = 'sales'\naction = 'delete'";
    for (table, route, hint) in [
        ("plain", "action = 'sum'", "strait_block text"),
        ("plain", "counters = 'at-least-once'", "no counter column"),
        ("sales", "action = 'sum'\nttl = '1d'", "default_time_to_live"),
        ("sales", "action = 'sum'\ncolumns = { note = 'value.note' }", "whole numbers and decimals"),
        ("sales", "action = 'sum'\nfields = 'none'\ncolumns = { shop = 'key' }", "adds to no column"),
        ("sales", second, "negative amount"),
    ] {
        case.route(table, route);
        case.consumer("check").run().exited(2).says(&[hint]);
    }
    case.create_topic("$CASE.compacted", 1, &[("cleanup.policy", "compact,delete")]);
    case.pipeline("[[route]]\ntopic = '$CASE.compacted'\ntable = 'sales'\naction = 'sum'");
    for command in ["check", "run"] {
        case.consumer(command).run().exited(1).says(&["is compacted", "cleanup.policy"]);
    }
}

#[test]
fn an_event_dated_too_far_from_its_record_is_a_dead_letter() {
    let bound = "event_time = { from = 'value.at', before = '1d', after = '1s' }";
    let case = Case::with_table("seen (id int PRIMARY KEY, at timestamp)", bound);
    let times = [
        Some(BASE_TIME_MS - 86_400_000),
        Some(BASE_TIME_MS + 1_000),
        Some(BASE_TIME_MS - 86_400_001),
        Some(BASE_TIME_MS + 1_001),
        None,
    ];
    case.send(
        times.iter().zip(0..).map(|(at, id)| Record::from(json!({"id": id, "at": at})).at(BASE_TIME_MS)),
    );
    case.catch_up();
    assert_eq!(case.rows("SELECT id FROM seen"), json!([[0], [1]]));
    assert_dead_letters(&case, &["before the record's time", "after the record's time", "missing or null"]);
}

#[test]
fn the_time_series_example_buckets_spreads_and_sums() {
    let case = Case::empty();
    example(&case, "time-series").succeed();
    assert_eq!(
        case.rows("SELECT path, day FROM requests"),
        json!([["/", "2025-03-09"], ["/about", "2025-03-10"], ["/logo.svg", "2025-03-09"]])
    );
    let totals =
        "SELECT sum(requests), sum(bytes) FROM traffic WHERE site = 'example.com' AND day = '2025-03-09'";
    assert_eq!(case.rows(totals), json!([[2, 6000]]));
    assert_eq!(case.rows("SELECT offset, code FROM strait_dead_letters"), json!([[3, "bad_time"]]));
}
