//! The workers, and the member of the group that feeds them partitions.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use strait_codec::record::Partition;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Handover, SchemaRegistry, Store};
use strait_engine::worker::{CLOSING_TIME, Command, Ports, Share, Worker};
use strait_kafka::{GroupMember, Kafka, KafkaReader, close_aside};
use strait_shared::exit::Failure;
use tokio::sync::mpsc::{self, UnboundedSender};

use super::Run;
use crate::servers;

/// The Kafka clients' part of the memory budget. The rest is for writes, where it also saves requests.
const PREFETCH_PERCENT: usize = 25;

pub(super) struct WorkerPool {
    pub member: Arc<GroupMember>,
    workers: Vec<UnboundedSender<Command>>,
}

impl WorkerPool {
    pub fn start(
        run: &Run,
        store: Arc<impl Store + 'static>,
        registry: Arc<impl SchemaRegistry + 'static>,
    ) -> Result<Self, Failure> {
        let limits = &run.pipeline.limits;
        let kafka = servers::kafka_settings(&run.pipeline);
        let (workers, inboxes): (Vec<_>, Vec<_>) =
            (0..limits.workers).map(|_| mpsc::unbounded_channel()).unzip();

        let mut assigner = Assigner { workers: workers.clone(), owners: BTreeMap::new() };
        let status = Arc::clone(&run.status);
        let handover_time = limits.drain + CLOSING_TIME + Duration::from_secs(1);
        let member = GroupMember::start(&kafka, handover_time, move |event| match event {
            Ok(handover) => assigner.forward(handover),
            Err(error) => status.halt(error),
        });
        let member = Arc::new(member.map_err(Failure::usage)?);
        let broker = Arc::new(Kafka { admin: run.admin.clone(), member: Arc::clone(&member) });
        let ports = Ports { broker, store, registry, clock: Arc::new(servers::SystemClock) };

        let memory_bytes = limits.memory_bytes / limits.workers;
        let prefetch_bytes = memory_bytes / 100 * PREFETCH_PERCENT;
        let share = Share {
            memory_bytes: memory_bytes - prefetch_bytes,
            requests_in_flight: limits.requests_in_flight.div_ceil(limits.workers),
            writes_per_second: limits.writes_per_second.map(|cap| f64::from(cap) / limits.workers as f64),
        };
        for inbox in inboxes {
            let reader = KafkaReader::new(&kafka, prefetch_bytes).map_err(Failure::usage)?.with_time_slices();
            let worker =
                Worker::new(ports.clone(), Box::new(reader), limits.clone(), share, Arc::clone(&run.status));
            let task = tokio::spawn(worker.run(inbox));
            let status = Arc::clone(&run.status);
            tokio::spawn(async move {
                match task.await {
                    Ok(reader) => close_aside(reader),
                    Err(ended) => {
                        let message = format!("a worker has ended: {ended}");
                        status.halt(ServerError::new(ErrorKind::Internal, message).caused_by(ended));
                    }
                }
            });
        }
        Ok(Self { member, workers })
    }

    pub fn replan(&self, store: &Arc<impl Store + 'static>) {
        self.tell_all(|| Command::Replan(store.clone()));
    }

    /// Returns once every worker has drained and stored its checkpoints.
    pub async fn stop(&self) {
        self.tell_all(|| Command::Stop);
        for worker in &self.workers {
            worker.closed().await;
        }
    }

    fn tell_all(&self, command: impl Fn() -> Command) {
        for worker in &self.workers {
            // A worker that has ended needs no command.
            let _ = worker.send(command());
        }
    }
}

/// Spreads the partitions of this consumer over its workers.
struct Assigner {
    workers: Vec<UnboundedSender<Command>>,
    owners: BTreeMap<Partition, usize>,
}

impl Assigner {
    fn forward(&mut self, handover: Handover) {
        let owner = match &handover {
            Handover::Assigned(partition) => {
                // Topics differ in load far more than the partitions of one, so each topic is spread first.
                let load = |worker: &usize| {
                    let own = || self.owners.iter().filter(|(_, owner)| *owner == worker);
                    (own().filter(|(other, _)| other.topic == partition.topic).count(), own().count())
                };
                let least_loaded = (0..self.workers.len()).min_by_key(load).unwrap_or_default();
                Some(*self.owners.entry(partition.clone()).or_insert(least_loaded))
            }
            Handover::Revoked(partition, _) | Handover::Lost(partition) => self.owners.remove(partition),
        };
        if let Some(owner) = owner {
            // A worker that has ended has let go of everything.
            let _ = self.workers[owner].send(Command::Handover(handover));
        }
    }
}
