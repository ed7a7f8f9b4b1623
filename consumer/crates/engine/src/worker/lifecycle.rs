//! A partition is starting, then a lane that reads, then one that drains, and last is closing. A rewind takes it
//! from a lane back to starting.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{AbortHandle, Abortable};
use strait_codec::record::Partition;
use strait_pipeline::route::Router;
use strait_shared::exit::Failure;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep_until, timeout};

use super::lane::{Drain, Lane, Memory, Phase, Tenure};
use super::start::{Started, start};
use super::{Ports, Worker};
use crate::batch::coalesce::LaneId;
use crate::error::{ErrorKind, ServerError};
use crate::observe::Stage;
use crate::ports::{Commit, Store};
use crate::progress::checkpoint::{Checkpoint, Ripening};
use crate::sum::Totals;

/// How long a lane that has drained may take over its last checkpoint.
pub const CLOSING_TIME: Duration = Duration::from_secs(3);
/// A rebalance under way refuses a claim, which is no cause for alarm the first few times.
const QUIET_FAILURES: u32 = 8;

/// A partition that is ours and has no lane yet.
pub(super) struct Starting {
    attempt: AbortHandle,
    known: Option<Checkpoint>,
    memory: Memory,
    failures: u32,
}

impl Worker {
    pub(super) fn assign(&mut self, partition: Partition) {
        self.lose(&partition);
        let token = Arc::new(());
        let memory = Memory { tenure: Tenure::of(&token), ..Memory::default() };
        self.tenures.insert(partition.clone(), token);
        if !self.is_stopping {
            self.begin_start(partition, None, memory, 0);
        }
    }

    fn begin_start(
        &mut self,
        partition: Partition,
        known: Option<Checkpoint>,
        memory: Memory,
        failures: u32,
    ) {
        let (attempt, registration) = AbortHandle::new_pair();
        self.starting.insert(partition.clone(), Starting { attempt, known: known.clone(), memory, failures });
        let (own, sum_block) = (partition.clone(), self.limits.sum_block);
        let work = async move |ports: Arc<Ports>| {
            ports.back_off(failures).await;
            start(&ports, &own, known, sum_block).await
        };
        self.begin(
            |ports| Abortable::new(work(ports), registration),
            move |worker, outcome| outcome.map_or((), |outcome| worker.end_start(partition, outcome)),
        );
    }

    fn end_start(&mut self, partition: Partition, outcome: Result<Started, ServerError>) {
        let Some(Starting { known, mut memory, failures, .. }) = self.starting.remove(&partition) else {
            return;
        };
        let reading = outcome.and_then(|started| {
            let topic = self
                .backlog
                .router
                .open(&partition.topic)
                .map_err(|why| ServerError::new(ErrorKind::Denied, why))?;
            let settled = started.checkpoint.settled.next_offset;
            self.reader.start(&partition, started.totals.as_ref().map_or(settled, Totals::next_offset))?;
            Ok((topic, started))
        });
        match reading {
            Ok((topic, started)) => {
                let (offset, epoch) = (started.checkpoint.settled.next_offset, started.checkpoint.epoch);
                let (name, number) = (&*partition.topic, partition.number);
                if started.is_in_doubt {
                    tracing::warn!(
                        topic = name,
                        partition = number,
                        offset,
                        "the database may have lost acknowledged writes; going back to the durable position"
                    );
                }
                tracing::info!(topic = name, partition = number, offset, epoch, "reading");
                started.advice.iter().for_each(|advice| self.status.advise(advice));
                if known.is_some_and(|known| known.nodes != started.checkpoint.nodes) {
                    memory.ripening = Ripening::default();
                }
                self.backlog.add_lane(Lane::new(partition, topic, started, memory, &self.status));
            }
            Err(error) => {
                if error.kind != ErrorKind::Interrupted || failures >= QUIET_FAILURES {
                    self.reporter.error(Stage::Start, &error);
                }
                self.begin_start(partition, known, memory, failures.saturating_add(1));
            }
        }
    }

    /// Reads a partition again, in a new epoch: from the watermark, or from the durable position if the nodes
    /// have changed. A draining lane just closes, which comes to the same for its next owner.
    pub(super) fn rewind(&mut self, id: LaneId, cause: &'static str) {
        let Some(lane) = self.end_lane(id) else { return };
        let known = lane.checkpoint();
        self.restart(lane, known, cause);
    }

    fn restart(&mut self, lane: Lane, known: Checkpoint, cause: &'static str) {
        if !lane.is_reading() {
            return self.close(lane, known);
        }
        tracing::warn!(topic = &*lane.partition.topic, partition = lane.partition.number, cause, "rewinding");
        self.status.metrics.rewinds.inc();
        self.begin_start(lane.partition, Some(known), lane.memory, 0);
    }

    /// Records that were written between a table's change and now lack its new columns, so this goes back
    /// to the durable position, which is older.
    pub(super) fn replan(&mut self, store: Arc<dyn Store>) {
        let plan = Arc::clone(store.plan());
        self.rows_written = plan.tables.iter().map(|table| self.status.metrics.rows_written(table)).collect();
        self.backlog.router = Router::new(plan);
        self.ports = Arc::new(Ports { store, ..Ports::clone(&self.ports) });
        for id in self.backlog.lanes.keys().copied().collect::<Vec<_>>() {
            let Some(mut lane) = self.end_lane(id) else { continue };
            let known = Checkpoint { settled: lane.durable, ..lane.checkpoint() };
            lane.memory.ripening = Ripening::default();
            self.restart(lane, known, "a table has changed");
        }
    }

    pub(super) fn stop(&mut self) {
        self.is_stopping = true;
        let lanes = self.backlog.lanes.values().map(|lane| &lane.partition);
        for partition in self.starting.keys().chain(lanes).cloned().collect::<Vec<_>>() {
            self.revoke(&partition, None);
        }
    }

    pub(super) fn revoke(&mut self, partition: &Partition, handover: Option<oneshot::Sender<()>>) {
        match self.backlog.lane_of(partition) {
            Some(id) => self.drain(id, handover),
            None => self.lose(partition),
        }
    }

    /// Lets a partition go at once, storing nothing.
    pub(super) fn lose(&mut self, partition: &Partition) {
        if let Some(starting) = self.starting.remove(partition) {
            starting.attempt.abort();
        }
        if let Some(id) = self.backlog.lane_of(partition) {
            self.end_lane(id);
        }
        self.status.forget(partition);
    }

    pub(super) fn drain(&mut self, id: LaneId, handover: Option<oneshot::Sender<()>>) {
        let Some(lane) = self.backlog.lanes.get_mut(&id) else { return };
        match &mut lane.phase {
            Phase::Draining(drain) => drain.handover = handover.or(drain.handover.take()),
            Phase::Reading => {
                let deadline = Instant::now() + self.limits.drain;
                lane.phase = Phase::Draining(Drain { deadline, handover });
                self.drain_deadline.get_or_insert(deadline);
                let partition = lane.partition.clone();
                self.stop_reading(&partition);
            }
        }
    }

    /// Closes the lanes that have drained or have run out of time. Returns whether there were any.
    pub(super) fn close_drained(&mut self, now: Instant) -> bool {
        if self.drain_deadline.take().is_none() {
            return false;
        }
        let mut drained = Vec::new();
        for (id, lane) in &self.backlog.lanes {
            match &lane.phase {
                Phase::Reading => {}
                Phase::Draining(drain) if lane.jobs == 0 || now >= drain.deadline => drained.push(*id),
                Phase::Draining(drain) => {
                    self.drain_deadline =
                        Some(self.drain_deadline.map_or(drain.deadline, |other| other.min(drain.deadline)));
                }
            }
        }
        for id in &drained {
            if let Some(lane) = self.end_lane(*id) {
                let checkpoint = lane.checkpoint();
                self.close(lane, checkpoint);
            }
        }
        !drained.is_empty()
    }

    fn end_lane(&mut self, id: LaneId) -> Option<Lane> {
        let lane = self.backlog.remove_lane(id)?;
        self.stop_reading(&lane.partition);
        Some(lane)
    }

    fn stop_reading(&mut self, partition: &Partition) {
        self.reader.stop(partition);
        self.parked
            .take_if(|record| record.partition == partition.number && *record.topic == *partition.topic);
    }

    fn close(&mut self, mut lane: Lane, checkpoint: Checkpoint) {
        self.status.forget(&lane.partition);
        let Some(timestamp) = lane.next_save() else { return };
        let (partition, offset, faded) =
            (lane.partition.clone(), checkpoint.settled.next_offset, lane.memory.faded);
        let tenure = lane.memory.tenure.clone();
        let work = async move |ports: Arc<Ports>| {
            let (saved, ()) = tokio::join!(
                save_last(&ports, &partition, checkpoint, timestamp, &tenure),
                sleep_until(faded.unwrap_or_else(Instant::now)),
            );
            saved
        };
        self.closing += 1;
        self.begin(work, move |worker, saved| {
            worker.closing -= 1;
            let (topic, partition, abandoned) = (&*lane.partition.topic, lane.partition.number, lane.jobs);
            match saved {
                Ok(()) => tracing::info!(topic, partition, offset, abandoned, "checkpointed and let go"),
                Err(error) if error.kind.is_transient() => tracing::warn!(
                    topic,
                    partition,
                    cause = error.message,
                    "the last checkpoint was not stored; the next owner will write some records again"
                ),
                Err(error) => worker.status.halt(Failure::failed(error)),
            }
            // Only now may the partition pass to another consumer.
            drop(lane.phase);
        });
    }
}

/// Stores a lane's last checkpoint and mirrors it, as far as [`CLOSING_TIME`] allows.
async fn save_last(
    ports: &Ports,
    partition: &Partition,
    checkpoint: Checkpoint,
    timestamp: i64,
    tenure: &Tenure,
) -> Result<(), ServerError> {
    let mut outcome = Err(ServerError::new(ErrorKind::Timeout, "the database did not answer in time"));
    let attempts = async {
        for failures in 1.. {
            outcome = ports.store.save_checkpoint(partition, &checkpoint, timestamp).await;
            match &outcome {
                Ok(()) => break,
                Err(error) if error.kind.is_transient() => ports.back_off(failures).await,
                Err(_) => return,
            }
        }
        // The mirror is only for lag tools, and the next owner's claim renews it.
        if tenure.lasts() {
            let _ = ports.broker.commit(vec![Commit::of(partition, &checkpoint)]).await;
        }
    };
    let _ = timeout(CLOSING_TIME, attempts).await;
    outcome
}
