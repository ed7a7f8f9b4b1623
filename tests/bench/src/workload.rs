//! The backlogs that sinks drain, and the tables that each should become.

use std::time::Duration;

use anyhow::{Result, ensure};
use strait_tests::social::{Comparison, Model, SocialLog};
use strait_tests::{Database, Program, Scratch, Servers};

use crate::baseline::ACTIVITY;
use crate::devices::{Devices, Shape};
use crate::mapping::Mapping;

const PRODUCE_TIMEOUT: Duration = Duration::from_secs(1800);

/// A kind of traffic.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Workload {
    Unique,
    Series,
    Hot,
    /// The producer's events, through the built-in pipeline
    Social,
}

/// Filled topics, which every run reads from the start. Dropping it deletes them.
pub trait Backlog {
    fn records(&self) -> u64;

    /// Set if the records are device readings, which are all that an external sink can write.
    fn devices(&self) -> Option<Devices>;

    /// How a sink is to turn device readings into rows.
    fn mapping(&self) -> Mapping {
        Mapping::Paths
    }

    fn topics(&self) -> Vec<String>;

    /// A table that the first records write.
    fn first_table(&self) -> &'static str;

    /// Creates what `consumer migrate` does not.
    fn create_tables(&self, database: &Database, keyspace: &str) -> Result<()>;

    /// The consumer for these records and a keyspace, whose name is also its group's. `limits` go in `[limits]`.
    fn consumer(&self, keyspace: &str, arguments: &str, limits: &str) -> Result<Program>;

    /// In how many places the keyspace differs from the log.
    fn wrong_rows(&self, database: &Database, keyspace: &str) -> Result<usize>;

    /// The same, in [`Self::first_table`] alone.
    fn wrong_in_first_table(&self, database: &Database, keyspace: &str) -> Result<usize> {
        self.wrong_rows(database, keyspace)
    }
}

impl Workload {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// Fills new topics.
    pub fn produce(self, servers: &Servers, records: u64, partitions: i32) -> Result<Box<dyn Backlog>> {
        let shape = match self {
            Self::Unique => Shape::Unique,
            Self::Series => Shape::Series,
            Self::Hot => Shape::Hot,
            Self::Social => return Ok(Box::new(SocialBacklog::produce(servers, records, partitions)?)),
        };
        Ok(Box::new(Devices::with_shape(shape, records).produce(servers, partitions, 1)?))
    }
}

struct SocialBacklog {
    log: SocialLog,
    model: Model,
    _topics: Scratch,
}

impl SocialBacklog {
    fn produce(servers: &Servers, records: u64, partitions: i32) -> Result<Self> {
        let topics = Scratch::new(servers, "strait_bench");
        let log = SocialLog::named(servers, &topics.name)?;
        log.create(partitions)?;
        let producer = log.producer(&format!("--rate 0 --count {records} --seed 1"))?;
        producer.try_start()?.try_finish(PRODUCE_TIMEOUT)?.try_exited(0)?;
        let backlog = Self { model: log.model()?, log, _topics: topics };
        ensure!(backlog.records() == records, "the producer sent {} events of {records}", backlog.records());
        Ok(backlog)
    }
}

impl Backlog for SocialBacklog {
    fn records(&self) -> u64 {
        self.model.events.values().sum()
    }

    fn devices(&self) -> Option<Devices> {
        None
    }

    fn topics(&self) -> Vec<String> {
        self.log.topics().collect()
    }

    fn first_table(&self) -> &'static str {
        ACTIVITY
    }

    fn create_tables(&self, _: &Database, _: &str) -> Result<()> {
        Ok(())
    }

    fn consumer(&self, keyspace: &str, arguments: &str, limits: &str) -> Result<Program> {
        ensure!(limits.is_empty(), "the built-in pipeline has no file to put {limits:?} in");
        self.log.consumer(keyspace, arguments)
    }

    fn wrong_rows(&self, database: &Database, keyspace: &str) -> Result<usize> {
        Ok(Comparison::of(&self.model, database, keyspace)?.differences.len())
    }

    fn wrong_in_first_table(&self, database: &Database, keyspace: &str) -> Result<usize> {
        Ok(Comparison::of_table(&self.model, database, keyspace, ACTIVITY)?.differences.len())
    }
}
