//! Each record counts once.

use strait_engine::error::ErrorKind;

use super::{cluster, event};
use crate::cluster::{Cluster, on_paused_clock};
use crate::model::database::SYNC_MS;
use crate::model::group::Health;
use crate::model::network::Fate;
use crate::model::pause;
use crate::workload::event::{Event, Form, Route, Step};
use crate::workload::oracle::{Place, Tables};

fn tally() -> Event {
    event(vec![Step::new(Route::Tally, &[0], "")])
}

fn tallied(tables: &Tables) -> Option<i32> {
    tables
        .get(&Place { table: 's', key: [0][..].into(), column: 'w', element: None })
        .map(|held| held.value[0])
}

/// Blocks of ten offsets.
fn counting() -> Cluster {
    let mut cluster = cluster(true);
    cluster.limits.sum_block = 10;
    cluster
}

impl Cluster {
    fn send_tallies(&self, count: usize) {
        (0..count).for_each(|_| _ = self.send(tally()));
    }
}

#[test]
fn a_lost_reply_and_a_takeover_within_a_block_count_nothing_twice() {
    on_paused_clock(async {
        let cluster = counting();
        let first = cluster.start();
        let lost_reply = Fate::Failed { kind: ErrorKind::Timeout, heard_ms: 50, there_ms: Some(1) };
        cluster.world().write_fates.push_back(lost_reply);
        cluster.send_tallies(43);
        cluster.checkpointed().await;
        cluster.send_tallies(12);
        pause(30).await;
        cluster.set(first, Health::Ended);
        assert!(!cluster.world().is_caught_up());
        cluster.send_tallies(45);
        assert_eq!(tallied(&cluster.tables().await), Some(100));
    });
}

#[test]
fn retention_trims_a_quiet_partition_under_a_total_that_is_ahead_of_the_checkpoint() {
    on_paused_clock(async {
        let cluster = counting();
        let first = cluster.start();
        cluster.send_tallies(13);
        pause(5 * SYNC_MS).await;
        cluster.trim(|_, durable| durable);
        assert_eq!(cluster.world().log.partitions[0].oldest, 13);
        cluster.send_tallies(3);
        pause(30).await;
        cluster.set(first, Health::Ended);
        cluster.send_tallies(9);
        assert_eq!(tallied(&cluster.tables().await), Some(25));
    });
}

#[test]
fn a_recreated_topic_has_blocks_of_its_own() {
    on_paused_clock(async {
        let cluster = counting();
        cluster.send_tallies(7);
        cluster.catch_up().await;
        cluster.world().log.recreate();
        cluster.send_tallies(4);
        cluster.reset(|oldest, _| oldest).await;
        assert_eq!(tallied(&cluster.tables().await), Some(11));
    });
}

#[test]
fn a_replayed_dead_letter_counts_once_though_its_block_is_counted_again() {
    on_paused_clock(async {
        let mut cluster = counting();
        for form in [Form::Plain, Form::Flawed, Form::Plain] {
            cluster.send(Event { form, ..tally() });
        }
        assert_eq!(tallied(&cluster.tables().await), Some(2));
        cluster.is_mended = true;
        cluster.send(tally());
        assert_eq!(tallied(&cluster.tables().await), Some(4));
        cluster.reset(|oldest, _| oldest).await;
        assert_eq!(tallied(&cluster.tables().await), Some(4));
    });
}
