//! A sink from Kafka or Redpanda into ScyllaDB: any topic into any table, described by one file.
//!
//! As a library it offers [`read`], which gives a table's rows back as its pipeline laid them out. All that this
//! manual shows stays compatible from one release to the next.
//!
//! The program is made of five crates, whose APIs may change. Each imports only from those below it:
//!
//! ```text
//!        strait-consumer          commands, and the wiring of a run
//!          /         \
//! strait-kafka   strait-scylla    the servers
//!          \         /
//!         strait-engine           timestamps, batching, checkpoints, recovery
//!               |
//!        strait-pipeline          the pipeline file, routes, migrations
//!               |
//!         strait-codec            bytes to values, values to CQL
//! ```

mod api;
#[doc(hidden)]
pub mod cli;
mod init;
mod run;
mod servers;
mod setup;
mod verify;

pub use api::{database, fault, read};
pub use strait_shared::exit::Failure;

pub mod pipeline {
    //! The pipeline file.

    pub use strait_pipeline::config::{Consistency, KafkaSection, Limits, Name, Pipeline, ScyllaSettings};
}

pub mod table {
    //! The columns of a table.

    pub use strait_codec::table::{BLOCK_COLUMN, CollectionType, Column, ColumnType, NativeType};
}
