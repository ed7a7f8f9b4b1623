//! The later record wins, whatever the clocks say; and what null, absent and a tombstone mean.

use serde_json::{Value, json};
use strait_tests::{BASE_TIME_MS, Case, Record, now_ms, wait_until_equal};

const DOORS: &str = "doors (id int PRIMARY KEY, state text, who text)";
const YEAR_MS: i64 = 365 * 86_400_000;

/// Four changes to one door, all in one millisecond. If their timestamps were equal, the database would not pick
/// the last.
fn door_changes(id: u32) -> [Record; 4] {
    let change = |state, who| Record::from(json!({"id": id, "state": state, "who": who})).key(id.to_string());
    [change("open", "al"), Record::tombstone(id.to_string()), change("ajar", "zed"), change("closed", "bo")]
        .map(|record| record.at(BASE_TIME_MS))
}

/// The changes of eight doors, in four rounds. Bit N of a door's id says whether its change N is the last in its round,
/// so the eight doors cover every way of splitting four changes into rounds.
fn rounds_of_door_changes() -> [Vec<Record>; 4] {
    let mut rounds = [const { Vec::new() }; 4];
    for id in 0..8_u32 {
        for (step, record) in door_changes(id).into_iter().enumerate() {
            let earlier_bits = id & ((1 << step) - 1);
            rounds[earlier_bits.count_ones() as usize].push(record);
        }
    }
    rounds
}

fn eight_closed_doors() -> Value {
    (0..8).map(|id| json!([id, "closed", "bo"])).collect()
}

#[test]
fn the_last_change_of_a_millisecond_wins_with_a_flush_between_any_two() {
    let case = Case::with_table(DOORS, "");
    let mut consumer = case.start();
    let mut sent = 0;
    for round in rounds_of_door_changes() {
        sent += round.len() as u64;
        case.send(round);
        consumer.wait_until_settled(sent);
    }
    assert_eq!(case.rows("SELECT id, state, who FROM doors"), eight_closed_doors());
}

#[test]
fn the_last_change_of_a_millisecond_wins_with_a_restart_between_any_two() {
    let case = Case::with_table(DOORS, "");
    for round in rounds_of_door_changes() {
        case.send(round);
        case.catch_up();
    }
    assert_eq!(case.rows("SELECT id, state, who FROM doors"), eight_closed_doors());
}

#[test]
fn the_last_of_5000_changes_in_one_millisecond_wins() {
    let case = Case::with_table(DOORS, "");
    case.send((0..1250).flat_map(|_| door_changes(1)));
    case.catch_up();
    assert_eq!(case.rows("SELECT id, state, who FROM doors"), json!([[1, "closed", "bo"]]));

    // Those changes moved the log clock 5 ms past their timestamp.
    case.send([Record::new(r#"{"id":1,"state":"barred"}"#).at(BASE_TIME_MS + 1)]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id, state, who FROM doors"), json!([[1, "barred", "bo"]]));
}

#[test]
fn the_later_record_wins_though_its_producers_clock_ran_backwards() {
    let case = Case::with_table(DOORS, "");
    case.send([Record::new(r#"{"id":1,"state":"open"}"#), Record::new(r#"{"id":2,"state":"open"}"#)]);
    case.catch_up();
    case.send([
        Record::new(r#"{"id":1,"state":"closed"}"#).at(BASE_TIME_MS),
        Record::tombstone("2").at(BASE_TIME_MS - YEAR_MS),
    ]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id, state FROM doors"), json!([[1, "closed"]]));
}

#[test]
fn a_delete_takes_the_earlier_cells_of_a_row_that_is_written_again() {
    let case = Case::with_table(DOORS, "");
    let [open, tombstone, ..] = door_changes(1);
    case.send([open, tombstone, Record::new(r#"{"id":1,"state":"new"}"#).at(BASE_TIME_MS)]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id, state, who FROM doors"), json!([[1, "new", null]]));
}

#[test]
fn an_absent_field_leaves_its_column_and_null_clears_it() {
    let case = Case::with_table("people (id int PRIMARY KEY, city text, phone text)", "");
    case.send([r#"{"id":1,"city":"Oslo","phone":"1"}"#, r#"{"id":1,"city":"Rome"}"#]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id, city, phone FROM people"), json!([[1, "Rome", "1"]]));

    case.send([
        r#"{"id":1,"phone":null}"#,
        r#"{"id":2,"city":"Oslo","phone":"1"}"#,
        r#"{"id":2,"city":"Rome"}"#,
        r#"{"id":2,"phone":null}"#,
        r#"{"id":3,"city":"Oslo"}"#,
        r#"{"id":3,"city":null,"phone":null}"#,
    ]);
    case.catch_up();
    let expected = json!([[1, "Rome", null], [2, "Rome", null], [3, null, null]]);
    assert_eq!(case.rows("SELECT id, city, phone FROM people"), expected);
}

#[test]
fn with_nulls_unset_a_null_leaves_its_column_and_no_tombstone() {
    let case = Case::with_table("probes (id int PRIMARY KEY, a int, b int)", "nulls = 'unset'");
    case.cql("INSERT INTO probes (id, a, b) VALUES (1, 5, 6) USING TIMESTAMP 1");
    case.send([r#"{"id":1,"a":9,"b":null}"#, r#"{"id":2,"a":9,"b":null}"#]);
    case.catch_up();
    // A tombstone would hide a write as old as this.
    case.cql("UPDATE probes USING TIMESTAMP 1 SET b = 7 WHERE id = 2");
    assert_eq!(case.rows("SELECT id, a, b FROM probes"), json!([[1, 9, 6], [2, 9, 7]]));
}

#[test]
fn a_list_is_there_once_after_a_kill_between_its_write_and_the_checkpoint() {
    let settings = "[kafka]\nsession_timeout = '6s'\n[limits]\ncheckpoint_interval = '1h'";
    let case = Case::with_table("routes (id int PRIMARY KEY, stops list<text>)", settings);
    case.send([r#"{"id":1,"stops":["x","y"]}"#]);
    let consumer = case.start();
    wait_until_equal(|| case.rows("SELECT stops FROM routes"), json!([[["x", "y"]]]));
    consumer.kill();
    assert_ne!(case.report("offsets --json")[0]["next_offset"], 1, "the kill should precede the checkpoint");

    case.catch_up();
    assert_eq!(case.next_offsets(), [1]);
    assert_eq!(case.rows("SELECT stops FROM routes"), json!([[["x", "y"]]]));
}

#[test]
fn a_record_dated_ten_years_ahead_does_not_move_the_clock() {
    let case = Case::empty();
    case.cql("CREATE TABLE stock (sku text PRIMARY KEY, n int)");
    case.create_topic("$CASE", 1, &[("message.timestamp.after.max.ms", &(20 * YEAR_MS).to_string())]);
    case.route("stock", "");
    let stock = |n, time| Record::from(json!({"sku": "a", "n": n})).at(time);
    let written_ms = || case.cell("SELECT WRITETIME(n) FROM stock").as_i64().unwrap() / 1000;

    let first = now_ms();
    case.send([stock(1, first), stock(2, first + 10 * YEAR_MS)]);
    case.catch_up();
    assert_eq!((case.cell("SELECT n FROM stock"), written_ms()), (json!(2), first));

    let last = now_ms();
    case.send([stock(0, last)]);
    case.catch_up();
    assert_eq!((case.cell("SELECT n FROM stock"), written_ms()), (json!(0), last));
}

#[test]
fn a_version_orders_writes_and_deletes_by_event_time() {
    let case = Case::with_table(DOORS, "");
    case.pipeline(
        r#"
        [[route]]
        topic = "$CASE"
        table = "doors"
        when = { "value.op" = "set" }
        version = "value.at"

        [[route]]
        topic = "$CASE"
        table = "doors"
        when = { "value.op" = "drop" }
        version = "value.at"
        action = "delete"
        "#,
    );
    case.send([
        json!({"op": "set", "id": 1, "state": "newer", "at": BASE_TIME_MS + 5}),
        json!({"op": "set", "id": 1, "state": "older", "who": "al", "at": "2025-03-09T10:15:30Z"}),
        json!({"op": "set", "id": 2, "state": "stays", "at": BASE_TIME_MS + 5}),
        json!({"op": "drop", "id": 2, "at": BASE_TIME_MS}),
        json!({"op": "drop", "id": 3, "at": BASE_TIME_MS + 5}),
        json!({"op": "set", "id": 3, "state": "gone", "at": BASE_TIME_MS}),
        json!({"op": "set", "id": 4, "state": "undated"}),
    ]);
    case.catch_up();
    let stamp = (BASE_TIME_MS + 5) * 1000;
    let expected = json!([[1, "newer", "al", stamp], [2, "stays", null, stamp]]);
    assert_eq!(case.rows("SELECT id, state, who, WRITETIME(state) FROM doors"), expected);
    assert_eq!(case.dead_offsets(), [6]);
}

#[test]
fn grouping_by_replica_saves_requests_and_changes_no_row() {
    let case = Case::with_table(DOORS, "[limits]\ngroup_by_replica = true");
    case.send((0..1_000).flat_map(door_changes));
    let metrics = case.start().wait_until_settled(4_000);

    assert_eq!(case.rows("SELECT state, who FROM doors"), json!(vec![["closed", "bo"]; 1_000]));
    assert!(metrics.sum("strait_requests_total") < 1_000.0, "each key took a request of its own");
}

#[test]
fn a_partition_key_of_several_columns_is_grouped_too() {
    let table = "seats (hall text, seat int, PRIMARY KEY ((hall, seat)))";
    let case = Case::with_table(table, "[limits]\ngroup_by_replica = true");
    case.send((0..1_000).map(|seat| json!({"hall": "a", "seat": seat})));
    let metrics = case.start().wait_until_settled(1_000);

    assert_eq!(case.rows("SELECT count(*) FROM seats"), json!([[1_000]]));
    assert!(metrics.sum("strait_requests_total") < 1_000.0, "each key took a request of its own");
}
