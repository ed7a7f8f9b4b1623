//! Real workers in the model world, and all that can be done to them.

use std::cell::RefCell;
use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::{Arc, MutexGuard};
use std::task::Poll;
use std::time::Duration;

use futures_util::FutureExt;
use strait_engine::observe::{Metrics, Status};
use strait_engine::worker::{Command, Ports, Share, Worker};
use strait_pipeline::config::Limits;
use strait_shared::shutdown::Shutdown;
use tokio::sync::{Notify, mpsc};

use crate::dice::Dice;
use crate::model::database::{Change, Database, SYNC_MS};
use crate::model::group::Health;
use crate::model::log::{Entry, Log};
use crate::model::ports::{Client, DENIAL};
use crate::model::reader::ModelReader;
use crate::model::{Shared, World, note, pause};
use crate::workload::event::Event;
use crate::workload::schema::Plans;

/// The longest wait for anything that should come by itself.
const PATIENCE_MS: i64 = 120_000;

thread_local! {
    /// Making metrics costs as much as the rest of a run, and a worker never reads them.
    static SPARE_STATUSES: RefCell<Vec<Arc<Status>>> = const { RefCell::new(Vec::new()) };
}

/// What stays the same throughout a run.
pub struct Layout {
    pub partitions: usize,
    pub oldest_offset: i64,
    pub nodes: usize,
}

pub struct Cluster {
    pub world: Shared,
    pub plans: Plans,
    /// For the consumers that start from now on, as `share` and `is_mended` are.
    pub limits: Limits,
    pub share: Share,
    pub is_mended: bool,
}

/// Runs `script` on a clock that moves only when every task waits for it.
pub fn on_paused_clock<T>(script: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    runtime.expect("a runtime can be made").block_on(script)
}

impl Cluster {
    pub fn new(dice: Dice, layout: &Layout, plans: Plans) -> Self {
        let log = Log::new(layout.partitions, layout.oldest_offset);
        let mut limits = plans.limits.clone();
        (limits.sync_period, limits.drain) = (Duration::from_millis(SYNC_MS as u64), Duration::from_secs(1));
        limits.checkpoint_interval = limits.sync_period / 2;
        Self {
            world: Shared::new(dice, Database::new(layout.nodes), log),
            limits,
            share: Share { memory_bytes: 1 << 20, requests_in_flight: 64, writes_per_second: None },
            is_mended: false,
            plans,
        }
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock()
    }

    pub fn client(&self, member: Option<usize>) -> Arc<Client> {
        let plan = if self.is_mended { &self.plans.mended } else { &self.plans.flawed };
        Arc::new(Client { world: self.world.clone(), plan: Arc::clone(plan), member })
    }

    /// Sends `event`, and leaves `gap` offsets after it without a record.
    pub fn produce(&self, event: Event, gap: i64) -> Arc<Entry> {
        let world = &mut *self.world();
        let entry = world.log.append(event, gap);
        let Entry { partition, offset, event: Event { form, time_ms, steps }, value, .. } = &*entry;
        let key = steps.first().map(|step| &step.key);
        note!(
            world,
            "{partition}@{offset} {form:?} {key:?} at {time_ms:?}: {}",
            value.as_deref().unwrap_or("null")
        );
        world.ledger.expect(&entry);
        world.wake_readers();
        entry
    }

    /// Starts a consumer. Returns its id.
    pub fn start(&self) -> usize {
        let ((commands, inbox), arrival) = (mpsc::unbounded_channel(), Arc::new(Notify::new()));
        let id = self.world().enrol(commands.clone(), Arc::clone(&arrival));
        let status = SPARE_STATUSES.with_borrow_mut(Vec::pop).unwrap_or_else(|| {
            Status::new(Metrics::new("simulation").expect("the metrics are sound"), Shutdown::default())
        });
        let client = self.client(Some(id));
        let ports =
            Ports { broker: client.clone(), store: client.clone(), clock: client.clone(), registry: client };
        let reader = Box::new(ModelReader::new(self.world.clone(), arrival));
        let worker = Worker::new(ports, reader, self.limits.clone(), self.share, Arc::clone(&status));
        tokio::spawn(host(self.world.clone(), id, worker.run(inbox).map(drop), status));
        id
    }

    pub fn set(&self, id: usize, health: Health) {
        self.world().set_health(id, health);
    }

    pub fn tell(&self, id: usize, command: Command) {
        // One that has ended needs no telling.
        let _ = self.world().group.members[id].commands.send(command);
    }

    /// The consumers that have not ended.
    pub fn living(&self) -> Vec<usize> {
        let members = &self.world().group.members;
        (0..members.len()).filter(|id| members[*id].health != Health::Ended).collect()
    }

    /// Stops every consumer cleanly, and waits for that.
    pub async fn stop_all(&self) {
        for id in self.living() {
            self.set(id, Health::Running);
            self.tell(id, Command::Stop);
        }
        self.until("the consumers to stop", || self.living().is_empty()).await;
    }

    /// Crashes the database for `down_ms`. Of its unsynced changes, those stay that `keeps` picks.
    pub fn crash(&self, node: usize, down_ms: i64, keeps: impl FnMut(&Change) -> bool) -> usize {
        let world = &mut *self.world();
        let now_ms = world.now_ms();
        let lost = world.database.crash(node, now_ms, keeps);
        world.database.down_until_ms = world.database.down_until_ms.max(now_ms + down_ms);
        note!(world, "the database crashes for {down_ms} ms, and loses {lost} changes");
        lost
    }

    /// Removes those superseded records that `picks` agrees to.
    pub fn compact(&self, mut picks: impl FnMut() -> bool) {
        let world = &mut *self.world();
        let now_ms = world.now_ms();
        for partition in 0..world.log.partitions.len() {
            let durable = durable_offset(world, partition);
            for entry in world.log.partitions[partition].compact(durable, now_ms, &mut picks) {
                note!(world, "{partition}@{} is compacted away", entry.offset);
                world.ledger.close(entry.serial);
            }
        }
    }

    /// Lets retention take each partition's start. `target` picks the new one, from the oldest offset to the durable.
    pub fn trim(&self, mut target: impl FnMut(i64, i64) -> i64) {
        let world = &mut *self.world();
        for partition in 0..world.log.partitions.len() {
            let (durable, log) = (durable_offset(world, partition), &mut world.log.partitions[partition]);
            let oldest = target(log.oldest, durable.max(log.oldest));
            log.oldest = oldest;
            log.entries.retain(|entry| entry.offset >= oldest);
            note!(world, "retention moves the start of partition {partition} to {oldest}");
        }
    }

    /// Waits for `condition`, unless a promise is broken already. It is a breach if it never comes.
    pub async fn until(&self, what: &str, mut condition: impl FnMut() -> bool) {
        let began_ms = self.world().now_ms();
        while self.world().breach.is_none() && !condition() {
            let waited_ms = self.world().now_ms() - began_ms;
            if waited_ms > PATIENCE_MS {
                self.world().report(format!("waited in vain for {what}"));
            }
            pause((waited_ms / 2).clamp(10, 250)).await;
        }
    }

    /// Waits until nothing that has been sent is still on its way.
    pub async fn let_requests_land(&self) {
        let wait_ms = {
            let world = self.world();
            world.landed_ms - world.now_ms()
        };
        pause(wait_ms).await;
    }
}

/// No rewind goes back before this offset, whatever a crash makes of the checkpoint.
fn durable_offset(world: &World, partition: usize) -> i64 {
    let topic_id = world.log.offset_range(partition).topic_id;
    let stored =
        [world.database.checkpoint(partition), world.database.synced_checkpoint(partition, world.now_ms())];
    let [latest, synced] = stored
        .map(|stored| stored.filter(|it| it.topic_id == topic_id).map_or(0, |it| it.durable.next_offset));
    latest.min(synced)
}

/// The process around a worker. A freeze stops polling it, and a kill drops it.
async fn host(shared: Shared, id: usize, work: impl Future<Output = ()>, status: Arc<Status>) {
    let ending = {
        let (mut work, mut is_halting) = (pin!(AssertUnwindSafe(work).catch_unwind()), false);
        poll_fn(|context| {
            {
                let member = &mut shared.lock().group.members[id];
                member.waker = Some(context.waker().clone());
                match member.health {
                    Health::Frozen => return Poll::Pending,
                    Health::Ended => return Poll::Ready(None),
                    Health::Running | Health::CutOff => {}
                }
            }
            let polled = work.poll_unpin(context).map(Some);
            if status.shutdown().is_requested() && !std::mem::replace(&mut is_halting, true) {
                let _ = shared.lock().group.members[id].commands.send(Command::Stop);
            }
            polled
        })
        .await
    };
    let world = &mut *shared.lock();
    match ending {
        Some(Ok(())) => {
            world.set_health(id, Health::Ended);
            world.expel(id);
        }
        Some(Err(_)) => world.report(format!("consumer {id} panicked")),
        None => {}
    }
    match status.outcome().map_err(|failure| failure.to_string()) {
        Ok(()) => SPARE_STATUSES.with_borrow_mut(|spares| spares.push(status)),
        Err(cause) if cause == DENIAL => note!(world, "consumer {id} has halted: {cause}"),
        Err(cause) => world.report(format!("consumer {id} has halted: {cause}")),
    }
}
