//! Receives the Kafka client's delivery reports, and explains each failed delivery.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::Message;
use rdkafka::producer::{DeliveryResult, ProducerContext};
use strait_shared::kafka::BrokerWatch;

use super::topics::write_denied;
use super::tracker::DeliveryTracker;

/// The client's callbacks, which run on its own thread.
pub(super) struct DeliveryContext {
    watch: BrokerWatch,
    tracker: Arc<DeliveryTracker>,
    brokers: String,
    has_timed_out: AtomicBool,
}

impl DeliveryContext {
    pub(super) fn new(watch: BrokerWatch, tracker: Arc<DeliveryTracker>, brokers: &str) -> Self {
        Self { watch, tracker, brokers: brokers.to_owned(), has_timed_out: AtomicBool::new(false) }
    }

    /// Whether any record has reached the delivery timeout.
    pub(super) fn has_timed_out(&self) -> bool {
        self.has_timed_out.load(Ordering::Relaxed)
    }

    /// Why a record was not delivered, and what to do about it.
    pub(super) fn explain(&self, error: &KafkaError, topic: &str, size_bytes: usize) -> String {
        let brokers = &self.brokers;
        let last_error = self.watch.last_error().map(|error| format!(" ({error})")).unwrap_or_default();
        // A user who may write to no topic gets no producer id, and the client then drops its records.
        if last_error.contains("Cluster authorization failed") {
            return write_denied(brokers, topic);
        }
        let code = match error.rdkafka_error_code() {
            // After one timeout the sender purges all other records, so they failed for the same reason.
            Some(Code::PurgeQueue | Code::PurgeInflight) if self.has_timed_out() => {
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
                "the record's time is too far from now for topic {topic}; fix it, or raise the topic's \
                 message.timestamp.after.max.ms or message.timestamp.before.max.ms"
            ),
            Some(Code::InvalidRecord) => format!(
                "topic {topic} refused the record as invalid; if the topic is compacted, give each record a key"
            ),
            Some(Code::TopicAuthorizationFailed) => write_denied(brokers, topic),
            Some(Code::MessageTimedOut) if let Some(refusal) = self.watch.diagnose() => refusal,
            Some(Code::MessageTimedOut) => format!(
                "Kafka at {brokers} did not confirm in time{last_error}; check the broker, or raise \
                 --delivery-timeout"
            ),
            Some(Code::PurgeQueue | Code::PurgeInflight) => {
                format!(
                    "the producer stopped before Kafka at {brokers} confirmed{last_error}; check the broker"
                )
            }
            _ => format!("Kafka at {brokers} refused a record for topic {topic}: {error}"),
        }
    }
}

impl ClientContext for DeliveryContext {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, line: &str) {
        self.watch.log(level, facility, line);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.watch.error(error, reason);
    }
}

impl ProducerContext for DeliveryContext {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, tag: usize) {
        match result {
            Ok(_) => self.tracker.delivered(tag),
            Err((error, record)) => {
                let size_bytes = record.key_len() + record.payload_len();
                self.tracker.lost(tag, || self.explain(error, record.topic(), size_bytes));
                if error.rdkafka_error_code() == Some(Code::MessageTimedOut) {
                    self.has_timed_out.store(true, Ordering::Relaxed);
                }
            }
        }
    }
}
