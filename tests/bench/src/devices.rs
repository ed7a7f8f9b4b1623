//! Readings of devices: records of about 250 bytes as JSON, for one table. Record `n` is a function of `n` alone.

use std::collections::HashMap;
use std::rc::Rc;

use anyhow::Result;
use serde_json::Value;
use strait_tests::{Database, Kafka, Program, Record, Scratch, Servers};
use tempfile::TempDir;

use crate::formats::Encoding;
use crate::mapping::Mapping;
use crate::workload::Backlog;

pub const TABLE: &str = "readings";
pub const COLUMNS: &str = "device, seq, n, reading, kind, note";
const DEFINITION: &str =
    "(device text, seq bigint, n bigint, reading double, kind text, note text, PRIMARY KEY (device, seq))";
const KINDS: [&str; 10] =
    ["heat", "damp", "wind", "rain", "noise", "light", "smoke", "power", "level", "speed"];
const NOTES: &str = "The sensor was read after its usual pause, the value lay within the expected range, the battery \
    holds, the signal is strong, and the housing was found closed and dry at the last visit of the service team.";
const NOTE_BYTES: usize = 150;
const RECORDS_PER_SEND: u64 = 100_000;

/// How records are distributed over rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Shape {
    /// Each record is a new partition
    Unique,
    /// Each record is a new row, of each device in turn
    Series,
    /// One row for each device, and devices drawn log-uniformly
    Hot,
    /// One row for each device, and each device in turn
    Even,
}

/// A log of readings.
#[derive(Debug, Clone, Copy, clap::Args)]
pub struct Devices {
    #[arg(long)]
    pub shape: Shape,
    #[arg(long)]
    pub devices: u64,
    #[arg(long)]
    pub records: u64,
}

/// The values of [`COLUMNS`].
pub type Row = (String, i64, i64, f64, &'static str, &'static str);

impl Devices {
    pub fn with_shape(shape: Shape, records: u64) -> Self {
        let devices = match shape {
            Shape::Unique => records,
            Shape::Series => 1_000,
            // With so few devices, the coalesced writes of a whole run fit in memory.
            Shape::Even => 64,
            Shape::Hot => 100_000,
        };
        Self { shape, devices, records }
    }

    pub fn row(self, n: u64) -> Row {
        let (device, seq) = self.key(n);
        let note = &NOTES[n as usize % (NOTES.len() - NOTE_BYTES)..][..NOTE_BYTES];
        let kind = KINDS[scatter(n) as usize % KINDS.len()];
        (format!("device-{device:08}"), seq as i64, n as i64, (n % 4_001) as f64 / 8.0, kind, note)
    }

    fn key(self, n: u64) -> (u64, u64) {
        match self.shape {
            Shape::Unique | Shape::Series => (n % self.devices, n / self.devices),
            Shape::Even => (n % self.devices, 0),
            Shape::Hot => ((self.devices as f64).powf(scatter(n) as f64 / u64::MAX as f64) as u64, 0),
        }
    }

    /// Fills a new topic. Its pipeline has `routes` routes, and each record matches one of them.
    pub fn produce(self, servers: &Servers, partitions: i32, routes: usize) -> Result<DeviceLog> {
        self.empty_log(servers, partitions, routes)?.filled()
    }

    /// As [`Self::produce`], but the caller sends the records.
    pub fn empty_log(self, servers: &Servers, partitions: i32, routes: usize) -> Result<DeviceLog> {
        let topic = Rc::new(Scratch::new(servers, "strait_bench"));
        let kafka = Rc::new(Kafka::connect(&servers.brokers)?);
        kafka.create_topic(&topic.name, partitions, &[])?;
        let servers = servers.clone();
        let files = Rc::new(TempDir::new()?);
        Ok(DeviceLog {
            devices: self,
            mapping: Mapping::Paths,
            encoding: Encoding::Json,
            partitions,
            routes,
            topic,
            kafka,
            servers,
            files,
        })
    }
}

/// SplitMix64's finaliser.
fn scatter(n: u64) -> u64 {
    let mut bits = n.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

/// A topic of readings. It is deleted with the last clone.
#[derive(Clone)]
pub struct DeviceLog {
    devices: Devices,
    mapping: Mapping,
    encoding: Encoding,
    partitions: i32,
    routes: usize,
    topic: Rc<Scratch>,
    kafka: Rc<Kafka>,
    servers: Servers,
    files: Rc<TempDir>,
}

impl DeviceLog {
    /// The same topic, for another mapping. It must have one route, because a route has only one `when`.
    pub fn with_mapping(&self, mapping: Mapping) -> Self {
        Self { mapping, ..self.clone() }
    }

    /// The same topic, which must still be empty, in another format.
    pub fn with_encoding(self, encoding: Encoding) -> Self {
        Self { encoding, ..self }
    }

    /// Sends all its records.
    pub fn filled(self) -> Result<Self> {
        let records = self.devices.records;
        for first in (0..records).step_by(RECORDS_PER_SEND as usize) {
            self.send(first..records.min(first + RECORDS_PER_SEND), &[])?;
        }
        Ok(self)
    }

    /// Sends each record as soon as the iterator yields its number. `settings` are librdkafka's.
    pub fn send(&self, numbers: impl Iterator<Item = u64>, settings: &[(&str, &str)]) -> Result<()> {
        let record = |n| {
            let row = self.devices.row(n);
            let (device_number, _) = self.devices.key(n);
            Record::new(self.encoding.encode(&row))
                .key(row.0)
                .partition((device_number % self.partitions as u64) as i32)
        };
        self.kafka.send(&self.topic.name, numbers.map(record), settings)
    }
}

impl Backlog for DeviceLog {
    fn records(&self) -> u64 {
        self.devices.records
    }

    fn devices(&self) -> Option<Devices> {
        Some(self.devices)
    }

    fn mapping(&self) -> Mapping {
        self.mapping
    }

    fn topics(&self) -> Vec<String> {
        vec![self.topic.name.clone()]
    }

    fn first_table(&self) -> &'static str {
        TABLE
    }

    fn create_tables(&self, database: &Database, keyspace: &str) -> Result<()> {
        database.create_keyspace(keyspace)?;
        database.execute(&format!("CREATE TABLE {keyspace}.{TABLE} {DEFINITION}"))
    }

    fn consumer(&self, keyspace: &str, arguments: &str, limits: &str) -> Result<Program> {
        let route = |kinds: &[&str]| {
            let when = if self.routes > 1 {
                format!("when = {{ 'value.kind' = {kinds:?} }}\n")
            } else {
                String::new()
            };
            let mapping = self.mapping.route_lines();
            let format = self.encoding.name();
            format!(
                "[[route]]\ntopic = '{}'\ntable = '{TABLE}'\nformat = '{format}'\n{when}{mapping}",
                self.topic.name
            )
        };
        let routes: String = KINDS.chunks(KINDS.len() / self.routes).map(route).collect();
        let registry = self.encoding.registry_lines();
        let path = self.files.path().join("pipeline.toml");
        std::fs::write(
            &path,
            format!("name = '{keyspace}'\nkeyspace = '{keyspace}'\n{routes}{registry}[limits]\n{limits}\n"),
        )?;
        let Servers { brokers, nodes, .. } = &self.servers;
        Ok(Program::built("consumer")?
            .args(&format!("{arguments} --brokers {brokers} --nodes {nodes} --pipeline"))
            .arg(path))
    }

    fn wrong_rows(&self, database: &Database, keyspace: &str) -> Result<usize> {
        // Each row must come from the last record with its key.
        let mut last: HashMap<_, _> = (0..self.devices.records).map(|n| (self.devices.key(n), n)).collect();
        let mut wrong = 0;
        database.scan(&format!("SELECT {COLUMNS} FROM {keyspace}.{TABLE}"), |_, row| {
            let device = row[0].as_str().and_then(|name| name.strip_prefix("device-")?.parse().ok());
            let expected = device.zip(row[1].as_u64()).and_then(|key| last.remove(&key));
            if expected.is_none_or(|n| self.mapping.expected_row(self.devices.row(n)) != Value::from(row)) {
                wrong += 1;
            }
        })?;
        Ok(wrong + last.len())
    }
}
