//! Fetches the partitions that it is told to, from the offsets that it is told to, and never from any other.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::{ClientConfig, Offset, TopicPartitionList};
use strait_codec::record::Partition;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Fetched, Reader};
use strait_shared::access::Side;
use tokio::sync::Notify;

use super::client_swap::ClientSwap;
use super::fetch_size::{FetchSize, QueueSample};
use super::time_slices::{Change, TimeSlices};
use crate::ffi::records::{Arrival, RecordConsumer, RecordRun};
use crate::{ClientSettings, close_aside, errors, ffi};

/// The approximate memory that librdkafka needs for each prefetched record, beyond its content.
const RECORD_OVERHEAD_BYTES: usize = 512;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// A [`Reader`] on a Kafka client of its own. Dropping it blocks, and for a long time if the brokers are down.
pub struct KafkaReader {
    client: RecordConsumer,
    bootstrap: ffi::Bootstrap,
    config: ClientConfig,
    side: Side,
    slices: TimeSlices,
    is_time_sliced: bool,
    arrival: Arc<Notify>,
    fetch_size: FetchSize,
    swap: ClientSwap<RecordConsumer>,
    /// How many events the last batch left in the queue.
    left_queued: usize,
    /// The average size of the records in the last batch.
    average_bytes: usize,
}

impl KafkaReader {
    /// A reader that prefetches about `memory_bytes`, and one fetch more from each broker.
    pub fn new(settings: &ClientSettings, memory_bytes: usize) -> Result<Self, ServerError> {
        let mut config = settings.client_config(&[
            // The default of a second would let a full queue run empty.
            ("fetch.queue.backoff.ms", "10"),
            // A partition that has just started waits for the fetch in flight, and so does the news of its end.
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

        let arrival = Arc::new(Notify::new());
        let fetch_size = FetchSize::new(memory_bytes);
        let fetch_bytes = fetch_size.bytes();
        Ok(Self {
            client: open(config.clone(), fetch_bytes, Arc::clone(&arrival))?,
            bootstrap: ffi::Bootstrap::new(&config),
            config,
            side: settings.connection.side(),
            slices: TimeSlices::default(),
            is_time_sliced: false,
            arrival,
            fetch_size,
            swap: ClientSwap::new(fetch_bytes),
            left_queued: 0,
            average_bytes: 0,
        })
    }

    /// Shares the reader in time slices, so that no partition waits for the whole backlog of another. The reader must
    /// then be polled regularly, even if nothing arrives.
    pub fn with_time_slices(self) -> Self {
        Self { is_time_sliced: true, ..self }
    }

    /// Takes the next batch. The client and its assignment change only here, because only between two batches is the next
    /// offset of each partition known.
    fn refill(&mut self) -> Result<(), ServerError> {
        self.swap.finish(|client| {
            self.left_queued = 0;
            hand_over(&mut self.client, client, &self.slices)
        });
        self.bootstrap.restore(self.client.consumer());
        if self.is_time_sliced {
            let client = &self.client;
            let is_empty = client.queued() == 0;
            for change in
                self.slices.review(Instant::now(), is_empty, |partition| client.known_end(partition))
            {
                tracing::debug!(?change, "a time slice has ended");
                match change {
                    Change::Pause(partition) => unassign(client, &partition)?,
                    Change::Resume(partition, offset) => assign(client, &partition, offset)?,
                }
            }
        }
        self.client.refill();
        let runs: Vec<_> = self.client.runs().collect();
        if !self.swap.is_under_way() {
            self.sample_queue(&runs);
        }
        for run in &runs {
            self.slices.advance(&run.partition, run.next_offset);
        }
        Ok(())
    }

    /// Estimates the queue's memory, assuming that the queued records are like those in `runs`, and adapts the fetch size.
    fn sample_queue(&mut self, runs: &[RecordRun]) {
        let earlier = std::mem::replace(&mut self.left_queued, self.client.queued());
        let Some(first) = runs.first() else { return };
        let taken: usize = runs.iter().map(|run| run.records).sum();
        let bodies: usize = runs.iter().map(|run| run.bytes).sum();
        let average = bodies / taken + self.client.sample_header_bytes();
        // One large record says little of thousands behind it.
        let previous_average = std::mem::replace(&mut self.average_bytes, average);
        let each = average.min(previous_average) + RECORD_OVERHEAD_BYTES;
        let records = taken + self.left_queued;
        let has_backlog = || {
            self.client
                .known_end(&first.partition)
                .is_some_and(|end| end - first.next_offset > 2 * records as i64)
        };
        let full_fetch = (records > earlier && has_backlog()).then(|| (records - earlier) * each);
        self.fetch_size.observe(QueueSample { footprint: records * each, full_fetch, broker: first.broker });
        if self.swap.is_due(self.fetch_size.bytes()) {
            self.start_client_swap(Arc::clone(&first.partition.topic));
        }
    }

    /// The bootstrap brokers may have gone since the start. The swap then fails, and the old client stays.
    fn start_client_swap(&mut self, topic: Arc<str>) {
        let config = self.config.clone();
        let fetch_bytes = self.fetch_size.bytes();
        let arrival = Arc::clone(&self.arrival);
        let connect = move || {
            let client = open(config, fetch_bytes, arrival)?;
            let reached = client.consumer().fetch_metadata(Some(&topic), CONNECT_TIMEOUT);
            reached.map(|_| client).map_err(|error| errors::of_call(&error))
        };
        // A failure is reported after a pause, which spaces out the attempts.
        self.swap.start(fetch_bytes, move || connect().inspect_err(|_| std::thread::sleep(CONNECT_TIMEOUT)));
    }
}

/// Assigns `client` each partition at the first offset that has not left the old queue, and puts it in use.
fn hand_over(
    in_use: &mut RecordConsumer,
    client: RecordConsumer,
    slices: &TimeSlices,
) -> Result<(), ServerError> {
    let assigned = slices.fetched().try_for_each(|(partition, offset)| assign(&client, partition, offset));
    let unused = if assigned.is_ok() { std::mem::replace(in_use, client) } else { client };
    close_aside(unused);
    assigned
}

fn open(
    mut config: ClientConfig,
    fetch_bytes: usize,
    arrival: Arc<Notify>,
) -> Result<RecordConsumer, ServerError> {
    // `message.max.bytes` limits only what a client sends, but librdkafka refuses one above `fetch.max.bytes`.
    config.set("fetch.max.bytes", fetch_bytes.to_string()).set("message.max.bytes", fetch_bytes.to_string());
    let mut consumer: BaseConsumer = config.create().map_err(|error| errors::of_setup(&error))?;
    consumer.set_nonempty_callback(move || arrival.notify_one());
    RecordConsumer::new(consumer)
        .ok_or_else(|| ServerError::new(ErrorKind::Internal, "Kafka: the client has no queue of records"))
}

fn assign(client: &RecordConsumer, partition: &Partition, offset: i64) -> Result<(), ServerError> {
    let mut list = TopicPartitionList::new();
    list.add_partition_offset(&partition.topic, partition.number, Offset::Offset(offset))
        .and_then(|()| {
            client.with_metadata_request(&partition.topic, |consumer| consumer.incremental_assign(&list))
        })
        .map_err(|error| errors::of_call(&error))
}

/// librdkafka marks all that it holds of the partition as outdated before this returns.
fn unassign(client: &RecordConsumer, partition: &Partition) -> Result<(), ServerError> {
    let mut list = TopicPartitionList::new();
    list.add_partition(&partition.topic, partition.number);
    client.consumer().incremental_unassign(&list).map_err(|error| errors::of_call(&error))
}

impl Reader for KafkaReader {
    fn start(&mut self, partition: &Partition, offset: i64) -> Result<(), ServerError> {
        self.stop(partition);
        assign(&self.client, partition, offset)?;
        self.slices.add(partition.clone(), offset);
        Ok(())
    }

    fn stop(&mut self, partition: &Partition) {
        self.client.forget(partition);
        if self.slices.remove(partition)
            && let Err(error) = unassign(&self.client, partition)
        {
            tracing::warn!(%partition, %error, "cannot stop fetching");
        }
    }

    fn poll(&mut self) -> Option<Fetched<'_>> {
        if self.client.is_drained()
            && let Err(error) = self.refill()
        {
            // Some partition may no longer be fetched, and only a restart fixes that.
            return Some(Fetched::Error(ServerError { kind: ErrorKind::Internal, ..error }));
        }
        Some(match self.client.next()? {
            Arrival::Record(record) => Fetched::Record(record),
            Arrival::Error { code: Code::PartitionEOF, position: Some((partition, end)), .. } => {
                self.slices.advance(&partition, end);
                Fetched::End(partition, end)
            }
            Arrival::Error {
                code: Code::AutoOffsetReset | Code::LogTruncation,
                position: Some((partition, _)),
                ..
            } => Fetched::OutOfRange(partition),
            Arrival::Error { code, detail, position } => {
                let position =
                    position.map(|(partition, offset)| format!("{partition} at offset {offset}: "));
                let detail = format!("{}{detail}", position.unwrap_or_default());
                Fetched::Error(errors::of_event(code, &detail, self.side))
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
