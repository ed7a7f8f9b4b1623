//! Traffic, with something killed or frozen every few seconds, and then the proof that the tables equal the log.

use std::collections::BTreeMap;
use std::ops::Range;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use strait_tests::show::{self, count, line};
use strait_tests::social::SocialLog;
use strait_tests::{Database, PATIENCE, Signal, poll};

use crate::cluster::Cluster;
use crate::crew::Crew;
use crate::recovery::{Recoveries, summary};

const NAME: &str = "strait_soak";
const CONSUMERS: usize = 3;
const PARTITIONS_PER_TOPIC: usize = 6;
const SECONDS_BETWEEN_BLOWS: Range<f64> = 2.0..7.0;
/// For each step after the storm.
const LIMIT: Duration = Duration::from_secs(20 * 60);

/// The flags of `soak storm`.
#[derive(clap::Args)]
pub struct Options {
    /// How long things are killed
    #[arg(long, default_value = "10m", value_parser = show::parse_duration)]
    duration: Duration,
    /// Events a second
    #[arg(long, default_value_t = 300, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// Chooses the events and the blows; their timing is the machine's
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Blow {
    KillConsumer,
    FreezeConsumer,
    StopConsumer,
    KillNode,
    FreezeNode,
    KillAllNodes,
    KillBroker,
    FreezeBroker,
}

/// Each blow, how often it is drawn, and what it is called. One to a server is passed over while another is down.
const BLOWS: [(Blow, u32, &str); 8] = [
    (Blow::KillConsumer, 4, "SIGKILL of a consumer"),
    (Blow::FreezeConsumer, 3, "SIGSTOP of a consumer"),
    (Blow::StopConsumer, 2, "SIGTERM of a consumer"),
    (Blow::KillNode, 4, "SIGKILL of a database node"),
    (Blow::FreezeNode, 3, "SIGSTOP of a database node"),
    (Blow::KillAllNodes, 1, "SIGKILL of all three nodes"),
    (Blow::KillBroker, 2, "SIGKILL of the broker"),
    (Blow::FreezeBroker, 2, "SIGSTOP of the broker"),
];

struct Storm<'a> {
    cluster: &'a mut Cluster,
    crew: Crew<'a>,
    recoveries: Recoveries,
    chance: SmallRng,
}

pub fn run(options: &Options) -> Result<()> {
    let mut cluster = Cluster::start()?;
    let servers = cluster.servers();
    let log = SocialLog::named(&servers, NAME)?;
    log.create(PARTITIONS_PER_TOPIC as i32)?;
    log.consumer(NAME, "migrate")?.try_start()?.try_finish(LIMIT)?.try_exited(0)?;
    let replication =
        format!("SELECT replication FROM system_schema.keyspaces WHERE keyspace_name = '{NAME}'");
    let replication = Database::connect(&servers.nodes)?.rows(&replication)?.concat();
    ensure!(replication.iter().any(|map| map["datacenter1"] == "3"), "the keyspace has {replication:?}");

    let crew = Crew::start(&log, NAME, CONSUMERS, 2 * PARTITIONS_PER_TOPIC)?;
    let (recoveries, chance) =
        (Recoveries::watch(&servers.nodes, NAME)?, SmallRng::seed_from_u64(options.seed));
    let mut storm = Storm { cluster: &mut cluster, crew, recoveries, chance };
    storm.weather(&log, options).with_context(|| storm.crew.logs())?;
    judge(&log, &servers.nodes)
}

impl Storm<'_> {
    fn weather(&mut self, log: &SocialLog, options: &Options) -> Result<()> {
        let Options { rate, seed, duration } = *options;
        let mut producer =
            log.producer(&format!("--rate {rate} --seed {seed} --delivery-timeout 1h"))?.try_start()?;
        let (began, mut tally) = (Instant::now(), BTreeMap::new());
        while began.elapsed() < duration {
            let due = Instant::now() + self.seconds(SECONDS_BETWEEN_BLOWS);
            while Instant::now() < due {
                show::carry_on()?;
                self.crew.tend()?;
                sleep(Duration::from_millis(100));
            }
            ensure!(producer.is_running(), "the producer has ended:\n{}", producer.log());
            let (blow, _, name) = *BLOWS.choose_weighted(&mut self.chance, |(_, weight, _)| *weight)?;
            let name = if self.deal(blow)? { Some(name) } else { self.deal_to_a_consumer()? };
            if let Some(name) = name {
                *tally.entry(name).or_insert(0) += 1;
                eprintln!("{:>5} s  {name}", began.elapsed().as_secs());
            }
        }

        poll("the servers to come back", LIMIT, || Ok((self.cluster.down()? == 0).then_some(())))?;
        self.crew.await_balance(2 * PARTITIONS_PER_TOPIC)?;
        let times = self.recoveries.await_all()?;
        producer.signal(Signal::Terminate);
        producer.try_finish(PATIENCE)?.try_exited(0)?;
        line(format!("\n{} events in {} s", count(log.records()? as f64), began.elapsed().as_secs()))?;
        for (_, _, name) in BLOWS {
            line(format!("{:>5}  {name}", tally.get(name).unwrap_or(&0)))?;
        }
        line(format!(
            "From the kill of a consumer until all its partitions were written again: {}",
            summary(&times)
        ))?;
        self.await_catch_up(log)
    }

    /// Whether it could be dealt.
    fn deal(&mut self, blow: Blow) -> Result<bool> {
        let (seat, node) =
            (self.chance.random_range(0..CONSUMERS), self.chance.random_range(0..self.cluster.nodes.len()));
        // The longer freezes outlast a consumer's session and the driver's keep-alive.
        let (short, long) = (self.seconds(0.0..3.0), self.seconds(1.0..25.0));
        let is_possible = match blow {
            Blow::KillConsumer | Blow::FreezeConsumer | Blow::StopConsumer => self.crew.is_working(seat),
            Blow::KillNode
            | Blow::FreezeNode
            | Blow::KillAllNodes
            | Blow::KillBroker
            | Blow::FreezeBroker => self.cluster.down()? == 0,
        };
        match blow {
            _ if !is_possible => {}
            Blow::KillConsumer => self.crew.kill(seat, short, &self.recoveries)?,
            Blow::FreezeConsumer => self.crew.freeze(seat, long)?,
            Blow::StopConsumer => self.crew.stop(seat)?,
            Blow::KillNode => self.cluster.nodes[node].kill(short),
            Blow::FreezeNode => self.cluster.nodes[node].freeze(long),
            Blow::KillAllNodes => self.cluster.nodes.iter_mut().for_each(|node| node.kill(short)),
            Blow::KillBroker => self.cluster.broker.kill(short),
            Blow::FreezeBroker => self.cluster.broker.freeze(long),
        }
        Ok(is_possible)
    }

    /// In place of a blow that could not be dealt, half of the time. More would leave the group no time to form.
    fn deal_to_a_consumer(&mut self) -> Result<Option<&'static str>> {
        let (blow, _, name) = BLOWS[self.chance.random_range(0..3)];
        Ok((self.chance.random_bool(0.5) && self.deal(blow)?).then_some(name))
    }

    /// The consumers that went through the storm must get there by themselves.
    fn await_catch_up(&mut self, log: &SocialLog) -> Result<()> {
        let began = Instant::now();
        poll("the consumers to catch up", LIMIT, || {
            self.crew.tend()?;
            sleep(Duration::from_secs(1));
            let offsets = log.consumer(NAME, "offsets --json")?.try_start()?.try_finish(PATIENCE)?;
            // A durable position at the end means that no rewind is still to come.
            let is_done =
                |line: &serde_json::Value| line["lag"] == 0 && line["durable_offset"] == line["next_offset"];
            Ok((offsets.status.success() && offsets.json_lines().iter().all(is_done)).then_some(()))
        })?;
        line(format!("Caught up and durable {} s after the last event", began.elapsed().as_secs()))
    }

    fn seconds(&mut self, range: Range<f64>) -> Duration {
        Duration::from_secs_f64(self.chance.random_range(range))
    }
}

/// Each of the three checks is made and shown, whatever the others find.
fn judge(log: &SocialLog, nodes: &str) -> Result<()> {
    let command = |arguments| log.consumer(NAME, arguments)?.try_start()?.try_finish(LIMIT);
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
