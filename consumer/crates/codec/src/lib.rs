//! Turns a record's bytes into values, and values into CQL's wire format. Nothing here does I/O.
//!
//! ```text
//! record -> decode -> encode -> mutation
//! ```
//!
//! This is a part of `strait-consumer`, and its API may change in any release.

pub mod amount;
pub mod cql;
pub mod decode;
pub mod encode;
pub mod mutation;
pub mod record;
pub mod table;
pub mod timeuuid;
