//! A steady stream of records, which goes on while a test waits for a node.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{JoinHandle, sleep, spawn};
use std::time::{Duration, Instant};

use serde_json::json;
use strait_tests::{Case, Kafka, Must, Record};

pub const PARTITIONS: i64 = 2;
/// With [`CHUNK_PERIOD`], this makes 200 records a second.
pub const CHUNK_RECORDS: i64 = 50;
pub const CHUNK_PERIOD: Duration = Duration::from_millis(250);

/// The records of one chunk for `table`, with ids from `first`. Each adds one to a counter, or is a row of its own.
pub fn chunk(table: &'static str, first: i64) -> impl Iterator<Item = Record> {
    (first..first + CHUNK_RECORDS).map(move |id| {
        let value = json!({"table": table, "id": id, "page": id % 10, "n": 1});
        Record::from(value).partition((id % PARTITIONS) as i32)
    })
}

/// A thread that sends records for `events`.
pub struct Load {
    is_stopped: Arc<AtomicBool>,
    thread: Option<JoinHandle<i64>>,
}

impl Load {
    pub fn start(case: &Case, first_id: i64) -> Self {
        let kafka = Kafka::connect(&case.servers.brokers).must();
        let topic = case.name.clone();
        let is_stopped = Arc::new(AtomicBool::new(false));
        let stop = Arc::clone(&is_stopped);
        let thread = spawn(move || {
            let mut next_id = first_id;
            while !stop.load(Ordering::Relaxed) {
                let due = Instant::now() + CHUNK_PERIOD;
                kafka.send(&topic, chunk("events", next_id), &[]).must();
                next_id += CHUNK_RECORDS;
                sleep(due.saturating_duration_since(Instant::now()));
            }
            next_id
        });
        Self { is_stopped, thread: Some(thread) }
    }

    /// Returns the first id that it has not sent.
    pub fn stop(mut self) -> i64 {
        self.is_stopped.store(true, Ordering::Relaxed);
        self.thread.take().and_then(|thread| thread.join().ok()).expect("the load has failed")
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.is_stopped.store(true, Ordering::Relaxed);
    }
}
