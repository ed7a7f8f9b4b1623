//! Sequences in which an operator resets the offsets.

use strait_engine::error::ErrorKind;

use super::{MINUTE_MS, ROW, cell, cluster, event, put};
use crate::cluster::on_paused_clock;
use crate::model::database::{Change, SYNC_MS};
use crate::model::group::Health;
use crate::model::network::Delivery;
use crate::model::{START_MS, sleep_ms};
use crate::workload::event::{Event, Form, Route, Step};

#[test]
fn the_last_of_a_burst_wins_after_compaction_and_a_reset() {
    for is_list_frozen in [false, true] {
        on_paused_clock(async {
            let cluster = cluster(is_list_frozen);
            let change = || Event { form: Form::Keyed, ..put("lmtvw") };
            cluster.start();
            for _ in 0..5_000 {
                cluster.send(change());
            }
            sleep_ms(5 * SYNC_MS).await;
            cluster.stop_all().await;
            cluster.compact(|| true);
            assert_eq!(cluster.world().log.partitions[0].entries.len(), 1);
            cluster.reset(|oldest, _| oldest).await;
            cluster.catch_up().await;

            let last = cluster.send(change());
            assert_eq!(cell(&cluster.final_tables().await, 'l'), Some(&[last, 0][..]));
        });
    }
}

#[test]
fn a_reset_moves_the_checkpoint_back_and_the_tables_converge() {
    on_paused_clock(async {
        let cluster = cluster(false);
        let last = cluster.send_repeatedly(9, &put("lv"));
        cluster.catch_up().await;
        sleep_ms(SYNC_MS).await;
        cluster.reset(|_, _| 4).await;
        assert!(cluster.world().database.checkpoint(0).is_some_and(|stored| stored.settled.next_offset <= 4));
        assert_eq!(cell(&cluster.final_tables().await, 'l'), Some(&[last, 0][..]));
    });
}

#[test]
fn the_records_of_a_recreated_topic_win_though_dated_earlier() {
    on_paused_clock(async {
        let cluster = cluster(false);
        for _ in 0..9 {
            cluster.send(Event { time_ms: Some(START_MS + 30 * MINUTE_MS), ..put("v") });
        }
        cluster.catch_up().await;
        cluster.world().log.recreate();
        let last = cluster.send(Event { time_ms: Some(START_MS - 30 * MINUTE_MS), ..put("v") });
        cluster.reset(|oldest, _| oldest).await;
        assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[last][..]));
    });
}

#[test]
fn an_expired_row_stays_gone_when_a_reset_replays_it() {
    on_paused_clock(async {
        let cluster = cluster(false);
        let rows = || {
            let world = cluster.world();
            world.database.tables(world.now_ms())
        };
        let value = cluster.send(event(vec![Step { ttl_s: Some(5), ..Step::new(Route::Put, &ROW, "lv") }]));
        cluster.catch_up().await;
        assert_eq!(cell(&rows(), 'v'), Some(&[value][..]));
        sleep_ms(5_000).await;
        cluster.reset(|oldest, _| oldest).await;
        cluster.catch_up().await;
        assert_eq!(rows(), [].into());
        assert_eq!(cluster.final_tables().await, [].into());
    });
}

#[test]
fn a_record_that_was_read_but_not_written_still_wins_after_a_reset() {
    on_paused_clock(async {
        let cluster = cluster(true);
        cluster.send(put("v"));
        cluster.catch_up().await;
        cluster.world().log.recreate();
        cluster.reset(|oldest, _| oldest).await;
        let earlier = |columns| Event { time_ms: Some(START_MS - MINUTE_MS), ..put(columns) };
        cluster.send(earlier("w"));
        cluster.start();
        cluster.wait_for_checkpoint().await;
        let lost = Delivery::Failed { kind: ErrorKind::Timeout, error_after_ms: 5_000, request_ms: None };
        cluster.world().scripted_writes.push_back(lost);
        let last = cluster.send(earlier("v"));
        sleep_ms(100).await;
        cluster.stop_all().await;

        cluster.reset(|oldest, _| oldest).await;
        assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[last][..]));
    });
}

#[test]
fn a_rewind_during_a_replay_keeps_new_records_above_the_high_water_mark() {
    on_paused_clock(async {
        let cluster = cluster(true);
        cluster.send(Event { form: Form::Keyed, time_ms: Some(START_MS + MINUTE_MS), ..put("v") });
        cluster.send(Event { form: Form::Keyed, ..put("lmtvw") });
        cluster.start();
        sleep_ms(5 * SYNC_MS).await;
        cluster.stop_all().await;
        cluster.compact(|| true);
        cluster.reset(|oldest, _| oldest).await;

        let last = cluster.send(put("v"));
        cluster.start();
        cluster.wait_for_checkpoint().await;
        assert!(cluster.crash(0, 100, |change| matches!(change, Change::Checkpoint { .. })) > 0);
        assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[last][..]));
    });
}

#[test]
fn a_reset_outranks_a_clock_that_an_undated_first_record_started_twice() {
    on_paused_clock(async {
        let mut cluster = cluster(false);
        cluster.send(Event { time_ms: None, ..put("v") });
        cluster.start();
        cluster.wait_for_checkpoint().await;
        cluster.set_health(0, Health::Ended);
        assert!(cluster.crash(0, 100, |change| matches!(change, Change::Checkpoint { .. })) > 0);

        cluster.limits.checkpoint_interval *= 100;
        let unsaved = cluster.send(put("v"));
        let second = cluster.start();
        cluster.wait_for_write('v', unsaved).await;
        cluster.set_health(second, Health::Ended);
        cluster.limits.checkpoint_interval /= 100;

        cluster.reset(|oldest, _| oldest).await;
        let last = cluster.send(put("v"));
        assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[last][..]));
    });
}
