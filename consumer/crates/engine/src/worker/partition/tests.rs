use std::time::Duration;

use strait_pipeline::route::Router;
use strait_pipeline::testing::plan_for;
use strait_shared::shutdown::Shutdown;
use tokio::sync::oneshot::error::TryRecvError;

use super::*;
use crate::observe::{Metrics, Status};
use crate::progress::checkpoint::OffsetRange;
use crate::worker::start::Started;

const SECOND: Duration = Duration::from_secs(1);

fn partition(number: i32) -> Partition {
    Partition::new("t", number)
}

fn record(number: i32) -> Record<'static> {
    Record { topic: "t".into(), partition: number, ..Record::default() }
}

fn begin_reading(partitions: &mut Partitions, number: i32) -> EpochId {
    let status = Status::new(Metrics::new("p").unwrap(), Shutdown::default());
    let plan = Arc::new(plan_for("id int key", ""));
    let topic = Router::new(Arc::clone(&plan)).open("t").unwrap();
    let started = Started {
        plan,
        checkpoint: Checkpoint::first(&OffsetRange { topic_id: String::new(), oldest: 0, end: 0 }),
        confirmed_ms: 0,
        probed_at: Instant::now(),
        loss: None,
        warnings: Vec::new(),
        totals: None,
    };
    let partition = partition(number);
    partitions.begin_reading(&partition, |id| {
        PartitionState::new(id, partition.clone(), topic, started, CarriedOver::default(), &status)
    });
    partitions.epoch_of(&partition).unwrap()
}

#[test]
fn the_id_of_an_ended_epoch_does_not_reach_the_next_one() {
    let mut partitions = Partitions::default();
    let first = begin_reading(&mut partitions, 0);
    assert!(partitions.end_epoch(first).is_some_and(|ended| ended.drain.is_none()));
    let second = begin_reading(&mut partitions, 0);

    assert!(partitions.get_mut(first).is_none());
    assert!(partitions.end_epoch(first).is_none());
    assert!(partitions.begin_drain(first, Instant::now(), None).is_none());
    assert_eq!(partitions.reading_for(&record(0)).map(|state| state.id), Some(second));
}

#[test]
fn a_draining_partition_takes_no_records_and_closes_when_its_jobs_or_its_time_run_out() {
    let mut partitions = Partitions::default();
    let now = Instant::now();
    let [quick, stuck, other] = [0, 1, 2].map(|number| begin_reading(&mut partitions, number));
    let [quick_hold, _] = [quick, stuck].map(|id| partitions.get_mut(id).unwrap().hold());
    partitions.begin_drain(quick, now + SECOND, None);
    partitions.begin_drain(stuck, now + 2 * SECOND, None);

    assert!(partitions.reading_for(&record(0)).is_none());
    assert!(partitions.reading_mut(other).is_some());
    assert_eq!(partitions.drained(now), []);
    partitions.get_mut(quick).unwrap().release(quick_hold);
    assert_eq!(partitions.drained(now), [quick]);
    partitions.end_epoch(quick);
    assert_eq!(partitions.drain_deadline(), Some(now + 2 * SECOND));
    assert_eq!(partitions.drained(now + 2 * SECOND), [stuck]);
}

#[test]
fn a_second_drain_keeps_the_first_deadline_and_holds_the_handover() {
    let mut partitions = Partitions::default();
    let now = Instant::now();
    let id = begin_reading(&mut partitions, 0);
    let (handover, mut rebalance) = oneshot::channel();
    assert_eq!(partitions.begin_drain(id, now, Some(handover)), Some(partition(0)));
    assert_eq!(partitions.begin_drain(id, now + SECOND, None), None);

    assert_eq!(partitions.drain_deadline(), Some(now));
    let ended = partitions.end_epoch(id);
    assert_eq!(rebalance.try_recv(), Err(TryRecvError::Empty));
    drop(ended);
    assert_eq!(rebalance.try_recv(), Err(TryRecvError::Closed));
}

#[test]
fn an_assignment_token_is_outdated_only_by_the_next_assignment_of_its_partition() {
    let mut partitions = Partitions::default();
    let token = partitions.assign(&partition(0));
    let id = begin_reading(&mut partitions, 0);
    partitions.end_epoch(id);
    partitions.assign(&partition(1));
    assert!(token.is_current());
    partitions.assign(&partition(0));
    assert!(!token.is_current());
}
