//! One chaos run: records and injected faults in a random order, all drawn from one seed.

use std::time::Duration;

use strait_engine::worker::{Command, Share};
use tokio::task::JoinHandle;

use crate::cluster::{Cluster, Layout, on_paused_clock};
use crate::model::database::SYNC_MS;
use crate::model::group::{Health, SESSION_MS};
use crate::model::network::FaultRates;
use crate::model::{START_MS, sleep_ms, trace};
use crate::random::Random;
use crate::workload::generate::Producer;
use crate::workload::schema::{Plans, TOPIC};

/// What a run can inject. Routine operations are among these, because they disturb a consumer as failures do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fault {
    Join,
    Stop,
    Kill,
    Freeze,
    CutOff,
    Rebalance,
    Replan,
    DatabaseCrash,
    NodeOutage,
    DatabaseOutage,
    BrokerOutage,
    PermissionDenied,
    Compaction,
    Retention,
    Reset,
    RecreateTopic,
    ReplayDeadLetters,
}

const FAULTS: [Fault; 17] = [
    Fault::Join,
    Fault::Stop,
    Fault::Kill,
    Fault::Freeze,
    Fault::CutOff,
    Fault::Rebalance,
    Fault::Replan,
    Fault::DatabaseCrash,
    Fault::NodeOutage,
    Fault::DatabaseOutage,
    Fault::BrokerOutage,
    Fault::PermissionDenied,
    Fault::Compaction,
    Fault::Retention,
    Fault::Reset,
    Fault::RecreateTopic,
    Fault::ReplayDeadLetters,
];

/// How a run ended.
#[derive(PartialEq, Eq)]
pub struct Outcome {
    /// The first guarantee that was violated, if any.
    pub violation: Option<String>,
    pub trace: Vec<String>,
}

struct ChaosRun {
    cluster: Cluster,
    random: Random,
    producer: Producer,
    /// The last replay of dead letters that was started.
    replay: Option<JoinHandle<()>>,
    /// The kinds of fault that this run injects.
    faults: Vec<Fault>,
}

/// Runs `seed`. Recording the trace does not change the run.
pub fn run(seed: u64, records_trace: bool) -> Outcome {
    on_paused_clock(async {
        let mut run = ChaosRun::new(Random::new(seed));
        run.cluster.world().trace = records_trace.then(Vec::new);
        run.produce_and_inject().await;
        let violation = run.cluster.final_check().await.err();
        let trace = run.cluster.world().trace.take().unwrap_or_default();
        Outcome { violation, trace }
    })
}

impl ChaosRun {
    fn new(mut random: Random) -> Self {
        let layout = Layout {
            partitions: random.pick(&[1, 1, 2, 3]),
            oldest_offset: random.pick(&[0, 0, 70]),
            nodes: random.pick(&[1, 3]),
        };
        let producer = Producer::new(&mut random, START_MS);
        let is_list_frozen = random.percent(50);
        let plans = Plans::new(&producer.routes, is_list_frozen);
        let mut cluster = Cluster::new(random.fork(), &layout, plans);
        cluster.limits.sum_block = random.pick(&[1, 4, 16, 1_000]);
        cluster.world().fault_rates =
            FaultRates { slow_percent: random.pick(&[0, 5, 25]), failure_percent: random.pick(&[0, 3, 12]) };
        // With only a few kinds of fault in a run, any two of them coincide far more often than with all kinds.
        let faults = (0..random.in_range(2..7)).map(|_| random.pick(&FAULTS)).collect();
        Self { cluster, producer, random, replay: None, faults }
    }

    async fn produce_and_inject(&mut self) {
        for _ in 0..self.random.in_range(3..12) {
            if !self.has_running_consumer() && self.random.percent(85) {
                self.start_consumer();
            }
            self.produce();
            self.wait().await;
            let fault = self.random.pick(&self.faults);
            self.inject(fault).await;
            if self.random.percent(30) {
                self.wait().await;
            }
        }
        self.produce();
        self.kill_replay().await;
    }

    fn has_running_consumer(&self) -> bool {
        self.cluster.world().group.members.iter().any(|member| member.health == Health::Running)
    }

    async fn wait(&mut self) {
        let max_ms = self.random.pick(&[30, 100, 700, 2 * SESSION_MS]);
        sleep_ms(self.random.in_range(0..max_ms)).await;
    }

    fn produce(&mut self) {
        let now_ms = self.cluster.world().now_ms();
        for _ in 0..self.random.in_range(0..9) {
            let gap = if self.random.percent(10) { self.random.in_range(1..4) } else { 0 };
            self.cluster.produce(self.producer.event(&mut self.random, now_ms), gap);
        }
    }

    /// Starts a consumer with random limits.
    fn start_consumer(&mut self) {
        let random = &mut self.random;
        let limits = &mut self.cluster.limits;
        limits.linger = Duration::from_millis(random.pick(&[0, 10, 10, 200]));
        limits.checkpoint_interval = Duration::from_millis(random.pick(&[200, 500, 1_000]));
        limits.drain = Duration::from_millis(random.pick(&[0, 50, 1_000]));
        limits.batch_rows = random.pick(&[1, 3, 100]);
        limits.batch_bytes = random.pick(&[150, 1 << 16]);
        limits.group_by_replica = random.percent(25);
        self.cluster.share = Share {
            memory_bytes: random.pick(&[600, 3_000, 1 << 20, 1 << 20]),
            requests_in_flight: random.pick(&[1, 3, 64, 64]),
            writes_per_second: random.percent(10).then_some(100.0),
        };
        self.cluster.start();
    }

    async fn inject(&mut self, fault: Fault) {
        {
            let world = &mut *self.cluster.world();
            trace!(world, "injected fault: {fault:?}");
        }
        let consumers = self.cluster.live_consumers();
        let consumer = (!consumers.is_empty()).then(|| self.random.pick(&consumers));
        let duration_ms = self.random.in_range(50..3 * SESSION_MS);
        let until_ms = self.cluster.world().now_ms() + duration_ms;
        let node_count = self.cluster.world().database.nodes.len();
        let node = self.random.in_range(0..node_count);
        match (fault, consumer) {
            (Fault::Stop, Some(id)) => self.cluster.send_command(id, Command::Stop),
            (Fault::Kill, Some(id)) => self.cluster.set_health(id, Health::Ended),
            (Fault::Freeze, Some(id)) => self.set_health_for(id, Health::Frozen, duration_ms),
            (Fault::CutOff, Some(id)) => self.set_health_for(id, Health::CutOff, duration_ms),
            (Fault::Replan, Some(id)) => {
                self.cluster.send_command(id, Command::Replan(self.cluster.client(Some(id))));
            }
            (Fault::Stop | Fault::Kill | Fault::Freeze | Fault::CutOff | Fault::Replan, None) => {}
            (Fault::Join | Fault::Rebalance, _) if consumers.len() < 3 => self.start_consumer(),
            (Fault::Join | Fault::Rebalance, _) => self.cluster.world().reassign(),
            (Fault::DatabaseCrash, _) => self.crash_database(node, duration_ms / 2),
            (Fault::NodeOutage, _) if node > 0 => {
                self.cluster.world().database.nodes[node].absent_until_ms = until_ms;
            }
            (Fault::NodeOutage | Fault::DatabaseOutage, _) => {
                self.cluster.world().database.down_until_ms = until_ms;
            }
            (Fault::PermissionDenied, _) => {
                self.cluster.world().database.denied_until_ms = until_ms - duration_ms / 2;
            }
            (Fault::BrokerOutage, _) => {
                let mut world = self.cluster.world();
                world.log.down_until_ms = until_ms;
                world.schedule_after(duration_ms, |world| world.wake_readers());
            }
            (Fault::Compaction, _) => self.cluster.compact(|| self.random.percent(80)),
            (Fault::Retention, _) => self.apply_retention(),
            (Fault::Reset, _) => self.reset().await,
            (Fault::RecreateTopic, _) => self.recreate_topic().await,
            (Fault::ReplayDeadLetters, _) => self.start_replay().await,
        }
    }

    fn set_health_for(&mut self, id: usize, health: Health, duration_ms: i64) {
        self.cluster.set_health(id, health);
        self.cluster.world().schedule_after(duration_ms, move |world| world.set_health(id, Health::Running));
    }

    fn crash_database(&mut self, node: usize, down_ms: i64) {
        // Consumers notice a restart only in a node that they have seen before. A node that has been absent may
        // not be one, so node 0, which is never absent, crashes in its place.
        let has_been_absent = self.cluster.world().database.nodes[node].absent_until_ms != 0;
        let node = if has_been_absent { 0 } else { node };
        let kept_percent = self.random.pick(&[0, 50, 90]);
        self.cluster.crash(node, down_ms, |_| self.random.percent(kept_percent));
    }

    /// Half of the time, retention removes all that it may.
    fn apply_retention(&mut self) {
        self.cluster.apply_retention(|oldest, durable| {
            let offset = self.random.in_range(oldest..durable + 1);
            offset.max(self.random.pick(&[0, durable]))
        });
    }

    /// Stops the consumers and resets the offsets. Some consumers are killed while they stop, and some are frozen
    /// until after the reset.
    async fn reset(&mut self) {
        let mut frozen = Vec::new();
        for id in self.cluster.live_consumers() {
            self.cluster.send_command(id, Command::Stop);
            match self.random.in_range(0..3) {
                0 => self.cluster.set_health(id, Health::Ended),
                1 => frozen.push(id),
                _ => {}
            }
        }
        for &id in &frozen {
            self.cluster.set_health(id, Health::Frozen);
        }
        let random = &mut self.random;
        let target =
            |oldest, settled| if random.percent(50) { oldest } else { random.in_range(oldest..settled + 1) };
        self.cluster.reset(target).await;
        for id in frozen {
            let duration_ms = self.random.in_range(1..SESSION_MS);
            self.set_health_for(id, Health::Frozen, duration_ms);
        }
    }

    async fn recreate_topic(&mut self) {
        // Records that are not yet durable in the tables would be lost with the topic.
        self.cluster.catch_up().await;
        sleep_ms(SYNC_MS).await;
        self.cluster.world().log.recreate();
        self.produce();
        self.cluster.reset(|oldest, _| oldest).await;
        // If a crash lost this reset, the consumers would halt, as they should.
        sleep_ms(SYNC_MS).await;
    }

    /// Fixes the pipeline, and replays the dead letters in the background.
    async fn start_replay(&mut self) {
        self.kill_replay().await;
        self.fix_pipeline().await;
        let replay = self.cluster.replay();
        // An injected fault may make this replay fail. The final check replays whatever is left.
        self.replay = Some(tokio::spawn(async { drop(replay.await) }));
    }

    /// Switches to the pipeline without the route that rejects records.
    ///
    /// Sums need all consumers to agree on which records are dead letters. So if there are sums, the consumers of
    /// the old pipeline end first. If retention may keep a block from being read again, they must stop cleanly.
    async fn fix_pipeline(&mut self) {
        if !self.cluster.is_pipeline_fixed && self.cluster.plans.fixed.has_sums(TOPIC) {
            if self.faults.contains(&Fault::Retention) {
                self.cluster.catch_up().await;
            }
            for id in self.cluster.live_consumers() {
                self.cluster.set_health(id, Health::Ended);
            }
            self.cluster.wait_for_requests_in_flight().await;
            sleep_ms(SYNC_MS).await;
        }
        self.cluster.is_pipeline_fixed = true;
    }

    async fn kill_replay(&mut self) {
        if let Some(replay) = self.replay.take() {
            replay.abort();
            // A replay writes a list only if it does not find it in the row. If the next replay overtook a write
            // of this one, the list would double, which is a known exception.
            self.cluster.wait_for_requests_in_flight().await;
        }
    }
}
