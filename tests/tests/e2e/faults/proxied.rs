//! The faults that need a proxy in front of the database.

mod owners;
mod replies;
mod sums;
