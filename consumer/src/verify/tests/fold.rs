//! Writes are folded by the database's rules.

use serde_json::json;
use strait_codec::table::{ColumnType, NativeType};

use super::super::values::{identity, is_same};
use super::{PEOPLE, PUT_AND_DELETE, Scenario};

const THREAD: &str = "id int key, day int cluster, seq int cluster, body text, title text static";

fn route(action: &str, rest: &str) -> String {
    format!(
        "[[route]]\ntopic = 't'\ntable = 't'\nwhen = {{ 'value.do' = '{action}' }}\nfields = 'none'\n{rest}\n"
    )
}

#[test]
fn each_cell_is_determined_by_the_last_record_that_sets_it() {
    let scenario = Scenario::new(PEOPLE, "").with(&[
        json!({"id": 1, "city": "Oslo", "phone": "1"}),
        json!({"id": 1, "city": "Aden"}),
        json!({"id": 1, "phone": null}),
    ]);
    assert_eq!(scenario.against(&[json!({"id": 1, "city": "Aden"})]), ["1 equal"]);
    assert_eq!(
        scenario.against(&[json!({"id": 1, "city": "Oslo", "phone": "1"})]),
        ["Different 1 city 'Aden' not 'Oslo' t/0@1", "Different 1 phone null not '1' t/0@2"]
    );
    assert_eq!(scenario.against(&[]), ["Missing 1 t/0@2"]);
}

#[test]
fn a_row_of_nothing_but_nulls_must_exist() {
    let scenario = Scenario::new(PEOPLE, "").with(&[json!({"id": 1, "city": null})]);
    assert_eq!(scenario.against(&[json!({"id": 1})]), ["1 equal"]);
    assert_eq!(scenario.against(&[]), ["Missing 1 t/0@0"]);
}

#[test]
fn a_delete_takes_the_row_and_every_cell_that_is_not_written_again() {
    let scenario = Scenario::new(PEOPLE, PUT_AND_DELETE)
        .with(&[json!({"do": "put", "id": 1, "phone": "1"}), json!({"do": "delete", "id": 1})]);
    assert_eq!(scenario.against(&[]), ["1 equal"]);
    assert_eq!(scenario.against(&[json!({"id": 1})]), ["Deleted 1 t/0@1"]);
    let scenario = scenario.with(&[json!({"do": "put", "id": 1, "city": "Oslo"})]);
    assert_eq!(scenario.against(&[json!({"id": 1, "city": "Oslo"})]), ["1 equal"]);
    assert_eq!(
        scenario.against(&[json!({"id": 1, "city": "Oslo", "phone": "1"})]),
        ["Different 1 phone null not '1' t/0@1"]
    );
}

#[test]
fn a_prefix_delete_spares_other_rows_and_static_cells_and_a_partition_delete_neither() {
    let day = route("day", "action = 'delete'\ncolumns = { id = 'value.id', day = 'value.day' }");
    let all = route("all", "action = 'delete'\ncolumns = { id = 'value.id' }");
    let row = |id, day| json!({"do": "put", "id": id, "day": day, "seq": 0, "body": "x", "title": "t"});
    let scenario = Scenario::new(THREAD, &format!("{PUT_AND_DELETE}{day}{all}")).with(&[
        row(1, 1),
        row(1, 2),
        row(2, 1),
        json!({"do": "day", "id": 1, "day": 1}),
    ]);
    assert_eq!(scenario.against(&[row(1, 2), row(2, 1)]), ["5 equal"]);
    assert_eq!(scenario.against(&[row(1, 1), row(1, 2), row(2, 1)]), ["Deleted 1/1/0 t/0@3", "4 equal"]);

    let scenario = scenario.with(&[json!({"do": "all", "id": 1})]);
    assert_eq!(scenario.against(&[row(2, 1)]), ["5 equal"]);
    let revived = ["Deleted 1 t/0@4", "Deleted 1/9/0 t/0@4", "4 equal"];
    assert_eq!(scenario.against(&[row(1, 9), row(2, 1)]), revived);
}

#[test]
fn the_rows_of_a_partition_share_its_static_cells() {
    let row = |seq, title| json!({"id": 1, "day": 1, "seq": seq, "body": "x", "title": title});
    let scenario =
        Scenario::new(THREAD, "").with(&[row(1, "old"), row(0, "new"), json!({"id": 2, "title": "alone"})]);
    let alone = json!({"id": 2, "title": "alone"});
    assert_eq!(scenario.against(&[row(0, "new"), row(1, "new"), alone]), ["4 equal"]);
    assert_eq!(
        scenario.against(&[row(0, "old"), row(1, "old")]),
        ["Different 1 title 'new' not 'old' t/0@1", "Missing 2 t/0@2", "2 equal"]
    );
}

#[test]
fn elements_are_added_removed_and_replaced() {
    let op = |op| {
        route(op, &format!("columns = {{ id = 'value.id', tags = {{ from = 'value.tags', op = '{op}' }} }}"))
    };
    let change = |action, tags: &[&str]| json!({"do": action, "id": 1, "tags": tags});
    let scenario =
        Scenario::new("id int key, tags set", &format!("{PUT_AND_DELETE}{}{}", op("add"), op("remove")))
            .with(&[change("add", &["a", "b"]), change("remove", &["a"])]);
    assert_eq!(scenario.against(&[change("", &["b"])]), ["1 equal"]);
    assert_eq!(scenario.against(&[change("", &["b", "z"])]), ["1 NotInLog"]);
    assert_eq!(scenario.against(&[change("", &["a", "b"])]), ["Different 1 tags ['b'] not ['a','b'] t/0@1"]);

    // Without a row marker, the row disappears with its last element.
    let scenario = scenario.with(&[change("remove", &["b"])]);
    assert_eq!(scenario.against(&[]), ["1 equal"]);

    let scenario = scenario.with(&[change("add", &["c"]), change("put", &["d"]), change("add", &["e"])]);
    assert_eq!(scenario.against(&[change("", &["d", "e"])]), ["1 equal"]);
    assert_eq!(
        scenario.against(&[change("", &["c", "d", "e"])]),
        ["Different 1 tags ['d','e'] not ['c','d','e'] t/0@4"]
    );
}

#[test]
fn a_doubled_list_differs_and_an_empty_one_is_null() {
    let stops = |stops: &[&str]| json!({"id": 1, "stops": stops});
    let scenario = Scenario::new("id int key, stops list", "").with(&[stops(&["x"])]);
    assert_eq!(scenario.against(&[stops(&["x", "x"])]), ["Different 1 stops ['x'] not ['x','x'] t/0@0"]);
    assert_eq!(scenario.with(&[stops(&[])]).against(&[json!({"id": 1})]), ["1 equal"]);
}

#[test]
fn versions_order_a_row_and_equal_ones_go_by_the_tie_rule() {
    let routes = format!("version = 'value.v'\n{PUT_AND_DELETE}version = 'value.v'");
    let scenario = Scenario::new("id int key, city text, phone text, tags set", &routes)
        .with(&[json!({"do": "put", "id": 1, "v": 5, "city": "b", "phone": null, "tags": ["x"]})])
        .with_dated(1, 0, &json!({"do": "put", "id": 1, "v": 5, "city": "aa", "phone": "1", "tags": ["y"]}))
        .with(&[json!({"do": "put", "id": 1, "v": 4, "city": "z", "tags": ["z"]})]);
    assert_eq!(scenario.against(&[json!({"id": 1, "city": "b", "tags": ["x", "y"]})]), ["1 equal"]);
    let scenario = scenario.with(&[json!({"do": "delete", "id": 1, "v": 5})]);
    assert_eq!(scenario.against(&[]), ["1 equal"]);
}

#[test]
fn a_later_time_wins_across_partitions() {
    let city = |city| json!({"id": 1, "city": city});
    let scenario = Scenario::new(PEOPLE, "").with_dated(1, 1, &city("Aden")).with_dated(0, 0, &city("Oslo"));
    assert_eq!(scenario.against(&[city("Aden")]), ["1 equal"]);
    assert_eq!(scenario.against(&[city("Oslo")]), ["Different 1 city 'Aden' not 'Oslo' t/1@0"]);
}

#[test]
fn a_record_dated_past_the_max_skew_is_ordered_by_its_tick() {
    let city = |city| json!({"id": 1, "city": city});
    let scenario =
        Scenario::new(PEOPLE, "").with_dated(0, 0, &city("Oslo")).with_dated(0, i64::MAX / 2, &city("Rome"));
    assert_eq!(scenario.against(&[city("Rome")]), ["1 equal"]);
    assert_eq!(scenario.with_dated(1, 5, &city("Aden")).against(&[city("Aden")]), ["1 equal"]);
}

#[test]
fn decimals_of_two_scales_are_one_key_but_two_values() {
    let decimal = ColumnType::Native(NativeType::Decimal);
    let varint = ColumnType::Native(NativeType::Varint);
    let one = [0, 0, 0, 0, 1];
    let one_point_zero = [0, 0, 0, 1, 10];
    let ten = [0, 0, 0, 0, 10];
    assert_eq!(identity(&decimal, &one), identity(&decimal, &one_point_zero));
    assert_ne!(identity(&decimal, &one), identity(&decimal, &ten));
    assert!(!is_same(&decimal, Some(&one), Some(&one_point_zero)));
    assert!(is_same(&varint, Some(&[0, 0, 7]), Some(&[7])));
}
