//! Faults against the real servers. docs/fault-tests.md lists them.

mod log;
mod owners;
mod proxied;
mod reset;
mod sums;
mod tables;
