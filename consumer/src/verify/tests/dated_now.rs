//! In a table that is dated now, only the records of one partition have an order.

use serde_json::{Value, json};
use strait_engine::progress::stamps::Stamps;

use super::super::evidence::LostRecords;
use super::{NOW_MS, PEOPLE, PUT_AND_DELETE, SKEW_MS, Scenario};

const NOW: &str = "write_time = 'now'\n";
const LOG: &str = "write_time = 'log'\n";

fn person(id: i32, city: &str) -> Value {
    json!({"do": "put", "id": id, "city": city})
}

/// The stamps of a checkpoint that has `tables` as dated now, and whose last stamp was `age_ms` ago.
fn stamps(tables: &[&str], age_ms: i64) -> Stamps {
    let tables = tables.iter().map(ToString::to_string).collect();
    Stamps { tables, highest_us: (NOW_MS - age_ms) * 1_000, ..Stamps::default() }
}

/// The same, after `ks.t` has gone back to the log.
fn gone_back(tables: &[&str], age_ms: i64) -> Stamps {
    Stamps { former_tables: ["ks.t".to_owned()].into(), ..stamps(tables, age_ms) }
}

#[test]
fn the_rows_of_one_partition_are_compared_as_ever() {
    let scenario = Scenario::new(PEOPLE, &format!("{NOW}{PUT_AND_DELETE}"))
        .with(&[person(1, "a"), person(2, "a"), person(1, "b"), json!({"do": "delete", "id": 2})])
        .with_dated(1, 0, &person(3, "a"));
    let scenario = Scenario { is_strict: true, ..scenario };
    assert_eq!(scenario.against(&[person(1, "b"), person(3, "a")]), ["3 equal"]);
    assert_eq!(
        scenario.against(&[person(1, "a"), person(2, "a"), person(4, "a")]),
        ["Different 1 city 'b' not 'a' t/0@2", "Deleted 2 t/0@3", "Missing 3 t/1@0", "Extra 4"]
    );
}

#[test]
fn two_partitions_have_no_order_if_the_route_or_the_checkpoint_says_now() {
    let unordered = "1 SeveralPartitions";
    let ordered = "Different 1 city 'late' not 'early' t/1@0";
    let cases = [
        ("the route says so", NOW, Stamps::default(), unordered),
        ("the key was removed", "", stamps(&["ks.t"], 0), unordered),
        ("no consumer has gone back to the log yet", LOG, stamps(&["ks.t"], 2 * SKEW_MS), unordered),
        ("it has gone back since", "", gone_back(&[], 0), unordered),
        ("it has gone back, and another table has not", LOG, gone_back(&["ks.other"], 0), unordered),
        ("it went back before these records", LOG, gone_back(&[], 2 * SKEW_MS), ordered),
        ("only another table is dated now", "", stamps(&["ks.other"], 0), ordered),
        ("only another table was", LOG, stamps(&[], 0), ordered),
        ("it never was", LOG, Stamps::default(), ordered),
    ];
    for (name, setting, stamps, verdict) in cases {
        let scenario = Scenario::with_stamps(PEOPLE, setting, stamps)
            .with_dated(0, -9_000, &person(1, "early"))
            .with_dated(1, 0, &person(1, "late"));
        assert_eq!(scenario.against(&[person(1, "early")]), [verdict], "{name}");
    }
}

#[test]
fn a_record_dated_by_the_log_beats_the_stamps_from_before_its_table_went_back() {
    let scenario = Scenario::with_stamps(PEOPLE, LOG, gone_back(&[], 2 * SKEW_MS))
        .with_dated(0, -3 * SKEW_MS, &person(1, "early"))
        .with_dated(1, 0, &person(1, "late"));
    assert_eq!(scenario.against(&[person(1, "late")]), ["1 equal"]);
}

#[test]
fn a_row_of_two_partitions_is_inconclusive_but_a_cell_of_one_is_still_compared() {
    let scenario = Scenario::new(PEOPLE, &format!("{NOW}{PUT_AND_DELETE}"))
        .with(&[person(1, "a")])
        .with_dated(1, 5, &json!({"do": "put", "id": 1, "phone": "1"}));
    let row = |city| json!({"id": 1, "city": city, "phone": "1"});
    assert_eq!(scenario.against(&[row("a")]), ["1 SeveralPartitions"]);
    assert_eq!(scenario.against(&[row("b")]), ["Different 1 city 'a' not 'b' t/0@0"]);

    // The delete may have been read before the other partition's record, or after it.
    let scenario = scenario.with_dated(1, 9, &json!({"do": "delete", "id": 1}));
    assert_eq!(scenario.against(&[]), ["1 SeveralPartitions"]);
    assert_eq!(scenario.against(&[person(1, "a")]), ["1 SeveralPartitions"]);
}

#[test]
fn retention_in_another_partition_does_not_hide_a_wrong_row() {
    let mut scenario = Scenario::new(PEOPLE, NOW).with(&[person(1, "a")]);
    scenario.partitions[1].lost = Some(LostRecords { end: 5, max_tick_us: (NOW_MS - 9) * 1_000 });
    assert_eq!(scenario.against(&[]), ["Missing 1 t/0@0"]);
}
