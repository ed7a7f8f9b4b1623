//! Runs `consumer` and `producer` as processes, and inspects Kafka and the database through clients of its own.
//! It shares no code with the two programs, so a bug in them cannot hide itself here.
//!
//! The demo depends on this crate alone, and a new user waits for the demo to compile. Anything that only tests need
//! belongs in `strait-tests`.
//!
//! Most functions return errors, so that the demo and the benchmark can report them. Those that panic are for tests.

mod cell;
pub mod console;
mod database;
mod kafka;
mod metrics;
mod process;
mod program;
mod record;
mod registry;
mod scratch;
mod servers;
pub mod social;
mod wait;

use std::sync::LazyLock;

pub use database::Database;
pub use kafka::{GroupWatch, Kafka, Transaction};
pub use metrics::Metrics;
pub use process::{Finished, Running, Signal, Usage};
pub use program::Program;
pub use record::Record;
pub use registry::Registry;
pub use scratch::Scratch;
pub use servers::{ClosedPort, Servers, unique_name};
use tokio::runtime::{Builder, Runtime};
pub use wait::{Must, TIMEOUT, poll, wait_for, wait_until_equal};

/// Waits for a future of a client library, so that tests can be plain functions.
pub fn block_on<F: Future>(future: F) -> F::Output {
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).enable_all().build().must());
    RUNTIME.block_on(future)
}
