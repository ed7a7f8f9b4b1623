//! The faults that need a proxy in front of the database.

mod memory;
mod owners;
mod replies;
mod sums;
