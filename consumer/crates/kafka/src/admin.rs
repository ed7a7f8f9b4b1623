//! Asks the brokers which topics there are and what they hold. It joins no group and changes nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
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
use strait_shared::kafka::BrokerWatch;

use crate::{ClientSettings, errors, ffi};

const TIMEOUT: Duration = Duration::from_secs(5);

/// A topic that exists.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Topic {
    /// Its name.
    pub name: String,
    /// As Kafka's tools print it. Empty where the broker has no topic ids.
    pub id: String,
    partitions: usize,
}

impl Topic {
    /// Its partitions.
    pub fn partitions(&self) -> impl Iterator<Item = Partition> {
        (0..self.partitions as i32).map(|number| Partition::new(&self.name, number))
    }
}

/// See the module's description. Clones share one client.
#[derive(Clone)]
pub struct AdminClient(Arc<Client>);

struct Client {
    consumer: BaseConsumer<Watching>,
    brokers: String,
}

struct Watching(BrokerWatch);

impl ConsumerContext for Watching {}

impl ClientContext for Watching {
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
        let consumer =
            settings.client_config(&[]).create_with_context(Watching(BrokerWatch::new(connection)));
        let consumer = consumer.map_err(|error| errors::of_setup(&error))?;
        Ok(Self(Arc::new(Client { consumer, brokers: connection.brokers.clone() })))
    }

    /// The name of every topic that this user may see. It is costly on a large cluster.
    pub async fn topic_names(&self) -> Result<Vec<String>, ServerError> {
        self.ask(Client::all_topics).await
    }

    /// Those of the topics `names` that exist, sorted by name.
    pub async fn describe_topics(&self, names: Vec<String>) -> Result<Vec<Topic>, ServerError> {
        self.ask(move |client| client.describe(&names)).await
    }

    /// What each partition of `topics` holds.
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

    /// What one partition holds.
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
        self.ask(move |client| match ffi::admin::topic_setting(&client.consumer, &topic, "cleanup.policy", TIMEOUT) {
            Ok(policy) => Ok(policy.is_some_and(|policy| policy.contains("compact"))),
            Err(Code::TopicAuthorizationFailed) => Err(ServerError::new(
                ErrorKind::Denied,
                format!("a sum must know whether topic {topic} is compacted; allow this user DescribeConfigs on it"),
            )),
            Err(code) => Err(client.failed(&KafkaError::MetadataFetch(code))),
        })
        .await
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
            let answer = question(&client);
            client.hear_errors();
            answer.inspect(|_| client.watch().answered())
        });
        answer.await.unwrap_or_else(|ended| Err(ServerError::new(ErrorKind::Interrupted, ended.to_string())))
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

    fn offset_ranges(
        &self,
        topic_ids: Vec<(Partition, String)>,
    ) -> Result<BTreeMap<Partition, OffsetRange>, ServerError> {
        let partitions = || topic_ids.iter().map(|(partition, _)| partition);
        let (oldest, ends) =
            (self.offsets(partitions(), Offset::Beginning)?, self.offsets(partitions(), Offset::End)?);
        let offset_range = |(partition, topic_id): (Partition, String)| {
            let offset_range =
                OffsetRange { topic_id, oldest: *oldest.get(&partition)?, end: *ends.get(&partition)? };
            Some((partition, offset_range))
        };
        Ok(topic_ids.into_iter().filter_map(offset_range).collect())
    }

    /// One request to each leader, however many partitions there are.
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
        let is_later_than_all = |offset| matches!((which, offset), (Offset::Offset(_), Offset::End));
        let entries =
            answered.elements().into_iter().filter(|entry| !is_later_than_all(entry.offset())).map(|entry| {
                let partition = Partition::new(entry.topic(), entry.partition());
                match (entry.error(), entry.offset()) {
                    (Ok(()), Offset::Offset(offset)) => Ok((partition, offset)),
                    (Ok(()), _) => {
                        Err(errors::classify(Code::LeaderNotAvailable, &format!("{partition} has no leader")))
                    }
                    (Err(error), _) => Err(errors::of_call(&error)),
                }
            });
        entries.collect()
    }

    /// A call that times out does not say why. The client's last error does, and names the address.
    fn failed(&self, error: &KafkaError) -> ServerError {
        self.hear_errors();
        let error = errors::of_call(error);
        if !error.kind.is_transient() {
            return error;
        }
        if let Some(refusal) = self.watch().diagnose() {
            return ServerError::new(ErrorKind::Denied, refusal);
        }
        let (brokers, cause) = (&self.brokers, self.watch().last_error().unwrap_or(error.message));
        let message = format!(
            "cannot reach Kafka at {brokers}: {cause}; check that it runs and that --brokers names it"
        );
        ServerError::new(error.kind, message)
    }

    fn watch(&self) -> &BrokerWatch {
        &self.consumer.context().0
    }

    fn hear_errors(&self) {
        ffi::serve(&self.consumer);
    }
}
