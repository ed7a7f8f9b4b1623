//! Who drains: a process, and a way to tell that it is done.

use std::time::Instant;

use anyhow::{Context, Result};
use clap::ValueEnum;
use strait_tests::{GroupWatch, Kafka, PATIENCE, Program, Running, Servers};

use crate::devices::{Devices, Shape, TABLE};
use crate::workload::Backlog;
use crate::yardstick::{BEGUN, DONE, Role};

/// A sink, or a part of one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Contender {
    /// The consumer, with these lines in `[limits]`.
    Strait {
        name: &'static str,
        limits: &'static str,
    },
    /// The consumer with the database out of the way: so many workers on as many cores, whose writes wait for the stop.
    Workers {
        name: &'static str,
        cores: usize,
    },
    Yardstick(Role),
    /// Any sink that commits its offsets to a Kafka group once it has written them.
    Outside {
        name: String,
        command: String,
    },
}

pub const STRAIT: Contender = Contender::Strait { name: "strait", limits: "" };
pub const GROUPED: Contender =
    Contender::Strait { name: "strait, grouped", limits: "group_by_replica = true" };

/// The memory lets fetches be large, so that Kafka takes little of the cores.
const WITHOUT_DATABASE: &str = "linger = '1h'\nmemory = '256MiB'";

/// A contender at work.
pub struct Attempt {
    pub started: Instant,
    pub process: Running,
    group: Option<GroupWatch>,
}

impl Contender {
    /// Reads `NAME=COMMAND`.
    pub fn outside(text: &str) -> Result<Self, &'static str> {
        let (name, command) = text.split_once('=').ok_or("write NAME=COMMAND")?;
        Ok(Self::Outside { name: name.to_owned(), command: command.to_owned() })
    }

    /// All that can drain `backlog`.
    pub fn field(backlog: &dyn Backlog, outsiders: &[Self]) -> Vec<Self> {
        let (read, write, baseline) = [Role::Read, Role::Write, Role::Baseline].map(Self::Yardstick).into();
        let own = match backlog.devices().map(|devices| devices.shape) {
            None => return vec![STRAIT, read, Self::Yardstick(Role::SocialBaseline)],
            Some(Shape::Unique) => {
                vec![STRAIT, GROUPED, read, write, Self::Yardstick(Role::WriteGrouped), baseline]
            }
            Some(Shape::Series) => vec![STRAIT, read, write, baseline],
            Some(Shape::Hot | Shape::Even) => vec![STRAIT, read, baseline],
        };
        [&own, outsiders].concat()
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Strait { name, .. } | Self::Workers { name, .. } => name,
            Self::Yardstick(Role::Read) => "floor: read",
            Self::Yardstick(Role::Write) => "floor: write",
            Self::Yardstick(Role::WriteGrouped) => "floor: write, grouped",
            Self::Yardstick(Role::Baseline) => "baseline",
            Self::Yardstick(Role::SocialBaseline) => "baseline, 1 table of 9",
            Self::Outside { name, .. } => name,
        }
    }

    pub fn writes(&self) -> bool {
        *self != Self::Yardstick(Role::Read)
    }

    pub fn is_timed_by_writes(&self) -> bool {
        self.writes() && !matches!(self, Self::Workers { .. })
    }

    pub fn is_strait(&self) -> bool {
        matches!(self, Self::Strait { .. } | Self::Workers { .. })
    }

    /// Does what comes before a sink's first start, and is no part of its figures.
    pub fn set_up(&self, backlog: &dyn Backlog, keyspace: &str) -> Result<()> {
        if self.is_strait() || *self == Self::Yardstick(Role::SocialBaseline) {
            backlog.consumer(keyspace, "migrate", "")?.try_start()?.try_finish(PATIENCE)?.try_exited(0)?;
        }
        Ok(())
    }

    /// Starts it on empty tables. `keyspace` names its Kafka group too.
    pub fn start(&self, servers: &Servers, backlog: &dyn Backlog, keyspace: &str) -> Result<Attempt> {
        let (topics, mut group) = (backlog.topics(), None);
        let program = match self {
            Self::Strait { limits, .. } => backlog.consumer(keyspace, "run", limits)?,
            Self::Workers { cores, .. } => {
                let limits = format!("workers = {cores}\n{WITHOUT_DATABASE}");
                backlog.consumer(keyspace, "run", &limits)?.on_cores(*cores)
            }
            Self::Yardstick(role) => {
                let any = || Devices::usual(Shape::Unique, backlog.records());
                let Devices { shape, devices, records } = backlog.devices().unwrap_or_else(any);
                let [role, shape] = [role.to_possible_value(), shape.to_possible_value()]
                    .map(|value| value.map(|value| value.get_name().to_owned()).unwrap_or_default());
                Program::new(std::env::current_exe()?)
                    .args(&format!("yardstick {role} {keyspace} {}", topics.join(" ")))
                    .args(&format!("--shape {shape} --devices {devices} --records {records}"))
                    .env("STRAIT_TEST_BROKERS", &servers.brokers)
                    .env("STRAIT_TEST_NODES", &servers.nodes)
            }
            Self::Outside { command, .. } => {
                let topic = topics.first().context("no topic")?;
                group = Some(Kafka::connect(&servers.brokers)?.watch_group(keyspace, topic)?);
                (Program::new("sh").arg("-c").arg(format!("exec {command}")))
                    .env("BENCH_BROKERS", &servers.brokers)
                    .env("BENCH_NODES", &servers.nodes)
                    .env("BENCH_TOPIC", topic)
                    .env("BENCH_GROUP", keyspace)
                    .env("BENCH_TABLE", format!("{keyspace}.{TABLE}"))
            }
        };
        Ok(Attempt { started: Instant::now(), process: program.try_start()?, group })
    }

    /// For one that is timed by its reading.
    pub fn has_read(&self, attempt: &mut Attempt) -> Result<bool> {
        Ok(attempt.process.log().contains(BEGUN) || self.done(attempt, 1)? > 0)
    }

    /// How many of `records` it is done with. A yardstick tells only of the last.
    pub fn done(&self, attempt: &mut Attempt, records: u64) -> Result<u64> {
        Ok(match (self, &attempt.group) {
            (_, Some(group)) => group.offsets()?.into_iter().flatten().sum::<i64>() as u64,
            (Self::Strait { .. }, _) => attempt.process.metrics()?.sum("strait_records_settled_total") as u64,
            (Self::Workers { .. }, _) => attempt.process.metrics()?.sum("strait_records_read_total") as u64,
            _ => records * u64::from(attempt.process.log().contains(DONE)),
        })
    }
}
