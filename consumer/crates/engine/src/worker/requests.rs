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

use super::job::{Attempt, Job, Work};
use super::{Ports, Share};
use crate::batch::flow::{FlowControl, RateLimit};
use crate::observe::Status;

/// While records are waiting and memory has room, reading comes first: the writes that it adds to waiting batches
/// save requests. So one iteration of the loop then sends only this many.
const REQUESTS_PER_BUSY_ITERATION: usize = 32;

pub(super) struct Requests {
    in_flight: FuturesUnordered<BoxFuture<'static, Attempt>>,
    flow: FlowControl,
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
            flow: FlowControl::new(share.requests_in_flight),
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

    pub fn in_flight(&self) -> usize {
        self.in_flight.len()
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

    pub fn send(&mut self, job: Job, now: Instant, ports: Arc<Ports>) {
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
        self.in_flight.push(Box::pin(unconstrained(job.attempt(ports))));
    }

    /// The next request to end, or `None` at once if there is none in flight.
    pub fn next_reply(&mut self) -> impl Future<Output = Option<Attempt>> {
        self.in_flight.next()
    }

    /// Lets flow control learn from a request that has ended.
    pub fn adjust_limit(&mut self, attempt: &Attempt, now: Instant) {
        match &attempt.outcome {
            Ok(_) => self.flow.on_success(attempt.sent, now, self.in_flight.len()),
            Err(error) if error.kind.is_transient() => self.flow.on_failure(attempt.sent, now),
            // A refusal says nothing about the load.
            Err(_) => {}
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
