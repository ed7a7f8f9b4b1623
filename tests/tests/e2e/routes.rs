//! What a route does with a record: whether it wants it, how many rows it makes, and what it deletes.

use serde_json::json;
use strait_tests::{Case, Record};

#[test]
fn when_takes_the_records_that_meet_all_its_conditions_and_skips_the_rest() {
    let when = r#"when = { "value.type" = ["a", "b"], "value.live" = true, "header.zone" = "eu" }"#;
    let case = Case::with_table("items (id int PRIMARY KEY)", when);
    let record = |id, kind, live, zone| {
        Record::from(json!({"id": id, "type": kind, "live": live})).header("zone", zone)
    };
    case.send([
        record(1, "a", true, "eu"),
        record(2, "b", true, "eu"),
        record(3, "c", true, "eu"),
        record(4, "a", false, "eu"),
        record(5, "a", true, "us"),
        Record::new(r#"{"id":6}"#),
    ]);
    let metrics = case.start().wait_until_settled(6);
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1], [2]]));
    assert_eq!(metrics.sum("strait_records_skipped_total"), 4.0);
    assert_eq!(metrics.sum("strait_dead_letters_total"), 0.0);
}

#[test]
fn fields_moves_the_lookup_of_same_named_fields_or_turns_it_off() {
    let case = Case::with_table("items (id int PRIMARY KEY, note text)", "");
    case.pipeline(
        r#"
        [[route]]
        topic = "$CASE"
        table = "items"
        fields = "value.data"

        [[route]]
        topic = "$CASE"
        table = "items"
        fields = "none"
        columns = { id = "value.id" }
        "#,
    );
    case.send([r#"{"id":1,"note":"outer","data":{"id":2,"note":"inner"}}"#]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id, note FROM items"), json!([[1, null], [2, "inner"]]));
}

#[test]
fn each_makes_a_row_of_every_element() {
    let options = "each = 'value.lines'\ncolumns = { sku = 'item.sku', n = 'item.count' }";
    let case = Case::with_table("lines (id int, sku text, n int, PRIMARY KEY (id, sku))", options);
    case.send([
        r#"{"id":1,"lines":[{"sku":"a","count":2},{"sku":"b"}]}"#,
        r#"{"id":2,"lines":[]}"#,
        r#"{"id":3}"#,
        r#"{"id":4,"lines":[{"sku":"a","count":9},{"sku":"a","count":1}]}"#,
        r#"{"id":5,"lines":[{"sku":"a","count":1},{"sku":"b","count":"many"}]}"#,
        r#"{"id":6,"lines":"none"}"#,
    ]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id, sku, n FROM lines"), json!([[1, "a", 2], [1, "b", null], [4, "a", 1]]));
    assert_eq!(case.dead_offsets(), [4, 5]);
}

#[test]
fn a_delete_takes_a_row_a_clustering_prefix_or_a_partition() {
    let case = Case::with_table("grid (p int, a int, b int, PRIMARY KEY (p, a, b))", "");
    let route = |op, rest| {
        format!("[[route]]\ntopic = '$CASE'\ntable = 'grid'\nwhen = {{ 'value.op' = '{op}' }}\n{rest}\n")
    };
    let routes = [
        route("put", ""),
        route("row", "action = 'delete'"),
        route("prefix", "action = 'delete'\nfields = 'none'\ncolumns = { p = 'value.p', a = 'value.a' }"),
        route("partition", "action = 'delete'\nfields = 'none'\ncolumns = { p = 'value.p' }"),
    ];
    case.pipeline(&routes.concat());
    let event = |op, p, a, b| json!({"op": op, "p": p, "a": a, "b": b});
    let fill = |p| [event("put", p, 0, 0), event("put", p, 0, 1), event("put", p, 1, 0)];
    let deletes = |p| [event("row", p, 0, 0), event("prefix", p + 1, 0, 0), event("partition", p + 2, 0, 0)];

    // Partitions 1 to 3 are stored before their deletes arrive; 4 to 6 are coalesced with theirs.
    case.send((1..=3).flat_map(fill));
    case.catch_up();
    case.send(
        deletes(1).into_iter().chain((4..=6).flat_map(fill)).chain(deletes(4)).chain([event("put", 6, 9, 9)]),
    );
    // A missing field must not widen the delete of a row.
    case.send([json!({"op": "row", "p": 1})]);
    case.catch_up();

    let left = json!([[1, 0, 1], [1, 1, 0], [2, 1, 0], [4, 0, 1], [4, 1, 0], [5, 1, 0], [6, 9, 9]]);
    assert_eq!(case.rows("SELECT p, a, b FROM grid"), left);
    assert_eq!(case.dead_offsets(), [25]);
}

#[test]
fn a_tombstone_deletes_the_row_that_its_key_names() {
    let case = Case::with_table("cells (p text, c int, PRIMARY KEY (p, c))", "");
    case.send([r#"{"p":"a","c":1}"#, r#"{"p":"a","c":2}"#]);
    case.send([Record::tombstone(r#"{"p":"a","c":1}"#), Record::default()]);
    case.catch_up();
    assert_eq!(case.rows("SELECT p, c FROM cells"), json!([["a", 2]]));
    assert_eq!(case.dead_offsets(), [3], "a tombstone with no key names no row");
}

#[test]
fn a_record_that_one_route_refuses_is_written_by_none() {
    let case = Case::with_table(
        "wide (id int PRIMARY KEY, n bigint)",
        "[[route]]\ntopic = '$CASE'\ntable = 'narrow'",
    );
    case.cql("CREATE TABLE narrow (id int PRIMARY KEY, n int)");
    case.send([r#"{"id":1,"n":5}"#, r#"{"id":2,"n":5000000000}"#]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id, n FROM wide"), json!([[1, 5]]));
    assert_eq!(case.rows("SELECT id, n FROM narrow"), json!([[1, 5]]));
    assert_eq!(case.dead_offsets(), [1]);
}

#[test]
fn a_static_column_keeps_the_latest_value_of_its_partition() {
    let case = Case::with_table(
        "seats (room int, seat int, film text static, who text, PRIMARY KEY (room, seat))",
        "",
    );
    case.send([
        r#"{"room":1,"seat":1,"film":"z","who":"al"}"#,
        r#"{"room":1,"seat":2,"film":"a","who":"bo"}"#,
        r#"{"room":1,"seat":1,"who":"cy"}"#,
    ]);
    // Deleting a row leaves the static cell that came with it.
    case.send([
        Record::from(r#"{"room":2,"seat":1,"who":"fay"}"#),
        r#"{"room":2,"seat":2,"film":"kept"}"#.into(),
        Record::tombstone(r#"{"room":2,"seat":2}"#),
    ]);
    case.catch_up();
    let expected = json!([[1, 1, "a", "cy"], [1, 2, "a", "bo"], [2, 1, "kept", "fay"]]);
    assert_eq!(case.rows("SELECT room, seat, film, who FROM seats"), expected);
}

#[test]
fn a_partition_larger_than_a_batch_is_written_whole() {
    let case = Case::with_table("series (p int, c int, note text, PRIMARY KEY (p, c))", "");
    case.send((0..3000).map(|c| json!({"p": 1, "c": c, "note": "x".repeat(1000)})));
    case.catch_up();
    assert_eq!(
        case.rows("SELECT count(note), min(c), max(c) FROM series WHERE p = 1"),
        json!([[3000, 0, 2999]])
    );
}
