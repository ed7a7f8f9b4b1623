//! Drives the state machine of [`super::partition`]: starts and stops the reader, and makes the calls that claim an
//! epoch and store a last checkpoint.

use std::sync::Arc;

use futures_util::future::{AbortHandle, Abortable};
use strait_codec::record::Partition;
use strait_pipeline::route::{Plan, Router, TopicHandle};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::close::LastCheckpoint;
use super::partition::{CarriedOver, Ended, PartitionState, Resume, Starting};
use super::start::{Started, start};
use super::{Ports, Worker};
use crate::batch::coalesce::EpochId;
use crate::batch::pace::MAX_QUEUE_TIME;
use crate::error::{ErrorKind, ServerError};
use crate::observe::Stage;
use crate::ports::Store;
use crate::progress::awaiting_sync::AwaitingSync;
use crate::progress::checkpoint::Checkpoint;
use crate::progress::nodes::NodeWatch;
use crate::sum::Totals;

/// Kafka refuses a claim while a rebalance is under way. That is routine, so the first few refusals are not reported.
const UNREPORTED_FAILURES: u32 = 8;

impl Worker {
    pub(super) fn assign(&mut self, partition: Partition) {
        self.lose(&partition);
        let carried =
            CarriedOver { assignment: self.partitions.assign(&partition), ..CarriedOver::default() };
        if !self.is_stopping {
            self.begin_start(partition, Resume { carried, ..Resume::default() });
        }
    }

    /// Drains `partition`, stores its checkpoint, and then drops `handover`.
    pub(super) fn revoke(&mut self, partition: &Partition, handover: Option<oneshot::Sender<()>>) {
        match self.partitions.epoch_of(partition) {
            Some(id) => self.drain(id, handover),
            None => self.lose(partition),
        }
    }

    /// Lets `partition` go at once, and stores nothing.
    pub(super) fn lose(&mut self, partition: &Partition) {
        if let Some(starting) = self.partitions.end_start(partition) {
            starting.attempt.abort();
        }
        if let Some(id) = self.partitions.epoch_of(partition) {
            self.end_epoch(id);
        }
        self.status.metrics.partitions.forget(partition);
    }

    pub(super) fn stop(&mut self) {
        self.is_stopping = true;
        for partition in self.partitions.owned() {
            self.revoke(&partition, None);
        }
    }

    /// Reads a partition again in a new epoch: from the watermark, or from the durable position if the database
    /// may have lost writes.
    pub(super) fn rewind(&mut self, id: EpochId, cause: &'static str) {
        self.rewind_after(id, 0, cause);
    }

    /// Like [`Self::rewind`], with the back-off for this many `failures`.
    pub(super) fn rewind_after(&mut self, id: EpochId, failures: u32, cause: &'static str) {
        if let Some(ended) = self.end_epoch(id) {
            let checkpoint = ended.state.final_checkpoint();
            self.restart(ended, checkpoint, failures, cause);
        }
    }

    /// Switches to the plan of `store`. Records that were written since a table changed lack its new columns, so the
    /// partitions that feed it go back to their durable position, which is older than the change. The others go on from
    /// their watermark.
    pub(super) fn replan(&mut self, store: Arc<dyn Store>) {
        let old_plan = Arc::clone(self.ports.store.plan());
        let new_plan = Arc::clone(store.plan());
        self.requests.set_plan(&new_plan);
        self.intake.router = Router::new(Arc::clone(&new_plan));
        self.ports = Arc::new(Ports { store, ..Ports::clone(&self.ports) });
        let go_back = |partition: &Partition, checkpoint: &mut Checkpoint, carried: &mut CarriedOver| {
            if !writes_alike(&old_plan, &new_plan, &partition.topic) {
                checkpoint.settled = checkpoint.durable;
                carried.awaiting_sync = AwaitingSync::default();
            }
        };
        // An attempt to start that is under way has the old plan.
        for partition in self.partitions.owned() {
            if let Some(Starting { attempt, mut resume }) = self.partitions.end_start(&partition) {
                attempt.abort();
                if let Some(checkpoint) = &mut resume.checkpoint {
                    go_back(&partition, checkpoint, &mut resume.carried);
                }
                self.begin_start(partition, resume);
            }
        }
        for id in self.partitions.epochs() {
            let Some(mut ended) = self.end_epoch(id) else { continue };
            let mut checkpoint = ended.state.final_checkpoint();
            go_back(&ended.state.partition, &mut checkpoint, &mut ended.state.carried);
            self.restart(ended, checkpoint, 0, "a table has changed");
        }
    }

    pub(super) fn drain(&mut self, id: EpochId, handover: Option<oneshot::Sender<()>>) {
        let deadline = Instant::now() + self.limits.drain;
        if let Some(partition) = self.partitions.begin_drain(id, deadline, handover) {
            self.stop_reading(&partition);
        }
    }

    /// Closes the partitions that have drained or have run out of time. Returns whether there were any.
    pub(super) fn close_drained(&mut self, now: Instant) -> bool {
        let drained = self.partitions.drained(now);
        for id in &drained {
            if let Some(ended) = self.end_epoch(*id) {
                let checkpoint = ended.state.final_checkpoint();
                self.close(ended, checkpoint);
            }
        }
        !drained.is_empty()
    }

    fn begin_start(&mut self, partition: Partition, resume: Resume) {
        let (attempt, registration) = AbortHandle::new_pair();
        let task = {
            let partition = partition.clone();
            let checkpoint = resume.checkpoint.clone();
            let failures = resume.failures;
            let limits = self.limits.clone();
            async move |ports: Arc<Ports>| {
                ports.back_off(failures).await;
                start(&ports, &partition, checkpoint, &limits).await
            }
        };
        self.partitions.begin_start(&partition, Starting { attempt, resume });
        self.run_in_background(
            |ports| Abortable::new(task(ports), registration),
            move |worker, outcome| {
                if let Ok(outcome) = outcome {
                    worker.on_started(partition, outcome);
                }
            },
        );
    }

    fn on_started(&mut self, partition: Partition, outcome: Result<Started, ServerError>) {
        let Some(Starting { resume, .. }) = self.partitions.end_start(&partition) else { return };
        let opened = outcome.and_then(|started| Ok((self.start_reader(&partition, &started)?, started)));
        match opened {
            Ok((topic, started)) => self.begin_reading(partition, topic, started, resume),
            Err(error) => {
                if error.kind != ErrorKind::Interrupted || resume.failures >= UNREPORTED_FAILURES {
                    self.reporter.error(Stage::Start, &error);
                }
                self.begin_start(partition, Resume { failures: resume.failures.saturating_add(1), ..resume });
            }
        }
    }

    fn start_reader(&mut self, partition: &Partition, started: &Started) -> Result<TopicHandle, ServerError> {
        let topic = self.intake.router.open(&partition.topic);
        let topic = topic.map_err(|error| {
            ServerError::new(ErrorKind::Misconfigured, error.to_string()).caused_by(error)
        })?;
        // Running totals may have to be rebuilt from before the checkpoint.
        let offset =
            started.totals.as_ref().map_or(started.checkpoint.settled.next_offset, Totals::next_offset);
        self.reader.start(partition, offset)?;
        Ok(topic)
    }

    fn begin_reading(&mut self, partition: Partition, topic: TopicHandle, started: Started, resume: Resume) {
        log_start(&partition, &started);
        for warning in &started.warnings {
            self.status.warn_once(warning);
        }
        let mut carried = resume.carried;
        // These count from before the nodes changed.
        if resume.checkpoint.is_some_and(|before| before.nodes != started.checkpoint.nodes) {
            carried.awaiting_sync = AwaitingSync::default();
            carried.node_watch = NodeWatch::default();
        }
        self.partitions.begin_reading(&partition, |id| {
            let state = PartitionState::new(id, partition.clone(), topic, started, carried, &self.status);
            if state.is_dated_now() {
                self.requests.begin_pacing();
                self.buffer.limit_linger(MAX_QUEUE_TIME);
            }
            state
        });
    }

    /// Goes on from `checkpoint` in a new epoch. A draining partition closes instead, and its next owner goes on.
    fn restart(&mut self, ended: Ended, checkpoint: Checkpoint, failures: u32, cause: &'static str) {
        if ended.drain.is_some() {
            return self.close(ended, checkpoint);
        }
        let PartitionState { partition, carried, .. } = *ended.state;
        tracing::warn!(topic = &*partition.topic, partition = partition.number, cause, "rewinding");
        self.status.metrics.rewinds.inc();
        self.begin_start(partition, Resume { checkpoint: Some(checkpoint), carried, failures });
    }

    /// The epoch's waiting jobs end with it. The replies to those in flight will be ignored.
    fn end_epoch(&mut self, id: EpochId) -> Option<Ended> {
        let ended = self.partitions.end_epoch(id)?;
        ended.state.publish_read_count();
        self.buffer.discard(id);
        self.stop_reading(&ended.state.partition);
        Some(ended)
    }

    fn stop_reading(&mut self, partition: &Partition) {
        self.reader.stop(partition);
        self.blocked_record.take_if(|blocked| partition.holds(&blocked.record));
    }

    fn close(&mut self, Ended { mut state, drain }: Ended, checkpoint: Checkpoint) {
        self.status.metrics.partitions.forget(&state.partition);
        let Some(last) = LastCheckpoint::of(&mut state, checkpoint) else { return };
        self.partitions.begin_close();
        self.run_in_background(
            |ports| last.store(ports),
            move |worker, stored| {
                worker.partitions.end_close();
                if let Err(error) = stored {
                    worker.status.halt(error);
                }
                // Only now may the partition pass to another consumer.
                drop(drain);
            },
        );
    }
}

/// Whether two plans of one pipeline give the records of `topic` the same cells, dated in the same way.
fn writes_alike(old: &Plan, new: &Plan, topic: &str) -> bool {
    new.routes_of(topic).map(|(_, index)| usize::from(index)).all(|index| {
        old.tables[index].columns == new.tables[index].columns
            && old.write_time(index) == new.write_time(index)
    })
}

fn log_start(partition: &Partition, started: &Started) {
    let topic = &*partition.topic;
    let partition = partition.number;
    let offset = started.checkpoint.settled.next_offset;
    if let Some(loss) = started.loss {
        tracing::warn!(topic, partition, offset, "{loss}; going back to the durable position");
    }
    let tables = &started.checkpoint.stamps.tables;
    let dated_now = (!tables.is_empty()).then(|| Vec::from_iter(tables.iter().cloned()).join(","));
    tracing::info!(topic, partition, offset, epoch = started.checkpoint.epoch, dated_now, "reading");
}
