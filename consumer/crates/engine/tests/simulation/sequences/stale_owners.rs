//! A consumer that was frozen wakes, and does not know yet that it has been replaced.

use std::time::Duration;

use strait_engine::error::ErrorKind;
use strait_engine::worker::Command;

use super::{MINUTE_MS, ROW, cell, cluster, event, put};
use crate::cluster::{Cluster, on_paused_clock};
use crate::model::group::Health;
use crate::model::network::Fate;
use crate::model::{START_MS, pause};
use crate::workload::event::{Event, Route, Step};

impl Cluster {
    /// Lets `id` run for a while before it hears from the group.
    async fn wake_unaware(&self, id: usize) {
        self.set(id, Health::CutOff);
        pause(100).await;
        self.set(id, Health::Running);
    }
}

#[test]
fn a_stale_owner_with_a_list_write_in_doubt_gets_no_new_epoch() {
    on_paused_clock(async {
        let cluster = cluster(false);
        let stale = cluster.start();
        cluster.checkpointed().await;
        let lost_reply = Fate::Failed { kind: ErrorKind::Timeout, heard_ms: 500, there_ms: Some(1) };
        cluster.world().write_fates.push_back(lost_reply);
        cluster.written('l', cluster.send(put("l"))).await;
        cluster.set(stale, Health::Frozen);
        cluster.start();
        let last = cluster.send(put("l"));
        cluster.checkpointed().await;
        let epoch = cluster.epoch();

        cluster.set(stale, Health::Running);
        pause(1).await;
        // It has rewound by now. It reaches the group, and is not told for as long as it keeps being frozen.
        for _ in 0..100 {
            cluster.set(stale, Health::Frozen);
            cluster.set(stale, Health::Running);
            pause(1).await;
        }
        assert!(!cluster.world().group.members[stale].is_in_group);
        assert_eq!((cluster.epoch(), cluster.world().group.seats[0].committed_epoch), (epoch, epoch));
        cluster.set(stale, Health::Ended);
        assert_eq!(cell(&cluster.tables().await, 'l'), Some(&[last, 0][..]));
    });
}

#[test]
fn a_stale_owner_that_flushes_moves_neither_the_checkpoint_nor_a_row_back() {
    on_paused_clock(async {
        let cluster = cluster(false);
        let stale = cluster.start();
        cluster.checkpointed().await;
        cluster.written('v', cluster.send(put("v"))).await;
        cluster.send(put("v"));
        pause(1).await;
        cluster.set(stale, Health::Frozen);
        cluster.start();
        let last = (0..5).fold(0, |_, _| cluster.send(put("v")));
        cluster.checkpointed().await;

        cluster.wake_unaware(stale).await;
        assert!(cluster.world().is_caught_up());
        assert_eq!(cell(&cluster.tables().await, 'v'), Some(&[last][..]));
    });
}

#[test]
fn a_stale_owner_does_not_believe_a_record_that_was_too_far_ahead_for_its_successor() {
    on_paused_clock(async {
        let cluster = cluster(false);
        let stale = cluster.start();
        cluster.send(put("v"));
        cluster.checkpointed().await;
        cluster.set(stale, Health::Frozen);
        cluster.start();
        cluster.send(Event { time_ms: Some(START_MS + 61 * MINUTE_MS), ..put("v") });
        cluster.checkpointed().await;
        pause(2 * MINUTE_MS).await;

        cluster.wake_unaware(stale).await;
        cluster.set(stale, Health::Ended);
        let last = cluster.send(Event { time_ms: Some(START_MS + 3 * MINUTE_MS), ..put("v") });
        assert_eq!(cell(&cluster.tables().await, 'v'), Some(&[last][..]));
    });
}

#[test]
fn a_stale_owner_that_is_given_its_partition_again_does_not_put_its_old_epoch_back() {
    on_paused_clock(async {
        let mut cluster = cluster(false);
        cluster.limits.drain = Duration::from_secs(60);
        let stale = cluster.start();
        cluster.checkpointed().await;
        cluster.world().write_fates.push_back(Fate::Answered { there_ms: 1, back_ms: 10_000 });
        cluster.written('v', cluster.send(put("v"))).await;
        cluster.tell(stale, Command::Stop);
        pause(1).await;
        cluster.set(stale, Health::Frozen);
        let successor = cluster.start();
        cluster.checkpointed().await;
        cluster.tell(successor, Command::Stop);
        let epoch = cluster.epoch();

        cluster.set(stale, Health::Running);
        pause(15_000).await;
        assert_eq!(cluster.living(), [0; 0]);
        assert_eq!(cluster.world().group.seats[0].committed_epoch, epoch);
    });
}

/// The two race for the checkpoint, so every pair of moments is tried: when the first is frozen, and when it wakes.
#[test]
fn a_stale_owner_that_was_rewinding_leaves_no_replay_half_done() {
    for (frozen_ms, woken_ms) in
        (4..16).flat_map(|frozen_ms| (0..12).map(move |woken_ms| (frozen_ms, woken_ms)))
    {
        on_paused_clock(async {
            let mut cluster = cluster(true);
            (cluster.limits.batch_rows, cluster.limits.linger) = (1, Duration::ZERO);
            let stale = cluster.start();
            cluster.send(event(vec![Step::new(Route::Cut, &ROW[..2], "")]));
            let last = cluster.send(put("v"));
            cluster.checkpointed().await;
            cluster.tell(stale, Command::Replan(cluster.client(Some(stale))));
            pause(frozen_ms).await;
            cluster.set(stale, Health::Frozen);
            let successor = cluster.start();
            while cluster.world().group.seats[0].owner != Some(successor) {
                pause(1).await;
            }
            pause(woken_ms).await;
            cluster.set(successor, Health::Frozen);

            let lost = Fate::Failed { kind: ErrorKind::Timeout, heard_ms: 500, there_ms: None };
            cluster.world().write_fates.extend([Fate::Answered { there_ms: 1, back_ms: 0 }, lost]);
            cluster.set(stale, Health::CutOff);
            pause(50).await;
            cluster.set(stale, Health::Ended);
            assert_eq!(cell(&cluster.tables().await, 'v'), Some(&[last][..]));
        });
    }
}
