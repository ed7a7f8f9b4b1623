//! What an operator sees: metrics, readiness and the log. A failure is reported here, once, to all three.

mod metrics;
mod partitions;

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

pub use metrics::{Metrics, TopicMetrics};
pub use partitions::PartitionMetrics;
use strait_pipeline::route::{Code, Sightings, Warning, WarningKind};
use strait_shared::shutdown::Shutdown;
use strait_shared::throttle::Throttle;

use crate::dead_letter::DeadLetter;
use crate::error::{FatalError, ServerError};

const REPORT_PERIOD: Duration = Duration::from_secs(5);
const MAX_NAMED_FIELDS: usize = 200;

/// What the consumer was doing when a server failed it. A closed set, so that it can label a metric.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Reaching the database.
    Database,
    /// Reaching the brokers.
    Kafka,
    /// Starting a partition.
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
    fatal_error: OnceLock<FatalError>,
    waiting_for: Mutex<Option<String>>,
    /// The latest error of each stage of each reporter, until it is cleared.
    current_errors: Mutex<BTreeMap<(Stage, usize), String>>,
    reporters: AtomicUsize,
    named_fields: Mutex<HashSet<(String, String)>>,
    warnings_logged: Mutex<HashSet<String>>,
    /// The ids of the warnings about records that have been logged.
    misreadings_logged: Mutex<HashSet<u64>>,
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
            fatal_error: OnceLock::new(),
            waiting_for: Mutex::new(Some("starting".to_owned())),
            current_errors: Mutex::default(),
            reporters: AtomicUsize::new(0),
            named_fields: Mutex::default(),
            warnings_logged: Mutex::default(),
            misreadings_logged: Mutex::default(),
            error_throttles: Stage::ALL.map(|_| Throttle::new(REPORT_PERIOD)),
            dead_letter_throttles: Code::ALL.map(|_| Throttle::new(REPORT_PERIOD)),
        });
        status.metrics.ready.status.get_or_init(|| Arc::downgrade(&status));
        status
    }

    /// A handle through which one part of the consumer reports its errors.
    pub fn reporter(self: &Arc<Self>) -> Reporter {
        let id = self.reporters.fetch_add(1, Ordering::Relaxed);
        Reporter { status: Arc::clone(self), id, is_failing: [false; Stage::ALL.len()] }
    }

    /// The request to stop, whoever makes it.
    pub fn shutdown(&self) -> &Shutdown {
        &self.shutdown
    }

    /// Begins an orderly stop that ends in `error`, unless an earlier error has.
    pub fn halt(&self, error: impl Into<FatalError>) {
        self.fatal_error.get_or_init(|| error.into());
        self.shutdown.request();
    }

    /// How the run ends.
    pub fn outcome(&self) -> Result<(), FatalError> {
        self.fatal_error.get().cloned().map_or(Ok(()), Err)
    }

    /// Says what the consumer lacks before it can work, if anything.
    pub fn set_waiting_for(&self, lack: Option<String>) {
        *lock(&self.waiting_for) = lack;
    }

    /// Why the consumer is not ready, if it is not.
    pub fn readiness(&self) -> Result<(), String> {
        if self.shutdown.is_requested() {
            return Err("stopping".to_owned());
        }
        if let Some(error) = lock(&self.current_errors).values().next() {
            return Err(error.clone());
        }
        lock(&self.waiting_for).clone().map_or(Ok(()), Err)
    }

    /// Reports a dead letter that has been stored.
    pub fn dead_letter(&self, letter: &DeadLetter) {
        let record = &letter.record;
        let code = letter.rejection.code;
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

    /// Logs `warning`, unless it has been logged before.
    pub fn warn_once(&self, warning: &str) {
        if lock(&self.warnings_logged).insert(warning.to_owned()) {
            tracing::warn!("{warning}");
        }
    }

    /// Counts the warnings that single records have earned, and logs each once.
    pub fn report_sightings(&self, sightings: &Sightings) {
        for (kind, count) in
            WarningKind::ALL.into_iter().zip(sightings.counts).filter(|(_, count)| *count > 0)
        {
            self.metrics.count_warnings(kind, count);
        }
        for warning in &sightings.new {
            self.log_misreading(warning);
        }
    }

    /// Counts and logs, once each, the warnings that many records together support.
    pub fn report_conclusions(&self, conclusions: &[Warning]) {
        for warning in conclusions.iter().filter(|warning| self.log_misreading(warning)) {
            self.metrics.count_warnings(warning.kind, 1);
        }
    }

    /// Returns whether `warning` is new.
    fn log_misreading(&self, warning: &Warning) -> bool {
        let is_new = lock(&self.misreadings_logged).insert(warning.id);
        if is_new {
            warning.log();
        }
        is_new
    }

    /// Warns once of a field that no column takes.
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

/// Reports the errors of one part of the consumer. The consumer is ready only while no part has a current error.
pub struct Reporter {
    status: Arc<Status>,
    id: usize,
    is_failing: [bool; Stage::ALL.len()],
}

impl Reporter {
    /// Reports a failed call that will be made again. An error that is not transient halts the consumer instead.
    pub fn error(&mut self, stage: Stage, error: &ServerError) {
        self.status.metrics.count_error(stage, error.kind);
        if !error.kind.is_transient() {
            return self.status.halt(error.clone());
        }
        self.is_failing[stage as usize] = true;
        lock(&self.status.current_errors).insert((stage, self.id), format!("{}: {error}", stage.name()));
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
    pub fn clear(&mut self, stage: Stage) {
        if std::mem::take(&mut self.is_failing[stage as usize]) {
            lock(&self.status.current_errors).remove(&(stage, self.id));
        }
    }

    /// Reports the error of `reply`, or else clears the last one and returns the value.
    pub fn report<T>(&mut self, stage: Stage, reply: Result<T, ServerError>) -> Option<T> {
        match &reply {
            Ok(_) => self.clear(stage),
            Err(error) => self.error(stage, error),
        }
        reply.ok()
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        for stage in Stage::ALL {
            self.clear(stage);
        }
    }
}
