//! What an operator sees: metrics, readiness and the log. A failure is reported here, once, to all three.

mod metrics;
mod partitions;

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

pub use metrics::{Metrics, TopicMetrics};
use strait_codec::record::Partition;
use strait_pipeline::route::Code;
use strait_shared::exit::Failure;
use strait_shared::shutdown::Shutdown;
use strait_shared::throttle::Throttle;

use crate::dead_letter::DeadLetter;
use crate::error::ServerError;

const REPORT_PERIOD: Duration = Duration::from_secs(5);
const MAX_NAMED_FIELDS: usize = 200;

/// What the consumer was doing when a server failed it. A closed set, so that it can label a metric.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Reaching the database.
    Database,
    /// Reaching the brokers.
    Kafka,
    /// Taking a partition up.
    Start,
    /// Writing rows or dead letters.
    Write,
    /// Storing a checkpoint.
    Checkpoint,
    /// Asking the schema registry.
    Registry,
}

impl Stage {
    const ALL: [Self; 6] =
        [Self::Database, Self::Kafka, Self::Start, Self::Write, Self::Checkpoint, Self::Registry];

    fn name(self) -> &'static str {
        match self {
            Self::Database => "database",
            Self::Kafka => "kafka",
            Self::Start => "start",
            Self::Write => "write",
            Self::Checkpoint => "checkpoint",
            Self::Registry => "registry",
        }
    }
}

/// The state of one running consumer, shared by all its parts.
pub struct Status {
    /// The metrics.
    pub metrics: Metrics,
    shutdown: Shutdown,
    failure: OnceLock<Failure>,
    waiting_for: Mutex<Option<String>>,
    troubles: Mutex<BTreeMap<(Stage, usize), String>>,
    reporters: AtomicUsize,
    named_fields: Mutex<HashSet<(String, String)>>,
    advice_given: Mutex<HashSet<String>>,
    error_throttles: [Throttle; Stage::ALL.len()],
    dead_letter_throttles: [Throttle; Code::ALL.len()],
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Status {
    /// The status of a consumer that is starting.
    pub fn new(metrics: Metrics, shutdown: Shutdown) -> Arc<Self> {
        let status = Arc::new(Self {
            metrics,
            shutdown,
            failure: OnceLock::new(),
            waiting_for: Mutex::new(Some("starting".to_owned())),
            troubles: Mutex::default(),
            reporters: AtomicUsize::new(0),
            named_fields: Mutex::default(),
            advice_given: Mutex::default(),
            error_throttles: Stage::ALL.map(|_| Throttle::new(REPORT_PERIOD)),
            dead_letter_throttles: Code::ALL.map(|_| Throttle::new(REPORT_PERIOD)),
        });
        status.metrics.ready.of.get_or_init(|| Arc::downgrade(&status));
        status
    }

    /// A handle for one part to report its errors by.
    pub fn reporter(self: &Arc<Self>) -> Reporter {
        let id = self.reporters.fetch_add(1, Ordering::Relaxed);
        Reporter { status: Arc::clone(self), id, troubled: [false; Stage::ALL.len()] }
    }

    /// The request to stop, whoever makes it.
    pub fn shutdown(&self) -> &Shutdown {
        &self.shutdown
    }

    /// Begins an orderly stop that ends in `failure`, unless an earlier one has.
    pub fn halt(&self, failure: Failure) {
        self.failure.get_or_init(|| failure);
        self.shutdown.request();
    }

    /// How the run ends.
    pub fn outcome(&self) -> Result<(), Failure> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// Says what the consumer lacks before it can work, if anything.
    pub fn set_waiting_for(&self, lack: Option<String>) {
        *lock(&self.waiting_for) = lack;
    }

    /// Why the consumer is not ready, if it is not.
    pub fn readiness(&self) -> Result<(), String> {
        let stopping = self.shutdown.is_requested().then(|| "stopping".to_owned());
        let trouble = lock(&self.troubles).values().next().cloned();
        stopping.or(trouble).or_else(|| lock(&self.waiting_for).clone()).map_or(Ok(()), Err)
    }

    /// Where the owner of `partition` keeps its watermark's offset, to measure lag by.
    pub fn track(&self, partition: &Partition, next_offset: i64) -> Arc<AtomicI64> {
        self.metrics.partitions.track(partition, next_offset)
    }

    /// Stops reporting on a partition that is no longer ours.
    pub fn forget(&self, partition: &Partition) {
        self.metrics.partitions.forget(partition);
    }

    /// Reports a dead letter that has been stored.
    pub fn dead_letter(&self, letter: &DeadLetter) {
        let (record, code) = (&letter.record, letter.rejection.code);
        self.metrics.count_dead_letter(code);
        if self.dead_letter_throttles[code as usize].admits(Instant::now()) {
            tracing::warn!(
                topic = &*record.topic,
                partition = record.partition,
                offset = record.offset,
                code = code.name(),
                reason = letter.rejection.reason,
                "dead letter; `consumer dead-letters` lists them all"
            );
        }
    }

    /// Logs `advice`, once.
    pub fn advise(&self, advice: &str) {
        if lock(&self.advice_given).insert(advice.to_owned()) {
            tracing::warn!("{advice}");
        }
    }

    /// Names a field that goes nowhere, once.
    pub fn unused_field(&self, topic: &str, field: String) {
        let mut named = lock(&self.named_fields);
        if named.len() < MAX_NAMED_FIELDS && named.insert((topic.to_owned(), field.clone())) {
            tracing::warn!(
                topic,
                field,
                "no column takes this field; add one, or map it under [route.columns]"
            );
        }
    }
}

/// One part's way to report. The consumer is ready only while no part is in trouble.
pub struct Reporter {
    status: Arc<Status>,
    id: usize,
    troubled: [bool; Stage::ALL.len()],
}

impl Reporter {
    /// Reports a failed call that will be made again. One that only the operator can mend halts the consumer.
    pub fn error(&mut self, stage: Stage, error: &ServerError) {
        self.status.metrics.count_error(stage, error.kind);
        if !error.kind.is_transient() {
            return self.status.halt(Failure::failed(error));
        }
        self.troubled[stage as usize] = true;
        lock(&self.status.troubles).insert((stage, self.id), format!("{}: {error}", stage.name()));
        if self.status.error_throttles[stage as usize].admits(Instant::now()) {
            tracing::warn!(
                stage = stage.name(),
                kind = error.kind.name(),
                cause = error.message,
                "failed; trying again"
            );
        }
    }

    /// Reports that `stage` works, or has nothing left to do.
    #[inline]
    pub fn fine(&mut self, stage: Stage) {
        if std::mem::take(&mut self.troubled[stage as usize]) {
            lock(&self.status.troubles).remove(&(stage, self.id));
        }
    }

    /// Reports either way, and gives the value if there is one.
    pub fn note<T>(&mut self, stage: Stage, reply: Result<T, ServerError>) -> Option<T> {
        match &reply {
            Ok(_) => self.fine(stage),
            Err(error) => self.error(stage, error),
        }
        reply.ok()
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        Stage::ALL.into_iter().for_each(|stage| self.fine(stage));
    }
}
