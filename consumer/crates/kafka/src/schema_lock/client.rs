//! A client that joins the lock's group and fetches nothing. A thread of its own answers the rebalances.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, TopicPartitionList};
use strait_engine::error::ServerError;
use tokio::sync::oneshot;

use crate::ffi::describe_group::{Member, describe_group};
use crate::{ClientSettings, errors, ffi};

const IDLE_POLL: Duration = Duration::from_millis(20);
const CLOSING_POLL: Duration = Duration::from_millis(1);
/// Longer than the three seconds for which Kafka holds a new group's first member by default.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(5);

/// The handle of the thread, which leaves the group when this is dropped.
pub(super) struct LockClient {
    /// Unique among all lock clients.
    pub client_id: String,
    requests: Sender<Request>,
    gone: oneshot::Receiver<()>,
}

enum Request {
    Join(String),
    DescribeGroup(oneshot::Sender<Result<Vec<Member>, Code>>),
}

impl LockClient {
    /// Starts a client for `group`, which does not join yet.
    pub fn start(settings: &ClientSettings, group: &str) -> Result<Self, ServerError> {
        let client_id = format!("strait-{:016x}", rand::random::<u64>());
        let mut config = settings.client_config(&[]);
        config.set("group.id", group).set("group.protocol", "classic").set("client.id", &client_id);
        config.set("enable.auto.commit", "false").set("heartbeat.interval.ms", "200");
        // A static member does not leave its group when it closes.
        config.remove("group.instance.id");
        let consumer = config.create_with_context(NoPartitions).map_err(|error| errors::of_setup(&error))?;
        let (requests, received) = mpsc::channel();
        let (left, gone) = oneshot::channel();
        let group = group.to_owned();
        let thread = std::thread::Builder::new().name("schema-lock".into()).spawn(move || {
            serve(&consumer, &group, &received);
            close(&consumer);
            let _ = left.send(());
        });
        thread.map_err(errors::of_spawn)?;
        Ok(Self { client_id, requests, gone })
    }

    /// Starts to join. The client does so only for a topic that exists.
    pub fn join(&self, topic: &str) {
        let _ = self.requests.send(Request::Join(topic.to_owned()));
    }

    /// The group's members, or why this client cannot become one.
    pub async fn describe_group(&self) -> Result<Vec<Member>, Code> {
        let (answer, answered) = oneshot::channel();
        let _ = self.requests.send(Request::DescribeGroup(answer));
        answered.await.unwrap_or(Err(Code::Fail))
    }

    /// Leaves, so that the others need not wait for the session to time out.
    pub async fn leave(self) {
        drop(self.requests);
        let _ = tokio::time::timeout(LEAVE_TIMEOUT, self.gone).await;
    }
}

fn serve(consumer: &BaseConsumer<NoPartitions>, group: &str, requests: &Receiver<Request>) {
    let mut refusal = None;
    loop {
        match requests.recv_timeout(IDLE_POLL) {
            Ok(Request::Join(topic)) => refusal = consumer.subscribe(&[&topic]).err().and_then(code_of),
            Ok(Request::DescribeGroup(answer)) => {
                let members = match refusal {
                    Some(code) => Err(code),
                    None => describe_group(consumer, group),
                };
                let _ = answer.send(members);
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        let is_final = |code: &Code| !errors::classify(*code, "").kind.is_transient();
        refusal = refusal.or(ffi::drain_events(consumer).into_iter().filter_map(code_of).find(is_final));
    }
}

fn code_of(error: KafkaError) -> Option<Code> {
    error.rdkafka_error_code()
}

/// Dropping the client does the same, but in steps of a tenth of a second.
fn close(consumer: &BaseConsumer<NoPartitions>) {
    if consumer.close_queue().is_ok() {
        while !consumer.closed() {
            consumer.poll(CLOSING_POLL);
        }
    }
}

/// Answers every rebalance with an empty list.
struct NoPartitions;

impl ClientContext for NoPartitions {
    fn error(&self, error: KafkaError, reason: &str) {
        tracing::debug!(%error, reason, "the schema lock's client reports an error");
    }
}

impl ConsumerContext for NoPartitions {
    fn rebalance(&self, consumer: &BaseConsumer<Self>, event: RDKafkaRespErr, _: &mut TopicPartitionList) {
        let answered = match event {
            RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS => {
                consumer.assign(&TopicPartitionList::new())
            }
            _ => consumer.unassign(),
        };
        if let Err(error) = answered {
            tracing::debug!(%error, "cannot answer a rebalance of the schema lock's group");
        }
    }
}
