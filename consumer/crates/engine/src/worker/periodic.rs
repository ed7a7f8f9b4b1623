//! What a worker does on a timer: it stores checkpoints, probes the database's nodes, commits to the Kafka group and
//! updates its gauges. None of these waits for another.

use std::sync::Arc;
use std::time::Duration;

use prometheus::IntGauge;
use strait_pipeline::config::Limits;
use tokio::time::Instant;

use super::partition::AssignmentToken;
use super::{Ports, Worker};
use crate::batch::coalesce::EpochId;
use crate::error::{ErrorKind, ServerError};
use crate::observe::{Metrics, Stage};
use crate::ports::Commit;
use crate::progress::nodes::{Finding, MAX_PROBE_GAP, Probe};

const MAX_PERIOD: Duration = Duration::from_secs(1);
/// An idle partition commits this often, so that the group confirms that it is still ours.
const CONFIRMATION_PERIOD_MS: i64 = 10_000;
/// The same for a partition that is dated now, whose lease counts from that commit. This is less than a period.
const LEASE_RENEWAL_MS: i64 = 500;

pub(super) struct PeriodicTasks {
    due: Instant,
    checkpoints_due: Instant,
    is_probing: bool,
    has_probe_failed: bool,
    is_committing: bool,
    requests_in_flight: GaugeShare,
    request_limit: GaugeShare,
    buffered_bytes: GaugeShare,
}

/// One worker's part of a gauge that all workers add to.
struct GaugeShare {
    gauge: IntGauge,
    value: i64,
}

impl GaugeShare {
    fn of(gauge: &IntGauge) -> Self {
        Self { gauge: gauge.clone(), value: 0 }
    }

    fn set(&mut self, value: usize) {
        self.gauge.add(value as i64 - self.value);
        self.value = value as i64;
    }
}

impl PeriodicTasks {
    pub fn new(limits: &Limits, metrics: &Metrics) -> Self {
        let now = Instant::now();
        Self {
            due: now,
            checkpoints_due: now + limits.checkpoint_interval,
            is_probing: false,
            has_probe_failed: false,
            is_committing: false,
            requests_in_flight: GaugeShare::of(&metrics.requests_in_flight),
            request_limit: GaugeShare::of(&metrics.load.request_limit),
            buffered_bytes: GaugeShare::of(&metrics.buffered_bytes),
        }
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    /// Whether any node answered the last probe.
    pub fn is_database_answering(&self) -> bool {
        !self.has_probe_failed
    }
}

impl Worker {
    pub(super) fn run_periodic_tasks(&mut self) {
        let now = Instant::now();
        // The loop's timer also fires for the linger, a drain and the rate limit.
        if now < self.periodic.due {
            return;
        }
        self.periodic.due = now + self.limits.checkpoint_interval.min(MAX_PERIOD);
        for state in self.partitions.states_mut() {
            let settled = state.settled_position();
            state.carried.awaiting_sync.push(settled, now, self.limits.sync_period);
            if now - state.probed_at > MAX_PROBE_GAP {
                state.carried.node_watch.miss_probes(&mut state.nodes);
            }
        }
        if now >= self.periodic.checkpoints_due {
            self.periodic.checkpoints_due = now + self.limits.checkpoint_interval;
            for id in self.partitions.epochs() {
                self.save_checkpoint(id);
            }
        }
        self.probe_nodes();
        self.commit_offsets();
        self.update_gauges();
        self.clear_stale_errors();
        self.report_long_pauses();
    }

    fn save_checkpoint(&mut self, id: EpochId) {
        let Some(state) = self.partitions.get_mut(id) else { return };
        let checkpoint = state.checkpoint();
        if state.is_saving || checkpoint == state.stored {
            return;
        }
        let Some(timestamp) = state.next_save_timestamp() else {
            return self.rewind(id, "its epoch has used up its checkpoint timestamps");
        };
        state.is_saving = true;
        let partition = state.partition.clone();
        let save = async move |ports: Arc<Ports>| {
            ports.store.save_checkpoint(&partition, &checkpoint, timestamp).await.map(|()| checkpoint)
        };
        self.run_in_background(save, move |worker, saved| {
            let saved = worker.reporter.report(Stage::Checkpoint, saved);
            if let Some(state) = worker.partitions.get_mut(id) {
                state.is_saving = false;
                if let Some(saved) = saved {
                    state.stored = saved;
                }
            }
        });
    }

    fn probe_nodes(&mut self) {
        if self.periodic.is_probing {
            return;
        }
        self.periodic.is_probing = true;
        self.run_in_background(
            async |ports: Arc<Ports>| ports.store.probe().await,
            |worker, probe| {
                worker.periodic.is_probing = false;
                worker.periodic.has_probe_failed = probe.is_err();
                if let Some(probe) = worker.reporter.report(Stage::Database, probe) {
                    worker.on_probe(&probe);
                }
            },
        );
    }

    /// If no write can have been lost, the nodes have synced what they acknowledged a sync period ago, and the durable
    /// position moves up. If one can, the partition is rewound.
    fn on_probe(&mut self, probe: &Probe) {
        let now = Instant::now();
        let sync_period = self.limits.sync_period;
        let mut to_rewind = Vec::new();
        for state in self.partitions.states_mut().filter(|state| state.probed_at <= probe.began) {
            state.probed_at = probe.began;
            match state.carried.node_watch.observe(&mut state.nodes, probe, now, sync_period) {
                Finding::Safe => {
                    if let Some(synced) = state.carried.awaiting_sync.pop_synced(probe.began, sync_period) {
                        state.durable = synced;
                    }
                }
                Finding::Unknown => {}
                Finding::Lost => to_rewind.push(state.id),
            }
        }
        for id in to_rewind {
            self.rewind(
                id,
                "a database node restarted or went away, and no quorum is sure to have its writes",
            );
        }
    }

    /// Copies the stored checkpoints to the Kafka group. Lag tools read them there, and an accepted commit confirms
    /// that the partitions are still ours.
    fn commit_offsets(&mut self) {
        if self.periodic.is_committing {
            return;
        }
        let now_ms = self.ports.clock.now_ms();
        let mut commits = Vec::new();
        let mut assignments = Vec::new();
        let mut offsets = Vec::new();
        for state in self.partitions.states() {
            let offset = state.stored.settled.next_offset;
            let period_ms = if state.is_dated_now() { LEASE_RENEWAL_MS } else { CONFIRMATION_PERIOD_MS };
            if offset != state.committed_offset || now_ms - state.confirmed_ms >= period_ms {
                commits.push(Commit::of(&state.partition, &state.stored));
                assignments.push(state.carried.assignment.clone());
                offsets.push((state.id, offset));
            }
        }
        if commits.is_empty() {
            return;
        }
        self.periodic.is_committing = true;
        let commit = async move |ports: Arc<Ports>| {
            if !assignments.iter().all(AssignmentToken::is_current) {
                return Err(ServerError::new(ErrorKind::Interrupted, "a partition was assigned again"));
            }
            ports.broker.commit(commits).await
        };
        self.run_in_background(commit, move |worker, committed| {
            worker.periodic.is_committing = false;
            // Commits fail routinely during a rebalance, and the next period makes up for it.
            if let Err(error) = committed {
                return worker.status.metrics.count_error(Stage::Kafka, error.kind);
            }
            for (id, offset) in offsets {
                if let Some(state) = worker.partitions.get_mut(id) {
                    state.committed_offset = offset;
                    state.confirmed_ms = state.confirmed_ms.max(now_ms);
                }
            }
        });
    }

    fn update_gauges(&mut self) {
        let partitions = self.partitions.footprint();
        let buffered_bytes = self.buffer.footprint() + partitions.watermark_bytes + partitions.totals_bytes;
        self.periodic.buffered_bytes.set(buffered_bytes);
        self.periodic.requests_in_flight.set(self.requests.in_flight());
        self.periodic.request_limit.set(self.requests.limit());
    }

    /// A success clears the error of its stage. A stage with nothing left to do will have no success.
    fn clear_stale_errors(&mut self) {
        // The reader repeats its error for as long as it lasts, and nothing announces its end.
        self.reporter.clear(Stage::Kafka);
        if !self.partitions.is_any_starting() {
            self.reporter.clear(Stage::Start);
        }
        if self.requests.in_flight() == 0 {
            self.reporter.clear(Stage::Write);
        }
        if self.partitions.states().next().is_none() {
            self.reporter.clear(Stage::Checkpoint);
        }
    }
}
