//! A worker carries the records of its partitions from the log to the database.
//!
//! It is the only owner of those partitions' state, so it takes no lock. It spawns nothing either: every call to a
//! server is a future that its own loop polls, made through [`crate::ports`].
//!
//! ```text
//! reader -> intake -> buffer -> requests -> replies
//!             |                                |
//!             | holds the watermark            | releases it
//!             +---------> partition <----------+
//!                             |
//!                         periodic (stores the watermark as the checkpoint)
//! ```
//!
//! `partition`, `intake`, `buffer`, `memory` and `requests` each own a part of the state. `lifecycle`, `blocked`,
//! `pause`, `replies`, `failing` and `periodic` are the loop's event handlers, which move work between those parts.

mod blocked;
mod buffer;
mod close;
mod failing;
mod intake;
mod job;
mod lifecycle;
mod memory;
mod partition;
mod pause;
mod periodic;
mod replies;
mod requests;
mod start;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use blocked::BlockedRecord;
use buffer::WriteBuffer;
pub use close::CLOSING_TIME;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use intake::Intake;
use job::Job;
use memory::MemoryBudget;
use partition::Partitions;
use pause::Pause;
use periodic::PeriodicTasks;
use requests::Requests;
pub use start::open_epoch;
use strait_pipeline::config::Limits;
use strait_pipeline::registry::SchemaRequest;
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::observe::{Reporter, Stage, Status};
use crate::ports::{Broker, Clock, Fetched, Handover, Reader, SchemaRegistry, Store};
use crate::retry::RetryPolicy;

/// After this many records, the loop handles replies before it reads on.
const RECORDS_PER_ITERATION: usize = 1_024;

/// The servers that all workers share.
#[derive(Clone)]
pub struct Ports {
    /// Kafka.
    pub broker: Arc<dyn Broker>,
    /// The database.
    pub store: Arc<dyn Store>,
    /// The schema registry.
    pub registry: Arc<dyn SchemaRegistry>,
    /// The wall clock.
    pub clock: Arc<dyn Clock>,
}

impl Ports {
    /// Pauses before another attempt, if there have been `failures`. The worker retries by way of its loop, and not
    /// with [`RetryPolicy::run`], because the partition may be rewound or revoked between two attempts.
    async fn back_off(&self, failures: u32) {
        if failures > 0 {
            tokio::time::sleep(RetryPolicy::FOREVER.delay(failures, self.clock.jitter())).await;
        }
    }
}

/// What a worker can be told.
pub enum Command {
    /// A partition is assigned, revoked or lost.
    Handover(Handover),
    /// A table has changed: go on with this store's plan.
    Replan(Arc<dyn Store>),
    /// Drain, checkpoint and end.
    Stop,
}

/// One worker's share of the limits that apply to the whole consumer.
#[derive(Debug, Clone, Copy)]
pub struct Share {
    /// For writes that are waiting or in flight, and for running totals.
    pub memory_bytes: usize,
    /// The cap on requests in flight.
    pub requests_in_flight: usize,
    /// The cap on rows written a second.
    pub writes_per_second: Option<f64>,
}

/// A call to a server other than a write. It ends with the code that applies its outcome to the worker.
type BackgroundTask = BoxFuture<'static, OnDone>;
type OnDone = Box<dyn FnOnce(&mut Worker) + Send>;

/// See the module's description.
pub struct Worker {
    ports: Arc<Ports>,
    limits: Limits,
    status: Arc<Status>,
    reporter: Reporter,
    reader: Box<dyn Reader>,
    partitions: Partitions,
    intake: Intake,
    /// While a record waits for a server's answer, nothing is read. See [`blocked`].
    blocked_record: Option<BlockedRecord>,
    /// The schemas that the registry is being asked for, each with the reporter of its failures.
    schema_requests: HashMap<SchemaRequest, Reporter>,
    paused: Vec<Pause>,
    buffer: WriteBuffer,
    requests: Requests,
    background_tasks: FuturesUnordered<BackgroundTask>,
    periodic: PeriodicTasks,
    is_stopping: bool,
}

/// Why one iteration of the loop stopped reading.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum ReadOutcome {
    /// The reader has nothing more for now.
    Empty,
    /// More records are probably waiting.
    More,
    /// The write buffer is full, or a record is blocked.
    BackPressure,
}

impl Worker {
    /// A worker without partitions.
    pub fn new(
        ports: Ports,
        reader: Box<dyn Reader>,
        limits: Limits,
        share: Share,
        status: Arc<Status>,
    ) -> Self {
        let plan = ports.store.plan();
        status.metrics.load.buffer_limit_bytes.add(share.memory_bytes as i64);
        Self {
            reporter: status.reporter(),
            reader,
            partitions: Partitions::default(),
            intake: Intake::new(Arc::clone(plan), &limits, Arc::clone(&status)),
            blocked_record: None,
            schema_requests: HashMap::new(),
            paused: Vec::new(),
            buffer: WriteBuffer::new(&limits, MemoryBudget::new(share.memory_bytes)),
            requests: Requests::new(plan, share, Arc::clone(&status)),
            background_tasks: FuturesUnordered::new(),
            periodic: PeriodicTasks::new(&limits, &status.metrics),
            is_stopping: false,
            ports: Arc::new(ports),
            limits,
            status,
        }
    }

    /// Works until it has been stopped and has drained. Gives back the reader, which may block when dropped.
    pub async fn run(mut self, mut commands: mpsc::UnboundedReceiver<Command>) -> Box<dyn Reader> {
        let arrival = self.reader.arrival();
        let mut timer = std::pin::pin!(tokio::time::sleep(Duration::ZERO));
        while !(self.is_stopping && self.partitions.are_all_closed()) {
            self.resume_paused();
            let read = self.read();
            self.intake.publish_counts(&self.partitions);
            let now = Instant::now();
            // Lingering is pointless when no more writes can join, and would delay a handover.
            let must_flush = read == ReadOutcome::BackPressure || self.partitions.drain_deadline().is_some();
            self.buffer.flush_if_due(now, must_flush);
            let throttled_until = self.send(now, read);
            if self.close_drained(now) {
                continue;
            }
            let resumes_at = self.next_resumption(now);
            // Sending makes room in a buffer that is limited by the database's pace.
            let can_read_on = read == ReadOutcome::More
                || (read == ReadOutcome::BackPressure && self.has_room(self.buffer_limit_bytes(now)));
            let deadlines =
                [self.buffer.flush_deadline(), self.partitions.drain_deadline(), throttled_until, resumes_at];
            let deadline = deadlines.into_iter().flatten().fold(self.periodic.due(), Instant::min);
            if timer.deadline() != deadline {
                timer.as_mut().reset(deadline);
            }
            let expects_commands = !(self.is_stopping && commands.is_closed());
            // The order is fixed, so that a simulated run can be repeated. Finished work comes before new input.
            tokio::select! {
                biased;
                command = commands.recv(), if expects_commands => {
                    self.handle_command(command.unwrap_or(Command::Stop));
                }
                () = &mut timer => self.run_periodic_tasks(),
                Some(on_done) = self.background_tasks.next() => on_done(&mut self),
                Some(attempt) = self.requests.next_reply() => {
                    self.on_reply(attempt);
                    while let Some(Some(attempt)) = self.requests.next_reply().now_or_never() {
                        self.on_reply(attempt);
                    }
                }
                () = arrival.notified(), if read == ReadOutcome::Empty => {}
                () = tokio::task::yield_now(), if can_read_on => {}
            }
        }
        self.reader
    }

    fn handle_command(&mut self, command: Command) {
        match command {
            Command::Handover(handover) => {
                self.status.metrics.count_handover(&handover);
                match handover {
                    Handover::Assigned(partition) => self.assign(partition),
                    Handover::Revoked(partition, handover) => self.revoke(&partition, Some(handover)),
                    Handover::Lost(partition) => self.lose(&partition),
                }
            }
            Command::Replan(_) if self.is_stopping => {}
            Command::Replan(store) => self.replan(store),
            Command::Stop => self.stop(),
        }
    }

    /// Polls `task` alongside the loop, and then hands its outcome to `on_done`.
    fn run_in_background<T: Send + 'static, F: Future<Output = T> + Send + 'static>(
        &mut self,
        task: impl FnOnce(Arc<Ports>) -> F,
        on_done: impl FnOnce(&mut Self, T) + Send + 'static,
    ) {
        let task = task(Arc::clone(&self.ports));
        self.background_tasks.push(Box::pin(async move {
            let outcome = task.await;
            Box::new(move |worker: &mut Self| on_done(worker, outcome)) as OnDone
        }));
    }

    /// How much the write buffer may hold before reading pauses.
    fn buffer_limit_bytes(&self, now: Instant) -> usize {
        let by_memory = self.buffer.memory.left_for_writes(self.partitions.footprint());
        by_memory.min(self.requests.paced_limit_bytes(now))
    }

    #[inline]
    fn has_room(&self, limit_bytes: usize) -> bool {
        self.blocked_record.is_none() && self.buffer.footprint() < limit_bytes
    }

    /// Takes records for one iteration of the loop, as far as the write buffer has room.
    fn read(&mut self) -> ReadOutcome {
        let limit_bytes = self.buffer_limit_bytes(Instant::now());
        let now_ms = self.ports.clock.now_ms();
        for _ in 0..RECORDS_PER_ITERATION {
            if !self.has_room(limit_bytes) {
                return ReadOutcome::BackPressure;
            }
            match self.reader.poll() {
                None => return ReadOutcome::Empty,
                Some(Fetched::Record(record)) => {
                    let Some(state) = self.partitions.reading_for(&record) else { continue };
                    if let Err(obstacle) = self.intake.take(&record, now_ms, state, &mut self.buffer) {
                        let id = state.id;
                        let record = record.into_owned();
                        self.on_obstacle(id, record, obstacle);
                    }
                }
                Some(Fetched::End(partition, end)) => {
                    if let Some(id) = self.partitions.epoch_of(&partition)
                        && let Some(state) = self.partitions.reading_mut(id)
                    {
                        state.skip_to(end);
                    }
                }
                // Starting again compares the checkpoint with the log, and says exactly what is wrong.
                Some(Fetched::OutOfRange(partition)) => {
                    if let Some(id) = self.partitions.epoch_of(&partition) {
                        self.rewind(id, "its next offset is not in the log");
                    }
                }
                Some(Fetched::Error(error)) => {
                    self.reporter.error(Stage::Kafka, &error);
                    // The records that follow such an error may lie beyond some that were never delivered.
                    if !error.kind.is_transient() {
                        self.stop();
                    }
                }
                Some(Fetched::Nothing) => {}
            }
        }
        ReadOutcome::More
    }

    /// Sends as many jobs as may go. If `writes_per_second` holds the rest back, returns when to try again.
    fn send(&mut self, now: Instant, read: ReadOutcome) -> Option<Instant> {
        for _ in 0..self.requests.free_slots(read == ReadOutcome::More) {
            if let Some(until) = self.requests.throttled_until(now) {
                return Some(until);
            }
            let job = self.buffer.next_job(&*self.ports.store, &mut self.partitions)?;
            self.send_job(job, now);
        }
        None
    }

    fn send_job(&mut self, job: Job, now: Instant) {
        let send_by_ms = self.partitions.get_mut(job.epoch).and_then(|state| state.send_by_ms(job.writes()));
        self.requests.send(job, send_by_ms, now, Arc::clone(&self.ports));
    }
}
