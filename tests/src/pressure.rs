//! Measures a consumer's memory while a large backlog waits for a slow database.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rdkafka::ClientConfig;
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use tempfile::NamedTempFile;

use crate::proxy::Proxy;
use crate::{Database, Kafka, Program, Running, Scratch, Servers, TIMEOUT, console, poll};

/// What the process may take beyond `memory`: its code, its threads and the clients' own state.
pub const ALLOWANCE_MIB: u64 = 64;

const PARTITIONS: u64 = 64;
const WRITES_PER_SECOND: u32 = 100;
/// Records go to one partition until they fill a Kafka batch of this size, because full batches take the most memory.
const BATCH_BYTES: u64 = 1_000_000;
/// Random text is cut from this many letters, which is far more than a batch holds.
const LETTERS: usize = 4 << 20;

/// The records that wait in the topic. Each is a row of its own, so that coalescing saves no write.
#[derive(Debug, Clone, Copy)]
pub struct Backlog {
    /// How many records.
    pub records: u64,
    /// The length of each one's text.
    pub text_bytes: usize,
    /// How much of that is random. The rest compresses to nothing.
    pub random_bytes: usize,
    /// The producer's codec.
    pub compression: &'static str,
}

/// A consumer that works on a backlog through a slow database.
pub struct Pressure {
    /// The consumer.
    pub consumer: Running,
    /// The bytes of the records' values, before compression.
    pub waiting_bytes: u64,
    records: u64,
    proxy: Proxy,
    _file: NamedTempFile,
    _scratch: Scratch,
}

impl Pressure {
    /// Fills 64 partitions, and starts a consumer with this `memory`, whose database takes 100 writes a second.
    pub fn start(servers: &Servers, backlog: Backlog, memory_mib: u64) -> Result<Self> {
        let scratch = Scratch::new(servers, "strait_pressure");
        let name = &scratch.name;
        let database = Database::connect(&servers.nodes)?;
        database.create_keyspace(name)?;
        database.execute(&format!("CREATE TABLE {name}.notes (id bigint PRIMARY KEY, t text)"))?;
        let kafka = Kafka::connect(&servers.brokers)?;
        kafka.create_topic(name, PARTITIONS as i32, &[])?;
        let waiting_bytes = backlog.produce(&servers.brokers, name)?;
        let stored: i64 = kafka.end_offsets(name)?.iter().sum();
        ensure!(stored as u64 >= backlog.records, "the broker took {stored} of {} records", backlog.records);

        let file = NamedTempFile::new()?;
        let route = format!("[[route]]\ntopic = '{name}'\ntable = 'notes'");
        std::fs::write(
            &file,
            format!("name = '{name}'\nkeyspace = '{name}'\n{route}\n[limits]\nmemory = '{memory_mib}MiB'"),
        )?;
        let proxy = Proxy::in_front_of(&servers.nodes)?;
        proxy.throttle("notes", WRITES_PER_SECOND);
        let arguments = format!("run --brokers {} --nodes {} --pipeline", servers.brokers, proxy.address());
        let consumer = Program::built("consumer")?.args(&arguments).arg(file.path()).try_start()?;
        Ok(Self { consumer, waiting_bytes, records: backlog.records, proxy, _file: file, _scratch: scratch })
    }

    /// Waits until `rows` have been written in total, and returns the peak of resident memory so far, in MiB.
    pub fn peak_after(&mut self, rows: u64) -> Result<f64> {
        let mut written = 0.0;
        let mut last_progress = Instant::now();
        poll("the rows", Duration::MAX, || {
            let latest = self.consumer.metrics()?.sum("strait_rows_written_total");
            if latest > written {
                written = latest;
                last_progress = Instant::now();
            }
            ensure!(last_progress.elapsed() < TIMEOUT, "the consumer has stalled:\n{}", self.consumer.log());
            Ok((written >= rows as f64).then_some(()))
        })?;
        Ok(self.consumer.usage()?.peak_mib)
    }

    /// As [`Self::peak_after`], but it goes on until back-pressure has stopped the consumer from reading ahead. On a
    /// slow machine, even a consumer without any bound might not have read much after a fixed number of rows.
    pub fn peak_once_reading_is_held_back(&mut self, mut rows: u64) -> Result<f64> {
        // The first sample is one second's worth of writes before `rows`.
        rows -= u64::from(WRITES_PER_SECOND);
        let mut earlier_unsettled = 0.0;
        loop {
            let peak_mib = self.peak_after(rows)?;
            let metrics = self.consumer.metrics()?;
            let read = metrics.sum("strait_records_read_total");
            ensure!(read < self.records as f64, "the whole backlog was read, with {peak_mib} MiB resident");
            let unsettled = read - metrics.sum("strait_records_settled_total");
            if unsettled <= earlier_unsettled {
                return Ok(peak_mib);
            }
            earlier_unsettled = unsettled;
            rows = metrics.sum("strait_rows_written_total") as u64 + u64::from(WRITES_PER_SECOND);
        }
    }

    /// Lets the database run at full speed.
    pub fn lift_throttle(&self) {
        self.proxy.restore();
    }
}

impl Backlog {
    /// Returns the number of bytes sent.
    fn produce(self, brokers: &str, topic: &str) -> Result<u64> {
        let mut config = ClientConfig::new();
        config
            .set("bootstrap.servers", brokers)
            .set("compression.codec", self.compression)
            .set("linger.ms", "200");
        let producer: BaseProducer = config.set("queue.buffering.max.kbytes", "65536").create()?;
        let records_per_batch =
            (BATCH_BYTES / (self.text_bytes as u64 + 30)).min(self.records / PARTITIONS).max(1);
        let mut text = "x".repeat(self.text_bytes).into_bytes();
        let mut rng = SmallRng::seed_from_u64(1);
        let mut sent = 0;
        let letters: Vec<u8> =
            (0..LETTERS + self.random_bytes).map(|_| rng.random_range(b'a'..=b'z')).collect();
        for id in 0..self.records {
            let start = rng.random_range(0..LETTERS);
            text[..self.random_bytes].copy_from_slice(&letters[start..][..self.random_bytes]);
            let value = [format!(r#"{{"id":{id},"t":""#).as_bytes(), &text, br#""}"#].concat();
            let mut record = BaseRecord::<(), _>::to(topic)
                .partition((id / records_per_batch % PARTITIONS) as i32)
                .payload(&value);
            while let Err((error, unsent)) = producer.send(record) {
                ensure!(error.rdkafka_error_code() == Some(RDKafkaErrorCode::QueueFull), error);
                console::check_interrupted()?;
                producer.poll(Duration::from_millis(10));
                record = unsent;
            }
            sent += value.len() as u64;
        }
        producer.flush(TIMEOUT)?;
        Ok(sent)
    }
}
