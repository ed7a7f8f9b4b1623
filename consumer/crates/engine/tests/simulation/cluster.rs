//! Runs real workers against the model, and offers the actions that chaos runs and scripted sequences are made of.

use std::cell::RefCell;
use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::{Arc, MutexGuard, Weak};
use std::task::Poll;
use std::time::Duration;

use futures_util::FutureExt;
use strait_engine::observe::{Metrics, Status};
use strait_engine::progress::checkpoint::Checkpoint;
use strait_engine::worker::{Command, Ports, Share, Worker};
use strait_pipeline::config::Limits;
use strait_shared::shutdown::Shutdown;
use tokio::sync::{Notify, mpsc};

use crate::model::database::{Change, Database, SYNC_MS};
use crate::model::group::Health;
use crate::model::log::{Entry, Log};
use crate::model::nodes::Nodes;
use crate::model::ports::{Client, PERMISSION_DENIED};
use crate::model::reader::ModelReader;
use crate::model::{SharedWorld, World, sleep_ms, trace};
use crate::random::Random;
use crate::workload::event::Event;
use crate::workload::schema::Plans;

/// How long to wait, in simulated time, for something that should happen without help.
const WAIT_TIMEOUT_MS: i64 = 120_000;

thread_local! {
    /// Statuses are reused between runs. Creating their metrics costs as much as the rest of a run, and a worker
    /// never reads its metrics.
    static SPARE_STATUSES: RefCell<Vec<Arc<Status>>> = const { RefCell::new(Vec::new()) };
}

/// What stays the same throughout a run.
pub struct Layout {
    pub partitions: usize,
    pub oldest_offset: i64,
    pub nodes: usize,
    /// See [`Nodes::is_replicated`].
    pub is_replicated: bool,
}

pub struct Cluster {
    pub world: SharedWorld,
    pub plans: Plans,
    /// The limits of the consumers that start from now on.
    pub limits: Limits,
    /// The memory, requests and rate that those consumers may use.
    pub share: Share,
    /// Whether new clients get the plan without the route that rejects records.
    pub is_pipeline_fixed: bool,
    /// How far the clocks of the consumers that start from now on are ahead of the servers'.
    pub clock_error_ms: i64,
    /// The clock error and the status of each consumer that was started, by its id.
    consumers: RefCell<Vec<(i64, Weak<Status>)>>,
}

/// Runs `script` on a clock that moves only when every task waits for it.
pub fn on_paused_clock<T>(script: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    runtime.expect("a runtime can be built").block_on(script)
}

impl Cluster {
    pub fn new(random: Random, layout: &Layout, plans: Plans) -> Self {
        let log = Log::new(layout.partitions, layout.oldest_offset);
        let mut limits = plans.limits.clone();
        limits.sync_period = Duration::from_millis(SYNC_MS as u64);
        limits.drain = Duration::from_secs(1);
        limits.checkpoint_interval = limits.sync_period / 2;
        Self {
            world: SharedWorld::new(
                random,
                Database::new(Nodes::new(layout.nodes, layout.is_replicated)),
                log,
            ),
            limits,
            share: Share { memory_bytes: 1 << 20, requests_in_flight: 64, writes_per_second: None },
            is_pipeline_fixed: false,
            clock_error_ms: 0,
            consumers: RefCell::default(),
            plans,
        }
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock()
    }

    pub fn client(&self, member: Option<usize>) -> Arc<Client> {
        let plan = if self.is_pipeline_fixed { &self.plans.fixed } else { &self.plans.broken };
        let clock_error_ms = member.map_or(0, |id| self.consumers.borrow()[id].0);
        Arc::new(Client { world: self.world.clone(), plan: Arc::clone(plan), member, clock_error_ms })
    }

    /// What `/readyz` of a running consumer says.
    pub fn readiness(&self, id: usize) -> Result<(), String> {
        self.consumers.borrow()[id].1.upgrade().expect("the consumer is running").readiness()
    }

    /// Sends `event`, and leaves `gap` offsets after it without a record.
    pub fn produce(&self, event: Event, gap: i64) -> Arc<Entry> {
        let world = &mut *self.world();
        let entry = world.log.append(event, gap);
        let Entry { partition, offset, event, value, .. } = &*entry;
        let Event { form, time_ms, steps } = event;
        let key = steps.first().map(|step| &step.key);
        trace!(
            world,
            "{partition}@{offset} {form:?} {key:?} at {time_ms:?}: {}",
            value.as_deref().unwrap_or("null")
        );
        world.pending.add(&entry);
        world.wake_readers();
        entry
    }

    /// Starts a consumer. Returns its id.
    pub fn start(&self) -> usize {
        let (commands, inbox) = mpsc::unbounded_channel();
        let arrival = Arc::new(Notify::new());
        let id = self.world().join(commands.clone(), Arc::clone(&arrival));
        let status = SPARE_STATUSES.with_borrow_mut(Vec::pop).unwrap_or_else(|| {
            Status::new(Metrics::new("simulation").expect("the metrics are valid"), Shutdown::default())
        });
        status.set_waiting_for(None);
        self.consumers.borrow_mut().push((self.clock_error_ms, Arc::downgrade(&status)));
        let client = self.client(Some(id));
        let ports =
            Ports { broker: client.clone(), store: client.clone(), clock: client.clone(), registry: client };
        let reader = Box::new(ModelReader::new(self.world.clone(), arrival));
        let worker = Worker::new(ports, reader, self.limits.clone(), self.share, Arc::clone(&status));
        tokio::spawn(run_process(self.world.clone(), id, worker.run(inbox).map(drop), status));
        id
    }

    pub fn set_health(&self, id: usize, health: Health) {
        self.world().set_health(id, health);
    }

    pub fn send_command(&self, id: usize, command: Command) {
        // Sending fails only if the consumer has ended, and then the command no longer matters.
        let _ = self.world().group.members[id].commands.send(command);
    }

    /// Changes the plans, and gives consumer `id` the new one.
    pub fn replan(&mut self, id: usize, plans: Plans) {
        self.plans = plans;
        self.send_command(id, Command::Replan(self.client(Some(id))));
    }

    /// The consumers that have not ended.
    pub fn live_consumers(&self) -> Vec<usize> {
        let members = &self.world().group.members;
        (0..members.len()).filter(|id| members[*id].health != Health::Ended).collect()
    }

    /// Stops every consumer cleanly, and waits for that.
    pub async fn stop_all(&self) {
        for id in self.live_consumers() {
            self.set_health(id, Health::Running);
            self.send_command(id, Command::Stop);
        }
        self.wait_until("the consumers to stop", || self.live_consumers().is_empty()).await;
    }

    /// See [`Database::crash`].
    pub fn crash(&self, node: usize, down_ms: i64, keeps: impl FnMut(&Change) -> bool) -> usize {
        let world = &mut *self.world();
        let now_ms = world.now_ms();
        let lost = world.database.crash(node, now_ms, down_ms, keeps);
        trace!(world, "node {node} crashes for {down_ms} ms, and the database loses {lost} changes");
        lost
    }

    /// Compacts the topic. `picks` decides for each superseded record whether it is removed.
    pub fn compact(&self, mut picks: impl FnMut() -> bool) {
        let world = &mut *self.world();
        let now_ms = world.now_ms();
        for partition in 0..world.log.partitions.len() {
            let durable = durable_offset(world, partition);
            for entry in world.log.partitions[partition].compact(durable, now_ms, &mut picks) {
                trace!(world, "{partition}@{} is compacted away", entry.offset);
                world.pending.remove(entry.serial);
            }
        }
    }

    /// Removes the start of each partition. `target` is given the oldest and the durable offset, and picks the new
    /// oldest offset between them.
    pub fn apply_retention(&self, mut target: impl FnMut(i64, i64) -> i64) {
        let world = &mut *self.world();
        for partition in 0..world.log.partitions.len() {
            let durable = durable_offset(world, partition);
            let log = &mut world.log.partitions[partition];
            let oldest = target(log.oldest, durable.max(log.oldest));
            log.oldest = oldest;
            log.entries.retain(|entry| entry.offset >= oldest);
            trace!(world, "retention moves the start of partition {partition} to {oldest}");
        }
    }

    /// Waits until `condition` holds or the run has failed. A timeout fails the run.
    pub async fn wait_until(&self, what: &str, mut condition: impl FnMut() -> bool) {
        let began_ms = self.world().now_ms();
        while self.world().violation.is_none() && !condition() {
            let waited_ms = self.world().now_ms() - began_ms;
            if waited_ms > WAIT_TIMEOUT_MS {
                self.world().report(format!("timed out waiting for {what}"));
            }
            sleep_ms((waited_ms / 2).clamp(10, 250)).await;
        }
    }

    /// Waits until every request that has been sent has arrived.
    pub async fn wait_for_requests_in_flight(&self) {
        let wait_ms = {
            let world = self.world();
            world.all_arrived_ms - world.now_ms()
        };
        sleep_ms(wait_ms).await;
    }
}

/// The lowest offset that a rewind can go back to, whether or not a crash loses the unsynced checkpoints.
fn durable_offset(world: &World, partition: usize) -> i64 {
    let topic_id = world.log.offset_range(partition).topic_id;
    let offset_of = |checkpoint: Option<&Checkpoint>| match checkpoint {
        Some(checkpoint) if checkpoint.topic_id == topic_id => checkpoint.durable.next_offset,
        _ => 0,
    };
    let latest = offset_of(world.database.checkpoint(partition));
    let synced = offset_of(world.database.synced_checkpoint(partition, world.now_ms()));
    latest.min(synced)
}

/// How a consumer's process ended.
enum Exit {
    Stopped,
    Panicked,
    Killed,
}

/// Stands in for the process around a worker, and fails the run if the worker panics or halts without cause.
async fn run_process(shared: SharedWorld, id: usize, worker: impl Future<Output = ()>, status: Arc<Status>) {
    let exit = drive_worker(&shared, id, worker, &status).await;
    let world = &mut *shared.lock();
    match exit {
        Exit::Stopped => {
            world.set_health(id, Health::Ended);
            world.remove_member(id);
        }
        Exit::Panicked => world.report(format!("consumer {id} panicked")),
        // The group notices only when the session times out.
        Exit::Killed => {}
    }
    match status.outcome().map_err(|failure| failure.to_string()) {
        Ok(()) => SPARE_STATUSES.with_borrow_mut(|spares| spares.push(status)),
        Err(cause) if cause == PERMISSION_DENIED => trace!(world, "consumer {id} has halted: {cause}"),
        Err(cause) => world.report(format!("consumer {id} has halted: {cause}")),
    }
}

/// Polls `worker` as its consumer's health allows: a freeze stops the polling, and a kill drops the worker. When the
/// worker asks for a shutdown, it is sent a stop command.
async fn drive_worker(
    shared: &SharedWorld,
    id: usize,
    worker: impl Future<Output = ()>,
    status: &Status,
) -> Exit {
    let mut worker = pin!(AssertUnwindSafe(worker).catch_unwind());
    let mut is_stop_sent = false;
    poll_fn(|context| {
        {
            let member = &mut shared.lock().group.members[id];
            member.waker = Some(context.waker().clone());
            match member.health {
                Health::Frozen => return Poll::Pending,
                Health::Ended => return Poll::Ready(Exit::Killed),
                Health::Running | Health::CutOff => {}
            }
        }
        let polled = worker.poll_unpin(context);
        if status.shutdown().is_requested() && !is_stop_sent {
            is_stop_sent = true;
            let _ = shared.lock().group.members[id].commands.send(Command::Stop);
        }
        polled.map(|result| if result.is_ok() { Exit::Stopped } else { Exit::Panicked })
    })
    .await
}
