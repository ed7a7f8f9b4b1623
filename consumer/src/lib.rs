//! A sink from Kafka or Redpanda into ScyllaDB: any topic into any table, described by one file.
//!
//! A record takes one path, and the modules follow it:
//!
//! ```text
//! source -> decode -> route -> encode -> coalesce -> database -> checkpoint
//!                 \------- dead_letter -------/
//! ```
//!
//! From `decode` to `coalesce` all is pure, and so are `clock`, `watermark`, `sum` and `flow`. A `worker` drives
//! them, and meets the servers only through `ports`. `run` wires workers to the real ones.
//!
//! As a library it offers [`read`]. The modules that this manual hides are public only for the program and its
//! simulation, and may change.

#[doc(hidden)]
pub mod checkpoint;
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod clock;
#[doc(hidden)]
pub mod coalesce;
mod commands;
mod cql;
pub mod database;
#[doc(hidden)]
pub mod dead_letter;
#[doc(hidden)]
pub mod decode;
mod encode;
pub mod fault;
mod flow;
mod init;
mod migration;
#[doc(hidden)]
pub mod mutation;
#[doc(hidden)]
pub mod observe;
pub mod pipeline;
#[doc(hidden)]
pub mod ports;
pub mod read;
#[doc(hidden)]
pub mod record;
mod registry;
#[doc(hidden)]
pub mod replay;
#[doc(hidden)]
pub mod reset;
#[doc(hidden)]
pub mod route;
mod run;
mod schema;
mod setup;
mod source;
#[doc(hidden)]
pub mod sum;
mod surroundings;
pub mod table;
#[cfg(test)]
mod testing;
mod verify;
mod wall_clock;
mod watermark;
#[doc(hidden)]
pub mod worker;

pub use strait_shared::exit::Failure;
