//! The operator moves the checkpoint.

use strait_engine::error::ErrorKind;

use super::{MINUTE_MS, ROW, cell, cluster, event, put};
use crate::cluster::on_paused_clock;
use crate::model::database::{Change, SYNC_MS};
use crate::model::group::Health;
use crate::model::network::Fate;
use crate::model::{START_MS, pause};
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
            pause(5 * SYNC_MS).await;
            cluster.stop_all().await;
            cluster.compact(|| true);
            assert_eq!(cluster.world().log.partitions[0].entries.len(), 1);
            cluster.reset(|oldest, _| oldest).await;
            cluster.catch_up().await;

            let last = cluster.send(change());
            assert_eq!(cell(&cluster.tables().await, 'l'), Some(&[last, 0][..]));
        });
    }
}

#[test]
fn a_reset_moves_the_checkpoint_back_and_the_tables_converge() {
    on_paused_clock(async {
        let cluster = cluster(false);
        let last = (0..9).fold(0, |_, _| cluster.send(put("lv")));
        cluster.catch_up().await;
        pause(SYNC_MS).await;
        cluster.reset(|_, _| 4).await;
        assert!(cluster.world().database.checkpoint(0).is_some_and(|stored| stored.settled.next_offset <= 4));
        assert_eq!(cell(&cluster.tables().await, 'l'), Some(&[last, 0][..]));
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
        assert_eq!(cell(&cluster.tables().await, 'v'), Some(&[last][..]));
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
        pause(5_000).await;
        cluster.reset(|oldest, _| oldest).await;
        cluster.catch_up().await;
        assert_eq!(rows(), [].into());
        assert_eq!(cluster.tables().await, [].into());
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
        cluster.checkpointed().await;
        let lost = Fate::Failed { kind: ErrorKind::Timeout, heard_ms: 5_000, there_ms: None };
        cluster.world().write_fates.push_back(lost);
        let last = cluster.send(earlier("v"));
        pause(100).await;
        cluster.stop_all().await;

        cluster.reset(|oldest, _| oldest).await;
        assert_eq!(cell(&cluster.tables().await, 'v'), Some(&[last][..]));
    });
}

#[test]
fn a_rewind_during_a_replay_keeps_new_records_above_the_floor() {
    on_paused_clock(async {
        let cluster = cluster(true);
        cluster.send(Event { form: Form::Keyed, time_ms: Some(START_MS + MINUTE_MS), ..put("v") });
        cluster.send(Event { form: Form::Keyed, ..put("lmtvw") });
        cluster.start();
        pause(5 * SYNC_MS).await;
        cluster.stop_all().await;
        cluster.compact(|| true);
        cluster.reset(|oldest, _| oldest).await;

        let last = cluster.send(put("v"));
        cluster.start();
        cluster.checkpointed().await;
        assert!(cluster.crash(0, 100, |change| matches!(change, Change::Checkpoint { .. })) > 0);
        assert_eq!(cell(&cluster.tables().await, 'v'), Some(&[last][..]));
    });
}

#[test]
fn a_reset_outranks_a_clock_that_an_undated_first_record_started_twice() {
    on_paused_clock(async {
        let mut cluster = cluster(false);
        cluster.send(Event { time_ms: None, ..put("v") });
        cluster.start();
        cluster.checkpointed().await;
        cluster.set(0, Health::Ended);
        assert!(cluster.crash(0, 100, |change| matches!(change, Change::Checkpoint { .. })) > 0);

        cluster.limits.checkpoint_interval *= 100;
        let unsaved = cluster.send(put("v"));
        let second = cluster.start();
        cluster.written('v', unsaved).await;
        cluster.set(second, Health::Ended);
        cluster.limits.checkpoint_interval /= 100;

        cluster.reset(|oldest, _| oldest).await;
        let last = cluster.send(put("v"));
        assert_eq!(cell(&cluster.tables().await, 'v'), Some(&[last][..]));
    });
}
