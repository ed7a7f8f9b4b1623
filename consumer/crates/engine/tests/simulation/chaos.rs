//! One random run: records and mishaps in any order, all drawn from a seed.

use std::time::Duration;

use strait_engine::worker::{Command, Share};
use tokio::task::JoinHandle;

use crate::cluster::{Cluster, Layout, on_paused_clock};
use crate::dice::Dice;
use crate::model::database::SYNC_MS;
use crate::model::group::{Health, SESSION_MS};
use crate::model::network::Weather;
use crate::model::{START_MS, note, pause};
use crate::workload::generate::Producer;
use crate::workload::schema::{Plans, TOPIC};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Mishap {
    Join,
    Stop,
    Kill,
    Freeze,
    CutOff,
    Rebalance,
    Replan,
    Crash,
    NodeAway,
    DatabaseOutage,
    BrokerOutage,
    Denial,
    Compaction,
    Retention,
    Reset,
    Recreation,
    Replay,
}

const MISHAPS: [Mishap; 17] = [
    Mishap::Join,
    Mishap::Stop,
    Mishap::Kill,
    Mishap::Freeze,
    Mishap::CutOff,
    Mishap::Rebalance,
    Mishap::Replan,
    Mishap::Crash,
    Mishap::NodeAway,
    Mishap::DatabaseOutage,
    Mishap::BrokerOutage,
    Mishap::Denial,
    Mishap::Compaction,
    Mishap::Retention,
    Mishap::Reset,
    Mishap::Recreation,
    Mishap::Replay,
];

/// How a run ended.
#[derive(PartialEq, Eq)]
pub struct Outcome {
    pub breach: Option<String>,
    pub story: Vec<String>,
}

struct Chaos {
    cluster: Cluster,
    dice: Dice,
    producer: Producer,
    replay: Option<JoinHandle<()>>,
    mishaps: Vec<Mishap>,
}

/// The run of `seed`. Keeping its story does not change it.
pub fn run(seed: u64, keeps_story: bool) -> Outcome {
    on_paused_clock(async {
        let mut chaos = Chaos::new(Dice::new(seed));
        chaos.cluster.world().story = keeps_story.then(Vec::new);
        chaos.unfold().await;
        let breach = chaos.cluster.verdict().await.err();
        let story = chaos.cluster.world().story.take().unwrap_or_default();
        Outcome { breach, story }
    })
}

impl Chaos {
    fn new(mut dice: Dice) -> Self {
        let layout = Layout {
            partitions: dice.pick(&[1, 1, 2, 3]),
            oldest_offset: dice.pick(&[0, 0, 70]),
            nodes: dice.pick(&[1, 3]),
        };
        let producer = Producer::new(&mut dice, START_MS);
        let plans = Plans::new(&producer.routes, dice.percent(50));
        let mut cluster = Cluster::new(dice.fork(), &layout, plans);
        cluster.limits.sum_block = dice.pick(&[1, 4, 16, 1_000]);
        cluster.world().weather =
            Weather { slow_percent: dice.pick(&[0, 5, 25]), fault_percent: dice.pick(&[0, 3, 12]) };
        // A few kinds of mishap at a time meet each other far more often than all at once would.
        let mishaps = (0..dice.within(2..7)).map(|_| dice.pick(&MISHAPS)).collect();
        Self { cluster, producer, dice, replay: None, mishaps }
    }

    async fn unfold(&mut self) {
        for _ in 0..self.dice.within(3..12) {
            let is_running = |id: &usize| self.cluster.world().group.members[*id].health == Health::Running;
            if !self.cluster.living().iter().any(is_running) && self.dice.percent(85) {
                self.start();
            }
            self.produce();
            self.wait().await;
            let mishap = self.dice.pick(&self.mishaps);
            self.befall(mishap).await;
            if self.dice.percent(30) {
                self.wait().await;
            }
        }
        self.produce();
        self.kill_replay().await;
    }

    async fn wait(&mut self) {
        let longest_ms = self.dice.pick(&[30, 100, 700, 2 * SESSION_MS]);
        pause(self.dice.within(0..longest_ms)).await;
    }

    fn produce(&mut self) {
        let now_ms = self.cluster.world().now_ms();
        for _ in 0..self.dice.within(0..9) {
            let gap = if self.dice.percent(10) { self.dice.within(1..4) } else { 0 };
            self.cluster.produce(self.producer.event(&mut self.dice, now_ms), gap);
        }
    }

    fn start(&mut self) {
        let (dice, limits) = (&mut self.dice, &mut self.cluster.limits);
        limits.linger = Duration::from_millis(dice.pick(&[0, 10, 10, 200]));
        limits.checkpoint_interval = Duration::from_millis(dice.pick(&[200, 500, 1_000]));
        limits.drain = Duration::from_millis(dice.pick(&[0, 50, 1_000]));
        (limits.batch_rows, limits.batch_bytes) = (dice.pick(&[1, 3, 100]), dice.pick(&[150, 1 << 16]));
        limits.group_by_replica = dice.percent(25);
        self.cluster.share = Share {
            memory_bytes: dice.pick(&[600, 3_000, 1 << 20, 1 << 20]),
            requests_in_flight: dice.pick(&[1, 3, 64, 64]),
            writes_per_second: dice.percent(10).then_some(100.0),
        };
        self.cluster.start();
    }

    async fn befall(&mut self, mishap: Mishap) {
        {
            let world = &mut *self.cluster.world();
            note!(world, "mishap: {mishap:?}");
        }
        let living = self.cluster.living();
        let victim = (!living.is_empty()).then(|| self.dice.pick(&living));
        let (nodes, span_ms) =
            (self.cluster.world().database.nodes.len(), self.dice.within(50..3 * SESSION_MS));
        let (node, until_ms) = (self.dice.within(0..nodes), self.cluster.world().now_ms() + span_ms);
        match (mishap, victim) {
            (Mishap::Stop, Some(id)) => self.cluster.tell(id, Command::Stop),
            (Mishap::Kill, Some(id)) => self.cluster.set(id, Health::Ended),
            (Mishap::Freeze, Some(id)) => self.silence(id, Health::Frozen, span_ms),
            (Mishap::CutOff, Some(id)) => self.silence(id, Health::CutOff, span_ms),
            (Mishap::Replan, Some(id)) => {
                self.cluster.tell(id, Command::Replan(self.cluster.client(Some(id))))
            }
            (Mishap::Join | Mishap::Rebalance, _) if living.len() < 3 => self.start(),
            (Mishap::Join | Mishap::Rebalance, _) => self.cluster.world().reshuffle(),
            (Mishap::Stop | Mishap::Kill | Mishap::Freeze | Mishap::CutOff | Mishap::Replan, None) => {}
            (Mishap::Crash, _) => {
                // A restart shows only in a node that the consumers have seen, and node 0 is never away.
                let node =
                    if self.cluster.world().database.nodes[node].away_until_ms == 0 { node } else { 0 };
                let kept_percent = self.dice.pick(&[0, 50, 90]);
                self.cluster.crash(node, span_ms / 2, |_| self.dice.percent(kept_percent));
            }
            (Mishap::NodeAway, _) if node > 0 => {
                self.cluster.world().database.nodes[node].away_until_ms = until_ms
            }
            (Mishap::NodeAway | Mishap::DatabaseOutage, _) => {
                self.cluster.world().database.down_until_ms = until_ms
            }
            (Mishap::Denial, _) => self.cluster.world().database.denied_until_ms = until_ms - span_ms / 2,
            (Mishap::BrokerOutage, _) => {
                let mut world = self.cluster.world();
                world.log.down_until_ms = until_ms;
                world.after(span_ms, |world| world.wake_readers());
            }
            (Mishap::Compaction, _) => self.cluster.compact(|| self.dice.percent(80)),
            (Mishap::Retention, _) => self.cluster.trim(|oldest, durable| {
                self.dice.within(oldest..durable + 1).max(self.dice.pick(&[0, durable]))
            }),
            (Mishap::Reset, _) => self.reset().await,
            (Mishap::Recreation, _) => self.recreate().await,
            (Mishap::Replay, _) => {
                self.kill_replay().await;
                self.mend().await;
                let replay = self.cluster.replay();
                self.replay = Some(tokio::spawn(async { drop(replay.await) }));
            }
        }
    }

    fn silence(&mut self, id: usize, health: Health, span_ms: i64) {
        self.cluster.set(id, health);
        self.cluster.world().after(span_ms, move |world| world.set_health(id, Health::Running));
    }

    /// A consumer that was frozen meanwhile wakes after the reset.
    async fn reset(&mut self) {
        let mut frozen = Vec::new();
        for id in self.cluster.living() {
            self.cluster.tell(id, Command::Stop);
            match self.dice.within(0..3) {
                0 => self.cluster.set(id, Health::Ended),
                1 => frozen.push(id),
                _ => {}
            }
        }
        frozen.iter().for_each(|id| self.cluster.set(*id, Health::Frozen));
        let dice = &mut self.dice;
        self.cluster
            .reset(|oldest, settled| if dice.percent(50) { oldest } else { dice.within(oldest..settled + 1) })
            .await;
        for id in frozen {
            let span_ms = self.dice.within(1..SESSION_MS);
            self.silence(id, Health::Frozen, span_ms);
        }
    }

    /// Sums need all consumers to agree on which records are dead, so with them the old pipeline ends first. Where
    /// a block may not be read again, it must end cleanly.
    async fn mend(&mut self) {
        if !self.cluster.is_mended && self.cluster.plans.mended.has_sums(TOPIC) {
            if self.mishaps.contains(&Mishap::Retention) {
                self.cluster.catch_up().await;
            }
            self.cluster.living().into_iter().for_each(|id| self.cluster.set(id, Health::Ended));
            self.cluster.let_requests_land().await;
            pause(SYNC_MS).await;
        }
        self.cluster.is_mended = true;
    }

    /// What is not yet safe in the tables would go with the topic, so that comes first.
    async fn recreate(&mut self) {
        self.cluster.catch_up().await;
        pause(SYNC_MS).await;
        self.cluster.world().log.recreate();
        self.produce();
        self.cluster.reset(|oldest, _| oldest).await;
        // A crash that lost this reset would rightly halt the consumers.
        pause(SYNC_MS).await;
    }

    /// A replay looks whether a list is there before it writes it, so the next must not overtake its requests.
    async fn kill_replay(&mut self) {
        if let Some(replay) = self.replay.take() {
            replay.abort();
            self.cluster.let_requests_land().await;
        }
    }
}
