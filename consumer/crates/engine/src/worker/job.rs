//! A job is what must reach the database before the watermark may pass its records.

use std::collections::VecDeque;
use std::sync::Arc;

use strait_codec::mutation::{Lapse, Operation, Write, lapse_expired};
use strait_codec::record::Record;
use strait_codec::table::Table;
use tokio::time::Instant;

use super::Ports;
use crate::batch::coalesce::{Group, LaneId};
use crate::dead_letter::DeadLetter;
use crate::error::ServerError;
use crate::progress::watermark::Ticket;

pub(super) struct Job {
    pub lane: LaneId,
    pub ticket: Ticket,
    pub work: Work,
    pub failures: u32,
    /// The memory that it is charged for, from start to end.
    pub footprint: usize,
}

pub(super) enum Work {
    Coalesced(Group),
    /// The writes of one record, sent one at a time so that a refusal names its record.
    Careful(Box<CarefulRecord>),
    DeadLetter(Box<DeadLetter>),
}

pub(super) struct CarefulRecord {
    pub record: Record<'static>,
    pub timestamp_us: i64,
    /// Those not yet acknowledged. Never empty.
    pub writes: VecDeque<Write>,
}

/// The end of one request.
pub(super) struct Attempt {
    pub job: Job,
    pub sent: Instant,
    pub outcome: Result<Lapse, ServerError>,
}

impl Job {
    pub fn new(lane: LaneId, ticket: Ticket, work: Work) -> Self {
        let footprint = match &work {
            Work::Coalesced(group) => group.footprint(),
            Work::Careful(careful) => {
                let writes: usize =
                    careful.writes.iter().map(|write| size_of::<Write>() + write.size()).sum();
                size_of::<CarefulRecord>() + careful.record.size() + writes
            }
            Work::DeadLetter(letter) => {
                size_of::<DeadLetter>() + letter.record.size() + letter.rejection.reason.len()
            }
        };
        // The driver makes a copy to send.
        Self { lane, ticket, work, failures: 0, footprint: size_of::<Self>() + 2 * footprint }
    }

    /// The writes that its next request carries.
    pub fn writes(&mut self) -> &mut [Write] {
        match &mut self.work {
            Work::Coalesced(group) => &mut group.writes,
            Work::Careful(careful) => careful.writes.front_mut().map_or(&mut [], std::slice::from_mut),
            Work::DeadLetter(_) => &mut [],
        }
    }

    pub fn adds_to_counters(&mut self) -> bool {
        self.writes().first().is_some_and(|write| write.operation == Operation::Increment)
    }

    pub fn is_repeatable(&mut self, tables: &[Table]) -> bool {
        self.writes().iter().all(|write| write.is_repeatable(&tables[usize::from(write.table)]))
    }

    /// Sends its next request, after a pause if the last one failed. The pause takes up a place in flight,
    /// which keeps an outage from turning the whole backlog into retries.
    pub async fn attempt(mut self, ports: Arc<Ports>) -> Attempt {
        ports.back_off(self.failures).await;
        let (sent, now_ms) = (Instant::now(), ports.surroundings.now_ms());
        let outcome = if let Work::DeadLetter(letter) = &self.work {
            ports.store.store_dead_letter(letter).await.map(|()| Lapse::AtOnce)
        } else {
            let (writes, tables) = (self.writes(), &ports.store.plan().tables);
            let lapses = writes
                .iter_mut()
                .map(|write| lapse_expired(write, &tables[usize::from(write.table)], now_ms));
            let lapse = lapses.max().unwrap_or(Lapse::AtOnce);
            ports.store.write(writes, now_ms).await.map(|()| lapse)
        };
        Attempt { job: self, sent, outcome }
    }
}
