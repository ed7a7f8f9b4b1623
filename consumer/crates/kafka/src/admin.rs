//! Asks the brokers which topics there are and what they hold. It joins no group and changes nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::{ClientContext, Offset, TopicPartitionList};
use strait_codec::record::Partition;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::progress::checkpoint::OffsetRange;
use strait_shared::access::Side;
use strait_shared::kafka::BrokerWatch;

use crate::{ClientSettings, errors, ffi};

const TIMEOUT: Duration = Duration::from_secs(5);

/// A topic that exists.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Topic {
    /// Its name.
    pub name: String,
    /// Its id, as Kafka's tools print it. It is empty if the broker has no topic ids.
    pub id: String,
    partitions: usize,
}

impl Topic {
    /// Its partitions.
    pub fn partitions(&self) -> impl Iterator<Item = Partition> {
        (0..self.partitions as i32).map(|number| Partition::new(&self.name, number))
    }
}

/// Asks the brokers about topics and offsets. Clones share one client.
#[derive(Clone)]
pub struct AdminClient(Arc<Client>);

struct Client {
    consumer: BaseConsumer<WatchContext>,
    bootstrap: Mutex<ffi::Bootstrap>,
    brokers: String,
    side: Side,
}

struct WatchContext(BrokerWatch);

impl ConsumerContext for WatchContext {}

impl ClientContext for WatchContext {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, line: &str) {
        self.0.log(level, facility, line);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.0.error(error, reason);
    }
}

impl AdminClient {
    /// Starts to connect to the pipeline's brokers.
    pub fn new(settings: &ClientSettings) -> Result<Self, ServerError> {
        let connection = &settings.connection;
        let config = settings.client_config(&[]);
        let consumer = config.create_with_context(WatchContext(BrokerWatch::new(connection)));
        let consumer = consumer.map_err(|error| errors::of_setup(&error))?;
        let bootstrap = Mutex::new(ffi::Bootstrap::new(&config));
        Ok(Self(Arc::new(Client {
            consumer,
            bootstrap,
            brokers: connection.brokers.clone(),
            side: connection.side(),
        })))
    }

    /// The name of every topic that this user may see. It is costly on a large cluster.
    pub async fn topic_names(&self) -> Result<Vec<String>, ServerError> {
        self.ask(Client::all_topics).await
    }

    /// Those of the topics `names` that exist, sorted by name.
    pub async fn describe_topics(&self, names: Vec<String>) -> Result<Vec<Topic>, ServerError> {
        self.ask(move |client| client.describe(&names)).await
    }

    /// The offsets that each partition of `topics` holds.
    pub async fn offset_ranges(
        &self,
        topics: &[Topic],
    ) -> Result<BTreeMap<Partition, OffsetRange>, ServerError> {
        let mut ids = Vec::new();
        for topic in topics {
            ids.extend(topic.partitions().map(|partition| (partition, topic.id.clone())));
        }
        self.ask(move |client| client.offset_ranges(ids)).await
    }

    /// The offsets that one partition holds.
    pub async fn offset_range(&self, partition: Partition) -> Result<OffsetRange, ServerError> {
        self.ask(move |client| {
            let gone =
                || errors::classify(Code::UnknownTopicOrPartition, &format!("{partition} does not exist"));
            let topic = client.describe(&[partition.topic.to_string()])?.pop().ok_or_else(gone)?;
            client.offset_ranges(vec![(partition.clone(), topic.id)])?.remove(&partition).ok_or_else(gone)
        })
        .await
    }

    /// Whether the broker may compact `topic`.
    pub async fn is_compacted(&self, topic: Arc<str>) -> Result<bool, ServerError> {
        self.ask(move |client| client.is_compacted(&topic)).await
    }

    /// The offset that the next record of each partition will get.
    pub async fn ends(&self, partitions: Vec<Partition>) -> Result<BTreeMap<Partition, i64>, ServerError> {
        self.ask(move |client| client.offsets(partitions.iter(), Offset::End)).await
    }

    /// The offset of the first record dated `time_ms` or later, for each partition that has one.
    pub async fn offsets_at(
        &self,
        partitions: BTreeSet<Partition>,
        time_ms: i64,
    ) -> Result<BTreeMap<Partition, i64>, ServerError> {
        self.ask(move |client| client.offsets(partitions.iter(), Offset::Offset(time_ms))).await
    }

    async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&Client) -> Result<T, ServerError> + Send + 'static,
    ) -> Result<T, ServerError> {
        let client = Arc::clone(&self.0);
        let answer = tokio::task::spawn_blocking(move || {
            client.bootstrap.lock().unwrap_or_else(PoisonError::into_inner).restore(&client.consumer);
            let answer = question(&client);
            client.collect_errors();
            answer.inspect(|_| client.watch().answered())
        });
        answer
            .await
            .map_err(|error| ServerError::new(ErrorKind::Interrupted, error.to_string()).caused_by(error))?
    }
}

impl Client {
    fn all_topics(&self) -> Result<Vec<String>, ServerError> {
        let metadata = self.consumer.fetch_metadata(None, TIMEOUT).map_err(|error| self.failed(&error))?;
        Ok(metadata.topics().iter().map(|topic| topic.name().to_owned()).collect())
    }

    fn describe(&self, names: &[String]) -> Result<Vec<Topic>, ServerError> {
        if names.is_empty() {
            return Ok(Vec::new());
        }
        let described = ffi::admin::describe_topics(&self.consumer, names, TIMEOUT);
        let mut topics = Vec::new();
        for topic in described.map_err(|code| self.failed(&KafkaError::MetadataFetch(code)))? {
            let id =
                if topic.id == 0 { String::new() } else { URL_SAFE_NO_PAD.encode(topic.id.to_be_bytes()) };
            match topic.partitions {
                Ok(partitions) => topics.push(Topic { name: topic.name, id, partitions }),
                Err(Code::UnknownTopicOrPartition) => {}
                Err(code) => return Err(errors::classify(code, &format!("topic {}: {code}", topic.name))),
            }
        }
        topics.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(topics)
    }

    fn is_compacted(&self, topic: &str) -> Result<bool, ServerError> {
        match ffi::admin::topic_setting(&self.consumer, topic, "cleanup.policy", TIMEOUT) {
            Ok(policy) => Ok(policy.is_some_and(|policy| policy.contains("compact"))),
            Err(code @ Code::TopicAuthorizationFailed) => {
                let message = format!(
                    "a sum must know whether topic {topic} is compacted; allow this user DescribeConfigs on it"
                );
                Err(ServerError::new(ErrorKind::Denied, message).caused_by(code))
            }
            Err(code) => Err(self.failed(&KafkaError::MetadataFetch(code))),
        }
    }

    fn offset_ranges(
        &self,
        topic_ids: Vec<(Partition, String)>,
    ) -> Result<BTreeMap<Partition, OffsetRange>, ServerError> {
        let partitions = || topic_ids.iter().map(|(partition, _)| partition);
        let oldest = self.offsets(partitions(), Offset::Beginning)?;
        let ends = self.offsets(partitions(), Offset::End)?;
        let offset_range = |(partition, topic_id): (Partition, String)| {
            let offset_range =
                OffsetRange { topic_id, oldest: *oldest.get(&partition)?, end: *ends.get(&partition)? };
            Some((partition, offset_range))
        };
        Ok(topic_ids.into_iter().filter_map(offset_range).collect())
    }

    /// Sends one request to each leader, however many partitions there are.
    fn offsets<'p>(
        &self,
        partitions: impl Iterator<Item = &'p Partition>,
        which: Offset,
    ) -> Result<BTreeMap<Partition, i64>, ServerError> {
        let mut list = TopicPartitionList::new();
        for partition in partitions {
            list.add_partition_offset(&partition.topic, partition.number, which)
                .map_err(|error| self.failed(&error))?;
        }
        if list.count() == 0 {
            return Ok(BTreeMap::new());
        }
        let answered = self.consumer.offsets_for_times(list, TIMEOUT).map_err(|error| self.failed(&error))?;
        let is_by_time = matches!(which, Offset::Offset(_));
        let mut offsets = BTreeMap::new();
        for entry in answered.elements() {
            // No record of this partition is as late as the time.
            if is_by_time && entry.offset() == Offset::End {
                continue;
            }
            entry.error().map_err(|error| errors::of_call(&error))?;
            let partition = Partition::new(entry.topic(), entry.partition());
            let Offset::Offset(offset) = entry.offset() else {
                return Err(errors::classify(
                    Code::LeaderNotAvailable,
                    &format!("{partition} has no leader"),
                ));
            };
            offsets.insert(partition, offset);
        }
        Ok(offsets)
    }

    /// A call that times out does not say why. The client's last error does, and names the address.
    fn failed(&self, error: &KafkaError) -> ServerError {
        self.collect_errors();
        let error = errors::of_call(error);
        if !error.kind.is_transient() {
            return error;
        }
        if let Some(refusal) = self.watch().diagnose() {
            return ServerError { kind: ErrorKind::Denied, message: refusal, ..error };
        }
        let brokers = &self.brokers;
        let cause = self.watch().last_error().unwrap_or_else(|| error.message.clone());
        let setting = self.side.setting_with_flag("brokers", "--brokers");
        let message = format!(
            "cannot reach Kafka at {brokers}: {cause}; check that it runs and that {setting} names it"
        );
        ServerError { message, ..error }
    }

    fn watch(&self) -> &BrokerWatch {
        &self.consumer.context().0
    }

    fn collect_errors(&self) {
        ffi::drain_events(&self.consumer);
    }
}
