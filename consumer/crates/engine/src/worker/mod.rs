//! A worker carries the records of its partitions from the log to the database.
//!
//! It is the one owner of those partitions' state, and spawns nothing: every call that it makes is a future
//! that it polls itself. The world reaches it only through [`crate::ports`].

mod backlog;
mod delivery;
mod job;
mod lane;
mod lifecycle;
mod parking;
mod start;
mod upkeep;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use backlog::Backlog;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use job::Attempt;
pub use lifecycle::CLOSING_TIME;
use lifecycle::Starting;
use prometheus::IntCounter;
use prometheus::local::LocalHistogram;
pub use start::open_epoch;
use strait_codec::record::{Partition, Record};
use strait_pipeline::config::Limits;
use tokio::sync::mpsc;
use tokio::time::Instant;
use upkeep::Upkeep;

use crate::batch::coalesce::Linger;
use crate::batch::flow::{FlowControl, Pace};
use crate::error::back_off;
use crate::observe::{Reporter, Stage, Status};
use crate::ports::{Broker, Fetched, Handover, Reader, Store, Surroundings};

/// Records taken before replies get a turn.
const RECORDS_PER_TURN: usize = 1_024;

/// The servers that all workers share.
#[derive(Clone)]
pub struct Ports {
    /// Kafka.
    pub broker: Arc<dyn Broker>,
    /// The database.
    pub store: Arc<dyn Store>,
    /// The clock, chance and the schema registry.
    pub surroundings: Arc<dyn Surroundings>,
}

impl Ports {
    /// Pauses before another attempt, if there have been `failures`.
    async fn back_off(&self, failures: u32) {
        if failures > 0 {
            tokio::time::sleep(back_off(failures, self.surroundings.chance())).await;
        }
    }
}

/// What a worker can be told.
pub enum Command {
    /// A partition comes or goes.
    Handover(Handover),
    /// A table has changed: go on with this store's plan.
    Replan(Arc<dyn Store>),
    /// Drain, checkpoint and end.
    Stop,
}

/// One worker's part of the limits that all share.
#[derive(Debug, Clone, Copy)]
pub struct Share {
    /// For jobs, waiting or in flight.
    pub memory_bytes: usize,
    /// The cap on requests in flight.
    pub requests_in_flight: usize,
    /// The cap on rows written a second.
    pub writes_per_second: Option<f64>,
}

/// Something slow that is not a write. It ends with what the worker is to do about its outcome.
type Chore = BoxFuture<'static, Box<dyn FnOnce(&mut Worker) + Send>>;

/// See the module's description.
pub struct Worker {
    ports: Arc<Ports>,
    reader: Box<dyn Reader>,
    limits: Limits,
    share: Share,
    status: Arc<Status>,
    reporter: Reporter,
    backlog: Backlog,
    flow: FlowControl,
    pace: Option<Pace>,
    requests: FuturesUnordered<BoxFuture<'static, Attempt>>,
    chores: FuturesUnordered<Chore>,
    starting: BTreeMap<Partition, Starting>,
    /// What keeps each partition's [`lane::Tenure`] alive.
    tenures: BTreeMap<Partition, Arc<()>>,
    /// Lanes that have ended and are storing their last checkpoint.
    closing: usize,
    /// When the earliest draining lane must close.
    drain_deadline: Option<Instant>,
    linger: Linger,
    /// See [`parking`].
    parked: Option<Record<'static>>,
    upkeep: Upkeep,
    rows_written: Vec<IntCounter>,
    record_age: LocalHistogram,
    is_stopping: bool,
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
        let plan = Arc::clone(ports.store.plan());
        status.metrics.load.buffer_limit_bytes.add(share.memory_bytes as i64);
        Self {
            rows_written: plan.tables.iter().map(|table| status.metrics.rows_written(table)).collect(),
            record_age: status.metrics.record_age.local(),
            backlog: Backlog::new(plan, &limits, Arc::clone(&status)),
            flow: FlowControl::new(share.requests_in_flight),
            pace: share.writes_per_second.map(Pace::new),
            reporter: status.reporter(),
            upkeep: Upkeep::new(&limits),
            linger: Linger::new(limits.linger),
            ports: Arc::new(ports),
            reader,
            limits,
            share,
            status,
            requests: FuturesUnordered::new(),
            chores: FuturesUnordered::new(),
            starting: BTreeMap::new(),
            tenures: BTreeMap::new(),
            closing: 0,
            drain_deadline: None,
            parked: None,
            is_stopping: false,
        }
    }

    /// Works until it has been stopped and has drained. Gives back the reader, which may block when dropped.
    pub async fn run(mut self, mut commands: mpsc::UnboundedReceiver<Command>) -> Box<dyn Reader> {
        let arrival = self.reader.arrival();
        let mut alarm = std::pin::pin!(tokio::time::sleep(Duration::ZERO));
        while !(self.is_stopping && self.backlog.lanes.is_empty() && self.closing == 0) {
            let intake = self.read();
            self.backlog.flush_counts();
            let now = Instant::now();
            self.release_lingering(now, intake == Intake::Full);
            let paced_until = self.send(now, intake);
            if self.close_drained(now) {
                continue;
            }
            let deadline = [self.linger.deadline(), self.drain_deadline, paced_until]
                .into_iter()
                .flatten()
                .fold(self.upkeep.due, Instant::min);
            if alarm.deadline() != deadline {
                alarm.as_mut().reset(deadline);
            }
            let is_listening = !(self.is_stopping && commands.is_closed());
            // In a fixed order, so that a simulated run can be repeated. What has ended comes before new input.
            tokio::select! {
                biased;
                command = commands.recv(), if is_listening => self.obey(command.unwrap_or(Command::Stop)),
                () = &mut alarm => self.keep_up(),
                Some(follow_up) = self.chores.next() => follow_up(&mut self),
                Some(attempt) = self.requests.next() => {
                    self.finish(attempt);
                    while let Some(Some(attempt)) = self.requests.next().now_or_never() {
                        self.finish(attempt);
                    }
                }
                () = arrival.notified(), if intake == Intake::Empty => {}
                () = tokio::task::yield_now(), if intake == Intake::More => {}
            }
        }
        self.reader
    }

    fn obey(&mut self, command: Command) {
        if let Command::Handover(handover) = &command {
            self.status.metrics.note_handover(handover);
        }
        match command {
            Command::Handover(Handover::Assigned(partition)) => self.assign(partition),
            Command::Handover(Handover::Revoked(partition, handover)) => {
                self.revoke(&partition, Some(handover))
            }
            Command::Handover(Handover::Lost(partition)) => self.lose(&partition),
            Command::Replan(_) if self.is_stopping => {}
            Command::Replan(store) => self.replan(store),
            Command::Stop => self.stop(),
        }
    }

    /// Runs `work` beside the worker, and then `follow_up` within it.
    fn begin<T: Send + 'static, F: Future<Output = T> + Send + 'static>(
        &mut self,
        work: impl FnOnce(Arc<Ports>) -> F,
        follow_up: impl FnOnce(&mut Self, T) + Send + 'static,
    ) {
        let work = work(Arc::clone(&self.ports));
        self.chores.push(Box::pin(async move {
            let outcome = work.await;
            Box::new(move |worker: &mut Self| follow_up(worker, outcome)) as Box<dyn FnOnce(&mut Self) + Send>
        }));
    }

    /// Takes records for one turn, as far as memory allows.
    fn read(&mut self) -> Intake {
        // Totals go only when their block ends, so they must leave room to get there.
        let totals = self.backlog.totals_footprint().min(self.share.memory_bytes / 2);
        let budget = self.share.memory_bytes.saturating_sub(self.backlog.watermark_footprint() + totals);
        let now_ms = self.ports.surroundings.now_ms();
        for _ in 0..RECORDS_PER_TURN {
            if self.parked.is_some() || self.backlog.job_footprint() >= budget {
                return Intake::Full;
            }
            match self.reader.poll() {
                None => return Intake::Empty,
                Some(Fetched::Record(record)) => {
                    if let Err(untaken) = self.backlog.take(&record, now_ms) {
                        let record = record.into_owned();
                        self.set_aside(record, untaken);
                    }
                }
                Some(Fetched::End(partition, end)) => self.backlog.reach_end(&partition, end),
                // Starting again compares the checkpoint with the log, and says exactly what is wrong.
                Some(Fetched::OutOfRange(partition)) => {
                    if let Some(lane) = self.backlog.lane_of(&partition) {
                        self.rewind(lane, "its next offset is not in the log");
                    }
                }
                Some(Fetched::Error(error)) => {
                    self.reporter.error(Stage::Kafka, &error);
                    // What follows such an error may lie beyond records that were never delivered.
                    if !error.kind.is_transient() {
                        self.stop();
                    }
                }
                Some(Fetched::Nothing) => {}
            }
        }
        Intake::More
    }

    /// Lets gathered writes go once they have lingered, or when no more can join them.
    fn release_lingering(&mut self, now: Instant, is_full: bool) {
        let is_lingering = self.backlog.window.is_lingering();
        if !is_lingering || self.linger.is_over(now) || is_full || self.drain_deadline.is_some() {
            self.backlog.window.release();
            self.linger.end(now);
        }
    }
}

/// Why a turn of reading ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Intake {
    Empty,
    More,
    Full,
}
