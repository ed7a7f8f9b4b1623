//! Everything that talks to ScyllaDB or Cassandra. [`database`] writes rows and keeps Strait's own tables, and
//! [`read`] returns rows in order.
//!
//! This is a part of `strait-consumer`, and its API may change in any release.

pub mod database;
pub mod read;
