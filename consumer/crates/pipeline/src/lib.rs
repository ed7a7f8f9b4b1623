//! From a pipeline file to a plan, which turns each record into the writes that the file asks for.
//!
//! [`config`] reads the file, and [`route`] fits it to the live tables and applies it to records, with
//! the help of [`expression`]. [`registry`] fetches the schemas that records refer to. [`migrations`] reads the `.cql`
//! files that create the tables, and [`schema`] works out the next such file.
//! [`offline`] knows the tables from those files, with no server.
//!
//! This is a part of `strait-consumer`, and its API may change in any release.

pub mod config;
pub mod expression;
pub mod migrations;
pub mod offline;
pub mod registry;
pub mod route;
pub mod schema;
#[doc(hidden)]
pub mod testing;
