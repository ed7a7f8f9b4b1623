//! Strait's guarantees: what is written with which timestamp, when a checkpoint may move, and what happens after a
//! failure.
//!
//! A [`worker`] drives the other modules, which do no I/O. It reaches Kafka, the database, the schema registry and
//! the wall clock only through the traits in [`ports`]. So the simulation in `tests/` runs this very code against a
//! model of those servers.
//!
//! This is a part of `strait-consumer`, and its API may change in any release.

pub mod batch;
pub mod dead_letter;
pub mod error;
pub mod observe;
pub mod ports;
pub mod progress;
pub mod replay;
pub mod retry;
pub mod sum;
pub mod worker;
