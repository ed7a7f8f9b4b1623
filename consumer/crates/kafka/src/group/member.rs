//! The pipeline's place in its Kafka group: which partitions are ours, and the commits that prove it.
//!
//! One thread answers rebalances and makes commits, so a commit is only ever made for a partition that the
//! group has given us and that we have not given back.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, TopicPartitionList};
use strait_codec::record::Partition;
use strait_engine::error::ServerError;
use strait_engine::ports::{Commit, Handover};
use tokio::sync::oneshot;

use super::commits;
use crate::{ClientSettings, errors, ffi};

const IDLE_POLL: Duration = Duration::from_secs(1);
const REVOKING_POLL: Duration = Duration::from_millis(10);

type Answer<T> = oneshot::Sender<Result<T, ServerError>>;

/// The handle of the member's thread.
pub struct GroupMember(Sender<Request>);

enum Request {
    Poll,
    Subscribe(Vec<String>),
    Assign(Vec<Partition>),
    Revoke(Vec<Partition>),
    LastEpoch(Partition, Answer<u32>),
    Commit(Vec<Commit>, Answer<()>),
    Leave(oneshot::Sender<()>),
}

impl GroupMember {
    /// Starts the thread. It tells `listener` of each partition that comes or goes, and of each error that
    /// no retry can fix. It holds a revoked partition for `handover_timeout` at most.
    pub fn start(
        settings: &ClientSettings,
        handover_timeout: Duration,
        listener: impl FnMut(Result<Handover, ServerError>) + Send + 'static,
    ) -> Result<Self, ServerError> {
        // The group's leader finds new partitions by its metadata.
        let defaults = [("heartbeat.interval.ms", "1000"), ("topic.metadata.refresh.interval.ms", "5000")];
        let mut config = settings.client_config(&defaults);
        config.set("group.id", &settings.group).set("group.protocol", "classic");
        config.set("partition.assignment.strategy", "cooperative-sticky");
        config.set("enable.auto.commit", "false").set("enable.auto.offset.store", "false");

        let (sender, requests) = mpsc::channel();
        let context = Rebalances { requests: sender.clone(), is_leaving: AtomicBool::new(false) };
        let mut consumer: BaseConsumer<_> =
            config.create_with_context(context).map_err(|error| errors::of_setup(&error))?;
        let waker = sender.clone();
        consumer.set_nonempty_callback(move || drop(waker.send(Request::Poll)));
        let member = MemberThread {
            consumer,
            bootstrap: ffi::Bootstrap::new(&config),
            owned: BTreeMap::new(),
            revoking: None,
            handover_timeout,
            listener: Box::new(listener),
        };
        let thread = std::thread::Builder::new().name("group".into()).spawn(move || member.run(&requests));
        thread.map_err(errors::of_spawn)?;
        Ok(Self(sender))
    }

    /// Subscribes to these topics, in place of the earlier ones.
    pub fn subscribe(&self, topics: Vec<String>) {
        let _ = self.0.send(Request::Subscribe(topics));
    }

    /// Leaves the group, so that the others need not wait for the session to time out.
    pub async fn leave(&self) {
        let (left, gone) = oneshot::channel();
        let _ = self.0.send(Request::Leave(left));
        let _ = gone.await;
    }

    pub(crate) async fn last_epoch(&self, partition: Partition) -> Result<u32, ServerError> {
        self.ask(|answer| Request::LastEpoch(partition, answer)).await
    }

    pub(crate) async fn commit(&self, commits: Vec<Commit>) -> Result<(), ServerError> {
        self.ask(|answer| Request::Commit(commits, answer)).await
    }

    async fn ask<T>(&self, request: impl FnOnce(Answer<T>) -> Request) -> Result<T, ServerError> {
        let (answer, answered) = oneshot::channel();
        let _ = self.0.send(request(answer));
        answered
            .await
            .unwrap_or_else(|_| Err(errors::classify(Code::AssignmentLost, "the group has been left")))
    }
}

/// Passes rebalances on to the thread's loop, which can serve commits while a partition drains.
struct Rebalances {
    requests: Sender<Request>,
    is_leaving: AtomicBool,
}

impl ClientContext for Rebalances {}

impl ConsumerContext for Rebalances {
    fn rebalance(&self, consumer: &BaseConsumer<Self>, event: RDKafkaRespErr, list: &mut TopicPartitionList) {
        let partitions =
            list.elements().iter().map(|entry| Partition::new(entry.topic(), entry.partition())).collect();
        let is_assign = event == RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS;
        if self.is_leaving.load(Ordering::Relaxed) {
            answer_rebalance(consumer, is_assign);
        } else {
            let request = if is_assign { Request::Assign(partitions) } else { Request::Revoke(partitions) };
            let _ = self.requests.send(request);
        }
    }
}

/// The group goes on only once each rebalance is answered. The list is empty, as this client fetches nothing.
fn answer_rebalance(consumer: &BaseConsumer<Rebalances>, is_assign: bool) {
    let nothing = TopicPartitionList::new();
    let answered = if is_assign {
        consumer.incremental_assign(&nothing)
    } else {
        consumer.incremental_unassign(&nothing)
    };
    if let Err(error) = answered {
        tracing::warn!(%error, "cannot answer a rebalance");
    }
}

struct MemberThread {
    consumer: BaseConsumer<Rebalances>,
    bootstrap: ffi::Bootstrap,
    /// Our partitions, each with the highest epoch that we have tried to commit.
    owned: BTreeMap<Partition, u32>,
    revoking: Option<Revoking>,
    handover_timeout: Duration,
    listener: Box<dyn FnMut(Result<Handover, ServerError>) + Send>,
}

/// A revocation that is answered once its partitions have drained, or at its deadline.
struct Revoking {
    partitions: Vec<Partition>,
    draining: Vec<oneshot::Receiver<()>>,
    deadline: Instant,
}

impl MemberThread {
    fn run(mut self, requests: &Receiver<Request>) {
        loop {
            let max_wait = if self.revoking.is_some() { REVOKING_POLL } else { IDLE_POLL };
            let first = requests.recv_timeout(max_wait).ok();
            self.poll();
            // Partitions that start together share one call for their epochs, and one for their claims.
            let mut epochs = Vec::new();
            let mut commits = Vec::new();
            let mut leave = None;
            let mut must_poll = false;
            for request in first.into_iter().chain(requests.try_iter()) {
                match request {
                    Request::Poll => must_poll = true,
                    Request::Subscribe(topics) => self.subscribe(&topics),
                    Request::Assign(partitions) => self.assign(partitions),
                    Request::Revoke(partitions) => self.revoke(partitions),
                    Request::LastEpoch(partition, answer) => epochs.push((partition, answer)),
                    Request::Commit(list, answer) => commits.push((list, answer)),
                    Request::Leave(left) => leave = Some(left),
                }
            }
            if let Some(left) = leave {
                self.consumer.context().is_leaving.store(true, Ordering::Relaxed);
                if self.revoking.take().is_some() {
                    answer_rebalance(&self.consumer, false);
                }
                // Closing the client leaves the group. Only then may the caller go on.
                drop(self);
                drop(left);
                return;
            }
            if must_poll {
                self.poll();
            }
            self.commit(commits);
            self.read_epochs(epochs);
            self.finish_revoking();
        }
    }

    fn poll(&mut self) {
        self.bootstrap.restore(&self.consumer);
        for error in ffi::drain_events(&self.consumer) {
            let error = errors::of_call(&error);
            if !error.kind.is_transient() {
                (self.listener)(Err(error));
            }
        }
    }

    fn subscribe(&mut self, topics: &[String]) {
        if topics.is_empty() {
            self.consumer.unsubscribe();
        } else if let Err(error) =
            self.consumer.subscribe(&topics.iter().map(String::as_str).collect::<Vec<_>>())
        {
            (self.listener)(Err(errors::of_setup(&error)));
        }
    }

    fn assign(&mut self, partitions: Vec<Partition>) {
        answer_rebalance(&self.consumer, true);
        for partition in partitions {
            self.owned.insert(partition.clone(), 0);
            (self.listener)(Ok(Handover::Assigned(partition)));
        }
    }

    fn revoke(&mut self, partitions: Vec<Partition>) {
        let is_lost = self.consumer.assignment_lost();
        if is_lost {
            tracing::warn!(
                partitions = partitions.len(),
                "the group has dropped this consumer; joining again"
            );
        }
        let deadline = Instant::now() + self.handover_timeout;
        let revoking =
            self.revoking.get_or_insert(Revoking { partitions: Vec::new(), draining: Vec::new(), deadline });
        for partition in partitions {
            revoking.partitions.push(partition.clone());
            let handover = if is_lost {
                Handover::Lost(partition)
            } else {
                let (drained, draining) = oneshot::channel();
                revoking.draining.push(draining);
                Handover::Revoked(partition, drained)
            };
            (self.listener)(Ok(handover));
        }
    }

    fn finish_revoking(&mut self) {
        let is_over = |revoking: &mut Revoking| {
            revoking
                .draining
                .retain_mut(|draining| draining.try_recv() == Err(oneshot::error::TryRecvError::Empty));
            revoking.draining.is_empty() || Instant::now() >= revoking.deadline
        };
        if let Some(revoking) = self.revoking.take_if(is_over) {
            self.owned.retain(|partition, _| !revoking.partitions.contains(partition));
            answer_rebalance(&self.consumer, false);
        }
    }

    fn commit(&mut self, requests: Vec<(Vec<Commit>, Answer<()>)>) {
        let mut newest = BTreeMap::new();
        let mut answers = Vec::new();
        for (commits, answer) in requests {
            // A commit that was sent before its partition restarted must not lower the group's epoch again.
            let is_current = |commit: &Commit| {
                self.owned.get(&commit.partition).is_some_and(|epoch| commit.epoch >= *epoch)
            };
            if commits.iter().all(is_current) {
                self.owned.extend(commits.iter().map(|commit| (commit.partition.clone(), commit.epoch)));
                newest.extend(commits.into_iter().map(|commit| (commit.partition.clone(), commit)));
                answers.push(answer);
            } else {
                let _ = answer
                    .send(Err(errors::classify(Code::AssignmentLost, "the partition is no longer ours")));
            }
        }
        if !answers.is_empty() {
            let outcome = self.send_commits(newest.values()).map_err(|error| errors::of_call(&error));
            for answer in answers {
                let _ = answer.send(outcome.clone());
            }
        }
    }

    fn send_commits<'c>(&self, list: impl Iterator<Item = &'c Commit>) -> KafkaResult<()> {
        // A member that the group has dropped commits as a non-member would, and an empty group accepts that. Such a
        // commit would not prove ownership, so membership is checked both before and after.
        self.check_membership()?;
        commits::send(&self.consumer, list)?;
        self.check_membership()
    }

    fn check_membership(&self) -> KafkaResult<()> {
        if self.consumer.assignment_lost() {
            return Err(KafkaError::ConsumerCommit(Code::AssignmentLost));
        }
        Ok(())
    }

    fn read_epochs(&self, requests: Vec<(Partition, Answer<u32>)>) {
        if requests.is_empty() {
            return;
        }
        let partitions = requests.iter().map(|(partition, _)| partition.clone()).collect();
        let committed = commits::read(&self.consumer, &partitions);
        for (partition, answer) in requests {
            let epoch = committed.as_ref().map(|all| all.get(&partition).map_or(0, |commit| commit.epoch));
            let _ = answer.send(epoch.map_err(errors::of_call));
        }
    }
}
