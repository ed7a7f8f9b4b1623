//! The faults that need a proxy in front of the database.

mod failing;
mod owners;
mod replies;
mod sums;
