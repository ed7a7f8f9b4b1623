//! The world around the consumers: a database, a broker, and the network on the way to them.

pub mod database;
pub mod group;
mod ledger;
pub mod log;
pub mod network;
pub mod ports;
pub mod reader;
mod storage;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

use database::Database;
use group::{Group, Seat};
use ledger::Ledger;
use log::Log;
use network::{Fate, Weather};
use strait_codec::record::Partition;
use tokio::time::Instant;

use crate::dice::Dice;
use crate::workload::schema::TOPIC;

/// The wall clock when a run begins: 2025-03-09T10:15:30Z.
pub const START_MS: i64 = 1_741_515_330_000;

/// Adds a line to the run's story, if one is being kept.
macro_rules! note {
    ($world:expr, $($line:tt)+) => {
        if let Some(story) = &mut $world.story {
            story.push(format!("{:>6} ms  {}", $world.began.elapsed().as_millis(), format_args!($($line)+)));
        }
    };
}
pub(crate) use note;

pub struct World {
    pub dice: Dice,
    pub weather: Weather,
    /// What happens to the next writes of rows, whatever the weather.
    pub write_fates: VecDeque<Fate>,
    pub database: Database,
    pub log: Log,
    pub group: Group,
    pub ledger: Ledger,
    /// The first promise that was seen broken.
    pub breach: Option<String>,
    pub story: Option<Vec<String>>,
    pub began: Instant,
    /// By then all that has been sent has arrived.
    pub landed_ms: i64,
    own: Weak<Mutex<Self>>,
}

#[derive(Clone)]
pub struct Shared(Arc<Mutex<World>>);

impl Shared {
    pub fn new(dice: Dice, database: Database, log: Log) -> Self {
        Self(Arc::new_cyclic(|own| {
            Mutex::new(World {
                dice,
                weather: Weather::default(),
                write_fates: VecDeque::new(),
                database,
                group: Group { members: Vec::new(), seats: vec![Seat::default(); log.partitions.len()] },
                log,
                ledger: Ledger::default(),
                breach: None,
                story: None,
                began: Instant::now(),
                landed_ms: 0,
                own: own.clone(),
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

    pub fn report(&mut self, breach: String) {
        note!(self, "BREACH: {breach}");
        self.breach.get_or_insert(breach);
    }

    /// Lets every reader know that there may be something to fetch.
    pub fn wake_readers(&mut self) {
        self.group.members.iter().for_each(|member| member.arrival.notify_one());
    }

    pub fn after(&self, wait_ms: i64, act: impl FnOnce(&mut Self) + Send + 'static) {
        self.when(pause(wait_ms), act);
    }

    fn when<T: Send + 'static>(
        &self,
        event: impl Future + Send + 'static,
        act: impl FnOnce(&mut Self) -> T + Send + 'static,
    ) -> tokio::task::JoinHandle<T> {
        let shared = Shared(self.own.upgrade().expect("the world is in its mutex"));
        tokio::spawn(async move {
            event.await;
            act(&mut shared.lock())
        })
    }
}

pub async fn pause(wait_ms: i64) {
    if wait_ms > 0 {
        tokio::time::sleep(Duration::from_millis(wait_ms as u64)).await;
    }
}

pub fn partition_named(number: usize) -> Partition {
    Partition::new(TOPIC, number as i32)
}
