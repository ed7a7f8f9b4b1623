//! Sequences in which one write fails for a long time, and all others succeed.

use super::{SMALLEST, cluster_of, event, put};
use crate::cluster::{Layout, on_paused_clock};
use crate::model::ports::SERVER_ERROR;
use crate::model::{START_MS, sleep_ms};
use crate::workload::event::{Route, Step};
use crate::workload::schema::Dating;

/// Keys 0 and 2 are in partition 0, and key 1 in partition 1.
const FAILING_KEY: i32 = 2;

#[test]
fn a_write_that_keeps_failing_is_named_and_stops_only_its_own_partition() {
    for dating in [Dating::Default, Dating::Cdc] {
        for columns in ["v", "lv"] {
            for records_behind in [0, 300] {
                on_paused_clock(fail_one_write(dating, columns, records_behind));
            }
        }
    }
}

async fn fail_one_write(dating: Dating, columns: &str, records_behind: usize) {
    let mut cluster = cluster_of(&Layout { partitions: 2, ..SMALLEST }, false, dating);
    cluster.share.requests_in_flight = 1;
    cluster.share.memory_bytes = 20_000;
    cluster.world().database.failing = (START_MS + 40_000, FAILING_KEY);
    let put_key = |key| event(vec![Step::new(Route::Put, &[key, 0, 0], columns)]);
    cluster.send_repeatedly(3, &put("v"));
    cluster.send(put_key(FAILING_KEY));
    cluster.send_repeatedly(records_behind, &put_key(FAILING_KEY));
    let consumer = cluster.start();
    sleep_ms(10_000).await;

    for sent in 1..=10 {
        cluster.send(put_key(1));
        sleep_ms(1_500).await;
        assert_eq!(
            cluster.world().database.checkpoint(1).map(|stored| stored.settled.next_offset),
            Some(sent)
        );
        let cause = cluster.readiness(consumer).expect_err("a failing write makes the consumer unready");
        assert!(["events/0@3", "ks.rows", SERVER_ERROR].iter().all(|part| cause.contains(part)), "{cause}");
    }
    assert!(cluster.epoch() < 30, "its rewinds back off");
    cluster.wait_for_checkpoint().await;
    sleep_ms(1_000).await;
    assert_eq!(cluster.readiness(consumer), Ok(()));
    cluster.final_tables().await;
}
