//! Sequences in which the database loses writes that it has acknowledged.

use super::{cell, cluster, put};
use crate::cluster::on_paused_clock;
use crate::model::database::{Change, SYNC_MS};
use crate::model::group::Health;
use crate::model::sleep_ms;

fn is_checkpoint(change: &Change) -> bool {
    matches!(change, Change::Checkpoint { .. })
}

#[test]
fn an_epoch_is_not_used_again_when_a_crash_loses_its_checkpoint() {
    on_paused_clock(async {
        let cluster = cluster(false);
        let first = cluster.start();
        let value = cluster.send(put("l"));
        cluster.wait_for_write('l', value).await;
        let lost_epoch = cluster.epoch();
        cluster.set_health(first, Health::Ended);
        cluster.crash(0, 100, |change| !is_checkpoint(change));
        assert!(cluster.epoch() < lost_epoch);

        assert_eq!(cell(&cluster.final_tables().await, 'l'), Some(&[value, 0][..]));
        assert!(cluster.epoch() > lost_epoch);
    });
}

#[test]
fn writes_lost_before_a_long_outage_are_written_again() {
    on_paused_clock(async {
        let cluster = cluster(false);
        cluster.start();
        cluster.send(put("vw"));
        sleep_ms(5 * SYNC_MS).await;
        let last = cluster.send(put("v"));
        cluster.wait_for_checkpoint().await;
        assert_eq!(cluster.crash(0, 60_000, is_checkpoint), 1);
        assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[last][..]));
    });
}

#[test]
fn writes_lost_just_after_a_clean_stop_are_written_again() {
    on_paused_clock(async {
        let cluster = cluster(false);
        cluster.start();
        sleep_ms(5 * SYNC_MS).await;
        let value = cluster.send(put("v"));
        cluster.wait_for_write('v', value).await;
        cluster.stop_all().await;
        assert!(cluster.world().is_caught_up());
        assert_eq!(cluster.crash(0, 100, is_checkpoint), 1);
        assert_eq!(cell(&cluster.final_tables().await, 'v'), Some(&[value][..]));
    });
}
