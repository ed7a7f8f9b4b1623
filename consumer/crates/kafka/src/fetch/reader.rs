//! Fetches the partitions that it is told to, from the offsets that it is told to, and never from any other.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::{ClientConfig, Offset, TopicPartitionList};
use strait_codec::record::Partition;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Fetched, Reader};
use tokio::sync::Notify;

use super::fetch_size::{FetchSize, Look};
use super::succession::Succession;
use super::time_slices::{Change, Turns};
use crate::ffi::records::{Arrival, Polled, Stretch};
use crate::{ClientSettings, close_aside, errors};

/// What librdkafka keeps beside each prefetched record, about.
const RECORD_OVERHEAD_BYTES: usize = 512;
const CONNECTING_TIME: Duration = Duration::from_secs(5);

/// A [`Reader`] on a Kafka client of its own. Dropping it blocks, for long if the brokers are down.
pub struct KafkaReader {
    client: Polled,
    config: ClientConfig,
    turns: Turns,
    takes_turns: bool,
    arrival: Arc<Notify>,
    fetch_size: FetchSize,
    succession: Succession<Polled>,
    /// How many events the last bulk left in the queue.
    left_queued: usize,
    /// Of the records in the last bulk.
    average_bytes: usize,
}

impl KafkaReader {
    /// A reader that prefetches about `memory_bytes`, and one fetch more from each broker.
    pub fn new(settings: &ClientSettings, memory_bytes: usize) -> Result<Self, ServerError> {
        let mut config = settings.client_config(&[
            // The default of a second would leave a full queue to run dry.
            ("fetch.queue.backoff.ms", "10"),
            // A partition that has just started waits for the fetch under way, and so does the end of one.
            ("fetch.wait.max.ms", "100"),
            ("topic.metadata.refresh.interval.ms", "30000"),
        ]);
        // The client needs a group to be assigned partitions. It never joins it.
        config.set("group.id", &settings.group).set("group.protocol", "classic");
        config.set("enable.auto.commit", "false").set("enable.auto.offset.store", "false");
        config.set("auto.offset.reset", "error").set("enable.partition.eof", "true");
        let queued_records = (memory_bytes / 2 / RECORD_OVERHEAD_BYTES).clamp(1, 1_000_000);
        config.set("queued.min.messages", queued_records.to_string());
        config.set("queued.max.messages.kbytes", ((memory_bytes / 2) >> 10).clamp(1, 1 << 20).to_string());

        let (arrival, fetch_size) = (Arc::new(Notify::new()), FetchSize::new(memory_bytes));
        let fetch_bytes = fetch_size.bytes();
        Ok(Self {
            client: open(config.clone(), fetch_bytes, Arc::clone(&arrival))?,
            config,
            turns: Turns::default(),
            takes_turns: false,
            arrival,
            fetch_size,
            succession: Succession::new(fetch_bytes),
            left_queued: 0,
            average_bytes: 0,
        })
    }

    /// Has no partition wait for the whole backlog of another. It must then be polled now and then, even if nothing
    /// arrives.
    pub fn taking_turns(self) -> Self {
        Self { takes_turns: true, ..self }
    }

    /// Only between two bulks does `turns` know where each partition stands.
    fn refill(&mut self) -> Result<(), ServerError> {
        self.succession.conclude(|client| {
            self.left_queued = 0;
            hand_over(&mut self.client, client, &self.turns)
        });
        if self.takes_turns {
            let (client, is_dry) = (&self.client, self.client.queued() == 0);
            for change in self.turns.review(Instant::now(), is_dry, |partition| client.known_end(partition)) {
                tracing::debug!(?change, "partitions take turns");
                match change {
                    Change::Rest(partition) => unassign(client, &partition)?,
                    Change::Fetch(partition, offset) => assign(client, &partition, offset)?,
                }
            }
        }
        self.client.refill();
        let stretches: Vec<_> = self.client.stretches().collect();
        if !self.succession.is_under_way() {
            self.look(&stretches);
        }
        stretches.iter().for_each(|stretch| self.turns.advance(&stretch.partition, stretch.next_offset));
        Ok(())
    }

    /// Takes the records that are still queued to be like those of `stretches`.
    fn look(&mut self, stretches: &[Stretch]) {
        let earlier = std::mem::replace(&mut self.left_queued, self.client.queued());
        let Some(first) = stretches.first() else { return };
        let taken: usize = stretches.iter().map(|stretch| stretch.records).sum();
        let bodies: usize = stretches.iter().map(|stretch| stretch.bytes).sum();
        let average = bodies / taken + self.client.sample_header_bytes();
        // One large record says little of thousands behind it.
        let each = average.min(std::mem::replace(&mut self.average_bytes, average)) + RECORD_OVERHEAD_BYTES;
        let records = taken + self.left_queued;
        let has_backlog = || {
            self.client
                .known_end(&first.partition)
                .is_some_and(|end| end - first.next_offset > 2 * records as i64)
        };
        let full_fetch = (records > earlier && has_backlog()).then(|| (records - earlier) * each);
        self.fetch_size.note(Look { footprint: records * each, full_fetch, broker: first.broker });
        if self.succession.is_due(self.fetch_size.bytes()) {
            self.call_successor(Arc::clone(&first.partition.topic));
        }
    }

    /// The brokers that `--brokers` names may have gone since the start. The client in use then stays.
    fn call_successor(&mut self, topic: Arc<str>) {
        let (config, fetch_bytes, arrival) =
            (self.config.clone(), self.fetch_size.bytes(), Arc::clone(&self.arrival));
        let connect = move || {
            let client = open(config, fetch_bytes, arrival)?;
            let reached = client.consumer().fetch_metadata(Some(&topic), CONNECTING_TIME);
            reached.map(|_| client).map_err(|error| errors::of_call(&error))
        };
        // A failure is told late, which spaces the attempts.
        self.succession
            .call(fetch_bytes, move || connect().inspect_err(|_| std::thread::sleep(CONNECTING_TIME)));
    }
}

/// Has `client` go on where the queue of the one in use starts.
fn hand_over(in_use: &mut Polled, client: Polled, turns: &Turns) -> Result<(), ServerError> {
    let assigned = turns.fetched().try_for_each(|(partition, offset)| assign(&client, partition, offset));
    close_aside(if assigned.is_ok() { std::mem::replace(in_use, client) } else { client });
    assigned
}

fn open(mut config: ClientConfig, fetch_bytes: usize, arrival: Arc<Notify>) -> Result<Polled, ServerError> {
    // The second limits only what a client sends, but may not exceed the first.
    config.set("fetch.max.bytes", fetch_bytes.to_string()).set("message.max.bytes", fetch_bytes.to_string());
    let mut consumer: BaseConsumer = config.create().map_err(|error| errors::of_setup(&error))?;
    consumer.set_nonempty_callback(move || arrival.notify_one());
    Polled::new(consumer)
        .ok_or_else(|| ServerError::new(ErrorKind::Internal, "Kafka: the client has no queue of records"))
}

fn assign(client: &Polled, partition: &Partition, offset: i64) -> Result<(), ServerError> {
    let mut list = TopicPartitionList::new();
    list.add_partition_offset(&partition.topic, partition.number, Offset::Offset(offset))
        .and_then(|()| client.asking_about(&partition.topic, |consumer| consumer.incremental_assign(&list)))
        .map_err(|error| errors::of_call(&error))
}

/// librdkafka marks all that it holds of the partition as outdated before this returns.
fn unassign(client: &Polled, partition: &Partition) -> Result<(), ServerError> {
    let mut list = TopicPartitionList::new();
    list.add_partition(&partition.topic, partition.number);
    client.consumer().incremental_unassign(&list).map_err(|error| errors::of_call(&error))
}

impl Reader for KafkaReader {
    fn start(&mut self, partition: &Partition, offset: i64) -> Result<(), ServerError> {
        self.stop(partition);
        assign(&self.client, partition, offset)?;
        self.turns.add(partition.clone(), offset);
        Ok(())
    }

    fn stop(&mut self, partition: &Partition) {
        self.client.forget(partition);
        if self.turns.remove(partition)
            && let Err(error) = unassign(&self.client, partition)
        {
            tracing::warn!(%partition, %error, "cannot stop fetching");
        }
    }

    fn poll(&mut self) -> Option<Fetched<'_>> {
        if self.client.is_spent()
            && let Err(error) = self.refill()
        {
            // Some partition may no longer be fetched, and only a new start mends that.
            return Some(Fetched::Error(ServerError { kind: ErrorKind::Internal, ..error }));
        }
        Some(match self.client.next()? {
            Arrival::Record(record) => Fetched::Record(record),
            Arrival::Error { code: Code::PartitionEOF, place: Some((partition, end)), .. } => {
                self.turns.advance(&partition, end);
                Fetched::End(partition, end)
            }
            Arrival::Error {
                code: Code::AutoOffsetReset | Code::LogTruncation,
                place: Some((partition, _)),
                ..
            } => Fetched::OutOfRange(partition),
            Arrival::Error { code, detail, place } => {
                let place = place.map(|(partition, offset)| format!("{partition} at offset {offset}: "));
                Fetched::Error(errors::classify(code, &format!("{}{detail}", place.unwrap_or_default())))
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
