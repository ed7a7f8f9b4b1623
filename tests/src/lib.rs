//! The fixtures of the tests, which drive `consumer` and `producer` from outside. All of [`strait_harness`] is
//! exported here too.
//!
//! A test starts from a [`Case`], whose methods panic with the cause of a failure:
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

mod case;
mod certificates;
pub mod deployment;
pub mod kafka_wire;
pub mod metrics_reference;
mod own_cluster;
mod own_server;
pub mod pressure;
pub mod proxy;
pub mod repository;
mod sandbox;
pub mod secrets;
pub mod trips;

pub use case::{BASE_TIME_MS, Case, now_ms};
pub use certificates::Certificates;
pub use own_cluster::OwnCluster;
pub use own_server::OwnServer;
pub use sandbox::Sandbox;
pub use strait_harness::*;
