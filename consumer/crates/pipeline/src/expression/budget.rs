//! Bounds the work and the memory that one record's expressions take. Time plays no part, so a replay repeats itself.

use std::cell::Cell;

use super::error::Failure;

/// The most steps for one record.
pub(super) const MAX_STEPS: usize = 10_000_000;
/// The most bytes of computed values for one record.
pub(super) const MAX_BYTES: usize = 64 << 20;
/// Searching, comparing or hashing this many bytes counts as one step.
const BYTES_PER_STEP: usize = 16;

/// What the expressions of one record have spent. Each record starts with a new one.
#[derive(Debug, Default)]
pub struct Budget {
    steps: Cell<usize>,
    bytes: Cell<usize>,
}

impl Budget {
    #[inline]
    pub(super) fn spend(&self, steps: usize) -> Result<(), Failure> {
        self.steps.set(self.steps.get().saturating_add(steps));
        if self.steps.get() > MAX_STEPS { Err(too_many_steps()) } else { Ok(()) }
    }

    /// Pays for one pass over `bytes`.
    #[inline]
    pub(super) fn scan(&self, bytes: usize) -> Result<(), Failure> {
        self.spend(bytes / BYTES_PER_STEP)
    }

    /// Pays for memory.
    #[inline]
    pub(super) fn reserve(&self, bytes: usize) -> Result<(), Failure> {
        self.bytes.set(self.bytes.get().saturating_add(bytes));
        if self.bytes.get() > MAX_BYTES { Err(too_many_bytes()) } else { Ok(()) }
    }
}

#[cold]
fn too_many_steps() -> Failure {
    Failure::overrun(format!(
        "the record's expressions take more than {MAX_STEPS} steps. Avoid nested macros, or send smaller records"
    ))
}

#[cold]
fn too_many_bytes() -> Failure {
    Failure::overrun(format!(
        "the record's expressions make more than {} MiB of values. Compute less, or send smaller records",
        MAX_BYTES >> 20
    ))
}
