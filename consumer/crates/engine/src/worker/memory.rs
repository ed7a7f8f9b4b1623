//! A worker's memory budget: what counts against it, and how it is divided.
//!
//! A job's memory is a [`Charge`], which is refunded when the job is dropped. So no path that ends a job can forget it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// New requests are made only while jobs take at most this fraction of the budget. A job takes twice the memory that
/// its writes took in the accumulator, so a full accumulator must not turn into jobs all at once.
const JOBS_DIVISOR: usize = 4;
/// Running totals count for at most this fraction of the budget. They are freed only when their block ends, so they
/// must leave room to read that far.
const TOTALS_DIVISOR: usize = 2;

pub(super) struct MemoryBudget {
    limit_bytes: usize,
    /// Only this worker touches it. It is atomic because the worker's future must be `Send`.
    job_bytes: Arc<AtomicUsize>,
}

/// The memory of one job, which counts against the budget until this is dropped.
pub(super) struct Charge {
    bytes: usize,
    job_bytes: Arc<AtomicUsize>,
}

/// The memory that partitions hold apart from their writes.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct PartitionFootprint {
    /// Watermarks grow for as long as one request is stuck.
    pub watermark_bytes: usize,
    pub totals_bytes: usize,
}

impl MemoryBudget {
    pub fn new(limit_bytes: usize) -> Self {
        Self { limit_bytes, job_bytes: Arc::default() }
    }

    pub fn charge(&self, bytes: usize) -> Charge {
        self.job_bytes.fetch_add(bytes, Ordering::Relaxed);
        Charge { bytes, job_bytes: Arc::clone(&self.job_bytes) }
    }

    /// The memory of all jobs, whether they are waiting or in flight.
    pub fn job_bytes(&self) -> usize {
        self.job_bytes.load(Ordering::Relaxed)
    }

    pub fn has_room_for_jobs(&self) -> bool {
        self.job_bytes() <= self.limit_bytes / JOBS_DIVISOR
    }

    /// How much the write buffer may hold before reading pauses.
    pub fn left_for_writes(&self, partitions: PartitionFootprint) -> usize {
        let totals_bytes = partitions.totals_bytes.min(self.limit_bytes / TOTALS_DIVISOR);
        self.limit_bytes.saturating_sub(partitions.watermark_bytes + totals_bytes)
    }
}

impl Charge {
    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.job_bytes.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_charge_counts_until_it_is_dropped() {
        let budget = MemoryBudget::new(1_000);
        let first = budget.charge(250);
        assert!(budget.has_room_for_jobs());
        let _second = budget.charge(1);
        assert!(!budget.has_room_for_jobs());
        drop(first);
        assert_eq!(budget.job_bytes(), 1);
    }

    #[test]
    fn totals_cannot_stop_reading_but_a_stuck_watermark_can() {
        let left = |watermark_bytes, totals_bytes| {
            MemoryBudget::new(1_000).left_for_writes(PartitionFootprint { watermark_bytes, totals_bytes })
        };
        assert_eq!([left(100, 200), left(0, 5_000), left(5_000, 0)], [700, 500, 0]);
    }
}
