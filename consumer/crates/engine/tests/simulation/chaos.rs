//! One chaos run: records and injected faults in a random order, all drawn from one seed.

use std::time::Duration;

use strait_engine::progress::stamps::{self, LEASE_MS};
use strait_engine::worker::{Command, Share};
use tokio::task::JoinHandle;

use crate::cluster::{Cluster, Layout, on_paused_clock};
use crate::model::database::SYNC_MS;
use crate::model::group::{Health, SESSION_MS};
use crate::model::network::FaultRates;
use crate::model::nodes::UNNOTICED_MS;
use crate::model::{START_MS, World, sleep_ms, trace};
use crate::random::Random;
use crate::workload::generate::Producer;
use crate::workload::schema::{Dating, Plans, TOPIC};

/// Two consumers' clocks differ by up to twice this, which is what dating writes now allows.
const MAX_CLOCK_ERROR_MS: i64 = 1_000;
/// The `clock_skew` of a run that dates writes now. A consumer may wait that long for a record's time.
const SHORT_SKEW_MS: i64 = 20_000;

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
    FailingWrite,
    SwitchDating,
}

/// All but `SwitchDating`, which only some runs can have.
const FAULTS: [Fault; 18] = [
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
    Fault::FailingWrite,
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
        let nodes = random.pick(&[1, 3, 3]);
        let layout = Layout {
            partitions: random.pick(&[1, 1, 2, 3]),
            oldest_offset: random.pick(&[0, 0, 70]),
            nodes,
            is_replicated: nodes == 3 && random.percent(60),
        };
        let mut producer = Producer::new(&mut random, START_MS);
        // With only a few kinds of fault in a run, any two of them coincide far more often than with all kinds.
        let mut faults: Vec<_> = (0..random.in_range(2..7)).map(|_| random.pick(&FAULTS)).collect();
        if layout.is_replicated && random.percent(60) {
            faults.extend([Fault::DatabaseCrash; 2]);
        }
        let dating = if random.percent(30) { Dating::Cdc } else { Dating::Default };
        let switches_dating = random.percent(15);
        if dating == Dating::Cdc || switches_dating {
            producer.max_skew_ms = SHORT_SKEW_MS;
            // A dead letter has no valid timestamp in a table that is dated now. Stale owners matter most there.
            faults.retain(|fault| *fault != Fault::ReplayDeadLetters);
            faults.push(random.pick(&[Fault::Freeze, Fault::CutOff, Fault::Kill, Fault::Rebalance]));
        }
        if switches_dating {
            // Consumers whose clocks differ would disagree on whether such a record moves the log clock.
            producer.tests_max_skew = false;
            faults.push(Fault::SwitchDating);
        }
        let plans = Plans::new(&producer.routes, random.percent(50), dating);
        let mut cluster = Cluster::new(random.fork(), &layout, plans);
        cluster.limits.sum_block = random.pick(&[1, 4, 16, 1_000]);
        cluster.limits.clock_skew = Duration::from_millis(producer.max_skew_ms as u64);
        cluster.world().database.has_cdc = dating == Dating::Cdc && random.percent(50);
        cluster.world().fault_rates =
            FaultRates { slow_percent: random.pick(&[0, 5, 25]), failure_percent: random.pick(&[0, 3, 12]) };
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
        if self.cluster.plans.dating == Dating::Cdc {
            self.cluster.clock_error_ms = random.pick(&[-1, 0, 1]) * MAX_CLOCK_ERROR_MS;
        }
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
        let node_count = self.cluster.world().database.nodes.all.len();
        let node = self.random.in_range(0..node_count);
        match (fault, consumer) {
            (Fault::Stop, Some(id)) => self.cluster.send_command(id, Command::Stop),
            (Fault::Kill, Some(id)) => self.cluster.set_health(id, Health::Ended),
            (Fault::Freeze, Some(id)) => self.make_stale(id, Health::Frozen, duration_ms).await,
            (Fault::CutOff, Some(id)) => self.make_stale(id, Health::CutOff, duration_ms).await,
            (Fault::Replan, Some(id)) => self.cluster.replan(id, self.cluster.plans.altered()),
            (Fault::Stop | Fault::Kill | Fault::Freeze | Fault::CutOff | Fault::Replan, None) => {}
            (Fault::Join | Fault::Rebalance, _) if consumers.len() < 3 => self.start_consumer(),
            (Fault::Join | Fault::Rebalance, _) => self.cluster.world().reassign(),
            (Fault::DatabaseCrash, _) => self.crash_database(node, duration_ms / 2),
            (Fault::NodeOutage, _) if node > 0 => self.cut_off_node(node, duration_ms).await,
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
            (Fault::FailingWrite, _) => {
                self.cluster.world().database.failing = (until_ms + duration_ms, self.random.in_range(0..2));
            }
            (Fault::SwitchDating, _) => self.switch_dating().await,
        }
    }

    /// Takes consumer `id` out of the group for a while. Where writes are dated now, its successor first waits for
    /// the lease. So half of the time the run goes on only after that wait, with the stale owner still away.
    async fn make_stale(&mut self, id: usize, health: Health, duration_ms: i64) {
        let outlasts_lease = self.cluster.plans.dating == Dating::Cdc && self.random.percent(50);
        let wait_ms = if outlasts_lease { SESSION_MS + LEASE_MS + stamps::MAX_CLOCK_ERROR_MS } else { 0 };
        self.set_health_for(id, health, wait_ms + duration_ms);
        if outlasts_lease {
            self.produce();
            self.start_consumer();
            sleep_ms(wait_ms).await;
        }
    }

    fn set_health_for(&mut self, id: usize, health: Health, duration_ms: i64) {
        self.cluster.set_health(id, health);
        self.cluster.world().schedule_after(duration_ms, move |world| world.set_health(id, Health::Running));
    }

    /// Half of the time, the run goes on only once the node has begun to miss writes for good.
    async fn cut_off_node(&mut self, node: usize, duration_ms: i64) {
        let is_long = self.cluster.world().database.nodes.is_replicated && self.random.percent(50);
        let wait_ms = if is_long { UNNOTICED_MS } else { 0 };
        let now_ms = self.cluster.world().now_ms();
        self.cluster.world().database.nodes.cut_off(node, now_ms, wait_ms + duration_ms);
        sleep_ms(wait_ms).await;
    }

    fn crash_database(&mut self, node: usize, down_ms: i64) {
        // A node that arrives, acknowledges writes and crashes before any consumer sees it is a known exception. So
        // is one that acknowledges writes while no consumer can reach it, as any can that has no replicas.
        let is_known = |node: &usize| {
            let world = self.cluster.world();
            let back_ms = world.database.nodes.all[*node].absent_until_ms;
            let has_just_arrived = (back_ms..back_ms + UNNOTICED_MS).contains(&world.now_ms());
            if world.database.nodes.is_replicated { !has_just_arrived } else { back_ms == 0 }
        };
        let Some(node) = [node, 0].into_iter().find(is_known) else { return };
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
            self.kill_all_and_sync().await;
        }
        self.cluster.is_pipeline_fixed = true;
    }

    async fn kill_all_and_sync(&self) {
        for id in self.cluster.live_consumers() {
            self.cluster.set_health(id, Health::Ended);
        }
        self.cluster.wait_for_requests_in_flight().await;
        sleep_ms(SYNC_MS).await;
    }

    /// Turns CDC on beside the running consumers, or turns it off and has the routes ask for the log's time.
    async fn switch_dating(&mut self) {
        // A switch that a crash loses, and that the next owner does not make again, is a known exception.
        if !self.is_last_switch_synced() {
            return;
        }
        if self.cluster.plans.dating == Dating::Cdc {
            self.kill_all_and_sync().await;
            self.cluster.world().database.has_cdc = false;
            self.cluster.plans = self.cluster.plans.with_dating(Dating::Log);
            self.cluster.clock_error_ms = 0;
            return;
        }
        // Without the refusals, this is `write_time = "now"` on an ordinary table.
        self.cluster.world().database.has_cdc = self.random.percent(50);
        self.cluster.plans = self.cluster.plans.with_dating(Dating::Cdc);
        for id in self.cluster.live_consumers() {
            let replan = Command::Replan(self.cluster.client(Some(id)));
            let send = move |world: &mut World| drop(world.group.members[id].commands.send(replan));
            self.cluster.world().schedule_after(self.random.in_range(0..500), send);
        }
    }

    fn is_last_switch_synced(&self) -> bool {
        let world = self.cluster.world();
        let dating = self.cluster.plans.dating;
        let has_it = |partition| {
            let synced = world.database.synced_checkpoint(partition, world.now_ms());
            synced.is_some_and(|synced| synced.stamps.tables.is_empty() == (dating == Dating::Log))
        };
        dating == Dating::Default || (0..world.log.partitions.len()).all(has_it)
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
