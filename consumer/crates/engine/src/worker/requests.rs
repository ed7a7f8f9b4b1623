//! The write requests in flight, the limits on them, and their metrics.

use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use prometheus::IntCounter;
use prometheus::local::LocalHistogram;
use strait_pipeline::route::Plan;
use tokio::task::coop::unconstrained;
use tokio::time::Instant;

use super::job::{Attempt, Failure, Job, Work};
use super::{Ports, Share};
use crate::batch::flow::{FlowControl, RateLimit};
use crate::batch::pace::Pace;
use crate::observe::Status;

/// While records are waiting and memory has room, reading comes first: the writes that it adds to waiting batches
/// save requests. So one iteration of the loop then sends only this many.
const REQUESTS_PER_BUSY_ITERATION: usize = 32;

pub(super) struct Requests {
    in_flight: FuturesUnordered<BoxFuture<'static, Attempt>>,
    /// How many of those are set aside, and so do not count against the limit.
    set_aside: usize,
    /// The memory of their jobs.
    in_flight_bytes: usize,
    flow: FlowControl,
    /// Set once any write is dated now.
    pace: Option<Pace>,
    rate_limit: Option<RateLimit>,
    /// One counter for each table of the plan.
    rows_written: Vec<IntCounter>,
    record_age: LocalHistogram,
    status: Arc<Status>,
}

impl Requests {
    pub fn new(plan: &Plan, share: Share, status: Arc<Status>) -> Self {
        let mut requests = Self {
            in_flight: FuturesUnordered::new(),
            set_aside: 0,
            in_flight_bytes: 0,
            flow: FlowControl::new(share.requests_in_flight),
            pace: None,
            rate_limit: share.writes_per_second.map(RateLimit::new),
            rows_written: Vec::new(),
            record_age: status.metrics.record_age.local(),
            status,
        };
        requests.set_plan(plan);
        requests
    }

    pub fn set_plan(&mut self, plan: &Plan) {
        self.rows_written = plan.tables.iter().map(|table| self.status.metrics.rows_written(table)).collect();
    }

    /// How many requests count against the limit.
    pub fn in_flight(&self) -> usize {
        self.in_flight.len() - self.set_aside
    }

    pub fn set_aside(&self) -> usize {
        self.set_aside
    }

    /// Makes [`Self::paced_limit_bytes`] follow the database from now on.
    pub fn begin_pacing(&mut self) {
        self.pace.get_or_insert_default();
    }

    /// How much the write buffer may hold, including the jobs in flight, if it is all to be sent soon.
    pub fn paced_limit_bytes(&self, now: Instant) -> usize {
        let Some(pace) = &self.pace else { return usize::MAX };
        // However slow the database is, a record may be read if it can be sent at once.
        let can_send = self.free_slots(false) > 0 && self.throttled_until(now).is_none();
        self.in_flight_bytes + pace.queue_bytes(now) + usize::from(can_send)
    }

    /// How many requests flow control allows in flight.
    pub fn limit(&self) -> usize {
        self.flow.limit()
    }

    /// How many more requests this iteration of the loop may send.
    pub fn free_slots(&self, are_records_waiting: bool) -> usize {
        let free = self.limit().saturating_sub(self.in_flight());
        if are_records_waiting { free.min(REQUESTS_PER_BUSY_ITERATION) } else { free }
    }

    /// When `writes_per_second` allows the next request, if not at `now`.
    pub fn throttled_until(&self, now: Instant) -> Option<Instant> {
        self.rate_limit.as_ref()?.blocked_until(now)
    }

    pub fn send(&mut self, job: Job, send_by_ms: Option<i64>, now: Instant, ports: Arc<Ports>) {
        self.set_aside += usize::from(job.is_set_aside);
        self.in_flight_bytes += job.footprint();
        let rows = job.writes().len();
        if let Some(rate_limit) = &mut self.rate_limit {
            rate_limit.spend(rows, now);
        }
        if rows > 0 {
            self.status.metrics.requests.inc();
        }
        if job.failures > 0 {
            self.status.metrics.load.retries.inc();
        }
        // Tokio makes a task yield after 128 operations. Every request beyond those would be polled without making
        // progress, again and again. The limit on requests already bounds the work of one iteration.
        self.in_flight.push(Box::pin(unconstrained(job.attempt(ports, send_by_ms))));
    }

    /// The next request to end, or `None` at once if there is none in flight.
    pub async fn next_reply(&mut self) -> Option<Attempt> {
        let attempt = self.in_flight.next().await?;
        self.set_aside -= usize::from(attempt.job.is_set_aside);
        self.in_flight_bytes -= attempt.job.footprint();
        Some(attempt)
    }

    /// Lets flow control learn from a request that has ended.
    pub fn adjust_limit(&mut self, attempt: &Attempt, now: Instant) {
        match &attempt.outcome {
            Ok(_) => {
                self.flow.on_success(attempt.sent, now, self.in_flight());
                if let Some(pace) = &mut self.pace {
                    // Writes that wait in the accumulator take half the memory of a job.
                    pace.on_success(attempt.job.footprint() / 2, attempt.sent, now);
                }
            }
            Err(Failure::Server(error)) if error.kind.is_transient() => {
                self.flow.on_failure(attempt.sent, now)
            }
            // These say nothing about the load.
            Err(Failure::Server(_) | Failure::StaleStamp) => {}
        }
    }

    /// Adds an acknowledged request to the metrics.
    pub fn count_success(&self, attempt: &Attempt, now: Instant, now_ms: i64) {
        let metrics = &self.status.metrics;
        match &attempt.job.work {
            Work::Batch(batch) => metrics.writes_saved.inc_by(u64::from(batch.writes_added) - 1),
            Work::Unbatched(_) => {}
            Work::DeadLetter(letter) => return self.status.dead_letter(letter),
        }
        let writes = attempt.job.writes();
        metrics.write_duration.observe((now - attempt.sent).as_secs_f64());
        metrics.load.batch_rows.observe(writes.len() as f64);
        self.rows_written[usize::from(writes[0].table)].inc_by(writes.len() as u64);
        for write in writes {
            let age_ms = now_ms.saturating_sub(write.record_time_ms).max(0);
            self.record_age.observe(age_ms as f64 / 1e3);
        }
        self.record_age.flush();
    }
}
