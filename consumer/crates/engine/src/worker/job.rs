//! A job is what must reach the database before the watermark may pass its records.

use std::collections::VecDeque;
use std::sync::Arc;

use strait_codec::mutation::{Effect, Operation, Write, clear_if_expired};
use strait_codec::record::Record;
use strait_codec::table::Table;
use tokio::time::Instant;

use super::Ports;
use super::memory::{Charge, MemoryBudget};
use crate::batch::coalesce::{Batch, EpochId};
use crate::dead_letter::DeadLetter;
use crate::error::{RepeatEffect, ServerError};
use crate::progress::watermark::Hold;

pub(super) struct Job {
    pub epoch: EpochId,
    /// Keeps its partition's watermark before the job's first record.
    pub hold: Hold,
    pub work: Work,
    /// How many times in a row its next request has failed.
    pub failures: u32,
    /// Why it failed last.
    pub last_error: Option<Box<ServerError>>,
    /// Whether it is retried outside flow control. See [`super::failing`].
    pub is_set_aside: bool,
    memory: Charge,
}

pub(super) enum Work {
    Batch(Batch),
    /// The writes of one record, sent one at a time so that a refusal can be traced to that record.
    Unbatched(Box<UnbatchedRecord>),
    DeadLetter(Box<DeadLetter>),
}

pub(super) struct UnbatchedRecord {
    pub record: Record<'static>,
    pub timestamp_us: i64,
    /// The writes that are not acknowledged yet. Never empty.
    pub writes: VecDeque<Write>,
}

/// A request that has ended, with the job that made it.
pub(super) struct Attempt {
    pub job: Job,
    pub sent: Instant,
    pub outcome: Result<Effect, Failure>,
}

/// Why a request did not succeed.
pub(super) enum Failure {
    Server(ServerError),
    /// It was not sent, because it is dated now and has waited too long.
    StaleStamp,
}

impl Work {
    fn footprint(&self) -> usize {
        match self {
            Self::Batch(batch) => batch.footprint(),
            Self::Unbatched(unbatched) => {
                let writes = unbatched.writes.iter().map(|write| size_of::<Write>() + write.size());
                size_of::<UnbatchedRecord>() + unbatched.record.size() + writes.sum::<usize>()
            }
            Self::DeadLetter(letter) => {
                size_of::<DeadLetter>() + letter.record.size() + letter.rejection.reason.len()
            }
        }
    }
}

impl Job {
    pub fn new(epoch: EpochId, hold: Hold, work: Work, memory: &MemoryBudget) -> Self {
        // The work counts twice, because the driver makes a copy of it to send.
        let charge = memory.charge(size_of::<Self>() + 2 * work.footprint());
        Self { epoch, hold, work, failures: 0, last_error: None, is_set_aside: false, memory: charge }
    }

    /// The memory that it takes.
    pub fn footprint(&self) -> usize {
        self.memory.bytes()
    }

    /// The offset of its record, unless it is a batch.
    pub fn offset(&self) -> Option<i64> {
        match &self.work {
            Work::Batch(_) => None,
            Work::Unbatched(unbatched) => Some(unbatched.record.offset),
            Work::DeadLetter(letter) => Some(letter.record.offset),
        }
    }

    /// Forgets the failures of its last request.
    pub fn begin_next_request(&mut self) {
        self.failures = 0;
        self.last_error = None;
        self.is_set_aside = false;
    }

    /// The rows that its next request writes.
    pub fn writes(&self) -> &[Write] {
        match &self.work {
            Work::Batch(batch) => &batch.writes,
            Work::Unbatched(unbatched) => unbatched.writes.front().map_or(&[], std::slice::from_ref),
            Work::DeadLetter(_) => &[],
        }
    }

    /// What happens if its next request is applied twice.
    pub fn repeat_effect(&self, tables: &[Table]) -> RepeatEffect {
        let is_repeatable = |write: &Write| write.is_repeatable(&tables[usize::from(write.table)]);
        match self.writes() {
            writes if writes.iter().all(is_repeatable) => RepeatEffect::None,
            [first, ..] if first.operation == Operation::Increment => RepeatEffect::CountsTwice,
            _ => RepeatEffect::DoublesList,
        }
    }

    /// Sends its next request, after a back-off if the last one failed. The back-off occupies a slot in flight,
    /// which keeps an outage from turning the whole buffer into retries. A request that is dated now has until
    /// `send_by_ms`.
    pub async fn attempt(mut self, ports: Arc<Ports>, send_by_ms: Option<i64>) -> Attempt {
        ports.back_off(self.failures).await;
        let sent = Instant::now();
        if send_by_ms.is_some_and(|send_by_ms| ports.clock.now_ms() > send_by_ms) {
            return Attempt { job: self, sent, outcome: Err(Failure::StaleStamp) };
        }
        let outcome = match &mut self.work {
            Work::Batch(batch) => write(&mut batch.writes, &ports).await,
            Work::Unbatched(unbatched) => write(&mut unbatched.writes.make_contiguous()[..1], &ports).await,
            Work::DeadLetter(letter) => {
                ports.store.store_dead_letter(letter).await.map(|()| Effect::Immediate)
            }
        };
        Attempt { job: self, sent, outcome: outcome.map_err(Failure::Server) }
    }
}

/// A write may have expired while it waited, so that is decided only as it is sent.
async fn write(writes: &mut [Write], ports: &Ports) -> Result<Effect, ServerError> {
    let now_ms = ports.clock.now_ms();
    let tables = &ports.store.plan().tables;
    let mut slowest = Effect::Immediate;
    for write in writes.iter_mut() {
        slowest = slowest.max(clear_if_expired(write, &tables[usize::from(write.table)], now_ms));
    }
    ports.store.write(writes, now_ms).await?;
    Ok(slowest)
}
