//! The chaos run: it kills or freezes something every few seconds under traffic, and then checks that the tables equal
//! the log.

use std::collections::BTreeMap;
use std::ops::Range;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use strait_tests::console::{self, count, line};
use strait_tests::social::SocialLog;
use strait_tests::{Database, Signal, TIMEOUT, poll};

use crate::cluster::Cluster;
use crate::consumers::Consumers;
use crate::recovery::{Recoveries, summary};

const NAME: &str = "strait_soak";
const CONSUMERS: usize = 3;
const PARTITIONS_PER_TOPIC: usize = 6;
const SECONDS_BETWEEN_FAULTS: Range<f64> = 2.0..7.0;
/// The limit for each step before and after the faults.
const STEP_TIMEOUT: Duration = Duration::from_secs(20 * 60);

/// The flags of `soak chaos`.
#[derive(clap::Args)]
pub struct Options {
    /// For how long faults are injected
    #[arg(long, default_value = "10m", value_parser = console::parse_duration)]
    duration: Duration,
    /// Events a second
    #[arg(long, default_value_t = 300, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// Chooses the events and the faults; their exact timing still depends on the machine
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    KillConsumer,
    FreezeConsumer,
    StopConsumer,
    KillNode,
    FreezeNode,
    KillAllNodes,
    KillBroker,
    FreezeBroker,
}

/// Each fault with its weight and its name. The first three are those of consumers.
const FAULTS: [(Fault, u32, &str); 8] = [
    (Fault::KillConsumer, 4, "SIGKILL of a consumer"),
    (Fault::FreezeConsumer, 3, "SIGSTOP of a consumer"),
    (Fault::StopConsumer, 2, "SIGTERM of a consumer"),
    (Fault::KillNode, 4, "SIGKILL of a database node"),
    (Fault::FreezeNode, 3, "SIGSTOP of a database node"),
    (Fault::KillAllNodes, 1, "SIGKILL of all three nodes"),
    (Fault::KillBroker, 2, "SIGKILL of the broker"),
    (Fault::FreezeBroker, 2, "SIGSTOP of the broker"),
];

struct Chaos<'a> {
    cluster: &'a mut Cluster,
    consumers: Consumers<'a>,
    recoveries: Recoveries,
    rng: SmallRng,
}

pub fn run(options: &Options) -> Result<()> {
    let mut cluster = Cluster::start()?;
    let servers = cluster.servers();
    let log = SocialLog::named(&servers, NAME)?;
    log.create(PARTITIONS_PER_TOPIC as i32)?;
    log.consumer(NAME, "migrate")?.try_start()?.try_finish(STEP_TIMEOUT)?.try_exited(0)?;
    let replication =
        format!("SELECT replication FROM system_schema.keyspaces WHERE keyspace_name = '{NAME}'");
    let replication = Database::connect(&servers.nodes)?.rows(&replication)?.concat();
    ensure!(replication.iter().any(|map| map["datacenter1"] == "3"), "the keyspace has {replication:?}");

    let consumers = Consumers::start(&log, NAME, CONSUMERS, 2 * PARTITIONS_PER_TOPIC)?;
    let recoveries = Recoveries::watch(&servers.nodes, NAME)?;
    let rng = SmallRng::seed_from_u64(options.seed);
    let mut chaos = Chaos { cluster: &mut cluster, consumers, recoveries, rng };
    chaos.run(&log, options).with_context(|| chaos.consumers.logs())?;
    check_tables(&log, &servers.nodes)
}

impl Chaos<'_> {
    fn run(&mut self, log: &SocialLog, options: &Options) -> Result<()> {
        let Options { rate, seed, duration } = *options;
        let mut producer =
            log.producer(&format!("--rate {rate} --seed {seed} --delivery-timeout 1h"))?.try_start()?;
        let began = Instant::now();
        let mut counts = BTreeMap::new();
        while began.elapsed() < duration {
            let due = Instant::now() + self.seconds(SECONDS_BETWEEN_FAULTS);
            while Instant::now() < due {
                console::check_interrupted()?;
                self.consumers.supervise()?;
                sleep(Duration::from_millis(100));
            }
            ensure!(producer.is_running(), "the producer has ended:\n{}", producer.log());
            let (fault, _, name) = *FAULTS.choose_weighted(&mut self.rng, |(_, weight, _)| *weight)?;
            let injected = if self.inject(fault)? { Some(name) } else { self.inject_substitute()? };
            if let Some(name) = injected {
                *counts.entry(name).or_insert(0) += 1;
                eprintln!("{:>5} s  {name}", began.elapsed().as_secs());
            }
        }

        poll("the servers to come back", STEP_TIMEOUT, || Ok((self.cluster.down()? == 0).then_some(())))?;
        self.consumers.await_balance(2 * PARTITIONS_PER_TOPIC)?;
        let times = self.recoveries.await_all()?;
        producer.signal(Signal::Terminate);
        producer.try_finish(TIMEOUT)?.try_exited(0)?;
        line(format!("\n{} events in {} s", count(log.records()? as f64), began.elapsed().as_secs()))?;
        for (_, _, name) in FAULTS {
            line(format!("{:>5}  {name}", counts.get(name).unwrap_or(&0)))?;
        }
        line(format!(
            "From the kill of a consumer until all its partitions were written again: {}",
            summary(&times)
        ))?;
        self.await_catch_up(log)
    }

    /// Returns whether the fault was possible. A consumer's fault needs that consumer to be running, and a server's
    /// fault needs all servers to be up.
    fn inject(&mut self, fault: Fault) -> Result<bool> {
        let slot = self.rng.random_range(0..CONSUMERS);
        let node = self.rng.random_range(0..self.cluster.nodes.len());
        // The longer freezes outlast a consumer's session and the driver's keep-alive.
        let short = self.seconds(0.0..3.0);
        let long = self.seconds(1.0..25.0);
        let is_possible = match fault {
            Fault::KillConsumer | Fault::FreezeConsumer | Fault::StopConsumer => {
                self.consumers.is_running(slot)
            }
            Fault::KillNode
            | Fault::FreezeNode
            | Fault::KillAllNodes
            | Fault::KillBroker
            | Fault::FreezeBroker => self.cluster.down()? == 0,
        };
        if !is_possible {
            return Ok(false);
        }
        match fault {
            Fault::KillConsumer => self.consumers.kill(slot, short, &self.recoveries)?,
            Fault::FreezeConsumer => self.consumers.freeze(slot, long)?,
            Fault::StopConsumer => self.consumers.stop(slot)?,
            Fault::KillNode => self.cluster.nodes[node].kill(short),
            Fault::FreezeNode => self.cluster.nodes[node].freeze(long),
            Fault::KillAllNodes => {
                for node in &mut self.cluster.nodes {
                    node.kill(short);
                }
            }
            Fault::KillBroker => self.cluster.broker.kill(short),
            Fault::FreezeBroker => self.cluster.broker.freeze(long),
        }
        Ok(true)
    }

    /// Replaces half of the faults that were not possible by a consumer's fault. Replacing all of them would leave the
    /// group no time to rebalance.
    fn inject_substitute(&mut self) -> Result<Option<&'static str>> {
        let (fault, _, name) = FAULTS[self.rng.random_range(0..3)];
        Ok((self.rng.random_bool(0.5) && self.inject(fault)?).then_some(name))
    }

    /// The consumers that went through the faults must catch up without a restart.
    fn await_catch_up(&mut self, log: &SocialLog) -> Result<()> {
        let began = Instant::now();
        poll("the consumers to catch up", STEP_TIMEOUT, || {
            self.consumers.supervise()?;
            sleep(Duration::from_secs(1));
            let offsets = log.consumer(NAME, "offsets --json")?.try_start()?.try_finish(TIMEOUT)?;
            // A durable position at the end means that no rewind is still to come.
            let is_done =
                |line: &serde_json::Value| line["lag"] == 0 && line["durable_offset"] == line["next_offset"];
            Ok((offsets.status.success() && offsets.json_lines().iter().all(is_done)).then_some(()))
        })?;
        line(format!("Caught up and durable {} s after the last event", began.elapsed().as_secs()))
    }

    fn seconds(&mut self, range: Range<f64>) -> Duration {
        Duration::from_secs_f64(self.rng.random_range(range))
    }
}

/// Makes and prints all three checks before it fails for any of them.
fn check_tables(log: &SocialLog, nodes: &str) -> Result<()> {
    let command = |arguments| log.consumer(NAME, arguments)?.try_start()?.try_finish(STEP_TIMEOUT);
    let dead = command("dead-letters --json")?.try_exited(0)?.stdout.lines().count();
    line(format!("Dead letters: {dead}"))?;
    let comparison = log.compare(&Database::connect(nodes)?, NAME)?;
    let rows = comparison.rows.iter().map(|(_, rows)| rows).sum::<usize>();
    line(format!("The model: {} differences in {} rows", comparison.differences.len(), count(rows as f64)))?;
    let verified = command("verify")?;
    line(format!("consumer verify:\n{}", verified.stdout))?;
    comparison.require_equal()?;
    verified.try_exited(0)?;
    ensure!(dead == 0, "an outage must make no dead letter");
    Ok(())
}
