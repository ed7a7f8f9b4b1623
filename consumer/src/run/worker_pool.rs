//! The workers, and the member of the group that feeds them partitions.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use strait_codec::record::Partition;
use strait_engine::ports::{Handover, Store, Surroundings};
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
        surroundings: Arc<impl Surroundings + 'static>,
    ) -> Result<Self, Failure> {
        let (pipeline, limits) = (&run.pipeline, &run.pipeline.limits);
        let (workers, inboxes): (Vec<_>, Vec<_>) =
            (0..limits.workers).map(|_| mpsc::unbounded_channel()).unzip();
        let (mut assigner, status) =
            (Assigner { workers: workers.clone(), owners: BTreeMap::new() }, Arc::clone(&run.status));
        let handover_time = limits.drain + CLOSING_TIME + Duration::from_secs(1);
        let member =
            GroupMember::start(&servers::kafka_settings(pipeline), handover_time, move |news| match news {
                Ok(handover) => assigner.pass_on(handover),
                Err(error) => status.halt(error.into()),
            });
        let member = Arc::new(member.map_err(Failure::usage)?);
        let broker = Arc::new(Kafka { admin: run.admin.clone(), member: Arc::clone(&member) });
        let ports = Ports { broker, store, surroundings };

        let memory_bytes = limits.memory_bytes / limits.workers;
        let prefetch_bytes = memory_bytes / 100 * PREFETCH_PERCENT;
        let requests_in_flight = limits.requests_in_flight.div_ceil(limits.workers);
        let writes_per_second = limits.writes_per_second.map(|cap| f64::from(cap) / limits.workers as f64);
        let share =
            Share { memory_bytes: memory_bytes - prefetch_bytes, requests_in_flight, writes_per_second };
        for inbox in inboxes {
            let reader = Box::new(
                KafkaReader::new(&servers::kafka_settings(pipeline), prefetch_bytes)
                    .map_err(Failure::usage)?
                    .taking_turns(),
            );
            let worker = Worker::new(ports.clone(), reader, limits.clone(), share, Arc::clone(&run.status));
            let (task, status) = (tokio::spawn(worker.run(inbox)), Arc::clone(&run.status));
            tokio::spawn(async move {
                match task.await {
                    Ok(reader) => close_aside(reader),
                    Err(ended) => status.halt(Failure::Failed(format!("a worker has ended: {ended}"))),
                }
            });
        }
        Ok(Self { member, workers })
    }

    pub fn replan(&self, store: &Arc<impl Store + 'static>) {
        self.workers.iter().for_each(|worker| drop(worker.send(Command::Replan(store.clone()))));
    }

    /// Ends once every worker has drained and stored its checkpoints.
    pub async fn stop(&self) {
        self.workers.iter().for_each(|worker| drop(worker.send(Command::Stop)));
        for worker in &self.workers {
            worker.closed().await;
        }
    }
}

/// Which worker has which partition.
struct Assigner {
    workers: Vec<UnboundedSender<Command>>,
    owners: BTreeMap<Partition, usize>,
}

impl Assigner {
    fn pass_on(&mut self, handover: Handover) {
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
