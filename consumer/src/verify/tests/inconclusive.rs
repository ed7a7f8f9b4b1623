//! A row that the log does not determine is inconclusive, which is neither equal nor different.

use serde_json::{Value, json};
use strait_engine::progress::checkpoint::{Checkpoint, OffsetRange};
use strait_engine::progress::clock::Position;
use strait_engine::progress::nodes::{NodeHistory, Probe};
use uuid::Uuid;

use super::super::evidence::{LostRecords, TrustedOffset};
use super::{NOW_MS, PEOPLE, PUT_AND_DELETE, Scenario};

fn person(id: i32, city: &str) -> Value {
    json!({"do": "put", "id": id, "city": city})
}

#[test]
fn the_example_in_the_compare_module_gets_the_verdicts_that_it_shows() {
    let with_phone = |id: i32, city: &str, phone: &str| json!({"id": id, "city": city, "phone": phone});
    let mut scenario = Scenario::new(PEOPLE, "").with(&[
        person(1, "Oslo"),
        person(2, "Oslo"),
        with_phone(3, "Oslo", "555"),
        json!({"id": 3, "city": "Rome", "dead": true}),
        person(2, "Rome"),
    ]);
    scenario.partitions[0].trusted.offset = 4;
    for city in ["Oslo", "Rome", "Aden"] {
        assert_eq!(
            scenario.against(&[person(1, "Oslo"), person(2, city), with_phone(3, city, "555")]),
            ["1 equal", "1 PastCheckpoint", "1 DeadLetter"]
        );
        assert_eq!(
            scenario.against(&[with_phone(1, "Oslo", "777"), with_phone(3, city, "777")]),
            ["Different 3 phone '555' not '777' t/0@2", "1 PastCheckpoint", "1 NotInLog"]
        );
    }
    scenario.is_strict = true;
    assert_eq!(
        scenario.against(&[with_phone(1, "Oslo", "777"), with_phone(3, "Oslo", "555")]),
        ["Different 1 phone null not '777'", "1 PastCheckpoint", "1 DeadLetter"]
    );
}

#[test]
fn a_row_that_a_record_past_the_checkpoint_touches_is_inconclusive() {
    let mut scenario =
        Scenario::new(PEOPLE, PUT_AND_DELETE).with(&[person(1, "a"), person(2, "a"), person(3, "a")]);
    scenario = scenario.with(&[person(1, "b"), json!({"do": "delete", "id": 2})]);
    scenario.partitions[0].trusted.offset = 3;
    assert_eq!(
        scenario.against(&[person(1, "a"), person(2, "a"), person(3, "a")]),
        ["1 equal", "2 PastCheckpoint"]
    );
    assert_eq!(scenario.against(&[person(1, "b")]), ["Missing 3 t/0@2", "2 PastCheckpoint"]);
}

#[test]
fn a_checkpoint_that_may_have_rewound_is_trusted_only_up_to_its_durable_position() {
    let at = |next_offset| Position { next_offset, ..Position::default() };
    let nodes = |start| Probe {
        began: tokio::time::Instant::now(),
        nodes: [(Uuid::nil(), start)].into(),
        absent: [].into(),
        can_spare_a_node: false,
    };
    let base = Checkpoint::first(&OffsetRange { topic_id: String::new(), oldest: 0, end: 0 });
    let stored = |epoch, durable, settled| Checkpoint {
        epoch,
        durable: at(durable),
        settled: at(settled),
        nodes: NodeHistory::default().begun_anew(&nodes(7)),
        ..base.clone()
    };
    let first = stored(1, 30, 50);
    let after = |now: Option<Checkpoint>, start| {
        let mut trusted = TrustedOffset::of(&first);
        trusted.update(&first, now.as_ref(), &nodes(start));
        trusted.update(&first, Some(&first), &nodes(7));
        (trusted.offset, trusted.max_epoch)
    };
    assert_eq!(after(Some(stored(1, 60, 90)), 7), (50, 1));
    assert_eq!(after(Some(stored(2, 60, 90)), 7), (30, 2));
    assert_eq!(after(Some(stored(1, 30, 50)), 8), (30, 1));
    assert_eq!(after(Some(stored(3, 10, 90)), 7), (10, 3));
    assert_eq!(after(None, 7), (0, 1));
}

#[test]
fn a_checkpoint_stays_trusted_unless_a_consumer_would_go_back_from_it() {
    let at = |next_offset| Position { next_offset, ..Position::default() };
    let nodes = |starts: [i32; 3], can_spare_a_node| Probe {
        began: tokio::time::Instant::now(),
        nodes: (0..).map(Uuid::from_u128).zip(starts).collect(),
        absent: [].into(),
        can_spare_a_node,
    };
    let mut stored = Checkpoint {
        durable: at(30),
        settled: at(50),
        nodes: NodeHistory::default().begun_anew(&nodes([1, 1, 1], true)),
        ..Checkpoint::first(&OffsetRange { topic_id: String::new(), oldest: 0, end: 0 })
    };
    let trusted_offset = |stored: &Checkpoint, probe| {
        let mut trusted = TrustedOffset::of(stored);
        trusted.update(stored, Some(stored), &probe);
        trusted.offset
    };
    assert_eq!(trusted_offset(&stored, nodes([2, 1, 1], true)), 50);
    assert_eq!(trusted_offset(&stored, nodes([2, 1, 1], false)), 30);
    assert_eq!(trusted_offset(&stored, nodes([2, 2, 1], true)), 30);
    stored.stamps.has_log_writes = true;
    assert_eq!(trusted_offset(&stored, nodes([1, 1, 1], true)), 30);
}

#[test]
fn a_dead_letter_leaves_its_cells_inconclusive_until_a_later_record_sets_them() {
    let dead = json!({"id": 1, "city": "b", "dead": true});
    let scenario = Scenario::new(PEOPLE, "").with(&[json!({"id": 1, "city": "a", "phone": "1"}), dead]);
    for city in ["a", "b"] {
        assert_eq!(scenario.against(&[json!({"id": 1, "city": city, "phone": "1"})]), ["1 DeadLetter"]);
    }
    assert_eq!(scenario.against(&[person(1, "a")]), ["Different 1 phone '1' not null t/0@0"]);
    let scenario = scenario.with(&[person(1, "c")]);
    assert_eq!(scenario.against(&[json!({"id": 1, "city": "c", "phone": "1"})]), ["1 equal"]);
}

#[test]
fn a_rejected_record_without_a_letter_explains_only_earlier_records_of_its_key() {
    let mut scenario = Scenario::new(PEOPLE, "").with(&[person(1, "a"), person(2, "a"), person(3, "a")]);
    scenario.partitions[0].rejected_without_letter.extend([(1, 9), (3, 1)]);
    assert_eq!(scenario.against(&[]), ["Missing 2 t/0@1", "Missing 3 t/0@2", "1 DeadLetter"]);
}

#[test]
fn skipped_records_are_inconclusive_but_those_that_a_late_route_missed_differ() {
    let mut scenario = Scenario::new(PEOPLE, "").with(&[person(1, "a"), person(2, "a"), person(3, "a")]);
    scenario.partitions[0].skipped = 0..1;
    scenario.partitions[0].routes[0].since_offset = 2;
    assert_eq!(scenario.against(&[]), ["Missing 2 t/0@1 backfill", "Missing 3 t/0@2", "1 Skipped"]);
    assert_eq!(scenario.against(&[person(1, "a"), person(2, "a"), person(3, "a")]), ["2 equal", "1 Skipped"]);
}

#[test]
fn records_lost_to_retention_explain_only_what_they_can_have_overwritten() {
    let lost = Some(LostRecords { end: 0, max_tick_us: NOW_MS * 1_000 });
    let mut scenario =
        Scenario::new(PEOPLE, "").with_dated(0, -9, &person(1, "a")).with_dated(0, 9, &person(2, "a"));
    scenario = scenario.with_dated(1, 0, &person(3, "a"));
    scenario.partitions[1].lost = lost;
    assert_eq!(scenario.against(&[]), ["Missing 2 t/0@1", "Missing 3 t/1@0", "1 Retention"]);

    let mut versioned = Scenario::new(PEOPLE, "version = 'value.id'").with(&[person(1, "a")]);
    versioned.partitions[0].lost = lost;
    assert_eq!(versioned.against(&[person(1, "b")]), ["1 Retention"]);
}

#[test]
fn a_cell_that_has_expired_is_inconclusive_and_a_live_one_is_compared() {
    let aged = |scenario: Scenario| {
        scenario.with_dated(0, -3_600_001, &person(1, "a")).with_dated(0, -3_599_000, &person(2, "a"))
    };
    let by_table = Scenario { default_ttl_ms: Some(3_600_000), ..Scenario::new(PEOPLE, "") };
    for scenario in [aged(Scenario::new(PEOPLE, "ttl = '1h'")), aged(by_table)] {
        assert_eq!(scenario.against(&[]), ["Missing 2 t/0@1", "1 Expired"]);
        assert_eq!(scenario.against(&[person(1, "a"), person(2, "a")]), ["1 equal", "1 Expired"]);
    }
    let for_ever = Scenario { default_ttl_ms: Some(3_600_000), ..Scenario::new(PEOPLE, "ttl = '0s'") };
    assert_eq!(aged(for_ever).against(&[person(2, "a")]), ["Missing 1 t/0@0", "1 equal"]);
}

#[test]
fn two_partitions_within_an_epoch_of_each_other_are_inconclusive_unless_they_agree() {
    let mut scenario =
        Scenario::new(PEOPLE, "").with_dated(0, 0, &person(1, "a")).with_dated(1, 1, &person(1, "b"));
    scenario = scenario.with_dated(0, 5, &person(2, "a")).with_dated(1, 5, &person(2, "a"));
    assert_eq!(scenario.against(&[person(1, "b"), person(2, "a")]), ["2 equal"]);
    scenario.partitions[0].trusted.max_epoch = 1_000;
    for city in ["a", "b"] {
        assert_eq!(scenario.against(&[person(1, city), person(2, "a")]), ["1 equal", "1 TooClose"]);
    }
}

#[test]
fn equal_versions_that_both_expire_are_inconclusive() {
    let scenario =
        Scenario::new(PEOPLE, "version = 'value.id'\nttl = '1h'").with(&[person(1, "b"), person(1, "a")]);
    assert_eq!(scenario.against(&[person(1, "a")]), ["1 TooClose"]);
}

#[test]
fn what_the_log_never_mentions_differs_only_for_a_strict_check() {
    let rows = [json!({"id": 1, "city": "a", "phone": "1"}), person(2, "a")];
    let scenario = Scenario::new(PEOPLE, "").with(&[person(1, "a")]);
    assert_eq!(scenario.against(&rows), ["2 NotInLog"]);
    let mut scenario = Scenario { is_strict: true, ..scenario };
    assert_eq!(scenario.against(&rows), ["Different 1 phone null not '1'", "Extra 2"]);
    scenario.partitions[1].lost = Some(LostRecords { end: 5, max_tick_us: 0 });
    assert_eq!(scenario.against(&rows), ["2 Retention"]);
}
