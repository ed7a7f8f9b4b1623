//! Sequences with bad records, and with records whose writes overlap.

use std::time::Duration;

use strait_engine::error::ErrorKind;

use super::{ROW, cell, cluster, event, put};
use crate::cluster::on_paused_clock;
use crate::model::group::Health;
use crate::model::network::Delivery;
use crate::model::{START_MS, sleep_ms};
use crate::workload::event::{Event, FIXED_TTL_MS, Form, Route, Step};
use crate::workload::oracle::{MARKER, Tables};

/// The tables after `events`, each written before the next is sent.
fn tables_after(events: impl IntoIterator<Item = Event>) -> Tables {
    on_paused_clock(async {
        let cluster = cluster(false);
        cluster.start();
        for event in events {
            cluster.send(event);
            cluster.wait_for_checkpoint().await;
        }
        cluster.final_tables().await
    })
}

#[test]
fn a_dead_letter_replayed_twice_writes_only_what_the_later_record_did_not() {
    on_paused_clock(async {
        let mut cluster = cluster(false);
        let dead = cluster.send(Event { form: Form::RejectedByRoute, ..put("lvw") });
        let later = cluster.send(put("v"));
        for _ in 0..3 {
            let id = cluster.start();
            sleep_ms(2_000).await;
            cluster.set_health(id, Health::Ended);
        }
        cluster.is_pipeline_fixed = true;
        let killed = tokio::time::timeout(Duration::from_millis(1_100), cluster.replay()).await;
        assert!(killed.is_err());
        cluster.wait_for_write('l', dead).await;
        assert_eq!(cluster.world().database.dead_letters().len(), 1);

        let tables = cluster.final_tables().await;
        let cells = ['l', 'v', 'w'].map(|column| cell(&tables, column).unwrap_or_default());
        assert_eq!(cells, [&[dead, 0][..], &[later], &[dead]]);
        assert!(cluster.world().database.dead_letters().is_empty());
    });
}

#[test]
fn a_write_survives_if_the_one_that_superseded_it_is_refused() {
    on_paused_clock(async {
        let cluster = cluster(false);
        let superseded = cluster.send(put("v"));
        cluster.send(Event { form: Form::RefusedByDatabase, ..put("v") });
        assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[superseded][..]));
        assert_eq!(cluster.world().database.dead_letters().len(), 1);
    });
}

#[test]
fn the_checkpoint_waits_for_a_write_that_later_ones_overtake() {
    on_paused_clock(async {
        let cluster = cluster(false);
        let lost = Delivery::Failed { kind: ErrorKind::Timeout, error_after_ms: 5_000, request_ms: None };
        cluster.world().scripted_writes.extend([Delivery::Answered { request_ms: 1, reply_ms: 0 }, lost]);
        for p in 0..3 {
            cluster.send(event(vec![Step::new(Route::Put, &[p, 0, 0], "v")]));
        }
        let id = cluster.start();
        sleep_ms(3_000).await;
        cluster.set_health(id, Health::Ended);
        assert_eq!(cluster.world().database.checkpoint(0).map(|stored| stored.settled.next_offset), Some(1));
        assert_eq!(cluster.final_tables().await.keys().filter(|cell_id| cell_id.column == 'v').count(), 3);
    });
}

#[test]
fn changes_to_one_element_within_a_record_apply_in_order() {
    let step = |route, elements: &[i32]| Step { elements: elements.to_vec(), ..Step::new(route, &ROW, "mt") };
    let steps = vec![
        step(Route::Put, &[0, 1]),
        step(Route::RemoveElements, &[0, 2]),
        step(Route::AddElements, &[1, 2]),
    ];
    let tables = tables_after([event(steps)]);
    let set: Vec<_> =
        tables.keys().filter(|cell_id| cell_id.column == 't').map(|cell_id| cell_id.element).collect();
    assert_eq!(set, [Some(1), Some(2)]);
}

#[test]
fn a_row_written_twice_by_a_record_lives_as_long_as_the_second_write_says() {
    let step = |ttl_s| Step { ttl_s, ..Step::new(Route::Each, &ROW, "") };
    assert!(cell(&tables_after([event(vec![step(Some(1)), step(None)])]), MARKER).is_some());
    assert!(cell(&tables_after([event(vec![step(Some(600)), step(Some(1))])]), MARKER).is_none());
}

#[test]
fn an_expired_write_removes_a_row_that_a_record_dated_later_made() {
    let dated =
        |time_ms| Event { time_ms: Some(time_ms), ..event(vec![Step::new(Route::TtlInOwnTable, &ROW, "v")]) };
    assert_eq!(tables_after([dated(START_MS), dated(START_MS - 2 * FIXED_TTL_MS)]), [].into());
}

#[test]
fn an_expired_write_removes_a_row_that_another_route_made() {
    let old = |event| Event { time_ms: Some(START_MS - 2 * FIXED_TTL_MS), ..event };
    let events = [put("v"), event(vec![Step::new(Route::TtlInSharedTable, &ROW, "v")])];
    assert_eq!(tables_after(events.map(old)), [].into());
}

#[test]
fn a_deleted_row_does_not_come_back_with_the_static_cell_that_it_wrote() {
    let tables = tables_after([event(vec![
        Step::new(Route::Put, &ROW, "s"),
        Step::new(Route::DeletePrefix, &ROW[..2], ""),
        Step::new(Route::Patch, &[0, 0, 1], "v"),
    ])]);
    assert_eq!(cell(&tables, MARKER), None);
    assert!(tables.keys().any(|cell_id| cell_id.column == 's'));
}

#[test]
fn an_expired_row_keeps_the_elements_that_its_record_goes_on_to_add() {
    let expired = Step { ttl_s: Some(1), ..Step::new(Route::Put, &ROW, "lmtvw") };
    let added = Step { elements: vec![7], ..Step::new(Route::AddElements, &ROW, "t") };
    let tables = tables_after([Event { time_ms: Some(START_MS - 5_000), ..event(vec![expired, added]) }]);
    assert_eq!(tables.keys().map(|cell_id| cell_id.element).collect::<Vec<_>>(), [Some(7)]);
}

#[test]
fn a_new_plan_writes_records_again_only_if_their_table_has_other_columns() {
    for is_altered in [false, true] {
        on_paused_clock(async {
            let mut cluster = cluster(false);
            let consumer = cluster.start();
            cluster.wait_for_write('v', cluster.send(put("v"))).await;
            sleep_ms(10).await;
            cluster.world().trace = Some(Vec::new());
            let plans = if is_altered {
                cluster.plans.altered()
            } else {
                cluster.plans.with_dating(cluster.plans.dating)
            };
            cluster.replan(consumer, plans);
            sleep_ms(100).await;
            cluster.final_tables().await;
            let trace = cluster.world().trace.take().unwrap_or_default();
            assert_eq!(trace.iter().any(|line| line.contains(" writes Statement")), is_altered, "{trace:?}");
        });
    }
}
