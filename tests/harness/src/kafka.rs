//! A Kafka client for topics, records and group offsets.

mod changes;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
pub use changes::Transaction;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::message::BorrowedMessage;
use rdkafka::producer::{FutureProducer, FutureRecord};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};

use crate::{Record, TIMEOUT, block_on, poll};

const CALL_TIMEOUT: Duration = Duration::from_secs(30);

/// A connection to the brokers.
pub struct Kafka {
    config: ClientConfig,
    admin: AdminClient<DefaultClientContext>,
}

impl Kafka {
    /// Connects to `brokers`.
    pub fn connect(brokers: &str) -> Result<Self> {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", brokers).set_log_level(RDKafkaLogLevel::Error);
        Ok(Self { admin: config.create()?, config })
    }

    /// Creates a topic with these topic settings, and waits until every partition has a leader.
    pub fn create_topic(&self, topic: &str, partitions: i32, settings: &[(&str, &str)]) -> Result<()> {
        // Tests send records with timestamps years in the past, which the default retention would delete.
        let mut new = NewTopic::new(topic, partitions, TopicReplication::Fixed(-1));
        if settings.iter().all(|(name, _)| *name != "retention.ms") {
            new = new.set("retention.ms", "-1");
        }
        new.config.extend(settings);
        for outcome in block_on(self.admin.create_topics([&new], &admin_options()))? {
            outcome.map_err(|(topic, code)| anyhow!("cannot create the topic {topic}: {code}"))?;
        }
        poll(&format!("the leaders of {topic}"), TIMEOUT, || Ok(self.end_offsets(topic).ok().map(drop)))
    }

    /// Deletes the topics whose names start with `prefix`.
    pub fn delete_topics(&self, prefix: &str) -> Result<()> {
        let metadata = self.admin.inner().fetch_metadata(None, CALL_TIMEOUT)?;
        let names: Vec<_> = metadata
            .topics()
            .iter()
            .map(|topic| topic.name())
            .filter(|name| name.starts_with(prefix))
            .collect();
        if !names.is_empty() {
            for outcome in block_on(self.admin.delete_topics(&names, &admin_options()))? {
                outcome.map_err(|(topic, code)| anyhow!("cannot delete the topic {topic}: {code}"))?;
            }
        }
        Ok(())
    }

    /// For each partition, the offset that its next record will get.
    pub fn end_offsets(&self, topic: &str) -> Result<Vec<i64>> {
        let client = self.admin.inner();
        let metadata = client.fetch_metadata(Some(topic), CALL_TIMEOUT)?;
        let partitions = metadata.topics().first().map_or(0, |topic| topic.partitions().len());
        ensure!(partitions > 0, "there is no topic {topic}");
        (0..partitions as i32)
            .map(|partition| Ok(client.fetch_watermarks(topic, partition, CALL_TIMEOUT)?.1))
            .collect()
    }

    /// `HOST:PORT` of the broker that leads partition 0.
    pub fn leader(&self, topic: &str) -> Result<String> {
        let metadata = self.admin.inner().fetch_metadata(Some(topic), CALL_TIMEOUT)?;
        let mut partitions = metadata.topics().iter().flat_map(|topic| topic.partitions());
        let leader_id = partitions.find(|partition| partition.id() == 0).map(|partition| partition.leader());
        let leader = metadata.brokers().iter().find(|broker| Some(broker.id()) == leader_id);
        let leader = leader.with_context(|| format!("{topic} has no leader"))?;
        Ok(format!("{}:{}", leader.host(), leader.port()))
    }

    /// Sends records in order and waits until the broker has them. `settings` are librdkafka's.
    pub fn send(
        &self,
        topic: &str,
        records: impl IntoIterator<Item = Record>,
        settings: &[(&str, &str)],
    ) -> Result<()> {
        let mut config = self.config.clone();
        // One request at a time keeps the order, without the half second that idempotence takes to start.
        config.set("max.in.flight", "1").set("message.timeout.ms", TIMEOUT.as_millis().to_string());
        config.set("message.max.bytes", "100000000").set("queue.buffering.max.messages", "0");
        for (name, value) in settings {
            config.set(*name, *value);
        }
        let producer: FutureProducer = config.create()?;
        let mut deliveries = Vec::new();
        for record in records {
            let message = FutureRecord {
                topic,
                partition: Some(record.partition),
                payload: record.value.as_ref(),
                key: record.key.as_ref(),
                timestamp: record.time_ms,
                headers: Some(record.kafka_headers()),
            };
            deliveries.push(producer.send_result(message).map_err(|(error, _)| error)?);
        }
        for delivery in deliveries {
            block_on(delivery)?
                .map_err(|(error, _)| error)
                .with_context(|| format!("cannot send to {topic}"))?;
        }
        Ok(())
    }

    /// Calls `visit` with every record that is in the topic now, in order within each partition.
    pub fn read(&self, topic: &str, mut visit: impl FnMut(&BorrowedMessage) -> Result<()>) -> Result<()> {
        let ends = self.end_offsets(topic)?;
        let mut assignment = TopicPartitionList::new();
        for (partition, _) in ends.iter().enumerate().filter(|(_, end)| **end > 0) {
            assignment.add_partition_offset(topic, partition as i32, Offset::Beginning)?;
        }
        let reader = self.group_client("strait-tests-reader")?;
        reader.assign(&assignment)?;
        let mut unfinished = assignment.count();
        let mut last_progress = Instant::now();
        while unfinished > 0 {
            ensure!(last_progress.elapsed() < TIMEOUT, "reading {topic} stalled before the offsets {ends:?}");
            // The client recovers from errors by itself. One that persists is reported as a stall, above.
            let Some(Ok(message)) = reader.poll(Duration::from_secs(1)) else { continue };
            last_progress = Instant::now();
            let end = ends[message.partition() as usize];
            if message.offset() < end {
                visit(&message)?;
            }
            if message.offset() + 1 == end {
                unfinished -= 1;
            }
        }
        Ok(())
    }

    /// For each partition, the offset that `group` has committed.
    pub fn group_offsets(&self, group: &str, topic: &str) -> Result<Vec<Option<i64>>> {
        self.watch_group(group, topic)?.offsets()
    }

    /// A client for polling the offsets of `group`, which is cheaper than repeating [`Self::group_offsets`].
    pub fn watch_group(&self, group: &str, topic: &str) -> Result<GroupWatch> {
        let mut partitions = TopicPartitionList::new();
        partitions.add_partition_range(topic, 0, self.end_offsets(topic)?.len() as i32 - 1);
        Ok(GroupWatch { client: self.group_client(group)?, partitions })
    }

    /// Sets a group's offset by hand, as `kafka-consumer-groups --reset-offsets` does.
    pub fn set_group_offset(&self, group: &str, topic: &str, partition: i32, offset: i64) -> Result<()> {
        self.commit(group, topic, partition, offset, "")
    }

    /// Commits an offset with `metadata` to a group, once it has no members.
    pub fn commit(
        &self,
        group: &str,
        topic: &str,
        partition: i32,
        offset: i64,
        metadata: &str,
    ) -> Result<()> {
        let mut offsets = TopicPartitionList::new();
        let mut entry = offsets.add_partition(topic, partition);
        entry.set_offset(Offset::Offset(offset))?;
        entry.set_metadata(metadata);
        let client = self.group_client(group)?;
        // The broker refuses this for as long as the group has members.
        poll("the group to be empty", TIMEOUT, || Ok(client.commit(&offsets, CommitMode::Sync).ok()))
    }

    fn group_client(&self, group: &str) -> Result<BaseConsumer> {
        let mut config = self.config.clone();
        config.set("group.id", group).set("enable.auto.commit", "false");
        Ok(config.set("fetch.queue.backoff.ms", "10").set("fetch.wait.max.ms", "50").create()?)
    }
}

/// A group's offsets in one topic.
pub struct GroupWatch {
    client: BaseConsumer,
    partitions: TopicPartitionList,
}

impl GroupWatch {
    /// For each partition, the offset that is committed.
    pub fn offsets(&self) -> Result<Vec<Option<i64>>> {
        let committed = self.client.committed_offsets(self.partitions.clone(), CALL_TIMEOUT)?;
        Ok(committed.elements().iter().map(|entry| entry.offset().to_raw().filter(|raw| *raw >= 0)).collect())
    }

    /// For each partition, the metadata of its last commit.
    pub fn metadata(&self) -> Result<Vec<String>> {
        let committed = self.client.committed_offsets(self.partitions.clone(), CALL_TIMEOUT)?;
        Ok(committed.elements().iter().map(|entry| entry.metadata().to_owned()).collect())
    }
}

fn admin_options() -> AdminOptions {
    AdminOptions::new().request_timeout(Some(TIMEOUT)).operation_timeout(Some(CALL_TIMEOUT))
}
