//! What a worker does by the clock: store checkpoints, watch the database's nodes, and have the group confirm
//! that its partitions are still its own. None of the three waits for another.

use std::sync::Arc;
use std::time::Duration;

use strait_pipeline::config::Limits;
use tokio::time::Instant;

use super::lane::Tenure;
use super::{Ports, Worker};
use crate::batch::coalesce::LaneId;
use crate::error::{ErrorKind, ServerError};
use crate::observe::Stage;
use crate::ports::{Commit, Probe};

const LONGEST_PERIOD: Duration = Duration::from_secs(1);
/// How often ownership is confirmed when no offset has moved.
const CONFIRMATION_PERIOD_MS: i64 = 10_000;

pub(super) struct Upkeep {
    pub due: Instant,
    checkpoints_due: Instant,
    is_probing: bool,
    is_mirroring: bool,
    /// This worker's part of gauges that all workers add to.
    gauged: (i64, i64),
    gauged_limit: i64,
}

impl Upkeep {
    pub fn new(limits: &Limits) -> Self {
        let now = Instant::now();
        let checkpoints_due = now + limits.checkpoint_interval;
        Self {
            due: now,
            checkpoints_due,
            is_probing: false,
            is_mirroring: false,
            gauged: (0, 0),
            gauged_limit: 0,
        }
    }
}

impl Worker {
    pub(super) fn keep_up(&mut self) {
        let now = Instant::now();
        if now < self.upkeep.due {
            return;
        }
        self.upkeep.due = now + self.limits.checkpoint_interval.min(LONGEST_PERIOD);
        for lane in self.backlog.lanes.values_mut() {
            lane.note_settled(now, self.limits.sync_period);
        }
        if now >= self.upkeep.checkpoints_due {
            self.upkeep.checkpoints_due = now + self.limits.checkpoint_interval;
            self.backlog.lanes.keys().copied().collect::<Vec<_>>().into_iter().for_each(|id| self.save(id));
        }
        self.probe();
        self.mirror();
        self.report();
    }

    fn save(&mut self, id: LaneId) {
        let Some(lane) = self.backlog.lanes.get_mut(&id) else { return };
        let (partition, checkpoint) = (lane.partition.clone(), lane.checkpoint());
        if lane.is_saving || checkpoint == lane.stored {
            return;
        }
        let Some(timestamp) = lane.next_save() else {
            return self.rewind(id, "its epoch has had all its checkpoints");
        };
        lane.is_saving = true;
        let work = async move |ports: Arc<Ports>| {
            ports.store.save_checkpoint(&partition, &checkpoint, timestamp).await.map(|()| checkpoint)
        };
        self.begin(work, move |worker, saved| {
            let saved = worker.reporter.note(Stage::Checkpoint, saved);
            if let Some(lane) = worker.backlog.lanes.get_mut(&id) {
                lane.is_saving = false;
                if let Some(saved) = saved {
                    lane.stored = saved;
                }
            }
        });
    }

    fn probe(&mut self) {
        if std::mem::replace(&mut self.upkeep.is_probing, true) {
            return;
        }
        self.begin(
            async |ports: Arc<Ports>| ports.store.probe().await,
            |worker, probe| {
                worker.upkeep.is_probing = false;
                if let Some(probe) = worker.reporter.note(Stage::Database, probe) {
                    worker.heed(&probe);
                }
            },
        );
    }

    fn heed(&mut self, probe: &Probe) {
        let mut in_doubt = Vec::new();
        for (id, lane) in self.backlog.lanes.iter_mut().filter(|(_, lane)| lane.started <= probe.began) {
            if lane.stored.nodes != probe.nodes {
                in_doubt.push(*id);
            } else if let Some(ripe) = lane.memory.ripening.take_ripe(probe.began, self.limits.sync_period) {
                lane.durable = ripe;
            }
        }
        for id in in_doubt {
            self.rewind(id, "a database node restarted, came or went");
        }
    }

    fn mirror(&mut self) {
        let now_ms = self.ports.surroundings.now_ms();
        let due = self.backlog.lanes.iter().filter(|(_, lane)| {
            lane.mirrored_offset != lane.stored.settled.next_offset
                || now_ms - lane.confirmed_ms >= CONFIRMATION_PERIOD_MS
        });
        let (ids, commits): (Vec<_>, Vec<_>) =
            due.map(|(id, lane)| (*id, Commit::of(&lane.partition, &lane.stored))).unzip();
        if commits.is_empty() || std::mem::replace(&mut self.upkeep.is_mirroring, true) {
            return;
        }
        let tenures: Vec<_> = ids.iter().map(|id| self.backlog.lanes[id].memory.tenure.clone()).collect();
        let offsets: Vec<_> = commits.iter().map(|commit| commit.next_offset).collect();
        self.begin(
            async move |ports: Arc<Ports>| match tenures.iter().all(Tenure::lasts) {
                true => ports.broker.commit(commits).await,
                false => Err(ServerError::new(ErrorKind::Interrupted, "a partition was assigned anew")),
            },
            move |worker, committed| {
                worker.upkeep.is_mirroring = false;
                // Rebalances refuse commits as a matter of course, and the next turn makes up for it.
                if let Err(error) = committed {
                    return worker.status.metrics.count_error(Stage::Kafka, error.kind);
                }
                for (id, offset) in ids.iter().zip(offsets) {
                    if let Some(lane) = worker.backlog.lanes.get_mut(id) {
                        (lane.mirrored_offset, lane.confirmed_ms) = (offset, now_ms.max(lane.confirmed_ms));
                    }
                }
            },
        );
    }

    fn report(&mut self) {
        let gauges = (
            self.requests.len() as i64,
            (self.backlog.job_footprint()
                + self.backlog.watermark_footprint()
                + self.backlog.totals_footprint()) as i64,
        );
        let before = std::mem::replace(&mut self.upkeep.gauged, gauges);
        self.status.metrics.requests_in_flight.add(gauges.0 - before.0);
        self.status.metrics.buffered_bytes.add(gauges.1 - before.1);
        let limit = self.flow.limit() as i64;
        self.status
            .metrics
            .load
            .request_limit
            .add(limit - std::mem::replace(&mut self.upkeep.gauged_limit, limit));
        // A reader's error comes again for as long as it holds, and nothing announces its end.
        self.reporter.fine(Stage::Kafka);
        for (stage, is_idle) in [
            (Stage::Start, self.starting.is_empty()),
            (Stage::Write, self.requests.is_empty()),
            (Stage::Checkpoint, self.backlog.lanes.is_empty()),
        ] {
            if is_idle {
                self.reporter.fine(stage);
            }
        }
    }
}
