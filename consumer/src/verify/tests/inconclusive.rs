//! What cannot be judged is neither equal nor different.

use serde_json::{Value, json};
use strait_engine::progress::checkpoint::{Checkpoint, NodeStarts, OffsetRange};
use strait_engine::progress::clock::Position;
use uuid::Uuid;

use super::super::evidence::{Lost, Standing};
use super::{NOW_MS, PEOPLE, PUT_AND_DELETE, Story};

fn person(id: i32, city: &str) -> Value {
    json!({"do": "put", "id": id, "city": city})
}

#[test]
fn a_row_that_a_record_past_the_checkpoint_touches_is_not_judged() {
    let mut story =
        Story::new(PEOPLE, PUT_AND_DELETE).with(&[person(1, "a"), person(2, "a"), person(3, "a")]);
    story = story.with(&[person(1, "b"), json!({"do": "delete", "id": 2})]);
    story.lanes[0].standing.trusted_until = 3;
    assert_eq!(
        story.against(&[person(1, "a"), person(2, "a"), person(3, "a")]),
        ["1 equal", "2 PastCheckpoint"]
    );
    assert_eq!(story.against(&[person(1, "b")]), ["Missing 3 t/0@2", "2 PastCheckpoint"]);
}

#[test]
fn a_checkpoint_that_may_have_rewound_vouches_only_for_what_was_durable() {
    let at = |next_offset| Position { next_offset, ..Position::default() };
    let nodes = |start| NodeStarts::from([(Uuid::nil(), start)]);
    let base = Checkpoint::first(&OffsetRange { topic_id: String::new(), oldest: 0, end: 0 });
    let stored = |epoch, durable, settled| Checkpoint {
        epoch,
        durable: at(durable),
        settled: at(settled),
        nodes: nodes(7),
        ..base.clone()
    };
    let first = stored(1, 30, 50);
    let after = |now: Option<Checkpoint>, start| {
        let mut standing = Standing::of(&first);
        standing.heed(&first, now.as_ref(), &nodes(start));
        standing.heed(&first, Some(&first), &nodes(7));
        (standing.trusted_until, standing.epoch)
    };
    assert_eq!(after(Some(stored(1, 60, 90)), 7), (50, 1));
    assert_eq!(after(Some(stored(2, 60, 90)), 7), (30, 2));
    assert_eq!(after(Some(stored(1, 30, 50)), 8), (30, 1));
    assert_eq!(after(Some(stored(3, 10, 90)), 7), (10, 3));
    assert_eq!(after(None, 7), (0, 1));
}

#[test]
fn a_dead_letter_leaves_its_cells_open_until_a_later_record_sets_them() {
    let dead = json!({"id": 1, "city": "b", "dead": true});
    let story = Story::new(PEOPLE, "").with(&[json!({"id": 1, "city": "a", "phone": "1"}), dead]);
    for city in ["a", "b"] {
        assert_eq!(story.against(&[json!({"id": 1, "city": city, "phone": "1"})]), ["1 DeadLetter"]);
    }
    assert_eq!(story.against(&[person(1, "a")]), ["Different 1 phone '1' not null t/0@0"]);
    let story = story.with(&[person(1, "c")]);
    assert_eq!(story.against(&[json!({"id": 1, "city": "c", "phone": "1"})]), ["1 equal"]);
}

#[test]
fn a_rejected_record_without_a_letter_acquits_only_earlier_records_of_its_key() {
    let mut story = Story::new(PEOPLE, "").with(&[person(1, "a"), person(2, "a"), person(3, "a")]);
    story.lanes[0].unaccounted.extend([(1, 9), (3, 1)]);
    assert_eq!(story.against(&[]), ["Missing 2 t/0@1", "Missing 3 t/0@2", "1 DeadLetter"]);
}

#[test]
fn skipped_records_are_not_judged_but_those_that_a_late_route_missed_are() {
    let mut story = Story::new(PEOPLE, "").with(&[person(1, "a"), person(2, "a"), person(3, "a")]);
    (story.lanes[0].skipped, story.lanes[0].feeds[0].since) = (0..1, 2);
    assert_eq!(story.against(&[]), ["Missing 2 t/0@1 backfill", "Missing 3 t/0@2", "1 Skipped"]);
    assert_eq!(story.against(&[person(1, "a"), person(2, "a"), person(3, "a")]), ["2 equal", "1 Skipped"]);
}

#[test]
fn records_lost_to_retention_acquit_only_what_they_can_have_overwritten() {
    let lost = Some(Lost { end: 0, tick_us: NOW_MS * 1_000 });
    let mut story = Story::new(PEOPLE, "").then(0, -9, &person(1, "a")).then(0, 9, &person(2, "a"));
    story = story.then(1, 0, &person(3, "a"));
    story.lanes[1].lost = lost;
    assert_eq!(story.against(&[]), ["Missing 2 t/0@1", "Missing 3 t/1@0", "1 Retention"]);

    let mut versioned = Story::new(PEOPLE, "version = 'value.id'").with(&[person(1, "a")]);
    versioned.lanes[0].lost = lost;
    assert_eq!(versioned.against(&[person(1, "b")]), ["1 Retention"]);
}

#[test]
fn a_cell_that_has_expired_is_not_judged_and_one_that_lives_is() {
    let aged = |story: Story| story.then(0, -3_600_001, &person(1, "a")).then(0, -3_599_000, &person(2, "a"));
    let by_table = Story { default_ttl_ms: Some(3_600_000), ..Story::new(PEOPLE, "") };
    for story in [aged(Story::new(PEOPLE, "ttl = '1h'")), aged(by_table)] {
        assert_eq!(story.against(&[]), ["Missing 2 t/0@1", "1 Expired"]);
        assert_eq!(story.against(&[person(1, "a"), person(2, "a")]), ["1 equal", "1 Expired"]);
    }
    let for_ever = Story { default_ttl_ms: Some(3_600_000), ..Story::new(PEOPLE, "ttl = '0s'") };
    assert_eq!(aged(for_ever).against(&[person(2, "a")]), ["Missing 1 t/0@0", "1 equal"]);
}

#[test]
fn two_partitions_within_an_epoch_of_each_other_are_too_close_to_call_unless_they_agree() {
    let mut story = Story::new(PEOPLE, "").then(0, 0, &person(1, "a")).then(1, 1, &person(1, "b"));
    story = story.then(0, 5, &person(2, "a")).then(1, 5, &person(2, "a"));
    assert_eq!(story.against(&[person(1, "b"), person(2, "a")]), ["2 equal"]);
    story.lanes[0].standing.epoch = 1_000;
    for city in ["a", "b"] {
        assert_eq!(story.against(&[person(1, city), person(2, "a")]), ["1 equal", "1 TooClose"]);
    }
}

#[test]
fn equal_versions_that_both_expire_are_too_close_to_call() {
    let story =
        Story::new(PEOPLE, "version = 'value.id'\nttl = '1h'").with(&[person(1, "b"), person(1, "a")]);
    assert_eq!(story.against(&[person(1, "a")]), ["1 TooClose"]);
}

#[test]
fn what_the_log_never_mentions_differs_only_for_a_strict_check() {
    let rows = [json!({"id": 1, "city": "a", "phone": "1"}), person(2, "a")];
    let story = Story::new(PEOPLE, "").with(&[person(1, "a")]);
    assert_eq!(story.against(&rows), ["2 NotInLog"]);
    let mut story = Story { is_strict: true, ..story };
    assert_eq!(story.against(&rows), ["Different 1 phone null not '1'", "Extra 2"]);
    story.lanes[1].lost = Some(Lost { end: 5, tick_us: 0 });
    assert_eq!(story.against(&rows), ["2 Retention"]);
}
