//! Hands records to Kafka, once each and in order, with bounded memory.
//!
//! A broker refuses a batch whole. So a record that its topic may refuse travels alone: the error is then
//! that record's own, all before it are delivered, and none after it is sent.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::{Header, Message, OwnedHeaders};
use rdkafka::producer::{
    BaseRecord, DeliveryResult, Producer, ProducerContext, PurgeConfig, ThreadedProducer,
};
use strait_shared::exit::Failure;
use strait_shared::json_stream::MAX_VALUE_BYTES;
use strait_shared::kafka::{BrokerWatch, KafkaSettings};
use strait_shared::record_line;
use strait_shared::shutdown::Shutdown;

use super::KafkaOptions;
use super::topics::{self, TopicAdmin, TopicRules};
use super::tracker::{Account, Ledger};

/// Just below what brokers accept by default.
const BATCH_BYTES: usize = 1_000_000;
/// Upper bounds of what Kafka's format adds.
const BATCH_OVERHEAD_BYTES: usize = 128;
const RECORD_OVERHEAD_BYTES: usize = 32;
const HEADER_OVERHEAD_BYTES: usize = 10;
/// The queue has to hold the largest value.
const QUEUE_KIB: usize = MAX_VALUE_BYTES / 1024 + 1;
const FULL_QUEUE_PAUSE: Duration = Duration::from_millis(2);
const SIGNAL_CHECK_PERIOD: Duration = Duration::from_millis(100);
/// How long records may still take after a signal.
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
        let headers = self.headers.iter().map(|(name, value)| name.len() + length(value.as_deref()));
        let headers: usize = headers.map(|bytes| bytes + HEADER_OVERHEAD_BYTES).sum();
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
    producer: ThreadedProducer<Reports>,
    admin: TopicAdmin,
    ledger: Arc<Ledger>,
    topics: BTreeMap<String, TopicRules>,
    /// What has been sent, since nothing was last pending, to topics that refuse a full batch.
    narrow_bytes: usize,
    shutdown: Shutdown,
    stopping_since: Option<Instant>,
}

impl Sender {
    pub(crate) fn new(
        options: &KafkaOptions,
        ledger: Arc<Ledger>,
        shutdown: &Shutdown,
    ) -> Result<Self, Failure> {
        Self::with(&options.settings()?, options, ledger, shutdown)
    }

    /// For a caller that has read the `settings` already. A secret may come from a pipe, which gives it once.
    pub(crate) fn with(
        settings: &KafkaSettings,
        options: &KafkaOptions,
        ledger: Arc<Ledger>,
        shutdown: &Shutdown,
    ) -> Result<Self, Failure> {
        let config = settings.client_config(&[
            ("enable.idempotence", "true"),
            // Java's partitioner, so that a key lands where other producers put it.
            ("partitioner", "murmur2_random"),
            // The client sends a request for each partition. At 5 ms those take a third of a small machine.
            ("linger.ms", "20"),
            ("compression.type", &options.compression),
            ("batch.size", &BATCH_BYTES.to_string()),
            // The client's maximum: whether a record is too large is for its topic to say.
            ("message.max.bytes", "1000000000"),
            ("queue.buffering.max.kbytes", &QUEUE_KIB.to_string()),
            ("message.timeout.ms", &options.delivery_timeout.as_millis().to_string()),
            // The broker would create them with its own number of partitions.
            ("allow.auto.create.topics", "false"),
        ]);
        let watch = BrokerWatch::new(settings);
        let reports = Reports {
            watch: watch.clone(),
            ledger: Arc::clone(&ledger),
            brokers: settings.brokers.clone(),
            has_timed_out: AtomicBool::new(false),
        };
        Ok(Self {
            producer: config.create_with_context(reports).map_err(Failure::usage)?,
            admin: TopicAdmin::new(&settings.client_config(&[]), watch, options.partitions)?,
            ledger,
            topics: BTreeMap::new(),
            narrow_bytes: 0,
            shutdown: shutdown.clone(),
            stopping_since: None,
        })
    }

    /// Makes sure that a topic exists. [`Self::send`] does so too, but only when its first record comes.
    pub(crate) fn prepare(&mut self, topic: &str) -> Result<(), Failure> {
        self.rules(topic).map(drop)
    }

    /// Whether a topic that exists holds any record.
    pub(crate) fn holds_records(&mut self, topic: &str) -> Result<bool, Failure> {
        let partitions = self.rules(topic)?.partitions;
        topics::holds_records(self.producer.client(), topic, partitions)
    }

    /// The hosts that the cluster says its brokers are at, which is where records would go.
    pub(crate) fn broker_hosts(&self, topic: &str) -> Result<Vec<String>, Failure> {
        let metadata = self.admin.metadata(self.producer.client(), topic, Instant::now())?;
        Ok(metadata.brokers().iter().map(|broker| broker.host().to_owned()).collect())
    }

    /// Queues a record, and waits if the queue is full. The ledger learns its fate under `tag`.
    pub(crate) fn send(&mut self, record: &Record, tag: usize) -> Result<(), Failure> {
        let rules = self.rules(record.topic)?;
        if let Some(partition) = record.partition.filter(|partition| *partition as usize >= rules.partitions)
        {
            let (topic, last) = (record.topic, rules.partitions - 1);
            return Err(Failure::Failed(format!(
                "topic {topic} has no partition {partition}; use 0 to {last}"
            )));
        }
        let (size, limit) = (record.size_bytes(), rules.max_batch_bytes.unwrap_or(BATCH_BYTES));
        let room = limit.min(BATCH_BYTES).saturating_sub(BATCH_OVERHEAD_BYTES);
        let is_misdated = |ms: i64| rules.doubts_time(ms - jiff::Timestamp::now().as_millisecond());
        let alone = size > room
            || (rules.needs_key && record.key.is_none())
            || record.timestamp_ms.is_some_and(is_misdated);
        let is_narrow = limit < BATCH_BYTES;
        if alone || (is_narrow && self.narrow_bytes + size > room) {
            self.drain();
        }
        self.check()?;
        self.narrow_bytes += if is_narrow { size } else { 0 };
        self.enqueue(record, tag);
        if alone {
            self.drain();
        }
        Ok(())
    }

    /// Fails once a record has been lost. [`Self::finish`] tells which, and why.
    pub(crate) fn check(&self) -> Result<(), Failure> {
        if self.ledger.has_loss() { Err(Failure::failed("a record was not delivered")) } else { Ok(()) }
    }

    /// Waits until every record is delivered or lost.
    pub(crate) fn finish(mut self) -> Account {
        self.drain();
        self.ledger.account()
    }

    fn rules(&mut self, topic: &str) -> Result<TopicRules, Failure> {
        if let Some(rules) = self.topics.get(topic) {
            return Ok(*rules);
        }
        let rules = self.admin.ensure(self.producer.client(), topic)?;
        self.ledger.connected();
        self.topics.insert(topic.to_owned(), rules);
        Ok(rules)
    }

    fn enqueue(&mut self, record: &Record, tag: usize) {
        self.ledger.open();
        while let Err((error, _)) = self.producer.send(record.to_client(tag)) {
            if error.rdkafka_error_code() != Some(Code::QueueFull) {
                let cause = || self.producer.context().explain(&error, record.topic, record.size_bytes());
                return self.ledger.lost(tag, cause);
            }
            std::thread::sleep(FULL_QUEUE_PAUSE);
            // If a loss made the room, this record would follow a gap, and wait out a whole timeout of its own.
            if self.ledger.has_loss() {
                return self.ledger.lost(tag, || "an earlier record was not delivered".to_owned());
            }
            self.give_up_if_overdue();
        }
    }

    /// Waits until nothing is pending. Ends by the delivery timeout at the latest, since the client then
    /// reports what is left as lost.
    pub(crate) fn drain(&mut self) {
        while !self.ledger.wait_until_empty(SIGNAL_CHECK_PERIOD) {
            self.give_up_if_overdue();
        }
        self.narrow_bytes = 0;
    }

    fn give_up_if_overdue(&mut self) {
        let is_stop_overdue = self.shutdown.is_requested()
            && self.stopping_since.get_or_insert_with(Instant::now).elapsed() >= STOP_DEADLINE;
        // After one timeout, each later record would wait out its own.
        if is_stop_overdue || self.producer.context().has_timed_out.load(Ordering::Relaxed) {
            self.producer.purge(PurgeConfig::default().queue().inflight());
        }
    }
}

/// Hears the client's reports, on its thread.
struct Reports {
    watch: BrokerWatch,
    ledger: Arc<Ledger>,
    brokers: String,
    has_timed_out: AtomicBool,
}

impl Reports {
    fn explain(&self, error: &KafkaError, topic: &str, size_bytes: usize) -> String {
        let heard = || self.watch.last_error().map(|error| format!(" ({error})")).unwrap_or_default();
        let brokers = &self.brokers;
        // A user who may write to no topic gets no producer id, and the client then drops its records.
        let may_not_write = heard().contains("Cluster authorization failed");
        let code = match error.rdkafka_error_code() {
            _ if may_not_write => Some(Code::TopicAuthorizationFailed),
            Some(Code::PurgeQueue | Code::PurgeInflight) if self.has_timed_out.load(Ordering::Relaxed) => {
                Some(Code::MessageTimedOut)
            }
            code => code,
        };
        match code {
            Some(Code::MessageSizeTooLarge | Code::MessageBatchTooLarge) => format!(
                "a record of about {size_bytes} bytes is too large for topic {topic}; \
                 raise the topic's max.message.bytes, or try --compression zstd"
            ),
            Some(Code::InvalidTimestamp) => format!(
                "the record's time is too far from now for topic {topic}; mend it, or raise the topic's \
                 message.timestamp.after.max.ms or message.timestamp.before.max.ms"
            ),
            Some(Code::InvalidRecord) => {
                format!(
                    "topic {topic} calls the record invalid; if the topic is compacted, give each record a key"
                )
            }
            Some(Code::TopicAuthorizationFailed) => {
                format!("Kafka at {brokers} denies this user topic {topic}; allow it Write on the topic")
            }
            Some(Code::MessageTimedOut) if let Some(refusal) = self.watch.diagnose() => refusal,
            Some(Code::MessageTimedOut) => format!(
                "Kafka at {brokers} did not confirm in time{}; check the broker, or raise --delivery-timeout",
                heard()
            ),
            Some(Code::PurgeQueue | Code::PurgeInflight) => {
                format!(
                    "the producer stopped before Kafka at {brokers} confirmed{}; check the broker",
                    heard()
                )
            }
            _ => format!("Kafka at {brokers} refused a record for topic {topic}: {error}"),
        }
    }
}

impl ClientContext for Reports {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, line: &str) {
        self.watch.log(level, facility, line);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.watch.error(error, reason);
    }
}

impl ProducerContext for Reports {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, tag: usize) {
        match result {
            Ok(_) => self.ledger.delivered(tag),
            Err((error, record)) => {
                let size_bytes = record.key_len() + record.payload_len();
                self.ledger.lost(tag, || self.explain(error, record.topic(), size_bytes));
                self.has_timed_out
                    .fetch_or(error.rdkafka_error_code() == Some(Code::MessageTimedOut), Ordering::Relaxed);
            }
        }
    }
}
