//! Fetches the partitions that it is told to, from the offsets that it is told to, and never from any other.

use std::collections::BTreeSet;
use std::sync::Arc;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::{Offset, TopicPartitionList};
use tokio::sync::Notify;

use super::native::{Arrival, Polled};
use super::{client_config, errors};
use crate::fault::{FaultKind, ServerFault};
use crate::pipeline::Pipeline;
use crate::ports::{Fetched, Reader};
use crate::record::Partition;

/// What librdkafka keeps beside each prefetched record, about.
const RECORD_OVERHEAD_BYTES: usize = 512;
/// librdkafka unpacks a whole fetch at once, however full its queue is. Records that repeat a schema compress
/// a hundredfold, and tiny ones grow as much by their overhead.
const FETCH_GROWTH: usize = 128;
/// A broker sends one whole batch, even if that is larger.
const LEAST_FETCH_BYTES: usize = 16 << 10;
const MOST_FETCH_BYTES: usize = 32 << 20;

/// A [`Reader`] on a Kafka client of its own. Dropping it blocks, for long if the brokers are down.
pub struct KafkaReader {
    client: Polled,
    reading: BTreeSet<Partition>,
    arrival: Arc<Notify>,
}

impl KafkaReader {
    /// A reader that prefetches about `memory_bytes`, and one fetch more from each broker.
    pub fn new(pipeline: &Pipeline, memory_bytes: usize) -> Result<Self, ServerFault> {
        let mut config = client_config(
            pipeline,
            &[
                // The default of a second would leave a full queue to run dry.
                ("fetch.queue.backoff.ms", "10"),
                // A partition that has just started waits for the fetch under way, and so does the end of one.
                ("fetch.wait.max.ms", "100"),
                ("topic.metadata.refresh.interval.ms", "30000"),
            ],
        );
        // The client needs a group to be assigned partitions. It never joins it.
        config.set("group.id", &pipeline.name).set("group.protocol", "classic");
        config.set("enable.auto.commit", "false").set("enable.auto.offset.store", "false");
        config.set("auto.offset.reset", "error").set("enable.partition.eof", "true");
        let queued_records = (memory_bytes / 2 / RECORD_OVERHEAD_BYTES).clamp(1, 1_000_000);
        config.set("queued.min.messages", queued_records.to_string());
        config.set("queued.max.messages.kbytes", ((memory_bytes / 2) >> 10).clamp(1, 1 << 20).to_string());
        let fetch_bytes =
            (memory_bytes / FETCH_GROWTH).clamp(LEAST_FETCH_BYTES, MOST_FETCH_BYTES).to_string();
        // The second limits only what a client sends, but may not exceed the first.
        config.set("fetch.max.bytes", &fetch_bytes).set("message.max.bytes", &fetch_bytes);

        let mut consumer: BaseConsumer = config.create().map_err(|error| errors::of_setup(&error))?;
        let arrival = Arc::new(Notify::new());
        let notify = Arc::clone(&arrival);
        consumer.set_nonempty_callback(move || notify.notify_one());
        let no_queue = || ServerFault::new(FaultKind::Denied, "Kafka: the client has no queue of records");
        Ok(Self { client: Polled::new(consumer).ok_or_else(no_queue)?, reading: BTreeSet::new(), arrival })
    }
}

impl Reader for KafkaReader {
    fn start(&mut self, partition: &Partition, offset: i64) -> Result<(), ServerFault> {
        self.stop(partition);
        let mut list = TopicPartitionList::new();
        list.add_partition_offset(&partition.topic, partition.number, Offset::Offset(offset))
            .and_then(|()| self.client.consumer().incremental_assign(&list))
            .map_err(|error| errors::of_call(&error))?;
        self.reading.insert(partition.clone());
        Ok(())
    }

    /// librdkafka marks all that it holds of the partition as outdated before this returns.
    fn stop(&mut self, partition: &Partition) {
        if self.reading.remove(partition) {
            let mut list = TopicPartitionList::new();
            list.add_partition(&partition.topic, partition.number);
            if let Err(error) = self.client.consumer().incremental_unassign(&list) {
                tracing::warn!(%partition, %error, "cannot stop fetching");
            }
        }
    }

    fn poll(&mut self) -> Option<Fetched<'_>> {
        Some(match self.client.poll()? {
            Arrival::Record(record) => Fetched::Record(record),
            Arrival::Error { code: Code::PartitionEOF, place: Some((partition, end)), .. } => {
                Fetched::End(partition, end)
            }
            Arrival::Error {
                code: Code::AutoOffsetReset | Code::LogTruncation,
                place: Some((partition, _)),
                ..
            } => Fetched::OutOfRange(partition),
            Arrival::Error { code, detail, place } => {
                let place = place.map(|(partition, offset)| format!("{partition} at offset {offset}: "));
                Fetched::Fault(errors::classify(code, &format!("{}{detail}", place.unwrap_or_default())))
            }
            Arrival::Log(line) => {
                tracing::debug!(line = &*line, "librdkafka");
                Fetched::Nothing
            }
        })
    }

    fn arrival(&self) -> Arc<Notify> {
        Arc::clone(&self.arrival)
    }
}
