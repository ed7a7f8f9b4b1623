//! Finds or creates a topic, and reads the limits that its records must keep to.

use std::time::{Duration, Instant};

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::client::Client;
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::metadata::{Metadata, MetadataPartition};
use rdkafka::{ClientConfig, ClientContext};
use strait_shared::exit::Failure;
use strait_shared::kafka::BrokerWatch;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a broker may take to answer if the client reports no error, and a new topic to get its leaders.
const READY_TIMEOUT: Duration = Duration::from_secs(30);
const RETRY_PAUSE: Duration = Duration::from_millis(50);
const BROKER_DEFAULT_REPLICATION: TopicReplication = TopicReplication::Fixed(-1);

/// What a topic accepts. A setting that the broker does not show counts as no limit.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct TopicLimits {
    pub partitions: usize,
    pub max_batch_bytes: Option<usize>,
    pub needs_key: bool,
    pub max_ahead_ms: Option<i64>,
    pub max_behind_ms: Option<i64>,
}

pub(super) struct TopicAdmin {
    admin: AdminClient<BrokerWatch>,
    runtime: tokio::runtime::Runtime,
    watch: BrokerWatch,
    brokers: String,
    new_partitions: i32,
}

impl TopicAdmin {
    pub(super) fn new(
        config: &ClientConfig,
        watch: BrokerWatch,
        new_partitions: i32,
    ) -> Result<Self, Failure> {
        Ok(Self {
            admin: config.create_with_context(watch.clone()).map_err(Failure::usage)?,
            runtime: tokio::runtime::Builder::new_current_thread().build().map_err(Failure::failed)?,
            watch,
            brokers: config.get("bootstrap.servers").unwrap_or_default().to_owned(),
            new_partitions,
        })
    }

    /// Creates `topic` if it is missing, and returns once it can be written. `client` is the producer's, so that
    /// the producer has the topic's metadata by then.
    pub(super) fn ensure(
        &self,
        client: &Client<impl ClientContext>,
        topic: &str,
    ) -> Result<TopicLimits, Failure> {
        let start = Instant::now();
        let mut is_new = false;
        loop {
            let may_retry = start.elapsed() < READY_TIMEOUT;
            let metadata = self.metadata(client, topic, start)?;
            let found = metadata.topics().first();
            let partitions = found.map_or(&[][..], |found| found.partitions());
            // A new partition's leader could refuse the first batch and accept a later one, which would reorder
            // records. So a new topic is ready only once every leader answers.
            let leader_answers = |partition: &MetadataPartition| {
                client.fetch_watermarks(topic, partition.id(), REQUEST_TIMEOUT).is_ok()
            };
            match found.and_then(|found| found.error()).map(Code::from) {
                None if !partitions.is_empty() && (!is_new || partitions.iter().all(leader_answers)) => {
                    return Ok(self.limits(topic, partitions.len()));
                }
                Some(Code::UnknownTopicOrPartition) if !is_new => {
                    self.create(topic)?;
                    is_new = true;
                }
                None | Some(Code::UnknownTopicOrPartition | Code::LeaderNotAvailable) if may_retry => {
                    std::thread::sleep(RETRY_PAUSE);
                }
                Some(Code::TopicAuthorizationFailed) => {
                    return Err(Failure::Failed(write_denied(&self.brokers, topic)));
                }
                code => {
                    return Err(Failure::Failed(format!(
                        "cannot write to topic {topic} at {}: {}; check the cluster's health and this user's \
                         permissions",
                        self.brokers,
                        code.unwrap_or(Code::LeaderNotAvailable)
                    )));
                }
            }
        }
    }

    /// Asks until a broker answers, the client reports an error, or [`READY_TIMEOUT`] has passed since `start`.
    pub(super) fn metadata(
        &self,
        client: &Client<impl ClientContext>,
        topic: &str,
        start: Instant,
    ) -> Result<Metadata, Failure> {
        loop {
            match client.fetch_metadata(Some(topic), REQUEST_TIMEOUT) {
                Ok(metadata) => {
                    self.watch.answered();
                    return Ok(metadata);
                }
                Err(_) if start.elapsed() < READY_TIMEOUT && self.watch.last_error().is_none() => {}
                Err(_) if let Some(refusal) = self.watch.diagnose() => return Err(Failure::Failed(refusal)),
                Err(error) => {
                    return Err(Failure::Failed(format!(
                        "cannot reach Kafka at {}: {}; start the broker, or name another with --brokers",
                        self.brokers,
                        self.watch.last_error().unwrap_or_else(|| error.to_string())
                    )));
                }
            }
        }
    }

    fn create(&self, topic: &str) -> Result<(), Failure> {
        let wanted = NewTopic::new(topic, self.new_partitions, BROKER_DEFAULT_REPLICATION);
        let options =
            AdminOptions::new().request_timeout(Some(READY_TIMEOUT)).operation_timeout(Some(READY_TIMEOUT));
        let cause = match self.runtime.block_on(self.admin.create_topics([&wanted], &options)).as_deref() {
            Ok([Err((_, Code::TopicAlreadyExists))]) => return Ok(()),
            Ok([Err((_, code))]) => code.to_string(),
            Ok(_) => {
                tracing::info!(topic, partitions = self.new_partitions, "created a topic");
                return Ok(());
            }
            Err(error) => error.to_string(),
        };
        Err(Failure::Failed(format!(
            "cannot create topic {topic}: {cause}; create it with the broker's own tools"
        )))
    }

    fn limits(&self, topic: &str, partitions: usize) -> TopicLimits {
        let options = AdminOptions::new().request_timeout(Some(REQUEST_TIMEOUT));
        let reply =
            self.runtime.block_on(self.admin.describe_configs([&ResourceSpecifier::Topic(topic)], &options));
        let Ok([Ok(config)]) = reply.as_deref() else {
            return TopicLimits { partitions, ..TopicLimits::default() };
        };
        let setting = |name| config.get(name).and_then(|entry| entry.value.as_deref());
        // With LogAppendTime the broker overwrites a record's time, and so never refuses it.
        let checks_time = setting("message.timestamp.type") != Some("LogAppendTime");
        let time_limit = |name| if checks_time { setting(name)?.parse().ok() } else { None };
        TopicLimits {
            partitions,
            max_batch_bytes: setting("max.message.bytes").and_then(|bytes| bytes.parse().ok()),
            needs_key: setting("cleanup.policy").is_some_and(|policy| policy.contains("compact")),
            max_ahead_ms: time_limit("message.timestamp.after.max.ms"),
            max_behind_ms: time_limit("message.timestamp.before.max.ms"),
        }
    }
}

/// The message for a user who lacks the permission to write to `topic`.
pub(super) fn write_denied(brokers: &str, topic: &str) -> String {
    format!("Kafka at {brokers} denies this user access to topic {topic}; allow it Write on the topic")
}

pub(super) fn holds_records(
    client: &Client<impl ClientContext>,
    topic: &str,
    partitions: usize,
) -> Result<bool, Failure> {
    for partition in 0..partitions as i32 {
        let (first, end) = client.fetch_watermarks(topic, partition, READY_TIMEOUT).map_err(|error| {
            Failure::Failed(format!(
                "cannot tell whether topic {topic} is empty: {error}; check the cluster's health and this user's \
                 permissions"
            ))
        })?;
        if first < end {
            return Ok(true);
        }
    }
    Ok(false)
}

impl TopicLimits {
    /// Whether the topic is likely to refuse a record with this timestamp.
    pub(super) fn may_refuse_time(&self, time_ms: i64) -> bool {
        let ahead_ms = time_ms - jiff::Timestamp::now().as_millisecond();
        self.max_ahead_ms.is_some_and(|limit| ahead_ms > limit)
            || self.max_behind_ms.is_some_and(|limit| -ahead_ms > limit)
    }
}
