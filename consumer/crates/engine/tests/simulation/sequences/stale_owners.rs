//! Sequences in which a frozen consumer resumes, and does not know yet that it has been replaced.

use std::time::Duration;

use strait_engine::error::ErrorKind;
use strait_engine::worker::Command;

use super::{MINUTE_MS, ROW, cell, cluster, event, put};
use crate::cluster::on_paused_clock;
use crate::model::group::Health;
use crate::model::network::Delivery;
use crate::model::{START_MS, sleep_ms};
use crate::workload::event::{Event, Route, Step};

#[test]
fn a_stale_owner_whose_list_write_timed_out_gets_no_new_epoch() {
    on_paused_clock(async {
        let cluster = cluster(false);
        let stale = cluster.start();
        cluster.wait_for_checkpoint().await;
        let lost_reply =
            Delivery::Failed { kind: ErrorKind::Timeout, error_after_ms: 500, request_ms: Some(1) };
        cluster.world().scripted_writes.push_back(lost_reply);
        cluster.wait_for_write('l', cluster.send(put("l"))).await;
        cluster.set_health(stale, Health::Frozen);
        cluster.start();
        let last = cluster.send(put("l"));
        cluster.wait_for_checkpoint().await;
        let epoch = cluster.epoch();

        cluster.set_health(stale, Health::Running);
        sleep_ms(1).await;
        // The stale owner has rewound by now, and can reach the group. Each freeze puts off its next heartbeat, so it
        // does not learn that it was dropped.
        for _ in 0..100 {
            cluster.set_health(stale, Health::Frozen);
            cluster.set_health(stale, Health::Running);
            sleep_ms(1).await;
        }
        assert!(!cluster.world().group.members[stale].is_in_group);
        assert_eq!(cluster.epoch(), epoch);
        assert_eq!(cluster.world().group.assignments[0].committed_epoch, epoch);
        cluster.set_health(stale, Health::Ended);
        assert_eq!(cell(&cluster.final_tables().await, 'l'), Some(&[last, 0][..]));
    });
}

#[test]
fn a_stale_owner_that_flushes_moves_neither_the_checkpoint_nor_a_row_back() {
    on_paused_clock(async {
        let cluster = cluster(false);
        let stale = cluster.start();
        cluster.wait_for_checkpoint().await;
        cluster.wait_for_write('v', cluster.send(put("v"))).await;
        cluster.send(put("v"));
        sleep_ms(1).await;
        cluster.set_health(stale, Health::Frozen);
        cluster.start();
        let last = cluster.send_repeatedly(5, &put("v"));
        cluster.wait_for_checkpoint().await;

        cluster.resume_before_heartbeat(stale).await;
        assert!(cluster.world().is_caught_up());
        assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[last][..]));
    });
}

#[test]
fn a_stale_owner_does_not_accept_a_record_time_that_was_too_far_ahead_for_its_successor() {
    on_paused_clock(async {
        let cluster = cluster(false);
        let stale = cluster.start();
        cluster.send(put("v"));
        cluster.wait_for_checkpoint().await;
        cluster.set_health(stale, Health::Frozen);
        cluster.start();
        cluster.send(Event { time_ms: Some(START_MS + 61 * MINUTE_MS), ..put("v") });
        cluster.wait_for_checkpoint().await;
        sleep_ms(2 * MINUTE_MS).await;

        cluster.resume_before_heartbeat(stale).await;
        cluster.set_health(stale, Health::Ended);
        let last = cluster.send(Event { time_ms: Some(START_MS + 3 * MINUTE_MS), ..put("v") });
        assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[last][..]));
    });
}

#[test]
fn a_stale_owner_that_is_given_its_partition_again_does_not_put_its_old_epoch_back() {
    on_paused_clock(async {
        let mut cluster = cluster(false);
        cluster.limits.drain = Duration::from_secs(60);
        let stale = cluster.start();
        cluster.wait_for_checkpoint().await;
        cluster.world().scripted_writes.push_back(Delivery::Answered { request_ms: 1, reply_ms: 10_000 });
        cluster.wait_for_write('v', cluster.send(put("v"))).await;
        cluster.send_command(stale, Command::Stop);
        sleep_ms(1).await;
        cluster.set_health(stale, Health::Frozen);
        let successor = cluster.start();
        cluster.wait_for_checkpoint().await;
        cluster.send_command(successor, Command::Stop);
        let epoch = cluster.epoch();

        cluster.set_health(stale, Health::Running);
        sleep_ms(15_000).await;
        assert!(cluster.live_consumers().is_empty());
        assert_eq!(cluster.world().group.assignments[0].committed_epoch, epoch);
    });
}

/// The stale owner and its successor race to save the checkpoint. So this tries every combination of when the stale
/// owner is frozen and when it resumes.
#[test]
fn a_stale_owner_that_was_rewinding_leaves_no_replay_half_done() {
    for frozen_ms in 4..16 {
        for resumed_ms in 0..12 {
            on_paused_clock(freeze_during_rewind(frozen_ms, resumed_ms));
        }
    }
}

async fn freeze_during_rewind(frozen_ms: i64, resumed_ms: i64) {
    let mut cluster = cluster(true);
    cluster.limits.batch_rows = 1;
    cluster.limits.linger = Duration::ZERO;
    let stale = cluster.start();
    cluster.send(event(vec![Step::new(Route::DeletePrefix, &ROW[..2], "")]));
    let last = cluster.send(put("v"));
    cluster.wait_for_checkpoint().await;
    cluster.replan(stale, cluster.plans.altered());
    sleep_ms(frozen_ms).await;
    cluster.set_health(stale, Health::Frozen);
    let successor = cluster.start();
    while cluster.world().group.assignments[0].owner != Some(successor) {
        sleep_ms(1).await;
    }
    sleep_ms(resumed_ms).await;
    cluster.set_health(successor, Health::Frozen);

    let lost = Delivery::Failed { kind: ErrorKind::Timeout, error_after_ms: 500, request_ms: None };
    cluster.world().scripted_writes.extend([Delivery::Answered { request_ms: 1, reply_ms: 0 }, lost]);
    cluster.set_health(stale, Health::CutOff);
    sleep_ms(50).await;
    cluster.set_health(stale, Health::Ended);
    assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[last][..]));
}
