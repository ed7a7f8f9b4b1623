//! Hands records to Kafka, once each and in order, with bounded memory.
//!
//! A broker refuses a whole batch if one record in it is invalid. So a record that its topic may refuse is sent in
//! a batch of its own. An error then belongs to that record, all records before it are delivered, and none after
//! it is sent.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, Producer, PurgeConfig, ThreadedProducer};
use strait_shared::exit::Failure;
use strait_shared::json_stream::MAX_VALUE_BYTES;
use strait_shared::kafka::{BrokerWatch, KafkaSettings};
use strait_shared::record_line;
use strait_shared::shutdown::Shutdown;

use super::KafkaOptions;
use super::context::DeliveryContext;
use super::topics::{self, TopicAdmin, TopicLimits};
use super::tracker::{DeliveryCounts, DeliveryTracker};

/// Just below what brokers accept by default.
const BATCH_BYTES: usize = 1_000_000;
/// Upper bounds of what Kafka's wire format adds to a batch, a record and a header.
const BATCH_OVERHEAD_BYTES: usize = 128;
const RECORD_OVERHEAD_BYTES: usize = 32;
const HEADER_OVERHEAD_BYTES: usize = 10;
/// The queue has to hold the largest value.
const QUEUE_KIB: usize = MAX_VALUE_BYTES / 1024 + 1;
const FULL_QUEUE_PAUSE: Duration = Duration::from_millis(2);
const SIGNAL_CHECK_PERIOD: Duration = Duration::from_millis(100);
/// How long after a signal the pending records may take to be delivered.
const STOP_DEADLINE: Duration = Duration::from_secs(10);

/// A record to send.
#[derive(Debug, Default)]
pub(crate) struct Record<'a> {
    pub topic: &'a str,
    pub key: Option<&'a [u8]>,
    pub value: Option<&'a [u8]>,
    pub headers: &'a [record_line::Header],
    pub timestamp_ms: Option<i64>,
    pub partition: Option<i32>,
}

impl Record<'_> {
    fn size_bytes(&self) -> usize {
        let length = |bytes: Option<&[u8]>| bytes.map_or(0, <[u8]>::len);
        let header_bytes = |(name, value): &record_line::Header| {
            HEADER_OVERHEAD_BYTES + name.len() + length(value.as_deref())
        };
        let headers: usize = self.headers.iter().map(header_bytes).sum();
        RECORD_OVERHEAD_BYTES + length(self.key) + length(self.value) + headers
    }

    fn to_client(&self, tag: usize) -> BaseRecord<'_, [u8], [u8], usize> {
        let add = |headers: OwnedHeaders, (key, value): &record_line::Header| {
            headers.insert(Header { key, value: value.as_ref() })
        };
        BaseRecord {
            topic: self.topic,
            partition: self.partition,
            payload: self.value,
            key: self.key,
            timestamp: self.timestamp_ms,
            headers: (!self.headers.is_empty()).then(|| self.headers.iter().fold(OwnedHeaders::new(), add)),
            delivery_opaque: tag,
        }
    }
}

pub(crate) struct Sender {
    producer: ThreadedProducer<DeliveryContext>,
    admin: TopicAdmin,
    tracker: Arc<DeliveryTracker>,
    topics: BTreeMap<String, TopicLimits>,
    /// The bytes queued since the last drain for topics whose size limit is below [`BATCH_BYTES`]. The client's
    /// batch size is the same for all topics, so the sender drains before these bytes could exceed such a limit.
    small_batch_bytes: usize,
    shutdown: Shutdown,
    stopping_since: Option<Instant>,
}

impl Sender {
    pub(crate) fn new(
        options: &KafkaOptions,
        tracker: Arc<DeliveryTracker>,
        shutdown: &Shutdown,
    ) -> Result<Self, Failure> {
        Self::with_settings(&options.settings()?, options, tracker, shutdown)
    }

    /// For a caller that has already read the `settings`. They must not be read twice, because a secret may come
    /// from a pipe.
    pub(crate) fn with_settings(
        settings: &KafkaSettings,
        options: &KafkaOptions,
        tracker: Arc<DeliveryTracker>,
        shutdown: &Shutdown,
    ) -> Result<Self, Failure> {
        let config = settings.client_config(&[
            ("enable.idempotence", "true"),
            // Java's partitioner, so that a key lands where other producers put it.
            ("partitioner", "murmur2_random"),
            // The client sends a request for each partition. At the default of 5 ms, those requests use a third
            // of a small machine's CPU.
            ("linger.ms", "20"),
            ("compression.type", &options.compression),
            ("batch.size", &BATCH_BYTES.to_string()),
            // The client's maximum, so that only the topic's own limit decides whether a record is too large.
            ("message.max.bytes", "1000000000"),
            ("queue.buffering.max.kbytes", &QUEUE_KIB.to_string()),
            ("message.timeout.ms", &options.delivery_timeout.as_millis().to_string()),
            // The broker would create a missing topic with its own number of partitions.
            ("allow.auto.create.topics", "false"),
        ]);
        let watch = BrokerWatch::new(settings);
        let context = DeliveryContext::new(watch.clone(), Arc::clone(&tracker), &settings.brokers);
        Ok(Self {
            producer: config.create_with_context(context).map_err(Failure::usage)?,
            admin: TopicAdmin::new(&settings.client_config(&[]), watch, options.partitions)?,
            tracker,
            topics: BTreeMap::new(),
            small_batch_bytes: 0,
            shutdown: shutdown.clone(),
            stopping_since: None,
        })
    }

    /// Makes sure that a topic exists. [`Self::send`] does so too, but only when its first record comes.
    pub(crate) fn prepare(&mut self, topic: &str) -> Result<(), Failure> {
        self.limits(topic).map(drop)
    }

    /// Whether a topic that exists holds any record.
    pub(crate) fn holds_records(&mut self, topic: &str) -> Result<bool, Failure> {
        let partitions = self.limits(topic)?.partitions;
        topics::holds_records(self.producer.client(), topic, partitions)
    }

    /// The brokers' advertised hosts, which is where records would go.
    pub(crate) fn broker_hosts(&self, topic: &str) -> Result<Vec<String>, Failure> {
        let metadata = self.admin.metadata(self.producer.client(), topic, Instant::now())?;
        Ok(metadata.brokers().iter().map(|broker| broker.host().to_owned()).collect())
    }

    /// Queues a record, and waits if the queue is full. Its outcome is reported to the tracker under `tag`.
    pub(crate) fn send(&mut self, record: &Record, tag: usize) -> Result<(), Failure> {
        let limits = self.limits(record.topic)?;
        if let Some(partition) = record.partition
            && partition as usize >= limits.partitions
        {
            return Err(Failure::Failed(format!(
                "topic {} has no partition {partition}; use 0 to {}",
                record.topic,
                limits.partitions - 1
            )));
        }
        let size = record.size_bytes();
        let batch_limit = limits.max_batch_bytes.unwrap_or(BATCH_BYTES).min(BATCH_BYTES);
        let batch_room = batch_limit.saturating_sub(BATCH_OVERHEAD_BYTES);
        let may_be_refused = size > batch_room
            || (limits.needs_key && record.key.is_none())
            || record.timestamp_ms.is_some_and(|time_ms| limits.may_refuse_time(time_ms));
        let has_small_batches = batch_limit < BATCH_BYTES;
        if may_be_refused || (has_small_batches && self.small_batch_bytes + size > batch_room) {
            self.drain();
        }
        self.check()?;
        if has_small_batches {
            self.small_batch_bytes += size;
        }
        self.enqueue(record, tag);
        if may_be_refused {
            self.drain();
        }
        Ok(())
    }

    /// Fails once a record has been lost. [`Self::finish`] tells which, and why.
    pub(crate) fn check(&self) -> Result<(), Failure> {
        if self.tracker.has_loss() { Err(Failure::failed("a record was not delivered")) } else { Ok(()) }
    }

    /// Waits until every record is delivered or lost.
    pub(crate) fn finish(mut self) -> DeliveryCounts {
        self.drain();
        self.tracker.counts()
    }

    fn limits(&mut self, topic: &str) -> Result<TopicLimits, Failure> {
        if let Some(limits) = self.topics.get(topic) {
            return Ok(*limits);
        }
        let limits = self.admin.ensure(self.producer.client(), topic)?;
        self.tracker.connected();
        self.topics.insert(topic.to_owned(), limits);
        Ok(limits)
    }

    fn enqueue(&mut self, record: &Record, tag: usize) {
        self.tracker.queued();
        while let Err((error, _)) = self.producer.send(record.to_client(tag)) {
            if error.rdkafka_error_code() != Some(Code::QueueFull) {
                let cause = || self.producer.context().explain(&error, record.topic, record.size_bytes());
                return self.tracker.lost(tag, cause);
            }
            std::thread::sleep(FULL_QUEUE_PAUSE);
            // The queue may have room only because a record was lost. This one would then follow a gap, and wait
            // for a whole timeout of its own.
            if self.tracker.has_loss() {
                return self.tracker.lost(tag, || "an earlier record was not delivered".to_owned());
            }
            self.purge_if_overdue();
        }
    }

    /// Waits until nothing is pending. Ends by the delivery timeout at the latest, since the client then
    /// reports what is left as lost.
    pub(crate) fn drain(&mut self) {
        while !self.tracker.wait_until_empty(SIGNAL_CHECK_PERIOD) {
            self.purge_if_overdue();
        }
        self.small_batch_bytes = 0;
    }

    fn purge_if_overdue(&mut self) {
        let is_stop_overdue = self.shutdown.is_requested()
            && self.stopping_since.get_or_insert_with(Instant::now).elapsed() >= STOP_DEADLINE;
        // After one record has timed out, the later ones would each wait for their own timeout.
        if is_stop_overdue || self.producer.context().has_timed_out() {
            self.producer.purge(PurgeConfig::default().queue().inflight());
        }
    }
}
