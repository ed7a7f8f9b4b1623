//! The reference runs that sinks are compared with: reading alone, writing alone, and the [`baseline`] sink.
//! Each is a separate process, so that its CPU and memory are measured in the same way as a sink's.

use std::time::Duration;

use anyhow::Result;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{ClientConfig, Message};
use scylla::client::session::Session;
use scylla::client::session_builder::SessionBuilder;
use scylla::statement::batch::{Batch, BatchType};
use scylla::statement::prepared::PreparedStatement;
use serde_json::Value;
use strait_tests::{Servers, TIMEOUT};

use crate::baseline::{self, ACTIVITY, ACTIVITY_COLUMNS};
use crate::devices::{COLUMNS, Devices, Row, Shape, TABLE};

/// Logged after the first record by a run that only reads.
pub const STARTED: &str = "started";
/// Logged after the last record.
pub const DONE: &str = "done";
/// These four give the reference runs the same requests that Strait's defaults produce for these rows.
const IN_FLIGHT: usize = 512;
const ROWS_OF_ONE_PARTITION: u64 = 100;
const PARTITIONS_IN_A_BATCH: u64 = 37;
const BATCHES_IN_FLIGHT: usize = 128;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Role {
    /// Reads the records, and does nothing with them
    Read,
    /// Writes ready-made rows: in batches of one partition if a partition has several, and otherwise one by one
    Write,
    /// Writes ready-made rows, in batches of many partitions
    WriteGrouped,
    /// Parses each record into a `serde_json::Value`, and sends one prepared INSERT for it
    Baseline,
    /// The same for the social stream, and so into only one of its tables
    SocialBaseline,
}

#[derive(clap::Args)]
pub struct ReferenceRun {
    role: Role,
    keyspace: String,
    #[arg(required = true)]
    topics: Vec<String>,
    #[command(flatten)]
    devices: Devices,
}

impl ReferenceRun {
    /// Does its work, and then waits to be measured and killed.
    pub fn run(&self, servers: &Servers) -> Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        match self.role {
            Role::Read => self.read(servers)?,
            Role::Write | Role::WriteGrouped => runtime.block_on(self.write(servers))?,
            Role::Baseline => runtime.block_on(self.sink(servers, baseline::send_reading))?,
            Role::SocialBaseline => runtime.block_on(self.sink(servers, baseline::send_activity))?,
        }
        eprintln!("{DONE}");
        std::thread::sleep(TIMEOUT);
        Ok(())
    }

    fn subscribe<C: Consumer + rdkafka::config::FromClientConfig>(
        &self,
        servers: &Servers,
    ) -> Result<&'static C> {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &servers.brokers).set("group.id", &self.keyspace);
        config.set("auto.offset.reset", "earliest").set("fetch.queue.backoff.ms", "10");
        // It is leaked because dropping it would leave the group, which must not be measured.
        let consumer: &C = Box::leak(Box::new(config.create()?));
        consumer.subscribe(&self.topics.iter().map(String::as_str).collect::<Vec<_>>())?;
        Ok(consumer)
    }

    fn read(&self, servers: &Servers) -> Result<()> {
        let consumer: &BaseConsumer = self.subscribe(servers)?;
        let mut read = 0;
        while read < self.devices.records {
            if let Some(record) = consumer.poll(Duration::from_millis(100)) {
                std::hint::black_box(record?.payload());
                read += 1;
                if read == 1 {
                    eprintln!("{STARTED}");
                }
            }
        }
        Ok(())
    }

    async fn connect(&self, servers: &Servers) -> Result<(Session, PreparedStatement)> {
        let session = SessionBuilder::new().known_nodes(servers.nodes.split(',')).build().await?;
        let (table, columns) = match self.role {
            Role::SocialBaseline => (ACTIVITY, ACTIVITY_COLUMNS),
            _ => (TABLE, COLUMNS),
        };
        let markers = vec!["?"; columns.split(',').count()].join(", ");
        let insert = format!("INSERT INTO {}.{table} ({columns}) VALUES ({markers})", self.keyspace);
        let insert = session.prepare(insert).await?;
        Ok((session, insert))
    }

    async fn write(&self, servers: &Servers) -> Result<()> {
        let (session, insert) = self.connect(servers).await?;
        let devices = self.devices;
        // A request holds `rows` records, whose numbers are `stride` apart.
        let (rows, stride, in_flight) = match (self.role, devices.shape) {
            (Role::WriteGrouped, _) => (PARTITIONS_IN_A_BATCH, 1, BATCHES_IN_FLIGHT),
            (_, Shape::Series) => (ROWS_OF_ONE_PARTITION, devices.devices, BATCHES_IN_FLIGHT),
            (_, Shape::Unique | Shape::Hot | Shape::Even) => (1, 1, IN_FLIGHT),
        };
        let rounds = (0..devices.records).step_by((rows * stride) as usize);
        let firsts = rounds.flat_map(|round| round..devices.records.min(round + stride));
        let send = async |first: u64| {
            let numbers = (first..devices.records).step_by(stride as usize).take(rows as usize);
            match &numbers.map(|n| devices.row(n)).collect::<Vec<Row>>()[..] {
                [only] => session.execute_unpaged(&insert, only).await,
                rows => {
                    let statements = vec![insert.clone().into(); rows.len()];
                    session.batch(&Batch::new_with_statements(BatchType::Unlogged, statements), rows).await
                }
            }
            .map(drop)
        };
        Ok(stream::iter(firsts).map(Ok).try_for_each_concurrent(in_flight, send).await?)
    }

    async fn sink(
        &self,
        servers: &Servers,
        send: impl AsyncFn(&Session, &PreparedStatement, Value) -> Result<()>,
    ) -> Result<()> {
        let (session, insert) = self.connect(servers).await?;
        let consumer = self.subscribe(servers)?;
        let send = async |value| send(&session, &insert, value).await;
        baseline::drain(consumer, self.devices.records, IN_FLIGHT, send).await
    }
}
