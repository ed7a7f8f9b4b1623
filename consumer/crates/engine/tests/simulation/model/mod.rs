//! Models everything outside the consumers: the database, the broker, and the network that leads to them.

pub mod database;
pub mod group;
pub mod log;
pub mod network;
pub mod nodes;
mod pending;
pub mod ports;
pub mod reader;
mod storage;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

use database::Database;
use group::{Assignment, Group};
use log::Log;
use network::{Delivery, FaultRates};
use pending::PendingRecords;
use strait_codec::record::Partition;
use tokio::time::Instant;

use crate::random::Random;
use crate::workload::schema::TOPIC;

/// The wall clock when a run begins: 2025-03-09T10:15:30Z.
pub const START_MS: i64 = 1_741_515_330_000;

/// Adds a line to the run's trace, if one is being recorded.
macro_rules! trace {
    ($world:expr, $($line:tt)+) => {
        if let Some(trace) = &mut $world.trace {
            trace.push(format!("{:>6} ms  {}", $world.began.elapsed().as_millis(), format_args!($($line)+)));
        }
    };
}
pub(crate) use trace;

/// The state of the whole model.
pub struct World {
    pub random: Random,
    pub fault_rates: FaultRates,
    /// How the next writes of rows are delivered. Once these are used up, `fault_rates` decides.
    pub scripted_writes: VecDeque<Delivery>,
    pub database: Database,
    pub log: Log,
    pub group: Group,
    pub pending: PendingRecords,
    /// The first violation of a guarantee that was detected.
    pub violation: Option<String>,
    pub trace: Option<Vec<String>>,
    pub began: Instant,
    /// The time by which every request sent so far will have arrived.
    pub all_arrived_ms: i64,
    /// Lets a scheduled action lock the world again.
    this: Weak<Mutex<Self>>,
}

#[derive(Clone)]
pub struct SharedWorld(Arc<Mutex<World>>);

impl SharedWorld {
    pub fn new(random: Random, database: Database, log: Log) -> Self {
        Self(Arc::new_cyclic(|this| {
            Mutex::new(World {
                random,
                fault_rates: FaultRates::default(),
                scripted_writes: VecDeque::new(),
                database,
                group: Group {
                    members: Vec::new(),
                    assignments: vec![Assignment::default(); log.partitions.len()],
                },
                log,
                pending: PendingRecords::default(),
                violation: None,
                trace: None,
                began: Instant::now(),
                all_arrived_ms: 0,
                this: this.clone(),
            })
        }))
    }

    pub fn lock(&self) -> MutexGuard<'_, World> {
        self.0.lock().expect("the model has not panicked")
    }
}

impl World {
    pub fn now_ms(&self) -> i64 {
        START_MS + self.began.elapsed().as_millis() as i64
    }

    /// Fails the run. Only the first violation is kept.
    pub fn report(&mut self, violation: String) {
        trace!(self, "VIOLATION: {violation}");
        self.violation.get_or_insert(violation);
    }

    /// Lets every reader know that there may be something to fetch.
    pub fn wake_readers(&mut self) {
        for member in &self.group.members {
            member.arrival.notify_one();
        }
    }

    /// Runs `action` in `wait_ms` from now.
    pub fn schedule_after(&self, wait_ms: i64, action: impl FnOnce(&mut Self) + Send + 'static) {
        self.schedule_on(sleep_ms(wait_ms), action);
    }

    /// Runs `action` when `event` completes.
    fn schedule_on<T: Send + 'static>(
        &self,
        event: impl Future + Send + 'static,
        action: impl FnOnce(&mut Self) -> T + Send + 'static,
    ) -> tokio::task::JoinHandle<T> {
        let shared = SharedWorld(self.this.upgrade().expect("the world is in its mutex"));
        tokio::spawn(async move {
            event.await;
            action(&mut shared.lock())
        })
    }
}

pub async fn sleep_ms(wait_ms: i64) {
    if wait_ms > 0 {
        tokio::time::sleep(Duration::from_millis(wait_ms as u64)).await;
    }
}

pub fn partition_named(number: usize) -> Partition {
    Partition::new(TOPIC, number as i32)
}
