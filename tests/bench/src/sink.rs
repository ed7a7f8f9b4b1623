//! The sinks that are measured: how each is started, and how its progress is read.

use std::time::Instant;

use anyhow::{Context, Result};
use clap::ValueEnum;
use strait_tests::{GroupWatch, Kafka, Program, Running, Servers, TIMEOUT};

use crate::devices::{Devices, Shape, TABLE};
use crate::reference::{DONE, Role, STARTED};
use crate::workload::Backlog;

/// A process that drains a backlog, or that does one part of that work.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Sink {
    /// The consumer, with these lines in `[limits]`.
    Strait { name: &'static str, limits: &'static str },
    /// The consumer with one worker on each of `cores`. It holds its writes back until it is stopped, so that the
    /// database takes none of the measured time.
    Workers { name: &'static str, cores: usize },
    /// See [`crate::reference`].
    Reference(Role),
    /// Any sink that commits its offsets to a Kafka group once it has written them.
    External { name: String, command: String },
}

pub const STRAIT: Sink = Sink::Strait { name: "strait", limits: "" };
pub const GROUPED: Sink = Sink::Strait { name: "strait, grouped", limits: "group_by_replica = true" };

/// With this much memory the fetches are large, so that the broker needs little CPU.
const WITHOUT_DATABASE: &str = "linger = '1h'\nmemory = '256MiB'";

/// A sink that has been started.
pub struct RunningSink {
    pub started: Instant,
    pub process: Running,
    group: Option<GroupWatch>,
}

impl Sink {
    /// Parses `NAME=COMMAND`.
    pub fn parse_external(text: &str) -> Result<Self, &'static str> {
        let (name, command) = text.split_once('=').ok_or("write NAME=COMMAND")?;
        Ok(Self::External { name: name.to_owned(), command: command.to_owned() })
    }

    /// The sinks that can drain `backlog`.
    pub fn all_for(backlog: &dyn Backlog, external: &[Self]) -> Vec<Self> {
        let read = Self::Reference(Role::Read);
        let write = Self::Reference(Role::Write);
        let baseline = Self::Reference(Role::Baseline);
        let own = match backlog.devices().map(|devices| devices.shape) {
            None => return vec![STRAIT, read, Self::Reference(Role::SocialBaseline)],
            Some(Shape::Unique) => {
                vec![STRAIT, GROUPED, read, write, Self::Reference(Role::WriteGrouped), baseline]
            }
            Some(Shape::Series) => vec![STRAIT, read, write, baseline],
            Some(Shape::Hot | Shape::Even) => vec![STRAIT, read, baseline],
        };
        [&own, external].concat()
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Strait { name, .. } | Self::Workers { name, .. } => name,
            Self::Reference(Role::Read) => "reference: read",
            Self::Reference(Role::Write) => "reference: write",
            Self::Reference(Role::WriteGrouped) => "reference: write, grouped",
            Self::Reference(Role::Baseline) => "baseline",
            Self::Reference(Role::SocialBaseline) => "baseline, 1 table of 9",
            Self::External { name, .. } => name,
        }
    }

    pub fn writes(&self) -> bool {
        *self != Self::Reference(Role::Read)
    }

    pub fn is_timed_by_writes(&self) -> bool {
        self.writes() && !matches!(self, Self::Workers { .. })
    }

    pub fn is_strait(&self) -> bool {
        matches!(self, Self::Strait { .. } | Self::Workers { .. })
    }

    /// Creates the tables that the sink needs, outside the measured time.
    pub fn set_up(&self, backlog: &dyn Backlog, keyspace: &str) -> Result<()> {
        if self.is_strait() || *self == Self::Reference(Role::SocialBaseline) {
            backlog.consumer(keyspace, "migrate", "")?.try_start()?.try_finish(TIMEOUT)?.try_exited(0)?;
        }
        Ok(())
    }

    /// Starts it on empty tables. `keyspace` names its Kafka group too.
    pub fn start(&self, servers: &Servers, backlog: &dyn Backlog, keyspace: &str) -> Result<RunningSink> {
        let topics = backlog.topics();
        let mut group = None;
        let program = match self {
            Self::Strait { limits, .. } => backlog.consumer(keyspace, "run", limits)?,
            Self::Workers { cores, .. } => {
                let limits = format!("workers = {cores}\n{WITHOUT_DATABASE}");
                backlog.consumer(keyspace, "run", &limits)?.on_cores(*cores)
            }
            Self::Reference(role) => {
                // The social backlog has no devices, and its reference runs use only the number of records.
                let placeholder = || Devices::with_shape(Shape::Unique, backlog.records());
                let Devices { shape, devices, records } = backlog.devices().unwrap_or_else(placeholder);
                let role = argument_name(role);
                let shape = argument_name(&shape);
                Program::new(std::env::current_exe()?)
                    .args(&format!("reference {role} {keyspace} {}", topics.join(" ")))
                    .args(&format!("--shape {shape} --devices {devices} --records {records}"))
                    .env("STRAIT_TEST_BROKERS", &servers.brokers)
                    .env("STRAIT_TEST_NODES", &servers.nodes)
            }
            Self::External { command, .. } => {
                let topic = topics.first().context("no topic")?;
                group = Some(Kafka::connect(&servers.brokers)?.watch_group(keyspace, topic)?);
                Program::new("sh")
                    .arg("-c")
                    .arg(format!("exec {command}"))
                    .env("BENCH_BROKERS", &servers.brokers)
                    .env("BENCH_NODES", &servers.nodes)
                    .env("BENCH_TOPIC", topic)
                    .env("BENCH_GROUP", keyspace)
                    .env("BENCH_TABLE", format!("{keyspace}.{TABLE}"))
                    .env("BENCH_MAPPING", backlog.mapping().name())
            }
        };
        Ok(RunningSink { started: Instant::now(), process: program.try_start()?, group })
    }

    /// Whether it has read its first record. That starts the clock of a sink that is not timed by its writes.
    pub fn has_read(&self, running: &mut RunningSink) -> Result<bool> {
        Ok(running.process.log().contains(STARTED) || self.done(running, 1)? > 0)
    }

    /// How many of `records` it has finished. A reference run reports nothing until it has finished them all.
    pub fn done(&self, running: &mut RunningSink, records: u64) -> Result<u64> {
        Ok(match (self, &running.group) {
            (_, Some(group)) => group.offsets()?.into_iter().flatten().sum::<i64>() as u64,
            (Self::Strait { .. }, _) => running.process.metrics()?.sum("strait_records_settled_total") as u64,
            (Self::Workers { .. }, _) => running.process.metrics()?.sum("strait_records_read_total") as u64,
            _ if running.process.log().contains(DONE) => records,
            _ => 0,
        })
    }
}

/// How `value` is written on the command line.
fn argument_name(value: &impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}
