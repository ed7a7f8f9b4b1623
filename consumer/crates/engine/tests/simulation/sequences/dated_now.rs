//! Sequences in which writes are dated now. Every write is also checked to be sent within 2 s of its stamp.

use strait_engine::worker::Command;

use super::{SMALLEST, cell, cluster, cluster_of, put};
use crate::cluster::{Cluster, on_paused_clock};
use crate::model::group::Health;
use crate::model::{START_MS, sleep_ms};
use crate::workload::event::Event;
use crate::workload::schema::Dating;

fn cluster_with_cdc() -> Cluster {
    cluster_of(&SMALLEST, false, Dating::Cdc)
}

impl Cluster {
    fn start_with_clock_error(&mut self, clock_error_ms: i64) -> usize {
        self.clock_error_ms = clock_error_ms;
        self.start()
    }
}

/// The stale owner's clock is ahead, and it wakes at any time from just after the takeover until long after.
#[test]
fn a_stale_owner_that_wakes_with_records_waiting_sets_no_row_back() {
    for frozen_ms in (1_600..9_000).step_by(400) {
        on_paused_clock(async {
            let mut cluster = cluster_with_cdc();
            let stale = cluster.start_with_clock_error(2_000);
            cluster.wait_for_write('v', cluster.send(put("v"))).await;
            cluster.set_health(stale, Health::Frozen);
            cluster.send(put("lv"));
            cluster.start_with_clock_error(0);
            sleep_ms(frozen_ms).await;

            cluster.resume_before_heartbeat(stale).await;
            cluster.set_health(stale, Health::Ended);
            let last = cluster.send(put("lv"));
            assert_eq!(cell(&cluster.final_tables().await, 'l'), Some(&[last, 0][..]));
        });
    }
}

#[test]
fn the_next_owner_wins_after_a_clean_handover_from_a_clock_that_is_ahead_and_waits_for_no_lease() {
    on_paused_clock(async {
        let mut cluster = cluster_with_cdc();
        let ahead = cluster.start_with_clock_error(2_000);
        cluster.wait_for_write('v', cluster.send(put("v"))).await;
        cluster.send_command(ahead, Command::Stop);
        sleep_ms(200).await;
        cluster.start_with_clock_error(0);
        let began_ms = cluster.world().now_ms();
        let last = cluster.send(put("v"));
        cluster.wait_for_write('v', last).await;
        assert!(cluster.world().now_ms() - began_ms < 2_500);
        assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[last][..]));
    });
}

#[test]
fn writes_that_waited_through_an_outage_are_stamped_again_and_a_clock_that_is_behind_still_wins() {
    on_paused_clock(async {
        let mut cluster = cluster_with_cdc();
        let first = cluster.start_with_clock_error(1_000);
        cluster.wait_for_write('v', cluster.send(put("v"))).await;
        let until_ms = cluster.world().now_ms() + 60_000;
        cluster.world().database.down_until_ms = until_ms;
        cluster.wait_for_write('v', cluster.send_repeatedly(5, &put("lv"))).await;
        cluster.set_health(first, Health::Ended);
        cluster.start_with_clock_error(-1_000);
        let last = cluster.send(put("lv"));
        assert_eq!(cell(&cluster.final_tables().await, 'l'), Some(&[last, 0][..]));
    });
}

#[test]
fn a_backlog_is_read_at_the_pace_of_a_slow_database_without_a_rewind() {
    on_paused_clock(async {
        let mut cluster = cluster_with_cdc();
        cluster.limits.batch_rows = 1;
        cluster.share.writes_per_second = Some(20.0);
        for column in ["v", "w"].repeat(100) {
            cluster.send(put(column));
        }
        cluster.start();
        cluster.wait_for_checkpoint().await;
        assert_eq!(cluster.epoch(), 1);
        cluster.final_tables().await;
    });
}

#[test]
fn a_table_moves_to_now_and_back_although_a_record_was_dated_ahead() {
    on_paused_clock(async {
        let mut cluster = cluster(true);
        let consumer = cluster.start();
        cluster
            .wait_for_write('v', cluster.send(Event { time_ms: Some(START_MS + 30_000), ..put("v") }))
            .await;
        cluster.replan(consumer, cluster.plans.with_dating(Dating::Cdc));
        let second = cluster.send(put("v"));
        sleep_ms(10_000).await;
        assert!(cluster.readiness(consumer).is_err_and(|cause| cause.contains("is dated now, and waits")));
        cluster.wait_for_write('v', second).await;

        sleep_ms(60_000).await;
        for dating in [Dating::Default, Dating::Log] {
            cluster.replan(consumer, cluster.plans.with_dating(dating));
            cluster.wait_for_write('v', cluster.send(put("v"))).await;
            cluster.wait_for_checkpoint().await;
            let tables = cluster.world().database.checkpoint(0).map(|stored| stored.stamps.tables.len());
            assert_eq!(tables, Some(if dating == Dating::Log { 0 } else { 2 }));
        }
        cluster.stop_all().await;
        let highest_us = cluster.world().database.checkpoint(0).map(|stored| stored.stamps.highest_us);
        cluster.reset(|oldest, _| oldest).await;
        let tick_us = cluster.world().database.checkpoint(0).map(|stored| stored.settled.tick_us);
        assert!(tick_us >= highest_us, "a replay with another mapping must outrank the stamps");
        cluster.final_tables().await;
    });
}

#[test]
fn a_partition_whose_commits_fail_stops_writing_and_says_why() {
    on_paused_clock(async {
        let cluster = cluster_with_cdc();
        let consumer = cluster.start();
        let first = cluster.send(put("v"));
        cluster.wait_for_write('v', first).await;
        cluster.set_health(consumer, Health::CutOff);
        sleep_ms(5_000).await;
        cluster.send(put("v"));
        sleep_ms(8_000).await;
        assert_eq!(cell(&cluster.world().database.tables(START_MS), 'v'), Some(&[first][..]));
        assert!(cluster.readiness(consumer).is_err_and(|cause| cause.contains("to accept a commit")));
        cluster.final_tables().await;
    });
}
