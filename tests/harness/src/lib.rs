//! Drives `consumer` and `producer` from outside, against real servers. It shares no code with them.
//!
//! A test starts from a [`Case`], whose methods panic with the cause:
//!
//! ```no_run
//! use serde_json::json;
//! use strait_tests::{Case, Record};
//!
//! let case = Case::with_table("people (id int PRIMARY KEY, city text)", "");
//! case.send([Record::new(r#"{"id":1,"city":"Oslo"}"#), Record::tombstone("2")]);
//! case.catch_up();
//! assert_eq!(case.rows("SELECT id, city FROM people"), json!([[1, "Oslo"]]));
//! ```
//!
//! The parts under it return errors instead, so that the demo and the benchmark can report them.

mod case;
mod cell;
mod database;
mod kafka;
mod metrics;
mod own_server;
pub mod pressure;
mod process;
mod program;
pub mod proxy;
mod record;
mod scratch;
mod servers;
pub mod show;
pub mod social;
mod wait;

pub use case::{Case, T, now_ms};
pub use database::Database;
pub use kafka::{GroupWatch, Kafka, Transaction};
pub use metrics::Metrics;
pub use own_server::OwnServer;
pub use process::{Finished, Running, Signal, Usage};
pub use program::Program;
pub use record::Record;
pub use scratch::Scratch;
pub use servers::{ClosedPort, Servers, unique_name};
pub use wait::{Must, PATIENCE, poll, wait_for, wait_until_equal};

/// Waits for the client libraries' futures, so that tests are plain functions.
fn block_on<F: Future>(future: F) -> F::Output {
    use std::sync::LazyLock;
    use tokio::runtime::{Builder, Runtime};
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).enable_all().build().must());
    RUNTIME.block_on(future)
}
