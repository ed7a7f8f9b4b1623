//! Sequences on three nodes, with three replicas and a quorum of two.

use super::{SMALLEST, cell, cluster_of, put};
use crate::cluster::{Cluster, Layout, on_paused_clock};
use crate::model::database::{Change, SYNC_MS};
use crate::model::nodes::UNNOTICED_MS;
use crate::model::sleep_ms;
use crate::workload::schema::Dating;

/// Longer than any sequence, but not so long that waiting it out takes time.
const FOR_GOOD_MS: i64 = 60_000;
/// The time between two probes, and a little more.
const PROBE_MS: i64 = 600;

impl Cluster {
    /// A consumer that has been running for some sync periods.
    async fn replicated() -> Self {
        let cluster =
            cluster_of(&Layout { nodes: 3, is_replicated: true, ..SMALLEST }, false, Dating::Default);
        cluster.start();
        sleep_ms(5 * SYNC_MS).await;
        cluster
    }

    /// Writes a row, and waits for a checkpoint beyond it. Neither is synced yet.
    async fn write_row(&self) -> i32 {
        let value = self.send(put("v"));
        while !self.world().is_caught_up() {
            sleep_ms(1).await;
        }
        value
    }

    /// Crashes `node`, which loses its unsynced rows but keeps the checkpoints.
    fn lose_rows(&self, node: usize, down_ms: i64) -> usize {
        self.crash(node, down_ms, |change| matches!(change, Change::Checkpoint { .. }))
    }

    fn cut_off(&self, node: usize, duration_ms: i64) {
        let now_ms = self.world().now_ms();
        self.world().database.nodes.cut_off(node, now_ms, duration_ms);
    }
}

#[test]
fn a_rolling_restart_with_a_sync_period_between_nodes_rewinds_nothing() {
    on_paused_clock(async {
        let cluster = Cluster::replicated().await;
        for node in 0..3 {
            cluster.write_row().await;
            assert_eq!(cluster.lose_rows(node, 3_000), 0);
            cluster.write_row().await;
            sleep_ms(3_000 + SYNC_MS + 2 * PROBE_MS).await;
        }
        assert_eq!(cluster.epoch(), 1);
        cluster.final_tables().await;
    });
}

#[test]
fn a_node_that_is_cut_off_again_and_again_rewinds_nothing() {
    on_paused_clock(async {
        let cluster = Cluster::replicated().await;
        for _ in 0..6 {
            cluster.cut_off(2, 3_000);
            cluster.write_row().await;
            sleep_ms(10_000).await;
        }
        assert_eq!(cluster.epoch(), 1);
        cluster.final_tables().await;
    });
}

#[test]
fn a_crash_while_another_node_is_down_or_just_back_is_followed_by_a_rewind() {
    for is_back in [false, true] {
        on_paused_clock(async {
            let cluster = Cluster::replicated().await;
            cluster.cut_off(2, FOR_GOOD_MS);
            sleep_ms(UNNOTICED_MS).await;
            let value = cluster.write_row().await;
            if is_back {
                cluster.world().database.nodes.all[2].absent_until_ms = 0;
            }
            assert_eq!(cluster.lose_rows(0, 100), 1);
            cluster.wait_for_write('v', value).await;
            assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[value][..]));
        });
    }
}

#[test]
fn two_crashes_are_followed_by_a_rewind_although_one_node_stays_silent() {
    on_paused_clock(async {
        let cluster = Cluster::replicated().await;
        let value = cluster.write_row().await;
        assert_eq!(cluster.lose_rows(0, 100) + cluster.lose_rows(1, FOR_GOOD_MS), 1);
        sleep_ms(3_000).await;
        let now_ms = cluster.world().now_ms();
        assert_eq!(cell(&cluster.world().database.tables(now_ms), 'v'), Some(&[value][..]));
        cluster.final_tables().await;
    });
}

#[test]
fn two_crashes_with_a_handover_between_are_followed_by_a_rewind() {
    on_paused_clock(async {
        let cluster = Cluster::replicated().await;
        let value = cluster.write_row().await;
        assert_eq!(cluster.lose_rows(0, 1), 0);
        cluster.stop_all().await;
        cluster.start();
        sleep_ms(100).await;
        assert_eq!(cluster.epoch(), 2, "the next owner has started, and has allowed for the first crash");
        assert_eq!(cluster.lose_rows(1, 1), 1);
        assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[value][..]));
    });
}
