//! Filters and computed columns, from the topic to every command that reads the tables.

use serde_json::json;
use strait_tests::trips::SHORT_SYNC;
use strait_tests::{BASE_TIME_MS, Case, Record};

use crate::formats::{EXAMPLES, example};

#[test]
fn the_orders_example_filters_hashes_and_adds_up_exactly() {
    let case = Case::empty();
    example(&case, "orders").succeed();
    assert_eq!(case.rows("SELECT id, country FROM orders"), json!([[1, "NO"], [4, "IT"]]));
    let hash = "0x8d37f11f405603bec122b53072f77e59c65ff676a060d05e2f6873bd5c589d5d";
    assert_eq!(case.cell(&format!("SELECT id FROM orders WHERE email = {hash} ALLOW FILTERING")), 1);

    let consumer = |arguments: &str| {
        let program = case
            .consumer(&format!("{arguments} --name $CASE --keyspace $CASE --topic-prefix $CASE. --pipeline"));
        program.arg(format!("{EXAMPLES}/orders/pipeline.toml")).succeed()
    };
    let totals = consumer("read revenue --where shop=north --since 2025-03-01 --until 2025-04-01 --json");
    assert_eq!(totals.stdout.lines().count(), 1);
    totals.says(&[r#""amount":20.29"#]);
    consumer("verify");
}

#[test]
fn a_timeuuid_gives_each_record_of_one_millisecond_a_row_and_the_same_on_a_replay() {
    let options = format!("columns = {{ id = 'meta.timeuuid' }}\n[limits]\n{SHORT_SYNC}");
    let case = Case::with_partitions(2, "events (id timeuuid PRIMARY KEY)", &options);
    case.send((0..20_000).map(|index| Record::new("{}").at(BASE_TIME_MS).partition(index % 2)));
    case.catch_up();
    let query = "SELECT id, toUnixTimestamp(id) FROM events";
    let rows = case.rows(query);
    assert_eq!(rows.as_array().unwrap().iter().filter(|row| row[1] == BASE_TIME_MS).count(), 20_000);

    case.consumer("offsets reset --to oldest --yes").succeed();
    case.catch_up();
    assert!(case.rows(query) == rows, "the replay wrote other rows");
}

#[test]
fn a_letter_of_a_failed_expression_is_replayed_once_that_is_fixed_and_months_are_read_as_one() {
    let route = |share: &str| {
        format!(
            "[route.columns]\nshare = {{ expr = '{share}' }}\nmonth = {{ from = 'value.at', bucket = 'month' }}\n[limits]\n{SHORT_SYNC}"
        )
    };
    let table = "shares (id int, month date, at timestamp, share decimal, PRIMARY KEY ((id, month), at))";
    let case = Case::with_table(table, &route("1 / value.n"));
    case.send([
        json!({"id": 1, "n": 4, "at": "2025-02-28T23:00:00Z"}),
        json!({"id": 1, "n": 3, "at": "2025-03-01T01:00:00Z"}),
    ]);
    case.catch_up();
    assert_eq!(case.dead_offsets(), [1]);

    case.route("shares", &route("round(1 / value.n, 2)"));
    case.consumer("check").succeed().says(&["offsets reset"]);
    case.consumer("dead-letters replay").succeed();
    let rows = case.report("read shares --where id=1 --since 2025-01-01 --until 2025-06-01 --json");
    let found: Vec<_> = rows.iter().map(|row| json!([row["month"], row["share"]])).collect();
    assert_eq!(found, [json!(["2025-02-01", 0.25]), json!(["2025-03-01", 0.33])]);
}
