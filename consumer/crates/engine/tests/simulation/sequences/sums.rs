//! Sequences that check that a sum counts each record once.

use strait_engine::error::ErrorKind;

use super::{cluster, event};
use crate::cluster::{Cluster, on_paused_clock};
use crate::model::database::SYNC_MS;
use crate::model::group::Health;
use crate::model::network::Delivery;
use crate::model::sleep_ms;
use crate::workload::event::{Event, Form, Route, SUMS_TABLE, Step};
use crate::workload::oracle::{CellId, Tables};

fn increment() -> Event {
    event(vec![Step::new(Route::CountRecords, &[0], "")])
}

fn record_count(tables: &Tables) -> Option<i32> {
    tables.get(&CellId::new(SUMS_TABLE, &[0], 'w', None)).map(|content| content.value[0])
}

/// A cluster whose sums have blocks of ten offsets.
fn cluster_with_small_blocks() -> Cluster {
    let mut cluster = cluster(true);
    cluster.limits.sum_block = 10;
    cluster
}

#[test]
fn a_lost_reply_and_a_takeover_within_a_block_count_nothing_twice() {
    on_paused_clock(async {
        let cluster = cluster_with_small_blocks();
        let first = cluster.start();
        let lost_reply =
            Delivery::Failed { kind: ErrorKind::Timeout, error_after_ms: 50, request_ms: Some(1) };
        cluster.world().scripted_writes.push_back(lost_reply);
        cluster.send_repeatedly(43, &increment());
        cluster.wait_for_checkpoint().await;
        cluster.send_repeatedly(12, &increment());
        sleep_ms(30).await;
        cluster.set_health(first, Health::Ended);
        assert!(!cluster.world().is_caught_up());
        cluster.send_repeatedly(45, &increment());
        assert_eq!(record_count(&cluster.final_tables().await), Some(100));
    });
}

#[test]
fn retention_trims_a_quiet_partition_under_a_total_that_is_ahead_of_the_checkpoint() {
    on_paused_clock(async {
        let cluster = cluster_with_small_blocks();
        let first = cluster.start();
        cluster.send_repeatedly(13, &increment());
        sleep_ms(5 * SYNC_MS).await;
        cluster.apply_retention(|_, durable| durable);
        assert_eq!(cluster.world().log.partitions[0].oldest, 13);
        cluster.send_repeatedly(3, &increment());
        sleep_ms(30).await;
        cluster.set_health(first, Health::Ended);
        cluster.send_repeatedly(9, &increment());
        assert_eq!(record_count(&cluster.final_tables().await), Some(25));
    });
}

#[test]
fn a_recreated_topic_has_blocks_of_its_own() {
    on_paused_clock(async {
        let cluster = cluster_with_small_blocks();
        cluster.send_repeatedly(7, &increment());
        cluster.catch_up().await;
        cluster.world().log.recreate();
        cluster.send_repeatedly(4, &increment());
        cluster.reset(|oldest, _| oldest).await;
        assert_eq!(record_count(&cluster.final_tables().await), Some(11));
    });
}

#[test]
fn a_replayed_dead_letter_counts_once_though_its_block_is_counted_again() {
    on_paused_clock(async {
        let mut cluster = cluster_with_small_blocks();
        for form in [Form::Plain, Form::RejectedByRoute, Form::Plain] {
            cluster.send(Event { form, ..increment() });
        }
        assert_eq!(record_count(&cluster.final_tables().await), Some(2));
        cluster.is_pipeline_fixed = true;
        cluster.send(increment());
        assert_eq!(record_count(&cluster.final_tables().await), Some(4));
        cluster.reset(|oldest, _| oldest).await;
        assert_eq!(record_count(&cluster.final_tables().await), Some(4));
    });
}
